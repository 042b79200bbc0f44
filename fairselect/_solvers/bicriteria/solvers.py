"""``algorithm="block"`` for each selector. With a limit, the blocks are sized to stay within it."""

from dataclasses import dataclass

import numpy as np

from fairselect._constraints.budget import BudgetShares
from fairselect._constraints.fair import FairShares
from fairselect._constraints.partition import PartitionConstraint
from fairselect._core.request import Target
from fairselect._core.values import Solution
from fairselect._solvers.bicriteria import blocks
from fairselect._solvers.bicriteria.convert import convert, convert_fair
from fairselect._solvers.bicriteria.convert_rand import convert_rand
from fairselect._solvers.greedy import extend
from fairselect._solvers.problem import Problem
from fairselect._solvers.selection import Selection
from fairselect._solvers.solver import Solver


@dataclass(frozen=True)
class FairBlocks(Solver):
    needs_monotone = is_bicriteria = True

    epsilon: float
    alpha: float

    def maximize(self, problem: Problem, constraint: PartitionConstraint) -> Solution:
        # A block of a few rows for each group would round down to none.
        n_rounds = int(max(1, min(blocks.halving_rounds(self.epsilon), constraint.cap.max())))
        block = PartitionConstraint(constraint.low // n_rounds, constraint.cap // n_rounds, constraint.size // n_rounds)
        selection = Selection(problem, constraint)
        blocks.fair_blocks(selection, block, n_rounds)
        return _topped_up(selection)

    def cover(self, problem: Problem, path: FairShares, target: Target) -> Solution:
        return convert_fair(problem, path, target, self.epsilon, self.alpha)


@dataclass(frozen=True)
class KnapsackBlocks(Solver):
    needs_monotone = is_bicriteria = True

    epsilon: float
    alpha: float

    def maximize(self, problem: Problem, constraint: PartitionConstraint) -> Solution:
        n_rounds, selection = blocks.halving_rounds(self.epsilon), Selection(problem, constraint)
        room = constraint.cap - problem.ground.spent(selection.rows)
        # A round's last row can double what the round spends.
        blocks.knapsack_blocks(selection, room / (2 * n_rounds), n_rounds)
        return _topped_up(selection)

    def cover(self, problem: Problem, path: BudgetShares, target: Target) -> Solution:
        return convert(problem, path, target, self.epsilon, self.alpha)


@dataclass(frozen=True)
class RandomBlocks(Solver):
    is_bicriteria = True

    epsilon: float
    alpha: float
    n_trials: int
    seed: int

    def maximize(self, problem: Problem, constraint: PartitionConstraint) -> Solution:
        selection = Selection(problem, constraint)
        room = blocks.whole_sizes(problem, constraint) - problem.ground.counts(selection.rows)
        n_rounds = int(room[room > 0].min(initial=blocks.random_rounds(self.epsilon)))
        blocks.random_blocks(selection, room // n_rounds, n_rounds, np.random.default_rng(self.seed))
        return _topped_up(selection)

    def cover(self, problem: Problem, path: BudgetShares, target: Target) -> Solution:
        return convert_rand(problem, path, target, self.epsilon, self.alpha, self.n_trials, self.seed)


@dataclass(frozen=True)
class QuotaBlocks(Solver):
    is_bicriteria = True

    seed: int
    is_reported: bool = True
    """False when it is only a rival of the default solver."""

    def maximize(self, problem: Problem, constraint: PartitionConstraint) -> Solution:
        selection = Selection(problem, constraint)
        blocks.quota_blocks(selection, "auto", np.random.default_rng(self.seed))
        return _topped_up(selection, self.is_reported)


def _topped_up(selection: Selection, is_reported: bool = True) -> Solution:
    """Greedy fills what the blocks leave of the limit, and the report says how much that was."""
    from_blocks = len(selection.free_rows)
    extend(selection)
    if is_reported and (from_greedy := len(selection.free_rows) - from_blocks):
        what_ran = f"The paper's blocks chose {from_blocks:,} rows" if from_blocks else "No block fitted the limit"
        selection.problem.oracle.notes.append(f"{what_ran}, and plain greedy added {from_greedy:,}.")
    return selection.solution()
