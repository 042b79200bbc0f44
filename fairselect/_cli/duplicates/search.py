"""Which rows may stand for which: exact copies by their digests, and near ones by a search that is then confirmed."""

from functools import partial
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fairselect._cli.duplicates.digests import combined
from fairselect._cli.duplicates.likeness import Candidates, Likeness
from fairselect._cli.duplicates.store import Store
from fairselect._similarity.radius.blocks import Block, BlockSearch
from fairselect._similarity.radius.pairs import Wanted
from fairselect._utils.arrays import Array, rank_within
from fairselect._utils.memory import default_budget
from fairselect._utils.threads import begin_stage, show_progress, slices

_COPIES_OF_A_BLOCK = 4
_PAIRS_TO_HOLD, _FEWEST_SERVERS = 2**22, 8
_NEAREST, _EARLIEST = 6, 2
"""A row is tried with its nearest neighbours, and with its earliest, on which a whole crowd of copies agrees."""
_PAIRS_AT_A_TIME = 5000
_SEARCH_SLACK, _ROUNDING = 1 + 1e-5, 1e-12


class Links(NamedTuple):
    """Each keeper says what its row says."""

    keepers: Array
    rows: Array
    distances: Array


_NO_LINKS = Links(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


class Copies(NamedTuple):
    """The masks have an entry for each row of the input."""

    links: Links
    to_existing: Links
    is_in_existing: Array
    is_told_apart: Array
    """The rows that lie within the radius of another, yet say something else."""
    n_blank: int
    is_approximate: bool

    def dropped_for(self, keepers: Array) -> Links:
        """In the order of the rows. ``keepers`` has each row's, which may be itself or -1."""
        is_used = keepers[self.links.rows] == self.links.keepers
        links = _joined(Links(*(values[is_used] for values in self.links)), self.to_existing)
        order = np.argsort(links.rows)
        return Links(*(values[order] for values in links))


class CopySearch:
    """The store's first ``n_rows`` are the input's, and the others are existing rows."""

    def __init__(self, store: Store, likenesses: list[Likeness], n_rows: int) -> None:
        self._store, self._n_rows = store, n_rows
        self._parts = list(zip(likenesses, store.spans, strict=True))
        self._is_approximate = False
        self._is_told_apart = np.zeros(n_rows, bool)

    def find(self, costs: Array | None) -> Copies:
        """Only one of each set of exact copies is searched, and the others then share its links."""
        rows, originals = np.arange(self._n_rows), self._originals(costs)
        distinct = np.flatnonzero(originals == rows)
        to_existing = _for_all_copies(self._in_existing(distinct), originals)
        is_old = np.bincount(to_existing.rows, minlength=self._n_rows) > 0
        new = distinct[~is_old[distinct]]
        copies = np.flatnonzero((originals != rows) & ~is_old)
        exact = Links(originals[copies], copies, np.zeros(len(copies)))
        links = _joined(exact, _for_all_copies(self._near(new, new, self._store.keys), originals))
        n_blank = int(self._store.is_blank[: self._n_rows].sum())
        return Copies(links, to_existing, is_old, self._is_told_apart, n_blank, self._is_approximate)

    def _originals(self, costs: Array | None) -> Array:
        """For each row of the input, the cheapest and then the first of its exact copies."""
        rows = np.arange(self._n_rows)
        order = rows if costs is None else np.argsort(costs, kind="stable")
        _, firsts, codes = np.unique(self._identities(self._store.keys, order), return_index=True, return_inverse=True)
        originals = np.empty_like(rows)
        originals[order] = order[firsts[codes]]
        return np.where(self._store.is_blank[: self._n_rows], rows, originals)

    def _in_existing(self, rows: Array) -> Links:
        """For those of these rows that an existing row stands for, the nearest."""
        store = self._store
        existing = self._n_rows + np.flatnonzero(~store.is_blank[self._n_rows :])
        if not len(existing):
            return _NO_LINKS
        known, firsts = np.unique(self._identities(store.shared_keys, existing), return_index=True)
        own = self._identities(store.shared_keys, rows)
        places = np.searchsorted(known, own).clip(max=len(known) - 1)
        is_known = known[places] == own
        exact = Links(existing[firsts[places[is_known]]], rows[is_known], np.zeros(is_known.sum()))
        near = self._near(existing[np.sort(firsts)], rows[~is_known], store.shared_keys)
        is_nearest = rank_within(near.rows, -near.distances) == 0
        return _joined(exact, Links(*(values[is_nearest] for values in near)))

    def _identities(self, keys: Array, rows: Array) -> Array:
        return combined([keys[rows], self._store.contents[rows]], len(rows))

    def _near(self, keepers: Array, rows: Array, keys: Array) -> Links:
        if not any(likeness.radius for likeness, _ in self._parts):
            return _NO_LINKS
        links = self._within_reach(keepers, rows, keys)
        begin_stage("Confirming")
        distances = np.empty(len(links.rows))
        # A pair and its reverse then come together, and share the work.
        order = np.argsort(np.minimum(links.keepers, links.rows), kind="stable")
        for part in slices(len(order), _PAIRS_AT_A_TIME):
            distances[order[part]] = self._confirmed(links.keepers[order[part]], links.rows[order[part]])
            show_progress(part.stop / len(order))
        is_same = np.isfinite(distances)
        return Links(links.keepers[is_same], links.rows[is_same], distances[is_same])

    def _within_reach(self, keepers: Array, rows: Array, keys: Array) -> Links:
        begin_stage("Comparing rows")
        store, is_square = self._store, keepers is rows
        if is_square:  # A row with a key of its own has no copy.
            _, codes, sizes = np.unique(keys[rows], return_inverse=True, return_counts=True)
            keepers = rows = rows[(sizes[codes] > 1) & ~store.is_blank[rows]]
        else:
            keepers, rows = keepers[np.isin(keys[keepers], keys[rows])], rows[np.isin(keys[rows], keys[keepers])]
        most_servers = max(_PAIRS_TO_HOLD // max(len(rows), 1), _FEWEST_SERVERS)

        def block(positions: Array, are_keepers: bool) -> Block:
            is_keeper = np.full(len(positions), are_keepers)
            wanted = Wanted(is_keeper | is_square, ~is_keeper | is_square, most_servers, keys[positions])
            return Block(np.asarray(store.vectors[positions]), positions, wanted)

        ones, others = self._blocks(keepers, keys), self._blocks(rows, keys)
        tasks = list(combinations_with_replacement(ones, 2) if is_square else product(ones, others))
        search = BlockSearch(_SEARCH_SLACK * np.sqrt(len(self._parts)), False, len(keepers) * len(rows), True)
        links = _NO_LINKS
        for one, other in tasks:
            if len(tasks) > 1 and not np.isin(keys[one], keys[other]).any():
                continue
            first = block(one, are_keepers=True)
            found, distances = search.find(first, first if one is other else block(other, are_keepers=False))
            self._is_approximate |= found.is_approximate
            links = _most_promising(_joined(links, Links(found.servers, found.clients, distances)))
        return links

    def _blocks(self, rows: Array, keys: Array) -> list[Array]:
        """Few enough rows for memory. Those of one key come together, so that most blocks need not meet."""
        row_bytes = self._store.vectors.shape[1] * self._store.vectors.itemsize
        rows = rows[np.argsort(keys[rows], kind="stable")]
        return [np.sort(rows[part]) for part in slices(len(rows), default_budget() / _COPIES_OF_A_BLOCK / row_bytes)]

    def _confirmed(self, keepers: Array, rows: Array) -> Array:
        """The largest distance in any part of the two rows, or infinity."""
        largest = np.zeros(len(rows))
        by_part = [
            likeness.distances(self._vectors(likeness, span, keepers), self._vectors(likeness, span, rows))
            for likeness, span in self._parts
        ]
        for (likeness, _), distances in zip(self._parts, by_part, strict=True):
            largest[distances > likeness.radius + _ROUNDING] = np.inf
        is_close = np.isfinite(largest)
        for (likeness, span), distances in zip(self._parts, by_part, strict=True):
            at = np.flatnonzero(np.isfinite(largest))
            vectors, text = partial(self._vectors, likeness, span), partial(self._store.text, likeness.names[0])
            pairs = Candidates(keepers[at], rows[at], distances[at], vectors, text)
            largest[at] = np.maximum(largest[at], likeness.confirmed(pairs))
        self._is_told_apart[rows[is_close & np.isinf(largest)]] = True
        return largest

    def _vectors(self, likeness: Likeness, span: slice, rows: Array) -> Array:
        return np.asarray(self._store.vectors[rows, span], float) * likeness.reach


def _joined(links: Links, more: Links) -> Links:
    return Links(*map(np.append, links, more))


def _for_all_copies(links: Links, originals: Array) -> Links:
    """Each link again for every exact copy of its row."""
    n_rows = len(originals)
    copies = sparse.csr_array((np.ones(n_rows, bool), (originals, np.arange(n_rows))), (n_rows, n_rows))[links.rows]
    counts = np.diff(copies.indptr)
    return Links(np.repeat(links.keepers, counts), copies.indices.astype(np.int64), np.repeat(links.distances, counts))


def _most_promising(links: Links) -> Links:
    is_near = rank_within(links.rows, -links.distances) < _NEAREST
    is_kept = is_near | (rank_within(links.rows, -links.keepers) < _EARLIEST)
    return Links(*(values[is_kept] for values in links))
