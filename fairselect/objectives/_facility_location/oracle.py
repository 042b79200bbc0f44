"""Facility location on stored edges, and its true value."""

from functools import cached_property

import numpy as np

from fairselect._core.data import Data
from fairselect._similarity.edges import build_edges, choose_dense, graph_degree
from fairselect._similarity.forecast import picks_for_loss
from fairselect._similarity.kernels import DistanceKernel, Kernel, Precomputed
from fairselect._utils.arrays import Array
from fairselect._utils.threads import share_out
from fairselect.objectives._base import Evaluation, Oracle, Relaxation, ValueRange, ratio
from fairselect.objectives._facility_location import assignment as _assignment
from fairselect.objectives._facility_location.relaxation import facility_relaxation

_SMALL_PASS = 3e6
_LARGEST_PASS = 4e10
_PARTLY_ON_GRAPH = (
    "With this many picks, rows were compared with the later picks only along the graph. "
    "The true value and coverage may be slightly higher."
)


class FacilityOracle(Oracle):
    def __init__(
        self, data: Data, kernel: Kernel, strata: list[Array], n_neighbors: int | str | None, monotone: bool
    ) -> None:
        super().__init__(data)
        self.kernel, self.strata = kernel, strata
        self.weights = np.ones(data.n_rows) if data.multiplicity is None else data.multiplicity
        self.top_value = kernel.top * float(self.weights.sum())
        self.notes.append(f"Similarity: {kernel.description}.")
        sizes = np.array([len(rows) for rows in strata])
        self.stratum_of = np.empty(data.n_rows, np.int64)
        self.stratum_of[np.concatenate(strata)] = np.repeat(np.arange(len(strata)), sizes)
        self.firsts = np.cumsum(sizes) - sizes
        dense = choose_dense(kernel, sizes, n_neighbors, data.memory)
        self.is_whole = dense | (isinstance(kernel, Precomputed) and kernel.is_sparse)
        """The cells whose edges hold every pair that matters."""
        self.approximate = not self.is_whole.all()
        picks = np.array(
            [
                0 if whole else self._expected_picks(rows, monotone)
                for rows, whole in zip(strata, self.is_whole, strict=True)
            ]
        )
        degree = graph_degree(n_neighbors or "auto", data.n_rows, data.memory)
        self.edges, self.plan = build_edges(kernel, strata, dense, picks, degree, self.weights)
        self.query_cost = 30 + len(self.edges.loss) / data.n_rows * (4 if self.approximate else 0.4)
        self.clear()

    def clear(self) -> None:
        self.assignment = _assignment.no_assignment(self.edges)
        self.value = 0.0

    def gains(self, candidates: Array) -> Array:
        gains, edges = np.empty(len(candidates)), self.edges

        def measure(part: slice) -> None:
            _assignment.gains(*edges[:5], edges.weight, self.assignment.best_loss, candidates[part], gains[part])

        share_out(measure, len(candidates), self.query_cost or 0)
        return gains

    def losses(self, rows: Array) -> Array:
        return self.assignment.removal_loss[rows]

    def add(self, row: int) -> None:
        self.value += _assignment.add(self.edges, self.assignment, row)

    def remove(self, row: int) -> None:
        self.value -= _assignment.remove(self.edges, self.assignment, row)

    def related(self, row: int) -> Array:
        start, stop, first = self.edges.start[row], self.edges.stop[row], self.edges.first[row]
        closest = (
            np.argpartition(self.edges.loss[start:stop], min(32, stop - start) - 1)[:32]
            if stop > start
            else np.empty(0, int)
        )
        clients = first + closest if first >= 0 else self.edges.client[start + closest]
        return self.edges.row_of[clients[clients < self.data.n_rows]]

    def tolerance(self, value: float) -> float:
        # Losses are stored in float32, and summed in float64.
        return 2e-7 * abs(self.top_value - value) + 1e-14 * self.top_value

    def scale(self) -> ValueRange:
        floor, ceiling = (
            self.top_value - float(self.weights @ losses) for losses in (self._medoid_losses, self.least_losses)
        )
        return ValueRange(floor, ceiling)

    def relaxation(self, selected: Array) -> Relaxation | None:
        return facility_relaxation(self, selected)

    def evaluate(self, order: Array) -> Evaluation:
        gains, server, losses = self.serve(order)
        stands_for = np.bincount(server[server >= 0], self.weights[server >= 0], self.data.n_rows)[order]
        groups, least = self.data.groups, self.least_losses
        left, at_floor = (np.bincount(groups, self.weights * (part - least)) for part in (losses, self._medoid_losses))
        coverage = coverage_of_losses(left, at_floor)
        return Evaluation(self.top_value - float(self.weights @ losses), gains, stands_for, coverage)

    def serve(self, order: Array) -> tuple[Array, Array, Array]:
        """The true gains along the order, then each row's best selected row and its loss."""
        n_rows, edges = self.data.n_rows, self.edges
        server, losses, gains = np.full(n_rows, -1), np.full(n_rows, self.kernel.top), np.zeros(len(order))
        along_edges = np.ones(len(order), bool)
        strata = self.stratum_of[order]
        full_pass = float(np.bincount(self.stratum_of)[strata].sum()) * self.kernel.entry_cost
        by_cell = np.argsort(strata, kind="stable")
        for turns in np.split(by_cell, np.flatnonzero(np.diff(strata[by_cell])) + 1) if len(order) else []:
            stratum = strata[turns[0]]
            if self.is_whole[stratum] and full_pass > _SMALL_PASS:
                continue
            if full_pass > _LARGEST_PASS:
                turns = turns[: int(np.ceil(len(turns) * _LARGEST_PASS / full_pass))]
                self.notes += [_PARTLY_ON_GRAPH] * (_PARTLY_ON_GRAPH not in self.notes)
            span = slice(self.firsts[stratum], self.firsts[stratum] + len(self.strata[stratum]))
            gains[turns] = serve_exactly(
                self.kernel, self.strata[stratum], order[turns], edges.weight[span], server[span], losses[span]
            )
            along_edges[turns] = False
        gains[along_edges] = _assignment.serve_along_edges(edges, order[along_edges], server, losses)
        by_row = np.empty(n_rows, np.int64)
        by_row[edges.row_of] = np.arange(n_rows)
        return gains, server[by_row], losses[by_row]

    @cached_property
    def least_losses(self) -> Array:
        """Each row's loss when all rows are selected."""
        if isinstance(self.kernel, DistanceKernel):
            return self.kernel.top - self.kernel.diagonal
        rows, losses = np.arange(self.data.n_rows), np.zeros(self.data.n_rows)
        _assignment.serve_along_edges(self.edges, rows, rows.copy(), losses)
        return losses[np.argsort(self.edges.row_of)]

    @cached_property
    def _medoid_losses(self) -> Array:
        medoid, is_exact = self.kernel.medoid(self.weights)
        if not is_exact:
            self.notes.append("The best single row, which sets coverage 0, was sought among a shortlist.")
        rows = np.arange(self.data.n_rows)
        return np.concatenate(
            list(self.kernel.losses_to(rows, rows[[medoid]], lambda _, block: block[:, 0])), dtype=float
        )

    def _expected_picks(self, rows: Array, monotone: bool) -> float:
        data = self.data
        if data.picks is not None:
            return min(len(rows), float((data.picks / np.bincount(data.groups))[data.groups[rows]].sum()))
        if data.threshold is not None:
            return picks_for_loss(self.kernel, rows, self.kernel.top - data.threshold / self.weights.sum())
        # Redundancy puts coverage 1 somewhat below the value of all rows.
        coverage = (data.coverage or 0.8) * (1 if monotone else 0.9)
        least, most = (
            self.kernel.top - self.kernel.diagonal.mean(),
            np.average(self._medoid_losses, weights=self.weights),
        )
        return picks_for_loss(self.kernel, rows, most - coverage * (most - least))


def coverage_of_losses(left: Array, at_floor: Array) -> Array:
    """From each group's avoidable loss, under the selection and under the best single row."""
    return np.where(at_floor > 0, ratio(at_floor - left, at_floor), left <= 0)


def serve_exactly(kernel: Kernel, rows: Array, picks: Array, weights: Array, server: Array, losses: Array) -> Array:
    """Compare all the rows with all the picks. Fills ``server`` and ``losses``, and returns the gains."""

    def serve(part: slice, block: Array) -> Array:
        gains = _assignment.serve_from_block(block, weights[part], server[part], losses[part])
        server[part] = np.where(server[part] >= 0, picks[server[part]], -1)
        return gains

    return sum(kernel.losses_to(rows, picks, serve), np.zeros(len(picks)))
