"""Between the public `State` and the solvers' `Oracle`, in both directions."""

from collections.abc import Callable

import numpy as np

from fairselect._core.data import Data
from fairselect._core.oracle import Oracle, State, Traits
from fairselect._core.values import ValueRange
from fairselect._utils.arrays import Array, Matrix

_MONOTONE_SLACK = 1e-6


class StateOracle(Oracle):
    """A user's objective, whose answers are checked."""

    def __init__(self, start: Callable[[Matrix], State], monotone: bool, data: Data) -> None:
        super().__init__(data)
        self._start, self.traits = start, Traits("the given objective", monotone=monotone)
        self.clear()

    def clear(self) -> None:
        self._state = self._start(self.data.X)
        self.value = float(self._state.value)

    def gains(self, candidates: Array) -> Array:
        gains = np.array(self._state.gains(candidates.copy()), np.float64)
        if gains.shape != candidates.shape or not np.isfinite(gains).all():
            raise ValueError(
                f"{type(self._state).__name__}.gains must return one finite number for each candidate, "
                f"but returned {gains!r} for {len(candidates)} candidates."
            )
        slack = _MONOTONE_SLACK * max(abs(self.value), gains.max(initial=0))
        if self.traits.monotone and gains.min(initial=0) < -slack:
            raise ValueError(
                f"The objective is declared monotone, but row {candidates[gains.argmin()]} lowers it by "
                f"{-gains.min():.6g}. Set monotone=False and use NonmonotoneCoverSelector."
            )
        return gains

    def add(self, row: int) -> None:
        self._state.add(int(row))
        self.value = float(self._state.value)

    def remove(self, row: int) -> None:
        self._state.remove(int(row))
        self.value = float(self._state.value)

    def value_range(self) -> ValueRange:
        if not self.traits.monotone:
            return ValueRange(0.0, np.inf)
        value_of = getattr(self._state, "value_of", None)
        return ValueRange(0.0, value_of(self.data.candidates.tolist())) if value_of else super().value_range()


class OracleState(State):
    """What `start` returns for a built-in objective."""

    def __init__(self, oracle: Oracle) -> None:
        self._oracle = oracle

    def gains(self, candidates: Array) -> Array:
        return self._oracle.gains(np.asarray(candidates, np.int64))

    def add(self, row: int) -> None:
        self._oracle.add(row)
        self.value = self._oracle.value + self._oracle.traits.offset

    def remove(self, row: int) -> None:
        self._oracle.remove(row)
        self.value = self._oracle.value + self._oracle.traits.offset
