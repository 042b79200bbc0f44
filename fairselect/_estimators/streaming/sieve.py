"""Once a group has far more rows than its pool, most new rows tell little, and a weighted sample stands for them.

A row's chance grows with its distance from the rows seen so far, so that a rare new kind of row is not missed. This is
the sensitivity sampling of k-means coresets (Bachem, Lucic and Krause 2018), with a few anchors for the mean.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from sklearn.cluster import kmeans_plusplus
from sklearn.preprocessing import normalize
from sklearn.utils.extmath import row_norms

from fairselect._utils.arrays import Array, Matrix, read_rows

_SAMPLE_PER_POOL_ROW = 6
_ANCHORS = 48


class Sieve(NamedTuple):
    rates: Array
    """For each stratum, the chance of a row that lies on an anchor."""
    anchors: Matrix
    origin: Array
    typical_distance: float
    unit_length: bool

    @classmethod
    def of_pool(cls, X: Matrix, weights: Array, strata: Array, sizes: Array, unit_length: bool) -> "Sieve | None":
        """None while every row is welcome. ``sizes`` are those of the strata in the stream."""
        rates = _SAMPLE_PER_POOL_ROW / 2 * np.bincount(strata, weights > 0, len(sizes)) / sizes
        if rates.min() >= 1:
            return None
        points = _points(X, np.zeros(X.shape[1]), unit_length)
        origin = np.zeros(X.shape[1]) if sparse.issparse(X) else points.mean(axis=0)
        points = _points(X, origin, unit_length)
        count = min(_ANCHORS, len(weights))
        chosen = kmeans_plusplus(points, count, sample_weight=weights, random_state=0, n_local_trials=1)[1]
        typical = np.average(_distances(points, points[chosen]), weights=weights)
        least = 1e-12 * row_norms(points, squared=True).mean() + 1e-200  # where every row is a copy of an anchor
        return cls(rates, points[chosen], origin, max(float(typical), least), unit_length)

    def chances(self, X: Matrix, strata: Array) -> Array:
        rates = np.append(self.rates, 1.0)[np.minimum(strata, len(self.rates))]  # a new stratum keeps every row
        distances = _distances(_points(X, self.origin, self.unit_length), self.anchors)
        return np.minimum(rates * (1 + distances / self.typical_distance), 1)


def draws(positions: Array, seed: int) -> Array:
    """A uniform number for each position, by SplitMix64: the same however the stream is cut into chunks."""
    bits = (positions.astype(np.uint64) + np.uint64(seed << 32)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return ((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


def _points(X: Matrix, origin: Array, unit_length: bool) -> Matrix:
    points = X if sparse.issparse(X) else read_rows(X, slice(None))
    points = normalize(points) if unit_length else points
    return points if sparse.issparse(X) else points - origin


def _distances(points: Matrix, anchors: Matrix) -> Array:
    """Squared, to the nearest anchor."""
    products = (-2 * anchors) @ points.T
    block = products.toarray() if sparse.issparse(products) else products
    block += row_norms(anchors, squared=True)[:, None]
    return np.maximum(block.min(axis=0) + row_norms(points, squared=True), 0)
