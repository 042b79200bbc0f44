"""Streams beside a fit on all rows, and the search on mixtures."""

import pickle

import numpy as np
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.metrics import pairwise_distances_argmin_min

from benchmarks import datasets
from benchmarks.measure import header, in_new_process, row, run_chosen, timed_with_memory
from fairselect import FairCoverSelector, StreamingSelector
from fairselect.objectives import Mixture

CHUNK_ROWS = 100_000


def squared_distance(X, classes, rows):
    """To the nearest selected row of the same class."""
    pairs = ((X[classes == label], X[rows[classes[rows] == label]]) for label in np.unique(classes))
    return sum((pairwise_distances_argmin_min(*pair)[1] ** 2).sum() for pair in pairs)


def sorted_stream():
    pixels, classes = (part[:57_000] for part in datasets.fashion_pixels())
    order = np.argsort(classes, kind="stable")
    pixels, classes, selector = pixels[order], classes[order], FairCoverSelector(n_samples=300)
    components = PCA(50, random_state=0).fit(pixels[::10]).transform(pixels)
    header("Columns", "Squared distance above a fit on all rows", "`coverage_`, stream", "`coverage_`, all rows")
    for X in (pixels, components, components[:, :16], components[:, :4]):
        stream = StreamingSelector(selector)
        for start in range(0, len(X), 3000):
            stream.partial_fit(X[start : start + 3000], groups=classes[start : start + 3000])
        whole = FairCoverSelector(n_samples=300).fit(X, groups=classes)
        ours, best = (squared_distance(X, classes, fit.indices_) for fit in (stream, whole))
        row(X.shape[1], f"{ours / best - 1:.1%}", f"{stream.coverage_:.3f}", f"{whole.coverage_:.3f}")


def _long_stream(n_rows, n_picks):
    rng, stream = np.random.default_rng(0), StreamingSelector(FairCoverSelector(n_samples=n_picks))
    StreamingSelector(FairCoverSelector(n_samples=9)).fit(rng.normal(size=(9000, 8))).report()

    def run():
        for _ in range(n_rows // CHUNK_ROWS):
            stream.partial_fit(rng.normal(size=(CHUNK_ROWS, 8)), groups=rng.integers(4, size=CHUNK_ROWS))
        return stream.indices_

    _, seconds, gib = timed_with_memory(run)
    return f"{seconds:.0f}", f"{1e6 * seconds / n_rows:.1f}", f"{gib:.2f}", f"{len(pickle.dumps(stream)) / 2**20:.1f}"


def long_stream():
    header("Rows", "Picks", "Seconds", "Microseconds a row", "GiB", "MiB pickled")
    for n_rows, n_picks in ((2_000_000, 300), (20_000_000, 300)):
        row(f"{n_rows:,}", f"{n_picks:,}", *in_new_process(_long_stream, n_rows, n_picks))


def mixtures():
    X, y = load_digits(return_X_y=True)
    scores = np.random.default_rng(0).random(len(X))
    header("0.7 of facility location, 0.3 of", "Greedy's coverage_", "Default's", "Greedy's gap_", "Default's")
    for second in ("scores", "log_det"):
        objective, given = (
            Mixture([(0.7, "facility_location"), (0.3, second)]),
            {"scores": scores} if second == "scores" else {},
        )
        fits = [
            FairCoverSelector(objective, n_samples=100, refine=refine, certify=True).fit(X, y, **given)
            for refine in (0, 1)
        ]
        row(second, *(f"{fit.coverage_:.4f}" for fit in fits), *(f"{fit.gap_:.2%}" for fit in fits))


if __name__ == "__main__":
    run_chosen(__doc__, sorted_stream, long_stream, mixtures)
