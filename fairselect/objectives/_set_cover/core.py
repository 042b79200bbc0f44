"""A small full cover of a large sparse instance: settle what logic can, and search only the core that is left.

Among near-duplicates most rows are alone or in small clumps. A search on all of them spends its work on rows that
can never move.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fairselect._constraints.budget import BudgetShares
from fairselect._core.ground_set import GroundSet
from fairselect._core.request import Target
from fairselect._solvers.cover import cover
from fairselect._solvers.problem import Problem
from fairselect._utils.arrays import Array, csr_pattern
from fairselect._utils.compiling import uncounted

if TYPE_CHECKING:
    from fairselect.objectives._set_cover.oracle import CoverOracle

_MOST_ROUNDS = 12
_WORK_PER_ENTRY = 40
"""A pass that looks for subsets gives up after this many comparisons for each entry of the matrix."""


class Core(NamedTuple):
    forced: Array
    """Some smallest cover consists of these rows and a smallest cover of the core."""
    rows: Array
    sets: Any


def core_of(sets: Any, rows: Array, items: Array) -> Core:
    """For covering these items with these rows. Each item must be in one of them."""
    sets, forced = sets[rows][:, items].astype(bool), [rows[:0]]
    for _ in range(_MOST_ROUNDS):
        n_entries, by_item = sets.nnz, sets.tocsc()
        is_forced = np.zeros(len(rows), bool)
        is_forced[by_item.indices[by_item.indptr[:-1][np.diff(by_item.indptr) == 1]]] = True
        forced.append(rows[is_forced])
        is_covered = np.bincount(sets[is_forced].indices, minlength=sets.shape[1]) > 0
        sets, rows = sets[~is_forced][:, ~is_covered], rows[~is_forced]
        # A row is of no use beside one that has all its items.
        is_kept = _undominated(sets, drops_subset=True)
        sets, rows = sets[is_kept], rows[is_kept]
        # An item comes for free with one whose rows all have it.
        sets = sets[:, _undominated(sets.T.tocsr(), drops_subset=False)]
        if sets.nnz == n_entries:
            break
    return Core(np.concatenate(forced), rows, sets)


def small_cover(state: "CoverOracle", ground: GroundSet, refine: float, seed: int) -> Array | None:
    """With ``initial``, and whatever the groups. None if logic settles no row."""
    is_open = (state.weights > 0) & (np.bincount(state.sets[ground.initial].indices, minlength=len(state.weights)) == 0)
    core = core_of(state.sets, np.setdiff1d(ground.candidates, ground.initial), np.flatnonzero(is_open))
    if not len(core.forced):
        return None
    rows, n_items = np.append(ground.initial, core.forced), core.sets.shape[1]
    if not n_items:
        return rows
    oracle = state.on_other_sets(core.sets)
    inner = GroundSet.of_groups(oracle.data.groups, rows[:0])
    found = cover(Problem(oracle, inner), BudgetShares(inner, np.ones(1)), Target(n_items, 0, n_items), refine, seed)
    return np.append(rows, core.rows[found.rows])


def _undominated(sets: Any, drops_subset: bool) -> Array:
    sets.sort_indices()
    lengths = np.diff(sets.indptr)
    is_kept, order = lengths > 0, np.argsort(lengths, kind="stable")
    _sift(*csr_pattern(sets), *csr_pattern(sets.tocsc()), order, is_kept, drops_subset, _WORK_PER_ENTRY * sets.nnz)
    return is_kept


@uncounted
def _sift(
    starts: Array, items: Array, holder_starts: Array, holders: Array, order: Array, is_kept: Array,
    drops_subset: bool, work: int
) -> None:  # fmt: skip
    """Of each pair of sets in which one contains the other, drop one."""
    for one in order:
        if not is_kept[one] or work < 0:
            continue
        own = items[starts[one] : starts[one + 1]]
        rarest = own[0]
        for item in own:
            if holder_starts[item + 1] - holder_starts[item] < holder_starts[rarest + 1] - holder_starts[rarest]:
                rarest = item
        for other in holders[holder_starts[rarest] : holder_starts[rarest + 1]]:
            at, stop, n_found = starts[other], starts[other + 1], 0
            work -= 1
            if other == one or not is_kept[other] or stop - at < len(own):
                continue
            while n_found < len(own) and at < stop and items[at] <= own[n_found]:
                n_found += items[at] == own[n_found]
                at += 1
            work -= at - starts[other]
            if n_found == len(own):
                is_kept[one if drops_subset else other] = False
                if drops_subset:
                    break
