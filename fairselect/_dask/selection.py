"""One fit on partitions: gather a pool that is large enough, solve on it, and speak of all the rows."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fairselect._constraints.partition import ConstraintPath, GroundSet, PartitionConstraint
from fairselect._core.shard import Shard
from fairselect._dask.columns import CoverSplit, FeatureSplit
from fairselect._dask.facility import FacilitySplit
from fairselect._dask.log_det import LogDetSplit
from fairselect._dask.pool import Pool, gather_pool
from fairselect._dask.split import ShardedObjective
from fairselect._estimators.task import FitResult, Request, SolverOptions, solve
from fairselect._solvers.greedy import Rule, greedy
from fairselect._solvers.selection import Problem
from fairselect._utils.arrays import Array, split_by
from fairselect.objectives import FacilityLocation, FeatureBased, GraphCut, LogDet, Objective, SetCover

_SPLITS: dict[type, type[ShardedObjective]] = {
    FacilityLocation: FacilitySplit,
    LogDet: LogDetSplit,
    SetCover: CoverSplit,
    FeatureBased: FeatureSplit,
}
_FIRST_GUESS = 256


def split_for(objective: Objective, options: SolverOptions) -> type[ShardedObjective]:
    """How to split the objective. Raises, before any data is read, if this fit cannot be split."""
    kernel, name = getattr(objective, "kernel", None), type(objective).__name__
    if isinstance(objective, GraphCut):
        reason = "a row's gain depends on its edges to the rows of every other partition"
    elif type(objective) not in _SPLITS:
        reason = "it is handed the whole of X, and nothing tells how its values on partitions combine"
    elif isinstance(kernel, str) and kernel == "precomputed":
        reason = "with kernel='precomputed', each row holds a column for the rows of every other partition"
    elif options.certify:
        raise ValueError(
            "certify=True does not work on a Dask collection: the solver sees only candidates, and a bound on those "
            "would not hold for all rows. Set certify=False, or pass X.compute() if it fits in memory."
        )
    else:
        return _SPLITS[type(objective)]
    raise ValueError(
        f"{name} cannot be split over a Dask collection: {reason}. Pass X.compute() if it fits in memory, or use "
        "FacilityLocation or LogDet on features, SetCover or FeatureBased."
    )


def select(
    split: ShardedObjective, options: SolverOptions, request: Request, constrain: Callable[[GroundSet], Request]
) -> FitResult:
    """``constraint`` is that of all rows, and ``constrain`` makes the same one for some of them."""
    whole = split.partitions.ground
    if (constraint := request.constraint) is not None:
        pool = gather_pool(split, _most_picks(split, _Affordable(whole), constraint), constraint.cap)
        picks = request.expected_picks(whole)
    else:
        assert request.path
        pool, picks = _pool_for_target(split, options, request.path)
    assert picks is not None
    problem = _problem(split, pool.shard, picks)
    result = solve(options, problem.oracle, problem.ground, constrain(problem.ground))

    selected, evaluation = pool.shard.take(result.ranking), result.evaluation
    if (by_group := split.group_coverage(selected)) is not None:
        evaluation = replace(evaluation, group_coverage=by_group)
    notes = list(result.notes)
    if not split.objective.monotone:
        notes.append("That best value was sought among the candidates. Among all rows it may be higher.")
    if options.use_blocks:
        notes.append("The paper's guarantee holds against the best selection of candidates, not of all rows.")
    return replace(
        result,
        ranking=selected.positions,
        evaluation=evaluation,
        n_queries=result.n_queries + pool.shard.n_queries,
        plan=f"{pool.plan}, then {result.plan}",
        notes=notes,
    )


def _problem(split: ShardedObjective, pool: Shard, picks: Array) -> Problem:
    whole = split.partitions.ground
    ground = replace(
        whole, groups=pool.groups, costs=whole.costs[pool.positions], initial=np.flatnonzero(pool.is_initial)
    )
    return Problem(split.oracle(pool, pool.as_data(picks, split.constant)), ground)


def _pool_for_target(split: ShardedObjective, options: SolverOptions, path: ConstraintPath) -> tuple[Pool, Array]:
    """Guess the size or budget, and raise the guess until greedy reaches the target within it.

    Returns the pool, and about how many rows each group will give.
    """
    whole, affordable = split.partitions.ground, _Affordable(split.partitions.ground)
    floor, ceiling, is_exact = split.scale
    if options.threshold is not None:
        goal = min(options.threshold, ceiling if is_exact else np.inf)
    else:
        # Without monotony, coverage is measured against the pool's own best, which any pool can reach.
        goal = floor + (options.coverage or 0) * (ceiling - floor) if split.objective.monotone else -np.inf
    level, wanted, last_value = path.round_up(0), min(_FIRST_GUESS, len(whole.groups) / 32), -np.inf
    while True:
        while level < path.largest and affordable.under(path.constraint(level)).sum() < wanted:
            level = min(path.round_up(max(1.2 * level, 1e-12 * path.largest)), path.largest)
        constraint = path.constraint(level)
        picks = _most_picks(split, affordable, constraint)
        pool = gather_pool(split, picks, np.full(len(picks), np.inf))
        if level >= path.largest or goal == -np.inf:
            return pool, picks

        problem = _problem(split, pool.shard, picks)
        oracle = problem.oracle
        order = greedy(problem, replace(constraint, must_fill=False), Rule()).rows
        trial = oracle.evaluate(order)
        tolerance = oracle.tolerance(trial.value)
        if trial.value >= goal - tolerance:
            return pool, np.maximum(problem.ground.counts(order[: trial.rows_to_reach(goal)]), 1)
        has_peaked = not oracle.monotone and bool((problem.ground.counts(order) < picks).all())
        if has_peaked or (
            trial.value <= last_value + tolerance and not _size_holds_back(problem, path, constraint, order)
        ):
            return pool, np.maximum(problem.ground.counts(order), 1)
        # Gains only fall, so the missing value takes more rows than it would at the latest rate.
        rate = max(float(np.mean(trial.gains[3 * len(order) // 4 :])) if len(order) else 0.0, tolerance, 1e-100)
        growth = np.clip(1 + 2 * (goal - trial.value) / rate / max(len(order), 1), 1.5, 8)
        wanted, last_value = growth * max(affordable.under(constraint).sum(), 1), trial.value


def _size_holds_back(problem: Problem, path: ConstraintPath, constraint: PartitionConstraint, order: Array) -> bool:
    """Whether the pool has useful rows that the shares admit only beside more rows than it holds."""
    if not constraint.must_fill:
        return False
    oracle, best = (
        problem.oracle,
        greedy(problem, PartitionConstraint.of_caps(path.constraint(path.largest).cap), Rule()).value,
    )
    return best > oracle.at(order).value + oracle.tolerance(best)


class _Affordable:
    """The most rows of each group that a limit allows."""

    def __init__(self, ground: GroundSet) -> None:
        self._totals = [np.cumsum(np.sort(ground.costs[rows])) for rows in split_by(ground.groups)]

    def under(self, constraint: PartitionConstraint) -> Array:
        return np.array(
            [np.searchsorted(total, cap, "right") for total, cap in zip(self._totals, constraint.cap, strict=True)]
        )


def _most_picks(split: ShardedObjective, affordable: _Affordable, constraint: PartitionConstraint) -> Array:
    return affordable.under(constraint).clip(1, None if constraint.must_fill else split.most_useful or None)
