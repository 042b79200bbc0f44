"""Each row's most similar rows: by matrix products or FAISS where distances decide, else a block at a time."""

import math
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from fairselect._similarity.distances import DistanceKernel
from fairselect._similarity.index import probes_and_lists, search_index
from fairselect._similarity.kernels import Kernel
from fairselect._similarity.points import Points
from fairselect._similarity.products import Scorer, measure_pairs
from fairselect._similarity.sketch import Sketch
from fairselect._utils.arrays import Array
from fairselect._utils.threads import parallel_for, slices

_EXACT_OPERATIONS = 5e10
"""A search of fewer multiplications is always exact."""
_SCANNED_OPERATIONS = 2e6
"""Up to this many multiplications for each query, comparing it with all rows is faster than an index."""
_OVERHEAD_COLUMNS = 24
_TASK_OPERATIONS = 5e8
_SPARE = 1.25
"""A sketch finds this multiple of the neighbours wanted, and the true distances choose among them."""
_FEW_PER_NEIGHBOUR = 16
_FINEST_SPACING = 1e-6


class Neighbours(NamedTuple):
    columns: Array
    """Positions in the searched rows; -1 where the index found too few."""
    dissimilarities: Array
    method: str
    is_exact: bool = False

    def best(self, count: int) -> "Neighbours":
        kept = np.argsort(np.where(self.columns < 0, np.inf, self.dissimilarities), axis=1, kind="stable")[:, :count]
        columns, dissimilarities = (np.take_along_axis(part, kept, axis=1) for part in self[:2])
        return self._replace(columns=columns, dissimilarities=dissimilarities)


def check_n_neighbors(n_neighbors: Any) -> None:
    is_count = isinstance(n_neighbors, Integral) and not isinstance(n_neighbors, bool) and int(n_neighbors) > 0
    if not (is_count or n_neighbors is None or (isinstance(n_neighbors, str) and n_neighbors == "auto")):
        raise ValueError(f"n_neighbors must be 'auto', None (dense) or a positive int, got {n_neighbors!r}.")


def nearest_by_blocks(kernel: Kernel, rows: Array, among: Array, count: int) -> Neighbours:
    """`nearest`, by comparing all pairs."""
    count = min(count, len(among))
    columns, dissimilarities = np.empty((len(rows), count), np.int32), np.empty((len(rows), count))

    def keep_best(part: slice, block: Array) -> None:
        columns[part] = np.argpartition(block, count - 1, axis=1)[:, :count]
        dissimilarities[part] = np.take_along_axis(block, columns[part], axis=1)

    list(kernel.map_blocks(rows, among, keep_best))
    return Neighbours(columns, dissimilarities, "exact graph", is_exact=True)


def nearest(kernel: Kernel, rows: Array, among: Array, count: int) -> Neighbours:
    """For each of ``rows``, its ``count`` most similar rows of ``among``, in no order."""
    # float32 cannot tell rows apart that lie very close for their length.
    if not isinstance(kernel, DistanceKernel) or kernel.points.is_sparse or kernel.points.spacing <= _FINEST_SPACING:
        return nearest_by_blocks(kernel, rows, among, count)
    points, count = kernel.points, min(int(count), len(among))
    if len(among) <= _FEW_PER_NEIGHBOUR * count and points.n_columns > len(among):  # measuring twice would cost most
        return nearest_by_blocks(kernel, rows, among, count)
    is_cheap = len(rows) * len(among) * (points.n_columns + _OVERHEAD_COLUMNS) <= _EXACT_OPERATIONS
    sketch = None if is_cheap or kernel.sketch.is_exact else kernel.sketch
    if not is_cheap and _repays_an_index(len(among), (sketch or points).n_columns, count):
        (columns, distances), method = search_index(points, rows, among, count), "approximate FAISS index"
    else:
        columns, distances = _scan(points, sketch, rows, among, count)
        method = "graph from principal components" if sketch else "exact graph"
    if points.is_zero.any():
        distances[points.is_zero[rows, None] | points.is_zero[among][columns]] = 2
    return Neighbours(columns, kernel.dissimilarity_at(distances), method)


def _repays_an_index(n_rows: int, n_columns: int, count: int) -> bool:
    n_probes, n_lists = probes_and_lists(n_rows, count)
    return n_rows * (n_columns + _OVERHEAD_COLUMNS) > _SCANNED_OPERATIONS and 6 * n_probes < n_lists


def _scan(points: Points, sketch: Sketch | None, rows: Array, among: Array, count: int) -> tuple[Array, Array]:
    """Score every pair in float32, then measure the best."""
    base = points.take(among)
    scorer = Scorer(sketch.take(among) if sketch else base, np.float32)
    n_scored = min(math.ceil(_SPARE * count), len(among)) if sketch else count
    columns, distances = np.empty((len(rows), count), np.int32), np.empty((len(rows), count), np.float32)

    def search(part: slice) -> None:
        queries = points.take(rows[part]).coordinates
        found, _ = scorer.lowest(sketch.take(rows[part]).coordinates if sketch else queries, n_scored)
        measured = Neighbours(found, measure_pairs(queries, base.coordinates, found), "")
        columns[part], distances[part], *_ = measured.best(count) if sketch else measured

    operations = len(among) * ((sketch or points).n_columns + _OVERHEAD_COLUMNS)
    parallel_for(search, slices(len(rows), np.clip(_TASK_OPERATIONS / operations, 96, 4096)))
    return columns, distances
