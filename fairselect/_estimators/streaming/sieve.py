"""Once a group has far more rows than its pool, most new rows tell little, and a weighted sample stands for them.

A row's chance grows with its weight, and with whatever else may make it matter. Distance from the rows seen so far
is one such thing, so that a rare new kind of row is not missed. That is the sensitivity sampling of k-means coresets
(Bachem, Lucic and Krause 2018), with a few anchors for the mean.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.cluster import kmeans_plusplus
from sklearn.preprocessing import normalize
from sklearn.utils.extmath import row_norms

from fairselect._core.rows import Rows
from fairselect._solvers.sampling import LIGHTEST, Ladders, Resemblance
from fairselect._utils.arrays import Array, Matrix, ratio, read_rows

_ANCHORS = 48


class Anchors(NamedTuple):
    """A few rows from all over the pool."""

    points: Matrix
    origin: Array
    typical_distance: float
    unit_length: bool

    @classmethod
    def of(cls, X: Matrix, weights: Array, unit_length: bool) -> "Anchors":
        points = _points(X, np.zeros(X.shape[1]), unit_length)
        origin = np.zeros(X.shape[1]) if sparse.issparse(X) else points.mean(axis=0)
        points, weights = _points(X, origin, unit_length), weights if weights.any() else np.ones(len(weights))
        count = min(_ANCHORS, len(weights))
        chosen = kmeans_plusplus(points, count, sample_weight=weights, random_state=0, n_local_trials=1)[1]
        typical = np.average(_distances(points, points[chosen]), weights=weights)
        least = 1e-12 * row_norms(points, squared=True).mean() + 1e-200  # where every row is a copy of an anchor
        return cls(points[chosen], origin, max(float(typical), least), unit_length)

    def importance(self, X: Matrix) -> Array:
        return 1 + _distances(_points(X, self.origin, self.unit_length), self.points) / self.typical_distance


class Sieve(NamedTuple):
    rates: Array
    """For each cell, the chance of a row that has nothing special to it."""
    mean_weights: Array | None = None
    anchors: Anchors | None = None
    resemblance: Resemblance | None = None
    ladders: Ladders | None = None

    def chances(self, rows: Rows) -> Array:
        """The rows' strata are their cells."""
        cells = rows.strata
        known = np.minimum(cells, len(self.rates))
        chances = np.append(self.rates, np.inf)[known]  # a new cell keeps every row
        if self.mean_weights is not None:
            chances *= np.maximum(ratio(rows.weights, np.append(self.mean_weights, 0)[known]), LIGHTEST)
        if self.anchors:
            chances *= self.anchors.importance(rows.X)
        if self.resemblance:
            chances *= self.resemblance.importance(rows.X)
        if self.ladders:
            chances *= self.ladders.importance(rows)
        chances[rows.initial] = 1
        return np.minimum(chances, 1)

    def to_plain(self) -> dict[str, Any]:
        return {name: tuple(part) if name in _PARTS and part else part for name, part in self._asdict().items()}

    @classmethod
    def from_plain(cls, state: dict[str, Any]) -> "Sieve":
        return cls(**state | {name: kind(*state[name]) for name, kind in _PARTS.items() if state.get(name)})


_PARTS = {"anchors": Anchors, "resemblance": Resemblance, "ladders": Ladders}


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
