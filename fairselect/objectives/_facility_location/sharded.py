"""Facility location on shards: a pool's rows carry the weight of those they stand for, and the truth takes a pass."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from fairselect._core.clients import Clients
from fairselect._core.data import Data
from fairselect._core.oracle import Oracle
from fairselect._core.rows import Rows
from fairselect._core.shard import ShardedObjective, Shards, add_up
from fairselect._core.values import Evaluation, ValueRange
from fairselect._similarity.distances import DistanceKernel
from fairselect._similarity.sharded import Similarity, settle_similarity
from fairselect._utils.arrays import Array, split_by
from fairselect.objectives._facility_location.instance import FacilityInstance, coverage_of_remainders, serve_exactly
from fairselect.objectives._facility_location.oracle import FacilityOracle

_MEDOIDS_TRIED = 64


class ShardedFacility(ShardedObjective):
    least_pool = 16384

    def __init__(self, objective: Any, shards: Shards) -> None:
        super().__init__(objective, shards)
        self.similarity, sample, central = settle_similarity(objective.kernel, objective.gamma, shards)
        self.constant, self._n_groups = self.similarity.constant, len(shards.ground.labels)
        self.local = clone(objective).set_params(gamma=self.similarity.gamma, n_neighbors="auto", redundancy=0.0)

        kernel, clients, tried = self.similarity.between(sample.X, central.X)
        objective._check_symmetry(kernel)
        on_sample = kernel.total_dissimilarities(clients, np.ones(len(clients)), tried)
        central = central.take(np.argsort(on_sample, kind="stable")[:_MEDOIDS_TRIED])
        by_medoid, self._least, self.offset = shards.fold(
            add_up, _extremes, self.similarity, central, sample, objective.within_groups, self._n_groups
        )
        self._at_floor = by_medoid[:, by_medoid.sum(axis=0).argmin()]
        is_exact = isinstance(kernel, DistanceKernel) or len(sample) == shards.n_rows
        self.value_range = ValueRange(-float(self._at_floor.sum()), -float(self._least.sum()), is_exact)
        if not is_exact:
            self.notes.append("Coverage is an estimate: for the value of all rows, each was compared with a sample.")

    def _oracle(self, pool: Rows, data: Data) -> Oracle:
        objective = self.objective
        clients = Clients(data, data.strata if objective.within_groups else None)
        kernel = self.similarity.on(pool.X)
        kernel.fit_tops(clients)  # this shifts the surrogate's values, of which only differences count
        instance = FacilityInstance(data, kernel, clients, objective.n_neighbors, objective.monotone)
        return objective._with_redundancy(_PooledFacility(instance, self, pool))

    def group_coverage(self, selected: Rows) -> None:
        return None

    def evaluate(self, order: Rows) -> Evaluation:
        gains, stands_for, left, places = self.shards.fold(
            add_up, serve_shard, self.similarity, order, self.objective.within_groups, self._n_groups
        )
        coverage = coverage_of_remainders(left - self._least, self._at_floor - self._least)
        value = -float(left.sum()) if len(order) else -self.offset
        return Evaluation(value, gains, stands_for, coverage, np.concatenate(places))


class _PooledFacility(FacilityOracle):
    def __init__(self, instance: FacilityInstance, whole: ShardedFacility, pool: Rows) -> None:
        super().__init__(instance, bool(whole.objective.within_groups))
        self.traits = replace(self.traits, surrogate=True, offset=whole.offset)
        self._whole, self._pool = whole, pool

    def tolerance(self, value: float) -> float:
        if isinstance(self.instance.kernel, DistanceKernel):
            return super().tolerance(value)
        # Shards cannot agree on tight tops, so the value may be huge. But the truth is worked out in float64.
        return 1e-14 * (abs(value) + self.traits.offset)

    def estimate(self, rows: Array) -> float:
        return self.evaluate(rows).value

    def evaluate(self, order: Array) -> Evaluation:
        return self._whole.evaluate(self._pool.take(order))


def serve_shard(
    shard: Rows, similarity: Similarity, order: Rows, within_strata: bool, n_groups: int
) -> tuple[Array, Array, Array, list[Array]]:
    """Each pick's gain and how many rows it serves, each group's dissimilarity, and each row's place in the order."""
    kernel, clients, picks = similarity.between(shard.X, order.X)
    gains, places, left = np.zeros(len(order)), np.full(len(shard), -1), np.array(kernel.tops[clients])
    n_strata = max(shard.strata.max(), order.strata.max(initial=0)) + 1 if within_strata else 1
    by_stratum = (split_by(part.strata * within_strata, n_strata) for part in (shard, order))
    for rows, turns in zip(*by_stratum, strict=True):
        if len(rows) and len(turns):
            served = serve_exactly(kernel, clients[rows], picks[turns], np.ones(len(rows)), left[rows])
            gains[turns], left[rows], places[rows] = (
                served.gains,
                served.dissimilarities,
                np.append(turns, -1)[served.places],
            )
    turns = np.flatnonzero(np.isin(order.positions, shard.positions))
    rows = order.positions[turns] - shard.positions[0]
    is_own = (kernel.own_dissimilarities(rows) <= left[rows]) & (
        places[rows] >= 0
    )  # among copies, each stands for itself
    places[rows[is_own]] = turns[is_own]
    stands_for = np.bincount(places[places >= 0], minlength=len(order)).astype(float)
    return gains, stands_for, np.bincount(shard.groups, left, n_groups), [places.astype(np.int32)]


def _extremes(
    shard: Rows, similarity: Similarity, medoids: Rows, sample: Rows, within_strata: bool, n_groups: int
) -> tuple[Array, Array, float]:
    """Each group's dissimilarity to each of the medoids, the same if all rows were selected, and the sum of tops."""
    kernel, clients, tried = similarity.between(shard.X, medoids.X)
    by_medoid = np.zeros((n_groups, len(medoids)))
    for part, block in kernel.map_blocks(clients, tried, lambda part, block: (part, block.astype(float))):
        np.add.at(by_medoid, shard.groups[part], block)
    least = kernel.own_dissimilarities(clients)
    if not isinstance(kernel, DistanceKernel):  # then another row may represent a row better than it does itself

        def lowest(part: slice, block: Array) -> Array:
            may_serve = (shard.strata[part, None] == sample.strata) | (not within_strata)
            return block.min(axis=1, initial=np.inf, where=may_serve)

        kernel, clients, sampled = similarity.between(shard.X, sample.X)
        least = np.minimum(least, np.concatenate(list(kernel.map_blocks(clients, sampled, lowest))))
    return by_medoid, np.bincount(shard.groups, least, n_groups), float(kernel.tops[clients].sum())
