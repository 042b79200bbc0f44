"""An order in which every prefix is useful, and close to the selection's shares on every column."""

import numpy as np

from fairselect._core.marginals import Marginals
from fairselect._core.oracle import Oracle
from fairselect._solvers.problem import Problem
from fairselect._utils.arrays import Array

_SLACK, _RELATIVE_SLACK = 1.0, 0.03
"""By how many rows, and what part of its due, a label may be off its share in a prefix."""
_BATCH, _IN_VIEW = 8, 1024


def ranked(problem: Problem, marginals: Marginals, rows: Array) -> Array:
    """Greedy, among the rows that leave the labels least far off their shares."""
    rows, state = np.sort(rows), problem.oracle.at()
    members = marginals.members[problem.ground.groups[rows]].astype(float)
    shares, counts = members.T @ np.full(len(rows), 1 / len(rows)), np.zeros(members.shape[1])
    gains, order = state.gains(rows), np.empty(len(rows), np.int64)
    is_left = np.ones(len(rows), bool)
    for turn in range(len(rows)):
        if turn % (_IN_VIEW // _BATCH) == 0:  # keeps the work linear in the rows
            left = np.flatnonzero(is_left)
            view = left[np.argsort(-gains[left], kind="stable")]
            view = np.union1d(view[:_IN_VIEW], left[:: len(left) // _IN_VIEW + 1])
            in_view = members[view]
        due = shares * (turn + 1)
        slack = _SLACK + _RELATIVE_SLACK * due
        strain = np.maximum(np.abs(counts + 1 - due) - slack, 0) ** 2 - np.maximum(np.abs(counts - due) - slack, 0) ** 2
        strains = np.where(is_left[view], in_view @ strain, np.inf)
        best = _best_of(problem, state, rows, view[strains <= strains.min() + 1e-9], gains)
        state.add(rows[best])
        order[turn], is_left[best] = rows[best], False
        counts[members.indices[members.indptr[best] : members.indptr[best + 1]]] += 1
    return order


def _best_of(problem: Problem, state: Oracle, rows: Array, places: Array, gains: Array) -> int:
    """Gains only shrink, so few of the old ones in ``gains`` need measuring again."""
    places, n_fresh, batch = places[np.argsort(-gains[places], kind="stable")], 0, _BATCH
    while True:
        stale = places[n_fresh : n_fresh + batch]
        gains[stale] = state.gains(rows[stale])
        problem.n_queries += len(stale)
        n_fresh, batch = n_fresh + len(stale), 2 * batch
        best = places[gains[places[:n_fresh]].argmax()]
        if n_fresh == len(places) or gains[best] >= gains[places[n_fresh]]:
            return int(best)
