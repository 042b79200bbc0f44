"""Certificates. Each rests on a modular bound on the objective, maximised under the selection's own constraint."""

from collections.abc import Iterator

import numpy as np

from fairselect._core.constraint import Constraint, ConstraintPath
from fairselect._core.oracle import HasRelaxation, Relaxation
from fairselect._core.values import ModularBound, Solution
from fairselect._solvers.descent import Descent, peak
from fairselect._solvers.problem import Problem
from fairselect._utils.arrays import Array
from fairselect._utils.threads import begin_stage

_PREFIXES = 8
"""Marginal bounds are taken at this many prefixes of the ranking."""
_SURROGATE_MARGIN = 1e-5
_ROUNDS = 4


def highest_value(problem: Problem, constraint: Constraint, ours: Solution, ceiling: float) -> float:
    """An upper bound on the value of any selection within the constraint."""
    bounds, relaxation = _starting_points(problem, ours.rows, ceiling)
    if relaxation:
        bounds.append(Descent(problem, relaxation).lowest_bound(constraint, ours.value, share=1.0))
    return max(ours.value, min(proven_height(problem, bound, constraint) for bound in bounds))


def smallest_level(problem: Problem, path: ConstraintPath, order: Array, target: float, ceiling: float) -> float:
    """A lower bound on the size or budget of any selection that reaches the target; infinite if none does."""
    bounds, relaxation = _starting_points(problem, order, ceiling)
    target -= problem.oracle.tolerance(target)
    least = path.round_up(0)
    for bound in bounds:
        least = _first_not_excluded(problem, path, bound, target, least)
    if relaxation:
        descent, ours = Descent(problem, relaxation), min(path.level_of(order), path.largest)
        level = path.below(ours) or ours
        # A bound fitted at one level is tightest there, so each round moves to the last round's result.
        for _ in range(_ROUNDS):
            bound = descent.lowest_bound(path.constraint(level), target, share=1 / _ROUNDS, undercut=True)
            level = least = _first_not_excluded(problem, path, bound, target, least)
            if least >= ours:
                break
    return least


def proven_height(problem: Problem, bound: ModularBound, constraint: Constraint) -> float:
    """No selection within the constraint has a higher value."""
    height = peak(problem, bound, constraint).height
    height += problem.oracle.tolerance(height)
    return float(np.floor(height + 1e-9)) if problem.traits.whole_values else height


def marginal_bounds(problem: Problem, order: Array) -> Iterator[ModularBound]:
    """``f(S) <= f(T) + the gains of S's rows on T``, if S contains T or f is monotone."""
    held = problem.ground.initial
    state, later = problem.oracle.at(held), order[~np.isin(order, held)]
    parts = np.array_split(later, _PREFIXES) if problem.traits.monotone and len(later) else []
    for part in [later[:0], *parts]:
        for row in part:
            state.add(row)
        held = np.append(held, part)
        others = problem.candidates_besides(held)
        gains = state.gain_bounds(others)
        if gains is None:
            return
        problem.n_queries += len(others)
        weights = np.zeros(problem.n_rows)
        weights[others] = gains
        yield ModularBound(state.value + _SURROGATE_MARGIN * abs(state.value) * problem.traits.surrogate, weights)


def _starting_points(problem: Problem, order: Array, ceiling: float) -> tuple[list[ModularBound], Relaxation | None]:
    begin_stage("Certifying")
    oracle, zero = problem.oracle, -problem.traits.offset
    relaxation = oracle.relaxation(order) if isinstance(oracle, HasRelaxation) else None
    bounds = list(marginal_bounds(problem, order))
    if not bounds and relaxation is None:
        weaker = "only the value of all rows bounds the optimum" if ceiling < np.inf else "no bound could be proved"
        oracle.notes.append(f"Comparing all pairs would take too long, so {weaker}.")
    elif problem.traits.surrogate:
        oracle.notes.append("The bound holds for the true objective on all rows, whatever the plan left out.")
    if not bounds and zero < ceiling < np.inf:
        bounds.append(ModularBound(zero, np.full(problem.n_rows, ceiling - zero)))  # at least one row is needed
    return [*bounds, ModularBound(ceiling, np.zeros(problem.n_rows))], relaxation


def _first_not_excluded(
    problem: Problem, path: ConstraintPath, bound: ModularBound, target: float, level: float
) -> float:
    """Gallop upward from a valid lower bound, over ranges of levels whose envelope cannot reach the target."""
    step = path.largest / 4
    while level <= path.largest:
        highest = max(path.at_most(min(level + step, path.largest)) or level, level)
        if proven_height(problem, bound, path.envelope(level, highest)) < target:
            if highest >= path.largest * (1 - 1e-11):
                break
            level, step = path.above(highest), 1.5 * step
        elif highest == level or step < 1e-7 * max(level, 1e-9 * path.largest):
            return level
        else:
            step /= 3
    return np.inf
