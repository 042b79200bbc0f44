"""Subgradient descent on a relaxation's multipliers, along an average of past slopes (the volume algorithm)."""

from typing import NamedTuple

import numpy as np

from fairselect._core.constraint import Constraint
from fairselect._core.oracle import Relaxation
from fairselect._core.values import ModularBound
from fairselect._solvers.problem import Problem
from fairselect._utils.arrays import Array
from fairselect._utils.threads import show_progress

_ROUNDING = 1e-11
"""Of a bound's terms, whose constant may be a running sum."""
_WORK = 1.5e9
_FEWEST_STEPS, _MOST_STEPS = 100, 3000
_PEAK_COST_PER_ROW, _STEP_COST = 40, 5e4
_FIRST_PACE, _FASTEST_PACE, _SLOWEST_PACE = 0.3, 2.0, 1e-7
_SPEED_UP, _SLOW_DOWN, _FAILURES_BEFORE_SLOWING = 1.1, 0.66, 20
_NEW_SLOPE_WEIGHT = 0.1
_AMPLE_STEPS, _LONG_STEPS, _APPROACH_SLOPE_WEIGHT = 2000, 80, 0.3


class Peak(NamedTuple):
    """The highest point of a modular bound under a constraint, at a fractional selection."""

    height: float
    rows: Array
    amounts: Array


def peak(problem: Problem, bound: ModularBound, constraint: Constraint) -> Peak:
    rows, amounts = constraint.maximize_linear(problem.ground, bound.weights)
    terms = bound.weights[rows] * amounts
    rounding = _ROUNDING * (abs(bound.constant) + np.abs(terms).sum())
    return Peak(bound.constant + float(terms.sum()) + rounding, rows, amounts)


class Descent:
    def __init__(self, problem: Problem, relaxation: Relaxation) -> None:
        self.problem, self.relaxation, self.multipliers = problem, relaxation, relaxation.start
        affordable = _WORK / (relaxation.cost + _PEAK_COST_PER_ROW * problem.n_rows + _STEP_COST)
        useful = 200 + 10 * problem.n_rows
        self.n_steps = int(np.clip(min(affordable, useful), _FEWEST_STEPS, _MOST_STEPS))
        self._needs_approach = affordable < _AMPLE_STEPS

    def lowest_bound(self, constraint: Constraint, aim: float, share: float, undercut: bool = False) -> ModularBound:
        """``aim`` is a value near the lowest height. With ``undercut``, the height may well go below it."""
        relaxation, problem = self.relaxation, self.problem
        if self._needs_approach:
            self._approach(constraint)
        best_bound = relaxation.bound(self.multipliers)
        best = peak(problem, best_bound, constraint)
        direction = relaxation.slope(self.multipliers, best.rows, best.amounts)
        least_gap = 0.05 * abs(best.height - aim) + 1e-3 * abs(aim) if undercut else 0.0
        pace, n_failures, n_steps = _FIRST_PACE, 0, int(self.n_steps * share)
        for step in range(n_steps):
            free = self._unblocked(direction)
            gap, norm = max(best.height - aim, least_gap), float(free @ free)
            if gap <= problem.oracle.tolerance(aim) or norm < 1e-18 or pace < _SLOWEST_PACE:
                break
            trial = np.clip(self.multipliers - pace * gap / norm * free, relaxation.low, relaxation.high)
            bound = relaxation.bound(trial)
            top = peak(problem, bound, constraint)
            direction = direction + _NEW_SLOPE_WEIGHT * (relaxation.slope(trial, top.rows, top.amounts) - direction)
            if top.height < best.height:
                self.multipliers, best_bound, best = trial, bound, top
                pace, n_failures = min(pace * _SPEED_UP, _FASTEST_PACE), 0
            elif (n_failures := n_failures + 1) % _FAILURES_BEFORE_SLOWING == 0:
                pace *= _SLOW_DOWN
            show_progress(step / n_steps)
        return best_bound

    def _approach(self, constraint: Constraint) -> None:
        """Long steps that shrink on a schedule, taken even uphill. With few steps to spend, they get much further."""
        relaxation, self._needs_approach = self.relaxation, False
        multipliers, slope, lowest = self.multipliers, np.zeros(len(self.multipliers)), np.inf
        if relaxation.long_step(slope) is None:
            return
        for length in np.linspace(1, 0, _LONG_STEPS):
            top = peak(self.problem, relaxation.bound(multipliers), constraint)
            if top.height < lowest:
                self.multipliers, lowest = multipliers, top.height
            slope += _APPROACH_SLOPE_WEIGHT * (relaxation.slope(multipliers, top.rows, top.amounts) - slope)
            multipliers = np.clip(multipliers - length * relaxation.long_step(slope), relaxation.low, relaxation.high)
            show_progress(1 - length)
        self.n_steps = max(self.n_steps - _LONG_STEPS, _LONG_STEPS // 4)

    def _unblocked(self, direction: Array) -> Array:
        """Without the parts that would push a multiplier past its limit."""
        low, high = self.relaxation.low, self.relaxation.high
        return np.where(np.where(direction > 0, self.multipliers <= low, self.multipliers >= high), 0, direction)
