"""Swaps for facility location: one pass over a row's edges prices its swap with every selected row.

This is the FasterPAM step (Schubert and Rousseeuw 2021), under a constraint, with rounds of annealing.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fairselect._constraints.usage import Usage, add_row, can_add, can_swap, is_affordable, place_of, remove_row
from fairselect._similarity.edges import Edges
from fairselect._solvers.search.moves import Moves, Record, keep, note_change, uniform
from fairselect._solvers.selection import Selection
from fairselect._utils.arrays import Array
from fairselect._utils.compiling import uncounted
from fairselect.objectives._facility_location.assignment import Assignment, add, remove

if TYPE_CHECKING:
    from fairselect.objectives._facility_location.oracle import FacilityOracle

_HEAT = 0.02


class Scratch(NamedTuple):
    corrections: Array
    touched: Array
    marks: Array
    marks_by_eight: Array


class FacilityMoves(Moves):
    def __init__(self, state: "FacilityOracle", selection: Selection, seed: int) -> None:
        super().__init__(selection, seed)
        self.state = state
        edges = self.state.edges
        # Rows that serve only themselves are the outliers of a large group: worth a try only if few.
        lengths = edges.stop - edges.start
        serving = np.flatnonzero(lengths > 2)
        self.order = self.rng.permutation(serving if len(serving) > 4 * selection.size > 0 else state.data.candidates)
        words = np.zeros(len(edges.weight) // 8 + 1, np.uint64)
        self.scratch = Scratch(np.zeros(len(lengths)), np.empty(len(lengths) + 1, np.int64), words.view(bool), words)
        self.setup_cost = 100.0 * selection.size
        self.at, self.heats, self.round_length, self.value_at_pass = 0, [0.0], 2, -np.inf

    def advance(self, record: Record, work: float, goal: float) -> float:
        selection, state, spent = self.selection, self.state, 0.0
        while spent < work and record.value[0] < goal:
            if self.at == len(self.order):
                self._begin_pass(record)
            free = selection.free_rows
            losses = state.losses(free)
            cheapest = free[np.argsort(losses / selection.problem.prices[free], kind="stable")]
            temperature = self.heats[0] * (float(np.median(losses)) if len(free) else 0.0)
            at = self.at
            self.at, state.value, done = _try_rows(
                state.edges, state.assignment, selection.usage, record, self.order, at, cheapest, selection.n_fixed,
                self.scratch, self.random, temperature, state.value, goal, work - spent,
            )  # fmt: skip
            selection.problem.n_queries += self.at - at
            spent += done + 6e4 + self.setup_cost
        return spent

    def _begin_pass(self, record: Record) -> None:
        """Descend while that pays; then heat up and cool down, more slowly each round."""
        selection, self.at = self.selection, 0
        if len(self.heats) > 1:
            self.heats.pop(0)
        elif self.state.value <= self.value_at_pass + 1e3 * self.state.tolerance(self.state.value):
            self.heats = list(_HEAT * self.rng.uniform(0.5, 3) * np.linspace(1, 0, self.round_length) ** 2)
            self.round_length = min(self.round_length + 2, 20)
            self.rng.shuffle(self.order)
            free = selection.free_rows
            for row in self.rng.permutation(free)[: self.rng.integers(1, 4)]:
                selection.remove(row)
                note_change(record, row)
        self.value_at_pass = self.state.value


@uncounted
def _try_rows(
    edges: Edges, assignment: Assignment, usage: Usage, record: Record, order: Array, at: int, cheapest: Array,
    n_fixed: int, scratch: Scratch, random: Array, temperature: float, value: float, goal: float, work: float,
) -> tuple[int, float, float]:  # fmt: skip
    spent, corrections, touched = 0.0, scratch.corrections, scratch.touched
    while at < len(order) and spent < work and record.value[0] < goal:
        row = order[at]
        at += 1
        spent += 20
        if place_of(usage, row) >= 0 or not is_affordable(usage, row):
            continue
        n_edges = edges.stop[row] - edges.start[row]
        gain, n_touched, n_affected = _price_row(edges, assignment, row, scratch)
        window = min(len(cheapest), 16 + n_edges // 16)
        spent += 100 + n_edges * (0.6 if edges.first[row] >= 0 else 6.0) + 14 * (n_affected + n_touched) + 2 * window

        leaving, change = -1, -np.inf
        if can_add(usage, row):
            change = gain if gain > 0 else change
        else:
            for index in range(n_touched + window):
                other = touched[index] if index < n_touched else cheapest[index - n_touched]
                swap = gain + corrections[other] - assignment.removal_loss[other]
                if swap > change and place_of(usage, other) >= n_fixed and can_swap(usage, row, other):
                    leaving, change = other, swap
        for other in touched[:n_touched]:
            corrections[other] = 0

        is_cheaper = leaving >= 0 and change == 0 and usage.costs[row] < usage.costs[leaving]
        if is_cheaper or change > (temperature * np.log(uniform(random)) if temperature else 1e-9 * gain):
            value += add(edges, assignment, row)
            if leaving >= 0:
                value -= remove(edges, assignment, leaving)
                remove_row(usage, leaving)
                note_change(record, leaving)
                spent += _removal_work(edges, leaving, n_affected, usage.counts[usage.groups[leaving]])
            add_row(usage, row)
            note_change(record, row)
            if value > record.value[0]:
                keep(record, usage, value)
    return at, value, spent


@uncounted
def _removal_work(edges: Edges, row: int, n_affected: int, n_selected: int) -> float:
    n_edges = edges.stop[row] - edges.start[row]
    return 4.0 * n_edges + 6.0 * n_affected * n_selected if edges.first[row] >= 0 else 80.0 * n_edges


@uncounted
def _mark_closer(dissimilarities: Array, to_second: Array, marks: Array) -> None:
    for i in range(len(dissimilarities)):
        marks[i] = dissimilarities[i] < to_second[i]


@uncounted
def _price_row(edges: Edges, assignment: Assignment, row: int, scratch: Scratch) -> tuple[float, int, int]:
    """The row's gain, and by how much it would soften each selected row's removal."""
    corrections, touched, marks, marks_by_eight = scratch
    start, first, to_second = edges.start[row], edges.first[row], assignment.to_second
    dissimilarities, clients = edges.dissimilarity[start : edges.stop[row]], edges.client[start:]
    if first >= 0:  # few entries matter, and a pass without branches finds them at the speed of memory
        _mark_closer(dissimilarities, to_second[first:], marks)
    gain, n_touched, n_affected = 0.0, 0, 0
    for block in range((len(dissimilarities) + 7) // 8):
        if first >= 0 and not marks_by_eight[block]:
            continue
        for edge in range(8 * block, min(8 * block + 8, len(dissimilarities))):
            i = first + edge if first >= 0 else clients[edge]
            if dissimilarities[edge] < to_second[i]:
                n_affected += 1
                best, to_best = assignment.best[i], assignment.to_best[i]
                gain += edges.weight[i] * max(to_best - dissimilarities[edge], 0.0)
                softening = edges.weight[i] * (to_second[i] - max(dissimilarities[edge], to_best))
                if best >= 0 and softening > 0:
                    touched[n_touched] = best
                    n_touched += corrections[best] == 0
                    corrections[best] += softening
    return gain, n_touched, n_affected
