"""Checked input as objectives see it."""

from dataclasses import dataclass, field

import numpy as np

from fairselect._utils.arrays import Array, Matrix
from fairselect._utils.memory import default_budget


@dataclass(frozen=True)
class Data:
    X: Matrix
    groups: Array
    strata: Array
    """Codes of group and class together: only a row of the same cell represents a row."""
    picks: Array | None = None
    """Roughly how many rows each group will give, when a limit tells. Large plans are sized by it."""
    coverage: float | None = None
    threshold: float | None = None
    multiplicity: Array | None = None
    """How many rows each row stands for, when X is itself a summary."""
    constant: float | None = None
    """The euclidean kernel's constant, when X is one part of the data."""
    memory: int = field(default_factory=default_budget)

    @classmethod
    def ungrouped(cls, X: Matrix) -> "Data":
        codes = np.zeros(X.shape[0], np.int64)
        return cls(X, codes, codes)

    @property
    def n_rows(self) -> int:
        return len(self.groups)

    @property
    def n_groups(self) -> int:
        return int(self.groups.max()) + 1
