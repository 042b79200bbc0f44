"""One fit below the estimator: prepare the objective, solve, evaluate and certify."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fairselect._constraints.partition import ConstraintPath, GroundSet, PartitionConstraint
from fairselect._solvers import auto, bounds
from fairselect._solvers.bicriteria.convert import Target
from fairselect._solvers.greedy import rank
from fairselect._solvers.selection import Problem, Solution
from fairselect._utils.arrays import Array
from fairselect._utils.threads import begin_stage
from fairselect.objectives._base import Evaluation, Oracle, ValueRange


@dataclass(frozen=True)
class Request:
    """A limit to maximise under, or else a family to cover with. Quotas have no family."""

    path: ConstraintPath | None
    constraint: PartitionConstraint | None

    def expected_picks(self, ground: GroundSet) -> Array | None:
        if (constraint := self.constraint) is None:
            return None
        if constraint.size <= len(ground.groups):
            return (constraint.low + constraint.cap) * constraint.size / (constraint.low + constraint.cap).sum()
        # Cheap rows are preferred, so a budget buys more than the mean cost suggests.
        mean_costs = ground.spent() / ground.sizes / (2 if np.ptp(ground.costs) else 1)
        return np.minimum(
            ground.sizes,
            (constraint.cap + 1e-300) / np.maximum(mean_costs, 1e-300 / ground.sizes).clip(1e-200),
        )


@dataclass(frozen=True)
class SolverOptions:
    coverage: float | None
    threshold: float | None
    refine: float
    certify: bool
    seed: int
    blocks: Callable[[Problem, Request, Target | None, int], Solution]
    """The paper's algorithm for this constraint."""
    use_blocks: bool
    rival_blocks: bool
    """Run the paper's algorithm too, so that "auto" is never worse."""


@dataclass(frozen=True)
class FitResult:
    ranking: Array
    evaluation: Evaluation
    scale: ValueRange
    target: float | None
    reached: bool
    size_or_budget: float | None
    bound: float | None
    n_queries: int
    plan: str
    notes: list[str]

    def coverage(self, value: Array | float) -> Array:
        floor, ceiling, _ = self.scale
        return (np.asarray(value) - floor) / (ceiling - floor) if ceiling > floor else np.ones_like(value)


def solve(options: SolverOptions, oracle: Oracle, ground: GroundSet, request: Request) -> FitResult:
    problem, path, constraint = Problem(oracle, ground), request.path, request.constraint
    scale = oracle.scale()
    proven_ceiling = scale.ceiling if oracle.monotone and scale.is_exact else np.inf
    unbudgeted = None
    if not oracle.monotone and scale.is_exact:
        unbudgeted = auto.best_without_budget(problem, path)
        scale = ValueRange(scale.floor, problem.true_value(unbudgeted))
        oracle.notes.append("Coverage 1 is the best value found with no budget.")
        if options.use_blocks:  # count the paper's queries alone, of which the opening gains are part
            problem.n_queries = problem.n_rows - len(ground.initial)
    is_flat = scale.ceiling - scale.floor <= oracle.tolerance(scale.floor)
    if is_flat:  # one row does as well as all, so coverage has to start from nothing
        scale = scale._replace(floor=min(0.0, scale.ceiling))

    target = None
    if options.threshold is not None:
        target = Target(options.threshold, 0.0, proven_ceiling)
    elif options.coverage is not None:
        shortfall = 0.0 if is_flat else (1 - options.coverage) * (scale.ceiling - scale.floor)
        target = Target(scale.ceiling - shortfall, scale.floor, proven_ceiling)

    if options.use_blocks:
        found = options.blocks(problem, request, target, options.seed)
    elif constraint is not None:
        rivals = [options.blocks(problem, request, None, options.seed)] if options.rival_blocks else []
        if unbudgeted and options.refine and constraint.allows(ground, unbudgeted.rows):
            rivals.append(unbudgeted)
        found = auto.maximise(problem, constraint, options.refine, options.seed, rivals)
    else:
        assert path and target
        found = auto.cover(problem, path, min(target.value, proven_ceiling), options.refine, options.seed, unbudgeted)

    begin_stage("Ranking")
    ranking = rank(problem, found.rows)
    evaluation = oracle.evaluate(ranking)
    if evaluation.value > scale.ceiling or (oracle.monotone and len(ranking) == ground.sizes.sum()):
        scale = scale._replace(ceiling=evaluation.value)
        if target and options.coverage is not None:
            target = target._replace(value=min(target.value, evaluation.value))
    reached = target is None or evaluation.value >= target.value - oracle.tolerance(target.value)

    bound = None
    if options.certify and constraint is not None:
        bound = bounds.highest_value(problem, constraint, ranking, evaluation.value, proven_ceiling)
        if abs(bound - scale.floor) + abs(evaluation.value - scale.floor) <= 4 * oracle.tolerance(bound):
            bound = evaluation.value  # the gap would be a ratio of two rounding errors
    elif options.certify:
        assert path and target
        bound = bounds.smallest_scale(problem, path, ranking, target.value, proven_ceiling)
    size_or_budget = path.measure(ranking) if path else None
    return FitResult(
        ranking,
        evaluation,
        scale,
        target.value if target else None,
        bool(reached),
        size_or_budget,
        bound,
        problem.n_queries,
        oracle.plan,
        oracle.notes,
    )
