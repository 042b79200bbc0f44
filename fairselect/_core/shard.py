"""Data that comes in shards, and what an objective must offer to be selected from shard by shard."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol, runtime_checkable

import numpy as np
from scipy import sparse

from fairselect._core.data import Data
from fairselect._core.ground_set import GroundSet
from fairselect._core.oracle import Oracle
from fairselect._core.values import ValueRange
from fairselect._utils.arrays import Array, Matrix, stack

TASK_MEMORY = 2**27
"""What a task may spend on similarities. It is the same on every cluster, so that results are too."""

_PER_ROW = ("positions", "groups", "strata", "costs", "is_initial", "weights")


@dataclass(frozen=True)
class Shard:
    """Some rows of X with their labels: a partition, or the candidates chosen from some partitions."""

    X: Matrix
    positions: Array
    """Where the rows are in the whole of X, ascending."""
    groups: Array
    strata: Array
    costs: Array
    is_initial: Array
    weights: Array
    """How many rows of X each row stands for."""
    n_queries: int = 0
    scores: Array | None = None

    def __len__(self) -> int:
        return len(self.positions)

    def __sizeof__(self) -> int:
        """Dask spills and moves results by their size."""
        return int(row_bytes(self.X) + 8 * len(_PER_ROW)) * len(self)

    def take(self, rows: Array) -> "Shard":
        scores = None if self.scores is None else self.scores[rows]
        return replace(self, scores=scores, **{name: getattr(self, name)[rows] for name in ("X", *_PER_ROW)})

    def as_data(self, picks: Array, constant: float | None) -> Data:
        """With codes of its own, as it may lack some groups. ``picks`` has an entry for every group of X."""
        present, groups = np.unique(self.groups, return_inverse=True)
        return Data(
            self.X,
            groups,
            strata=np.unique(self.strata, return_inverse=True)[1],
            sample_weight=self.weights,
            scores=self.scores,
            picks=np.minimum(picks[present], np.bincount(groups)).astype(float),
            is_part=True,
            constant=constant,
            memory=TASK_MEMORY,
        )


class Shards(Protocol):
    """All the shards of X, wherever they lie."""

    ground: GroundSet
    n_rows: int
    row_bytes: float
    column_names: list[Any] | None

    def fold(self, combine: Callable[[list[Any]], Any], function: Callable[..., Any], *arguments: Any) -> Any:
        """``function(shard, *arguments)`` for each shard, combined in order."""

    def take(self, positions: Array) -> Shard:
        """The rows at these positions, in X's order."""


class ShardedObjective(ABC):
    """An objective whose settings were fixed on all the data, so that every task scores rows alike."""

    least_pool: ClassVar[int] = 4096
    """The pool has this many rows even for a small selection, if X has twice as many."""

    value_range: ValueRange
    offset: float = 0.0
    constant: float | None = None
    most_useful: int | None = None
    """No more rows than this can gain anything, however large the budget."""

    def __init__(self, objective: Any, shards: Shards) -> None:
        self.objective, self.shards = objective, shards
        self.local = objective
        """The objective by which tasks choose candidates."""
        self.notes: list[str] = []

    def oracle(self, pool: Shard, picks: Array) -> Oracle:
        """An oracle on the pool, whose range and ``evaluate`` speak of all the data."""
        oracle = self._oracle(pool, replace(pool.as_data(picks, self.constant), value_range=self.value_range))
        oracle.notes += self.notes
        return oracle

    def _oracle(self, pool: Shard, data: Data) -> Oracle:
        return self.local._prepare(data)

    @abstractmethod
    def group_coverage(self, selected: Shard) -> Array | None:
        """How well the selection represents each group, unless the oracle's ``evaluate`` tells."""


@runtime_checkable
class Shardable(Protocol):
    def _sharded(self, shards: Shards) -> ShardedObjective: ...


def join(shards: Sequence[Shard]) -> Shard:
    if len(shards) == 1:
        return shards[0]
    names = _PER_ROW if shards[0].scores is None else (*_PER_ROW, "scores")
    columns = {name: np.concatenate([getattr(shard, name) for shard in shards]) for name in names}
    n_queries = sum(shard.n_queries for shard in shards)
    return replace(shards[0], X=stack([shard.X for shard in shards]), n_queries=n_queries, **columns)


def add_up(results: list[tuple[Any, ...]]) -> tuple[Any, ...]:
    """Combines tuples of sums, or of lists."""
    return tuple(sum(parts[1:], parts[0]) for parts in zip(*results, strict=True))


def sample_size(shards: Shards, wanted: int) -> int:
    """Fewer than wanted if X has no more, or if the rows are too wide for a task."""
    return min(wanted, shards.n_rows, max(64, int(TASK_MEMORY / shards.row_bytes)))


def row_bytes(X: Matrix) -> float:
    return 12 * X.nnz / max(X.shape[0], 1) + 4 if sparse.issparse(X) else X.shape[1] * X.itemsize
