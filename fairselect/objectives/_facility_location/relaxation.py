"""The Lagrangian relaxation of facility location."""

from typing import Any

import numpy as np
from scipy import sparse

from fairselect._core.clients import Stratum
from fairselect._core.oracle import Relaxation
from fairselect._core.values import ModularBound
from fairselect._similarity.kernels import Kernel
from fairselect._utils.arrays import Array, csr_pattern
from fairselect._utils.compiling import compiled, vectorised
from fairselect.objectives._facility_location.instance import FacilityInstance

_LARGEST_PASS = 1e11
_BYTES_PER_PAIR = 48


class _ClientPrices(Relaxation):
    """Each client pays a price, and a selected row earns back whatever it undercuts that price by.

    Only pairs whose dissimilarity is under the client's highest price matter, and those are few.
    """

    def __init__(self, instance: FacilityInstance, pairs: Any, start: Array, high: Array) -> None:
        """``pairs`` is a CSR array of rows by clients."""
        self.weights, self.pairs = instance.weights, (*csr_pattern(pairs), pairs.data)
        self.low, self.high = np.minimum(instance.least, high), high
        self.start, self.cost = np.clip(start, self.low, high), 1.5 * pairs.nnz

    def bound(self, multipliers: Array) -> ModularBound:
        return ModularBound(-float(self.weights @ multipliers), _earnings(*self.pairs, multipliers, self.weights))

    def slope(self, multipliers: Array, rows: Array, amounts: Array) -> Array:
        return self.weights * (_times_undercut(*self.pairs, multipliers, rows, amounts) - 1)


def facility_relaxation(instance: FacilityInstance, selected: Array) -> Relaxation | None:
    """A relaxation of the true objective, also on a graph; None if one pass over all pairs is too long."""
    kernel, clients, edges = instance.kernel, instance.clients, instance.edges
    shape = instance.data.n_rows, len(clients.rows)
    served = instance.serve(selected).dissimilarities
    if kernel.is_sparse_graph:
        by_client = edges.server_dissimilarity, edges.server, edges.server_start[: len(clients.rows) + 1]
        return _ClientPrices(instance, sparse.csc_array(by_client, shape).tocsr(), served, instance.unserved)
    if sum(len(part.clients) * len(part.candidates) for part in clients.strata) * kernel.entry_cost > _LARGEST_PASS:
        return None
    most = max(8, instance.data.memory // _BYTES_PER_PAIR // len(clients.rows))
    picks = np.bincount(clients.stratum_of[selected], minlength=len(clients.strata))
    high, parts = instance.unserved.copy(), []
    for stratum, n_picks in zip(clients.strata, picks, strict=True):
        # A price above what a client's nearest few picks' worth of rows would cost it is never useful.
        count = min(most, 64 + 4 * len(stratum.candidates) // max(n_picks, 1))
        parts += _undercutting_pairs(kernel, stratum, count, high[stratum.span], shape[0])
    return _ClientPrices(instance, sparse.csr_array(sparse.vstack(parts, format="csr").T), served, high)


def _undercutting_pairs(kernel: Kernel, stratum: Stratum, count: int, high: Array, n_rows: int) -> list[Any]:
    """Lower each client's highest price until at most ``count`` candidates undercut it, and list those."""
    clients, candidates, _ = stratum
    if not len(candidates):
        return [sparse.csr_array((len(clients), n_rows), dtype=np.float32)]

    def undercutting(part: slice, block: Array) -> Any:
        if count < len(candidates):
            high[part] = np.minimum(high[part], np.partition(block, count, axis=1)[:, count])
        rows, columns = np.nonzero(block < high[part, None])
        starts = np.searchsorted(rows, np.arange(len(block) + 1))
        entries = block[rows, columns].astype(np.float32), candidates[columns].astype(np.int32), starts
        return sparse.csr_array(entries, (len(block), n_rows))

    return list(kernel.map_blocks(clients, candidates, undercutting))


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
