"""Noticing a selection that holds copies of one row while it leaves out rows unlike any in it."""

import numpy as np
from scipy import sparse

from fairselect._solvers.problem import Problem
from fairselect._utils.arrays import CHUNK_ENTRIES, Array, Matrix, row_keys
from fairselect._utils.threads import slices
from fairselect._utils.warnings import warn_user

_LEAST_SHARE = 0.05
"""Of the selected rows. Real tables have some copies, and picking a few is no fault."""


def warn_of_copies(problem: Problem, rows: Array) -> None:
    ground, X = problem.ground, problem.oracle.data.X
    if not problem.traits.rewards_copies or len(rows) < 2:
        return
    # Copies have equal keys, and a copy in another group may well be needed.
    _, first, inverse = np.unique(_identities(X, ground.groups, rows), return_index=True, return_inverse=True)
    copies = np.setdiff1d(np.delete(rows, first), ground.initial)
    if len(copies) < max(_LEAST_SHARE * len(rows), min(2, len(rows) / 4)):
        return
    others = ground.candidates[np.isin(ground.groups[ground.candidates], ground.groups[copies])]
    if np.isin(_identities(X, ground.groups, others), _identities(X, ground.groups, rows)).all():
        return
    original = rows[first[inverse[rows == copies[0]][0]]]
    example = "" if problem.oracle.data.is_part else f", such as row {copies[0]} of row {original}"
    warn_user(
        f"{len(copies):,} of the {len(rows):,} selected rows are copies of other selected rows{example}, because "
        "this objective counts a duplicate again. Drop duplicate rows first, or use the default objective."
    )


def _identities(X: Matrix, groups: Array, rows: Array) -> Array:
    parts = slices(len(rows), len(rows) if sparse.issparse(X) else CHUNK_ENTRIES / X.shape[1])
    return np.concatenate([row_keys(X[rows[part]]) for part in parts]) + 1j * groups[rows]
