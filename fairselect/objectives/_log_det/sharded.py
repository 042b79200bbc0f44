"""Log-det on shards: the value needs only the selected rows, and that of all rows is estimated from a sample."""

from typing import Any

import numpy as np
from sklearn.base import clone

from fairselect._core.data import Data
from fairselect._core.rows import Rows
from fairselect._core.shard import ShardedObjective, Shards, add_up
from fairselect._core.values import ValueRange
from fairselect._similarity.sharded import Similarity, sample_of_candidates, settle_similarity
from fairselect._utils.arrays import Array
from fairselect.objectives._log_det.determinants import SAMPLE_ROWS, estimate_note, extrapolated_values


class ShardedLogDet(ShardedObjective):
    least_pool = 1024

    def __init__(self, objective: Any, shards: Shards) -> None:
        super().__init__(objective, shards)
        self.similarity = settle_similarity(objective.kernel, objective.gamma, shards)[0]
        self.constant, self.local = self.similarity.constant, clone(objective).set_params(gamma=self.similarity.gamma)
        sample, n_candidates = sample_of_candidates(shards, SAMPLE_ROWS), len(shards.ground.candidates)
        data = Data.ungrouped(sample.X, existing=shards.data.existing, is_part=True, constant=self.constant)
        on_sample = self.local._prepare(data)
        if len(sample) == n_candidates:
            self.value_range = on_sample.value_range()
        else:
            shuffled = on_sample.kernel.sample(np.arange(len(sample)), len(sample))
            _, values = extrapolated_values(on_sample.kernel, shuffled, n_candidates)
            self.value_range = ValueRange(0.0, float(values[-1]), is_exact=False)
            self.notes.append(estimate_note(len(sample)))

    def group_coverage(self, selected: Rows) -> Array | None:
        """The mean similarity to the most similar selected row."""
        if callable(self.objective.kernel) or not len(selected):
            return None
        sizes = self.shards.ground.sizes
        (left,) = self.shards.fold(add_up, _dissimilarities, self.similarity, selected, len(sizes))
        return 1 - left / sizes / (self.constant or 1)


def _dissimilarities(shard: Rows, similarity: Similarity, selected: Rows, n_groups: int) -> tuple[Array]:
    kernel, clients, picks = similarity.between(shard.X, selected.X)
    return (np.bincount(shard.groups, kernel.least_dissimilarities(clients, picks), n_groups),)
