"""One fit below the estimator."""

from dataclasses import dataclass

import numpy as np

from fairselect._core.oracle import Traits
from fairselect._core.request import Cover, Maximize, Request
from fairselect._core.values import Evaluation, Solution, ValueRange
from fairselect._solvers.bounds import highest_value, smallest_level
from fairselect._solvers.copies import warn_of_copies, warn_of_repeats
from fairselect._solvers.matching.bounds import bound_by_rounding, check_provable
from fairselect._solvers.matching.solver import MatchingSearch
from fairselect._solvers.problem import Problem
from fairselect._solvers.solver import LocalSearchSolver, Solver
from fairselect._solvers.targets import Yardstick, corrected, is_reached, measure_out
from fairselect._utils.arrays import Array
from fairselect._utils.threads import begin_stage
from fairselect._utils.wording import setting

_OFFSET_ROUNDING = 1e-14


@dataclass(frozen=True)
class SolverOptions:
    solver: Solver
    certify: bool


@dataclass(frozen=True)
class FitResult:
    """Its values leave out ``traits.offset``, like all below the estimators."""

    ranking: Array
    evaluation: Evaluation
    value_range: ValueRange
    target: float | None
    reached: bool
    level: float | None
    """The result's size or budget."""
    bound: float | None
    """On the value with a limit, and on the level with a target."""
    n_queries: int
    traits: Traits
    notes: list[str]

    def coverage(self, value: Array | float) -> Array:
        floor, ceiling, _ = self.value_range
        return (np.asarray(value) - floor) / (ceiling - floor) if ceiling > floor else np.ones_like(value)

    def reported(self, value: float) -> float:
        return float(value + self.traits.offset)

    def reported_bound(self, bound: float) -> float:
        """Adding the offset rounds, which must not take a bound below what it bounds."""
        return bound if self.target is not None else self.reported(bound + _OFFSET_ROUNDING * abs(self.traits.offset))


def run_fit(problem: Problem, request: Request, options: SolverOptions) -> FitResult:
    solver = _for_sized_objective(problem, request, options) if problem.traits.depends_on_size else options.solver
    yardstick = measure_out(problem, request, may_search=not solver.is_bicriteria)
    goal = Cover(request.path, yardstick.target) if yardstick.target else Maximize(request.constraint)
    solution = solver.solve(problem, goal)

    begin_stage("Ranking")
    ranking = solver.rank(problem, solution.rows)
    evaluation = problem.oracle.evaluate(ranking)
    yardstick = corrected(yardstick, problem, request, len(ranking), evaluation.value)
    bound = _certificate(problem, request, yardstick, Solution(ranking, evaluation.value)) if options.certify else None
    warn_of_copies(problem, ranking)
    warn_of_repeats(problem, ranking)

    return FitResult(
        ranking,
        evaluation,
        yardstick.value_range,
        target=yardstick.target.value if yardstick.target else None,
        reached=is_reached(yardstick, problem, request, evaluation.value),
        level=request.path.measure(ranking) if request.path else None,
        bound=bound,
        n_queries=problem.n_queries,
        traits=problem.traits,
        notes=list(dict.fromkeys(problem.oracle.notes)),
    )


def _for_sized_objective(problem: Problem, request: Request, options: SolverOptions) -> Solver:
    if not isinstance(options.solver, LocalSearchSolver):
        raise ValueError(
            f"{setting('algorithm', 'block')} needs an objective whose gains shrink as rows are added, and what this "
            f"one wants depends on the size. Use {setting('algorithm', 'auto')}."
        )
    if options.certify:
        check_provable(problem, request)
    return MatchingSearch(options.solver.refine, options.solver.seed, request.path)


def _certificate(problem: Problem, request: Request, yardstick: Yardstick, ours: Solution) -> float:
    value_range, ceiling, target = yardstick
    if problem.traits.depends_on_size:
        return bound_by_rounding(problem, ours, target.value if target else None, request.path)
    if target and request.path:
        return smallest_level(problem, request.path, ours.rows, target.value, ceiling)
    bound = highest_value(problem, request.constraint, ours, ceiling)
    spread = abs(bound - value_range.floor) + abs(ours.value - value_range.floor)
    # At the floor, the gap would be a ratio of two rounding errors.
    return ours.value if spread <= 4 * problem.oracle.tolerance(bound) else bound
