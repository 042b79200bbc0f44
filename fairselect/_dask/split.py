"""What an objective must offer to be selected from partition by partition."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from fairselect._core.data import Data
from fairselect._core.shard import Shard
from fairselect._dask.partitions import Partitions
from fairselect._utils.arrays import Array
from fairselect.objectives._base import Oracle, ValueRange


class ShardedObjective(ABC):
    """An objective whose settings were fixed on all the data, so that every task scores rows alike."""

    least_pool: ClassVar[int] = 4096
    """The pool has this many rows even for a small selection, if X has twice as many."""

    local: Any
    """The objective by which tasks choose candidates."""
    scale: ValueRange
    constant: float | None = None
    most_useful: int | None = None
    """No more rows than this can gain anything, however large the budget."""

    def __init__(self, objective: Any, partitions: Partitions) -> None:
        self.objective = self.local = objective
        self.partitions = partitions

    @abstractmethod
    def oracle(self, pool: Shard, data: Data) -> Oracle:
        """An oracle on the pool, whose ``scale`` and ``evaluate`` speak of all the data."""

    def group_coverage(self, selected: Shard) -> Array | None:
        """How well the selection represents each group, unless the oracle's ``evaluate`` tells."""
        return None


class WholeScale:
    """Makes an oracle on the pool report the scale of all the data."""

    whole_scale: ValueRange

    def scale(self) -> ValueRange:
        return self.whole_scale
