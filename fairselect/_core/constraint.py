"""Which selections are allowed: one `Constraint`, or a `ConstraintPath` of them along a size or budget."""

from abc import ABC, abstractmethod
from typing import Generic, Protocol, TypeVar

from fairselect._core.ground_set import GroundSet
from fairselect._utils.arrays import Array


class Constraint(Protocol):
    def allows(self, ground: GroundSet, rows: Array) -> bool: ...

    def maximize_linear(self, ground: GroundSet, weights: Array) -> tuple[Array, Array]:
        """Rows and fractions of them, whose total weight no allowed selection that holds ``initial`` exceeds."""

    def expected_picks(self, ground: GroundSet) -> Array:
        """Roughly how many rows each group will give."""


SomeConstraint = TypeVar("SomeConstraint", bound=Constraint)


class ConstraintPath(ABC, Generic[SomeConstraint]):
    """A constraint for each *level*, which is a size or a budget. A cover seeks the smallest level."""

    ground: GroundSet
    largest: float
    is_owed_rows: Array
    """The groups whose share is positive."""
    strict: "ConstraintPath[SomeConstraint] | None" = None
    """The same shares with no tolerance, if they have any."""

    def measure(self, rows: Array) -> float:
        """The size or budget to report for a result."""
        return self.level_of(rows)

    @abstractmethod
    def constraint(self, level: float) -> SomeConstraint: ...

    @abstractmethod
    def level_of(self, rows: Array) -> float:
        """The smallest level that allows these rows; infinite if there is none."""

    @abstractmethod
    def at_most(self, level: float) -> float | None:
        """The largest level up to this one that allows ``initial``."""

    @abstractmethod
    def below(self, level: float) -> float | None:
        """The same, strictly below."""

    @abstractmethod
    def above(self, level: float) -> float:
        """A selection of more than this level has at least the result."""

    @abstractmethod
    def round_up(self, level: float) -> float:
        """A selection of at least this level has at least the result."""

    @abstractmethod
    def envelope(self, lowest: float, highest: float) -> Constraint:
        """A constraint that allows whatever any level in this range allows."""
