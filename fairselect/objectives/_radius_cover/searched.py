"""The balls of rows that one process holds: from all pairs, from nearly all, or thinned where they are too many."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from fairselect._core.clients import Clients, all_rows
from fairselect._core.data import Data
from fairselect._similarity.radius.metric import Metric
from fairselect._similarity.radius.pairs import PairFinder, Wanted, is_too_large_to_be_exact
from fairselect._similarity.radius.search import Pairs, RadiusSearch
from fairselect._utils.arrays import Array, fixed_sample, rank_within
from fairselect._utils.threads import begin_stage
from fairselect.objectives._radius_cover.balls import (
    APPROXIMATE,
    Balls,
    Nearest,
    Served,
    as_graph,
    edge_budget,
    may_approximate,
)

_HITS_AT_THE_CAP = 4
"""Degrees are estimated on a sample, of which a row with the highest degree that is spared sees this many."""
_LONGEST_PASS = 2e9
"""Nanoseconds. A certificate takes several passes over all pairs, if they are not stored."""
_LINKED_PAIR_COST = 20
_PROBED_ROWS, _PROBED_PARTNERS = 256, 8192
_CROWDED_DEGREE = 256
"""About what one cell of the approximate search holds, and so the most that one row can be found to cover."""
_THINNED = (
    "The radius links too many pairs to store, so in crowded regions a sample of the rows was tried. "
    "Value, coverage and representatives are exact."
)


def search_balls(data: Data, radius: float, is_cosine: bool) -> Balls:
    begin_stage("Comparing rows")
    clients, metric = Clients(data), Metric(all_rows(data), radius, is_cosine)
    n_pairs = len(clients.rows) * (len(data.candidates) + len(clients.existing))
    if may_approximate(data) and is_too_large_to_be_exact(metric, n_pairs):
        finder = PairFinder(metric, n_pairs)
        if not _is_crowded(finder.search, clients.rows):
            return ApproximateBalls(data, finder, clients.existing)
    return ExactBalls(data, RadiusSearch(metric, n_pairs))


def _is_crowded(search: RadiusSearch, rows: Array) -> bool:
    """Whether most rows have very many others within the radius."""
    sample = np.random.default_rng(0).permutation(rows[fixed_sample(len(rows), _PROBED_ROWS + _PROBED_PARTNERS)])
    probed, partners = sample[:_PROBED_ROWS], sample[_PROBED_ROWS:]
    degrees = search.weight_within(probed, partners, np.full(len(partners), len(rows) / max(len(partners), 1)))
    return bool(np.median(degrees) > _CROWDED_DEGREE)


class ApproximateBalls(Balls):
    def __init__(self, data: Data, finder: PairFinder, existing: Array) -> None:
        self._metric, n_rows = finder.search.metric, data.n_rows
        rows, is_own = np.arange(n_rows), np.arange(n_rows + len(existing)) < n_rows
        found = finder.find(rows, rows, Wanted(is_own, is_own, edge_budget(2 * n_rows, data.memory) // n_rows))
        whole = as_graph(np.append(rows, found.servers), np.append(rows, found.clients), (n_rows, n_rows))
        overlaps = finder.find(rows, existing, Wanted(~is_own, is_own, most_servers=1)).clients
        super().__init__(data, whole, np.bincount(overlaps, minlength=n_rows) > 0, self._metric.between)
        self.notes.append(APPROXIMATE)

    def gains(self, rows: Array, weights: Array) -> Array | None:
        return None

    def sample(self) -> tuple[Any, Array]:
        """A bound must hold for all pairs, so a certificate takes the exact search after all."""
        return ExactBalls(self.data, RadiusSearch(self._metric, self.data.n_rows**2)).sample()


class ExactBalls(Balls):
    """``whole`` is None if the pairs do not fit in memory. They are then searched for whenever they are needed."""

    def __init__(self, data: Data, search: RadiusSearch) -> None:
        clients = Clients(data)
        self.search, self.clients = search, clients.rows
        is_overlap = search.weight_within(self.clients, clients.existing, np.ones(len(clients.existing))) > 0
        super().__init__(data, None, is_overlap, partial(_between, search.metric, self.clients))
        graph = search.graph(data.candidates, self.clients, self._most_edges)
        if graph is None:
            self.notes.append(_THINNED)
        else:
            self.whole = self.by_row(graph, data.candidates)

    def serve(self, order: Array, places: Array | slice = slice(None)) -> Served:
        if self.whole is not None:
            return super().serve(order, places)
        return served_by_search(self.search, self.clients[places], order)

    def gains(self, rows: Array, weights: Array) -> Array | None:
        if self.whole is not None:
            return super().gains(rows, weights)
        if len(rows) * len(weights) * (self.search.pair_cost + _LINKED_PAIR_COST) > _LONGEST_PASS:
            return None
        return self.search.weight_within(rows, self.clients[weights > 0], weights[weights > 0])

    def sample(self) -> tuple[Any, Array]:
        if self.whole is not None:
            return super().sample()
        candidates = self.data.candidates
        is_kept = self._thinned(self.clients, candidates)
        return self.by_row(self.search.graph(candidates, self.clients[is_kept]), candidates), is_kept

    @cached_property
    def _most_edges(self) -> int:
        return edge_budget(self.data.n_rows + len(self.clients), self.data.memory)

    def _stored_edges(self, servers: Array) -> tuple[Any, Array]:
        if self.whole is not None:
            return super()._stored_edges(servers)
        kept = servers[self._thinned(servers, self.clients, self.data.groups[servers])]
        return self.by_row(self.search.graph(kept, self.clients), kept), kept

    def _thinned(self, rows: Array, others: Array, groups: Array | None = None) -> Array:
        """A mask of the rows, whose pairs with the others fit in memory. The more pairs, the lower a row's chance.

        Each of the others so keeps about as many partners as memory allows, and sparse regions lose none.
        """
        if not len(rows):
            return np.zeros(0, bool)
        cap = self._most_edges / 2 / len(rows)
        sample = others[fixed_sample(len(others), int(_HITS_AT_THE_CAP * len(others) / cap) + 1)]
        degrees = self.search.weight_within(rows, sample, np.full(len(sample), len(others) / len(sample)))
        draws = np.random.default_rng(0).random(len(rows))
        is_kept = draws * degrees <= cap
        if groups is not None:  # a small group needs good rows to choose from too
            per_group = self._most_edges / 4 / max(degrees.mean(), 1) / self.data.n_groups
            is_kept |= rank_within(groups, draws) < int(per_group)
        return is_kept


def served_by_search(search: RadiusSearch, clients: Array, order: Array) -> Served:
    nearest = Nearest(len(clients))

    def note(tiles: Iterator[Pairs]) -> None:
        for pairs in tiles:
            nearest.note(*pairs)

    list(search.map_leaves(clients, order, note))
    return nearest.served()


def _between(metric: Metric, clients: Array, rows: Array, places: Array) -> Array:
    return metric.between(rows, clients[places])
