"""One kernel for all shards: its settings come from all the data, as they do in one process."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.preprocessing import normalize

from fairselect._core.data import TASK_MEMORY, Data
from fairselect._core.rows import Rows
from fairselect._core.shard import Shards, add_up, sample_size
from fairselect._similarity.choice import make_kernel
from fairselect._similarity.distances import Euclidean, Rbf, settings_sample_size
from fairselect._similarity.given import FunctionKernel
from fairselect._similarity.kernels import Kernel
from fairselect._similarity.mistakes import check_function, warn_of_wild_rows
from fairselect._utils.arrays import Array, Matrix, read_rows, row_chunks, row_keys, sample_by_keys, stack


@dataclass(frozen=True)
class Similarity:
    kernel: Any
    gamma: float | None
    constant: float | None

    def on(self, X: Matrix) -> Kernel:
        data = Data.ungrouped(X, is_part=True, memory=TASK_MEMORY, constant=self.constant)
        return make_kernel(data, self.kernel, self.gamma)

    def between(self, clients: Matrix, candidates: Matrix) -> tuple[Kernel, Array, Array]:
        """The kernel, and the numbers by which it knows the clients and the candidates."""
        kernel = self.on(stack([clients, candidates]))
        return kernel, np.arange(clients.shape[0]), np.arange(clients.shape[0], kernel.n_rows)


def settle_similarity(kernel: Any, gamma: float | None, shards: Shards) -> tuple[Similarity, Array]:
    """Also gives each row's squared distance from the mean. As in one process, query and existing rows count too."""
    name, data = kernel if isinstance(kernel, str) else None, shards.data
    others = [X for X in (data.query, data.existing) if X is not None]
    n_rows = shards.n_rows + sum(X.shape[0] for X in others)

    def over_all_rows(function: Callable[..., Any], *arguments: Any) -> Any:
        of_others = [function(X, *arguments) for X in others]
        return add_up([shards.fold(add_up, partial(_of_features, function), *arguments), *of_others])

    def read(positions: Array) -> Matrix:
        own, theirs = np.sort(positions[positions < shards.n_rows]), positions[positions >= shards.n_rows]
        parts = [shards.take(own).X] if len(own) else []
        return stack([*parts, stack(others)[theirs - shards.n_rows]] if len(theirs) else parts)

    total, keys = over_all_rows(_total_and_keys, name == "cosine")
    size = min(settings_sample_size(n_rows), max(64, int(TASK_MEMORY / shards.row_bytes)))
    sample = read(sample_by_keys(np.concatenate(keys), size))
    distances = np.concatenate(*over_all_rows(_squared_distances, total / n_rows, name == "cosine"))

    constant = None
    if name == "rbf":
        gamma = Rbf(Data.ungrouped(sample), gamma).gamma
    elif name == "euclidean":
        warn_of_wild_rows(distances, read, data.column_names, shards.n_rows)
        constant = Euclidean(Data.ungrouped(sample)).top if size == n_rows else 4 * float(distances.max()) or 1.0
    elif name is None:
        check_function(FunctionKernel(sample, kernel))
    return Similarity(kernel, gamma, constant), distances[: shards.n_rows]


def distances_from_clients(shards: Shards, unit_length: bool) -> Array:
    """Each row's squared distance from the mean of the query, or from the weighted mean of X."""
    query, weights = shards.data.query, shards.data.weights
    if query is None:
        mean = shards.fold(add_up, _weighted_total, unit_length)[0] / weights.sum()
    else:
        mean = _total_and_keys(query, unit_length)[0] / query.shape[0]
    return np.concatenate(*shards.fold(add_up, partial(_of_features, _squared_distances), mean, unit_length))


def sample_of_candidates(shards: Shards, size: int) -> Rows:
    """The rows that a fit in one process samples, unless they are too wide for a task."""
    candidates, keys = shards.ground.candidates, np.concatenate(*shards.fold(add_up, _keys))
    return shards.take(candidates[sample_by_keys(keys[candidates], sample_size(shards, size))])


def _of_features(function: Callable[..., Any], shard: Rows, *arguments: Any) -> Any:
    return function(shard.X, *arguments)


def _keys(shard: Rows) -> tuple[list[Array]]:
    return ([row_keys(shard.X)],)


def _chunks(X: Matrix, unit_length: bool) -> Iterator[Matrix]:
    for chunk in [X] if sparse.issparse(X) else (read_rows(X, rows) for rows in row_chunks(X)):
        yield normalize(chunk) if unit_length else chunk


def _total_and_keys(X: Matrix, unit_length: bool) -> tuple[Array, list[Array]]:
    return np.sum([np.asarray(chunk.sum(axis=0)).ravel() for chunk in _chunks(X, unit_length)], axis=0), [row_keys(X)]


def _weighted_total(shard: Rows, unit_length: bool) -> tuple[Array]:
    return (shard.weights @ (normalize(shard.X) if unit_length else shard.X),)


def _squared_distances(X: Matrix, point: Array, unit_length: bool) -> tuple[list[Array]]:
    distances = []
    for chunk in _chunks(X, unit_length):
        if sparse.issparse(chunk):
            norms = np.asarray(chunk.multiply(chunk).sum(axis=1)).ravel()
            distances.append(np.maximum(norms - 2 * (chunk @ point) + point @ point, 0))
        else:
            chunk -= point
            distances.append(np.einsum("ij,ij->i", chunk, chunk))
    return (distances,)
