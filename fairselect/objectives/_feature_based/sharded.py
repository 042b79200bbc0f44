"""Feature-based selection on shards, which needs only each group's column totals from the other rows."""

from typing import Any

import numpy as np

from fairselect._core.rows import Rows
from fairselect._core.shard import ShardedObjective, Shards, add_up
from fairselect._core.values import ValueRange
from fairselect._utils.arrays import Array, group_totals, ratio
from fairselect.objectives._feature_based.oracle import CONCAVE, group_values


class ShardedFeatures(ShardedObjective):
    def __init__(self, objective: Any, shards: Shards) -> None:
        super().__init__(objective, shards)
        self._totals, within_reach = shards.fold(add_up, _checked_totals, objective, len(shards.ground.labels))
        self._concave = CONCAVE[objective.concave]
        base = np.zeros(len(within_reach))
        if (existing := shards.data.existing) is not None:
            base = np.asarray(existing.sum(axis=0, dtype=float)).ravel()
            objective._check_values(existing)
        self.value_range = ValueRange(0.0, float((self._concave(base + within_reach) - self._concave(base)).sum()))

    def group_coverage(self, selected: Rows) -> Array:
        totals = group_totals(selected.X, selected.groups, self._totals.shape[0])
        return ratio(group_values(totals, self._concave), group_values(self._totals, self._concave))


def _checked_totals(shard: Rows, objective: Any, n_groups: int) -> tuple[Any, Array]:
    """Of each group, and of all candidates."""
    objective._check_values(shard.X)
    by_kind = group_totals(shard.X, shard.is_barred.astype(np.int64), 2)
    return group_totals(shard.X, shard.groups, n_groups), by_kind.toarray()[0]
