"""``algorithm="block"``: the paper's covers by guessing the optimum, and its blocks sized to a limit."""

import copy
import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from fairselect._constraints.budget import BudgetShares
from fairselect._constraints.fair import FairShares, snapped
from fairselect._constraints.partition import PartitionConstraint
from fairselect._solvers.bicriteria import blocks
from fairselect._solvers.bounds import marginal_planes, proven_height
from fairselect._solvers.greedy import Rule, extend, greedy
from fairselect._solvers.selection import Problem, Selection, Solution
from fairselect._utils.arrays import Array
from fairselect._utils.threads import begin_stage, parallel_map, show_progress
from fairselect.objectives._base import ModularBound

_MOST_GUESSES = 1000
_MOST_REPEATS = 10_000
"""Failed trials in one fit, beyond each guess's first. A tiny epsilon would ask for hundreds of millions."""
_TINY = 1e-300


class Target(NamedTuple):
    value: float
    floor: float
    """What a fraction of the target is measured from: coverage 0, or 0 for a threshold."""
    ceiling: float
    """No selection has a higher value."""

    def bar(self, fraction: float) -> float:
        return self.floor + fraction * (self.value - self.floor)


def passes(problem: Problem, found: Solution, bar: float) -> bool:
    return problem.true_value(found) >= bar - problem.oracle.tolerance(bar)


def first_to_pass(problem: Problem, attempts: Iterable[Solution], bar: float) -> Solution:
    """The first attempt that reaches the bar, or else the earliest of the best."""
    begin_stage("Guessing the optimum")
    best, to_beat = Solution(problem.ground.initial, -np.inf), -np.inf
    for found in attempts:
        if passes(problem, found, bar):
            return found
        if (value := problem.true_value(found)) > to_beat:
            best, to_beat = found, value + problem.oracle.tolerance(value)
    return best


def convert(problem: Problem, path: BudgetShares, target: Target, epsilon: float, alpha: float) -> Solution:
    def attempt(budget: float) -> Solution:
        selection = Selection(problem, blocks.unconstrained(problem))
        blocks.knapsack_blocks(selection, path.shares * budget, blocks.halving_rounds(epsilon))
        return selection.found()

    return guess_budget(problem, path, attempt, min(target.bar(1 - epsilon), target.ceiling), alpha)


def guess_budget(
    problem: Problem, path: BudgetShares, attempt: Callable[[float], Solution], bar: float, alpha: float
) -> Solution:
    """Guess 0, then up from the lowest cost by factors of 1 + alpha, until a budget buys every row."""
    costs, fine = problem.ground.costs, _log_step(alpha)
    last = math.log(np.clip(path.largest, _TINY, 1 / _TINY))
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
        if passes(problem, found := attempt(math.exp(middle)), bar):
            best, guess = found, middle
        else:
            failed = middle
    return best


def _log_step(alpha: float) -> float:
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
            selection, block = Selection(problem, blocks.unconstrained(problem)), fair_block(path, size)
            blocks.fair_blocks(selection, block, beta)
            if selection.fits_within(slack.constraint(selection.size)):
                yield selection.found()
                if selection.size == problem.n_rows:
                    return
                continue
            # A group ran out of rows, or initial tilts the shares: run again, held to the nearest size that works.
            n_rows = slack.at_most(selection.size) or slack.round_up(0)
            selection = Selection(problem, slack.constraint(n_rows))
            blocks.fair_blocks(selection, block, beta)
            extend(selection)
            yield selection.found()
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


def trial_count(epsilon: float, delta: float) -> int:
    return trials_for(1 / math.e - epsilon, 2 / epsilon, epsilon, delta)


def trials_for(gamma: float, beta: float, epsilon: float, delta: float) -> int:
    """For a maximiser that expects ``gamma`` of the optimum with ``beta`` times the budget."""
    return math.ceil(-math.log(delta) / math.log1p(epsilon / (beta - gamma)))


class RandomMaximiser(NamedTuple):
    run: Callable[[Selection, Array, np.random.Generator], None]
    """Fills a selection, given each group's count under the guessed budget."""
    stretch: int
    """It takes at most this multiple of those counts."""
    fraction: float
    """The part of the target that one of a guess's trials should reach."""


def convert_rand(
    problem: Problem, path: BudgetShares, target: Target, epsilon: float, alpha: float, n_trials: int, seed: int
) -> Solution:
    n_rounds, fraction = blocks.random_rounds(epsilon), 1 / math.e - 2 * epsilon
    if fraction <= 0:
        problem.oracle.notes.append(f"epsilon={epsilon:g} promises no part of the target. Keep it well below 0.18.")

    def run(selection: Selection, sizes: Array, rng: np.random.Generator) -> None:
        blocks.random_blocks(selection, sizes, n_rounds, rng)

    return guess_with_trials(problem, path, target, RandomMaximiser(run, n_rounds, fraction), alpha, n_trials, seed)


def guess_with_trials(
    problem: Problem,
    path: BudgetShares,
    target: Target,
    maximiser: RandomMaximiser,
    alpha: float,
    n_trials: int,
    seed: int,
) -> Solution:
    """Up to ``n_trials`` runs at each guess of the budget, until one reaches the maximiser's part of the target."""
    bar, promised = target.bar(maximiser.fraction), maximiser.fraction * target.value
    initial = problem.ground.initial
    planes, held = list(marginal_planes(problem, initial)), problem.ground.counts(initial)

    def may_reach(value: float, sizes: Array, planes: list[ModularBound]) -> bool:
        heights = [proven_height(problem, plane, PartitionConstraint.of_caps(held + sizes)) for plane in planes]
        return min([target.ceiling, *heights]) >= value - problem.oracle.tolerance(value)

    def is_below_optimum(sizes: Array) -> bool:
        if not may_reach(target.value, sizes, planes):
            return True
        return not may_reach(target.value, sizes, [_greedy_plane(problem, held + sizes * maximiser.stretch)])

    def attempts() -> Iterator[Solution]:
        if len(initial):
            yield Selection(problem, blocks.unconstrained(problem)).found()
        n_spare = _MOST_REPEATS
        for guess, (sizes, is_last) in enumerate(block_guesses(problem, path, alpha)):
            if not (is_last or may_reach(bar, sizes * maximiser.stretch, planes)):
                continue
            run = partial(_random_trial, problem, maximiser, sizes, (seed, guess))
            for number, found in enumerate(_in_order(problem, run, min(n_trials, 1 + n_spare))):
                yield found
                if number and not (n_spare := n_spare - 1):
                    problem.oracle.notes.append(f"Trials were cut short after {_MOST_REPEATS:,} had failed.")
                # More trials serve only to get the promised value at a guess that may be the optimum's budget.
                if passes(problem, found, promised) or (number == 0 and is_below_optimum(sizes)):
                    break

    return first_to_pass(problem, attempts(), bar)


def block_guesses(problem: Problem, path: BudgetShares, alpha: float) -> Iterator[tuple[Array, bool]]:
    """The distinct block sizes of the budgets ``(1 + alpha) ** i``, and whether they allow every row."""
    step, supply, is_open = _log_step(alpha), problem.ground.counts(), path.shares > 0
    sizes = np.zeros_like(supply)
    while (growing := is_open & (sizes < supply)).any():
        needed = ((sizes + 1)[growing] / path.shares[growing]).min()
        exponent = max(1, math.ceil(math.log(min(needed, 1 / _TINY)) / step)) * step
        budget = max(needed, math.exp(min(exponent, -math.log(_TINY))))
        with np.errstate(invalid="ignore"):  # a share of 0 times a budget that overflowed
            caps = np.nan_to_num(path.constraint(budget).cap)
        sizes = blocks.whole_sizes(problem, PartitionConstraint.of_caps(caps))
        show_progress(sizes.sum() / problem.n_rows)
        yield sizes, bool((sizes == supply)[is_open].all())


def _greedy_plane(problem: Problem, caps: Array) -> ModularBound:
    """A bound that stays tight where rows overlap, as the sum of single gains does not.

    A monotone f is at most ``f(S + A)``. Any f that is never negative, as the guarantee assumes, is at
    most ``f(S + A) + f(S + B)`` for disjoint A and B. Greedy sets leave little for S to add.
    """
    constant, weights, unused = 0.0, np.zeros(problem.n_rows), np.arange(problem.n_rows)
    for _ in range(1 if problem.oracle.monotone else 2):
        selection = Selection(problem, PartitionConstraint.of_caps(caps))
        extend(selection, candidates=unused)
        others = np.flatnonzero(selection.usage.slot < 0)
        weights[others] += selection.measure(others).clip(0)
        constant, unused = constant + selection.value, others
    return ModularBound(constant, weights)


def _random_trial(
    problem: Problem, maximiser: RandomMaximiser, sizes: Array, seeds: tuple[int, int], number: int
) -> tuple[Solution, int]:
    own = copy.copy(problem)
    own.n_queries = 0
    selection = Selection(own, blocks.unconstrained(own))
    maximiser.run(selection, sizes, np.random.default_rng([*seeds, number]))
    return selection.found(), own.n_queries


def _in_order(problem: Problem, trial: Callable[[int], tuple[Solution, int]], count: int) -> Iterator[Solution]:
    """Trials run in parallel, but only those handed out count their queries, so ``n_jobs`` changes nothing."""
    _ = problem.opening_gains
    # The first trial usually succeeds, so no other starts beside it.
    for numbers in (range(1), range(1, count)):
        for found, n_queries in parallel_map(trial, numbers):
            problem.n_queries += n_queries
            yield found


def fair_within(problem: Problem, constraint: PartitionConstraint, epsilon: float) -> Solution:
    beta, selection = blocks.halving_rounds(epsilon), Selection(problem, constraint)
    blocks.fair_blocks(
        selection, PartitionConstraint(constraint.low // beta, constraint.cap // beta, constraint.size // beta), beta
    )
    extend(selection)
    return selection.found()


def knapsack_within(problem: Problem, constraint: PartitionConstraint, epsilon: float) -> Solution:
    n_rounds, selection = blocks.halving_rounds(epsilon), Selection(problem, constraint)
    # A round's last row can double what the round spends.
    blocks.knapsack_blocks(selection, (constraint.cap - selection.usage.spent) / (2 * n_rounds), n_rounds)
    extend(selection)
    return selection.found()


def nonmonotone_within(problem: Problem, constraint: PartitionConstraint, epsilon: float, seed: int) -> Solution:
    selection = Selection(problem, constraint)
    room = blocks.whole_sizes(problem, constraint) - selection.usage.counts
    n_rounds = int(room[room > 0].min(initial=blocks.random_rounds(epsilon)))
    blocks.random_blocks(selection, room // n_rounds, n_rounds, np.random.default_rng(seed))
    extend(selection)
    return selection.found()


def quotas_within(problem: Problem, constraint: PartitionConstraint, seed: int) -> Solution:
    selection = Selection(problem, constraint)
    blocks.quota_blocks(selection, "auto", np.random.default_rng(seed))
    return selection.found()
