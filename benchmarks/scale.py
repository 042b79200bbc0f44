"""Time, memory and quality on large data."""

import os
import signal
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.metrics import pairwise_distances_argmin

from benchmarks import datasets
from benchmarks.measure import header, in_new_process, row, run_chosen, timed, timed_with_memory
from benchmarks.speed import mean_squared_distance
from fairselect import FairCoverSelector, KnapsackPartitionSelector, NonmonotoneCoverSelector, QuotaSelector
from fairselect.objectives import FacilityLocation, GraphCut, LogDet, SetCover

MILLION = 1_000_000


def patches(n_rows):
    """Real rows in any number: random 8 x 8 patches of Fashion-MNIST images, with the image's class."""
    images, labels = datasets.fashion_mnist()
    rng = np.random.default_rng(0)
    image, (top, left) = rng.integers(len(images), size=n_rows), rng.integers(4, 17, (2, n_rows))
    windows = np.lib.stride_tricks.sliding_window_view(images, (8, 8), axis=(1, 2))
    return windows[image, top, left].reshape(n_rows, 64) / np.float32(255), labels[image]


def blobs(n_rows):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n_rows, 64), np.float32)
    X += 2 * rng.standard_normal((200, 64), np.float32)[rng.integers(200, size=n_rows)]
    return X, rng.integers(10, size=n_rows)


def plan_of(selector):
    return selector.report().totals["Plan"]


def graph_quality():
    header("Features", "Picks", "Dense greedy", "Graph, `refine=0`", "Graph, default")
    pixels = datasets.fashion_pixels()[0][:20_000]
    for name, X in {"pixels": pixels, "64 principal components": PCA(64, random_state=0).fit_transform(pixels)}.items():
        dense = FairCoverSelector(FacilityLocation(n_neighbors=None), n_samples=2000, refine=0).fit(X)
        for n_picks in (50, 200, 2000):
            best = mean_squared_distance(X, dense.ranking_[:n_picks])
            graph = FacilityLocation(n_neighbors=32)  # as on a million rows
            selectors = (FairCoverSelector(graph, n_samples=n_picks, refine=refine).fit(X) for refine in (0, 1))
            losses = [mean_squared_distance(X, selector.indices_) for selector in selectors]
            row(name, n_picks, f"{best:.2f}", *(f"{loss / best - 1:+.1%}" for loss in losses))


def few_picks():
    header("100 of a million", "k-means, snapped to rows", "Seconds", "fairselect", "Seconds")
    for make in (patches, blobs):
        X = make(MILLION)[0]
        k_means, k_means_seconds = timed(KMeans(100, n_init=1, max_iter=100, random_state=0).fit, X)
        snapped = mean_squared_distance(X, pairwise_distances_argmin(k_means.cluster_centers_, X))
        selector, seconds = timed(FairCoverSelector(n_samples=100).fit, X)
        ratio = mean_squared_distance(X, selector.indices_) / snapped
        row(make.__name__, f"{snapped:.4g}", f"{k_means_seconds:.0f}", f"{ratio - 1:+.1%}", f"{seconds:.0f}")


def _measure_fit(selector, make, n_rows):
    X, groups = make(n_rows)
    FairCoverSelector(FacilityLocation(n_neighbors=8), n_samples=50).fit(patches(6000)[0])
    _, seconds, memory = timed_with_memory(lambda: selector.fit(X, groups=groups))
    return (
        f"{len(selector.indices_):,}",
        f"{seconds:.1f}",
        f"{memory:.2f}",
        f"{selector.coverage_:.3f}",
        plan_of(selector),
    )


FIT_COLUMNS = "Picks", "Seconds", "GiB beyond X", "coverage_", "Plan"


def million():
    header("Data", "Rows", *FIT_COLUMNS)
    for make in (patches, blobs):
        for n_rows in (MILLION // 10, MILLION):
            selector = FairCoverSelector(n_samples=n_rows // 100)
            row(make.__name__, f"{n_rows:,}", *in_new_process(_measure_fit, selector, make, n_rows))


def edge_list(n_nodes):
    """email-EuAll's proportions, with a few hubs and many leaves."""
    rng, n_edges = np.random.default_rng(0), int(1.585 * n_nodes)
    hubs = (n_nodes * rng.random(n_edges) ** 6).astype(int)
    edges = np.column_stack([hubs, rng.integers(n_nodes, size=n_edges)])
    return datasets.adjacency(edges, n_nodes), rng.integers(5, size=n_nodes)


def tag_sets(n_rows):
    """Ten of 100,000 tags in each row, some far more common than others."""
    rng = np.random.default_rng(0)
    tags = (100_000 * rng.random(10 * n_rows) ** 3).astype(np.int32)
    sets = sparse.csr_array((np.ones(len(tags)), tags, np.arange(0, len(tags) + 1, 10)), (n_rows, 100_000))
    sets.sum_duplicates()
    return sets, rng.integers(10, size=n_rows)


def sparse_problems():
    header("Problem", *FIT_COLUMNS)
    cut = GraphCut(kernel="precomputed")
    for name, *job in [
        ("Cut, 265,000 nodes, `coverage=0.8`", NonmonotoneCoverSelector(cut), edge_list, 265_000),
        ("Set cover, a million rows, `coverage=0.8`", FairCoverSelector(SetCover()), tag_sets, MILLION),
        ("Set cover, a million rows, `n_samples`", FairCoverSelector(SetCover(), n_samples=5000), tag_sets, MILLION),
    ]:
        in_new_process(_measure_fit, *job[:2], 5000)  # compiles
        row(name, *in_new_process(_measure_fit, *job))


DEFAULTS = {
    "`FairCoverSelector()`": FairCoverSelector(),
    "`KnapsackPartitionSelector(budget=5000)`": KnapsackPartitionSelector(budget=5000),
    "`NonmonotoneCoverSelector()`": NonmonotoneCoverSelector(),
    "`QuotaSelector(quotas=100)`": QuotaSelector(quotas=100),
    '`"log_det"`': FairCoverSelector("log_det", n_samples=1000),
    '`"feature_based"`': FairCoverSelector("feature_based", n_samples=1000),
    '`"graph_cut"`': NonmonotoneCoverSelector("graph_cut", budget=1000),
}


def other_defaults():
    header("A million patches", *FIT_COLUMNS)
    for name, selector in DEFAULTS.items():
        row(name, *in_new_process(_measure_fit, selector, patches, MILLION))


def plain_log_det(X, n_picks, gamma):
    """Greedy by incremental Cholesky, as one would write it in NumPy."""
    norms, factor, residual = (X**2).sum(axis=1), np.empty((n_picks, len(X)), X.dtype), np.full(len(X), 2.0, X.dtype)
    value = 0.0
    for step in range(n_picks):
        best = residual.argmax()
        value += np.log(float(residual[best]))
        similarity = np.exp(-gamma * (norms + norms[best] - 2 * (X @ X[best])))
        factor[step] = (similarity - factor[:step, best] @ factor[:step]) / np.sqrt(residual[best])
        residual -= factor[step] ** 2
        residual[best] = 0
    return value


def _log_det(refine):
    X = np.ascontiguousarray(datasets.fashion_pixels()[0][:26_112, 136:648])
    gamma = 1 / (2 * float(X.var(axis=0).sum()))
    if refine is None:
        return timed_with_memory(lambda: plain_log_det(X, 1000, gamma))
    FairCoverSelector(LogDet(), n_samples=20).fit(X[:3000])
    selector = FairCoverSelector(LogDet(gamma=gamma), n_samples=1000, refine=refine)
    return timed_with_memory(lambda: selector.fit(X).value_)


def log_det():
    header("1,000 of 26,112 x 512", "Value", "Seconds", "GiB beyond X")
    for name, refine in {"NumPy, float32": None, "fairselect, `refine=0`": 0, "fairselect, default": 1}.items():
        row(name, *(f"{figure:.2f}" for figure in in_new_process(_log_det, refine)))


def _from_disk(path):
    import tracemalloc

    X, selector = np.load(path, mmap_mode="r"), FairCoverSelector(n_samples=1000)
    tracemalloc.start()
    seconds = timed(selector.fit, X)[1]
    return f"{X.nbytes / 2**30:.2f}", f"{seconds:.0f}", f"{tracemalloc.get_traced_memory()[1] / 2**30:.2f}"


def memory_map():
    header("GiB on disk", "Seconds", "GiB allocated at most")
    with tempfile.TemporaryDirectory() as folder:
        X = datasets.fashion_pixels()[0]
        np.save(path := Path(folder, "rows.npy"), np.vstack([np.roll(X, shift, axis=1) for shift in range(-4, 5)]))
        row(*in_new_process(_from_disk, path))


def seconds_to_stop(fit, after):
    timer = threading.Timer(after, os.kill, (os.getpid(), signal.SIGINT))
    start = time.perf_counter()
    timer.start()
    try:
        fit()
        timer.cancel()
    except KeyboardInterrupt:
        return time.perf_counter() - start - after
    return 0.0


def interrupts():
    header("A million patches", "Longest wait after Ctrl-C, in seconds")
    X, groups = patches(MILLION)
    for name, selector in DEFAULTS.items():
        waits = [seconds_to_stop(lambda s=selector: s.fit(X, groups=groups), after) for after in (0.3, 1, 3, 8)]
        row(name, f"{max(waits):.2f}")


if __name__ == "__main__":
    run_chosen(
        __doc__, graph_quality, few_picks, million, sparse_problems, other_defaults, log_det, memory_map, interrupts
    )
