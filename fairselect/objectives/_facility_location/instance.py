"""Facility location on one data set: who is to be represented, along which edges, and a selection's true worth."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fairselect._core.clients import Clients, Stratum
from fairselect._core.data import Data
from fairselect._core.request import DEFAULT_COVERAGE
from fairselect._core.values import Evaluation, ValueRange
from fairselect._similarity.distances import DistanceKernel
from fairselect._similarity.edges import Edges, plan_edges
from fairselect._similarity.forecast import picks_to_reach
from fairselect._similarity.kernels import Kernel
from fairselect._utils.arrays import Array, ratio, split_by, weighted_sample
from fairselect._utils.compiling import compiled, uncounted

_SMALL_PASS = 3e6
"""Up to this many nanoseconds, the picks are compared with their clients again in full precision."""
_LARGEST_PASS = 4e10
_FEW_PAIRS = 2**19
_FAR_TOO_LOW = 10
_FEWEST_PROBES = 16384
_UNDER_REDUNDANCY = 0.9
"""Redundancy puts coverage 1 at about this fraction of the way to the value of all rows."""
_PARTLY_ON_GRAPH = (
    "With this many picks, rows were compared with the later picks only along the graph. "
    "The true value and coverage may be slightly higher."
)


class Served(NamedTuple):
    gains: Array
    places: Array
    """For each client, the place in the order of its best selected row, or -1."""
    dissimilarities: Array


class FacilityTruth:
    """What needs no stored edge. Values are minus the clients' weighted dissimilarities, plus `offset`."""

    def __init__(self, data: Data, kernel: Kernel, clients: Clients) -> None:
        self.data, self.kernel, self.clients = data, kernel, clients
        self.notes: list[str] = []
        self._leave_out_unreachable_clients()
        self.weights = clients.weights
        self.unserved = self._for_clients(kernel.tops)
        """Each client's dissimilarity under the empty selection."""
        if len(clients.existing):
            self.unserved = np.minimum(self.unserved, kernel.least_dissimilarities(clients.rows, clients.existing))
        self.offset = float(self.weights @ self.unserved)

    def value_range(self) -> ValueRange:
        return ValueRange(-float(self.weights @ self.at_floor), -float(self.weights @ self.least))

    @cached_property
    def least(self) -> Array:
        """Each client's dissimilarity when all candidates are selected."""
        return self._least()

    def _least(self) -> Array:
        """This holds where every client is a candidate, under a kernel of distances."""
        least = np.minimum(self.kernel.own_dissimilarities(self.clients.rows), self.unserved)
        return least if least.any() else np.broadcast_to(0.0, len(least))

    def _for_clients(self, values: Array) -> Array:
        """One number that stands for every row's stays one number, which counts at millions of rows."""
        if values.strides == (0,):
            return np.broadcast_to(values[0], len(self.clients.rows))
        return values[self.clients.rows]

    @cached_property
    def at_floor(self) -> Array:
        """Each client's dissimilarity at coverage 0: to the best single row, or to the existing rows."""
        if len(self.clients.existing):
            return self.unserved
        medoid, is_exact = self.kernel.medoid(self.clients.rows, self.weights, self.data.candidates)
        if not is_exact:
            self.notes.append("The best single row, which sets coverage 0, was sought among a shortlist.")
        return self.kernel.least_dissimilarities(self.clients.rows, np.array([medoid]))

    def evaluate(self, order: Array) -> Evaluation:
        gains, places, dissimilarities = self.serve(order)
        representatives = self.clients.in_given_order(places)
        coverage = at_floor = left = None
        if not self.clients.are_queries:
            # Among copies, each selected row stands for itself.
            own = self.kernel.own_dissimilarities(order) <= self.clients.in_given_order(dissimilarities)[order]
            own &= representatives[order] >= 0
            representatives[order[own]] = np.flatnonzero(own)
            places, groups = representatives[self.clients.rows], self.data.groups[self.clients.rows]
            left, at_floor = (
                np.bincount(groups, self.weights * (part - self.least)) for part in (dissimilarities, self.at_floor)
            )
            coverage = coverage_of_remainders(left, at_floor)
        stands_for = np.bincount(places[places >= 0], self.weights[places >= 0], len(order))
        value = -float(self.weights @ dissimilarities)
        return Evaluation(value, gains, stands_for, coverage, representatives, at_floor, left)

    def serve(self, order: Array) -> Served:
        """By the true similarities."""
        served = self._nobody_served(order)
        for turns, stratum in zip(self._turns_by_stratum(order), self.clients.strata, strict=True):
            self._serve_stratum(served, stratum, order, turns)
        return served

    def _nobody_served(self, order: Array) -> Served:
        return Served(np.zeros(len(order)), np.full(len(self.unserved), -1, np.int32), self.unserved.copy())

    def _turns_by_stratum(self, order: Array) -> list[Array]:
        return split_by(self.clients.stratum_of[order], len(self.clients.strata))

    def _serve_stratum(self, served: Served, stratum: Stratum, order: Array, turns: Array) -> None:
        if not len(turns):
            return
        span = stratum.span
        part = serve_exactly(self.kernel, stratum.clients, order[turns], self.weights[span], self.unserved[span])
        served.gains[turns], served.dissimilarities[span] = part.gains, part.dissimilarities
        served.places[span] = np.append(turns, -1)[part.places]

    def _leave_out_unreachable_clients(self) -> None:
        """They would only add a constant, which may be large enough to hide everything else."""
        unreachable = [stratum for stratum in self.clients.strata if not len(stratum.candidates)]
        for stratum in unreachable:
            self.clients.weights[stratum.span] = 0
        if unreachable:
            count = sum(len(stratum.clients) for stratum in unreachable)
            self.notes.append(f"Coverage leaves out {count:,} rows whose group and class have no candidate.")
        if not self.clients.weights.any():
            raise ValueError("No row of positive sample_weight has a candidate in its group. Widen candidates.")


class FacilityInstance(FacilityTruth):
    """The same, with the edges along which solvers search."""

    def __init__(
        self,
        data: Data,
        kernel: Kernel,
        clients: Clients,
        n_neighbors: Any,
        monotone: bool,
        is_shortlisted: Array | None = None,
    ) -> None:
        """``is_shortlisted`` marks the rows to link to, if they are known already."""
        super().__init__(data, kernel, clients)
        self._monotone, self.unserved = monotone, np.ascontiguousarray(self.unserved)
        # Rounded like the edges, so that a copy of an existing row gains nothing.
        on_edges = self.unserved.astype(np.float32).astype(float) if len(clients.existing) else self.unserved
        self.plan = plan_edges(
            kernel, clients, on_edges, n_neighbors, data.memory, self._expected_picks, is_shortlisted
        )
        self.edges = self.plan.edges

    def value_range(self) -> ValueRange:
        if not self.plan.has_closest:
            self.notes.append("Coverage is an estimate: not every row was compared with all candidates.")
        return super().value_range()._replace(is_exact=self.plan.has_closest)

    def has_tops_far_too_low(self) -> bool:
        """Then a few huge negative dissimilarities cost the others their digits."""
        shortfall = -np.average(self.least.clip(None, 0), weights=self.weights)
        return bool(shortfall > 0 and shortfall > _FAR_TOO_LOW * np.median(np.abs(self.at_floor - self.least)))

    def _least(self) -> Array:
        if isinstance(self.kernel, DistanceKernel) and self.data.is_candidate is None and self.data.query is None:
            return super()._least()
        least, candidates = self.unserved.copy(), self.data.candidates
        serve_along_edges(self.edges, candidates, candidates, np.empty(len(least), np.int32), least)
        return least

    def estimate(self, rows: Array) -> float:
        """The true value on a fixed sample of the clients, which is as good as all for comparing two selections."""
        clients, total = self.clients, 0.0
        probes, weights = weighted_sample(self.weights, max(_FEWEST_PROBES, 8 * len(rows)))
        for turns, stratum in zip(split_by(clients.stratum_of[rows], len(clients.strata)), clients.strata, strict=True):
            part = slice(*np.searchsorted(probes, [stratum.span.start, stratum.span.stop]))
            own = probes[part]
            left = self.unserved[own]
            if len(turns) and len(own):
                left = np.minimum(left, self.kernel.least_dissimilarities(clients.rows[own], rows[turns]))
            total -= float(weights[part] @ left)
        return total

    def serve(self, order: Array) -> Served:
        """By the true similarities, whatever the edges leave out."""
        kernel, strata = self.kernel, self.clients.strata
        served, by_stratum = self._nobody_served(order), self._turns_by_stratum(order)
        n_pairs = sum(len(turns) * len(stratum.clients) for turns, stratum in zip(by_stratum, strata, strict=True))
        full_pass = n_pairs * kernel.entry_cost
        trusts_edges = full_pass > _SMALL_PASS and (isinstance(kernel, DistanceKernel) or kernel.is_sparse_graph)
        along_edges = np.ones(len(order), bool)
        for turns, stratum, is_whole in zip(by_stratum, strata, self.plan.is_whole, strict=True):
            if not len(turns) or (is_whole and trusts_edges):
                continue
            if full_pass > _LARGEST_PASS:
                turns = turns[: int(np.ceil(len(turns) * _LARGEST_PASS / full_pass))]
                if not is_whole:
                    self.notes.append(_PARTLY_ON_GRAPH)
            self._serve_stratum(served, stratum, order, turns)
            along_edges[turns] = False
        turns = np.flatnonzero(along_edges)
        if len(turns):
            served.gains[turns] = serve_along_edges(self.edges, order[turns], turns, *served[1:])
        return served

    @cached_property
    def _picks_per_candidate(self) -> Array:
        data = self.data
        return ratio(np.asarray(data.picks), np.bincount(data.groups[data.candidates], minlength=data.n_groups))

    def _expected_picks(self, stratum: Stratum, least: float) -> float:
        data, total_weight = self.data, self.weights.sum()
        if data.picks is not None:
            return min(len(stratum.candidates), float(self._picks_per_candidate[data.groups[stratum.candidates]].sum()))
        if data.threshold is not None:
            return picks_to_reach(self.kernel, stratum, least, (self.offset - data.threshold) / total_weight)
        coverage = (data.coverage or DEFAULT_COVERAGE) * (1 if self._monotone else _UNDER_REDUNDANCY)
        most = self.weights @ self.at_floor / total_weight
        return picks_to_reach(self.kernel, stratum, least, most - coverage * (most - least))


def coverage_of_remainders(left: Array, at_floor: Array) -> Array:
    """From each group's avoidable dissimilarity, under the selection and at coverage 0."""
    return np.where(at_floor > 0, ratio(at_floor - left, at_floor), left <= 0)


def serve_exactly(kernel: Kernel, clients: Array, picks: Array, weights: Array, unserved: Array) -> Served:
    """Compare all the clients with all the picks."""
    places, dissimilarities = np.full(len(clients), -1), unserved.copy()

    def serve(part: slice, block: Array) -> Array:
        if len(clients) * len(picks) <= _FEW_PAIRS:
            return _serve_few(block, weights[part], places[part], dissimilarities[part])
        gains = np.zeros(len(picks))
        serve_from_block(block, weights[part], places[part], dissimilarities[part], gains)
        return gains

    return Served(sum(kernel.map_blocks(clients, picks, serve), np.zeros(len(picks))), places, dissimilarities)


def _serve_few(block: Array, weights: Array, places: Array, to_best: Array) -> Array:
    """`serve_from_block` in NumPy, which spares a first small fit the compiling."""
    running = np.minimum.accumulate(np.column_stack([to_best, block]), axis=1)
    places[:], to_best[:] = running.argmin(axis=1) - 1, running[:, -1]
    return weights @ (running[:, :-1] - running[:, 1:])


@uncounted
def serve_from_block(block: Array, weights: Array, places: Array, to_best: Array, gains: Array) -> None:
    """Let the block's columns serve its rows, one after the other, and add up each column's gain."""
    for i in range(block.shape[0]):
        dissimilarities, current = block[i], to_best[i]
        for start in range(0, len(dissimilarities), 16):
            if start + 16 <= len(dissimilarities):  # few entries matter, and this test needs no branch for each
                bar, is_reached = block.dtype.type(current), np.uint32(0)  # in the block's type, for SIMD
                for offset in range(16):
                    is_reached |= np.uint32(dissimilarities[np.uint64(start + offset)] <= bar)
                if not is_reached:
                    continue
            for column in range(start, min(start + 16, len(dissimilarities))):
                dissimilarity = dissimilarities[np.uint64(column)]
                if dissimilarity < current:
                    gains[column] += weights[i] * (current - dissimilarity)
                    current, places[i] = dissimilarity, column
        to_best[i] = current


@compiled
def serve_along_edges(edges: Edges, rows: Array, turns: Array, places: Array, to_best: Array) -> Array:
    """The same for rows that serve along their edges. Extra clients, which have no entry, are left out."""
    gains = np.zeros(len(rows))
    for index, row in enumerate(rows):
        start, first = edges.start[row], edges.first[row]
        for edge in range(start, edges.stop[row]):
            i = first + edge - start if first >= 0 else edges.client[edge]
            if i < len(places) and edges.dissimilarity[edge] < to_best[i]:
                gains[index] += edges.weight[i] * (to_best[i] - edges.dissimilarity[edge])
                places[i], to_best[i] = turns[index], edges.dissimilarity[edge]
    return gains
