"""``algorithm="block"``: the paper's covers by guessing the optimum, and its blocks sized to a limit."""

import copy
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fairselect._constraints.budget import BudgetShares
from fairselect._constraints.fair import FairShares, snapped
from fairselect._constraints.limit import Limit
from fairselect._runtime import begin_stage, parallel_map, show_progress
from fairselect._solvers import blocks
from fairselect._solvers.bounds import marginal_planes, proven_height
from fairselect._solvers.greedy import Rule, extend, greedy
from fairselect._solvers.selection import Found, Problem, Selection

_MOST_GUESSES = 5000


class Target(NamedTuple):
    value: float
    floor: float
    """What a fraction of the target is measured from: coverage 0, or 0 for a threshold."""
    ceiling: float
    """No selection has a higher value."""

    def bar(self, fraction: float) -> float:
        return self.floor + fraction * (self.value - self.floor)


def guesses(first: float, last: float, alpha: float) -> Iterator[float]:
    """From ``first`` up by factors of 1 + alpha. They end at ``last``, where no row is out of reach."""
    n_steps = max(0, math.ceil(math.log(max(last, first) / first) / math.log1p(alpha)))
    if n_steps > _MOST_GUESSES:
        enough = math.expm1(math.log(last / first) / _MOST_GUESSES)
        raise ValueError(
            f"alpha={alpha:g} could take {n_steps:,} guesses of the optimum. Use alpha={2 * enough:.1g} or more."
        )
    begin_stage("Guessing the optimum")
    for step in range(n_steps + 1):
        show_progress(step / (n_steps + 1))
        yield first * (1 + alpha) ** step


def first_to_pass(problem: Problem, attempts: Iterator[Found], bar: float) -> Found:
    """The first attempt that reaches the bar, or else the earliest of the best."""
    best, best_value = Found(problem.population.initial, -np.inf), -np.inf
    for found in attempts:
        value = problem.true_value(found)
        if value >= bar - problem.oracle.tolerance(bar):
            return found
        if value > best_value:
            best, best_value = found, value
    return best


def convert(problem: Problem, family: BudgetShares, target: Target, epsilon: float, alpha: float) -> Found:
    costs = problem.population.costs

    def attempts() -> Iterator[Found]:
        budgets = [0.0] if costs.min() == 0 or len(problem.population.initial) else []
        if family.largest > 0:
            budgets += guesses((1 + alpha) * costs[costs > 0].min(), family.largest, alpha)
        for budget in budgets or [0.0]:
            selection = Selection(problem, blocks.unlimited(problem))
            blocks.knapsack_blocks(selection, family.shares * budget, blocks.halving_rounds(epsilon))
            yield selection.found()

    return first_to_pass(problem, attempts(), min(target.bar(1 - epsilon), target.ceiling))


def convert_fair(problem: Problem, family: FairShares, target: Target, epsilon: float, alpha: float) -> Found:
    beta = blocks.halving_rounds(epsilon)

    def attempts() -> Iterator[Found]:
        size = 0
        while size < problem.n_rows:
            size = min(max(size + 1, math.ceil((1 + alpha) * max(size, 1) - 1e-9)), problem.n_rows)
            show_progress(size / problem.n_rows)
            selection = Selection(problem, blocks.unlimited(problem))
            blocks.fair_blocks(selection, fair_block(family, size), beta)
            if _is_within_slack(family, selection, beta):
                yield selection.found()
                continue
            # Some group ran out of rows, or initial tilts the shares.
            exact = family.at_most(len(selection.rows)) or family.round_up(0)
            yield greedy(problem, family.limit(exact), Rule())
            if exact == family.largest:
                return

    begin_stage("Guessing the optimum")
    return first_to_pass(problem, attempts(), min(target.bar(1 - epsilon), target.ceiling))


def fair_block(family: FairShares, size: int) -> Limit:
    low, high = (snapped(bounds[0]) for bounds in family.intervals(np.array([size])))
    return Limit(np.floor(low).astype(np.int64), np.ceil(high), size)


def _is_within_slack(family: FairShares, selection: Selection, beta: int) -> bool:
    low, high = (snapped(bounds[0]) for bounds in family.intervals(np.array([selection.size])))
    return bool(((selection.ledger.counts > low - beta) & (selection.ledger.counts < high + beta)).all())


def trial_count(epsilon: float, delta: float) -> int:
    beta, gamma = 2 / epsilon, 1 / math.e - epsilon
    return math.ceil(math.log(1 / delta) / math.log1p(epsilon / (beta - gamma)))


def convert_rand(
    problem: Problem,
    family: BudgetShares,
    target: Target,
    epsilon: float,
    alpha: float,
    n_trials: int,
    seed: int,
) -> Found:
    n_rounds, bar = blocks.random_rounds(epsilon), target.bar(1 / math.e - 2 * epsilon)
    planes = list(marginal_planes(problem, problem.population.initial))
    held = problem.population.counts(problem.population.initial)

    def reachable(sizes: np.ndarray) -> float:
        heights = (proven_height(problem, plane, Limit.of_caps(held + sizes)) for plane in planes)
        return min(target.ceiling, min(heights, default=np.inf))

    def attempts() -> Iterator[Found]:
        budgets, tried = list(guesses(1 + alpha, family.largest, alpha)), np.zeros(0)
        for guess, budget in enumerate(budgets):
            sizes = family.limit(budget).cap.astype(np.int64)
            is_last = guess == len(budgets) - 1
            if not is_last and (np.array_equal(sizes, tried) or not sizes.any() or reachable(sizes * n_rounds) < bar):
                continue
            tried = sizes
            show_progress(guess / len(budgets))
            # The guarantee needs its many trials only at a guess that may be the optimum's budget.
            count = n_trials if reachable(sizes) >= target.value - problem.oracle.tolerance(target.value) else 1
            yield from _trials(
                problem,
                lambda s, rng, sizes=sizes: blocks.random_blocks(s, sizes, n_rounds, rng),
                (seed, guess),
                count,
            )  # type: ignore[misc]

    return first_to_pass(problem, attempts(), bar)


def _trials(
    problem: Problem,
    run: Callable[[Selection, np.random.Generator], None],
    seeds: tuple[int, int],
    count: int,
) -> Iterator[Found]:
    """Independent trials, in order. Only those handed out count their queries, so ``n_jobs`` changes nothing."""
    _ = problem.opening_gains

    def trial(number: int) -> tuple[Found, int]:
        own = copy.copy(problem)
        own.n_queries = 0
        selection = Selection(own, blocks.unlimited(own))
        run(selection, np.random.default_rng([*seeds, number]))
        return selection.found(), own.n_queries

    # The first trial usually succeeds, so no other starts beside it.
    for numbers in (range(1), range(1, count)):
        for found, n_queries in parallel_map(trial, numbers):
            problem.n_queries += n_queries
            yield found


def fair_within(problem: Problem, limit: Limit, epsilon: float) -> Found:
    beta, selection = blocks.halving_rounds(epsilon), Selection(problem, limit)
    blocks.fair_blocks(selection, Limit(limit.low // beta, limit.cap // beta, limit.size // beta), beta)
    extend(selection)
    return selection.found()


def knapsack_within(problem: Problem, limit: Limit, epsilon: float) -> Found:
    n_rounds, selection = blocks.halving_rounds(epsilon), Selection(problem, limit)
    blocks.knapsack_blocks(selection, (limit.cap - selection.ledger.spent) / n_rounds, n_rounds)
    extend(selection)
    return selection.found()


def nonmonotone_within(problem: Problem, limit: Limit, epsilon: float, seed: int) -> Found:
    selection = Selection(problem, limit)
    room = (np.minimum(limit.cap, problem.population.counts()) - selection.ledger.counts).astype(np.int64)
    n_rounds = int(room[room > 0].min(initial=blocks.random_rounds(epsilon)))
    blocks.random_blocks(selection, room // n_rounds, n_rounds, np.random.default_rng(seed))
    extend(selection)
    return selection.found()


def quotas_within(problem: Problem, limit: Limit, seed: int) -> Found:
    selection = Selection(problem, limit)
    blocks.quota_blocks(selection, "auto", np.random.default_rng(seed))
    return selection.found()
