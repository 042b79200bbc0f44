"""A weighted random pool, for an objective that needs no greedy to thin out its rows.

It is a priority sample (Duffield, Lund and Thorup 2007): its weights estimate any total of the rows without bias.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from fairselect._core.rows import Rows
from fairselect._utils.arrays import Array, Matrix, fixed_sample, rank_within, ratio, read_rows, stack

LIGHTEST = 0.25
"""A row's chance is at least that of a row with this share of its group's mean weight. It may be a good candidate."""
_POOL_BYTES = 2**27
_LEAST_PER_PICK = 8
_LEAST_PER_GROUP = 4
_MERIT = 0.1
"""A row among the best tenth has twice the chance, and one among the best hundredth eleven times."""
_SURE = 1e9
_FITTED_ROWS = 8192
_WIDEST_SCORE = 5.0
_SUREST = 1 - 1e-3


def draws(positions: Array, seed: int) -> Array:
    """A uniform number for each position, by SplitMix64: the same however the rows are cut into parts."""
    bits = (positions.astype(np.uint64) + np.uint64(seed << 32)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return ((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


def sample_quotas(size: int, row_bytes: float, masses: Array, picks: Array) -> Array:
    """Each group's part of a pool of this size, or of a smaller one if the rows are wide."""
    shares = masses / (masses.sum() or 1)
    by_share = min(size, _POOL_BYTES / row_bytes) * shares
    return np.ceil(np.maximum(by_share, np.maximum(_LEAST_PER_PICK * picks, _LEAST_PER_GROUP))).astype(np.int64)


def importance_of(weights: Array, cells: Array) -> Array:
    """The weights over their cell's mean, but never near 0."""
    means = np.bincount(cells, weights) / np.bincount(cells).clip(1)
    return np.maximum(ratio(weights, means[cells]), LIGHTEST)


def priority_sample(importance: Array, uniform: Array, cells: Array, quotas: Array) -> Array:
    """Each row's chance if it is among its cell's quota of rows, and else 0."""
    keys = uniform / importance
    ranks = rank_within(cells, -keys)
    thresholds = np.full(len(quotas), np.inf)
    is_first_out = ranks == quotas[cells]
    thresholds[cells[is_first_out]] = keys[is_first_out]
    return np.where(ranks < quotas[cells], np.minimum(thresholds[cells] * importance, 1), 0)


class Ladders(NamedTuple):
    """The costs and the scores of some rows. A row that beats most of its stratum in either is likely to be wanted.

    Each is the sorted keys of `_rungs`, and how many rows come before each.
    """

    by_cost: tuple[Array, Array] | None
    by_score: tuple[Array, Array] | None

    @classmethod
    def of(cls, rows: Rows) -> "Ladders":
        n_rows = np.maximum(rows.weights, LIGHTEST * rows.weights.mean() or 1)
        ladders = []
        for keys in _rungs(rows):
            order = None if keys is None else np.argsort(keys)
            ladders.append(None if keys is None else (keys[order], np.append(0, np.cumsum(n_rows[order]))))
        return cls(*ladders)

    def importance(self, rows: Rows) -> Array:
        importance, strata = np.ones(len(rows)), rows.strata
        for ladder, keys in zip(self, _rungs(rows), strict=True):
            if ladder is None or keys is None:
                continue
            known, rows_before = ladder
            starts = rows_before[np.searchsorted(known.real, np.arange(strata.max() + 2))]
            n_better = rows_before[np.searchsorted(known, keys)] - starts[strata]
            n_as_good = rows_before[np.searchsorted(known, keys, "right")] - starts[strata]
            merit = 1 + _MERIT * np.diff(starts)[strata] / np.maximum((n_better + n_as_good) / 2, 1e-100)
            importance = np.maximum(importance, np.minimum(merit, _SURE))
        if self.by_score and rows.scores is not None:  # The other scores are counted from the lowest.
            importance[-rows.scores > self.by_score[0].imag.max()] = _SURE
        return importance


def _rungs(rows: Rows) -> list[Array | None]:
    """Keys that put the rows in the order of their strata, best first: NumPy sorts complex numbers as pairs."""
    by_cost = None if rows.costs is None else rows.strata + 1j * rows.costs
    return [by_cost, None if rows.scores is None else rows.strata - 1j * rows.scores]


class Resemblance(NamedTuple):
    """Tells the query's rows from the others, so that a pool keeps such rows even where the data has few."""

    centre: Array
    scale: Array
    coefficients: Array
    intercept: float

    @classmethod
    def of(cls, query: Matrix, X: Matrix, weights: Array) -> "Resemblance":
        """``X`` is a weighted sample of the data."""
        rows, asked = fixed_sample(X.shape[0], _FITTED_ROWS), fixed_sample(query.shape[0], _FITTED_ROWS)
        both, weights = stack([X[rows], query[asked]]), weights[rows]
        if sparse.issparse(both):
            centre, scale = np.zeros(0), np.array([abs(both).max() or 1.0])
        else:
            centre, scale = both.mean(axis=0, dtype=float), both.std(axis=0, dtype=float)
        blank = cls(centre, np.where(scale > 0, scale, 1), np.zeros(0), 0.0)
        # With equal weight on each side, the odds are the ratio of the two densities.
        balanced = np.append(weights * len(asked) / weights.sum(), np.ones(len(asked)))
        is_query = np.arange(both.shape[0]) >= len(rows)
        model = LogisticRegression(C=0.1, tol=1e-3, max_iter=1000).fit(blank._terms(both), is_query, balanced)
        return blank._replace(coefficients=model.coef_[0], intercept=float(model.intercept_[0]))

    def importance(self, X: Matrix) -> Array:
        chances = np.minimum(expit(self._terms(X) @ self.coefficients + self.intercept), _SUREST)
        return LIGHTEST + chances / (1 - chances)

    def _terms(self, X: Matrix) -> Matrix:
        if not len(self.centre):
            return X / self.scale[0]
        scores = np.clip((read_rows(X, slice(None)) - self.centre) / self.scale, -_WIDEST_SCORE, _WIDEST_SCORE)
        return np.hstack([scores, scores**2])
