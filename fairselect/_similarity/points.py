"""Rows as points whose squared distances survive rounding."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fairselect._utils.arrays import Array, Matrix, fixed_sample, is_memory_mapped, read_rows, row_chunks
from fairselect._utils.compiling import vectorised
from fairselect._utils.threads import parallel_for, parallel_map

_CACHE_BYTES = 2**28
_PROBE_ROWS = 384
_FEW_MARKS = 4
_ENTRIES_WORTH_COMPILING = 2**22
_TRUSTED = {4: 1e3, 8: 1e7}
"""By bytes in a number: a distance under this many times its possible error is measured again, directly."""


class Batch(NamedTuple):
    coordinates: Any
    norms: Array
    """Squared lengths."""

    def part(self, rows: Array | slice) -> "Batch":
        return Batch(self.coordinates[rows], self.norms[rows])


class Points:
    """Centres the rows, so that an offset costs no digits, and uses float32 only where that is safe.

    Wide sparse data stays sparse and uncentred, in float64.
    """

    def __init__(self, X: Matrix, unit_length: bool, memory: int) -> None:
        self.X, (self.n_rows, self.n_columns) = X, X.shape
        self.is_sparse = sparse.issparse(X) and self.n_columns > 1024 and math.prod(X.shape) > 2**23
        self.dtype: Any = np.float64
        self._cache: Any = None
        self._scale: Array | None = None
        self._mean = np.zeros(self.n_columns)
        self.is_zero = np.zeros(self.n_rows, bool)
        is_plain = isinstance(X, np.ndarray) and X.flags.c_contiguous and X.dtype in (np.float32, np.float64)
        self._is_compiled = is_plain and not unit_length and X.size > _ENTRIES_WORTH_COMPILING
        if unit_length:
            lengths = np.sqrt(_in_range(self._squared_lengths(), 1e290))
            self.is_zero = lengths == 0
            self._scale = 1 / np.where(self.is_zero, 1, lengths)
        if not self.is_sparse:
            # Summing differences from the first row leaves no rounding in a constant column.
            self._mean = self._read(slice(1))[0]
            self._mean += sum(parallel_map(self._column_sums, row_chunks(X))) / self.n_rows
        self.spacing = self._relative_spacing()
        is_large = self.n_rows**2 * self.n_columns > 2e9 and self.n_columns > 8
        if is_large and self.spacing > 1e-2 and not self.is_sparse:
            self.dtype = np.float32
        fits = math.prod(X.shape) * self.dtype().itemsize <= min(_CACHE_BYTES, memory // 4)
        cache = np.empty(X.shape, self.dtype) if fits and not (self.is_sparse or is_memory_mapped(X)) else None
        # One more dimension of its own puts a zero row at right angles to every unit row.
        self.norms = self._squared_lengths(cache) + self.is_zero
        self._cache = cache
        if not unit_length:
            _in_range(self.norms, 1e30)
        precision = float(np.finfo(self.dtype).eps)
        self._noise = (4 + np.sqrt(self.n_columns) / 2) * precision
        """The error of a distance from products, relative to the rows' squared lengths."""
        self._resolution = (4 * precision) ** 2
        self._unit = float(unit_length)

    def take(self, rows: Array | slice) -> Batch:
        if self._cache is not None:
            if isinstance(rows, np.ndarray) and len(rows) > 64 and (np.diff(rows) == 1).all():
                rows = slice(rows[0], rows[-1] + 1)  # spares a copy
            return Batch(self._cache[rows], self.norms[rows])
        return Batch(self._read(rows).astype(self.dtype, copy=False), self.norms[rows])

    def squared_distances(self, left: Batch, right: Batch) -> Array:
        products = left.coordinates @ right.coordinates.T
        block = products.toarray(order="C") if self.is_sparse else products
        left_norms, right_norms = left.norms.astype(block.dtype), right.norms.astype(block.dtype)
        has_marks = np.empty(len(block), bool)
        if self.is_sparse:
            _products_to_distances(block, left_norms, right_norms, self._noise, 0.0, has_marks)
        else:
            _products_to_distances(
                block, left_norms, right_norms, self._noise * _TRUSTED[block.itemsize], -1.0, has_marks
            )
            _measure_marked(block, np.flatnonzero(has_marks), left, right, self._resolution * (left_norms + self._unit))
        return block

    def _read(self, rows: Array | slice) -> Any:
        if self.is_sparse:
            part = self.X[rows]
            return part if self._scale is None else sparse.csr_array(part.multiply(self._scale[rows, None]))
        part = read_rows(self.X, rows)
        if self._scale is not None:
            part *= self._scale[rows, None]
        part -= self._mean
        return part

    def _column_sums(self, rows: slice) -> Array:
        if not self._is_compiled:
            return self._read(rows).sum(axis=0)
        sums = np.zeros(self.n_columns)
        _add_centred(np.asarray(self.X[rows]), self._mean, sums)
        return sums

    def _squared_lengths(self, cache: Array | None = None) -> Array:
        if self.is_sparse:
            return np.asarray(self._read(slice(None)).power(2).sum(axis=1)).ravel()
        lengths = np.empty(self.n_rows)

        def measure(rows: slice) -> None:
            if self._is_compiled:
                kept = np.empty((0, self.n_columns), self.dtype) if cache is None else cache[rows]
                _centre(np.asarray(self.X[rows]), self._mean, kept, lengths[rows])
                return
            part = self._read(rows)
            lengths[rows] = np.einsum("ij,ij->i", part, part)
            if cache is not None:
                with np.errstate(over="ignore"):
                    cache[rows] = part

        parallel_for(measure, row_chunks(self.X))
        return lengths

    def _relative_spacing(self) -> float:
        """A typical squared distance between close rows, over a typical squared length."""
        if self.is_sparse:
            return 1.0
        probe = self._read(fixed_sample(self.n_rows, _PROBE_ROWS))
        points = probe[list({row.tobytes(): place for place, row in enumerate(probe)}.values())]  # without copies
        with np.errstate(all="ignore"):
            norms = np.einsum("ij,ij->i", points, points)
            distances = norms[:, None] + norms - 2 * (points @ points.T)
            np.fill_diagonal(distances, np.inf)
            return float(np.median(distances.min(axis=1)) / norms.mean())


def _in_range(squared_lengths: Array, limit: float) -> Array:
    if not squared_lengths.max() < limit or 0 < squared_lengths.max() < 1 / limit:
        raise ValueError("X's values are too large or too small to square. Rescale its columns first.")
    return squared_lengths


@vectorised
def _add_centred(X: Array, mean: Array, sums: Array) -> None:
    for i in range(len(X)):
        for axis in range(len(mean)):
            sums[axis] += X[i, axis] - mean[axis]


@vectorised
def _centre(X: Array, mean: Array, centred: Array, lengths: Array) -> None:
    """One pass, with no float64 copy. ``centred`` has no rows if they are not to be kept."""
    for i in range(len(X)):
        total = 0.0
        for axis in range(len(mean)):
            total += (X[i, axis] - mean[axis]) ** 2
        lengths[i] = total
        if len(centred):
            for axis in range(len(mean)):
                centred[i, axis] = X[i, axis] - mean[axis]


@vectorised
def _products_to_distances(
    block: Array, left_norms: Array, right_norms: Array, least: float, mark: float, has_marks: Array
) -> None:
    """In place. Distances up to ``least`` times the squared lengths become ``mark``."""
    relative, marked = block.dtype.type(least), block.dtype.type(mark)
    for i in range(len(block)):
        row, left, has_mark = block[i], left_norms[i], False
        for j in range(len(row)):
            both = left + right_norms[j]
            distance = both - (row[j] + row[j])
            is_trusted = distance > relative * both
            row[j] = distance if is_trusted else marked
            has_mark |= not is_trusted
        has_marks[i] = has_mark


def _measure_marked(block: Array, rows: Array, left: Batch, right: Batch, least: Array) -> None:
    """Distances from differences, for these rows' negative entries. Under ``least``, only rounding differs."""
    is_marked = (block if len(rows) == len(block) else block[rows]) < 0
    if np.count_nonzero(is_marked) > _FEW_MARKS * len(block):
        _measure_many(block, rows, left.coordinates, right.coordinates, least)
        return
    # Usually they are only the rows' distances to themselves, which are not worth compiling a loop for.
    places, columns = np.divmod(np.flatnonzero(is_marked), block.shape[1])
    differences = left.coordinates[rows[places]] - right.coordinates[columns]
    distances = np.einsum("ij,ij->i", differences, differences)
    block[rows[places], columns] = np.where(distances > least[rows[places]], distances, 0)


@vectorised
def _measure_many(block: Array, rows: Array, left: Array, right: Array, least: Array) -> None:
    for i in rows:
        for j in range(block.shape[1]):
            if block[i, j] < 0:
                total = block.dtype.type(0)
                for axis in range(left.shape[1]):
                    difference = left[i, axis] - right[j, axis]
                    total += difference * difference
                block[i, j] = total if total > least[i] else 0
