"""Facility location on shards: a pool's rows carry the weight of those they stand for, and the truth takes a pass."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from fairselect._core.clients import Clients, all_rows
from fairselect._core.data import TASK_MEMORY, Data
from fairselect._core.oracle import Oracle
from fairselect._core.rows import Rows
from fairselect._core.shard import ShardedObjective, Shards, add_up, sample_size
from fairselect._core.values import Evaluation, ValueRange
from fairselect._similarity.distances import DistanceKernel
from fairselect._similarity.kernels import Kernel
from fairselect._similarity.sharded import Similarity, distances_from_clients, settle_similarity
from fairselect._utils.arrays import Array, Matrix, fixed_sample, ratio, split_by
from fairselect.objectives._facility_location.instance import FacilityInstance, coverage_of_remainders, serve_exactly
from fairselect.objectives._facility_location.oracle import FacilityOracle

_CENTRAL_ROWS, _SAMPLED_CLIENTS, _MEDOIDS_TRIED = 2000, 2000, 64
_LARGEST_PASS = 2e10
"""Nanoseconds for comparing clients with all candidates. If that is too little, a sample of the clients is compared."""


@dataclass(frozen=True)
class _Service:
    """What a task needs in order to tell how well some rows serve its own."""

    similarity: Similarity
    existing: Matrix | None
    within_strata: bool
    has_candidates: Array
    """For each stratum. The rows of any other would only add a constant, so they count for nothing."""
    n_groups: int

    def strata(self, rows: Rows) -> Array:
        return rows.strata if self.within_strata else np.zeros(len(rows), np.int64)

    def weights(self, rows: Rows) -> Array:
        return rows.weights * self.has_candidates[self.strata(rows)]

    def unserved(self, rows: Rows, tops: Array) -> Array:
        """Each row's dissimilarity under the empty selection."""
        if self.existing is None:
            return np.array(tops)
        kernel, clients, existing = self.similarity.between(rows.X, self.existing)
        return np.minimum(tops, kernel.least_dissimilarities(clients, existing))

    def by_group(self, rows: Rows, values: Array) -> Array:
        return np.bincount(rows.groups, self.weights(rows) * values, self.n_groups)

    def by_stratum(self, rows: Rows, others: Rows) -> Iterator[tuple[Array, Array]]:
        """Some of the rows, and those of the others that may serve them."""
        splits = (split_by(self.strata(part), len(self.has_candidates)) for part in (rows, others))
        return ((own, theirs) for own, theirs in zip(*splits, strict=True) if len(own) and len(theirs))


class ShardedFacility(ShardedObjective):
    least_pool = 16384

    def __init__(self, objective: Any, shards: Shards) -> None:
        super().__init__(objective, shards)
        data = shards.data
        if objective.redundancy and (data.query is not None or data.existing is not None):
            objective._prepare(data)  # refuses them, before it looks at any row
        self.similarity, distances = settle_similarity(objective.kernel, objective.gamma, shards)
        self.constant = self.similarity.constant
        self.local = clone(objective).set_params(gamma=self.similarity.gamma, n_neighbors="auto", redundancy=0.0)
        self._query = None if data.query is None else Data.ungrouped(data.query)
        self._service = self._new_service()

        clients = self._query or data
        sample = self._take_clients(fixed_sample(len(clients), sample_size(shards, _SAMPLED_CLIENTS)))
        kernel = self.similarity.on(sample.X)
        objective._check_symmetry(kernel)
        medoids = self._medoids(sample, distances)
        by_medoid, unserved, self._least = self._fold_clients(_extremes, medoids)
        self.offset = float(unserved.sum())
        self._at_floor = unserved if data.existing is not None else by_medoid[:, by_medoid.sum(axis=0).argmin()]
        is_exact = self._find_nearest_candidates(kernel)
        self.value_range = ValueRange(-float(self._at_floor.sum()), -float(self._least.sum()), is_exact)
        if not is_exact:
            self.notes.append("Coverage is an estimate: only a sample of the rows was compared with all candidates.")

    def _new_service(self) -> _Service:
        data = self.shards.data
        within_strata = bool(self.objective.within_groups) and data.query is None
        has_candidates = np.ones(1, bool)
        if within_strata:
            has_candidates = np.bincount(data.strata, ~data.is_barred) > 0
            if n_left_out := np.count_nonzero(~has_candidates[data.strata]):
                self.notes.append(f"Coverage leaves out {n_left_out:,} rows whose group and class have no candidate.")
        n_groups = len(self.shards.ground.labels) if data.query is None else 1
        return _Service(self.similarity, data.existing, within_strata, has_candidates, n_groups)

    def _take_clients(self, positions: Array) -> Rows:
        return self._query.take(positions) if self._query else self.shards.take(positions)

    def _fold_clients(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if self._query:
            return function(self._query, self._service, *arguments)
        return self.shards.fold(add_up, function, self._service, *arguments)

    def _medoids(self, sample: Rows, distances: Array) -> Rows:
        """A few candidates, of which one is likely to be the best single row."""
        data, kernel = self.shards.data, self.objective.kernel
        if data.query is not None or data.existing is not None or data.sample_weight is not None:
            distances = distances_from_clients(self.shards, unit_length=kernel == "cosine")
        count = sample_size(self.shards, _MEDOIDS_TRIED if kernel == "euclidean" else _CENTRAL_ROWS)
        central = self.shards.take(data.candidates[np.argsort(distances[data.candidates], kind="stable")[:count]])
        between, clients, tried = self.similarity.between(sample.X, central.X)
        on_sample = between.total_dissimilarities(clients, sample.weights, tried)
        return central.take(np.argsort(on_sample, kind="stable")[:_MEDOIDS_TRIED])

    def _find_nearest_candidates(self, kernel: Kernel) -> bool:
        """Lower each group's least dissimilarity where other rows serve better than a row does itself.

        Returns whether all such rows were compared with all candidates.
        """
        data, service = self.shards.data, self._service
        clients = self._query or data
        unsure = np.arange(len(clients))
        if isinstance(kernel, DistanceKernel) and not self._query:
            unsure = np.flatnonzero(data.is_barred)
        if not len(unsure):
            return True
        affordable = int(_LARGEST_PASS / kernel.entry_cost / len(data.candidates))
        size = max(_SAMPLED_CLIENTS, min(affordable, int(TASK_MEMORY / self.shards.row_bytes)))
        is_probed = np.zeros(len(unsure), bool)
        is_probed[fixed_sample(len(unsure), size)] = True
        is_probed[np.unique(clients.groups[unsure], return_index=True)[1]] = True
        probes = self._take_clients(unsure[is_probed])
        nearest = self.shards.fold(np.minimum.reduce, _nearest_candidates, service, probes)
        alone = _least_alone(probes, service, self.similarity.on(probes.X))[1]
        weights = np.bincount(clients.groups[unsure], service.weights(clients)[unsure], service.n_groups)
        scale = ratio(weights, service.by_group(probes, np.ones(len(probes))))
        self._least = self._least - scale * service.by_group(probes, (alone - nearest).clip(0))
        return bool(is_probed.all())

    def _oracle(self, pool: Rows, data: Data) -> Oracle:
        objective = self.objective
        clients = Clients(data, data.strata if objective.within_groups else None)
        kernel = self.similarity.on(all_rows(data))
        kernel.fit_tops(clients)  # this shifts the surrogate's values, of which only differences count
        instance = FacilityInstance(data, kernel, clients, objective.n_neighbors, objective.monotone)
        instance.notes.clear()  # they count the pool's rows
        return objective._with_redundancy(_PooledFacility(instance, self, pool))

    def group_coverage(self, selected: Rows) -> None:
        return None

    def evaluate(self, order: Rows) -> Evaluation:
        gains, stands_for, left, places = self._fold_clients(_serve, order)
        value = -float(left.sum()) if len(order) else -self.offset
        if self._query:
            return Evaluation(value, gains, stands_for, None, np.concatenate(places))
        left, stakes = left - self._least, self._at_floor - self._least
        coverage = coverage_of_remainders(left, stakes)
        return Evaluation(value, gains, stands_for, coverage, np.concatenate(places), stakes, left)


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


def _serve(shard: Rows, service: _Service, order: Rows) -> tuple[Array, Array, Array, list[Array]]:
    """Each pick's gain and the weight that it serves, each group's dissimilarity, and each row's place in the order."""
    kernel, clients, picks = service.similarity.between(shard.X, order.X)
    weights, left = service.weights(shard), service.unserved(shard, kernel.tops[clients])
    gains, places = np.zeros(len(order)), np.full(len(shard), -1)
    for rows, turns in service.by_stratum(shard, order):
        served = serve_exactly(kernel, clients[rows], picks[turns], weights[rows], left[rows])
        gains[turns], left[rows] = served.gains, served.dissimilarities
        places[rows] = np.append(turns, -1)[served.places]
    if shard.positions is not None:  # Among copies, each selected row stands for itself.
        turns = np.flatnonzero(np.isin(order.positions, shard.positions))
        rows = order.positions[turns] - shard.positions[0]
        is_own = (kernel.own_dissimilarities(rows) <= left[rows]) & (places[rows] >= 0)
        places[rows[is_own]] = turns[is_own]
    stands_for = np.bincount(places[places >= 0], weights[places >= 0], len(order))
    return gains, stands_for, service.by_group(shard, left), [places.astype(np.int32)]


def _extremes(shard: Rows, service: _Service, medoids: Rows) -> tuple[Array, Array, Array]:
    """Each group's dissimilarity: to each of the medoids, with no selection, and if each candidate served itself."""
    kernel, clients, tried = service.similarity.between(shard.X, medoids.X)
    by_medoid, weights = np.zeros((service.n_groups, len(medoids))), service.weights(shard)
    for part, block in kernel.map_blocks(clients, tried, lambda part, block: (part, weights[part, None] * block)):
        np.add.at(by_medoid, shard.groups[part], block)
    unserved, alone = _least_alone(shard, service, kernel)
    return by_medoid, service.by_group(shard, unserved), service.by_group(shard, alone)


def _least_alone(rows: Rows, service: _Service, kernel: Kernel) -> tuple[Array, Array]:
    """With no selection, and with only the row itself if it may be selected. The kernel's first rows are these."""
    own = np.arange(len(rows))
    unserved = service.unserved(rows, kernel.tops[own])
    if rows.positions is None:  # the query's
        return unserved, unserved
    return unserved, np.where(rows.is_barred, unserved, np.minimum(unserved, kernel.own_dissimilarities(own)))


def _nearest_candidates(shard: Rows, service: _Service, probes: Rows) -> Array:
    nearest, candidates = np.full(len(probes), np.inf), shard.take(shard.candidates)
    kernel, clients, others = service.similarity.between(probes.X, candidates.X)
    for own, theirs in service.by_stratum(probes, candidates):
        nearest[own] = kernel.least_dissimilarities(clients[own], others[theirs])
    return nearest
