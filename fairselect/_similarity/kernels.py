"""Similarities between two sets of rows, clients on the left and candidates on the right, a block at a time.

Objectives store a *dissimilarity*, ``top - similarity``, where each client's top is about its highest similarity.
float32 keeps that small difference exactly, where it would round it off a large similarity.
A negative similarity counts as 0.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from fairselect._core.clients import Clients
from fairselect._utils.arrays import Array, Matrix, row_keys, sample_by_keys
from fairselect._utils.threads import parallel_map, slices

BLOCK_ENTRIES = 2**21
_CACHED_ENTRIES = 2**18
_FEWEST_ROWS = 64
"""A product with fewer rows spends most of its time copying the columns."""
EXACT_ROWS = 2000
"""Up to this many rows, settings and checks look at all pairs."""
_MEDOID_CLIENTS, _MEDOIDS_TRIED = 1000, 64


class Kernel(ABC):
    X: Matrix
    tops: Array
    diagonal: Array
    description: str
    entry_cost: float
    """Nanoseconds for one entry of a large block, roughly."""
    is_sparse_graph = False

    @abstractmethod
    def take(self, rows: Array) -> Any:
        """Rows in the form that `similarity` and `dissimilarity` take, for use in many blocks."""

    @abstractmethod
    def similarity(self, left: Any, right: Any) -> Array: ...

    @abstractmethod
    def dissimilarity(self, left: Any, right: Any) -> Array: ...

    @abstractmethod
    def is_symmetric(self) -> bool: ...

    def fit_tops(self, clients: Clients) -> None:  # noqa: B027
        """Move each client's top near its highest similarity to a candidate, unless it is there already."""

    @property
    def n_rows(self) -> int:
        return self.X.shape[0]

    @cached_property
    def keys(self) -> Array:
        return row_keys(self.X)

    def sample(self, rows: Array, size: int) -> Array:
        """Some of the rows in a random order, which does not depend on the order of X."""
        return rows[sample_by_keys(self.keys[rows], size)]

    def between(self, rows: Array, columns: Array) -> Array:
        return self.similarity(self.take(rows), self.take(columns))

    def own_dissimilarities(self, rows: Array) -> Array:
        return self.tops[rows] - self.diagonal[rows].clip(0)

    def map_blocks(self, rows: Array, columns: Array, reduce: Callable[[slice, Array], Any]) -> Iterator[Any]:
        """``reduce(part, dissimilarities)`` for each chunk ``rows[part]`` against all the columns, in order."""
        right = self.take(columns)
        # Cheap entries are bound by memory, so their blocks stay in the cache.
        n_entries = min(_CACHED_ENTRIES * self.entry_cost, BLOCK_ENTRIES)
        most_rows = np.clip(len(rows) / 8, 512, 4096)  # enough chunks to keep the threads evenly busy
        chunks = slices(len(rows), np.clip(n_entries / max(1, len(columns)), _FEWEST_ROWS, most_rows))
        return parallel_map(lambda part: reduce(part, self.dissimilarity(self.take(rows[part]), right)), chunks)

    def least_dissimilarities(self, rows: Array, columns: Array) -> Array:
        return np.concatenate(list(self.map_blocks(rows, columns, lambda _, block: block.min(axis=1))), dtype=float)

    def total_dissimilarities(self, rows: Array, weights: Array, columns: Array) -> Array:
        return sum(self.map_blocks(rows, columns, lambda part, block: weights[part] @ block), np.zeros(len(columns)))

    def medoid(self, clients: Array, weights: Array, candidates: Array) -> tuple[int, bool]:
        """The candidate most similar to the clients, and whether every candidate was tried."""
        tried = candidates
        if len(clients) * len(candidates) > (2 * EXACT_ROWS) ** 2:
            tried = self._central_rows(candidates, 2 * EXACT_ROWS)
            probes = sample_by_keys(self.keys[clients], _MEDOID_CLIENTS)
            tried = tried[np.argsort(self.total_dissimilarities(clients[probes], weights[probes], tried))]
            tried = tried[:_MEDOIDS_TRIED]
        best = self.total_dissimilarities(clients, weights, tried).argmin()
        return int(tried[best]), len(tried) == len(candidates)

    def _central_rows(self, rows: Array, count: int) -> Array:
        return self.sample(rows, count)
