"""Set cover: the total weight of the columns that the selected rows touch."""

from typing import Any

import numpy as np

from fairselect._core.data import Data
from fairselect._core.oracle import Oracle
from fairselect._core.shard import ShardedObjective, Shards
from fairselect._utils.arrays import Array, Matrix
from fairselect.objectives._base import BuiltinObjective
from fairselect.objectives._set_cover.oracle import CoverOracle, is_touched
from fairselect.objectives._set_cover.sharded import ShardedCover


class SetCover(BuiltinObjective):
    """The total weight of the columns in which some selected row is non-zero.

    Use it for tags, words or tests; on an adjacency matrix it is max cover.

    Parameters
    ----------
    weights : array-like of shape (n_columns,), default=None
        The worth of each column, at least 0. Ones by default.

    Examples
    --------
    >>> from fairselect import FairCoverSelector
    >>> tags = [[1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1]]
    >>> FairCoverSelector(SetCover(), coverage=1.0).fit(tags).indices_
    array([0, 2])
    """

    _inputs = ("existing",)

    def __init__(self, weights: Any = None) -> None:
        self.weights = weights

    def _check_values(self, X: Matrix) -> None:
        self._column_weights(X.shape[1])

    def _oracle(self, data: Data) -> Oracle:
        weights = self._column_weights(data.X.shape[1])
        return CoverOracle(data, data.X, weights if data.existing is None else weights * ~is_touched(data.existing))

    def _sharded(self, shards: Shards) -> ShardedObjective:
        return ShardedCover(self, shards)

    def _column_weights(self, n_columns: int) -> Array:
        try:
            weights = np.ones(n_columns) if self.weights is None else np.array(self.weights, np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError("SetCover's weights must be numbers, one for each column of X.") from error
        if weights.shape != (n_columns,):
            raise ValueError(f"SetCover needs one weight for each of X's {n_columns} columns, got {weights.shape}.")
        if not (np.isfinite(weights) & (weights >= 0)).all():
            raise ValueError("SetCover's weights hold NaN, infinity or a negative number. Use 0 to ignore a column.")
        return weights
