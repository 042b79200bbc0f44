"""Set cover's scores, kept up to date as rows come and go."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fairselect._constraints.usage import Usage, member, n_selected
from fairselect._utils.arrays import Array, csr_pattern
from fairselect._utils.compiling import uncounted

if TYPE_CHECKING:
    from fairselect.objectives._set_cover.oracle import CoverOracle


class CoverScores(NamedTuple):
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


def new_scores(state: "CoverOracle", prices: Array) -> CoverScores:
    n_rows, n_items = state.sets.shape
    coverers, uncovered, place = np.zeros((3, n_items), np.int64)
    return CoverScores(
        state.starts, state.items, *csr_pattern(state.sets.tocsc()), state.weights, state.times_covered,
        state.weights.copy(), np.zeros(n_rows), coverers, uncovered, place, np.zeros(1, np.int64),
        np.full(n_rows, -100), 1 / prices,
    )  # fmt: skip


@uncounted
def reset(scores: CoverScores, usage: Usage) -> float:
    """Work everything out from ``times_covered`` and ``urgency``, and return the value."""
    value, scores.n_uncovered[0] = 0.0, 0
    scores.score.fill(0)
    scores.coverers.fill(0)
    for place in range(n_selected(usage)):
        row = member(usage, place)
        for item in scores.items[scores.starts[row] : scores.starts[row + 1]]:
            scores.coverers[item] ^= row
    for item, times in enumerate(scores.times_covered):
        if times:
            value += scores.weights[item]
            if times == 1:
                scores.score[scores.coverers[item]] += scores.urgency[item]
        elif scores.weights[item]:
            scores.uncovered[scores.n_uncovered[0]], scores.place[item] = item, scores.n_uncovered[0]
            scores.n_uncovered[0] += 1
            credit(scores, item, scores.urgency[item])
    return value


@uncounted
def credit(scores: CoverScores, item: int, amount: float) -> int:
    start, stop = scores.holder_starts[item], scores.holder_starts[item + 1]
    for entry in range(start, stop):
        scores.score[np.uint32(scores.holders[np.uint64(entry)])] += amount
    return stop - start + 10


@uncounted
def flip(scores: CoverScores, row: int, sign: int) -> tuple[float, int]:
    """Add (1) or remove (-1) a row. Returns the change in value, and the work."""
    change, work, score = 0.0, 50, scores.score[row]
    for entry in range(scores.starts[row], scores.starts[row + 1]):
        item = scores.items[entry]
        others = scores.times_covered[item] - (sign < 0)
        other = scores.coverers[item] ^ (row if sign < 0 else 0)
        scores.times_covered[item] += sign
        scores.coverers[item] ^= row
        work += 6
        if others == 1:
            scores.score[other] -= sign * scores.urgency[item]
        elif others == 0 and scores.weights[item]:
            change += sign * scores.weights[item]
            work += credit(scores, item, -sign * scores.urgency[item])
            count = scores.n_uncovered[0] = scores.n_uncovered[0] - sign
            moved, place = (scores.uncovered[count], scores.place[item]) if sign > 0 else (item, count - 1)
            scores.uncovered[place], scores.place[moved] = moved, place
    scores.score[row] = score
    return change, work
