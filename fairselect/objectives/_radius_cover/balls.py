"""Which clients each candidate covers: as a graph for the solvers, and exactly for what is reported."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fairselect._core.clients import Clients, all_rows
from fairselect._core.data import Data
from fairselect._similarity.radius.metric import Metric
from fairselect._similarity.radius.search import Pairs, RadiusSearch
from fairselect._utils.arrays import Array, fixed_sample, rank_within
from fairselect._utils.compiling import compiled
from fairselect._utils.threads import begin_stage, slices

_LEAST_EDGES, _EDGES_PER_ROW, _BYTES_PER_EDGE = 2**23, 32, 64
_LEAST_EDGES_PER_ROW = 8
_HITS_AT_THE_CAP = 4
"""Degrees are estimated on a sample, of which a row with the highest degree that is spared sees this many."""
_PAIRS_AT_A_TIME = 2**20
_NONE = np.iinfo(np.int64).max


class Served(NamedTuple):
    """For each client, places in an order of the selected rows, or -1."""

    first: Array
    nearest: Array


class Balls:
    def __init__(self, data: Data, radius: float, metric: str) -> None:
        begin_stage("Comparing rows")
        clients = Clients(data)
        self.data, self.clients, self.are_queries = data, clients.rows, clients.are_queries
        self.description = f"within {radius:g} in {metric} distance"
        n_pairs = len(self.clients) * (len(data.candidates) + len(clients.existing))
        self.search = RadiusSearch(Metric(all_rows(data), radius, metric == "cosine"), n_pairs)
        self.is_overlap = self.search.weight_within(self.clients, clients.existing, np.ones(len(clients.existing))) > 0
        """The clients that existing rows cover."""
        self.weights = clients.weights * ~self.is_overlap
        n_rows = data.n_rows + len(self.clients)
        wanted = min(_LEAST_EDGES + _EDGES_PER_ROW * n_rows, data.memory // _BYTES_PER_EDGE)
        self.most_edges = max(wanted, _LEAST_EDGES_PER_ROW * n_rows)
        graph = self.search.graph(data.candidates, self.clients, self.most_edges)
        self.whole = None if graph is None else self.by_row(graph, data.candidates)
        """Rows of X by clients, if the pairs fit in memory."""

    def edges(self) -> tuple[Any, Array]:
        """The graph that the solvers see, and the rows that have all their edges in it.

        It reaches every client that any candidate does. A row that overlaps with the existing ones has no edges
        beyond what that takes, so it is the last to be chosen.
        """
        servers = self.data.candidates
        if not self.are_queries:
            servers = servers[~self.is_overlap[servers]]
        if self.whole is None:
            kept = servers[self.thinned(servers, self.clients, self.data.groups[servers])]
            edges = self.by_row(self.search.graph(kept, self.clients), kept)
        elif len(servers) < len(self.data.candidates):
            kept, edges = servers, self.by_row(self.whole[servers], servers)
        else:
            return self.whole, servers
        if not self.are_queries:
            edges = edges + self._links(servers, servers)
        for rows in (servers, np.setdiff1d(self.data.candidates, servers)):
            is_reached = np.bincount(edges.indices, minlength=len(self.clients)) > 0
            orphans = np.flatnonzero(~is_reached & (self.weights > 0))
            nearest = self._searched(rows, orphans).nearest
            edges = edges + self._links(rows[nearest[nearest >= 0]], orphans[nearest >= 0])
        return edges, kept

    def thinned(self, rows: Array, others: Array, groups: Array | None = None) -> Array:
        """A mask of the rows, whose pairs with the others fit in memory. The more pairs, the lower a row's chance.

        Each of the others so keeps about as many partners as memory allows, and sparse regions lose none.
        """
        if not len(rows):
            return np.zeros(0, bool)
        cap = self.most_edges / 2 / len(rows)
        sample = others[fixed_sample(len(others), int(_HITS_AT_THE_CAP * len(others) / cap) + 1)]
        degrees = self.search.weight_within(rows, sample, np.full(len(sample), len(others) / len(sample)))
        draws = np.random.default_rng(0).random(len(rows))
        is_kept = draws * degrees <= cap
        if groups is not None:  # a small group needs good rows to choose from too
            per_group = self.most_edges / 4 / max(degrees.mean(), 1) / self.data.n_groups
            is_kept |= rank_within(groups, draws) < int(per_group)
        return is_kept

    def by_row(self, graph: Any, rows: Array) -> Any:
        """The graph of some ascending rows, with an empty row for each other row of X."""
        lengths = np.zeros(self.data.n_rows + 1, graph.indptr.dtype)
        lengths[rows + 1] = np.diff(graph.indptr)
        starts = np.cumsum(lengths, dtype=lengths.dtype)
        return sparse.csr_array((graph.data, graph.indices, starts), (self.data.n_rows, graph.shape[1]))

    def serve(self, order: Array) -> Served:
        if self.whole is None:
            return self._searched(order, np.arange(len(self.clients)))
        first, nearest, least = _unserved(len(self.clients))
        edges = self.whole[order].tocoo()
        for part in slices(edges.nnz, _PAIRS_AT_A_TIME):
            turns, places = edges.row[part].astype(np.int64), edges.col[part].astype(np.int64)
            _note(places, turns, self.search.metric.between(self.clients[places], order[turns]), first, nearest, least)
        return Served(np.where(first == _NONE, -1, first), nearest)

    def _searched(self, order: Array, places: Array) -> Served:
        first, nearest, least = _unserved(len(places))

        def note(tiles: Iterator[Pairs]) -> None:
            for pairs in tiles:
                _note(*pairs, first, nearest, least)

        list(self.search.map_leaves(self.clients[places], order, note))
        return Served(np.where(first == _NONE, -1, first), nearest)

    def _links(self, rows: Array, places: Array) -> Any:
        entries = np.ones(len(rows), bool), (rows.astype(np.int32), places.astype(np.int32))
        return sparse.csr_array(entries, (self.data.n_rows, len(self.clients)))


def _unserved(n_clients: int) -> tuple[Array, Array, Array]:
    return np.full(n_clients, _NONE), np.full(n_clients, -1), np.full(n_clients, np.inf)


@compiled
def _note(places: Array, turns: Array, distances: Array, first: Array, nearest: Array, least: Array) -> None:
    for pair, place in enumerate(places):
        turn, distance = turns[pair], distances[pair]
        first[place] = min(first[place], turn)
        if distance < least[place] or (distance == least[place] and turn < nearest[place]):
            nearest[place], least[place] = turn, distance
