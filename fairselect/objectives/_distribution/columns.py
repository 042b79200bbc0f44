"""Each column by itself: the Cramér-von Mises distance for numbers, and squared differences of counts otherwise."""

import numpy as np

from fairselect._utils.arrays import Array
from fairselect._utils.compiling import compiled, vectorised
from fairselect._utils.threads import share_out
from fairselect.objectives._distribution.bins import Bins
from fairselect.objectives._distribution.view import View

_NUMBER_WEIGHT, _CATEGORY_WEIGHT = 60.0, 12.0
"""The squared distance across a column of numbers, and between two categories. Pairs weigh about a tenth as much."""
_BY_VALUE = 0.04
"""What a standard deviation adds to the distance, beside 1 for all ranks. It keeps the mean of a long tail."""
_STRIP = 1024
"""This many distances stay in the first cache while all columns are added to them."""


class Columns(View):
    """Each bin has a position on a line. Two rows are as far apart as their bins, but at most the column's reach."""

    def __init__(self, bins: list[Bins], codes: Array) -> None:
        self.codes, self.starts = codes, np.cumsum([0, *map(len, bins)])
        self.is_ordered = np.array([column.is_ordered for column in bins])
        lines = [_line(column) for column in bins]
        self.positions = np.concatenate(lines)
        self.reaches = np.where(self.is_ordered, [line[-1] for line in lines], _CATEGORY_WEIGHT)
        self.size, self.potential_cost, self.distance_cost = self.starts[-1], 3.0 * len(bins), 0.15 * len(bins)

    def span(self, column: int) -> slice:
        return slice(self.starts[column], self.starts[column + 1])

    def emphasise(self, factors: Array) -> None:
        """Multiply each column's weight, in new arrays."""
        self.positions, self.reaches = self.positions * np.repeat(factors, np.diff(self.starts)), self.reaches * factors

    def sums(self, rows: Array, weights: Array) -> Array:
        return _count(self.codes, self.starts, rows, weights)

    def potentials(self, rows: Array, sums: Array) -> Array:
        return _potentials(self.codes, self.starts, self.is_ordered, self.positions, self.reaches, rows, sums)

    def lengths(self, rows: Array) -> Array:
        return np.full(len(rows), self.reaches.sum() / 2)

    def add_distances(self, rows: Array, others: Array, distances: Array) -> None:
        positions, reaches = self.positions.astype(np.float32), self.reaches.astype(np.float32)
        left, right = (positions[self.codes[some] + self.starts[:-1]] for some in (rows, others))
        right = right.T.copy()

        def add(part: slice) -> None:
            _add_distances(left[part], right, reaches, distances[part])

        share_out(add, len(rows), len(others) * self.distance_cost)


def _line(bins: Bins) -> Array:
    if not bins.is_ordered:
        return _CATEGORY_WEIGHT * np.arange(len(bins))
    # By the root of the shares, as the largest gap between two distributions may as well lie among rare values.
    steps = np.sqrt(np.minimum(bins.shares[1:], bins.shares[:-1]).clip(1e-9))
    steps = steps / steps.sum() + _BY_VALUE * np.diff(bins.scores()).clip(0)
    if bins.n_present < len(bins):
        steps[-1:] = np.maximum(steps[-1:], _CATEGORY_WEIGHT / _NUMBER_WEIGHT)
    return _NUMBER_WEIGHT * np.append(0, np.cumsum(steps))


@compiled
def _count(codes: Array, starts: Array, rows: Array, weights: Array) -> Array:
    counts = np.zeros(starts[-1])
    for place in range(len(rows)):
        for column in range(codes.shape[1]):
            counts[starts[column] + codes[rows[place], column]] += weights[place]
    return counts


@compiled
def _potentials(
    codes: Array, starts: Array, is_ordered: Array, positions: Array, reaches: Array, rows: Array, counts: Array
) -> Array:
    """Two rows' inner product is half of what their distance lacks of the reach."""
    by_bin, potentials = np.zeros(len(counts)), np.zeros(len(rows))
    for column in range(len(reaches)):
        first, stop, reach = starts[column], starts[column + 1], reaches[column]
        if not is_ordered[column]:
            for at in range(first, stop):
                by_bin[at] = reach * counts[at] / 2
            continue
        total, distance, below = 0.0, 0.0, 0.0
        for at in range(first, stop):
            total += counts[at]
            distance += counts[at] * positions[at]
        for at in range(first, stop):
            distance += (2 * below - total) * (positions[at] - positions[max(at - 1, first)])
            by_bin[at] = (reach * total - distance) / 2
            below += counts[at]
    for place in range(len(rows)):
        for column in range(len(reaches)):
            potentials[place] += by_bin[starts[column] + codes[rows[place], column]]
    return potentials


@vectorised
def _add_distances(left: Array, right: Array, reaches: Array, distances: Array) -> None:
    for start in range(0, right.shape[1], _STRIP):
        for row in range(len(left)):
            strip = distances[row, start : start + _STRIP]
            for column in range(len(reaches)):
                own, reach, others = left[row, column], reaches[column], right[column, start : start + _STRIP]
                for at in range(len(strip)):
                    strip[at] += min(abs(own - others[at]), reach)
