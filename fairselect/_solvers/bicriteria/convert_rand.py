"""The paper's cover for non-monotone objectives: repeated random trials at each guess of the optimum."""

import copy
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from fairselect._constraints.budget import BudgetShares
from fairselect._constraints.partition import PartitionConstraint
from fairselect._core.request import Target
from fairselect._core.values import ModularBound, Solution
from fairselect._solvers.bicriteria import blocks
from fairselect._solvers.bicriteria.convert import TINY, first_to_pass, log_step, passes
from fairselect._solvers.bounds import marginal_bounds, proven_height
from fairselect._solvers.greedy import extend
from fairselect._solvers.problem import Problem
from fairselect._solvers.selection import Selection
from fairselect._utils.arrays import Array
from fairselect._utils.threads import parallel_map, show_progress

_MOST_REPEATS = 10_000
"""Failed trials in one fit, beyond each guess's first. A tiny epsilon would ask for hundreds of millions."""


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
    bar = target.bar(maximiser.fraction)
    promised = target._replace(floor=-problem.traits.offset).bar(maximiser.fraction)
    initial = problem.ground.initial
    bounds, held = list(marginal_bounds(problem, initial)), problem.ground.counts(initial)

    def may_reach(value: float, sizes: Array, bounds: list[ModularBound]) -> bool:
        heights = [proven_height(problem, bound, PartitionConstraint.of_caps(held + sizes)) for bound in bounds]
        return min([target.ceiling, *heights]) >= value - problem.oracle.tolerance(value)

    def is_below_optimum(sizes: Array) -> bool:
        if not may_reach(target.value, sizes, bounds):
            return True
        return not may_reach(target.value, sizes, [_greedy_bound(problem, held + sizes * maximiser.stretch)])

    def attempts() -> Iterator[Solution]:
        if len(initial):
            yield Selection.unlimited(problem).solution()
        n_spare = _MOST_REPEATS
        for guess, (sizes, is_last) in enumerate(block_guesses(problem, path, alpha)):
            if not (is_last or may_reach(bar, sizes * maximiser.stretch, bounds)):
                continue
            run = partial(_random_trial, problem, maximiser, sizes, (seed, guess))
            for number, solution in enumerate(_in_order(problem, run, min(n_trials, 1 + n_spare))):
                yield solution
                if number and not (n_spare := n_spare - 1):
                    problem.oracle.notes.append(f"Trials were cut short after {_MOST_REPEATS:,} had failed.")
                # More trials serve only to get the promised value at a guess that may be the optimum's budget.
                if passes(problem, solution, promised) or (number == 0 and is_below_optimum(sizes)):
                    break

    return first_to_pass(problem, attempts(), bar)


def block_guesses(problem: Problem, path: BudgetShares, alpha: float) -> Iterator[tuple[Array, bool]]:
    """The distinct block sizes of the budgets ``(1 + alpha) ** i``, and whether they allow every row."""
    step, supply, is_open = log_step(alpha), problem.ground.supply, path.shares > 0
    sizes = np.zeros_like(supply)
    while (growing := is_open & (sizes < supply)).any():
        needed = ((sizes + 1)[growing] / path.shares[growing]).min()
        exponent = max(1, math.ceil(math.log(min(needed, 1 / TINY)) / step)) * step
        budget = max(needed, math.exp(min(exponent, -math.log(TINY))))
        with np.errstate(invalid="ignore"):  # a share of 0 times a budget that overflowed
            caps = np.nan_to_num(path.constraint(budget).cap)
        sizes = blocks.whole_sizes(problem, PartitionConstraint.of_caps(caps))
        show_progress(sizes.sum() / problem.n_rows)
        yield sizes, bool((sizes == supply)[is_open].all())


def _greedy_bound(problem: Problem, caps: Array) -> ModularBound:
    """A bound that stays tight where rows overlap, as the sum of single gains does not.

    A monotone f is at most ``f(S + A)``. Any f that is never negative, as the guarantee assumes, is at
    most ``f(S + A) + f(S + B)`` for disjoint A and B. Greedy sets leave little for S to add.
    """
    offset = problem.traits.offset
    constant, weights, unused = -offset, np.zeros(problem.n_rows), problem.ground.candidates
    for _ in range(1 if problem.traits.monotone else 2):
        selection = Selection(problem, PartitionConstraint.of_caps(caps))
        extend(selection, candidates=unused)
        others = problem.candidates_besides(selection.rows)
        weights[others] += selection.measure(others).clip(0)
        constant, unused = constant + (selection.value + offset), others
    return ModularBound(constant, weights)


def _random_trial(
    problem: Problem, maximiser: RandomMaximiser, sizes: Array, seeds: tuple[int, int], number: int
) -> tuple[Solution, int]:
    own = copy.copy(problem)
    own.n_queries = 0
    selection = Selection.unlimited(own)
    maximiser.run(selection, sizes, np.random.default_rng([*seeds, number]))
    return selection.solution(), own.n_queries


def _in_order(problem: Problem, trial: Callable[[int], tuple[Solution, int]], count: int) -> Iterator[Solution]:
    """Trials run in parallel, but only those handed out count their queries, so ``n_jobs`` changes nothing."""
    _ = problem.opening_gains
    # The first trial usually succeeds, so no other starts beside it.
    for numbers in (range(1), range(1, count)):
        for solution, n_queries in parallel_map(trial, numbers):
            problem.n_queries += n_queries
            yield solution
