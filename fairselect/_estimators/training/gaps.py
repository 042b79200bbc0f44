"""NaN in X, which many estimators take, and which the teacher and the distances cannot."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from fairselect._utils.arrays import Array, Matrix, row_chunks


def gap_filler(sample: Array) -> Callable[[Array], Array]:
    """It fills gaps with the sample's means, and adds a 0/1 column for each column that has gaps in the sample."""
    is_gap = np.isnan(sample)
    flagged = np.flatnonzero(is_gap.any(axis=0))
    means = sample.sum(axis=0, where=~is_gap) / (~is_gap).sum(axis=0).clip(1)

    def filled(rows: Array) -> Array:
        is_missing = np.isnan(rows)
        if not (len(flagged) or is_missing.any()):
            return rows
        return np.hstack([np.where(is_missing, means, rows), is_missing[:, flagged]])

    return filled


def rows_with_gaps(X: Matrix) -> Array:
    """The first such row of each column."""
    if sparse.issparse(X):
        entries = np.flatnonzero(np.isnan(X.data))
        firsts = entries[np.unique(X.indices[entries], return_index=True)[1]]
        return np.unique(np.searchsorted(X.indptr, firsts, "right") - 1)
    first_rows = np.full(X.shape[1], -1)
    for chunk in row_chunks(X):
        is_gap = np.isnan(X[chunk])
        is_new = (first_rows < 0) & is_gap.any(axis=0)
        first_rows[is_new] = chunk.start + is_gap[:, is_new].argmax(axis=0)
    return np.unique(first_rows[first_rows >= 0])
