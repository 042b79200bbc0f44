"""The paper's covers for monotone objectives, which guess the optimum: convert and convert-fair."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from fairselect._constraints.budget import BudgetShares
from fairselect._constraints.fair import FairShares, snapped
from fairselect._constraints.partition import PartitionConstraint
from fairselect._core.request import Target
from fairselect._core.values import Solution
from fairselect._solvers.bicriteria import blocks
from fairselect._solvers.greedy import Rule, extend, greedy
from fairselect._solvers.problem import Problem
from fairselect._solvers.selection import Selection
from fairselect._utils.arrays import Array
from fairselect._utils.threads import begin_stage, show_progress

_MOST_GUESSES = 1000
TINY = 1e-300


def passes(problem: Problem, solution: Solution, bar: float) -> bool:
    return problem.true_value(solution) >= bar - problem.oracle.tolerance(bar)


def first_to_pass(problem: Problem, attempts: Iterable[Solution], bar: float) -> Solution:
    """The first attempt that reaches the bar, or else the earliest of the best."""
    begin_stage("Guessing the optimum")
    best, to_beat = Solution(problem.ground.initial, -np.inf), -np.inf
    for solution in attempts:
        if passes(problem, solution, bar):
            return solution
        if (value := problem.true_value(solution)) > to_beat:
            best, to_beat = solution, value + problem.oracle.tolerance(value)
    return best


def convert(problem: Problem, path: BudgetShares, target: Target, epsilon: float, alpha: float) -> Solution:
    def attempt(budget: float) -> Solution:
        selection = Selection.unlimited(problem)
        blocks.knapsack_blocks(selection, path.shares * budget, blocks.halving_rounds(epsilon))
        return selection.solution()

    return guess_budget(problem, path, attempt, min(target.bar(1 - epsilon), target.ceiling), alpha)


def guess_budget(
    problem: Problem, path: BudgetShares, attempt: Callable[[float], Solution], bar: float, alpha: float
) -> Solution:
    """Guess 0, then up from the lowest cost by factors of 1 + alpha, until a budget buys every row."""
    costs, fine = problem.ground.costs[problem.ground.candidates], log_step(alpha)
    last = math.log(np.clip(path.largest, TINY, 1 / TINY))
    first = math.log(costs[costs > 0].min(initial=math.exp(last)))
    step = max(fine, (last - first) / _MOST_GUESSES)
    n_steps, failed, guess = max(1, math.ceil((last - first) / step)), first, first

    def attempts() -> Iterator[Solution]:
        nonlocal failed, guess
        yield attempt(0.0)
        for number in range(1, n_steps + 1):
            show_progress(number / n_steps)
            failed, guess = guess, min(first + number * step, last)
            yield attempt(math.exp(guess))

    best = first_to_pass(problem, attempts(), bar)
    # A failed guess is below the optimum, so where alpha is finer than the steps, bisection keeps the guarantee.
    while step > fine and guess - failed > fine and passes(problem, best, bar):
        middle = (failed + guess) / 2
        if passes(problem, solution := attempt(math.exp(middle)), bar):
            best, guess = solution, middle
        else:
            failed = middle
    return best


def log_step(alpha: float) -> float:
    """A finer step than this would be lost in rounding."""
    return max(math.log1p(alpha), 1e-12)


class SlackShares(FairShares):
    """The same shares, which each group may miss by less than ``beta`` rows."""

    def __init__(self, exact: FairShares, beta: int) -> None:
        super().__init__(exact.ground, exact.low, exact.high)
        self.exact, self.beta = exact, beta
        self._most_supplied = int(min(self.supply.sum(), np.min((self.supply + beta) / np.maximum(self.low, 1e-12))))

    def count_bounds(self, sizes: Array) -> tuple[Array, Array]:
        low, high = map(snapped, self.exact.intervals(sizes))
        least = (np.floor(low) - self.beta + 1).clip(0).astype(np.int64)
        return least, (np.ceil(high) + self.beta - 1) * (high > 0)


def convert_fair(problem: Problem, path: FairShares, target: Target, epsilon: float, alpha: float) -> Solution:
    beta = blocks.halving_rounds(epsilon)
    slack = SlackShares(path, beta)

    def attempts() -> Iterator[Solution]:
        if len(problem.ground.initial):
            yield greedy(problem, slack.constraint(slack.round_up(0)), Rule())
        for size in size_guesses(problem.n_rows, alpha):
            selection, block = Selection.unlimited(problem), fair_block(path, size)
            blocks.fair_blocks(selection, block, beta)
            if selection.fits_within(slack.constraint(selection.size)):
                yield selection.solution()
                if selection.size == len(problem.ground.candidates):
                    return
                continue
            # A group ran out of rows, or initial tilts the shares: run again, held to the nearest size that works.
            n_rows = slack.at_most(selection.size) or slack.round_up(0)
            selection = Selection(problem, slack.constraint(n_rows))
            blocks.fair_blocks(selection, block, beta)
            extend(selection)
            yield selection.solution()
            if n_rows == slack.largest:
                yield greedy(problem, slack.constraint(n_rows), Rule(in_turns=True))
                return

    return first_to_pass(problem, attempts(), min(target.bar(1 - epsilon), target.ceiling))


def size_guesses(n_rows: int, alpha: float) -> Iterator[int]:
    """2 or more, then up by factors of 1 + alpha, rounded up, to all rows."""
    size = 1
    while True:
        size = min(max(size + 1, math.ceil(min((1 + alpha) * size, n_rows) - 1e-9)), n_rows)
        show_progress(size / n_rows)
        yield size
        if size == n_rows:
            return


def fair_block(path: FairShares, size: int) -> PartitionConstraint:
    """The fairness matroid for a guess. Rounded outward, it holds every smaller selection within the real bounds."""
    low, high = (snapped(bounds[0]) for bounds in path.intervals(np.array([size])))
    return PartitionConstraint(np.floor(low).astype(np.int64), np.ceil(high), size)
