"""One fit on partitions: gather a pool that is large enough, solve on it, and speak of all the rows."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fairselect._constraints.limit import Family, Limit, Population
from fairselect._data import Array, split_by
from fairselect._distributed.columns import CoverSplit, FeatureSplit
from fairselect._distributed.facility import FacilitySplit
from fairselect._distributed.log_det import LogDetSplit
from fairselect._distributed.piece import Piece
from fairselect._distributed.pool import Pool, gather_pool
from fairselect._distributed.split import Split
from fairselect._selectors.task import Constraint, Outcome, Task, solve
from fairselect._solvers.greedy import Rule, greedy
from fairselect._solvers.selection import Problem
from fairselect.objectives import FacilityLocation, FeatureBased, GraphCut, LogDet, Objective, SetCover

_SPLITS: dict[type, type[Split]] = {
    FacilityLocation: FacilitySplit,
    LogDet: LogDetSplit,
    SetCover: CoverSplit,
    FeatureBased: FeatureSplit,
}
_FIRST_GUESS = 256


def split_for(objective: Objective, task: Task) -> type[Split]:
    """How to split the objective. Raises, before any data is read, if this fit cannot be split."""
    kernel, name = getattr(objective, "kernel", None), type(objective).__name__
    if isinstance(objective, GraphCut):
        reason = "a row's gain depends on its edges to the rows of every other partition"
    elif type(objective) not in _SPLITS:
        reason = "it is handed the whole of X, and nothing tells how its values on partitions combine"
    elif isinstance(kernel, str) and kernel == "precomputed":
        reason = "with kernel='precomputed', each row holds a column for the rows of every other partition"
    elif task.certify:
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


def select(split: Split, task: Task, constraint: Constraint, constrain: Callable[[Population], Constraint]) -> Outcome:
    """``constraint`` is that of all rows, and ``constrain`` makes the same one for some of them."""
    whole = split.partitions.population
    if (limit := constraint.limit) is not None:
        pool = gather_pool(split, _most_picks(split, _Affordable(whole), limit), limit.cap)
        picks = constraint.expected_picks(whole)
    else:
        assert constraint.family
        pool, picks = _pool_for_target(split, task, constraint.family)
    assert picks is not None
    problem = _problem(split, pool.piece, picks)
    outcome = solve(task, problem.oracle, problem.population, constrain(problem.population))

    selected, evaluation = pool.piece.take(outcome.ranking), outcome.evaluation
    if (by_group := split.group_coverage(selected)) is not None:
        evaluation = replace(evaluation, group_coverage=by_group)
    notes = list(outcome.notes)
    if not split.objective.monotone:
        notes.append("That best value was sought among the candidates. Among all rows it may be higher.")
    if task.use_blocks:
        notes.append("The paper's guarantee holds against the best selection of candidates, not of all rows.")
    return replace(
        outcome,
        ranking=selected.positions,
        evaluation=evaluation,
        n_queries=outcome.n_queries + pool.piece.n_queries,
        plan=f"{pool.plan}, then {outcome.plan}",
        notes=notes,
    )


def _problem(split: Split, pool: Piece, picks: Array) -> Problem:
    whole = split.partitions.population
    population = replace(
        whole, groups=pool.groups, costs=whole.costs[pool.positions], initial=np.flatnonzero(pool.is_initial)
    )
    return Problem(split.oracle(pool, pool.as_data(picks, split.constant)), population)


def _pool_for_target(split: Split, task: Task, family: Family) -> tuple[Pool, Array]:
    """Guess the size or budget, and raise the guess until greedy reaches the target within it.

    Returns the pool, and about how many rows each group will give.
    """
    whole, affordable = split.partitions.population, _Affordable(split.partitions.population)
    floor, ceiling, is_exact = split.scale
    if task.threshold is not None:
        goal = min(task.threshold, ceiling if is_exact else np.inf)
    else:
        # Without monotony, coverage is measured against the pool's own best, which any pool can reach.
        goal = floor + (task.coverage or 0) * (ceiling - floor) if split.objective.monotone else -np.inf
    scale, wanted, last_value = family.round_up(0), min(_FIRST_GUESS, len(whole.groups) / 32), -np.inf
    while True:
        while scale < family.largest and affordable.under(family.limit(scale)).sum() < wanted:
            scale = min(family.round_up(max(1.2 * scale, 1e-12 * family.largest)), family.largest)
        limit = family.limit(scale)
        picks = _most_picks(split, affordable, limit)
        pool = gather_pool(split, picks, np.full(len(picks), np.inf))
        if scale >= family.largest or goal == -np.inf:
            return pool, picks

        problem = _problem(split, pool.piece, picks)
        oracle = problem.oracle
        order = greedy(problem, replace(limit, must_fill=False), Rule()).rows
        trial = oracle.evaluate(order)
        tolerance = oracle.tolerance(trial.value)
        if trial.value >= goal - tolerance:
            return pool, np.maximum(problem.population.counts(order[: trial.rows_to_reach(goal)]), 1)
        has_peaked = not oracle.monotone and bool((problem.population.counts(order) < picks).all())
        if has_peaked or (
            trial.value <= last_value + tolerance and not _size_holds_back(problem, family, limit, order)
        ):
            return pool, np.maximum(problem.population.counts(order), 1)
        # Gains only fall, so the missing value takes more rows than it would at the latest rate.
        rate = max(float(np.mean(trial.gains[3 * len(order) // 4 :])) if len(order) else 0.0, tolerance, 1e-100)
        growth = np.clip(1 + 2 * (goal - trial.value) / rate / max(len(order), 1), 1.5, 8)
        wanted, last_value = growth * max(affordable.under(limit).sum(), 1), trial.value


def _size_holds_back(problem: Problem, family: Family, limit: Limit, order: Array) -> bool:
    """Whether the pool has useful rows that the shares admit only beside more rows than it holds."""
    if not limit.must_fill:
        return False
    oracle, best = problem.oracle, greedy(problem, Limit.of_caps(family.limit(family.largest).cap), Rule()).value
    return best > oracle.at(order).value + oracle.tolerance(best)


class _Affordable:
    """The most rows of each group that a limit allows."""

    def __init__(self, population: Population) -> None:
        self._totals = [np.cumsum(np.sort(population.costs[rows])) for rows in split_by(population.groups)]

    def under(self, limit: Limit) -> Array:
        return np.array(
            [np.searchsorted(total, cap, "right") for total, cap in zip(self._totals, limit.cap, strict=True)]
        )


def _most_picks(split: Split, affordable: _Affordable, limit: Limit) -> Array:
    return affordable.under(limit).clip(1, None if limit.must_fill else split.most_useful or None)
