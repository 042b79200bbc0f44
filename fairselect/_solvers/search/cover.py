"""Weighting search for set cover.

Each step covers an uncovered column and drops what then exceeds the limit. Columns that stay
uncovered grow heavier, which lifts the search out of local optima (Gao, Yao, Weise and Li 2015).
"""

from typing import NamedTuple

import numpy as np

from fairselect._compile import compiled
from fairselect._constraints.limit import CLAIMED, MAX_SIZE, SIZE, Ledger, hold, release, relieves
from fairselect._data import Array, csr_pattern
from fairselect._solvers.search.moves import Moves, Record, keep, note_change, pick
from fairselect._solvers.selection import Selection
from fairselect.objectives._set_cover import CoverOracle

P = np.array([1.0, 4, 0.1, 2000, 8])


class Board(NamedTuple):
    starts: Array
    items: Array
    holder_starts: Array
    holders: Array
    weights: Array
    times_covered: Array
    urgency: Array
    """The weights that steer the search."""
    score: Array
    """By urgency, an unselected row's gain and a selected row's loss."""
    coverers: Array
    """The XOR of the selected rows that cover a column: the row itself, when it is the only one."""
    uncovered: Array
    place: Array
    n_uncovered: Array
    moved_at: Array
    per_price: Array


class CoverMoves(Moves):
    def __init__(self, selection: Selection, seed: int) -> None:
        super().__init__(selection, seed)
        assert isinstance(selection.state, CoverOracle)
        state = self.state = selection.state
        n_rows, n_items = state.sets.shape
        self.board = Board(
            state.starts, state.items, *csr_pattern(state.sets.tocsc()), state.weights, state.times_covered,
            state.weights.copy(), np.zeros(n_rows), *np.zeros((3, n_items), np.int64), np.zeros(1, np.int64),
            np.full(n_rows, -100), 1 / selection.problem.prices,
        )  # fmt: skip
        self.setup_cost = 3.0 * (len(state.items) + n_items)
        self.step = 0

    def advance(self, record: Record, work: float, goal: float) -> float:
        selection, before = self.selection, self.step
        self.state.value, spent, self.step = _search(
            self.board, selection.ledger, record, selection.n_fixed, self.random, self.step, goal, work, P
        )
        selection.problem.n_queries += self.step - before
        return spent


@compiled
def _reset(board: Board, ledger: Ledger) -> float:
    """Work everything out from ``times_covered`` and ``urgency``, and return the value."""
    value, board.n_uncovered[0] = 0.0, 0
    board.score[:], board.coverers[:] = 0, 0
    for row in ledger.members[: ledger.tally[SIZE]]:
        for item in board.items[board.starts[row] : board.starts[row + 1]]:
            board.coverers[item] ^= row
    for item, times in enumerate(board.times_covered):
        if times:
            value += board.weights[item]
            if times == 1:
                board.score[board.coverers[item]] += board.urgency[item]
        elif board.weights[item]:
            board.uncovered[board.n_uncovered[0]], board.place[item] = item, board.n_uncovered[0]
            board.n_uncovered[0] += 1
            _credit(board, item, board.urgency[item])
    return value


@compiled
def _credit(board: Board, item: int, amount: float) -> int:
    start, stop = board.holder_starts[item], board.holder_starts[item + 1]
    for entry in range(start, stop):
        board.score[np.uint32(board.holders[np.uint64(entry)])] += amount
    return stop - start + 10


@compiled
def _flip(board: Board, row: int, sign: int) -> tuple[float, int]:
    """Add (1) or remove (-1) a row. Returns the change in value, and the work."""
    change, work, score = 0.0, 50, board.score[row]
    for entry in range(board.starts[row], board.starts[row + 1]):
        item = board.items[entry]
        others = board.times_covered[item] - (sign < 0)
        other = board.coverers[item] ^ (row if sign < 0 else 0)
        board.times_covered[item] += sign
        board.coverers[item] ^= row
        work += 6
        if others == 1:
            board.score[other] -= sign * board.urgency[item]
        elif others == 0 and board.weights[item]:
            change += sign * board.weights[item]
            work += _credit(board, item, -sign * board.urgency[item])
            count = board.n_uncovered[0] = board.n_uncovered[0] - sign
            moved, place = (board.uncovered[count], board.place[item]) if sign > 0 else (item, count - 1)
            board.uncovered[place], board.place[moved] = moved, place
    board.score[row] = score
    return change, work


@compiled
def _best_entering(board: Board, ledger: Ledger, random: Array, n_items: int, barred_since: int) -> tuple[int, int]:
    best, best_score, work = -1, -np.inf, 0
    for _ in range(n_items):
        item = board.uncovered[pick(random, board.n_uncovered[0])]
        start, stop = board.holder_starts[item], board.holder_starts[item + 1]
        work += 20 + 2 * (stop - start)
        for entry in range(start, stop):
            row = board.holders[entry]
            score = board.score[row] * board.per_price[row]
            if (
                score < best_score
                or board.moved_at[row] >= barred_since
                or ledger.costs[row] > ledger.cap[ledger.groups[row]]
            ):
                continue
            if score > best_score or board.moved_at[row] < board.moved_at[best]:
                best, best_score = row, score
    return best, work


@compiled
def _best_leaving(
    board: Board, ledger: Ledger, random: Array, n_fixed: int, entered: int, barred_since: int
) -> tuple[int, int]:
    """The row that relieves the limit at the least loss, among a window of the selected rows."""
    n_free = ledger.tally[SIZE] - n_fixed
    best, best_score, at, looked = entered, np.inf, pick(random, n_free), 0
    while looked < n_free and (looked < 512 or best == entered):
        row = ledger.members[n_fixed + at]
        at, looked = at + 1 if at + 1 < n_free else 0, looked + 1
        score = board.score[row] * board.per_price[row]
        if score <= best_score and row != entered and relieves(ledger, row):
            score = score if board.moved_at[row] < barred_since else 1e300
            if score < best_score or (score == best_score and board.moved_at[row] < board.moved_at[best]):
                best, best_score = row, score
    return best, 20 + 2 * looked


@compiled
def _search(
    board: Board,
    ledger: Ledger,
    record: Record,
    n_fixed: int,
    random: Array,
    step: int,
    goal: float,
    work: float,
    P: Array,
) -> tuple[float, float, int]:
    value, spent = _reset(board, ledger), 0.0
    while spent < work and record.value[0] < goal:
        if not board.n_uncovered[0]:
            return value, np.inf, step
        step += 1
        row, done = _best_entering(board, ledger, random, int(P[0]), step - 1 - pick(random, int(P[1])))
        spent += 100 + done
        if row >= 0:
            change, done = _flip(board, row, 1)
            hold(ledger, row)
            note_change(record, row)
            value, spent, board.moved_at[row], group = value + change, spent + done, step, ledger.groups[row]
            while ledger.tally[CLAIMED] > ledger.tally[MAX_SIZE] or ledger.spent[group] > ledger.cap[group]:
                leaving, looked = _best_leaving(board, ledger, random, n_fixed, row, step - 1)
                change, done = _flip(board, leaving, -1)
                release(ledger, leaving)
                note_change(record, leaving)
                value, spent, board.moved_at[leaving] = value + change, spent + done + looked, step
                if leaving == row:
                    break
            if value > record.value[0]:
                keep(record, ledger, value)
        for _ in range(min(board.n_uncovered[0], int(P[4]))):
            item = board.uncovered[pick(random, board.n_uncovered[0])]
            board.urgency[item] += P[2] * board.weights[item]
            spent += _credit(board, item, P[2] * board.weights[item])
        if step % int(P[3]) == 0:
            board.urgency[:] = board.weights + 0.5 * (board.urgency - board.weights)
            _reset(board, ledger)
            spent += 5 * len(board.weights) + len(board.score)
    return value, spent, step
