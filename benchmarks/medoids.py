"""The default fit beside other ways to k representatives. Error is the mean squared distance to the nearest pick."""

import os
import subprocess
import sys
import tempfile

import numpy as np
from sklearn.metrics.pairwise import euclidean_distances, rbf_kernel

from benchmarks import datasets
from benchmarks.measure import header, in_new_process, row, run_chosen, timed, timed_with_memory
from benchmarks.speed import mean_squared_distance
from fairselect import FairCoverSelector

N_THREADS = 2
COLUMNS = "Work", "Peer", "Seconds", "The peer's", "Time ratio", "Error ratio"


def clusters(n_rows, seed=0):
    """32 columns, 3,000 Gaussian clusters and ten groups that are independent of them."""
    rng = np.random.default_rng(seed)
    X, centres = rng.standard_normal((n_rows, 32), np.float32), 2 * rng.standard_normal((3000, 32), np.float32)
    for part in np.array_split(X, 10):
        part += centres[rng.integers(3000, size=len(part))]
    return X, rng.integers(10, size=n_rows)


def by_fairselect(X, groups, n_picks, seed):
    return FairCoverSelector(n_samples=n_picks, random_state=seed).fit(X, groups=groups).indices_


def by_fasterpam(X, groups, n_picks, seed):
    import kmedoids

    distances = euclidean_distances(X, squared=True)
    return kmedoids.fasterpam(distances, n_picks, random_state=seed, n_cpu=N_THREADS).medoids


def by_onebatchpam(X, groups, n_picks, seed):
    from onebatch import OneBatchPAM

    return OneBatchPAM(n_medoids=n_picks, random_state=seed).fit(X).medoid_indices_


def by_k_means(X, groups, n_picks, seed):
    """Ten rounds in each group, then the row nearest each centre."""
    import faiss

    picks, groups = [], np.zeros(len(X), int) if groups is None else groups
    for group in np.unique(groups):
        rows = np.flatnonzero(groups == group)
        model = faiss.Kmeans(X.shape[1], round(n_picks * len(rows) / len(X)), niter=10, seed=seed)
        model.train(points := X[rows] if len(rows) < len(X) else X)
        picks.append(rows[faiss.knn(model.centroids, points, 1)[1][:, 0]])
    return np.concatenate(picks)


def error(X, groups, picks):
    if groups is None:
        return mean_squared_distance(X, picks)
    total = 0.0
    for group in np.unique(groups):
        rows = np.flatnonzero(groups == group)
        total += len(rows) * mean_squared_distance(X[rows], np.searchsorted(rows, picks[groups[picks] == group]))
    return total / len(X)


def warm_up(X):
    for n_rows in (3000, 30_000):
        FairCoverSelector(n_samples=100).fit(X[:n_rows])


def compare(work, X, groups, n_picks, peer_name, peer, n_seeds=3):
    """The two take turns. Times are medians, and errors means, over the seeds."""
    runs = [[timed(select, X, groups, n_picks, seed) for select in (by_fairselect, peer)] for seed in range(n_seeds)]
    ours, theirs = np.median([[seconds for _, seconds in pair] for pair in runs], axis=0)
    our_error, their_error = np.mean([[error(X, groups, picks) for picks, _ in pair] for pair in runs], axis=0)
    row(work, peer_name, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}", f"{our_error / their_error:.4f}")


def fashion():
    X = datasets.fashion_pixels()[0]
    warm_up(X)
    header(*COLUMNS)
    for n_picks in (20, 500):
        compare(f"{n_picks} of 10,000 images", X[:10_000], None, n_picks, "FasterPAM", by_fasterpam, n_seeds=5)
    compare("500 of 60,000 images", X, None, 500, "OneBatchPAM", by_onebatchpam)


def few_picks():
    X = datasets.fashion_pixels()[0]
    by_fairselect(X, None, 20, 0)
    header(*COLUMNS)
    compare("20 of 60,000 images", X, None, 20, "FAISS k-means", by_k_means, n_seeds=21)


def million():
    X, groups = clusters(1_000_000)
    warm_up(X)
    header(*COLUMNS)
    compare("10,000 of a million rows", X, groups, 10_000, "FAISS k-means", by_k_means)


def five_million():
    X, groups = clusters(5_000_000)
    by_fairselect(X[:100_000], None, 20, 0)
    header(*COLUMNS)
    compare("10,000 of five million rows", X, groups, 10_000, "FAISS k-means", by_k_means, n_seeds=1)


def _ten_million(select):
    X, groups = clusters(10_000_000)
    by_fairselect(X[:100_000], None, 20, 0)
    picks, seconds, memory = timed_with_memory(lambda: select(X, groups, 10_000, 0))
    return f"{seconds:.0f}", f"{memory:.1f}", f"{error(X, groups, picks):.2f}"


def ten_million():
    header("10,000 of ten million rows", "Seconds", "GiB beyond X", "Error")
    row("fairselect", *in_new_process(_ten_million, by_fairselect))
    row("FAISS k-means", *in_new_process(_ten_million, by_k_means))


def certificate():
    X, groups = clusters(1_000_000)
    header("10,000 of a million rows, certified", "Seconds", "gap_")
    selector, seconds = timed(lambda: FairCoverSelector(n_samples=10_000, certify=True).fit(X, groups=groups))
    row("fairselect", f"{seconds:.0f}", f"{selector.gap_:.1%}")


def log_det():
    X = datasets.fashion_pixels()[0][:10_000]

    def one_factor():
        kernel = rbf_kernel(X.astype(float), gamma=1 / (2 * float(X.var(axis=0).sum())))
        kernel[np.diag_indices_from(kernel)] += 1
        return np.linalg.cholesky(kernel)[-1, -1]

    FairCoverSelector("log_det").fit(X[:2000])
    selector, ours = timed(FairCoverSelector("log_det").fit, X)
    theirs = timed(one_factor)[1]
    header("Log-det of 10,000 images, default target", "Seconds", "Kernel and Cholesky in NumPy", "Time ratio")
    row(f"{len(selector.indices_):,} rows", f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.2f}")


def log_det_by_class():
    X, y = (part[:6000] for part in datasets.fashion_pixels())
    FairCoverSelector("log_det").fit(X[:2500], y[:2500])
    header("Log-det of 6,000 images, default target", "Seconds", "Without groups", "Time ratio")
    (selector, ours), (_, theirs) = (
        timed(FairCoverSelector("log_det").fit, X, labels, repeats=2) for labels in (y, None)
    )
    row(f"{len(selector.indices_):,} rows by class", f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.2f}")


FIRST_FIT = """
import time
start = time.perf_counter()
from sklearn.datasets import load_digits
from fairselect import FairCoverSelector
X, y = load_digits(return_X_y=True)
imported = time.perf_counter()
FairCoverSelector(n_samples=100).fit(X, y)
print(imported - start, time.perf_counter() - imported)
"""


def first_fit():
    header("First fit on digits", "Seconds", "The imports before it", "Time ratio")
    runs = []
    for _ in range(5):
        with tempfile.TemporaryDirectory() as cache:
            command, environment = [sys.executable, "-c", FIRST_FIT], os.environ | {"NUMBA_CACHE_DIR": cache}
            runs.append([subprocess.check_output(command, env=environment).split() for _ in range(2)])
    medians = np.median(np.array(runs).astype(float), axis=0)
    for case, (imports, fit) in zip(("With nothing compiled", "In a later process"), medians, strict=True):
        row(case, f"{fit:.2f}", f"{imports:.2f}", f"{fit / imports:.2f}")


if __name__ == "__main__":
    run_chosen(
        __doc__,
        fashion,
        few_picks,
        million,
        five_million,
        ten_million,
        log_det,
        log_det_by_class,
        first_fit,
        certificate,
    )
