"""Columns on one scale, so that no unit of measurement decides which rows are alike."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, TransformerMixin

from fairselect._utils.arrays import Matrix

_SPREADS_IN_RANGE = 4


class EvenScale(TransformerMixin, BaseEstimator):
    """Rows with a total variance of 1. Sparse ones stay sparse, and are not centred."""

    def fit(self, X: Matrix, y: Any = None) -> "EvenScale":
        if sparse.issparse(X):
            # Words and categories keep their sizes. A column of larger numbers among them is brought down to theirs.
            self.centre_ = None
            spreads = np.ravel(abs(X).max(axis=0).toarray())
            spreads = np.maximum(spreads, np.quantile(spreads[spreads > 0], 0.9) if spreads.any() else 0)
            variances = np.ravel(X.power(2).mean(axis=0)) - np.ravel(X.mean(axis=0)) ** 2
        else:
            X = np.asarray(X, float)
            self.centre_, variances = X.mean(axis=0), X.var(axis=0)
            # Standardising alone would blow up a rare category, or a pixel that is nearly always dark.
            spreads = np.maximum(np.sqrt(variances), np.ptp(X, axis=0) / _SPREADS_IN_RANGE)
        self.factors_ = np.divide(1, spreads, out=np.zeros(len(spreads)), where=spreads > 0)
        self.factors_ /= np.sqrt(variances.clip(0) @ self.factors_**2) or 1.0
        return self

    def transform(self, X: Matrix) -> Matrix:
        if self.centre_ is None:
            return sparse.csr_array(X.multiply(self.factors_))
        return (X - self.centre_) * self.factors_
