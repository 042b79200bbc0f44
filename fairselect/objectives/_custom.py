"""An objective from a plain function."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from fairselect._core.oracle import State
from fairselect._utils.arrays import Array, Matrix
from fairselect.objectives._base import Objective


class CustomObjective(Objective):
    """Any submodular function of the selected rows. For speed, subclass `Objective` instead.

    Parameters
    ----------
    function : callable
        ``function(X, indices) -> float``, where ``indices`` is an ascending integer array.
        If it fails on no rows, their value is taken as 0.
    monotone : bool, default=True
        Whether adding a row never lowers the value.

    Examples
    --------
    >>> from fairselect import FairCoverSelector
    >>> tallest = CustomObjective(lambda X, rows: X[rows].max(axis=0).sum())
    >>> FairCoverSelector(tallest, n_samples=2).fit([[1, 1], [3, 0], [0, 4]]).value_
    7.0
    """

    def __init__(self, function: Callable[[Any, Array], float], monotone: bool = True) -> None:
        self.function = function
        self.monotone = monotone

    def start(self, X: Matrix) -> State:
        """The empty selection of X."""
        return _FunctionState(self.function, X)

    def _check(self) -> None:
        if not callable(self.function):
            raise TypeError(f"CustomObjective needs a function(X, indices) -> float, got {self.function!r}.")


class _FunctionState(State):
    def __init__(self, function: Callable[[Any, Array], float], X: Matrix) -> None:
        self._function, self._X = function, X
        self._rows: set[int] = set()
        try:
            self._empty_value = self.value_of([])
        except (ValueError, IndexError, ZeroDivisionError):
            self._empty_value = 0.0
        self.value = self._empty_value

    def value_of(self, rows: Iterable[int]) -> float:
        indices = np.array(sorted(rows), np.int64)
        value = float(self._function(self._X, indices))
        if not np.isfinite(value):
            raise ValueError(f"The objective's function returned {value} for rows {indices}. It must be finite.")
        return value

    def gains(self, candidates: Array) -> Array:
        return np.array([self.value_of([*self._rows, row]) - self.value for row in candidates])

    def add(self, row: int) -> None:
        self._rows.add(row)
        self.value = self.value_of(self._rows)

    def remove(self, row: int) -> None:
        self._rows.remove(row)
        self.value = self.value_of(self._rows) if self._rows else self._empty_value
