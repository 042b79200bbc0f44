"""Data that comes in shards, and what an objective must offer to be selected from shard by shard."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

from fairselect._core.data import TASK_MEMORY, Data
from fairselect._core.ground_set import GroundSet
from fairselect._core.oracle import Oracle
from fairselect._core.rows import Rows
from fairselect._core.values import ValueRange
from fairselect._utils.arrays import Array


class Shards(Protocol):
    """All the shards of X, wherever they lie. A shard is some consecutive `Rows`, with the group codes of the whole."""

    data: Data
    """Of all rows, without their features and table."""
    ground: GroundSet
    n_rows: int
    row_bytes: float
    spans: list[slice]

    def fold(self, combine: Callable[[list[Any]], Any], function: Callable[..., Any], *arguments: Any) -> Any:
        """``function(shard, *arguments)`` for each shard, combined in order."""

    def pairs(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """``function(shard, other, *arguments)`` for each shard with itself, and with each later one."""

    def take(self, positions: Array) -> Rows:
        """The rows at these positions, in X's order."""


class ShardedObjective(ABC):
    """An objective whose settings were fixed on all the data, so that every task scores rows alike."""

    least_pool = 4096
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

    def own_pool(self) -> Rows | None:
        """The rows to select from, if tasks need not choose them."""
        return None

    def oracle(self, pool: Rows, data: Data) -> Oracle:
        """An oracle on the pool, whose range and ``evaluate`` speak of all the data."""
        oracle = self._oracle(pool, replace(data, constant=self.constant, value_range=self.value_range))
        oracle.notes += self.notes
        return oracle

    def _oracle(self, pool: Rows, data: Data) -> Oracle:
        return self.local._prepare(data)

    @abstractmethod
    def group_coverage(self, selected: Rows) -> Array | None:
        """How well the selection represents each group, unless the oracle's ``evaluate`` tells."""


@runtime_checkable
class Shardable(Protocol):
    def _sharded(self, shards: Shards) -> ShardedObjective: ...


class _OnSample(ShardedObjective):
    """An objective that a weighted random pool serves. It needs nothing else of the shards but their profile."""

    def oracle(self, pool: Rows, data: Data) -> Oracle:
        oracle = self.objective._prepare(data)
        if len(pool) < self.shards.n_rows:
            oracle.notes.append(
                f"The selection was matched to a weighted sample of {len(pool):,} rows. Only the columns of a table, "
                "each by itself, were matched to all rows and measured against them."
            )
        return oracle

    def group_coverage(self, selected: Rows) -> None:
        return None


def sharded(objective: Any, shards: Shards) -> ShardedObjective:
    return objective._sharded(shards) if isinstance(objective, Shardable) else _OnSample(objective, shards)


def add_up(results: list[tuple[Any, ...]]) -> tuple[Any, ...]:
    """Combines tuples of sums, or of lists."""
    return tuple(sum(parts[1:], parts[0]) for parts in zip(*results, strict=True))


def sample_size(shards: Shards, wanted: int) -> int:
    """Fewer than wanted if X has no more, or if the rows are too wide for a task."""
    return min(wanted, shards.n_rows, max(64, int(TASK_MEMORY / shards.row_bytes)))
