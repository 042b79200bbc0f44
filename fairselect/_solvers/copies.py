"""Noticing a selection that holds copies: of its own rows while it leaves out others, or of existing ones."""

import numpy as np
from scipy import sparse

from fairselect._core.data import Data
from fairselect._solvers.problem import Problem
from fairselect._utils.arrays import CHUNK_ENTRIES, Array, Matrix, rank_within, row_keys, to_csr
from fairselect._utils.threads import slices
from fairselect._utils.warnings import warn_user
from fairselect._utils.wording import advice, named, setting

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
    cure = advice(
        python="Drop duplicate rows first, or use the default objective.",
        command="Drop duplicate rows first with --dedupe, or leave out --objective.",
    )
    warn_user(
        f"{len(copies):,} of the {len(rows):,} selected rows are copies of other selected rows{example}, because "
        f"this objective counts a duplicate again. {cure}"
    )


def already_held(data: Data) -> Array:
    """For each existing row, one row of X that equals it, if there is one. Further copies are other rows."""
    if data.existing is None:
        return np.zeros(data.n_rows, bool)
    codes = np.unique(np.append(*_keys_beside_existing(data.X, data.existing)), return_inverse=True)[1]
    own, n_held = codes[: data.n_rows], np.bincount(codes[data.n_rows :], minlength=len(codes))
    return rank_within(own, np.zeros(data.n_rows)) < n_held[own]


def warn_of_repeats(problem: Problem, rows: Array) -> None:
    data, rows = problem.oracle.data, np.setdiff1d(rows, problem.ground.initial)
    if data.existing is None or data.X is None or not len(rows):
        return
    if problem.traits.depends_on_size:  # to keep proportions, it may need rows that are alike
        is_repeat = already_held(data)[rows]
    else:
        is_repeat = np.isin(*_keys_beside_existing(data.X[rows], data.existing))
    if n_repeats := np.count_nonzero(is_repeat):
        warn_user(
            f"{n_repeats:,} selected rows are exact copies of rows in {named('existing')}, as the size or the shares "
            f"ask for more rows than are new. Select fewer, or use {setting('shares', 'balanced')}"
            + advice(python=" with the new rows as candidates.", command=".")
        )


def _keys_beside_existing(X: Matrix, existing: Matrix) -> tuple[Array, Array]:
    if sparse.issparse(X) != sparse.issparse(existing):  # copies have equal keys only in one kind of container
        existing = to_csr(existing) if sparse.issparse(X) else existing.toarray()
    return row_keys(X), row_keys(existing)


def _identities(X: Matrix, groups: Array, rows: Array) -> Array:
    parts = slices(len(rows), len(rows) if sparse.issparse(X) else CHUNK_ENTRIES / X.shape[1])
    return np.concatenate([row_keys(X[rows[part]]) for part in parts]) + 1j * groups[rows]
