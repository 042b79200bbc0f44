"""Pairs of rows within a radius, in bounded memory and, for many rows, in about linear time.

Pairs may be missed, but each pair that is given was measured.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fairselect._similarity.radius.cells import pairs_in_cells
from fairselect._similarity.radius.metric import Metric
from fairselect._similarity.radius.search import Pairs, RadiusSearch
from fairselect._utils.arrays import Array, split_by
from fairselect._utils.threads import show_progress

_MOST_EXACT_PAIRS = 10**10
"""Those of 100,000 rows with each other."""
_FEWEST_PAIRS_FOR_EACH_ROW = 5000
"""With fewer, comparing them all is as quick as comparing some."""
_FEW_COLUMNS = 4
"""In so few, a k-d tree skips nearly all pairs."""
_FEWEST_ROUNDS, _MOST_ROUNDS = 3, 64
_NEGLIGIBLE_SAVING = 4e-4
"""The search ends when a round spares less than this part of the kept rows."""
_LEAST_TO_MERGE = 2**22
_ROWS_IN_A_PACK = 128


class Wanted(NamedTuple):
    """Which pairs to keep. A server may stand for a client. The arrays have an entry for each row."""

    is_server: Array
    is_client: Array
    most_servers: int
    """For one client."""
    keys: Array | None = None
    """Only rows with equal keys make a pair."""


class Found(NamedTuple):
    """Pairs of different rows, in the order of their clients and then of their servers."""

    servers: Array
    clients: Array
    is_approximate: bool
    is_capped: bool
    """Some client had more servers than it may keep."""


class PairSet:
    """Keeps each client's first few servers. All the rows of a crowd so keep the same ones."""

    def __init__(self, wanted: Wanted) -> None:
        self.wanted, self._n_rows = wanted, len(wanted.is_server)
        self.is_approximate = self.is_capped = False
        self._parts = [np.empty(0, np.int64)]
        self._n_unmerged = 0

    def add(self, servers: Array, clients: Array) -> None:
        is_server, is_client, _, keys = self.wanted
        is_wanted = is_server[servers] & is_client[clients] & (servers != clients)
        if keys is not None:
            is_wanted &= keys[servers] == keys[clients]
        self._parts.append(clients[is_wanted].astype(np.int64) * self._n_rows + servers[is_wanted])
        self._n_unmerged += len(self._parts[-1])
        if self._n_unmerged > max(_LEAST_TO_MERGE, len(self._parts[0])):
            self._merge()

    def add_both_ways(self, ones: Array, others: Array) -> None:
        self.add(np.append(ones, others), np.append(others, ones))

    def add_found(self, found: Found) -> None:
        self.add(found.servers, found.clients)
        self.is_approximate |= found.is_approximate
        self.is_capped |= found.is_capped

    def found(self) -> Found:
        self._merge()
        clients, servers = np.divmod(self._parts[0], self._n_rows)
        return Found(servers, clients, self.is_approximate, self.is_capped)

    def _merge(self) -> None:
        codes = np.sort(np.concatenate(self._parts))
        codes = codes[np.diff(codes, prepend=-1) > 0]
        clients, most = codes // self._n_rows, self.wanted.most_servers
        is_extra = np.zeros(len(codes), bool)
        is_extra[most:] = clients[most:] == clients[:-most]
        self.is_capped |= bool(is_extra.any())
        self._parts, self._n_unmerged = [codes[~is_extra]], 0


def is_too_large_to_be_exact(metric: Metric, n_pairs: float) -> bool:
    return n_pairs > _MOST_EXACT_PAIRS and not metric.is_sparse and metric.X.shape[1] > _FEW_COLUMNS


class PairFinder:
    def __init__(self, metric: Metric, n_pairs: float, may_approximate: bool = True) -> None:
        """``n_pairs`` counts those of the whole search, of which this may be a part."""
        self._n_pairs = n_pairs
        self._approximates = may_approximate and is_too_large_to_be_exact(metric, n_pairs)
        self.search = RadiusSearch(metric, metric.X.shape[0] ** 2, in_cells=self._approximates)

    def find(self, ones: Array, others: Array, wanted: Wanted) -> Found:
        """The pairs of a row from each set, either way round. The sets are equal, or have no row in common."""
        if wanted.keys is None:
            return self._find(ones, others, wanted)
        pairs, packs = PairSet(wanted), _packs(wanted.keys)
        n_packs = packs.max() + 1
        for some, more in zip(split_by(packs[ones], n_packs), split_by(packs[others], n_packs), strict=True):
            pairs.add_found(self._find(ones[some], others[more], wanted))
        return pairs.found()

    def _find(self, ones: Array, others: Array, wanted: Wanted) -> Found:
        n_pairs = len(ones) * len(others)
        if self._approximates and n_pairs > _FEWEST_PAIRS_FOR_EACH_ROW * (len(ones) + len(others)):
            # What the parts of a search miss adds up.
            return self._in_rounds(ones, others, wanted, _NEGLIGIBLE_SAVING * np.sqrt(n_pairs / self._n_pairs))

        def collect(tiles: Iterator[Pairs]) -> Found:
            own = PairSet(wanted)
            for tile in tiles:
                own.add_both_ways(ones[tile.left], others[tile.right])
            return own.found()

        pairs = PairSet(wanted)
        for found in self.search.map_leaves(ones, None if np.array_equal(ones, others) else others, collect):
            pairs.add_found(found)
        return pairs.found()

    def _in_rounds(self, ones: Array, others: Array, wanted: Wanted, negligible: float) -> Found:
        """Tries one random partition after another, until one finds next to nothing new."""
        n_rows, pairs = len(wanted.is_server), PairSet(wanted)
        pairs.is_approximate = True
        rows, sides = ones, None
        if not np.array_equal(ones, others):
            rows, sides = np.append(ones, others), np.bincount(ones, minlength=n_rows) > 0
        clients = rows[wanted.is_client[rows]]
        n_kept = float(len(clients))
        for number in range(_MOST_ROUNDS):
            for part in pairs_in_cells(self.search, rows, sides, seed=number):
                pairs.add_both_ways(*part)
            # Keeping each row that comes before all its servers, in a random order, keeps this many on average.
            n_servers = np.bincount(pairs.found().clients, minlength=n_rows)[clients]
            n_before, n_kept = n_kept, float((1 / (1 + n_servers)).sum())
            saving = (n_before - n_kept) / max(n_before, 1)
            if number + 1 >= _FEWEST_ROUNDS and saving < negligible:
                break
            show_progress(np.log(max(saving, negligible)) / np.log(negligible))
        _join_crowds(self.search.metric, pairs)
        return pairs.found()


def _packs(keys: Array) -> Array:
    """A code for each row. Rows of a common key get one of their own, and those of rare keys share one."""
    _, codes, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    is_large = sizes >= _ROWS_IN_A_PACK
    packs = np.where(is_large, -np.cumsum(is_large, dtype=np.int64), np.cumsum(sizes * ~is_large) // _ROWS_IN_A_PACK)
    return (packs - packs.min())[codes]


def _join_crowds(metric: Metric, pairs: PairSet) -> None:
    """A crowd is spread over many cells. Trying each row with its first server's first leads them all to one."""
    found = pairs.found()
    first = np.arange(metric.X.shape[0])
    np.minimum.at(first, found.clients, found.servers)
    while True:
        rows = np.flatnonzero(first[first] < first)
        rows = rows[metric.between(first[first[rows]], rows) <= metric.reach]
        if not len(rows):
            return
        first[rows] = first[first[rows]]
        pairs.add(first[rows], rows)
