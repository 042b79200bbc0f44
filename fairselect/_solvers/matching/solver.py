"""``algorithm="auto"`` for an objective that depends on the size."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fairselect._constraints.budget import BudgetShares
from fairselect._constraints.marginal.shares import MarginalShares
from fairselect._core.oracle import HasSizedTerm, Mismatch, SizedOracle, SizedSplit
from fairselect._core.request import Target
from fairselect._core.values import Solution
from fairselect._solvers.copies import already_held
from fairselect._solvers.greedy import Rule, greedy
from fairselect._solvers.marginal.repair import exactly
from fairselect._solvers.matching.limits import limits_at
from fairselect._solvers.matching.plan import Plan, made_affordable, plan_for, random_start
from fairselect._solvers.matching.search import MixedSearch, SwapSearch
from fairselect._solvers.problem import Problem
from fairselect._solvers.solver import LocalSearchSolver
from fairselect._utils.arrays import Array
from fairselect._utils.threads import begin_stage

_FIRST_SIZE = 16
_LEAST_GROWTH, _MOST_GROWTH = 1.1, 4.0
_PATIENCE = 20
"""It gives up once so many times the level of the best trial does no better."""
_CLOSE_ENOUGH, _MOST_TRIALS_BETWEEN = 1.03, 6
_EFFORT_PER_SIZE = 0.75
_MOST_SIZES_RULED_OUT = 5000
_RANKED_TOGETHER = 2048
_LEAST_LEAD = 1e-6
_SMALL_CHANCE = 0.05
"""A row of weight 0 is looked at this often beside a usual one: it may still be the best to stand for others."""


class _Trial(NamedTuple):
    level: float
    plan: Plan
    solution: Solution


@dataclass(frozen=True)
class MatchingSearch(LocalSearchSolver):
    """It leaves the objective aimed at its result."""

    path: Any
    """It knows the shares behind a constraint. Quotas have none."""

    def maximize(self, problem: Problem, constraint: Any) -> Solution:
        begin_stage("Selecting")
        return self._solved(problem, self._plan(problem, constraint), self.refine, np.inf)

    def cover(self, problem: Problem, path: Any, target: Target) -> Solution:
        """Grow the level until the target is reached, and then bisect."""
        begin_stage("Selecting")
        sizes, wanted = _Levels(problem, path), problem.just_below(target.value)
        floor, ceiling, _ = problem.oracle.value_range()
        missed, best = 0.0, self._trial(problem, sizes.first_from(sizes.start), wanted)
        trial = best
        # Where the candidates are unlike the data, more rows do worse.
        while trial.solution.value < wanted and trial.level < min(sizes.largest, _PATIENCE * best.level):
            # What is missing shrinks about in proportion to the size.
            growth = (ceiling - trial.solution.value) / max(ceiling - wanted, 1e-9 * (ceiling - floor))
            missed, level = trial.level, trial.level * np.clip(growth, _LEAST_GROWTH, _MOST_GROWTH)
            trial = self._trial(problem, sizes.first_from(self._not_ruled_out(problem, level, wanted)), wanted)
            best = max(best, trial, key=lambda tried: tried.solution.value)
        for _ in range(_MOST_TRIALS_BETWEEN if best.solution.value >= wanted else 0):
            middle = (missed + best.level) / 2
            if best.level <= _CLOSE_ENOUGH * missed:
                break
            level = sizes.first_from(self._not_ruled_out(problem, middle, wanted))
            if level < best.level and (trial := self._trial(problem, level, wanted)).solution.value >= wanted:
                best = trial
            else:
                missed = level if level < best.level else middle
        _split(problem).sized.aim(best.plan.ideal)
        return best.solution

    def rank(self, problem: Problem, rows: Array) -> Array:
        """So that every prefix is like the whole selection. Many rows are first dealt into batches that are alike."""
        mismatch, n_batches = _split(problem).sized.mismatch(rows[:0]), -(-len(rows) // _RANKED_TOGETHER)
        rows = np.random.default_rng(0).permutation(np.sort(rows))
        rows = rows[np.argsort(problem.ground.groups[rows], kind="stable")]
        batches = [rows[first::n_batches] for first in range(n_batches)]
        return np.concatenate([rows[:0], *(_herded(mismatch, batch, problem.ground.groups) for batch in batches)])

    def _plan(self, problem: Problem, constraint: Any) -> Plan:
        may_shift = problem.oracle.data.query is not None
        return plan_for(problem.ground, constraint, self.path, np.random.default_rng(self.seed), may_shift)

    def _trial(self, problem: Problem, level: float, wanted: float) -> _Trial:
        plan = self._plan(problem, self.path.constraint(level))
        return _Trial(level, plan, self._solved(problem, plan, _EFFORT_PER_SIZE * self.refine, wanted))

    def _not_ruled_out(self, problem: Problem, level: float, wanted: float) -> float:
        """The first size from this one on at which rounding leaves the target within reach."""
        oracle = problem.oracle
        if isinstance(self.path, BudgetShares) or not isinstance(oracle, SizedOracle):
            return level
        sizes = range(int(np.ceil(level)), int(min(level + _MOST_SIZES_RULED_OUT, self.path.largest)))
        return next((size for size in sizes if not oracle.rules_out(size, wanted)), max(level, sizes.stop))

    def _solved(self, problem: Problem, plan: Plan, refine: float, goal: float) -> Solution:
        ground, rng, (sized, rest, say) = problem.ground, np.random.default_rng(self.seed), _split(problem)
        if not plan.counts.any():
            return Solution(ground.initial, 0.0)
        sized.aim(plan.ideal)
        chances = _chances(problem, plan)
        start = sample = random_start(ground, plan, chances, rng)
        if rest is not None:
            counted = Problem(rest, replace(ground, costs=np.ones(problem.n_rows)))
            start = greedy(counted, exactly(plan.counts), Rule()).rows
        start = made_affordable(ground, plan, start)
        limits, mismatch = limits_at(ground, start, plan.members, plan.low, plan.high, plan.cap), sized.mismatch(start)
        if rest is None:
            rows = SwapSearch(problem, mismatch, start, limits, chances, rng).run(refine, goal)
        else:
            # Each side counts by what it can gain over a random sample.
            state = rest.at(start)
            lead = max(state.value - rest.at(sample).value, _LEAST_LEAD)
            scale = say * lead / _mismatch_by_chance(mismatch, sample)
            rows = MixedSearch(problem, mismatch, start, limits, chances, rng, rest=state, scale=scale).run(refine)
        return Solution(rows, problem.oracle.evaluate(rows).value if goal < np.inf else np.nan)


class _Levels:
    """The sizes or budgets of a path that allow a selection."""

    def __init__(self, problem: Problem, path: Any) -> None:
        self.path, self.largest, self.start = path, path.largest, float(_FIRST_SIZE)
        if isinstance(path, MarginalShares):
            self.largest = path.largest_working
        if isinstance(path, BudgetShares):
            self.start *= float(problem.ground.costs[problem.ground.candidates].mean())

    def first_from(self, level: float) -> float:
        level = min(self.path.round_up(level), self.largest)
        if isinstance(self.path, MarginalShares):
            return next(self.path.working_sizes(int(level), int(self.largest)), self.largest)
        return level


def _split(problem: Problem) -> SizedSplit:
    assert isinstance(problem.oracle, HasSizedTerm)
    return problem.oracle.split()


def _chances(problem: Problem, plan: Plan) -> Array:
    """Each group is looked at by its count, and its rows by their weights. Existing rows are a last resort."""
    ground, data = problem.ground, problem.oracle.data
    weights = data.weights if data.query is None else np.ones(problem.n_rows)
    weights = (weights / weights.mean() + _SMALL_CHANCE) * (ground.is_candidate & ~already_held(data))
    wanted = plan.ideal + plan.counts
    return weights * (wanted / np.bincount(ground.groups, weights, len(wanted)).clip(_SMALL_CHANCE))[ground.groups]


def _mismatch_by_chance(mismatch: Mismatch, sample: Array) -> float:
    """The mean for a random sample of this size: each row adds half the mean squared distance between two."""
    some = sample[:: len(sample) // _RANKED_TOGETHER + 1]
    return len(sample) * float(mismatch.distances(some, some).mean()) / 2 or 1.0


def _herded(mismatch: Mismatch, rows: Array, groups: Array) -> Array:
    """Each next row is the one that brings the prefix closest to all of them, from a group that is not ahead."""
    distances, codes = mismatch.distances(rows, rows), np.unique(groups[rows], return_inverse=True)[1]
    means, shares = distances.mean(axis=0, dtype=float), np.bincount(codes) / len(rows)
    scores, arrears, order = np.zeros(len(rows)), np.zeros(len(shares)), np.empty(len(rows), np.int64)
    for turn in range(len(rows)):
        scores -= means
        arrears += shares
        is_due = arrears >= min(arrears.max(), 0.5) - 1e-9
        order[turn] = best = np.argmax(np.where(is_due[codes], scores, -np.inf))
        scores += distances[best]
        scores[best] = -np.inf
        arrears[codes[best]] -= 1
    return rows[order]
