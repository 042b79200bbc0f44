"""Certificates. Each rests on a plane above the objective, maximised under the selection's own constraint."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fairselect._constraints.partition import ConstraintPath, PartitionConstraint
from fairselect._solvers.selection import Problem
from fairselect._utils.arrays import Array
from fairselect._utils.compiling import compiled
from fairselect._utils.threads import begin_stage, show_progress
from fairselect.objectives._base import ModularBound, Relaxation

_WORK = 1.5e9
_MOST_STEPS = 3000


class Peak(NamedTuple):
    """The highest point of a plane under a limit, at a fractional selection."""

    height: float
    rows: Array
    amounts: Array


def peak(problem: Problem, plane: ModularBound, constraint: PartitionConstraint) -> Peak:
    ground = problem.ground
    densities = plane.weights / problem.prices
    densities[ground.initial] = 0
    useful = np.flatnonzero(densities > 0)
    rows, amounts = _pack(
        ground.initial,
        useful[np.argsort(-densities[useful])],
        ground.groups,
        ground.costs,
        constraint.low,
        constraint.cap,
        constraint.size,
    )
    terms = plane.weights[rows] * amounts
    rounding = 1e-14 * (abs(plane.constant) + np.abs(terms).sum())
    return Peak(plane.constant + float(terms.sum()) + rounding, rows, amounts)


def proven_height(problem: Problem, plane: ModularBound, constraint: PartitionConstraint) -> float:
    """No selection within the limit has a higher value."""
    height = peak(problem, plane, constraint).height
    height += problem.oracle.tolerance(height)
    return float(np.floor(height + 1e-9)) if problem.oracle.whole_values else height


def marginal_planes(problem: Problem, order: Array) -> Iterator[ModularBound]:
    """``f(S) <= f(T) + the gains of S's rows on T``, if S contains T or f is monotone."""
    oracle, initial = problem.oracle, problem.ground.initial
    state, is_held = oracle.at(initial), np.zeros(problem.n_rows, bool)
    is_held[initial] = True
    others = order[~is_held[order]]
    for part in [others[:0], *(np.array_split(others, 8) if oracle.monotone and len(others) else [])]:
        for row in part:
            state.add(row)
        is_held[part] = True
        gains = state.gain_bounds(np.flatnonzero(~is_held))
        if gains is None:
            return
        weights = np.zeros(problem.n_rows)
        weights[~is_held] = gains
        yield ModularBound(state.value * (1 + 1e-5 * oracle.approximate), weights)


def _starting_points(problem: Problem, order: Array, ceiling: float) -> tuple[list[ModularBound], Relaxation | None]:
    begin_stage("Certifying")
    relaxation = problem.oracle.relaxation(order)
    planes = list(marginal_planes(problem, order))
    if not planes and relaxation is None:
        problem.oracle.notes.append(
            "Comparing all pairs would take too long, so only the value of all rows bounds the optimum."
        )
    elif problem.oracle.approximate:
        problem.oracle.notes.append("The bound holds for the true objective on all rows, whatever the plan left out.")
    if not planes and 0 < ceiling < np.inf:
        planes.append(ModularBound(0.0, np.full(problem.n_rows, ceiling)))  # at least one row is needed
    return [*planes, ModularBound(ceiling, np.zeros(problem.n_rows))], relaxation


def highest_value(
    problem: Problem, constraint: PartitionConstraint, order: Array, value: float, ceiling: float
) -> float:
    """An upper bound on the value of any selection within the limit."""
    planes, relaxation = _starting_points(problem, order, ceiling)
    if relaxation:
        planes.append(_Descent(problem, relaxation).lowest_plane(constraint, value, share=1.0))
    return max(value, min(proven_height(problem, plane, constraint) for plane in planes))


def smallest_scale(problem: Problem, path: ConstraintPath, order: Array, target: float, ceiling: float) -> float:
    """A lower bound on the size or budget of any selection that reaches the target; infinite if none does."""
    planes, relaxation = _starting_points(problem, order, ceiling)
    target -= problem.oracle.tolerance(target)
    bound = path.round_up(0)
    for plane in planes:
        bound = _first_not_excluded(problem, path, plane, target, bound)
    if relaxation:
        descent, ours = _Descent(problem, relaxation), min(path.level_of(order), path.largest)
        # A plane fitted at one scale is tightest there, so each round moves to the last round's bound.
        for turn in range(4):
            if bound >= ours and turn:
                break
            level = bound if turn else path.below(ours) or ours
            plane = descent.lowest_plane(path.constraint(level), target, share=0.25, undercut=True)
            bound = _first_not_excluded(problem, path, plane, target, bound)
    return bound


def _first_not_excluded(
    problem: Problem, path: ConstraintPath, plane: ModularBound, target: float, level: float
) -> float:
    """Gallop upward from a valid bound, over ranges of scales whose envelope cannot reach the target."""
    step = path.largest / 4
    while level <= path.largest:
        highest = path.at_most(min(level + step, path.largest))
        highest = level if highest is None else max(highest, level)
        if proven_height(problem, plane, path.envelope(level, highest)) < target:
            if highest >= path.largest * (1 - 1e-11):
                break
            level, step = path.above(highest), 1.5 * step
        elif highest == level or step < 1e-7 * max(level, 1e-9 * path.largest):
            return level
        else:
            step /= 3
    return np.inf


class _Descent:
    """Subgradient descent on the multipliers, along an average of past slopes (the volume algorithm)."""

    def __init__(self, problem: Problem, relaxation: Relaxation) -> None:
        self.problem, self.relaxation, self.multipliers = problem, relaxation, relaxation.start
        n_steps = min(_WORK / (relaxation.cost + 40 * problem.n_rows + 5e4), 200 + 10 * problem.n_rows)
        self.n_steps = int(np.clip(n_steps, 100, _MOST_STEPS))

    def lowest_plane(
        self, constraint: PartitionConstraint, level: float, share: float, undercut: bool = False
    ) -> ModularBound:
        """``level`` is a value near the lowest height. With ``undercut``, the height may well go below it."""
        relaxation, problem = self.relaxation, self.problem
        best_plane = relaxation.plane(self.multipliers)
        best = peak(problem, best_plane, constraint)
        direction = relaxation.slope(self.multipliers, best.rows, best.amounts)
        least_gap = (
            (0.05 * abs(best.height - level) + 1e-3 * abs(level - problem.oracle.top_value)) if undercut else 0.0
        )
        pace, n_failures, n_steps = 0.3, 0, int(self.n_steps * share)
        for step in range(n_steps):
            is_blocked = np.where(
                direction > 0, self.multipliers <= relaxation.low, self.multipliers >= relaxation.high
            )
            free = np.where(is_blocked, 0, direction)
            gap, norm = max(best.height - level, least_gap), float(free @ free)
            if gap <= problem.oracle.tolerance(level) or norm < 1e-18 or pace < 1e-7:
                break
            trial = np.clip(self.multipliers - pace * gap / norm * free, relaxation.low, relaxation.high)
            plane = relaxation.plane(trial)
            top = peak(problem, plane, constraint)
            slope = relaxation.slope(trial, top.rows, top.amounts)
            direction = direction + 0.1 * (slope - direction)
            if top.height < best.height:
                self.multipliers, best_plane, best = trial, plane, top
                pace, n_failures = min(pace * 1.1, 2.0), 0
            elif (n_failures := n_failures + 1) % 20 == 0:
                pace *= 0.66
            show_progress(step / n_steps)
        return best_plane


@compiled
def _pack(
    initial: Array, order: Array, groups: Array, costs: Array, low: Array, cap: Array, size: int
) -> tuple[Array, Array]:
    """Take ``initial``, then as much of each row as fits. Greedy is exact on a matroid and on a fractional knapsack."""
    rows, amounts = np.empty(len(initial) + len(order), np.int64), np.ones(len(initial) + len(order))
    counts, spent, claimed, taken = np.zeros(len(low), np.int64), np.zeros(len(low)), low.sum(), 0
    for index in range(len(rows)):
        row = initial[index] if index < len(initial) else order[index - len(initial)]
        group, cost = groups[row], costs[row]
        room = cap[group] - spent[group]
        if index >= len(initial):
            if cost > cap[group] or (cost > 0 and room <= 0) or (claimed >= size and counts[group] >= low[group]):
                continue
            amounts[taken] = min(1.0, room / cost) if cost > 0 else 1.0
        claimed += counts[group] >= low[group]
        counts[group] += 1
        spent[group] += cost
        rows[taken] = row
        taken += 1
    return rows[:taken], amounts[:taken]
