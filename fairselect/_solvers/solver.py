"""What a solver is, and the default one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from fairselect._constraints.partition import PartitionConstraint
from fairselect._core.constraint import ConstraintPath
from fairselect._core.request import Goal, Maximize, Target
from fairselect._core.values import Solution
from fairselect._solvers.cover import cover
from fairselect._solvers.greedy import rank
from fairselect._solvers.maximize import maximize
from fairselect._solvers.problem import Problem
from fairselect._utils.arrays import Array


class Solver(ABC):
    needs_monotone: ClassVar[bool] = False
    is_bicriteria: ClassVar[bool] = False
    """With a target, it may stop short and overshoot the level, and its result stands as it is."""

    def solve(self, problem: Problem, goal: Goal) -> Solution:
        if isinstance(goal, Maximize):
            return self.maximize(problem, goal.constraint)
        return self.cover(problem, goal.path, goal.target)

    @abstractmethod
    def maximize(self, problem: Problem, constraint: Any) -> Solution:
        """The highest value found within the constraint."""

    def cover(self, problem: Problem, path: Any, target: Target) -> Solution:
        """The lowest level found that reaches the target. A solver for quotas needs none."""
        raise NotImplementedError

    def rank(self, problem: Problem, rows: Array) -> Array:
        """A solution's rows, most useful first."""
        return rank(problem, rows)


@dataclass(frozen=True)
class LocalSearchSolver(Solver):
    """``algorithm="auto"``, in any of its forms."""

    refine: float
    seed: int


@dataclass(frozen=True)
class GreedyThenSearch(LocalSearchSolver):
    rival: Solver | None = None
    """Its result is one more start for the search, so that this solver is never worse."""

    def maximize(self, problem: Problem, constraint: PartitionConstraint) -> Solution:
        starts = [self.rival.maximize(problem, constraint)] if self.rival else []
        known = problem.best_without_budget
        if known and self.refine and constraint.allows(problem.ground, known.rows):
            starts.append(known)
        return maximize(problem, constraint, self.refine, self.seed, starts)

    def cover(self, problem: Problem, path: ConstraintPath, target: Target) -> Solution:
        return cover(problem, path, target, self.refine, self.seed)
