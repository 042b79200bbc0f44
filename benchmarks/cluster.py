"""Fits on Dask and on streams, beside fits in one process."""

import os
import tempfile
import warnings
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.metrics import pairwise_distances_argmin_min

from benchmarks.datasets import adult, fashion_mnist, fashion_pixels
from benchmarks.measure import header, in_new_process, row, run_chosen, timed_with_memory
from fairselect import (
    FairCoverSelector,
    KnapsackPartitionSelector,
    NonmonotoneCoverSelector,
    QuotaSelector,
    StreamingSelector,
    TableEncoder,
)
from fairselect.objectives import Mixture, RadiusCover

SHIFTS = [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1), (1, -1), (-1, 1)]
PARTITION_ROWS = 10_000
WORKER_GIB = 0.75
N_PICKS = 1000
REQUEST_PICKS = 300
N_PARTS = 10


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


def _on_three_paths(selector, X, **given):
    """The selector fitted in one process, on Dask and on a stream."""
    size = len(X) // N_PARTS
    collection = dd.from_pandas(X, chunksize=size) if hasattr(X, "iloc") else da.from_array(X, (size, -1))
    fits = [clone(selector).fit(data, **given) for data in (X, collection)]
    stream = StreamingSelector(selector)
    others = {name: given.pop(name) for name in ("query", "existing") if name in given}
    for start in range(0, len(X), size):
        part = slice(start, start + size)
        stream.partial_fit(X[part], **{name: values[part] for name, values in given.items()}, **others)
        others = {}
    return [*fits, stream]


def _compare(name, errors):
    row(name, f"{errors[0]:.4g}", *(f"{error / errors[0]:.3f}" for error in errors[1:]))


def _squared_distance(X, rows, groups=None, sample_weight=None, query=None, existing=None, **_):
    """The mean, from each row to the nearest row that may represent it."""
    if query is not None:
        return np.mean(pairwise_distances_argmin_min(query, X[rows])[1] ** 2)
    groups = np.zeros(len(X)) if groups is None else groups
    distances = np.empty(len(X))
    for label in np.unique(groups):
        servers = X[rows[groups[rows] == label]]
        if existing is not None:
            servers = np.vstack([servers, existing])
        distances[groups == label] = pairwise_distances_argmin_min(X[groups == label], servers)[1] ** 2
    return np.average(distances, weights=sample_weight)


def arguments():
    """Facility location on Fashion-MNIST in 32 principal components, sorted by class."""
    (pixels, y), (test_pixels, test_y) = fashion_pixels(), fashion_pixels("t10k")
    pca, order = PCA(32, svd_solver="covariance_eigh").fit(pixels[::10]), np.argsort(y, kind="stable")
    X, y, test = pca.transform(pixels)[order], y[order], pca.transform(test_pixels)
    ink = pixels.mean(axis=1, dtype=float)[order]
    plain = FairCoverSelector(n_samples=REQUEST_PICKS)
    mixture = clone(plain).set_params(objective=Mixture([(0.7, "facility_location"), (0.3, "scores")]))
    header("Request", "Squared distance, one process", "Dask over that", "Stream over that")
    for name, selector, given in [
        ("Groups alone", plain, {}),
        ("`sample_weight`", plain, {"sample_weight": ink**2}),
        ("`candidates`", plain, {"candidates": ink < np.median(ink)}),
        ("`query`", plain, {"query": test[test_y % 2 == 0]}),
        ("`existing`", plain, {"existing": test[:300]}),
        ("`Mixture` with `scores`", mixture, {"scores": ink}),
    ]:
        fits = _on_three_paths(selector, X, groups=y, **given)
        _compare(name, [_squared_distance(X, fit.indices_, y, **given) for fit in fits])
        if "scores" in given:
            _compare("Its mean score, below the highest", [ink.max() - ink[fit.indices_].mean() for fit in fits])


def tables():
    """Facility location on the Adult census, sorted by age."""
    warnings.filterwarnings("ignore", "Some values got under half")  # Distribution, its cure, has its own part
    frame = adult().sort_values("age", kind="stable", ignore_index=True)
    weights = frame.pop("fnlwgt").to_numpy(float)
    X = TableEncoder().fit_transform(frame.drop(columns=["race", "sex"]))
    groups = frame.groupby(["race", "sex"]).ngroup().to_numpy()
    selector = FairCoverSelector(n_samples=REQUEST_PICKS, group_by=["race", "sex"], features="table")
    header("Request", "Squared distance, one process", "Dask over that", "Stream over that")
    _compare(
        '`features="table"`', [_squared_distance(X, fit.indices_, groups) for fit in _on_three_paths(selector, frame)]
    )
    fits = _on_three_paths(selector.set_params(marginals=True), frame, sample_weight=weights)
    _compare("`marginals` and weights", [_squared_distance(X, fit.indices_, None, weights) for fit in fits])


def _mean_drift(frame, rows, weights):
    """The Kolmogorov-Smirnov distance between the subset and the weighted rows, averaged over the columns."""
    excess = np.bincount(rows, minlength=len(frame)) / len(rows) - weights / weights.sum()
    return np.mean([pd.Series(excess).groupby(frame[name]).sum().cumsum().abs().max() for name in frame])


def distribution():
    """More rows than a pool holds: Fashion-MNIST and its shifts, with the ink in 16 squares as the columns."""
    images, labels = fashion_mnist()
    squares = [np.roll(images, shift, axis=(1, 2)).reshape(-1, 4, 7, 4, 7).mean(axis=(2, 4)) for shift in SHIFTS]
    frame = pd.DataFrame(np.concatenate(squares).reshape(-1, 16)).add_prefix("square")
    y, ink = np.tile(labels, len(SHIFTS)), frame.mean(axis=1).to_numpy()
    plain = FairCoverSelector("distribution", n_samples=REQUEST_PICKS)
    by_two = {"groups": pd.DataFrame({"class": y, "is_dark": ink > 80}), "sample_weight": ink}
    header("Request", "Mean drift, one process", "Dask over that", "Stream over that")
    for name, selector, given in [
        ("`Distribution`", plain, {"groups": y}),
        ("With `marginals` and weights", clone(plain).set_params(marginals=True), by_two),
    ]:
        weights = given.get("sample_weight", np.ones(len(y)))
        _compare(name, [_mean_drift(frame, fit.indices_, weights) for fit in _on_three_paths(selector, frame, **given)])


def near_duplicates():
    """Fashion-MNIST's test images in 32 principal components, and a noisy copy of each in another partition."""
    X = PCA(32, svd_solver="covariance_eigh").fit_transform(fashion_pixels("t10k")[0])
    X = np.vstack([X, X + np.random.default_rng(0).normal(0, 0.05, X.shape).astype(X.dtype)])
    selector = FairCoverSelector(RadiusCover(2.0), coverage=1.0)
    kept = [len(clone(selector).fit(data).indices_) for data in (X, da.from_array(X, (len(X) // N_PARTS, -1)))]
    header("Request", "Rows kept, one process", "Dask over that")
    _compare("`RadiusCover`", kept)


if __name__ == "__main__":
    run_chosen(__doc__, arguments, tables, distribution, near_duplicates, selectors, larger_than_memory)
