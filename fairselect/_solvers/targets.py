"""What coverage 0 and 1 mean in one fit, and so what value a target asks for."""

from typing import NamedTuple

import numpy as np

from fairselect._constraints.partition import PartitionConstraint
from fairselect._core.constraint import ConstraintPath
from fairselect._core.oracle import HasReference
from fairselect._core.request import Request, Target
from fairselect._core.values import ValueRange
from fairselect._solvers.greedy import Rule, greedy
from fairselect._solvers.maximize import improved
from fairselect._solvers.problem import Problem
from fairselect._utils.threads import begin_stage

_REFERENCE_EFFORT = 0.1
_COVERAGE_ROUNDING = 1e-4
_THRESHOLD_ROUNDING = 1e-15
"""Of the offset. A threshold copied from an earlier ``value_`` was rounded when the offset went in."""


class Yardstick(NamedTuple):
    value_range: ValueRange
    proven_ceiling: float
    """No selection has a higher value."""
    target: Target | None


def measure_out(problem: Problem, request: Request, may_search: bool) -> Yardstick:
    """``may_search`` allows a search for the best value that a threshold does not need."""
    oracle, zero = problem.oracle, -problem.traits.offset
    value_range = oracle.data.value_range if problem.traits.monotone else None
    value_range = value_range or oracle.value_range()
    proven_ceiling = value_range.ceiling if problem.traits.monotone and value_range.is_exact else np.inf

    if not problem.traits.monotone and not problem.traits.depends_on_size and value_range.is_exact:
        if may_search or request.threshold is None:
            value_range = value_range._replace(ceiling=_best_without_budget(problem, request.path))
            oracle.notes.append("Coverage 1 is the best value found with no budget.")
        else:
            value_range = ValueRange(zero, zero + request.threshold, is_exact=False)
            oracle.notes.append(
                "The best value was not sought, so coverage 1 is the threshold, or the value if higher."
            )

    floor, ceiling, _ = value_range
    is_flat = ceiling - floor <= oracle.tolerance(floor)
    if is_flat:  # one row does as well as all, so coverage has to start from nothing
        has_worth = ceiling - zero > oracle.tolerance(zero)
        value_range = value_range._replace(floor=zero if has_worth else ceiling)

    target = None
    if request.threshold is not None:
        target = Target(zero + request.threshold - _THRESHOLD_ROUNDING * abs(zero), zero, proven_ceiling)
    elif request.coverage is not None:
        shortfall = 0.0 if is_flat else (1 - request.coverage) * (ceiling - floor)
        target = Target(ceiling - shortfall, value_range.floor, proven_ceiling)
    return Yardstick(value_range, proven_ceiling, target)


def corrected(yardstick: Yardstick, problem: Problem, request: Request, size: int, value: float) -> Yardstick:
    """A ceiling that was estimated gives way to a result that exceeds it, or that holds every row."""
    value_range, proven_ceiling, target = yardstick
    has_every_row = problem.traits.monotone and size == problem.ground.sizes.sum()
    if value <= value_range.ceiling and not has_every_row:
        return yardstick
    if target and request.coverage is not None:
        target = target._replace(value=min(target.value, value))
    return Yardstick(value_range._replace(ceiling=value), proven_ceiling, target)


def is_reached(yardstick: Yardstick, problem: Problem, request: Request, value: float) -> bool:
    """Within rounding, unless the range is so narrow that rounding would show in the coverage."""
    (floor, ceiling, _), _, target = yardstick
    if target is None:
        return True
    slack = problem.oracle.tolerance(target.value)
    if request.coverage is not None and request.coverage < 1 and target.value < ceiling:
        slack = min(slack, _COVERAGE_ROUNDING * (ceiling - floor))
    return bool(value >= target.value - slack)


def _best_without_budget(problem: Problem, path: ConstraintPath | None) -> float:
    """Its effort and seed are fixed, so that one ``coverage`` means one value whatever the other settings."""
    begin_stage("Finding the best value")
    oracle, ground = problem.oracle, problem.ground
    reference = oracle.reference() if isinstance(oracle, HasReference) else oracle
    searched = problem if reference is oracle else Problem(reference, ground)
    constraint = path.constraint(path.largest) if path else PartitionConstraint.of_caps(ground.supply)
    best = improved(searched, constraint, greedy(searched, constraint, Rule()), _REFERENCE_EFFORT, seed=0)
    if searched is not problem:
        problem.n_queries += searched.n_queries
        best = problem.solution(best.rows)
    problem.best_without_budget = best
    return problem.true_value(best)
