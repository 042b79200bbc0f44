"""Nearest points by matrix products, a tile at a time, keeping only each row's best few."""

from typing import Any

import numpy as np

from fairselect._similarity.points import Batch
from fairselect._utils.arrays import Array
from fairselect._utils.compiling import vectorised
from fairselect._utils.threads import slices

_TILE_ROWS, _TILE_COLUMNS = 192, 4096
"""A tile of scores stays in the cache."""


class Scorer:
    """Scores are squared distances to these points, less the squared length of the asking row."""

    def __init__(self, points: Batch, dtype: Any) -> None:
        self.dtype, self.n_points = dtype, len(points.norms)
        # With a column of ones on the other side, the product adds the squared lengths too.
        extended = np.column_stack([-2 * points.coordinates, points.norms]).astype(dtype)
        self._tiles = [np.ascontiguousarray(extended[part].T) for part in slices(self.n_points, _TILE_COLUMNS)]

    def lowest(self, coordinates: Array, count: int) -> tuple[Array, Array]:
        """For each row, the positions of the points with the lowest scores, in no order, and those scores."""
        is_wide = coordinates.shape[1] > self.n_points  # then adding to the scores is cheaper than copying the rows
        if is_wide:
            extended = coordinates.astype(self.dtype, copy=False)
        else:
            extended = np.ones((len(coordinates), coordinates.shape[1] + 1), self.dtype)
            extended[:, :-1] = coordinates
        columns = np.zeros((len(coordinates), count), np.int32)
        scores = np.full((len(coordinates), count), np.inf, self.dtype)
        minima, suspects = np.empty((2, _TILE_COLUMNS // 8), self.dtype), np.empty((2, _TILE_COLUMNS + 1), np.uint32)
        n_rows = _TILE_ROWS * max(_TILE_COLUMNS // self.n_points, 1)
        for part in slices(len(coordinates), n_rows):
            for number, tile in enumerate(self._tiles):
                block = extended[part] @ tile[:-1] + tile[-1] if is_wide else extended[part] @ tile
                if count == 1 and len(self._tiles) == 1:
                    columns[part, 0] = block.argmin(axis=1)
                    scores[part, 0] = block[np.arange(len(block)), columns[part, 0]]
                else:
                    _keep_lowest(block, number * _TILE_COLUMNS, columns[part], scores[part], minima, suspects)
        return columns, scores


@vectorised
def _keep_lowest(
    block: Array, first_column: int, columns: Array, scores: Array, minima: Array, suspects: Array
) -> None:
    """Each row of ``scores`` is kept in falling order, so that its first entry is the one to beat.

    Few entries matter, and a branch on each would cost more than the product. So minima of eight rule out most.
    """
    count, width, one = scores.shape[1], block.shape[1] // 8, np.uint64(1)
    of_eight, of_sixty_four, lanes, places = minima[0, :width], minima[1, : width // 8], suspects[0], suspects[1]
    for i in range(len(block)):
        row, kept, kept_columns = block[i], scores[i], columns[i]
        _fold(row, of_eight)
        bar = kept[0]
        if not first_column and count <= len(of_sixty_four):
            _fold(of_eight, of_sixty_four)
            bar = _lowest_reached_by(of_sixty_four, count)
        n_lanes = n_places = np.uint64(0)
        for lane in range(width):
            lanes[n_lanes] = lane
            n_lanes += np.uint64(of_eight[lane] <= bar)
        for index in range(n_lanes):
            for eighth in range(8):
                place = np.uint32(lanes[index] + eighth * width)
                places[n_places] = place
                n_places += np.uint64(row[place] <= bar)
        for rest in range(8 * width, len(row)):
            places[n_places] = rest
            n_places += one
        for index in range(n_places):
            score, at = row[places[index]], np.uint64(0)
            if score < kept[0]:
                while at < count - 1 and score < kept[at + one]:
                    kept[at], kept_columns[at] = kept[at + one], kept_columns[at + one]
                    at += one
                kept[at], kept_columns[at] = score, first_column + places[index]


@vectorised
def _fold(values: Array, minima: Array) -> None:
    """Entry j becomes the lowest of the eight values at j, j + len(minima), and so on."""
    width = np.uint64(len(minima))
    for lane in range(width):
        lowest = values[lane]
        for eighth in range(1, 8):
            value = values[lane + np.uint64(eighth) * width]
            lowest = value if value < lowest else lowest
        minima[lane] = lowest


@vectorised
def _lowest_reached_by(values: Array, count: int) -> float:
    """The count-th lowest value, found without a branch."""
    bar = values.dtype.type(np.inf)
    for candidate in values:
        n_reaching = np.float32(0)
        for index in range(len(values)):
            n_reaching += np.float32(values[index] <= candidate)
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
