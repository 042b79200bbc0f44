"""Nearest points by matrix products, a tile at a time, keeping only each row's best few."""

import math
from typing import Any

import numpy as np

from fairselect._similarity.points import Batch
from fairselect._utils.arrays import Array
from fairselect._utils.compiling import vectorised
from fairselect._utils.threads import slices

_TILE_ROWS, _TILE_COLUMNS = 64, 4096
"""A tile of scores stays in the cache."""
_SKIPPED = 16


class Scorer:
    """Scores are squared distances to these points, less the squared length of the asking row."""

    def __init__(self, points: Batch, dtype: Any) -> None:
        self.dtype, self.n_points = dtype, len(points.norms)
        # With a column of ones on the other side, the product adds the squared lengths too.
        extended = np.column_stack([-2 * points.coordinates, points.norms]).astype(dtype)
        self._tiles = [np.ascontiguousarray(extended[part].T) for part in slices(self.n_points, _TILE_COLUMNS)]

    def lowest(self, coordinates: Array, count: int) -> tuple[Array, Array]:
        """For each row, the positions of the points with the lowest scores, in no order, and those scores."""
        extended = np.ones((len(coordinates), coordinates.shape[1] + 1), self.dtype)
        extended[:, :-1] = coordinates
        columns = np.zeros((len(coordinates), count), np.int32)
        scores = np.full((len(coordinates), count), np.inf, self.dtype)
        minima = np.empty(32 * math.ceil(count / 16 + 0.5), self.dtype)
        n_rows = _TILE_ROWS * max(_TILE_COLUMNS // self.n_points, coordinates.shape[1] // 64, 1)
        for part in slices(len(coordinates), n_rows):
            for number, tile in enumerate(self._tiles):
                block = extended[part] @ tile
                if count == 1 and len(self._tiles) == 1:
                    columns[part, 0] = block.argmin(axis=1)
                    scores[part, 0] = block[np.arange(len(block)), columns[part, 0]]
                else:
                    _keep_lowest(block, number * _TILE_COLUMNS, columns[part], scores[part], minima)
        return columns, scores


@vectorised
def _keep_lowest(block: Array, first_column: int, columns: Array, scores: Array, minima: Array) -> None:
    """Each row of ``scores`` is kept in falling order, so that its first entry is the one to beat."""
    last, one = scores.shape[1] - 1, np.uint64(1)
    for i in range(len(block)):
        row, kept, kept_columns = block[i], scores[i], columns[i]
        bar = kept[0] if first_column or len(row) < 4 * len(minima) else _bar(row, len(kept), minima)
        for start in range(0, len(row), _SKIPPED):
            if start + _SKIPPED <= len(row):
                n_low = 0
                for offset in range(_SKIPPED):
                    n_low += row[np.uint64(start + offset)] <= bar
                if not n_low:
                    continue
            for j in range(start, min(start + _SKIPPED, len(row))):
                score = row[np.uint64(j)]
                if score <= bar and score < kept[0]:
                    at = np.uint64(0)
                    while at < last and score < kept[at + one]:
                        kept[at], kept_columns[at] = kept[at + one], kept_columns[at + one]
                        at += one
                    kept[at], kept_columns[at] = score, first_column + j
                    bar = min(bar, kept[0])


@vectorised
def _bar(row: Array, count: int, minima: Array) -> float:
    """A score that at least ``count`` entries reach and few more do, found without a branch on any entry."""
    width = len(minima)
    for lane in range(width):
        minima[lane] = row[lane]
    for start in range(width, len(row) - width + 1, width):
        for lane in range(width):
            score = row[np.uint64(start + lane)]
            minima[lane] = score if score < minima[lane] else minima[lane]
    bar = row.dtype.type(np.inf)
    for candidate in minima:
        n_reaching = np.int32(0)
        for lane in range(width):
            n_reaching = np.int32(n_reaching + np.int32(minima[lane] <= candidate))
        bar = min(bar, candidate if n_reaching >= count else bar)
    return bar


@vectorised
def measure_pairs(queries: Array, base: Array, columns: Array) -> Array:
    """Squared distances from differences, which lose no digits as products of long rows do."""
    distances = np.empty(columns.shape, np.float32)
    for i in range(len(queries)):
        for rank in range(columns.shape[1]):
            query, other, total = queries[i], base[columns[i, rank]], queries.dtype.type(0)
            for axis in range(len(query)):
                difference = query[axis] - other[axis]
                total += difference * difference
            distances[i, rank] = total
    return distances
