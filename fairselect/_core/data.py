"""Checked input as objectives see it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fairselect._core.values import Solution, ValueRange
from fairselect._utils.arrays import Array, Matrix
from fairselect._utils.memory import default_budget


@dataclass(frozen=True)
class Data:
    X: Matrix
    groups: Array
    strata: Array
    """Codes of group and class together: only a row of the same stratum represents a row."""
    column_names: list[Any] | None = None

    # The optional arguments of ``fit``. None means that it was not given.
    sample_weight: Array | None = None
    is_candidate: Array | None = None
    query: Matrix | None = None
    existing: Matrix | None = None
    scores: Array | None = None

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

    memory: int = field(default_factory=default_budget)

    @classmethod
    def ungrouped(cls, X: Matrix, **others: Any) -> "Data":
        codes = np.zeros(X.shape[0], np.int64)
        return cls(X, codes, codes, **others)

    @property
    def n_rows(self) -> int:
        return len(self.groups)

    @property
    def n_groups(self) -> int:
        return int(self.groups.max()) + 1

    @property
    def candidates(self) -> Array:
        return np.arange(self.n_rows) if self.is_candidate is None else np.flatnonzero(self.is_candidate)
