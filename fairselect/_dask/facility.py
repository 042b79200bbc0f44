"""Facility location: candidates carry the weight of the rows they stand for, and the truth takes a pass."""

import numpy as np
from sklearn.base import clone

from fairselect._core.data import Data
from fairselect._core.shard import Shard
from fairselect._dask.partitions import Partitions, add_up
from fairselect._dask.similarity import Similarity, settle_similarity
from fairselect._dask.split import ShardedObjective, WholeScale
from fairselect._similarity.kernels import DistanceKernel
from fairselect._utils.arrays import Array, split_by
from fairselect.objectives import FacilityLocation
from fairselect.objectives._base import Evaluation, Oracle, ValueRange
from fairselect.objectives._facility_location.oracle import FacilityOracle, coverage_of_losses, serve_exactly
from fairselect.objectives._facility_location.redundancy import RedundancyOracle

_MEDOIDS_TRIED = 64


class FacilitySplit(ShardedObjective):
    least_pool = 16384

    def __init__(self, objective: FacilityLocation, partitions: Partitions) -> None:
        super().__init__(objective, partitions)
        self.similarity, sample, central = settle_similarity(objective, partitions)
        self.constant, self.n_groups = self.similarity.constant, len(partitions.ground.labels)
        self.local = clone(objective).set_params(gamma=self.similarity.gamma, n_neighbors="auto", redundancy=0.0)

        kernel = self.similarity.on(sample.X, central.X)
        objective._check_symmetry(kernel)
        clients, tried = np.arange(len(sample)), len(sample) + np.arange(len(central))
        on_sample = sum(kernel.losses_to(clients, tried, lambda _, block: block.sum(axis=0, dtype=float)))
        central = central.take(np.argsort(on_sample, kind="stable")[:_MEDOIDS_TRIED])
        by_medoid, self.least = partitions.fold(
            add_up, _extreme_losses, self.similarity, central, sample, objective.within_groups, self.n_groups
        )
        self.at_floor = by_medoid[:, by_medoid.sum(axis=0).argmin()]
        self.top_value = kernel.top * partitions.n_rows
        floor, ceiling = (self.top_value - float(losses.sum()) for losses in (self.at_floor, self.least))
        self.scale = ValueRange(floor, ceiling, isinstance(kernel, DistanceKernel) or len(sample) == partitions.n_rows)

    def oracle(self, pool: Shard, data: Data) -> Oracle:
        strata = self.objective._strata(data)
        oracle = _PooledFacility(self, pool, data, strata)
        if not self.scale.is_exact:
            oracle.notes.append("Coverage is an estimate: for the value of all rows, each was compared with a sample.")
        if self.objective.monotone:
            return oracle
        return RedundancyOracle(oracle, strata, float(self.objective.redundancy))

    def evaluate(self, order: Shard) -> Evaluation:
        gains, stands_for, losses = self.partitions.fold(
            add_up, serve_partition, self.similarity, order, self.objective.within_groups, self.n_groups
        )
        coverage = coverage_of_losses(losses - self.least, self.at_floor - self.least)
        value = self.top_value - float(losses.sum()) if len(order) else 0.0
        return Evaluation(value, gains, stands_for, coverage)


class _PooledFacility(WholeScale, FacilityOracle):
    def __init__(self, split: FacilitySplit, pool: Shard, data: Data, strata: Array) -> None:
        objective = split.objective
        super().__init__(data, split.similarity.on(pool.X), split_by(strata), objective.n_neighbors, objective.monotone)
        self.separable, self.approximate = bool(objective.within_groups), True
        self.whole_scale, self._split, self._pool = split.scale, split, pool

    def evaluate(self, order: Array) -> Evaluation:
        return self._split.evaluate(self._pool.take(order))


def serve_partition(
    shard: Shard, similarity: Similarity, order: Shard, within_strata: bool, n_groups: int
) -> tuple[Array, Array, Array]:
    """Each selected row's gain along the order, how many rows it serves, and each group's loss."""
    kernel = similarity.on(order.X, shard.X)
    gains, stands_for, losses = np.zeros(len(order)), np.zeros(len(order)), np.full(len(shard), kernel.top)
    n_strata = max(shard.strata.max(), order.strata.max(initial=0)) + 1 if within_strata else 1
    by_cell = (split_by(part.strata * within_strata, n_strata) for part in (shard, order))
    for rows, picks in zip(*by_cell, strict=True):
        if len(rows) and len(picks):
            server, left = np.full(len(rows), -1), losses[rows]
            gains[picks] = serve_exactly(kernel, len(order) + rows, picks, np.ones(len(rows)), server, left)
            np.add.at(stands_for, server[server >= 0], 1)
            losses[rows] = left
    return gains, stands_for, np.bincount(shard.groups, losses, n_groups)


def _extreme_losses(
    shard: Shard, similarity: Similarity, medoids: Shard, sample: Shard, within_strata: bool, n_groups: int
) -> tuple[Array, Array]:
    """Each group's loss if one of the medoids served every row, and if all rows were selected."""
    kernel = similarity.on(shard.X, medoids.X)
    rows, by_medoid = np.arange(len(shard)), np.zeros((n_groups, len(medoids)))

    def add(part: slice, block: Array) -> None:
        np.add.at(by_medoid, shard.groups[part], block.astype(float))

    list(kernel.losses_to(rows, len(shard) + np.arange(len(medoids)), add))
    least = kernel.top - kernel.diagonal[rows].clip(0)
    if not isinstance(kernel, DistanceKernel):  # then another row may represent a row better than it does itself

        def lowest(part: slice, block: Array) -> Array:
            return block.min(axis=1, initial=0, where=(shard.strata[part, None] == sample.strata) | (not within_strata))

        losses = similarity.on(shard.X, sample.X).losses_to(rows, len(shard) + np.arange(len(sample)), lowest)
        least = np.minimum(least, np.concatenate(list(losses)))
    return by_medoid, np.bincount(shard.groups, least, n_groups)
