"""Swaps across combinations, which may break the bounds for a price.

One swap rarely keeps every column's counts, so a search that stayed within them could hardly move. Each round here
starts with soft bounds and some noise, and stiffens and cools. If it ends a few rows off, HiGHS mends that.
"""

from functools import cache

import numpy as np

from fairselect._constraints.marginal.constraint import MarginalConstraint
from fairselect._core.oracle import HasNeighbours, Oracle
from fairselect._core.values import Solution
from fairselect._solvers.marginal.prices import LabelPrices
from fairselect._solvers.marginal.repair import exactly, repaired
from fairselect._solvers.problem import Problem
from fairselect._solvers.search.driver import allowance, search_state
from fairselect._solvers.search.plain import query_cost
from fairselect._solvers.selection import Selection
from fairselect._utils.arrays import Array
from fairselect._utils.threads import begin_stage, show_progress

_STEP_COST, _QUERIES_PER_MOVE = 1e5, 20
_ALLOWANCES, _LEAST_WORK, _MOST_WORK = 2, 4e8, 4e9
_FEWEST_PASSES, _MOST_PASSES, _SHORTEST_ROUND, _LONGEST_ROUND = 10, 400, 15, 40
"""In passes. A pass offers each selected row one swap."""
_SETTINGS = ((0.001, 0.03), (0.01, 0.05), (0.1, 0.1))
"""Stiffness and heat at the start of a round, in units of what a typical selected row is worth. Rounds take turns.

Many picks do best with the first, and a handful need the others.
"""
_STIFFENING = 8
_RUNNERS_UP, _PROMISING, _RANDOM, _USUAL_OFFER = 24, 16, 16, 100
"""How many rows of each kind are offered in a step, and about how many with the neighbours."""
_SHORTLIST, _STEPS_PER_SHORTLIST = 256, 64


def searched(
    problem: Problem, constraint: MarginalConstraint, start: Solution, refine: float, seed: int, goal: float = np.inf
) -> Solution:
    """The best allowed selection found, by the oracle's own value."""
    n_free = len(start.rows) - len(problem.ground.initial)
    if not n_free or len(start.rows) == len(problem.ground.candidates):
        return start
    gains = problem.opening_gains if problem.latest_gains is None else problem.latest_gains
    prepared = search_state(problem, start.rows, gains, allowance(problem) * refine)
    if prepared is None:
        return start
    begin_stage("Refining")
    search = _Search(problem, constraint, start, *prepared, gains, seed)
    n_steps = int(refine * search.affordable_steps())
    n_passes = int(np.clip(n_free, _SHORTEST_ROUND, _LONGEST_ROUND))
    n_rounds = max(1, n_steps // (n_passes * n_free))
    for done in range(n_rounds):
        search.run_round(n_steps // n_rounds, *_SETTINGS[done % len(_SETTINGS)], goal, done / n_rounds, 1 / n_rounds)
        if not search.is_allowed and search.state.value > search.best.value:
            mended = repaired(problem, constraint, search.rows(), search.gains)
            search.best = max(search.best, mended, key=lambda solution: solution.value)
        if search.best.value >= goal:
            break
    return search.best


class _Search:
    def __init__(
        self, problem: Problem, constraint: MarginalConstraint, start: Solution, state: Oracle, pool: Array | None,
        gains: Array, seed: int,
    ) -> None:  # fmt: skip
        self.problem, self.state, self.best = problem, state, start
        self.rng = np.random.default_rng(seed)
        self.prices, self.is_allowed = LabelPrices(constraint, start.rows), True
        self.free = np.setdiff1d(start.rows, problem.ground.initial)
        self.pool = problem.ground.candidates if pool is None else pool
        self.is_open = np.bincount(self.pool, minlength=problem.n_rows) > 0
        self.is_open[start.rows] = False
        self.gains = gains.copy()
        """Each row's gain when it was last seen."""
        self.runners_up = [self.free[:0]] * len(self.free)
        self.neighbours = cache(state.neighbours) if isinstance(state, HasNeighbours) else None
        selection = Selection(problem, exactly(problem.ground.counts(start.rows)), start.rows, state)
        self.query_cost = query_cost(selection, allowance(problem))
        self.offers_all = len(self.pool) <= max(_USUAL_OFFER, _STEP_COST / self.query_cost / 2)
        self.shortlist = self.pool

    def rows(self) -> Array:
        return np.append(self.problem.ground.initial, self.free)

    def affordable_steps(self) -> float:
        """For ``refine=1``."""
        n_offered = len(self.pool) if self.offers_all else _USUAL_OFFER
        step = _STEP_COST + 2 * self.state.traits.move_cost + (n_offered + _QUERIES_PER_MOVE) * self.query_cost
        work = _ALLOWANCES * allowance(self.problem)
        if self.state.traits.query_cost:  # a user's objective may be slow, so it gets no more than its allowance
            work = max(work, _LEAST_WORK, min(_FEWEST_PASSES * len(self.free) * step, _MOST_WORK))
        return min(work / step, _MOST_PASSES * len(self.free))

    def run_round(self, n_steps: int, softest: float, heat: float, goal: float, progress: float, part: float) -> None:
        unit = self._typical_worth()
        heat *= unit * self.rng.uniform(0.5, 2)
        order = np.arange(len(self.free))
        for step in range(n_steps):
            done = step / n_steps
            if step % len(order) == 0:
                self.rng.shuffle(order)
            if step % _STEPS_PER_SHORTLIST == 0:
                self._renew_shortlist()
                show_progress(progress + part * done)
            stiffness = unit * softest * _STIFFENING ** (done**2)
            self._swap(order[step % len(order)], stiffness, heat * (1 - done) ** 2)
            if self.is_allowed and self.state.value > self.best.value:
                self.best = Solution(self.rows(), self.state.value)
                if self.best.value >= goal:
                    return

    def _typical_worth(self) -> float:
        losses = self.state.losses(self.free)
        positive = losses[losses > 0]
        return float(np.median(positive)) if len(positive) else float(self.problem.opening_gains.max()) or 1.0

    def _renew_shortlist(self) -> None:
        if not self.offers_all and len(self.pool) > _SHORTLIST:
            worth = np.where(self.is_open[self.pool], self.gains[self.pool] - self.prices.of_rows(self.pool), -np.inf)
            self.shortlist = np.sort(self.pool[np.argpartition(-worth, _SHORTLIST)[:_SHORTLIST]])

    def _swap(self, place: int, stiffness: float, temperature: float) -> None:
        """Take one row out, and put in the best on offer, which may be the same."""
        leaving = int(self.free[place])
        self.state.remove(leaving)
        self.is_open[leaving] = True
        strangers, offered = self._offer(place)
        gains = self.state.gains(offered)
        self.problem.n_queries += len(offered)
        noisy = gains + self.rng.gumbel(0, temperature, len(gains))
        row, self.is_allowed = self.prices.exchange(leaving, offered, noisy, stiffness)
        self.state.add(row)
        self.free[place], self.is_open[row] = row, False
        if not self.offers_all:
            self.gains[strangers] = gains[np.searchsorted(offered, strangers)]
            self.runners_up[place] = offered[np.argsort(-gains, kind="stable")[:_RUNNERS_UP]]

    def _offer(self, place: int) -> tuple[Array, Array]:
        """Rows that have nothing to do with the one that leaves, and all the rows on offer, ascending."""
        if self.offers_all:
            return self.pool[:0], self.pool[self.is_open[self.pool]]
        draws, known = self.rng.random(_PROMISING + _RANDOM + 1), self.runners_up[place]
        promising = self.shortlist[(draws[:_PROMISING] * len(self.shortlist)).astype(np.int64)]
        strangers = np.append(promising, self.pool[(draws[_PROMISING:-1] * len(self.pool)).astype(np.int64)])
        parts = [self.free[place : place + 1], strangers, known]
        if self.neighbours:
            parts.append(self.neighbours(int(self.free[place])))
            parts += [self.neighbours(int(known[int(draws[-1] * len(known))]))] if len(known) else []
        offered = np.unique(np.concatenate(parts))
        return strangers[self.is_open[strangers]], offered[self.is_open[offered]]
