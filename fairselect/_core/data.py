"""Checked input as objectives see it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fairselect._core.rows import Rows
from fairselect._core.values import Solution, ValueRange
from fairselect._utils.arrays import Array, Matrix
from fairselect._utils.memory import default_budget

TASK_MEMORY = 2**27
"""What a task may spend on similarities. It is the same on every cluster, so that results are too."""


@dataclass(frozen=True)
class Data(Rows):
    """The rows, and what a fit knows besides them."""

    column_names: list[Any] | None = None

    # Rows that are not X's. None means that they were not given.
    query: Matrix | None = None
    existing: Matrix | None = None
    query_table: Any = None
    existing_table: Any = None

    # What is asked for. Large plans are sized by it.
    picks: Array | None = None
    """Roughly how many rows each group will give, when a limit tells."""
    coverage: float | None = None
    threshold: float | None = None
    solve_alone: Callable[[Any], Solution] | None = None
    """With a limit: a quick solution for another oracle on these rows, under the same constraint."""

    # What is known of the whole, when X is a shard or a pool.
    is_part: bool = False
    constant: float | None = None
    """The euclidean kernel's constant."""
    value_range: ValueRange | None = None
    profile: Any = None
    """How the values of each column of a table are distributed."""

    memory: int = field(default_factory=default_budget)

    @classmethod
    def ungrouped(cls, X: Matrix, **others: Any) -> "Data":
        codes = np.zeros(X.shape[0], np.int64)
        return cls(X, codes, codes, **others)

    @property
    def n_rows(self) -> int:
        return len(self.groups)

    @property
    def has_limit(self) -> bool:
        """A pool has ``picks`` for a target too, as a guess by which plans are sized."""
        return self.picks is not None and self.coverage is None and self.threshold is None

    @property
    def n_groups(self) -> int:
        return int(self.groups.max()) + 1

    def for_shard(self, shard: Rows, picks: Array) -> "Data":
        """The same fit on some rows, which get codes of their own. ``picks`` has an entry for every group of X."""
        present, groups = np.unique(shard.groups, return_inverse=True)
        codes: dict[str, Any] = {"groups": groups, "strata": np.unique(shard.strata, return_inverse=True)[1]}
        picks = np.minimum(picks[present], np.bincount(groups)).astype(float)
        return replace(self, **(shard.attributes() | codes), picks=picks, is_part=True, memory=TASK_MEMORY)
