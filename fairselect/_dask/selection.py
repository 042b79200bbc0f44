"""One fit on partitions: gather a pool that is large enough, solve on it, and speak of all the rows."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fairselect._constraints.partition import PartitionConstraint
from fairselect._core.constraint import ConstraintPath
from fairselect._core.ground_set import GroundSet
from fairselect._core.request import Request
from fairselect._core.shard import ShardedObjective
from fairselect._dask.partitions import Partitions
from fairselect._dask.pool import Pool, gather_pool
from fairselect._inputs.parameters import as_encoder
from fairselect._solvers.fit import FitResult, SolverOptions, run_fit
from fairselect._solvers.greedy import Rule, greedy
from fairselect._solvers.problem import Problem
from fairselect._utils.arrays import Array, split_by
from fairselect.objectives import Objective

_FIRST_GUESS = 256
_LEVEL_STEP = 1.2
_LEAST_GROWTH, _MOST_GROWTH = 1.5, 8
_UNSUPPORTED = ("sample_weight", "candidates", "query", "existing", "scores")
_COMPUTE = "X.compute() if it fits in memory"


def check_shardable(objective: Objective, options: SolverOptions, reading: dict[str, Any]) -> None:
    """Raises, before any data is read, if this fit cannot run on partitions."""
    if reason := objective._why_not_shardable():
        raise ValueError(
            f"{type(objective).__name__} cannot be split over a Dask collection: {reason}. Pass {_COMPUTE}, "
            "or use the default objective on features."
        )
    if options.certify:
        raise ValueError(
            "certify=True does not work on a Dask collection: the solver sees only candidates, and a bound on those "
            f"would not hold for all rows. Set certify=False, or pass {_COMPUTE}."
        )
    if reading.get("marginals"):
        raise ValueError(f"marginals=True does not work on a Dask collection. Pass {_COMPUTE}.")
    for name in _UNSUPPORTED:
        if reading.get(name) is not None:
            raise ValueError(f"{name} does not work on a Dask collection. Leave it out, or pass {_COMPUTE}.")
    if as_encoder(reading["features"]):
        raise ValueError(
            f"features='table' does not work on a Dask collection. Pass {_COMPUTE}, or feed the partitions to a "
            "StreamingSelector."
        )


def select(
    objective: ShardedObjective,
    partitions: Partitions,
    options: SolverOptions,
    request: Request,
    request_for: Callable[[GroundSet], Request],
) -> FitResult:
    """``request`` is for all rows, and ``request_for`` makes the same one for some of them."""
    pools = _Pools(objective, partitions)
    if (constraint := request.constraint) is not None:
        pool = gather_pool(objective, partitions, pools.most_picks(constraint), constraint.cap)
        picks = constraint.expected_picks(partitions.ground)
    else:
        pool, picks = pools.for_target(request)
    problem = pools.problem(pool, picks)
    result = run_fit(problem, request_for(problem.ground), options)

    selected, evaluation = pool.rows.take(result.ranking), result.evaluation
    if (by_group := objective.group_coverage(selected)) is not None:
        evaluation = replace(evaluation, group_coverage=by_group)
    notes = list(result.notes)
    if problem.best_without_budget:
        notes.append("That best value was sought among the candidates. Among all rows it may be higher.")
    if options.solver.is_bicriteria:
        notes.append("The paper's guarantee holds against the best selection of candidates, not of all rows.")
    return replace(
        result,
        ranking=selected.positions,
        evaluation=evaluation,
        n_queries=result.n_queries + pool.n_queries,
        traits=replace(result.traits, plan=f"{pool.plan}, then {result.traits.plan}"),
        notes=notes,
    )


class _Pools:
    def __init__(self, objective: ShardedObjective, partitions: Partitions) -> None:
        self.objective, self.partitions, self.whole = objective, partitions, partitions.ground
        self._running_costs = [np.cumsum(np.sort(self.whole.costs[rows])) for rows in split_by(self.whole.groups)]

    def problem(self, pool: Pool, picks: Array) -> Problem:
        data = self.partitions.data.for_shard(pool.rows, picks)
        return Problem(self.objective.oracle(pool.rows, data), self.whole.for_pool(pool.rows))

    def most_picks(self, constraint: PartitionConstraint) -> Array:
        return self._affordable(constraint).clip(
            1, None if constraint.must_fill else self.objective.most_useful or None
        )

    def for_target(self, request: Request) -> tuple[Pool, Array]:
        """Guess the size or budget, and raise the guess until greedy reaches the target within it.

        Returns the pool, and about how many rows each group will give.
        """
        assert request.path
        path, goal = request.path, self._goal(request)
        level, wanted, last_value = path.round_up(0), min(_FIRST_GUESS, len(self.whole.groups) / 32), -np.inf
        while True:
            while level < path.largest and self._affordable(path.constraint(level)).sum() < wanted:
                level = min(path.round_up(max(_LEVEL_STEP * level, 1e-12 * path.largest)), path.largest)
            constraint = path.constraint(level)
            picks = self.most_picks(constraint)
            pool = gather_pool(self.objective, self.partitions, picks, np.full(len(picks), np.inf))
            if level >= path.largest or goal == -np.inf:
                return pool, picks

            problem = self.problem(pool, picks)
            order = greedy(problem, replace(constraint, must_fill=False), Rule()).rows
            trial, counts = problem.oracle.evaluate(order), problem.ground.counts(order)
            tolerance = problem.oracle.tolerance(trial.value)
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

    def _goal(self, request: Request) -> float:
        floor, ceiling, is_exact = self.objective.value_range
        if request.threshold is not None:
            return min(request.threshold - self.objective.offset, ceiling if is_exact else np.inf)
        if not self.objective.objective.monotone:
            return -np.inf  # coverage is measured against the pool's own best, which any pool can reach
        return floor + (request.coverage or 0) * (ceiling - floor)

    def _affordable(self, constraint: PartitionConstraint) -> Array:
        """The most rows of each group that the constraint allows."""
        pairs = zip(self._running_costs, constraint.cap, strict=True)
        return np.array([np.searchsorted(costs, cap, "right") for costs, cap in pairs])


def _size_holds_back(problem: Problem, path: ConstraintPath, order: Array) -> bool:
    """Whether the pool has useful rows that the shares admit only beside more rows than it holds."""
    best = greedy(problem, PartitionConstraint.of_caps(path.constraint(path.largest).cap), Rule()).value
    return best > problem.solution(order).value + problem.oracle.tolerance(best)
