"""One kernel for all partitions: its settings come from all the data, as they do in one process."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.preprocessing import normalize

from fairselect._core.data import Data
from fairselect._core.shard import TASK_MEMORY, Shard, join, stack
from fairselect._dask.partitions import Partitions, rows_at
from fairselect._similarity.kernels import Euclidean, Kernel, Rbf, make_kernel, settings_sample_size
from fairselect._utils.arrays import Array, Matrix, read_rows, row_chunks

_CENTRAL_ROWS = 2000


@dataclass(frozen=True)
class Similarity:
    kernel: Any
    gamma: float | None
    constant: float | None

    def on(self, *matrices: Matrix) -> Kernel:
        """The kernel among the rows of these matrices, numbered through."""
        data = replace(Data.ungrouped(stack(matrices)), memory=TASK_MEMORY, constant=self.constant)
        return make_kernel(data, self.kernel, self.gamma)


def settle_similarity(objective: Any, partitions: Partitions) -> tuple[Similarity, Shard, Shard]:
    """The similarity, a sample of the rows, and the rows nearest the mean."""
    name, n_rows = objective.kernel if isinstance(objective.kernel, str) else None, partitions.n_rows
    positions = partitions.sample_positions(settings_sample_size(n_rows))
    sample, total = partitions.fold(_join_and_add, _sample_and_total, positions, name == "cosine")
    count = len(partitions.sample_positions(1 if name == "euclidean" else _CENTRAL_ROWS))
    central, _, _, radius = partitions.fold(_most_central, _central_rows, total / n_rows, name == "cosine", count)

    gamma, constant = objective.gamma, None
    if name == "rbf":
        gamma = Rbf(Data.ungrouped(sample.X), gamma).gamma
    elif name == "euclidean":
        constant = Euclidean(Data.ungrouped(sample.X)).top if len(sample) == n_rows else 4 * radius or 1.0
    return Similarity(objective.kernel, gamma, constant), sample, central


def _chunks(X: Matrix, unit_length: bool) -> Any:
    for chunk in [X] if sparse.issparse(X) else (read_rows(X, rows) for rows in row_chunks(X)):
        yield normalize(chunk) if unit_length else chunk


def _sample_and_total(shard: Shard, positions: Array, unit_length: bool) -> tuple[Shard, Array]:
    total = np.sum([np.asarray(chunk.sum(axis=0)).ravel() for chunk in _chunks(shard.X, unit_length)], axis=0)
    return rows_at(shard, positions), total


def _join_and_add(results: list[tuple[Shard, Array]]) -> tuple[Shard, Array]:
    samples, totals = zip(*results, strict=True)
    return join(samples), np.sum(totals, axis=0)


def _central_rows(shard: Shard, mean: Array, unit_length: bool, count: int) -> tuple[Shard, Array, int, float]:
    distances = np.concatenate([_squared_distances(chunk, mean) for chunk in _chunks(shard.X, unit_length)])
    return _most_central([(shard, distances, count, float(distances.max()))])


def _most_central(results: list[tuple[Shard, Array, int, float]]) -> tuple[Shard, Array, int, float]:
    """The rows nearest the mean, their squared distances to it, how many to keep, and the largest distance."""
    shards, parts, counts, radii = zip(*results, strict=True)
    distances = np.concatenate(parts)
    kept = np.sort(np.argsort(distances, kind="stable")[: counts[0]])
    return join(shards).take(kept), distances[kept], counts[0], max(radii)


def _squared_distances(X: Matrix, point: Array) -> Array:
    if sparse.issparse(X):
        return np.maximum(np.asarray(X.multiply(X).sum(axis=1)).ravel() - 2 * (X @ point) + point @ point, 0)
    X -= point
    return np.einsum("ij,ij->i", X, X)
