"""Facility location's state: an assignment of clients to selected rows, along the stored edges."""

from collections.abc import Iterable

import numpy as np

from fairselect._core.clients import Stratum
from fairselect._core.oracle import Oracle, Relaxation, Traits
from fairselect._core.values import Evaluation, ValueRange
from fairselect._solvers.search.moves import Moves
from fairselect._solvers.selection import Selection
from fairselect._utils.arrays import Array, ratio
from fairselect._utils.threads import share_out
from fairselect.objectives._facility_location import assignment
from fairselect.objectives._facility_location.assignment import no_assignment
from fairselect.objectives._facility_location.instance import FacilityInstance
from fairselect.objectives._facility_location.moves import FacilityMoves
from fairselect.objectives._facility_location.relaxation import facility_relaxation

FLOAT32_ERROR = 2e-7
_CANCELLATION = 1e4
"""A running sum that has shrunk by this factor has too few digits left."""
_EXISTING_SIZE = 1e-7
_NEIGHBOURS = 32
_LONG_ROW, _MANY_ROWS = 2048, 4096
_SHORT_SEARCH, _MOST_PASSES = 3e7, 40
_LONG_SEARCH, _FEWEST_PASSES = 1e8, 4


class FacilityOracle(Oracle):
    def __init__(self, instance: FacilityInstance, separable: bool) -> None:
        super().__init__(instance.data)
        self.instance, self.edges, self.notes = instance, instance.edges, instance.notes
        is_surrogate = not instance.plan.is_whole.all()
        edges_per_row = len(self.edges.dissimilarity) / len(self.data.candidates)
        self.traits = Traits(
            instance.plan.description,
            query_cost=30 + edges_per_row * (4 if is_surrogate else 0.4),
            separable=separable,
            surrogate=is_surrogate,
            offset=instance.offset,
            similarity=instance.kernel.description,
        )
        self._gains = assignment.gains_by_four if edges_per_row > _LONG_ROW else assignment.gains
        # A client whose top is too low has negative dissimilarities, which hide others' size in the sum.
        self._hidden_size = -2 * float(instance.weights @ instance.least.clip(None, 0))
        if len(instance.clients.existing):  # the value is then a difference of two sums
            self._hidden_size += _EXISTING_SIZE * instance.offset
        self.clear()

    def clear(self) -> None:
        self._just_opened: Stratum | None = None
        self.assignment = no_assignment(self.edges, self.instance.clients.stratum_of)
        self.value = self._lowest = -float(self.edges.weight @ self.edges.unserved)

    def at(self, rows: Iterable[int] = ()) -> "FacilityOracle":
        state = super().at(rows)
        state.sum_afresh()
        return state

    def gains(self, candidates: Array) -> Array:
        gains, edges, to_best = np.empty(len(candidates)), self.edges, self.assignment.to_best

        def measure(part: slice) -> None:
            self._gains(*edges[:5], edges.weight, to_best, candidates[part], gains[part])

        share_out(measure, len(candidates), self.traits.query_cost or 0)
        return gains

    def losses(self, rows: Array) -> Array:
        return self.assignment.removal_loss[rows]

    def add(self, row: int) -> None:
        code = self.instance.clients.stratum_of[row]
        is_first = self.assignment.member_start[code] == self.assignment.member_stop[code]
        self._just_opened = self.instance.clients.strata[code] if is_first and self.traits.surrogate else None
        self.value += assignment.add(self.edges, self.assignment, row)
        if -self._lowest > _CANCELLATION * abs(self.value):
            self.sum_afresh()

    def remove(self, row: int) -> None:
        self.value -= assignment.remove(self.edges, self.assignment, row)
        self._lowest = min(self._lowest, self.value)

    def refreshed_gains(self, is_queued: Array) -> tuple[Array, Array] | None:
        """On a graph, a stratum's first pick takes most of the gain of all its other rows."""
        if self._just_opened is None or len(self._just_opened.candidates) < max(_MANY_ROWS, self.data.n_rows / 32):
            return None
        rows = self._just_opened.candidates[is_queued[self._just_opened.candidates]]
        return rows, self.gains(rows)

    def sum_afresh(self) -> None:
        """Shed the rounding that has built up in the running sums."""
        weights, (best, to_best, _, to_second) = self.edges.weight, self.assignment[:4]
        self.value = self._lowest = -float(weights @ to_best)
        self.assignment.removal_loss[:] = np.bincount(best + 1, weights * (to_second - to_best), self.data.n_rows + 1)[
            1:
        ]

    def tolerance(self, value: float) -> float:
        return FLOAT32_ERROR * (abs(value) + self._hidden_size)

    def value_range(self) -> ValueRange:
        return self.data.value_range or self.instance.value_range()

    def evaluate(self, order: Array) -> Evaluation:
        return self.instance.evaluate(order)

    def relaxation(self, selected: Array) -> Relaxation | None:
        return facility_relaxation(self.instance, selected)

    def moves(self, selection: Selection, seed: int) -> Moves:
        self.sum_afresh()
        return FacilityMoves(self, selection, seed)

    @property
    def pass_work(self) -> float:
        """Nanoseconds for the gains of all candidates."""
        return len(self.data.candidates) * (self.traits.query_cost or 0)

    def search_work(self, usual: float) -> float:
        """Swaps settle within a few passes, and further ones repay little."""
        return min(
            _SHORT_SEARCH + _MOST_PASSES * self.pass_work,
            _LONG_SEARCH + _FEWEST_PASSES * self.pass_work,
            max(usual, _FEWEST_PASSES * self.pass_work / 2),
        )

    def estimate(self, rows: Array) -> float:
        return self.instance.estimate(rows)

    def neighbours(self, row: int) -> Array:
        edges, clients = self.edges, self.instance.clients
        start, stop, first = edges.start[row], edges.stop[row], edges.first[row]
        if start == stop or clients.are_queries:
            return np.empty(0, np.int64)
        closest = np.argpartition(edges.dissimilarity[start:stop], min(_NEIGHBOURS, stop - start) - 1)[:_NEIGHBOURS]
        served = first + closest if first >= 0 else edges.client[start + closest]
        return clients.rows[served[served < len(clients.rows)]]

    def summary(self, is_kept: Array) -> tuple[Array, Array]:
        """Every stratum keeps a row, and its weight."""
        clients, is_kept = self.instance.clients, is_kept.copy()
        for code in np.flatnonzero(np.bincount(clients.stratum_of, is_kept) == 0):
            is_kept[clients.strata[code].candidates[0]] = True
        kept, weights = np.flatnonzero(is_kept), clients.in_given_order(clients.weights)
        places = clients.in_given_order(self.instance.serve(kept).places)
        places[kept] = np.arange(len(kept))
        stands_for = np.bincount(places[places >= 0], weights[places >= 0], len(kept))
        strata = clients.stratum_of[kept]
        return kept, stands_for * ratio(np.bincount(clients.stratum_of, weights), np.bincount(strata, stands_for))[
            strata
        ]
