"""Set cover's scores, kept up to date as rows come and go."""

from typing import NamedTuple

import numpy as np

from fairselect._compile import uncounted
from fairselect._constraints.limit import SIZE, Ledger
from fairselect._data import Array, csr_pattern
from fairselect.objectives._set_cover import CoverOracle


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


def new_board(state: CoverOracle, prices: Array) -> Board:
    n_rows, n_items = state.sets.shape
    coverers, uncovered, place = np.zeros((3, n_items), np.int64)
    return Board(
        state.starts, state.items, *csr_pattern(state.sets.tocsc()), state.weights, state.times_covered,
        state.weights.copy(), np.zeros(n_rows), coverers, uncovered, place, np.zeros(1, np.int64),
        np.full(n_rows, -100), 1 / prices,
    )  # fmt: skip


@uncounted
def reset(board: Board, ledger: Ledger) -> float:
    """Work everything out from ``times_covered`` and ``urgency``, and return the value."""
    value, board.n_uncovered[0] = 0.0, 0
    board.score.fill(0)
    board.coverers.fill(0)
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
            credit(board, item, board.urgency[item])
    return value


@uncounted
def credit(board: Board, item: int, amount: float) -> int:
    start, stop = board.holder_starts[item], board.holder_starts[item + 1]
    for entry in range(start, stop):
        board.score[np.uint32(board.holders[np.uint64(entry)])] += amount
    return stop - start + 10


@uncounted
def flip(board: Board, row: int, sign: int) -> tuple[float, int]:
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
            work += credit(board, item, -sign * board.urgency[item])
            count = board.n_uncovered[0] = board.n_uncovered[0] - sign
            moved, place = (board.uncovered[count], board.place[item]) if sign > 0 else (item, count - 1)
            board.uncovered[place], board.place[moved] = moved, place
    board.score[row] = score
    return change, work
