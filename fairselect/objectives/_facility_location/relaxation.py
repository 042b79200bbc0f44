"""The Lagrangian relaxation of facility location."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from fairselect._similarity.kernels import Precomputed
from fairselect._utils.arrays import Array, csr_pattern
from fairselect._utils.compiling import compiled, vectorised
from fairselect.objectives._base import ModularBound, Relaxation

if TYPE_CHECKING:
    from fairselect.objectives._facility_location.oracle import FacilityOracle

_LARGEST_PASS = 1e11


class _ClientPrices(Relaxation):
    """Each client pays a price, and a selected row earns back whatever it undercuts that price by.

    Only pairs whose loss is under the client's highest price matter, and those are few.
    """

    def __init__(self, oracle: "FacilityOracle", pairs: sparse.csr_array, start: Array, high: Array) -> None:
        self.top_value, self.weights = oracle.top_value, oracle.weights
        self.pairs = *csr_pattern(pairs), pairs.data
        self.low, self.high = np.minimum(oracle.least_losses, high), high
        self.start, self.cost = np.clip(start, self.low, high), 1.5 * pairs.nnz

    def plane(self, multipliers: Array) -> ModularBound:
        earnings = _earnings(*self.pairs, multipliers, self.weights)
        return ModularBound(self.top_value - float(self.weights @ multipliers), earnings)

    def slope(self, multipliers: Array, rows: Array, amounts: Array) -> Array:
        return self.weights * (_times_undercut(*self.pairs, multipliers, rows, amounts) - 1)


def facility_relaxation(oracle: "FacilityOracle", selected: Array) -> Relaxation | None:
    """A relaxation of the true objective, also on a graph; None if one pass over all pairs is too long."""
    kernel, n_rows = oracle.kernel, oracle.data.n_rows
    _, _, served = oracle.serve(selected)
    if isinstance(kernel, Precomputed) and kernel.is_sparse:
        edges = oracle.edges
        starts = np.append(edges.start, edges.stop[-1])
        pairs = sparse.csr_array((edges.loss, edges.row_of[edges.client], starts), (n_rows, n_rows))
        return _ClientPrices(oracle, pairs, served, np.zeros(n_rows))
    if sum(len(rows) ** 2 for rows in oracle.strata) * kernel.entry_cost > _LARGEST_PASS:
        return None
    # A price above what a client's nearest few picks' worth of rows would cost it is never useful.
    most = max(8, oracle.data.memory // 48 // n_rows)
    picks = np.bincount(oracle.stratum_of[selected], minlength=len(oracle.strata))
    high, parts = np.empty(n_rows), []
    for rows, n_picks in zip(oracle.strata, picks, strict=True):
        count = min(most, 64 + 4 * len(rows) // max(n_picks, 1))

        def undercutting(part: slice, block: Array, rows: Array = rows, count: int = count) -> sparse.csr_array:
            high[rows[part]] = np.partition(block, count, axis=1)[:, count] if count < len(rows) else kernel.top
            clients, servers = np.nonzero(block < high[rows[part], None])
            starts = np.searchsorted(clients, np.arange(len(block) + 1))
            entries = block[clients, servers].astype(np.float32), rows[servers].astype(np.int32), starts
            return sparse.csr_array(entries, (len(block), n_rows))

        parts += kernel.losses_to(rows, rows, undercutting)
    by_server = sparse.csr_array(sparse.vstack(parts, format="csr").T)
    by_server.indices = oracle.edges.row_of.astype(by_server.indices.dtype)[by_server.indices]
    return _ClientPrices(oracle, by_server, served, high)


@vectorised
def _earnings(starts: Array, clients: Array, losses: Array, prices: Array, weights: Array) -> Array:
    earnings = np.empty(len(prices))
    for row in range(len(prices)):
        own_clients, own_losses = (
            clients[starts[row] : starts[row + 1]],
            losses[starts[row] : starts[row + 1]],
        )
        total = 0.0
        for index in range(len(own_clients)):
            i = np.uint32(own_clients[index])
            total += weights[i] * max(prices[i] - own_losses[index], 0.0)
        earnings[row] = total
    return earnings


@compiled
def _times_undercut(starts: Array, clients: Array, losses: Array, prices: Array, rows: Array, amounts: Array) -> Array:
    times = np.zeros(len(prices))
    for index, row in enumerate(rows):
        for pair in range(starts[row], starts[row + 1]):
            times[clients[pair]] += amounts[index] * (losses[pair] < prices[clients[pair]])
    return times
