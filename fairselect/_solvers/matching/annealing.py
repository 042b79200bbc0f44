"""Compiled swaps among a few rows whose distances are all known."""

import numpy as np

from fairselect._solvers.matching.limits import Limits, may_swap, swap
from fairselect._utils.arrays import Array
from fairselect._utils.compiling import uncounted

_BLOCK = 64
CLOSED = np.float32(-1e30)


@uncounted
def rate_partners(
    distances: Array, leaving: Array, leaving_slopes: Array, rows: Array, slopes: Array, limits: Limits,
    least_distance: float, best: Array,
) -> None:  # fmt: skip
    """Raise ``best`` to what each of the rows gains in place of the best one to leave, copies of it aside."""
    for place in range(len(leaving)):
        apart, lost = distances[place], leaving_slopes[place]
        for other in range(len(rows)):
            gain = slopes[other] - lost - apart[other]
            if gain > best[other] and apart[other] > least_distance and may_swap(limits, leaving[place], rows[other]):
                best[other] = gain


@uncounted
def anneal(
    distances: Array, rows: Array, slopes: Array, closure: Array, selected: Array, limits: Limits,
    least_distance: float, allowances: Array,
) -> None:  # fmt: skip
    """The selected places take turns. Each gives way to its best replacement, unless that loses over the allowance.

    ``closure`` is `CLOSED` at the selected places, and 0 elsewhere.
    """
    for step in range(len(allowances)):
        turn = step % len(selected)
        old, new = selected[turn], -1
        apart, bar = distances[old], slopes[old] - allowances[step]
        for start in range(0, len(rows), _BLOCK):
            # Counting runs on SIMD, and spares nearly every block the loop that branches.
            block = slice(start, start + _BLOCK)
            some_slopes, some_closure, some_apart, n_better = slopes[block], closure[block], apart[block], np.int32(0)
            for at in range(len(some_slopes)):
                n_better += np.int32(some_slopes[at] + some_closure[at] - some_apart[at] > bar)
            for at in range(len(some_slopes) if n_better else 0):
                worth = some_slopes[at] + some_closure[at] - some_apart[at]
                if worth > bar and some_apart[at] > least_distance and may_swap(limits, rows[old], rows[start + at]):
                    bar, new = worth, start + at
        if new >= 0:
            swap(limits, rows[old], rows[new])
            selected[turn], closure[old], closure[new] = new, 0, CLOSED
            from_new = distances[new]
            for at in range(len(slopes)):
                slopes[at] += from_new[at] - apart[at]
