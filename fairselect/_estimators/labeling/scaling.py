"""Columns on one scale, so that no unit of measurement decides which rows are alike."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.preprocessing import add_dummy_feature, normalize

from fairselect._utils.arrays import Array, Matrix

# Columns are in different units if the widest spans this many times what the narrowest tenth do.
_MOST_UNEVEN, _NARROW_PART = 20, 0.1
_USUAL_SPARSE_PART = 0.9
_INTERCEPT = 2.0  # in standard deviations of a usual column


class EvenScale(TransformerMixin, BaseEstimator):
    """Rows with a total variance of 1. Sparse ones stay sparse, and are not centred.

    Pixels, embeddings and columns that were scaled already keep their proportions, as those are what a model sees.
    """

    def fit(self, X: Matrix, y: Any = None) -> "EvenScale":
        if sparse.issparse(X):
            # Words and categories keep their sizes. A column of larger numbers among them is brought down to theirs.
            self.centre_, units = None, np.ravel(abs(X).max(axis=0).toarray()).astype(float)
            if units.any():
                units = np.maximum(units, np.quantile(units[units > 0], _USUAL_SPARSE_PART))
            variances = _variances(X)
        else:
            X = np.asarray(X, float)
            self.centre_, variances = X.mean(axis=0), X.var(axis=0)
            units = _units(X, variances)
        self.factors_ = np.divide(1, units, out=np.zeros(len(units)), where=units > 0)
        self.factors_ /= np.sqrt(variances.clip(0) @ self.factors_**2) or 1.0
        return self

    def transform(self, X: Matrix) -> Matrix:
        if self.centre_ is None:
            return sparse.csr_array(X.multiply(self.factors_))
        return (X - self.centre_) * self.factors_


def directions(X: Matrix) -> Matrix:
    """Rows of equal length, with a total variance of 1.

    By plain distance, rows near the mean are near everything and get picked, though they teach a model least. A
    constant column keeps rows apart that differ only in length, which matters when the columns are few.
    """
    X = normalize(add_dummy_feature(EvenScale().fit_transform(X), _INTERCEPT / np.sqrt(X.shape[1])))
    X = X / (np.sqrt(_variances(X).clip(0).sum()) or 1.0)
    return sparse.csr_array(X) if sparse.issparse(X) else X


def _variances(X: Matrix) -> Array:
    if sparse.issparse(X):
        return np.ravel(X.power(2).mean(axis=0)) - np.ravel(X.mean(axis=0)) ** 2
    return X.var(axis=0)


def _units(X: Array, variances: Array) -> Array:
    lows, highs = X.min(axis=0), X.max(axis=0)
    spans = highs - lows
    if not spans.any() or spans.max() <= _MOST_UNEVEN * np.quantile(spans[spans > 0], _NARROW_PART, method="lower"):
        return (spans > 0).astype(float)
    has_two_values = ((lows == X) | (highs == X)).all(axis=0)
    return np.where(has_two_values, spans, np.sqrt(variances))  # Standardising would blow up a rare category.
