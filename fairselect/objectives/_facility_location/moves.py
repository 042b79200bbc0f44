"""Swaps for facility location: one pass over a row's edges prices its swap with every selected row.

This is the FasterPAM step (Schubert and Rousseeuw 2021), under a constraint, with rounds of annealing. Among many rows
few are ever worth a swap, so all are priced now and then on every thread, and only the best are tried in between.
"""

import math
from collections.abc import Iterator
from itertools import count
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fairselect._constraints.usage import Usage, add_row, can_add, can_swap, is_affordable, place_of, remove_row
from fairselect._similarity.edges import Edges
from fairselect._solvers.search.moves import Moves, Record, keep, note_change, uniform
from fairselect._solvers.selection import Selection
from fairselect._utils.arrays import Array
from fairselect._utils.compiling import inlined, uncounted
from fairselect._utils.threads import parallel_for, slices
from fairselect.objectives._facility_location.assignment import Assignment, add, remove

if TYPE_CHECKING:
    from fairselect.objectives._facility_location.oracle import FacilityOracle

_HEAT = 0.02
"""The first temperature of a round, as a fraction of what removing a typical selected row would lose."""
_LONGEST_ROUND = 20
_SETTLED = 1e3
"""A pass that gains less than this many tolerances ends a descent."""
_TRIED_PER_PICK, _FEWEST_TRIED = 4, 256
_SCREENED_WORK = 1e6
"""A pass over all rows that takes fewer nanoseconds needs no screening."""
_AFFECTED_COST = 5.0


class Scratch(NamedTuple):
    corrections: Array
    """By how much the priced row would soften each selected row's removal. The last entry is for no row."""
    touched: Array
    affected: Array
    marks: Array
    marks_by_eight: Array


class FacilityMoves(Moves):
    def __init__(self, state: "FacilityOracle", selection: Selection, seed: int) -> None:
        super().__init__(selection, seed)
        self.state, self.scratches = state, [self._new_scratch(state.edges)]
        # Rows that serve only themselves are the outliers of a large group: worth a try only if few.
        serving = np.flatnonzero(state.edges.stop - state.edges.start > 2)
        self.rows = serving if len(serving) > 2 * selection.size > 0 else state.data.candidates
        self.n_tried = max(_TRIED_PER_PICK * selection.size, _FEWEST_TRIED)
        self.screens = 2 * self.n_tried <= len(self.rows) and state.pass_work > _SCREENED_WORK
        self.setup_cost = 100.0 * selection.size
        self.order, self.at, self.heat = self.rows[:0], 0, 0.0
        self._passes, self._screening_work = self._schedule(), 0.0

    def advance(self, record: Record, work: float, goal: float) -> float:
        selection, state, spent = self.selection, self.state, 0.0
        self.record = record
        while spent < work and record.value[0] < goal:
            if self.at == len(self.order):
                self.at, self.heat = 0, next(self._passes)
                spent, self._screening_work = spent + self._screening_work, 0.0
            cheapest, typical_loss = self._cheapest()
            at = self.at
            self.at, state.value, done = _try_rows(
                state.edges, state.assignment, selection.usage, record, self.order, at, cheapest, selection.n_fixed,
                self.scratches[0], np.empty(0), self.random, self.heat * typical_loss, state.value, goal, work - spent,
            )  # fmt: skip
            selection.problem.n_queries += self.at - at
            spent += done + 6e4 + self.setup_cost
        return spent

    def _schedule(self) -> Iterator[float]:
        """The heat of each pass: descend while that pays, then heat up and cool down, more slowly each round."""
        self._choose_rows()
        yield from self._descent()
        for length in count(2, 2):
            self._choose_rows()
            if not self.screens:  # among many rows, a pass is too dear to spend on mending a kick
                self._kick()
            for heat in np.linspace(1, 0, min(length, _LONGEST_ROUND)) ** 2 * _HEAT * self.rng.uniform(0.5, 3):
                yield float(heat)
            yield from self._descent()

    def _descent(self) -> Iterator[float]:
        before = -np.inf
        while self.state.value > before + _SETTLED * self.state.tolerance(self.state.value):
            before = self.state.value
            yield 0.0

    def _kick(self) -> None:
        for row in self.rng.permutation(self.selection.free_rows)[: self.rng.integers(1, 4)]:
            self.selection.remove(row)
            note_change(self.record, row)

    def _choose_rows(self) -> None:
        rows = self.rows
        if self.screens:
            best = rows[np.argsort(-self._best_changes(), kind="stable")[: self.n_tried]]
            rows = np.union1d(best, self.selection.free_rows)
        rows = self.rng.permutation(rows)
        # Stratum by stratum, the clients stay in the cache.
        self.order = rows[np.argsort(self.state.instance.clients.stratum_of[rows], kind="stable")]

    def _best_changes(self) -> Array:
        """What each row's best move would gain. Nothing moves, so the threads cannot affect the result."""
        selection, state, (cheapest, _) = self.selection, self.state, self._cheapest()
        changes, works = np.full(len(self.rows), -np.inf), []

        def price(part: slice) -> None:
            try:
                scratch = self.scratches.pop()
            except IndexError:  # other threads have them all
                scratch = self._new_scratch(state.edges)
            works.append(_try_rows(
                state.edges, state.assignment, selection.usage, self.record, self.rows[part], 0, cheapest,
                selection.n_fixed, scratch, changes[part], self.random, 0.0, 0.0, np.inf, np.inf,
            )[2])  # fmt: skip
            self.scratches.append(scratch)

        parallel_for(price, slices(len(self.rows), max(64, 5e6 * len(self.rows) / state.pass_work)))
        selection.problem.n_queries += len(self.rows)
        self._screening_work = math.fsum(works) / 2  # the work model assumes two threads
        return changes

    def _cheapest(self) -> tuple[Array, float]:
        """The selected rows by what their removal would lose for its cost, and the typical loss."""
        free = self.selection.free_rows
        losses = self.state.losses(free)
        order = np.argsort(losses / self.selection.problem.prices[free], kind="stable")
        return free[order], float(np.median(losses)) if len(free) else 0.0

    @staticmethod
    def _new_scratch(edges: Edges) -> Scratch:
        longest = int((edges.stop - edges.start).max()) + 8
        words = np.zeros(longest // 8 + 1, np.uint64)
        touched, affected = np.empty((2, longest), np.int32)
        return Scratch(np.zeros(len(edges.start) + 1), touched, affected, words.view(bool), words)


@uncounted
def _try_rows(
    edges: Edges, assignment: Assignment, usage: Usage, record: Record, order: Array, at: int, cheapest: Array,
    n_fixed: int, scratch: Scratch, changes: Array, random: Array, temperature: float, value: float, goal: float,
    work: float,
) -> tuple[int, float, float]:  # fmt: skip
    """Make each row's best move if it is good enough. With room in ``changes``, only note there what it would gain."""
    spent, corrections, touched = 0.0, scratch.corrections, scratch.touched
    while at < len(order) and spent < work and record.value[0] < goal:
        row = order[at]
        at += 1
        spent += 20
        if place_of(usage, row) >= 0 or not is_affordable(usage, row):
            continue
        n_edges, is_dense = edges.stop[row] - edges.start[row], edges.first[row] >= 0
        gain, n_touched, n_affected = _price_row(edges, assignment, row, scratch)
        window = min(len(cheapest), 16 + min(n_edges // 16, 256))
        spent += 100 + n_edges * (0.4 if is_dense else 3.0) + _AFFECTED_COST * (n_affected + n_touched) + 2 * window

        leaving: Any = np.int64(-1)  # a plain -1 would compile every callee once more
        change = -np.inf
        if can_add(usage, row):
            change = gain if gain > 0 else change
        else:
            for index in range(n_touched + window):
                other = touched[index] if index < n_touched else cheapest[index - n_touched]
                swap = gain + corrections[other] - assignment.removal_loss[other]
                if other >= 0 and swap > change and place_of(usage, other) >= n_fixed and can_swap(usage, row, other):
                    leaving, change = other, swap
        for index in range(n_touched):
            corrections[touched[index]] = 0
        if len(changes):
            changes[at - 1] = change
            continue

        is_cheaper = leaving >= 0 and change == 0 and usage.costs[row] < usage.costs[leaving]
        if is_cheaper or change > (temperature * np.log(uniform(random)) if temperature else 1e-9 * gain):
            value += add(edges, assignment, row)
            if leaving >= 0:
                value -= remove(edges, assignment, leaving)
                remove_row(usage, leaving)
                note_change(record, leaving)
                n_rivals = usage.counts[usage.groups[leaving]]
                spent += 2.0 * n_edges + 6.0 * n_affected * n_rivals if is_dense else 40.0 * n_edges
            add_row(usage, row)
            note_change(record, row)
            if value > record.value[0]:
                keep(record, usage, value)
    return at, value, spent


@inlined
def _price_row(edges: Edges, assignment: Assignment, row: int, scratch: Scratch) -> tuple[float, int, int]:
    """The row's gain, how many selected rows it would relieve, and how many clients it would matter to.

    Few edges matter and which is hard to predict, so no loop here branches on an edge.
    """
    corrections, touched, affected, marks, marks_by_eight = scratch
    start, first, to_second = edges.start[row], edges.first[row], assignment.to_second
    dissimilarities, clients = edges.dissimilarity[start : edges.stop[row]], edges.client[start:]
    n_affected = np.uint64(0)
    if first >= 0:
        bars = to_second[first:]
        marks_by_eight[len(dissimilarities) // 8] = 0
        for edge in range(len(dissimilarities)):
            marks[edge] = dissimilarities[edge] < bars[edge]
        for word in range((len(dissimilarities) + 7) // 8):
            if marks_by_eight[word]:
                for edge in range(8 * word, 8 * word + 8):
                    affected[n_affected] = edge
                    n_affected += np.uint64(marks[np.uint64(edge)])
    else:
        for edge in range(len(dissimilarities)):
            affected[n_affected] = edge
            n_affected += np.uint64(dissimilarities[edge] < to_second[np.uint32(clients[edge])])

    gain, n_touched = 0.0, 0
    for index in range(n_affected):
        edge = affected[index]
        i = np.uint32(first + edge if first >= 0 else clients[np.uint32(edge)])
        dissimilarity, best, to_best = dissimilarities[np.uint32(edge)], assignment.best[i], assignment.to_best[i]
        gain += edges.weight[i] * max(to_best - dissimilarity, 0.0)
        touched[n_touched] = best
        n_touched += corrections[best] == 0
        corrections[best] += edges.weight[i] * (to_second[i] - max(dissimilarity, to_best))
    return gain, n_touched, int(n_affected)
