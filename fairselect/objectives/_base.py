"""The interface between objectives and solvers."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from fairselect._core.data import Data
from fairselect._utils.arrays import Array, Matrix, stored_values
from fairselect._utils.pickling import VersionedPickle

SomeOracle = TypeVar("SomeOracle", bound="Oracle")


class State(ABC):
    """An objective on one data set, at one selection. `Objective.start` returns it empty.

    Attributes
    ----------
    value : float
        The objective's value at the current selection. `add` and `remove` keep it up to date.
    """

    value: float = 0.0

    @abstractmethod
    def gains(self, candidates: Array) -> Array:
        """How much adding each of these unselected rows, alone, would raise `value`."""

    @abstractmethod
    def add(self, row: int) -> None:
        """Select an unselected row."""

    @abstractmethod
    def remove(self, row: int) -> None:
        """Unselect a selected row."""


class Objective(VersionedPickle):
    """A submodular function of the selected rows. Subclass it and define `start` to add your own.

    Attributes
    ----------
    monotone : bool
        Whether adding a row never lowers the value.
    """

    monotone: bool = True

    def start(self, X: Matrix) -> State:
        """The empty selection of X, which is a read-only array or a CSR array."""
        raise NotImplementedError(f"{type(self).__name__} must define start(X), returning a State.")

    def _check(self) -> None:
        """Check the parameters, before any data is read."""

    def _prepare(self, data: Data) -> "Oracle":
        return _UserOracle(self, data)


class BuiltinObjective(Objective):
    def start(self, X: Matrix) -> State:
        """The empty selection of X, with all rows as one group."""
        self._check()
        X = check_array(X, accept_sparse="csr")
        return self._prepare(Data.ungrouped(sparse.csr_array(X, dtype=float) if sparse.issparse(X) else X))


@dataclass(frozen=True)
class Evaluation:
    """The true objective along one order of the selected rows."""

    value: float
    gains: Array
    stands_for: Array | None = None
    group_coverage: Array | None = None

    def rows_to_reach(self, target: float) -> int:
        """The length of the shortest prefix whose gains add up to the target; one more than all if none does."""
        return int(np.searchsorted(np.maximum.accumulate(np.cumsum(self.gains)), target)) + 1


class ValueRange(NamedTuple):
    """The values at coverage 0 and 1."""

    floor: float
    ceiling: float
    is_exact: bool = True


class ModularBound(NamedTuple):
    """A proof that ``f(S) <= constant + weights[S].sum()`` for every selection S."""

    constant: float
    weights: Array


class Relaxation(ABC):
    """A plane for every choice of multipliers between ``low`` and ``high``."""

    start: Array
    low: Array | float
    high: Array | float
    cost: float
    """Nanoseconds for one plane and one slope, roughly."""

    @abstractmethod
    def plane(self, multipliers: Array) -> ModularBound: ...

    @abstractmethod
    def slope(self, multipliers: Array, rows: Array, amounts: Array) -> Array:
        """The gradient, in the multipliers, of the plane's height at a fractional selection."""


class Oracle(State):
    """A state, and what else the solvers ask of an objective. Only `clear` lacks a default."""

    monotone = True
    separable = False
    """No row changes the gain of a row in another group."""
    approximate = False
    """`value` and `gains` are a surrogate for the objective, and only `evaluate` tells the truth."""
    whole_values = False
    top_value = 0.0
    """A constant in every value, which says nothing about how far values lie apart."""
    query_cost: float | None = None
    """Nanoseconds for one gain, roughly. Effort is counted in these, never by the clock."""
    move_cost = 0.0
    """The same for adding or removing a row, where that is far more than a gain."""
    plan = "direct"

    def __init__(self, data: Data) -> None:
        self.data = data
        self.notes: list[str] = []

    @abstractmethod
    def clear(self) -> None:
        """Become the empty selection, in new arrays: copies share everything else."""

    def at(self: SomeOracle, rows: Iterable[int] = ()) -> SomeOracle:
        """An independent state that holds these rows."""
        state = copy.copy(self)
        state.clear()
        for row in rows:
            state.add(row)
        return state

    def scale(self) -> ValueRange:
        """The ceiling is f(all rows); the solver replaces it if the objective is not monotone."""
        return ValueRange(0.0, self.at(range(self.data.n_rows)).value)

    def tolerance(self, value: float) -> float:
        """How far rounding may move a value of this size."""
        return 1e-11 * abs(value)

    def losses(self, rows: Array) -> Array:
        """How much removing each of these selected rows, alone, would lower `value`."""
        losses = np.empty(len(rows))
        for index, row in enumerate(rows):
            before = self.value
            self.remove(row)
            losses[index] = before - self.value
            self.add(row)
        return losses

    def evaluate(self, order: Array) -> Evaluation:
        state, gains = self.replay(order)
        return Evaluation(state.value, gains, group_coverage=state.group_coverage(order))

    def replay(self: SomeOracle, order: Array) -> tuple[SomeOracle, Array]:
        state = self.at()
        values = [state.value]
        for row in order.tolist():
            state.add(row)
            values.append(state.value)
        return state, np.diff(values)

    def group_coverage(self, selected: Array) -> Array | None:
        """How well the current selection represents each group, as a fraction."""
        return None

    def for_search(self, selected: Array, gains: Array, work: float) -> tuple["Oracle", Array | None] | None:
        """A state at ``selected`` that removes rows quickly, and the rows it knows if not all.

        None if making it would take more than ``work``.
        """
        return self.at(selected), None

    def related(self, row: int) -> Array:
        """Rows that may stand in for a row."""
        return np.empty(0, np.int64)

    def gain_bounds(self, candidates: Array) -> Array | None:
        """Upper bounds on the true gains, if this state knows any."""
        return None if self.approximate else self.gains(candidates)

    def relaxation(self, selected: Array) -> Relaxation | None:
        """Planes tighter than the marginal gains give, started near a good selection."""
        return None


class _UserOracle(Oracle):
    plan = "the given objective"

    def __init__(self, objective: Objective, data: Data) -> None:
        super().__init__(data)
        self._objective, self.monotone = objective, bool(objective.monotone)
        self.clear()

    def clear(self) -> None:
        self._state = self._objective.start(self.data.X)
        self.value = float(self._state.value)

    def gains(self, candidates: Array) -> Array:
        gains = np.array(self._state.gains(candidates.copy()), np.float64)
        if gains.shape != candidates.shape or not np.isfinite(gains).all():
            raise ValueError(
                f"{type(self._state).__name__}.gains must return one finite number for each candidate, "
                f"but returned {gains!r} for {len(candidates)} candidates."
            )
        if self.monotone and gains.min(initial=0) < -1e-6 * max(abs(self.value), gains.max(initial=0)):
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

    def scale(self) -> ValueRange:
        if not self.monotone:
            return ValueRange(0.0, np.inf)
        value_of = getattr(self._state, "value_of", None)
        return ValueRange(0.0, value_of(range(self.data.n_rows))) if value_of else super().scale()


def check_redundancy(redundancy: Any) -> None:
    if not (isinstance(redundancy, Real) and 0 <= float(redundancy) < np.inf):
        raise ValueError(f"redundancy must be a number of at least 0, got {redundancy!r}.")


def refuse_negative_values(X: Matrix, user: str, cure: str) -> None:
    lowest = min(values.min(initial=0) for values in stored_values(X))
    if lowest < 0:
        raise ValueError(f"Negative values in data passed to {user} (as low as {lowest:.6g}). {cure}")


def ratio(part: Array, whole: Array) -> Array:
    """Nothing out of nothing is all of it."""
    return np.divide(part, whole, out=np.ones(len(whole)), where=whole > 0)
