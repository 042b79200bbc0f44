"""The few, evenly scaled columns in which the teacher learns and distances are measured."""

import numpy as np
from scipy import sparse
from sklearn.utils.extmath import randomized_svd

from fairselect._estimators.training.gaps import gap_filler
from fairselect._utils.arrays import Array, Matrix, fixed_sample, read_rows, row_chunks
from fairselect._utils.threads import parallel_map

WIDEST = 200  # wider data is reduced to its principal components
_DENSE_COMPONENTS = 100
_SPARSE_COMPONENTS = 200  # words spread their variance over more directions than pixels do
_SAMPLE_ROWS = 10_000
_SAMPLE_ENTRIES = 10**7
_TAIL = 0.001
_SPREADS_IN_RANGE = 4


def feature_space(X: Matrix) -> Array:
    """Centred float32 columns with a mean variance of 1."""
    if X.shape[1] <= WIDEST:
        space = _scaled(X, reduce=False)
    elif sparse.issparse(X):
        space = _sparse_components(X)
    else:
        space = _scaled(X, reduce=True)
    space -= space.mean(axis=0, dtype=np.float64)
    space /= np.sqrt(space.var(axis=0, dtype=np.float64).mean()) or 1.0
    return space


def _scaled(X: Matrix, reduce: bool) -> Array:
    size = min(_SAMPLE_ROWS, max(_SAMPLE_ENTRIES // X.shape[1], 10 * _DENSE_COMPONENTS))
    sample = read_rows(X, fixed_sample(X.shape[0], size))
    filled = gap_filler(sample)
    sample = filled(sample)
    low, high = _usual_range(sample)
    sample = sample.clip(low, high)
    centre, spread = sample.mean(axis=0), sample.std(axis=0)
    # Standardising would blow up a rare category, or a pixel that is nearly always dark.
    is_indicator = ((sample == low) | (sample == high)).all(axis=0)
    spread = np.where(is_indicator, high - low, spread)
    if reduce:
        spread = np.maximum(spread, (high - low) / _SPREADS_IN_RANGE)
    spread[spread == 0] = 1.0
    axes = _principal_axes(((sample - centre) / spread).astype(np.float32), _DENSE_COMPONENTS) if reduce else None

    def convert(chunk: slice) -> Array:
        rows = ((filled(read_rows(X, chunk)).clip(low, high) - centre) / spread).astype(np.float32)
        return rows if axes is None else rows @ axes

    return np.concatenate(list(parallel_map(convert, row_chunks(X))))


def _usual_range(sample: Array) -> tuple[Array, Array]:
    """Without the far tails, where a single wrong cell would set a column's scale."""
    low, high = np.quantile(sample, [_TAIL, 1 - _TAIL], axis=0, method="nearest")
    is_flat = low == high
    return np.where(is_flat, sample.min(axis=0), low), np.where(is_flat, sample.max(axis=0), high)


def _sparse_components(X: Matrix) -> Array:
    if np.isnan(X.data).any():
        X = X.copy()
        np.nan_to_num(X.data, copy=False)
    # Words and categories keep their sizes. A column of larger numbers among them is brought down to theirs.
    largest = np.ravel(abs(X).max(axis=0).toarray())
    usual = np.quantile(largest[largest > 0], 0.9) if largest.any() else 1.0
    X = sparse.csr_array(X.multiply(1 / np.maximum(largest, usual)), dtype=np.float32)
    return X @ _principal_axes(X[fixed_sample(X.shape[0], _SAMPLE_ROWS)], _SPARSE_COMPONENTS)


def _principal_axes(sample: Matrix, count: int) -> Array:
    return randomized_svd(sample, min(count, *sample.shape), n_iter=2, random_state=0)[2].T
