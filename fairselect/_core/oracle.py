"""What solvers may ask of an objective: `Oracle` always, and the small protocols below where it has them."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar, runtime_checkable

import numpy as np

from fairselect._core.data import Data
from fairselect._core.ground_set import GroundSet
from fairselect._core.values import Evaluation, ModularBound, ValueRange
from fairselect._utils.arrays import Array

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


@dataclass(frozen=True)
class Traits:
    """What holds for an objective on one data set, whatever is selected."""

    plan: str
    query_cost: float | None = None
    """Nanoseconds for one gain, roughly. Effort is counted in these, never by the clock."""
    move_cost: float = 0.0
    """The same for adding or removing a row, where that is far more than a gain."""
    monotone: bool = True
    depends_on_size: bool = False
    """What it wants of a row depends on how many will be selected, so it has a `SizedOracle` in it."""
    separable: bool = False
    """No row changes the gain of a row in another group."""
    surrogate: bool = False
    """`value` and `gains` only approximate the objective, and `evaluate` alone tells the truth."""
    whole_values: bool = False
    rewards_copies: bool = False
    """A copy of a selected row still gains."""
    offset: float = 0.0
    """The objective is `value` plus this. Held apart, a huge constant costs the solvers no digits."""
    similarity: str | None = None
    """The kernel in words, if there is one."""


class Oracle(State):
    """A state, and what else every solver asks of an objective."""

    traits: Traits

    def __init__(self, data: Data) -> None:
        self.data = data
        self.notes: list[str] = []
        """What was estimated or approximated, for the report."""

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

    def value_range(self) -> ValueRange:
        """The ceiling is the value of all candidates. A fit replaces it if the objective is not monotone."""
        return ValueRange(0.0, self.at(self.data.candidates.tolist()).value)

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
        state = self.at()
        values = [state.value]
        for row in order.tolist():
            state.add(row)
            values.append(state.value)
        return Evaluation(state.value, np.diff(values), group_coverage=state.group_coverage(order))

    def group_coverage(self, selected: Array) -> Array | None:
        """How well the current selection represents each group, as a fraction."""
        return None

    def gain_bounds(self, candidates: Array) -> Array | None:
        """Upper bounds on the true gains, if this state knows any."""
        return None if self.traits.surrogate else self.gains(candidates)


class Mismatch(ABC):
    """The squared length of what the selected rows' features add up to beyond their aim.

    Swapping one row for another lowers it by the rise in slope, less the distance between the two.
    """

    slope_cost: float
    distance_cost: float
    """Nanoseconds for one row, and for one pair, roughly."""

    @abstractmethod
    def slopes(self, rows: Array) -> Array: ...

    @abstractmethod
    def distances(self, rows: Array, others: Array) -> Array:
        """Squared, in float32. They do not depend on the selection."""

    @abstractmethod
    def exchange(self, leaving: Array, entering: Array) -> None: ...

    @abstractmethod
    def press_toward(self, goal: float, rows: Array) -> bool:
        """Whether these rows' true value reaches the goal. If not, what holds it back gets more weight."""


class SizedOracle(Oracle):
    """An objective that wants other rows at each size, so that gains say little and need not shrink."""

    @abstractmethod
    def aim(self, picks: Array) -> None:
        """Judge selections that should have this many rows of each group from now on. They need not be whole."""

    @abstractmethod
    def mismatch(self, rows: Array) -> Mismatch:
        """A smooth stand-in for what these rows lack of the best value."""

    @abstractmethod
    def why_no_bound(self) -> str | None: ...

    @abstractmethod
    def ceilings_at(self, size: int) -> Iterable[float]:
        """Values that no selection of this size exceeds. They come one by one, as the first may settle a question."""

    def rules_out(self, size: int, value: float) -> bool:
        return any(ceiling < value - self.tolerance(value) for ceiling in self.ceilings_at(size))

    def split(self) -> "SizedSplit":
        return SizedSplit(self)


class SizedSplit(NamedTuple):
    sized: SizedOracle
    rest: Oracle | None = None
    """The other terms, if there are any."""
    say: float = 1.0
    """The sized term's weight over theirs."""


@runtime_checkable
class HasSizedTerm(Protocol):
    """For an oracle that depends on the size."""

    def split(self) -> SizedSplit: ...


class Relaxation(ABC):
    """A modular bound for every choice of multipliers between ``low`` and ``high``."""

    start: Array
    low: Array | float
    high: Array | float
    cost: float
    """Nanoseconds for one bound and one slope, roughly."""

    @abstractmethod
    def bound(self, multipliers: Array) -> ModularBound: ...

    @abstractmethod
    def slope(self, multipliers: Array, rows: Array, amounts: Array) -> Array:
        """The gradient, in the multipliers, of the bound's height at a fractional selection."""

    def long_step(self, slope: Array) -> Array | None:
        """How far each multiplier should first move against this slope, if the relaxation knows its own scale."""
        return None


@runtime_checkable
class HasRelaxation(Protocol):
    def relaxation(self, selected: Array) -> Relaxation | None:
        """Bounds tighter than the marginal gains give, started near a good selection."""


@runtime_checkable
class HasSearchState(Protocol):
    """For an oracle that is slow to remove rows."""

    def search_state(self, selected: Array, promise: Array, work: float) -> tuple[Oracle, Array | None] | None:
        """A state at ``selected`` that removes rows quickly, and the rows it knows if not all.

        ``promise`` ranks the other rows. None if making the state would take more than ``work``.
        """


@runtime_checkable
class RefreshesGains(Protocol):
    """For an oracle that now and then learns all gains at once, far more cheaply than one by one."""

    def refreshed_gains(self, is_queued: Array) -> tuple[Array, Array] | None:
        """Some of the rows in this mask and their present gains, if this is such a time."""


@runtime_checkable
class HasNeighbours(Protocol):
    def neighbours(self, row: int) -> Array:
        """Rows that may well replace a row."""


@runtime_checkable
class HasEstimate(Protocol):
    """For a surrogate whose `evaluate` is slow."""

    def estimate(self, rows: Array) -> float:
        """A number that orders selections as their true values do, but for sampling error."""


@runtime_checkable
class HasReference(Protocol):
    """For a non-monotone oracle whose plan depends on the request."""

    def reference(self) -> Oracle:
        """The same objective under a plan that does not, so that coverage 1 is one value for one data set."""


@runtime_checkable
class HasClients(Protocol):
    def summary(self, is_kept: Array) -> tuple[Array, Array]:
        """These rows and any more that it takes to represent every client, with the weight that each stands for."""


@runtime_checkable
class HasFullCover(Protocol):
    """For an oracle whose selections may hold most rows, too many to add one at a time. None declines."""

    def full_cover(self, ground: GroundSet, refine: float, seed: int) -> Array | None:
        """Few rows that reach the highest value, whatever their groups and costs."""

    def ranked(self, rows: Array) -> Array | None:
        """The rows, most useful first, with the groups interleaved in proportion."""
