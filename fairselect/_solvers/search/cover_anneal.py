"""Annealing for set cover with unequal costs. A group may overspend, at a price.

Spending costs each group a rate, which rises while it overspends and falls while it does not.
"""

from typing import NamedTuple

import numpy as np

from fairselect._compile import uncounted
from fairselect._constraints.limit import Ledger, hold, release
from fairselect._data import Array
from fairselect._solvers.search.cover_board import Board, flip, reset
from fairselect._solvers.search.moves import Record, keep, note_change, uniform

_COOLING = 0.5
_ROUND_WORK = 3e7
_SURCHARGE = 0.4
_RATE_STEP = 2e-4
_FULL_SWEEP_EVERY = 16
_OUT_OF_REACH = 8
"""A move that loses this many temperatures is never taken."""


class Oven(NamedTuple):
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
def _charge(ledger: Ledger, rates: Array, group: int, amount: float) -> float:
    excess = ledger.spent[group] - ledger.cap[group]
    return rates[group] * (amount + _SURCHARGE * (max(excess + amount, 0.0) - max(excess, 0.0)))


@uncounted
def _best_partner(board: Board, ledger: Ledger, oven: Oven, row: int, n_fixed: int) -> tuple[int, float]:
    """The selected row to drop as this one enters, if any, and what the move is worth."""
    group, cost, items = ledger.groups[row], ledger.costs[row], board.items[board.starts[row] : board.starts[row + 1]]
    charge = _charge(ledger, oven.rates, group, cost)
    partner, best = -1, -charge if board.score[row] > 1e-9 * charge else -np.inf
    for item in items:
        if board.times_covered[item] == 1:
            oven.softening[board.coverers[item]] += board.weights[item]
    for item in items:
        other = board.coverers[item]
        if board.times_covered[item] == 1 and oven.softening[other]:
            change, oven.softening[other] = oven.softening[other] - board.score[other], 0.0
            if ledger.groups[other] == group:
                change -= _charge(ledger, oven.rates, group, cost - ledger.costs[other])
            else:
                change -= charge + _charge(ledger, oven.rates, ledger.groups[other], -ledger.costs[other])
            if change > best and ledger.slot[other] >= n_fixed:
                partner, best = other, change
    return partner, best + board.score[row]


@uncounted
def _move(board: Board, ledger: Ledger, record: Record, row: int) -> tuple[float, int, int]:
    """Flip a row. Returns the change in value, the work, and the change in how many groups overspend."""
    group = ledger.groups[row]
    was_over = ledger.spent[group] > ledger.cap[group]
    if ledger.slot[row] < 0:
        change, work = flip(board, row, 1)
        hold(ledger, row)
    else:
        change, work = flip(board, row, -1)
        release(ledger, row)
    note_change(record, row)
    return change, work, int(ledger.spent[group] > ledger.cap[group]) - int(was_over)


@uncounted
def anneal(
    board: Board, ledger: Ledger, record: Record, oven: Oven, n_fixed: int, random: Array, heat: float, goal: float,
    work: float
) -> tuple[float, float, int]:  # fmt: skip
    value, spent, n_tried, n_over, n_lively, sweep = reset(board, ledger), 0.0, 0, 0, 0, 0
    while spent < work and record.value[0] < goal:
        temperature, before, is_full = heat * _COOLING ** oven.cooled[0], spent, sweep % _FULL_SWEEP_EVERY == 0
        rows = oven.rows if is_full else oven.lively[:n_lively]
        n_lively = 0 if is_full else n_lively
        for row in rows:
            if ledger.slot[row] >= 0:
                partner = -1
                change = -board.score[row] - _charge(ledger, oven.rates, ledger.groups[row], -ledger.costs[row])
                spent += 10
            else:
                partner, change = _best_partner(board, ledger, oven, row, n_fixed)
                spent += 20 + 8 * (board.starts[row + 1] - board.starts[row])
            if is_full and (change > -_OUT_OF_REACH * temperature or ledger.slot[row] >= 0):
                oven.lively[n_lively] = row
                n_lively += 1
            if change < 0 and (change < -_OUT_OF_REACH * temperature or change < temperature * np.log(uniform(random))):
                continue
            for moving in (row, partner):
                if moving >= 0:
                    change, done, more_over = _move(board, ledger, record, moving)
                    value, spent, n_over = value + change, spent + done, n_over + more_over
            if not n_over and value > record.value[0]:
                keep(record, ledger, value)
                if value >= goal:
                    break
        for group in range(len(oven.rates)):
            is_over = ledger.spent[group] > ledger.cap[group]
            oven.rates[group] *= 1 + _RATE_STEP * len(oven.rates) if is_over else 1 - _RATE_STEP
        sweep, n_tried, spent = sweep + 1, n_tried + len(rows), spent + 50 + 3 * len(oven.rates)
        oven.cooled[0] = (oven.cooled[0] + (spent - before) / _ROUND_WORK) % 1
    return value, spent, n_tried
