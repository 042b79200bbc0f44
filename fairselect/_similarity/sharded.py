"""One kernel for all shards: its settings come from all the data, as they do in one process."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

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

_CENTRAL_ROWS = 2000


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


class Settled(NamedTuple):
    similarity: Similarity
    sample: Rows
    central: Rows
    """The rows nearest the mean."""


def settle_similarity(kernel: Any, gamma: float | None, shards: Shards) -> Settled:
    name = kernel if isinstance(kernel, str) else None
    sample = sample_of(shards, settings_sample_size(shards.n_rows))
    (total,) = shards.fold(add_up, _total, name == "cosine")
    distances = np.concatenate(*shards.fold(add_up, _squared_distances, total / shards.n_rows, name == "cosine"))
    n_central = sample_size(shards, 1 if name == "euclidean" else _CENTRAL_ROWS)
    central = shards.take(np.argsort(distances, kind="stable")[:n_central])

    constant = None
    if name == "rbf":
        gamma = Rbf(Data.ungrouped(sample.X), gamma).gamma
    elif name == "euclidean":
        warn_of_wild_rows(distances, lambda rows: shards.take(rows).X, shards.data.column_names, shards.n_rows)
        has_all_rows = len(sample) == shards.n_rows
        constant = Euclidean(Data.ungrouped(sample.X)).top if has_all_rows else 4 * float(distances.max()) or 1.0
    elif name is None:
        check_function(FunctionKernel(sample.X, kernel))
    return Settled(Similarity(kernel, gamma, constant), sample, central)


def sample_of(shards: Shards, size: int) -> Rows:
    """The rows that a fit in one process samples, unless they are too wide for a task."""
    keys = np.concatenate(*shards.fold(add_up, _keys))
    return shards.take(sample_by_keys(keys, sample_size(shards, size)))


def _keys(shard: Rows) -> tuple[list[Array]]:
    return ([row_keys(shard.X)],)


def _chunks(X: Matrix, unit_length: bool) -> Iterator[Matrix]:
    for chunk in [X] if sparse.issparse(X) else (read_rows(X, rows) for rows in row_chunks(X)):
        yield normalize(chunk) if unit_length else chunk


def _total(shard: Rows, unit_length: bool) -> tuple[Array]:
    return (np.sum([np.asarray(chunk.sum(axis=0)).ravel() for chunk in _chunks(shard.X, unit_length)], axis=0),)


def _squared_distances(shard: Rows, point: Array, unit_length: bool) -> tuple[list[Array]]:
    distances = []
    for chunk in _chunks(shard.X, unit_length):
        if sparse.issparse(chunk):
            norms = np.asarray(chunk.multiply(chunk).sum(axis=1)).ravel()
            distances.append(np.maximum(norms - 2 * (chunk @ point) + point @ point, 0))
        else:
            chunk -= point
            distances.append(np.einsum("ij,ij->i", chunk, chunk))
    return (distances,)
