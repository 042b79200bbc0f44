"""A tabu search for whole amounts within bounds. It succeeds where many tight bounds leave branching lost."""

from typing import Any

import numpy as np

from fairselect._utils.arrays import Array
from fairselect._utils.compiling import uncounted

_WORK, _MOST_STEPS = 1e9, 50_000
"""The work is in entries of the matrix that are read."""
_LONGEST_BAN = 10


def exchanged(sums: Any, low: Array, high: Array, most: Array, start: Array) -> Array:
    """Swap one unit for another until the sums hold or the work is done. ``sums`` is a CSC array of ones."""
    rng, units = np.random.default_rng(0), np.repeat(np.arange(len(start)), start)
    if not len(units):
        return start
    n_steps = int(min(_WORK / (sums.nnz + len(low)), _MOST_STEPS))
    amounts, places = start.copy(), rng.integers(len(units), size=n_steps)
    _exchange(
        sums.indptr.astype(np.int64), sums.indices.astype(np.int64), low, high, most.astype(float), amounts, units,
        (sums @ start).astype(float), places, rng.integers(1, _LONGEST_BAN, n_steps), np.zeros(len(start), np.int64),
        np.zeros(len(low)),
    )  # fmt: skip
    return amounts


@uncounted
def _miss(total: float, low: float, high: float) -> float:
    return max(total - high, low - total, 0.0) ** 2


@uncounted
def _exchange(
    starts: Array, entries: Array, low: Array, high: Array, most: Array, amounts: Array, units: Array, totals: Array,
    places: Array, bans: Array, free_from: Array, costs: Array,
) -> None:  # fmt: skip
    for step, place in enumerate(places):
        leaving = units[place]
        amounts[leaving] -= 1
        for entry in entries[starts[leaving] : starts[leaving + 1]]:
            totals[entry] -= 1
        left = 0.0
        for entry in range(len(totals)):
            miss = _miss(totals[entry], low[entry], high[entry])
            costs[entry], left = _miss(totals[entry] + 1, low[entry], high[entry]) - miss, left + miss
        # Every other step must change something, or the search would rest in the first hollow.
        free_from[leaving] = step + bans[step] * (step % 2)
        best, least = leaving, np.inf
        for offset in range(len(amounts)):
            item = (leaving + 1 + offset) % len(amounts)
            if amounts[item] < most[item] and free_from[item] <= step:
                cost = 0.0
                for index in range(starts[item], starts[item + 1]):
                    cost += costs[entries[index]]
                if cost < least:
                    best, least = item, cost
        units[place] = best
        amounts[best] += 1
        for entry in entries[starts[best] : starts[best + 1]]:
            totals[entry] += 1
        if left + least == 0:
            return
