"""One fit on partitions: gather a pool that is large enough, solve on it, and speak of all the rows."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from fairselect._constraints.marginal.constraint import MarginalConstraint
from fairselect._constraints.marginal.shares import MarginalShares
from fairselect._constraints.partition import PartitionConstraint
from fairselect._core.constraint import ConstraintPath
from fairselect._core.data import Data
from fairselect._core.ground_set import GroundSet
from fairselect._core.oracle import Oracle
from fairselect._core.request import Request
from fairselect._core.rows import Rows
from fairselect._core.shard import ShardedObjective
from fairselect._dask.partitions import Partitions
from fairselect._dask.pool import Pool, gather_pool
from fairselect._solvers.fit import FitResult, SolverOptions, run_fit
from fairselect._solvers.greedy import Rule, greedy
from fairselect._solvers.problem import Problem
from fairselect._utils.arrays import Array, ratio, split_by
from fairselect._utils.memory import default_budget
from fairselect._utils.wording import advice, setting
from fairselect.objectives import Objective

_FIRST_GUESS = 256
_LEVEL_STEP = 1.2
_LEAST_GROWTH, _MOST_GROWTH = 1.5, 8
_FIRST_SIZE, _SIZE_GROWTH = 1024, 3


def check_shardable(objective: Objective, options: SolverOptions) -> None:
    """Raises, before any data is read, if this fit cannot run on partitions."""
    in_memory = advice(
        python="pass X.compute() if it fits in memory", command="use a file that fits in memory, without --scheduler"
    )
    if reason := objective._why_not_shardable():
        raise ValueError(
            f"{type(objective).__name__} cannot be split over a Dask collection: {reason}. Use the default objective "
            f"on features, or {in_memory}."
        )
    if options.certify:
        raise ValueError(
            f"{setting('certify', True)} does not work on a Dask collection: the solver sees only candidates, and a "
            f"bound on those would not hold for all rows. Leave it out, or {in_memory}."
        )


class Asking(Protocol):
    """What the selector asks of any rows."""

    def _full_request(self, ground: GroundSet) -> Request: ...

    def _asked(self, data: Data, ground: GroundSet, request: Request) -> Data: ...

    def _options(self) -> SolverOptions: ...


def select(
    objective: ShardedObjective, partitions: Partitions, request: Request, selector: Asking
) -> tuple[FitResult, Rows]:
    """The result in terms of all rows, which ``request`` is for, and the selected rows."""
    pools = _Pools(objective, partitions, selector)
    if request.constraint is not None:
        pool, problem, result = pools.solve_with_limit(request)
    elif isinstance(request.path, MarginalShares) or objective.objective._depends_on_size():
        pool, problem, result = pools.solve_with_growing_size(request)
    else:
        pool, picks = pools.for_target(request)
        problem, result = pools.solve(pool, picks)

    selected, evaluation = pool.rows.take(result.ranking), result.evaluation
    if (by_group := objective.group_coverage(selected)) is not None:
        evaluation = replace(evaluation, group_coverage=by_group)
    notes = list(result.notes)
    if problem.best_without_budget:
        notes.append("That best value was sought among the candidates. Among all rows it may be higher.")
    if pools.options.solver.is_bicriteria:
        notes.append("The paper's guarantee holds against the best selection of candidates, not of all rows.")
    if selected.X is None and partitions.data.profile and len(selected):  # the report needs their columns
        selected = replace(selected, table=partitions.take(selected.positions).table)
    result = replace(
        result,
        ranking=selected.positions,
        evaluation=evaluation,
        n_queries=result.n_queries + pool.n_queries,
        traits=replace(result.traits, plan=f"{pool.plan}, then {result.traits.plan}"),
        notes=notes,
    )
    return result, selected


class _Pools:
    def __init__(self, objective: ShardedObjective, partitions: Partitions, selector: Asking) -> None:
        self.objective, self.partitions, self.whole = objective, partitions, partitions.ground
        self.selector, self.options = selector, selector._options()
        self._any_cost = np.full(len(self.whole.labels), np.inf)

    def problem(self, pool: Pool, picks: Array) -> tuple[Problem, Request]:
        ground = self.whole.for_pool(pool.rows)
        request = self.selector._full_request(ground)
        part = self.partitions.data.for_shard(pool.rows, picks)
        data = self.selector._asked(part, ground, request)
        if pool.is_greedy:
            data = replace(data, picks=part.picks)
        else:  # These are all rows or a fair sample, so the fit is planned as one process plans it.
            data = replace(data, picks=data.picks if request.constraint else None, memory=default_budget())
        if len(pool.rows) == self.partitions.n_rows and pool.rows.table is not None:
            data = replace(data, profile=None)  # the table itself is more exact
        return Problem(self.objective.oracle(pool.rows, data), ground), request

    def solve(self, pool: Pool, picks: Array) -> tuple[Problem, FitResult]:
        problem, request = self.problem(pool, picks)
        return problem, run_fit(problem, request, self.options)

    def solve_with_limit(self, request: Request) -> tuple[Pool, Problem, FitResult]:
        constraint = request.constraint
        dearest = self._any_cost if self.whole.marginals else constraint.cap
        pool = gather_pool(self.objective, self.partitions, self._most_picks(request.path, constraint), dearest)
        return pool, *self.solve(pool, constraint.expected_picks(self.whole))

    def solve_with_growing_size(self, request: Request) -> tuple[Pool, Problem, FitResult]:
        """For a target that greedy cannot forecast: solve, and do so again if the pool was too small for the result."""
        assert request.path
        path, wanted = request.path, _FIRST_SIZE
        while True:
            level = self._level_for(path, wanted)
            picks = self._most_picks(path, path.constraint(level))
            pool = gather_pool(self.objective, self.partitions, picks, self._any_cost)
            problem, result = self.solve(pool, picks)
            is_last = level >= path.largest or max(wanted, len(pool.rows)) >= self.partitions.n_rows
            if is_last or (result.reached and len(result.ranking) <= wanted):
                return pool, problem, result
            wanted = _SIZE_GROWTH * max(wanted, len(result.ranking) // 2)

    def for_target(self, request: Request) -> tuple[Pool, Array]:
        """Guess the size or budget, and raise the guess until greedy reaches the target within it.

        Returns the pool, and about how many rows each group will give.
        """
        assert request.path
        path, wanted, last_value = request.path, min(_FIRST_GUESS, len(self.whole.groups) / 32), -np.inf
        while True:
            level = self._level_for(path, wanted)
            constraint = path.constraint(level)
            picks = self._most_picks(path, constraint)
            pool = gather_pool(self.objective, self.partitions, picks, self._any_cost)
            # Where more rows can lower the value, coverage is measured against the pool's own best.
            any_pool_serves = request.threshold is None and not self.objective.objective.monotone
            if level >= path.largest or any_pool_serves or len(pool.rows) == self.partitions.n_rows:
                return pool, picks

            problem = self.problem(pool, picks)[0]
            order = greedy(problem, replace(constraint, must_fill=False), Rule()).rows
            trial, counts = problem.oracle.evaluate(order), problem.ground.counts(order)
            goal, tolerance = _goal(problem.oracle, request), problem.oracle.tolerance(trial.value)
            if trial.value >= goal - tolerance:
                return pool, np.maximum(problem.ground.counts(order[: trial.rows_to_reach(goal)]), 1)
            has_peaked = not problem.traits.monotone and bool((counts < picks).all())
            has_stalled = trial.value <= last_value + tolerance
            if has_peaked or (has_stalled and not (constraint.must_fill and _size_holds_back(problem, path, order))):
                return pool, np.maximum(counts, 1)
            # Gains only fall, so the missing value takes more rows than it would at the latest rate.
            latest_gains = trial.gains[3 * len(order) // 4 :]
            rate = max(float(latest_gains.mean()) if len(order) else 0.0, tolerance, 1e-100)
            growth = np.clip(1 + 2 * (goal - trial.value) / rate / max(len(order), 1), _LEAST_GROWTH, _MOST_GROWTH)
            wanted, last_value = growth * max(self._affordable(constraint).sum(), 1), trial.value

    def _level_for(self, path: ConstraintPath, n_rows: float) -> float:
        """About the smallest level that allows this many rows, or else the largest."""
        if isinstance(path, MarginalShares):
            sizes = path.working_sizes(int(np.clip(n_rows, path.smallest, path.largest)), int(path.largest))
            return next(sizes, None) or path.largest_working or path.smallest
        level = path.round_up(0)
        while level < path.largest and self._affordable(path.constraint(level)).sum() < n_rows:
            level = min(path.round_up(max(_LEVEL_STEP * level, 1e-12 * path.largest)), path.largest)
        return level

    def _most_picks(self, path: ConstraintPath | None, constraint: Any) -> Array:
        if isinstance(path, MarginalShares):
            return _picks_by_combination(path, constraint)
        most = None if constraint.must_fill else self.objective.most_useful or None
        return self._affordable(constraint).clip(1, most)

    @cached_property
    def _running_costs(self) -> list[Array]:
        return [np.cumsum(np.sort(self.whole.charges[rows])) for rows in split_by(self.whole.groups)]

    def _affordable(self, constraint: PartitionConstraint) -> Array:
        """The most rows of each group that the constraint allows."""
        pairs = zip(self._running_costs, constraint.cap, strict=True)
        return np.array([np.searchsorted(costs, cap, "right") for costs, cap in pairs])


def _size_holds_back(problem: Problem, path: ConstraintPath, order: Array) -> bool:
    """Whether the pool has useful rows that the shares admit only beside more rows than it holds."""
    best = greedy(problem, PartitionConstraint.of_caps(path.constraint(path.largest).cap), Rule()).value
    return best > problem.solution(order).value + problem.oracle.tolerance(best)


def _goal(oracle: Oracle, request: Request) -> float:
    floor, ceiling, is_exact = oracle.data.value_range or oracle.value_range()
    if request.threshold is not None:
        return min(request.threshold - oracle.traits.offset, ceiling if is_exact else np.inf)
    return floor + (request.coverage or 0) * (ceiling - floor)


def _picks_by_combination(path: MarginalShares, constraint: MarginalConstraint) -> Array:
    """Enough for one selection that is known to meet the shares, and for those that a solver is likely to try."""
    ground, marginals = path.ground, path.marginals
    picks = np.maximum(constraint.expected_picks(ground), constraint.example)  # type: ignore[arg-type]
    supply = marginals.totals(ground.supply)
    for column in path.rules.balances:  # A label must not seem to run out in the pool unless it does in all rows.
        labels = marginals.starts[column] + marginals.labels_in(column)
        picks = np.maximum(picks, ground.supply * ratio(constraint.high + 1, supply)[labels])
    return np.minimum(picks, ground.supply)
