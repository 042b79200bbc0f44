"""Set cover on shards, which needs to know of the other rows only which columns each group touches."""

from typing import Any

import numpy as np

from fairselect._core.rows import Rows
from fairselect._core.shard import ShardedObjective, Shards, add_up
from fairselect._core.values import ValueRange
from fairselect._utils.arrays import Array, group_totals, ratio
from fairselect.objectives._set_cover.oracle import is_touched


class ShardedCover(ShardedObjective):
    def __init__(self, objective: Any, shards: Shards) -> None:
        super().__init__(objective, shards)
        self._touched, is_within_reach = shards.fold(add_up, _times_touched, len(shards.ground.labels))
        self._weights = objective._column_weights(self._touched.shape[1]) * (is_within_reach > 0)
        if shards.data.existing is not None:
            self._weights *= ~is_touched(shards.data.existing)
        self.value_range = ValueRange(0.0, float(self._weights.sum()))
        self.most_useful = int(np.count_nonzero(self._weights))

    def group_coverage(self, selected: Rows) -> Array:
        touched = self._touched > 0
        return ratio(touched @ (self._weights * is_touched(selected.X)), touched @ self._weights)


def _times_touched(shard: Rows, n_groups: int) -> tuple[Any, Array]:
    """By each group, and by candidates."""
    return group_totals(shard.X != 0, shard.groups, n_groups), is_touched(shard.X[shard.candidates]).astype(np.int64)
