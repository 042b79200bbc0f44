"""One fit below the estimator: prepare the objective, solve, evaluate and certify."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fairselect._constraints.limit import Family, Limit, Population
from fairselect._data import Array
from fairselect._runtime import begin_stage
from fairselect._solvers import auto, bounds
from fairselect._solvers.convert import Target
from fairselect._solvers.greedy import rank
from fairselect._solvers.selection import Found, Problem
from fairselect.objectives._base import Evaluation, Oracle, Scale


@dataclass(frozen=True)
class Constraint:
    """A limit to maximise under, or else a family to cover with. Quotas have no family."""

    family: Family | None
    limit: Limit | None

    def expected_picks(self, population: Population) -> Array | None:
        if (limit := self.limit) is None:
            return None
        if limit.size <= len(population.groups):
            return (limit.low + limit.cap) * limit.size / (limit.low + limit.cap).sum()
        # Cheap rows are preferred, so a budget buys more than the mean cost suggests.
        mean_costs = population.spent() / population.sizes / (2 if np.ptp(population.costs) else 1)
        return np.minimum(
            population.sizes,
            (limit.cap + 1e-300) / np.maximum(mean_costs, 1e-300 / population.sizes).clip(1e-200),
        )


@dataclass(frozen=True)
class Task:
    coverage: float | None
    threshold: float | None
    refine: float
    certify: bool
    seed: int
    blocks: Callable[[Problem, Constraint, Target | None, int], Found]
    """The paper's algorithm for this constraint."""
    use_blocks: bool
    rival_blocks: bool
    """Run the paper's algorithm too, so that "auto" is never worse."""


@dataclass(frozen=True)
class Outcome:
    ranking: Array
    evaluation: Evaluation
    scale: Scale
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


def solve(task: Task, oracle: Oracle, population: Population, constraint: Constraint) -> Outcome:
    problem, family, limit = Problem(oracle, population), constraint.family, constraint.limit
    scale = oracle.scale()
    proven_ceiling = scale.ceiling if oracle.monotone and scale.is_exact else np.inf
    unbudgeted = None
    if not oracle.monotone and scale.is_exact:
        unbudgeted = auto.best_without_budget(problem, family)
        scale = Scale(scale.floor, problem.true_value(unbudgeted))
        oracle.notes.append("Coverage 1 is the best value found with no budget.")
        if task.use_blocks:  # count the paper's queries alone, of which the opening gains are part
            problem.n_queries = problem.n_rows - len(population.initial)
    is_flat = scale.ceiling - scale.floor <= oracle.tolerance(scale.floor)
    if is_flat:  # one row does as well as all, so coverage has to start from nothing
        scale = scale._replace(floor=min(0.0, scale.ceiling))

    target = None
    if task.threshold is not None:
        target = Target(task.threshold, 0.0, proven_ceiling)
    elif task.coverage is not None:
        shortfall = 0.0 if is_flat else (1 - task.coverage) * (scale.ceiling - scale.floor)
        target = Target(scale.ceiling - shortfall, scale.floor, proven_ceiling)

    if task.use_blocks:
        found = task.blocks(problem, constraint, target, task.seed)
    elif limit is not None:
        rivals = [task.blocks(problem, constraint, None, task.seed)] if task.rival_blocks else []
        if unbudgeted and task.refine and limit.allows(population, unbudgeted.rows):
            rivals.append(unbudgeted)
        found = auto.maximise(problem, limit, task.refine, task.seed, rivals)
    else:
        assert family and target
        found = auto.cover(problem, family, min(target.value, proven_ceiling), task.refine, task.seed, unbudgeted)

    begin_stage("Ranking")
    ranking = rank(problem, found.rows)
    evaluation = oracle.evaluate(ranking)
    if evaluation.value > scale.ceiling or (oracle.monotone and len(ranking) == population.sizes.sum()):
        scale = scale._replace(ceiling=evaluation.value)
        if target and task.coverage is not None:
            target = target._replace(value=min(target.value, evaluation.value))
    reached = target is None or evaluation.value >= target.value - oracle.tolerance(target.value)

    bound = None
    if task.certify and limit is not None:
        bound = bounds.highest_value(problem, limit, ranking, evaluation.value, proven_ceiling)
        if abs(bound - scale.floor) + abs(evaluation.value - scale.floor) <= 4 * oracle.tolerance(bound):
            bound = evaluation.value  # the gap would be a ratio of two rounding errors
    elif task.certify:
        assert family and target
        bound = bounds.smallest_scale(problem, family, ranking, target.value, proven_ceiling)
    size_or_budget = family.measure(ranking) if family else None
    return Outcome(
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
