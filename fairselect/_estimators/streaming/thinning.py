"""Cutting a stream's rows down to a pool, in the way that suits the objective, and setting the sieve for the next."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.preprocessing import normalize

from fairselect._core.data import Data
from fairselect._core.ground_set import GroundSet
from fairselect._core.rows import Rows, row_bytes
from fairselect._estimators.selector import Selector
from fairselect._estimators.streaming.merging import Clusters, summarised
from fairselect._estimators.streaming.sieve import Anchors, Sieve
from fairselect._estimators.streaming.sizing import Needs
from fairselect._estimators.streaming.tally import Tally, codes_of
from fairselect._solvers.reduce import Reducer, has_clients, reduce_shard
from fairselect._solvers.sampling import (
    LIGHTEST,
    Ladders,
    Resemblance,
    draws,
    importance_of,
    priority_sample,
    sample_quotas,
)
from fairselect._utils.arrays import Array, rank_within, ratio
from fairselect.objectives._base import Objective
from fairselect.objectives._facility_location.objective import FacilityLocation
from fairselect.objectives._mixture.objective import Mixture
from fairselect.objectives._scores import Scores

_SAMPLE_PER_POOL_ROW = 3
"""Rows that lie on an anchor are sampled at this many for each row of the pool, and others at about twice that."""
_BYTES_PER_ENCODED_COLUMN = 32


class Thinned(NamedTuple):
    places: Array
    weights: Array
    clusters: Clusters | None = None
    """With an entry for each of the places."""
    n_queries: int = 0


def strata_of(tally: Tally, has_marginals: bool, bars_apart: bool = True) -> Array:
    """For each cell. With marginals, a row may represent rows of other combinations."""
    return codes_of(
        (None if has_marginals else cell.group, cell.class_, cell.is_barred and bars_apart) for cell in tally.cells
    )


def is_sampled(objective: Objective) -> bool:
    return objective._sample_size(1) is not None


@dataclass(frozen=True)
class Thinning:
    selector: Selector
    objective: Objective
    data: Data
    """The pool and then the buffer, with their cells for strata."""
    ground: GroundSet
    tally: Tally
    seed: int

    def thinned(self, means: Array | None, variances: Array | None) -> Thinned:
        """``means`` and ``variances`` are those of the first rows, from the last time."""
        if is_sampled(self.objective):
            return self._sampled()
        kept = self._merged(means, variances) if self._may_merge else self._best()
        places = np.union1d(kept.places, self._reserved)
        weights = np.bincount(kept.places, kept.weights, len(self.data))[places]
        if kept.clusters is None:
            return kept._replace(places=places, weights=weights)
        # A reserved row stands for no other, so any mean will do.
        nearby = np.searchsorted(kept.places, places).clip(max=len(kept.places) - 1)
        clusters = Clusters(weights, kept.clusters.means[nearby], kept.clusters.variances[nearby] * (weights > 0))
        return Thinned(places, weights, clusters)

    def sieve(self, kept: Thinned, n_earlier: int) -> Sieve | None:
        """None while every row is welcome. ``n_earlier`` rows were in the pool before the buffer."""
        tally, data = self.tally, self.data
        parts: dict[str, Any] = {}
        is_weighted = data.query is None and not np.array_equal(tally.masses, tally.sizes)
        if is_sampled(self.objective):
            rates = self._sample_quotas[self._kinds_of_cells] / self._kind_sizes[self._kinds_of_cells]
            parts["resemblance"] = self._resemblance
        elif self._kernel is not None and data.query is None:
            strata = self._strata_of_cells
            standing = np.bincount(strata[data.strata[kept.places]], kept.weights > 0, strata.max() + 1)
            rates = (_SAMPLE_PER_POOL_ROW * standing.clip(1) / np.bincount(strata, tally.sizes))[strata]
        else:  # Under any other objective, a row may be valuable for reasons that its distance does not show.
            return None
        lightest = LIGHTEST ** (is_weighted + (data.query is not None))
        for_reserve = ratio(self._needs.reserve, tally.supply)[tally.groups] * ~tally.is_barred
        is_scarce = (for_reserve >= 1) | (rates >= 1)
        rates = np.where(is_scarce, np.maximum(rates, 1 / lightest), np.maximum(rates, for_reserve))
        if is_scarce.all():
            return None
        if not is_sampled(self.objective):
            parts["anchors"] = Anchors.of(data.X[kept.places], kept.weights, self._kernel == "cosine")
        # The pool's weights speak for the features of the rows that they stand for, not for their costs or scores.
        parts["ladders"] = Ladders.of(replace(data, X=None).take(np.arange(n_earlier, len(data))))
        return Sieve(rates, tally.masses / tally.sizes if is_weighted else None, **parts)

    @cached_property
    def _needs(self) -> Needs:
        is_uneven = self.tally.is_barred.any() or not np.array_equal(self.tally.masses, self.tally.sizes)
        return Needs(self.selector, self.ground, self.tally.supply, bool(is_uneven))

    @cached_property
    def _kernel(self) -> Any:
        """Of facility location, if that is all that looks at the features."""
        terms = self.objective._objectives() if isinstance(self.objective, Mixture) else [self.objective]
        others = [term for term in terms if not isinstance(term, Scores)]
        return others[0].kernel if len(others) == 1 and isinstance(others[0], FacilityLocation) else None

    @property
    def _may_merge(self) -> bool:
        """Whether distances among the stream's own rows alone decide what is selected."""
        data = self.data
        is_plain = all(given is None for given in (data.costs, data.scores, data.query, data.existing))
        is_on_distances = isinstance(self.objective, FacilityLocation) and isinstance(self._kernel, str)
        return is_plain and is_on_distances and not sparse.issparse(data.X)

    @cached_property
    def _strata_of_cells(self) -> Array:
        return strata_of(self.tally, self.ground.marginals is not None)

    @cached_property
    def _kinds_of_cells(self) -> Array:
        """Each group's candidates are one kind, and its barred rows another."""
        return self.tally.groups + len(self.ground.labels) * self.tally.is_barred

    @cached_property
    def _kind_sizes(self) -> Array:
        return np.bincount(self._kinds_of_cells, self.tally.sizes)

    @property
    def _reserved(self) -> Array:
        """``initial``, some random candidates for the shares' sake, and the row from which scores are counted."""
        data, candidates = self.data, self.data.candidates
        ranks = rank_within(data.groups[candidates], -draws(data.positions[candidates], self.seed))
        reserved = [data.initial, candidates[ranks < self._needs.reserve[data.groups[candidates]]]]
        if data.scores is not None and len(candidates):
            reserved.append(candidates[[data.scores[candidates].argmin()]])
        return np.concatenate(reserved)

    def _merged(self, earlier_means: Array | None, earlier_variances: Array | None) -> Thinned:
        data, cells = self.data, self.data.strata
        X = normalize(data.X) if self._kernel == "cosine" else data.X
        X = X.astype(np.result_type(X, np.float32), copy=False)
        means, variances = X.copy(), np.zeros(len(data))
        if earlier_means is not None:
            means[: len(earlier_means)], variances[: len(earlier_means)] = earlier_means, earlier_variances
        if self.ground.marginals:
            kinds, quotas = data.is_barred.astype(np.int64), np.full(2, self._needs.pool_size)
        else:
            kinds, quotas = self._kinds_of_cells[cells], np.tile(self._needs.quotas(has_clients=True), 2)
        clusters = Clusters(data.weights, means, variances)
        places, clusters = summarised(X, clusters, self._strata_of_cells[cells], kinds, quotas)
        return Thinned(places, clusters.weights, clusters)

    def _best(self) -> Thinned:
        objective, data = self.objective, self.data
        if isinstance(objective, FacilityLocation):
            objective = clone(objective).set_params(n_neighbors="auto", redundancy=0.0)
        strata = strata_of(self.tally, self.ground.marginals is not None, bars_apart=False)[data.strata]
        rows = replace(Rows(**data.attributes()), positions=np.arange(len(data)), strata=strata)
        quotas = self._needs.quotas(has_clients(objective))
        reducer = Reducer(objective._prepare, data, self._needs.dearest, has_clients(objective, data.query))
        kept, n_queries = reduce_shard(rows, reducer, np.tile(quotas, (2, 1)))
        return Thinned(kept.positions, kept.weights, n_queries=n_queries)

    def _sampled(self) -> Thinned:
        data, kinds = self.data, self._kinds_of_cells[self.data.strata]
        wanted = data.weights * self._resemblance.importance(data.X) if self._resemblance else data.weights
        importance = importance_of(wanted * Ladders.of(data).importance(data), kinds)
        uniform = draws(data.positions, (self.seed + self.tally.n_rows) % 2**31)  # not those that let the rows in
        chances = priority_sample(importance, uniform, kinds, self._sample_quotas)
        chances[data.initial] = 1
        places = np.flatnonzero(chances)
        return Thinned(places, data.weights[places] / chances[places])

    @cached_property
    def _sample_quotas(self) -> Array:
        """For each kind."""
        data, picks = self.data, self._needs.picks
        width = _BYTES_PER_ENCODED_COLUMN * len(data.column_names or ()) if data.X is None else row_bytes(data.X)
        quotas = sample_quotas(self.objective._sample_size(picks.sum()) or 0, width, self.ground.masses, picks)
        return np.append(np.maximum(quotas, self._needs.reserve), quotas)

    @cached_property
    def _resemblance(self) -> Resemblance | None:
        data = self.data
        if data.query is None or (self._kind_sizes <= self._sample_quotas[: len(self._kind_sizes)]).all():
            return None
        return Resemblance.of(data.query, data.X, data.weights)
