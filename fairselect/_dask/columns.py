"""Set cover and feature-based selection, which need only each group's column totals from the other rows."""

from typing import Any

import numpy as np
from scipy import sparse

from fairselect._core.data import Data
from fairselect._core.shard import Shard
from fairselect._dask.partitions import Partitions, add_up
from fairselect._dask.split import ShardedObjective, WholeScale
from fairselect._utils.arrays import Array, Matrix, row_chunks
from fairselect.objectives import FeatureBased, SetCover
from fairselect.objectives._base import Oracle, ValueRange, ratio
from fairselect.objectives._feature_based import CONCAVE, FeatureOracle, group_totals, group_values
from fairselect.objectives._set_cover.objective import CoverOracle


class CoverSplit(ShardedObjective):
    def __init__(self, objective: SetCover, partitions: Partitions) -> None:
        super().__init__(objective, partitions)
        (self._touched,) = partitions.fold(add_up, _times_touched, len(partitions.ground.labels))
        self._weights = objective._column_weights(self._touched.shape[1])
        self.scale = ValueRange(0.0, float(self._weights @ _is_touched(self._touched)))
        self.most_useful = int(np.count_nonzero(self._weights * _is_touched(self._touched)))

    def oracle(self, pool: Shard, data: Data) -> Oracle:
        oracle = _PooledCover(data, self._weights)
        oracle.whole_scale = self.scale
        return oracle

    def group_coverage(self, selected: Shard) -> Array:
        touched = self._touched > 0
        return ratio(touched @ (self._weights * _is_touched(selected.X)), touched @ self._weights)


class FeatureSplit(ShardedObjective):
    def __init__(self, objective: FeatureBased, partitions: Partitions) -> None:
        super().__init__(objective, partitions)
        (self._totals,) = partitions.fold(add_up, _checked_totals, objective, len(partitions.ground.labels))
        self._concave = CONCAVE[objective.concave]
        self.scale = ValueRange(0.0, float(self._concave(self._totals.sum(axis=0)).sum()))

    def oracle(self, pool: Shard, data: Data) -> Oracle:
        oracle = _PooledFeatures(data, self.objective.concave)
        oracle.whole_scale = self.scale
        return oracle

    def group_coverage(self, selected: Shard) -> Array:
        totals = group_totals(selected.X, selected.groups, self._totals.shape[0])
        return ratio(group_values(totals, self._concave), group_values(self._totals, self._concave))


class _PooledCover(WholeScale, CoverOracle):
    pass


class _PooledFeatures(WholeScale, FeatureOracle):
    pass


def _is_touched(X: Matrix) -> Array:
    return np.asarray((X != 0).sum(axis=0)).ravel() > 0


def _totals(X: Matrix, groups: Array, n_groups: int) -> Any:
    chunks = [slice(None)] if sparse.issparse(X) else row_chunks(X)
    return add_up([(group_totals(X[rows], groups[rows], n_groups),) for rows in chunks])


def _times_touched(shard: Shard, n_groups: int) -> tuple[Any]:
    return _totals(shard.X != 0, shard.groups, n_groups)


def _checked_totals(shard: Shard, objective: FeatureBased, n_groups: int) -> tuple[Any]:
    # Preparing the lowest value alone raises the objective's own error if it is negative.
    objective._prepare(Data.ungrouped(np.array([[shard.X.min()]], float)))
    return _totals(shard.X, shard.groups, n_groups)
