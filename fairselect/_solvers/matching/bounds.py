"""Certificates that rest on rounding: a whole number of rows cannot have every share exactly."""

from typing import Any

import numpy as np

from fairselect._constraints.budget import BudgetShares
from fairselect._core.oracle import SizedOracle
from fairselect._core.request import Request
from fairselect._core.values import Solution
from fairselect._solvers.problem import Problem
from fairselect._utils.wording import advice


def check_provable(problem: Problem, request: Request) -> None:
    if not isinstance(problem.oracle, SizedOracle):
        reason: str | None = "no bound is known for its sum with other terms"
    elif isinstance(request.path, BudgetShares):
        reason = "a budget leaves the number of rows open"
    elif request.constraint is None and _shares_change_with_size(request.path):
        reason = "balanced shares make it aim at other proportions at each size"
    else:
        reason = problem.oracle.why_no_bound()
    if reason:
        cure = advice(python="Set certify=False.", command="Leave out --certify.")
        raise ValueError(f"The result of this objective cannot be certified here: {reason}. {cure}")


def bound_by_rounding(problem: Problem, ours: Solution, target: float | None, path: Any) -> float:
    """On the value at our size or, with a target, on the size."""
    oracle = problem.oracle
    assert isinstance(oracle, SizedOracle)
    if target is None:
        return max(ours.value, min(oracle.ceilings_at(len(ours.rows)), default=oracle.value_range().ceiling))
    sizes = range(int(path.round_up(0)), int(path.largest) + 1)
    return next((size for size in sizes if not oracle.rules_out(size, target)), np.inf)


def _shares_change_with_size(path: Any) -> bool:
    sizes = np.array([1, max(path.largest, 1)])
    return not all(np.allclose(*(bounds / sizes[:, None])) for bounds in path.intervals(sizes))
