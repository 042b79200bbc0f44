"""Short versions of the rows, between which no distance is longer than between the rows themselves.

A sketch is a row's first principal components and the length of what they leave. Matrix products of sketches rule out
nearly all pairs at a fraction of the cost, and never a pair that is within the radius.
"""

from typing import NamedTuple

import numpy as np
from sklearn.utils.extmath import randomized_svd, row_norms

from fairselect._similarity.radius.metric import Metric
from fairselect._utils.arrays import Array, Matrix, fixed_sample, row_chunks
from fairselect._utils.threads import parallel_for

_SAMPLE_ROWS = 1024
_WIDTHS = (7, 15, 31, 47, 63, 95, 127, 191)
_LEAST_PAIRS = 1e7
"""Fewer pairs do not repay finding the components."""
_PRODUCT_COST, _CHECK_COST, _CHECK_COST_PER_COLUMN = 0.03, 40.0, 0.4
"""Nanoseconds for one column of one pair of sketches, and for measuring a pair that they let through."""
_CHECKS_IN_CELLS = 30
"""Pairs within a cell get through about this many times as often as random ones."""
_FLOAT32_ROOM = 1e-3
"""float32 serves if its rounding lets through no more than about this part of all pairs."""


class Sketches(NamedTuple):
    coordinates: Matrix
    norms: Array
    """Squared lengths."""
    error: float
    """How far a squared distance from products may be off, relative to the sum of the two norms."""
    unit: float
    """Distances between sketches are in this unit, which keeps float32 in range."""
    is_whole: bool
    """Nothing was left out, so a pair that is well within the radius needs no second look."""


def sketches_of(metric: Metric, n_pairs: float, in_cells: bool) -> Sketches:
    """``in_cells`` says that only rows which lie fairly close will be compared."""
    n_rows, n_columns = metric.X.shape
    has_no_zero_rows = not metric.is_zero.any()  # they count as further away than they lie
    if metric.is_sparse:
        rows = metric.read(slice(None))
        error = _error(np.diff(rows.indptr).max(), np.float64)
        return Sketches(rows, row_norms(rows, squared=True), error, 1.0, has_no_zero_rows)

    sample = metric.read(fixed_sample(n_rows, _SAMPLE_ROWS))
    origin = sample.mean(axis=0)
    axes: Array | None = None
    dtype: type = np.float64
    if n_pairs > _LEAST_PAIRS or in_cells:
        axes, dtype = _plan(sample - origin, metric.reach, _CHECKS_IN_CELLS if in_cells else 1)
    unit = max(float(np.abs(metric.read(rows) - origin).max()) for rows in row_chunks(metric.X)) or 1.0
    coordinates = np.empty((n_rows, n_columns if axes is None else axes.shape[1] + 1), dtype)

    def sketch(rows: slice) -> None:
        centred = (metric.read(rows) - origin) / unit
        coordinates[rows] = centred if axes is None else _projected(centred, axes)

    parallel_for(sketch, row_chunks(metric.X))
    norms = np.einsum("ij,ij->i", coordinates, coordinates, dtype=np.float64)
    return Sketches(coordinates, norms, _error(coordinates.shape[1], dtype), unit, axes is None and has_no_zero_rows)


def _plan(sample: Array, reach: float, check_factor: float) -> tuple[Array | None, type]:
    """The components, or None for all columns, and the type of number with which the search is quickest."""
    n_columns, distances = sample.shape[1], _pair_distances(sample)
    blur = 2 * _error(min(n_columns, _WIDTHS[-1]), np.float32) * row_norms(sample, squared=True).mean()
    is_blurred = np.mean((distances > reach) & (distances <= reach + blur)) > _FLOAT32_ROOM or blur > 1e3 * reach > 0
    dtype = np.float64 if is_blurred and n_columns <= _WIDTHS[1] else np.float32
    widths = [width for width in _WIDTHS if 2 * width <= min(sample.shape)]
    best, least_cost = None, _PRODUCT_COST * n_columns
    if widths and sample.any():
        components = randomized_svd(sample, widths[-1], n_iter=2, random_state=0)[2].T
        for width in widths:
            passing = np.mean(_pair_distances(_projected(sample, components[:, :width])) <= reach + blur)
            cost = _PRODUCT_COST * width + check_factor * passing * (_CHECK_COST + _CHECK_COST_PER_COLUMN * n_columns)
            if cost < least_cost:
                best, least_cost = components[:, :width], cost
    return best, dtype


def _projected(centred: Array, axes: Array) -> Array:
    along = centred @ axes
    return np.column_stack([along, row_norms(centred - along @ axes.T)])


def _pair_distances(sample: Array) -> Array:
    """Between the rows of one half and those of the other."""
    norms = row_norms(sample, squared=True)
    return norms[::2, None] + norms[1::2] - 2 * sample[::2] @ sample[1::2].T


def _error(n_terms: int, dtype: type) -> float:
    """The worst case, not the typical one: a pair that is lost here is lost for good."""
    return float((n_terms + 16) * np.finfo(dtype).eps) + 1e-12
