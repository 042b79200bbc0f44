"""The float64 distances that decide whether two rows are within a radius."""

import math

import numpy as np
from scipy import sparse

from fairselect._utils.arrays import Array, Matrix, read_rows, row_chunks
from fairselect._utils.compiling import vectorised
from fairselect._utils.threads import slices

_DENSE_ENTRIES = 2**22
"""A sparse matrix of up to this many entries is quicker to search as a dense one."""
_SPARSE_PAIRS = 2**14
_ROUNDING = 1e-14
"""A pair that lies exactly on the radius counts as within it, however the sum of squares was rounded."""
_UNIT_ROUNDING = 1e-28
"""Multiples of one row become unit rows that differ by rounding."""


class Metric:
    """Squared euclidean distances, for the cosine between rows of unit length, where they are twice 1 minus it."""

    def __init__(self, X: Matrix, radius: float, is_cosine: bool) -> None:
        self.X: Matrix = X if sparse.issparse(X) and math.prod(X.shape) > _DENSE_ENTRIES else _as_floats(X)
        self.is_sparse = sparse.issparse(self.X)
        self.reach = (2 * radius + _UNIT_ROUNDING if is_cosine else radius * radius) * (1 + _ROUNDING)
        """The radius, as a squared distance."""
        lengths = self._lengths()
        self.is_zero = (lengths == 0) & is_cosine
        """As in scikit-learn, a zero row is at right angles to every other row."""
        self.scales = 1 / np.where(lengths > 0, lengths, 1) if is_cosine else np.ones(len(lengths))

    def read(self, rows: Array | slice) -> Matrix:
        scales = self.scales[rows, None]
        return sparse.csr_array(self.X[rows].multiply(scales)) if self.is_sparse else read_rows(self.X, rows) * scales

    def between(self, left: Array, right: Array) -> Array:
        """For each pair ``left[i], right[i]``."""
        if self.is_sparse:
            distances = np.empty(len(left))
            for part in slices(len(left), _SPARSE_PAIRS):
                distances[part] = _squared_lengths(self.read(left[part]) - self.read(right[part]))
        else:
            distances = _pair_distances(self.X, self.scales, left, right)
        distances[(self.is_zero[left] | self.is_zero[right]) & (left != right)] = 2.0
        return distances

    def _lengths(self) -> Array:
        parts = [self.X] if self.is_sparse else (read_rows(self.X, rows) for rows in row_chunks(self.X))
        squared = np.concatenate([_squared_lengths(part) for part in parts])
        if not squared.max() < 1e290 or 0 < squared.max() < 1e-290:
            raise ValueError("X's values are too large or too small to square. Rescale its columns first.")
        return np.sqrt(squared)


def _squared_lengths(X: Matrix) -> Array:
    return np.asarray(X.multiply(X).sum(axis=1)).ravel() if sparse.issparse(X) else np.einsum("ij,ij->i", X, X)


def _as_floats(X: Matrix) -> Array:
    """In one of the two layouts that the compiled loop takes, and no copy if X has it already."""
    X = X.toarray() if sparse.issparse(X) else X
    floats = np.ascontiguousarray(X, np.float32 if np.can_cast(X.dtype, np.float32) else np.float64).view()
    floats.flags.writeable = False
    return floats


@vectorised
def _pair_distances(X: Array, scales: Array, left: Array, right: Array) -> Array:
    distances = np.empty(len(left))
    for pair in range(len(left)):
        one, other, total = X[left[pair]], X[right[pair]], 0.0
        scale, other_scale = scales[left[pair]], scales[right[pair]]
        for axis in range(len(one)):
            total += (one[axis] * scale - other[axis] * other_scale) ** 2
        distances[pair] = total
    return distances
