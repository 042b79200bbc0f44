"""The Lagrangian relaxation of facility location."""

from collections.abc import Iterable, Iterator
from functools import reduce
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fairselect._core.clients import Stratum
from fairselect._core.oracle import Relaxation
from fairselect._core.values import ModularBound
from fairselect._similarity.kernels import Kernel
from fairselect._utils.arrays import Array, csr_pattern, ratio, split_by, stable_order
from fairselect._utils.compiling import compiled, vectorised
from fairselect._utils.threads import parallel_map, show_progress, slices
from fairselect.objectives._facility_location.instance import FacilityInstance, FacilityTruth

_LARGEST_PASS, _SMALL_PASS = 4e11, 2e9
"""Nanoseconds. Beyond a small pass, prices are capped by the second-nearest pick, so few pairs need thinning."""
_BYTES_PER_PAIR = 10
_TILE_ROWS, _TILE_COLUMNS = 512, 2048
"""A tile of dissimilarities stays in the cache."""
_SURPLUS = 4
"""Up to this multiple of the pairs to keep are gathered before they are thinned."""
_PANEL_PAIRS = 2**23
_LONG_STEP = 0.04


class _ClientPrices(Relaxation):
    """Each client pays a price, and a selected row earns back whatever it undercuts that price by.

    Only pairs whose dissimilarity is under the client's highest price matter, and those are few.
    """

    def __init__(self, instance: FacilityTruth, by_client: Iterable[Any], start: Array, high: Array) -> None:
        """``by_client`` yields those pairs as CSR arrays, for one run of clients after the other."""
        self.panels = list(_panels(by_client))
        self.weights, self.low, self.high = instance.weights, np.minimum(instance.least, high), high
        self.start = np.clip(start, self.low, high)
        self.cost = 1.5 * sum(len(pairs[-1]) for _, pairs in self.panels)

    def bound(self, multipliers: Array) -> ModularBound:
        def earnings(panel: _Panel) -> Array:
            return _earnings(*panel.pairs, multipliers[panel.span], self.weights[panel.span])

        return ModularBound(-float(self.weights @ multipliers), reduce(np.add, parallel_map(earnings, self.panels)))

    def slope(self, multipliers: Array, rows: Array, amounts: Array) -> Array:
        times = [_times_undercut(*pairs, multipliers[span], rows, amounts) for span, pairs in self.panels]
        return self.weights * (np.concatenate(times) - 1)

    def long_step(self, slope: Array) -> Array:
        usual_price = np.median(self.start - self.low)
        return (
            _LONG_STEP * np.minimum(self.high - self.low, 4 * usual_price) * np.clip(ratio(slope, self.weights), -1, 1)
        )


class _Panel(NamedTuple):
    span: slice
    """Some clients."""
    pairs: tuple[Array, Array, Array]
    """Their pairs by candidate, as CSR arrays."""


def _panels(by_client: Iterable[Any]) -> Iterator[_Panel]:
    """Transposed a panel at a time, so that the pairs are never held twice."""
    parts, n_pairs, first = [], 0, 0
    for part in chain(by_client, [None]):
        if part is not None:
            parts.append(part)
            n_pairs += part.nnz
        if parts and (part is None or n_pairs >= _PANEL_PAIRS):
            pairs = sparse.csr_array(sparse.vstack(parts, format="csr").T)
            yield _Panel(slice(first, first + pairs.shape[1]), (*csr_pattern(pairs), pairs.data))
            parts, n_pairs, first = [], 0, first + pairs.shape[1]


def facility_relaxation(instance: FacilityTruth, selected: Array) -> Relaxation | None:
    """A relaxation of the true objective, also on a graph; None if one pass over all pairs is too long."""
    kernel, clients = instance.kernel, instance.clients
    n_clients, n_rows = len(clients.rows), instance.data.n_rows
    full_pass = sum(len(part.clients) * len(part.candidates) for part in clients.strata) * kernel.entry_cost
    if full_pass > _LARGEST_PASS and not kernel.is_sparse_graph:
        return None
    served, high = instance.serve(selected).dissimilarities, instance.unserved.copy()
    if kernel.is_sparse_graph:
        assert isinstance(instance, FacilityInstance)
        edges = instance.edges
        listed = edges.server_dissimilarity, edges.server, edges.server_start[: n_clients + 1]
        return _ClientPrices(instance, [sparse.csr_array(listed, (n_clients, n_rows))], served, high)

    def by_client() -> Iterator[Any]:
        most = max(8, instance.data.memory // _BYTES_PER_PAIR // n_clients)
        by_stratum = split_by(clients.stratum_of[selected], len(clients.strata))
        for stratum, turns in zip(clients.strata, by_stratum, strict=True):
            # A price above what a client's nearest few picks' worth of rows would cost it is never useful.
            count = min(most, 64 + 4 * len(stratum.candidates) // max(len(turns), 1))
            picks = selected[turns] if full_pass > _SMALL_PASS else turns[:0]
            yield from _undercutting_pairs(kernel, stratum, picks, count, high[stratum.span], n_rows)
            show_progress(stratum.span.stop / n_clients)

    return _ClientPrices(instance, by_client(), served, high)


def _undercutting_pairs(
    kernel: Kernel, stratum: Stratum, picks: Array, count: int, high: Array, n_rows: int
) -> Iterable[Any]:
    """Lower each client's highest price until at most ``count`` candidates undercut it, and list those."""
    clients, candidates, _ = stratum
    if not len(candidates):
        return [sparse.csr_array((len(clients), n_rows), dtype=np.float32)]
    tiles = [(candidates[part], kernel.take(candidates[part])) for part in slices(len(candidates), _TILE_COLUMNS)]
    picked = kernel.take(picks) if len(picks) > 1 else None

    def undercutting(part: slice) -> Any:
        asking, prices = kernel.take(clients[part]), high[part]
        if picked is not None:
            np.minimum(prices, np.partition(kernel.dissimilarity(asking, picked), 1, axis=1)[:, 1], out=prices)
        found: list[_Pairs] = []
        for names, tile in tiles:
            found.append(_pairs_under(prices, kernel.dissimilarity(asking, tile), names))
            if sum(len(pairs.clients) for pairs in found) > _SURPLUS * count * len(prices):
                found = [_thinned(found, prices, count)]
        pairs = _thinned(found, prices, count)
        starts = np.searchsorted(pairs.clients, np.arange(len(prices) + 1)).astype(np.int32)
        entries = pairs.dissimilarities.astype(np.float32), pairs.candidates.astype(np.int32), starts
        return sparse.csr_array(entries, (len(prices), n_rows))

    return parallel_map(undercutting, slices(len(clients), _TILE_ROWS))


class _Pairs(NamedTuple):
    clients: Array
    candidates: Array
    dissimilarities: Array


def _pairs_under(prices: Array, block: Array, candidates: Array) -> _Pairs:
    # Rounded up, so that the comparison keeps the block's type and misses no pair.
    bars = np.nextafter(prices.astype(block.dtype), np.inf, dtype=block.dtype)
    rows, columns = np.divmod(np.flatnonzero(block < bars[:, None]), block.shape[1])
    return _Pairs(rows, candidates[columns], block[rows, columns])


def _thinned(found: list[_Pairs], prices: Array, count: int) -> _Pairs:
    """In the order of the clients. Where more than ``count`` pairs undercut a price, it is lowered in place."""
    clients, candidates, values = map(np.concatenate, zip(*found, strict=True))
    order, sizes = stable_order(clients), np.bincount(clients)
    stops = np.cumsum(sizes)
    for client in np.flatnonzero(sizes > count).tolist():
        crowd = values[order[stops[client] - sizes[client] : stops[client]]]
        prices[client] = min(prices[client], np.partition(crowd, count)[count])
    kept = order[(values < prices[clients])[order]]
    return _Pairs(clients[kept], candidates[kept], values[kept])


@vectorised
def _earnings(starts: Array, clients: Array, dissimilarities: Array, prices: Array, weights: Array) -> Array:
    earnings = np.empty(len(starts) - 1)
    for row in range(len(earnings)):
        own_clients = clients[starts[row] : starts[row + 1]]
        own_dissimilarities = dissimilarities[starts[row] : starts[row + 1]]
        total = 0.0
        for index in range(len(own_clients)):
            i = np.uint32(own_clients[index])
            total += weights[i] * max(prices[i] - own_dissimilarities[index], 0.0)
        earnings[row] = total
    return earnings


@compiled
def _times_undercut(
    starts: Array, clients: Array, dissimilarities: Array, prices: Array, rows: Array, amounts: Array
) -> Array:
    times = np.zeros(len(prices))
    for index, row in enumerate(rows):
        for pair in range(starts[row], starts[row + 1]):
            times[clients[pair]] += amounts[index] * (dissimilarities[pair] < prices[clients[pair]])
    return times
