"""Compares leaves of a k-d tree with each other, and skips those whose boxes are too far apart."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from fairselect._similarity.radius.metric import Metric
from fairselect._similarity.radius.sketch import sketches_of
from fairselect._utils.arrays import Array, Matrix
from fairselect._utils.compiling import vectorised
from fairselect._utils.threads import parallel_map, show_progress, slices

Result = TypeVar("Result")

_LEAF_ROWS, _SPARSE_LEAF_ROWS = 512, 1024
_BOX_AXES = 32
_FAR = 1e30
_TINY = 1e-35
"""Squares below this may have been lost to underflow."""


class Pairs(NamedTuple):
    """Places among the left rows and the right rows, and squared distances that are good enough to rank by."""

    left: Array
    right: Array
    distances: Array


class _Leaf(NamedTuple):
    places: Array
    coordinates: Matrix
    norms: Array


class RadiusSearch:
    def __init__(self, metric: Metric, n_pairs: float, in_cells: bool = False) -> None:
        self.metric, self.sketches = metric, sketches_of(metric, n_pairs, in_cells)
        self._reach = min(metric.reach / self.sketches.unit**2, _FAR)
        width = self.sketches.coordinates.shape[1]
        self.pair_cost = 10.0 if metric.is_sparse else 0.5 + 0.03 * width
        """Nanoseconds, roughly."""

    def map_leaves(
        self, left: Array, right: Array | None, reduce: Callable[[Iterator[Pairs]], Result]
    ) -> Iterator[Result]:
        """``reduce`` gets all the pairs of some left rows, in parts of bounded size. No two calls share a left row.

        With ``right=None``, the left rows are compared with each other, and a pair comes one way round or both.
        """
        if not len(left) or (right is not None and not len(right)):
            return
        lefts = self._leaves(left)
        rights = lefts if right is None else self._leaves(right)
        boxes = None if self.metric.is_sparse else np.array([_box(leaf) for leaf in rights])
        largest_norms = np.array([leaf.norms.max() for leaf in rights])

        def search(index: int) -> Result:
            leaf = lefts[index]
            is_near = np.arange(len(rights)) >= (index if right is None else 0)
            if boxes is not None:
                low, high = _box(leaf)
                gaps = np.maximum(np.maximum(boxes[:, 0] - high, low - boxes[:, 1]), 0)
                slack = self.sketches.error * (largest_norms + leaf.norms.max()) + _TINY
                is_near &= np.einsum("ij,ij->i", gaps, gaps) <= self._reach + slack
            others = left if right is None else right
            tiles = (self._compare(leaf, rights[near], left, others) for near in np.flatnonzero(is_near))
            return reduce(pairs for pairs in tiles if pairs is not None)

        for index, result in enumerate(parallel_map(search, range(len(lefts)))):
            done = (index + 1) / len(lefts)
            show_progress(1 - (1 - done) ** 2 if right is None else done)
            yield result

    def graph(self, left: Array, right: Array, most_pairs: float = np.inf) -> Any:
        """A boolean CSR array of left rows by right rows, or None if it would have more than ``most_pairs``."""
        is_square = np.array_equal(left, right)
        found: list[Array] = [np.empty((2, 0), np.int32)]
        room = most_pairs / 2 if is_square else most_pairs

        def collect(tiles: Iterator[Pairs]) -> Array:
            parts, n_pairs = [found[0]], 0
            for pairs in tiles:
                parts.append(np.array(pairs[:2], np.int32))
                n_pairs += len(pairs.left)
                if n_pairs > room:
                    break
            return np.hstack(parts)

        for part in self.map_leaves(left, None if is_square else right, collect):
            found.append(part)
            room -= part.shape[1]
            if room < 0:
                return None
        rows, columns = np.hstack(found)
        graph = sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), (len(left), len(right)))
        return sparse.csr_array(graph + graph.T) if is_square else graph

    def weight_within(self, left: Array, right: Array, weights: Array) -> Array:
        """For each left row, the total weight of the right rows within the radius."""
        totals = np.zeros(len(left))

        def add_up(tiles: Iterator[Pairs]) -> None:
            for pairs in tiles:
                _add_weights(totals, pairs.left, weights[pairs.right])

        list(self.map_leaves(left, right, add_up))
        return totals

    def suspects(self, cells: list[Array]) -> Array:
        """The pairs within each cell that their sketches do not rule out, each once, as an array of two rows."""
        rows = np.concatenate([np.empty(0, np.int64), *cells])
        coordinates = self.sketches.coordinates.take(rows, axis=0)
        others = coordinates.copy()  # A product with its own transpose takes a slower routine.
        norms = ((1 - self.sketches.error) * self.sketches.norms[rows]).astype(coordinates.dtype)
        firsts, seconds, start = [rows[:0]], [rows[:0]], 0
        for cell in cells:
            own = slice(start, start + len(cell))
            products = coordinates[own] @ others[own].T
            products.ravel()[:: len(cell) + 1] = -_FAR
            left, right, _ = _close_pairs(products, norms[own], norms[own], self._reach)
            firsts.append(cell[left])
            seconds.append(cell[right])
            start = own.stop
        pairs = np.array([np.concatenate(firsts), np.concatenate(seconds)])
        return pairs[:, pairs[0] < pairs[1]]

    def _compare(self, one: _Leaf, other: _Leaf, left: Array, right: Array) -> Pairs | None:
        products = one.coordinates @ other.coordinates.T
        products = products.toarray(order="C") if self.metric.is_sparse else products
        error = self.sketches.error
        # Lowering each norm by its share of the error gives a lower bound on the distance.
        norms, other_norms = (((1 - error) * leaf.norms).astype(products.dtype) for leaf in (one, other))
        rows, columns, bounds = _close_pairs(products, norms, other_norms, self._reach)
        if not len(rows):
            return None
        is_within = np.zeros(len(rows), bool)
        if self.sketches.is_whole:
            is_within = bounds + 2 * error * (one.norms[rows] + other.norms[columns]) + _TINY < self._reach
        rows, columns, distances = one.places[rows], other.places[columns], bounds * self.sketches.unit**2
        if len(unsure := np.flatnonzero(~is_within)):
            distances[unsure] = self.metric.between(left[rows[unsure]], right[columns[unsure]])
            is_within[unsure] = distances[unsure] <= self.metric.reach
            return Pairs(rows[is_within], columns[is_within], distances[is_within])
        return Pairs(rows, columns, distances)

    def _leaves(self, rows: Array) -> list[_Leaf]:
        coordinates, norms = self.sketches.coordinates, self.sketches.norms
        places = np.arange(len(rows))
        if self.metric.is_sparse:
            parts = [places[part] for part in slices(len(rows), _SPARSE_LEAF_ROWS)]
        else:
            parts = _halved(coordinates[rows, :_BOX_AXES], places)
        return [_Leaf(part, coordinates[rows[part]], norms[rows[part]]) for part in parts]


def _halved(coordinates: Array, places: Array) -> list[Array]:
    if len(places) <= _LEAF_ROWS:
        return [places]
    axis = coordinates[places[:: len(places) // _LEAF_ROWS]].var(axis=0).argmax()
    middle = len(places) // 2
    order = np.argpartition(coordinates[places, axis], middle)
    return _halved(coordinates, places[order[:middle]]) + _halved(coordinates, places[order[middle:]])


def _box(leaf: _Leaf) -> Array:
    corners = leaf.coordinates[:, :_BOX_AXES]
    return np.array([corners.min(axis=0), corners.max(axis=0)], np.float64)


@vectorised
def _close_pairs(products: Array, norms: Array, other_norms: Array, reach: float) -> tuple[Array, Array, Array]:
    """The pairs whose squared distance is at most ``reach``, and those distances."""
    limits = (reach * (1 + 1e-6) + _TINY - norms).astype(products.dtype)
    counts = np.zeros(len(products), np.int64)
    for i in range(len(products)):
        row, limit, count = products[i], limits[i], np.int32(0)
        for j in range(len(row)):
            count = np.int32(count + np.int32(other_norms[j] - (row[j] + row[j]) <= limit))
        counts[i] = count
    # With places to spare, as the two loops may round differently.
    size = counts.sum() + products.shape[1]
    rows, columns, distances, at = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size), 0
    for i in range(len(products)):
        if not counts[i]:
            continue
        row, limit = products[i], limits[i]
        for j in range(len(row)):
            rest = other_norms[j] - (row[j] + row[j])
            if rest <= limit and at < size:
                rows[at], columns[at], distances[at] = i, j, rest + np.float64(norms[i])
                at += 1
    return rows[:at], columns[:at], distances[:at]


@vectorised
def _add_weights(totals: Array, places: Array, weights: Array) -> None:
    for index, place in enumerate(places):
        totals[place] += weights[index]
