"""A fit on many rows that selects among a weighted sample of them, and then measures the result on all."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, runtime_checkable

from fairselect._core.data import Data
from fairselect._core.ground_set import GroundSet
from fairselect._core.oracle import Oracle
from fairselect._core.request import Request
from fairselect._core.values import Solution
from fairselect._solvers.fit import FitResult, SolverOptions, run_fit
from fairselect._solvers.problem import Problem
from fairselect._solvers.solver import Solver
from fairselect._utils.arrays import Array


class Sample(NamedTuple):
    rows: Array
    """Ascending positions in X."""
    oracle: Oracle
    """On those rows alone."""
    on_all_rows: Callable[[], Oracle]
    """Makes the oracle that tells the truth. The two are never held at once."""


@runtime_checkable
class HasSample(Protocol):
    def _sample(self, data: Data, ground: GroundSet) -> Sample | None:
        """None unless a sample saves much and loses next to nothing."""


def fit_in_memory(objective: Any, data: Data, ground: GroundSet, request: Request, options: SolverOptions) -> FitResult:
    """`run_fit` on all rows, or by way of a sample where the objective offers one."""
    # The paper's guarantee is for all rows, and a sample could miss the cheap rows that a budget needs.
    may_sample = request.constraint is not None and not options.solver.is_bicriteria and data.costs is None
    sample = objective._sample(data, ground) if may_sample and isinstance(objective, HasSample) else None
    if sample is None:
        return run_fit(Problem(objective._prepare(data), ground), request, options)

    ranking, n_queries = _solve(sample, ground, request, options.solver)
    on_all_rows = sample.on_all_rows
    del sample
    result = run_fit(Problem(on_all_rows(), ground), request, replace(options, solver=_Solved(ranking)))
    return replace(result, n_queries=result.n_queries + n_queries)


def _solve(sample: Sample, ground: GroundSet, request: Request, solver: Solver) -> tuple[Array, int]:
    problem = Problem(sample.oracle, ground.for_pool(sample.oracle.data))
    ranking = solver.rank(problem, solver.maximize(problem, request.constraint).rows)
    return sample.rows[ranking], problem.n_queries


@dataclass(frozen=True)
class _Solved(Solver):
    ranking: Array

    def maximize(self, problem: Problem, constraint: Any) -> Solution:
        return Solution(self.ranking, 0.0)  # the fit works out the value itself

    def rank(self, problem: Problem, rows: Array) -> Array:
        return rows
