"""What a fit asks of a solver."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from fairselect._core.constraint import ConstraintPath

DEFAULT_COVERAGE = 0.8
"""The target when neither a target nor a limit is set."""


@dataclass(frozen=True)
class Request:
    """As the user put it: a constraint to maximise under, or else a path and one of the two targets."""

    path: ConstraintPath | None
    """Quotas have none."""
    constraint: Any = None
    coverage: float | None = None
    threshold: float | None = None


class Target(NamedTuple):
    value: float
    floor: float
    """What a fraction of the target is measured from: coverage 0 or, for a threshold, an objective of 0."""
    ceiling: float
    """No selection has a higher value."""

    def bar(self, fraction: float) -> float:
        return self.floor + fraction * (self.value - self.floor)


class Maximize(NamedTuple):
    constraint: Any


class Cover(NamedTuple):
    path: Any
    target: Target


Goal = Maximize | Cover
