"""Annealing for set cover with unequal costs. A group may overspend, at a price.

Spending costs each group a rate, which rises while it overspends and falls while it does not.
"""

from typing import NamedTuple

import numpy as np

from fairselect._constraints.usage import Usage, add_row, excess, place_of, remove_row
from fairselect._solvers.search.moves import Record, keep, note_change, uniform
from fairselect._utils.arrays import Array
from fairselect._utils.compiling import uncounted
from fairselect.objectives._set_cover.scores import CoverScores, flip, reset

_COOLING = 0.5
_ROUND_WORK = 3e7
_SURCHARGE = 0.4
_RATE_STEP = 2e-4
_FULL_SWEEP_EVERY = 16
_OUT_OF_REACH = 8
"""A move that loses this many temperatures is never taken."""


class AnnealingState(NamedTuple):
    rows: Array
    """The rows that may move."""
    lively: Array
    """Scratch space for those that came close to moving in the last full sweep."""
    softening: Array
    """Scratch space: by how much the entering row would lower each selected row's loss."""
    rates: Array
    cooled: Array
    """How far the present round has come, from 0 to 1."""


@uncounted
def _charge(usage: Usage, rates: Array, group: int, amount: float) -> float:
    over = excess(usage, group)
    return rates[group] * (amount + _SURCHARGE * (max(over + amount, 0.0) - max(over, 0.0)))


@uncounted
def _best_partner(
    scores: CoverScores, usage: Usage, annealing: AnnealingState, row: int, n_fixed: int
) -> tuple[int, float]:
    """The selected row to drop as this one enters, if any, and what the move is worth."""
    group, cost, items = usage.groups[row], usage.costs[row], scores.items[scores.starts[row] : scores.starts[row + 1]]
    charge = _charge(usage, annealing.rates, group, cost)
    partner, best = -1, -charge if scores.score[row] > 1e-9 * charge else -np.inf
    for item in items:
        if scores.times_covered[item] == 1:
            annealing.softening[scores.coverers[item]] += scores.weights[item]
    for item in items:
        other = scores.coverers[item]
        if scores.times_covered[item] == 1 and annealing.softening[other]:
            change, annealing.softening[other] = annealing.softening[other] - scores.score[other], 0.0
            if usage.groups[other] == group:
                change -= _charge(usage, annealing.rates, group, cost - usage.costs[other])
            else:
                change -= charge + _charge(usage, annealing.rates, usage.groups[other], -usage.costs[other])
            if change > best and place_of(usage, other) >= n_fixed:
                partner, best = other, change
    return partner, best + scores.score[row]


@uncounted
def _move(scores: CoverScores, usage: Usage, record: Record, row: int) -> tuple[float, int, int]:
    """Flip a row. Returns the change in value, the work, and the change in how many groups overspend."""
    group = usage.groups[row]
    was_over = excess(usage, group) > 0
    if place_of(usage, row) < 0:
        change, work = flip(scores, row, 1)
        add_row(usage, row)
    else:
        change, work = flip(scores, row, -1)
        remove_row(usage, row)
    note_change(record, row)
    return change, work, int(excess(usage, group) > 0) - int(was_over)


@uncounted
def anneal(
    scores: CoverScores, usage: Usage, record: Record, annealing: AnnealingState, n_fixed: int, random: Array,
    heat: float, goal: float, work: float
) -> tuple[float, float, int]:  # fmt: skip
    value, spent, n_tried, n_over, n_lively, sweep = reset(scores, usage), 0.0, 0, 0, 0, 0
    while spent < work and record.value[0] < goal:
        temperature, before, is_full = heat * _COOLING ** annealing.cooled[0], spent, sweep % _FULL_SWEEP_EVERY == 0
        rows = annealing.rows if is_full else annealing.lively[:n_lively]
        n_lively = 0 if is_full else n_lively
        for row in rows:
            if place_of(usage, row) >= 0:
                partner = -1
                change = -scores.score[row] - _charge(usage, annealing.rates, usage.groups[row], -usage.costs[row])
                spent += 10
            else:
                partner, change = _best_partner(scores, usage, annealing, row, n_fixed)
                spent += 20 + 8 * (scores.starts[row + 1] - scores.starts[row])
            if is_full and (change > -_OUT_OF_REACH * temperature or place_of(usage, row) >= 0):
                annealing.lively[n_lively] = row
                n_lively += 1
            if change < 0 and (change < -_OUT_OF_REACH * temperature or change < temperature * np.log(uniform(random))):
                continue
            for moving in (row, partner):
                if moving >= 0:
                    change, done, more_over = _move(scores, usage, record, moving)
                    value, spent, n_over = value + change, spent + done, n_over + more_over
            if not n_over and value > record.value[0]:
                keep(record, usage, value)
                if value >= goal:
                    break
        for group in range(len(annealing.rates)):
            is_over = excess(usage, group) > 0
            annealing.rates[group] *= 1 + _RATE_STEP * len(annealing.rates) if is_over else 1 - _RATE_STEP
        sweep, n_tried, spent = sweep + 1, n_tried + len(rows), spent + 50 + 3 * len(annealing.rates)
        annealing.cooled[0] = (annealing.cooled[0] + (spent - before) / _ROUND_WORK) % 1
    return value, spent, n_tried
