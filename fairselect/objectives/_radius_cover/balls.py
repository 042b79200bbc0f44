"""Which clients each row covers, as a graph."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fairselect._core.data import Data
from fairselect._utils.arrays import Array
from fairselect._utils.compiling import compiled
from fairselect._utils.threads import slices

_LEAST_EDGES, _EDGES_PER_ROW, _BYTES_PER_EDGE = 2**23, 32, 64
_LEAST_EDGES_PER_ROW = 8
_PAIRS_AT_A_TIME = 2**20
_NONE = np.iinfo(np.int64).max

APPROXIMATE = (
    "With so many rows the search for close pairs was approximate, so a few near-duplicates may have been kept. "
    "Each row that counts as covered was measured against its representative."
)


def edge_budget(n_rows: int, memory: int) -> int:
    """``n_rows`` counts servers and clients."""
    return max(min(_LEAST_EDGES + _EDGES_PER_ROW * n_rows, memory // _BYTES_PER_EDGE), _LEAST_EDGES_PER_ROW * n_rows)


def may_approximate(data: Data) -> bool:
    """Only where a missed pair cannot make a figure wrong: every row is to be covered, and can cover itself."""
    return data.coverage == 1 and data.is_candidate is None and data.query is None


def as_graph(servers: Array, clients: Array, shape: tuple[int, int]) -> Any:
    entries = np.ones(len(servers), bool), (servers.astype(np.int32), clients.astype(np.int32))
    return sparse.csr_array(entries, shape)


class Served(NamedTuple):
    """For each client, places in an order of the selected rows, or -1."""

    first: Array
    nearest: Array


class Nearest:
    """Works out `Served` from the pairs of clients and selected rows, in any order."""

    def __init__(self, n_clients: int) -> None:
        self._first, self._nearest = np.full(n_clients, _NONE), np.full(n_clients, -1)
        self._least = np.full(n_clients, np.inf)

    def note(self, places: Array, turns: Array, distances: Array) -> None:
        _note(places, turns, distances, self._first, self._nearest, self._least)

    def served(self) -> Served:
        return Served(np.where(self._first == _NONE, -1, self._first), self._nearest)


class Balls:
    """The clients are all rows of ``data``, or its queries. A row's place among the clients is its number."""

    def __init__(self, data: Data, whole: Any, is_overlap: Array, measure: Callable[[Array, Array], Array]) -> None:
        """``whole`` has rows by clients, and ``measure`` the distances of some of those pairs."""
        self.data, self.whole, self.measure = data, whole, measure
        self.are_queries = data.query is not None
        self.is_overlap = is_overlap
        """The clients that existing rows cover."""
        self.weights = (np.ones(len(is_overlap)) if self.are_queries else data.weights) * ~is_overlap
        self.notes: list[str] = []

    def edges(self) -> tuple[Any, Array]:
        """The graph that the solvers see, and the rows that have all their edges in it.

        It reaches every client that any candidate does. A row that overlaps with the existing ones has no edges
        beyond what that takes, so it is the last to be chosen.
        """
        servers = candidates = self.data.candidates
        if not self.are_queries:
            servers = servers[~self.is_overlap[servers]]
        if self.whole is not None and len(servers) == len(candidates):
            return self.whole, servers
        edges, kept = self._stored_edges(servers)
        if not self.are_queries:
            edges = edges + as_graph(servers, servers, edges.shape)
        for rows in (servers, np.setdiff1d(candidates, servers)):
            is_reached = np.bincount(edges.indices, minlength=edges.shape[1]) > 0
            if len(orphans := np.flatnonzero(~is_reached & (self.weights > 0))):
                nearest = self.serve(rows, orphans).nearest
                edges = edges + as_graph(rows[nearest[nearest >= 0]], orphans[nearest >= 0], edges.shape)
        return edges, kept

    def serve(self, order: Array, places: Array | slice = slice(None)) -> Served:
        """For the clients at these places."""
        nearest, edges = Nearest(len(self.weights)), self.whole[order].tocoo()
        has_choice = np.bincount(edges.col, minlength=len(self.weights)) > 1
        for part in slices(edges.nnz, _PAIRS_AT_A_TIME):
            turns, clients = edges.row[part].astype(np.int64), edges.col[part].astype(np.int64)
            distances = np.zeros(len(turns))
            if (is_open := has_choice[clients]).any():
                distances[is_open] = self.measure(order[turns[is_open]], clients[is_open])
            nearest.note(clients, turns, distances)
        return Served(*(values[places] for values in nearest.served()))

    def gains(self, rows: Array, weights: Array) -> Array | None:
        """The weight of the clients in each row's ball, unless that takes too long to find."""
        return (self.whole @ weights)[rows]

    def sample(self) -> tuple[Any, Array]:
        """All the edges of as many clients as fit in memory, and a mask of those clients."""
        return self.whole, np.ones(len(self.weights), bool)

    def by_row(self, graph: Any, rows: Array) -> Any:
        """The graph of some ascending rows, with an empty row for each other row of X."""
        lengths = np.zeros(self.data.n_rows + 1, graph.indptr.dtype)
        lengths[rows + 1] = np.diff(graph.indptr)
        starts = np.cumsum(lengths, dtype=lengths.dtype)
        return sparse.csr_array((graph.data, graph.indices, starts), (self.data.n_rows, graph.shape[1]))

    def _stored_edges(self, servers: Array) -> tuple[Any, Array]:
        return self.by_row(self.whole[servers], servers), servers


class ListedBalls(Balls):
    """From pairs of different rows that were found elsewhere."""

    def __init__(self, data: Data, servers: Array, places: Array, distances: Array, is_overlap: Array) -> None:
        shape = data.n_rows, len(is_overlap)
        whole = as_graph(servers, places, shape)
        if data.query is None:
            whole = whole + as_graph(data.candidates, data.candidates, shape)
        lookup = sparse.csr_array((distances, (servers, places)), shape)
        super().__init__(data, whole, is_overlap, lambda rows, clients: lookup[rows, clients])


@compiled
def _note(places: Array, turns: Array, distances: Array, first: Array, nearest: Array, least: Array) -> None:
    for pair, place in enumerate(places):
        turn, distance = turns[pair], distances[pair]
        first[place] = min(first[place], turn)
        if distance < least[place] or (distance == least[place] and turn < nearest[place]):
            nearest[place], least[place] = turn, distance
