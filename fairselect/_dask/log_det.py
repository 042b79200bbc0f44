"""Log-det: the value needs only the selected rows, and that of all rows is estimated from a sample."""

from dataclasses import replace

import numpy as np
from sklearn.base import clone

from fairselect._core.data import Data
from fairselect._core.shard import Shard
from fairselect._dask.facility import serve_partition
from fairselect._dask.partitions import Partitions, add_up
from fairselect._dask.similarity import settle_similarity
from fairselect._dask.split import ShardedObjective, WholeScale
from fairselect._utils.arrays import Array
from fairselect.objectives import LogDet
from fairselect.objectives._base import Oracle, ValueRange
from fairselect.objectives._log_det.objective import LogDetOracle, extrapolated_values

_SAMPLE_ROWS = 3600


class LogDetSplit(ShardedObjective):
    least_pool = 1024

    def __init__(self, objective: LogDet, partitions: Partitions) -> None:
        super().__init__(objective, partitions)
        self.similarity = settle_similarity(objective, partitions)[0]
        self.constant, self.local = self.similarity.constant, clone(objective).set_params(gamma=self.similarity.gamma)
        sample = partitions.take(partitions.sample_positions(_SAMPLE_ROWS))
        on_sample = self.local._prepare(replace(Data.ungrouped(sample.X), constant=self.constant))
        self._n_sampled = len(sample)
        if len(sample) == partitions.n_rows:
            self.scale = on_sample.scale()
        else:
            shuffled = np.random.default_rng(0).permutation(len(sample))
            _, values = extrapolated_values(on_sample.kernel, shuffled, partitions.n_rows)
            self.scale = ValueRange(0.0, float(values[-1]), is_exact=False)

    def oracle(self, pool: Shard, data: Data) -> Oracle:
        oracle = _PooledLogDet(data, self.similarity.on(pool.X))
        oracle.whole_scale = self.scale
        if not self.scale.is_exact:
            oracle.notes.append(
                f"Coverage is an estimate: the value of all rows is extrapolated from {self._n_sampled:,}."
            )
        return oracle

    def group_coverage(self, selected: Shard) -> Array | None:
        """The mean similarity to the most similar selected row."""
        if callable(self.objective.kernel) or not len(selected):
            return None
        sizes = self.partitions.ground.sizes
        losses = self.partitions.fold(add_up, serve_partition, self.similarity, selected, False, len(sizes))[2]
        return 1 - losses / sizes / (self.constant or 1)


class _PooledLogDet(WholeScale, LogDetOracle):
    def group_coverage(self, selected: Array) -> None:
        return None
