"""Radius cover on shards. Tasks compare each shard with each other, and the client solves on the pairs alone."""

from functools import cached_property
from typing import Any

import numpy as np

from fairselect._core.data import Data
from fairselect._core.oracle import Oracle
from fairselect._core.rows import Rows
from fairselect._core.shard import ShardedObjective, Shards, add_up
from fairselect._core.values import ValueRange
from fairselect._similarity.radius.blocks import Block, BlockSearch
from fairselect._similarity.radius.metric import Metric
from fairselect._similarity.radius.pairs import Found, Wanted
from fairselect._similarity.radius.search import RadiusSearch
from fairselect._utils.arrays import Array, Matrix, rank_within, stack
from fairselect._utils.memory import default_budget
from fairselect._utils.threads import begin_stage
from fairselect.objectives._radius_cover.balls import APPROXIMATE, ListedBalls, Served, edge_budget, may_approximate
from fairselect.objectives._radius_cover.oracle import RadiusOracle
from fairselect.objectives._radius_cover.searched import served_by_search

_LEAST_SERVERS = 4
_CAPPED = (
    "The radius links too many pairs to store, so in crowded regions only some were tried. "
    "Value, coverage and representatives are exact."
)


class ShardedRadiusCover(ShardedObjective):
    def __init__(self, objective: Any, shards: Shards) -> None:
        super().__init__(objective, shards)
        self._balls: ListedBalls | None = None

    @cached_property
    def value_range(self) -> ValueRange:  # type: ignore[override]
        return RadiusOracle(self._found(self.shards.data), "").value_range()

    def own_pool(self) -> Rows:
        return self.shards.data

    def oracle(self, pool: Rows, data: Data) -> Oracle:
        """In a mixture, the pool is that of all terms."""
        if len(pool) == self.shards.n_rows:
            return RadiusOracle(self._found(data), self.objective._description())
        return RadiusOracle(self._found(self.shards.data), self.objective._description(), (pool.positions, data))

    def group_coverage(self, selected: Rows) -> Array | None:
        return None

    def _found(self, data: Data) -> ListedBalls:
        if self._balls is None:
            self._balls = _ShardedBalls(self.shards, data, float(self.objective.radius), self.objective.metric)
        return self._balls


class _ShardedBalls(ListedBalls):
    def __init__(self, shards: Shards, data: Data, radius: float, metric: str) -> None:
        begin_stage("Comparing rows")
        n_rows = data.n_rows
        n_clients = n_rows if data.query is None else data.query.shape[0]
        n_existing = 0 if data.existing is None else data.existing.shape[0]
        self._shards = shards
        self._search = BlockSearch(radius, metric == "cosine", n_clients * (n_rows + n_existing), may_approximate(data))
        most_servers = edge_budget(n_rows + n_clients, default_budget()) // n_clients
        # A task keeps fewer, as all their results come to the client.
        most_in_a_task = max(2 * most_servers // len(shards.spans), _LEAST_SERVERS)
        if data.query is None:
            parts = shards.pairs(_within_shards, self._search, most_in_a_task)
        else:
            queries = _other_rows(data.query, n_rows, are_servers=False, most_servers=most_in_a_task)
            (parts,) = shards.fold(add_up, _with_other_rows, self._search, queries)
        servers = np.concatenate([found.servers for found, _ in parts])
        places = np.concatenate([found.clients for found, _ in parts])
        distances = np.concatenate([distances for _, distances in parts])
        if data.query is not None:
            places -= n_rows

        self._is_capped = any(found.is_capped for found, _ in parts)
        if np.bincount(places).max(initial=0) > most_servers:
            self._is_capped = True
            is_kept = rank_within(places, -servers) < most_servers
            servers, places, distances = servers[is_kept], places[is_kept], distances[is_kept]
        overlaps = self._overlaps(data, n_clients)
        is_overlap = np.zeros(n_clients, bool)
        for found in overlaps:
            is_overlap[found.clients] = True
        super().__init__(data, servers, places, distances, is_overlap)
        if any(found.is_approximate for found in [*overlaps, *(found for found, _ in parts)]):
            self._is_capped = False  # Every row is to be covered, so the pairs that are left out change no figure.
            self.notes.append(APPROXIMATE)
        elif self._is_capped:
            self.notes.append(_CAPPED)

    def edges(self) -> tuple[Any, Array]:
        edges, complete_rows = super().edges()
        if self._is_capped:  # The copy tells the oracle that the edges understate the value.
            return edges.copy(), complete_rows[:0]
        return edges, complete_rows

    def serve(self, order: Array, places: Array | slice = slice(None)) -> Served:
        if not self._is_capped or not isinstance(places, slice) or not len(order):
            return super().serve(order, places)
        selected = self._shards.take(order).X[np.argsort(np.argsort(order))]
        if self.data.query is not None:
            return _served(self.data.query, selected, self._search)
        (parts,) = self._shards.fold(add_up, _served_in_shard, selected, self._search)
        return Served(*map(np.concatenate, zip(*parts, strict=True)))

    def _overlaps(self, data: Data, n_clients: int) -> list[Found]:
        if data.existing is None:
            return []
        existing = _other_rows(data.existing, n_clients, are_servers=True, most_servers=1)
        if data.query is not None:
            return [self._search.find(_other_rows(data.query, 0, are_servers=False, most_servers=1), existing)[0]]
        (parts,) = self._shards.fold(add_up, _with_other_rows, self._search, existing)
        return [found for found, _ in parts]


def _as_block(shard: Rows, most_servers: int) -> Block:
    is_client = np.ones(len(shard), bool)
    is_server = is_client if shard.is_candidate is None else shard.is_candidate
    return Block(shard.X, shard.positions, Wanted(is_server, is_client, most_servers))


def _other_rows(X: Matrix, first_position: int, are_servers: bool, most_servers: int) -> Block:
    is_server = np.full(X.shape[0], are_servers)
    return Block(X, first_position + np.arange(X.shape[0]), Wanted(is_server, ~is_server, most_servers))


def _within_shards(one: Rows, other: Rows, search: BlockSearch, most_servers: int) -> tuple[Found, Array]:
    return search.find(_as_block(one, most_servers), _as_block(other, most_servers))


def _with_other_rows(shard: Rows, search: BlockSearch, others: Block) -> tuple[list[tuple[Found, Array]]]:
    return ([search.find(_as_block(shard, others.wanted.most_servers), others)],)


def _served_in_shard(shard: Rows, selected: Matrix, search: BlockSearch) -> tuple[list[Served]]:
    return ([_served(shard.X, selected, search)],)


def _served(clients: Matrix, selected: Matrix, search: BlockSearch) -> Served:
    n_clients, n_selected = clients.shape[0], selected.shape[0]
    exact = RadiusSearch(Metric(stack([clients, selected]), search.radius, search.is_cosine), n_clients * n_selected)
    return served_by_search(exact, np.arange(n_clients), n_clients + np.arange(n_selected))
