"""Fits on Dask beside fits in one process: python -m benchmarks.cluster [larger_than_memory] [selectors]"""

import os
import tempfile
from pathlib import Path

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster
from sklearn.base import clone
from sklearn.decomposition import PCA

from benchmarks.datasets import fashion_mnist, fashion_pixels
from benchmarks.measure import header, in_new_process, row, run_chosen, timed_with_memory
from fairselect import FairCoverSelector, KnapsackPartitionSelector, NonmonotoneCoverSelector, QuotaSelector

SHIFTS = [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1), (1, -1), (-1, 1)]
PARTITION_ROWS = 10_000
WORKER_GIB = 0.75
N_PICKS = 1000


def larger_than_memory():
    """Fashion-MNIST and its eight shifts by one pixel: more than both workers' memory limits together."""
    with tempfile.TemporaryDirectory() as folder:
        files, y = _write_shifted_images(Path(folder))
        print(f"\n{len(y):,} x 784 float32 = {len(y) * 784 * 4 / 2**30:.2f} GiB, {N_PICKS:,} picks")
        header("Fit", "Coverage", "Seconds", "Client's GiB", "Worker's peak GiB", "Plan")
        row(f"Two workers, {WORKER_GIB} GiB each", *in_new_process(_on_cluster, files, y))
        row("One process", *in_new_process(_in_memory, files, y))


def _write_shifted_images(folder):
    images, labels = fashion_mnist()
    files = []
    for shift in SHIFTS:
        for part in np.split(np.roll(images, shift, axis=(1, 2)), len(images) // PARTITION_ROWS):
            files.append(folder / f"{len(files)}.npy")
            np.save(files[-1], part.reshape(len(part), -1) / np.float32(255))
    return files, np.tile(labels, len(SHIFTS))


def _on_cluster(files, y):
    X = da.concatenate([da.from_delayed(dask.delayed(np.load)(file), (PARTITION_ROWS, 784), "f4") for file in files])
    options = {"memory_limit": int(WORKER_GIB * 2**30), "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        workers = client.run(os.getpid)
        selector, seconds, gib = timed_with_memory(lambda: FairCoverSelector(n_samples=N_PICKS).fit(X, y))
        if client.run(os.getpid) != workers:
            raise RuntimeError("A worker was restarted, so its peak memory is unknown.")
        worker_gib = max(map(_peak_gib, workers.values()))
    return _cells(selector, seconds, gib, f"{worker_gib:.2f}")


def _in_memory(files, y):
    def load_and_fit():
        X = np.empty((len(y), 784), np.float32)
        for part, file in zip(np.split(X, len(files)), files, strict=True):
            part[:] = np.load(file)
        return FairCoverSelector(n_samples=N_PICKS).fit(X, y)

    return _cells(*timed_with_memory(load_and_fit), "")


def _cells(selector, seconds, gib, worker_gib):
    return f"{selector.coverage_:.4f}", f"{seconds:.0f}", f"{gib:.2f}", worker_gib, selector.report().totals["Plan"]


def _peak_gib(pid):
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 2**20


def selectors():
    """Fashion-MNIST in 64 principal components, in 60 partitions. The scheduler does not change these results."""
    pixels, y = fashion_pixels()
    X = PCA(64, svd_solver="covariance_eigh").fit_transform(pixels)
    costs = np.random.default_rng(0).uniform(0.001, 10, len(X))
    by_class = np.argsort(y, kind="stable")
    header(
        "Selector",
        "Rows, one process",
        "Rows, Dask",
        "Coverage, one process",
        "Coverage, Dask",
        "Value, Dask over one process",
    )
    for name, selector, data, labels, extra in [
        ("Fair, 100 rows", FairCoverSelector(n_samples=100), X, y, {}),
        ("Fair, 3,000 rows", FairCoverSelector(n_samples=3000), X, y, {}),
        ("Fair, 3,000 rows, sorted by class", FairCoverSelector(n_samples=3000), X[by_class], y[by_class], {}),
        ("Fair, coverage 0.85", FairCoverSelector(coverage=0.85), X, y, {}),
        ("Knapsack, budget 100", KnapsackPartitionSelector(budget=100), X, y, {"costs": costs}),
        ("Quota 30, log-det", QuotaSelector("log_det", quotas=30), X, y, {}),
        ("Quota 30, feature-based", QuotaSelector("feature_based", quotas=30), X.clip(0), y, {}),
        ("Non-monotone, budget 500", NonmonotoneCoverSelector(budget=500), X, y, {}),
    ]:
        alone = clone(selector).fit(data, labels, **extra)
        split = clone(selector).fit(da.from_array(data, chunks=(1000, -1)), labels, **extra)
        sizes, coverages = zip(*((f"{len(s.indices_):,}", f"{s.coverage_:.4f}") for s in (alone, split)), strict=True)
        row(name, *sizes, *coverages, f"{split.value_ / alone.value_:.4f}")


if __name__ == "__main__":
    run_chosen(__doc__, larger_than_memory, selectors)
