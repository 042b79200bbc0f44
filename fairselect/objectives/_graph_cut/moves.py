"""Simulated annealing for graph cut, in rounds that grow longer."""

from typing import TYPE_CHECKING

import numpy as np

from fairselect._constraints.usage import Usage, add_row, can_add, can_swap, member, n_selected, place_of, remove_row
from fairselect._solvers.search.moves import Moves, Record, keep, note_change, pick, uniform
from fairselect._solvers.selection import Selection
from fairselect._utils.arrays import Array
from fairselect._utils.compiling import uncounted
from fairselect.objectives._graph_cut.graph import Graph, spread

if TYPE_CHECKING:
    from fairselect.objectives._graph_cut.oracle import CutOracle

_OUT_OF_REACH = 12
"""A move that loses this many temperatures is never taken."""
_COOLING = 10.0
_LONGEST_ROUND = 4096


class CutMoves(Moves):
    def __init__(self, state: "CutOracle", selection: Selection, seed: int) -> None:
        super().__init__(selection, seed)
        self.state = state
        weights = self.state.graph.weights
        # A row's margin varies by about the root of its summed squared weights; order sets in below that.
        self.hottest = 0.16 * np.sqrt(weights @ weights / selection.problem.n_rows) * max(self.state.redundancy, 0.1)
        self.clock, self.n_rounds = np.zeros(2, np.int64), 0
        self.n_sweeps, self.heat = 4, 0.01 * self.hottest

    def advance(self, record: Record, work: float, goal: float) -> float:
        selection, state, spent = self.selection, self.state, 0.0
        while spent < work and record.value[0] < goal:
            if self.clock[0] >= self.n_sweeps:
                self._begin_round()
            state.value, done, n_tried = _anneal(
                state.graph, state.margins, state.redundancy, selection.usage, record, selection.n_fixed, self.random,
                self.clock, self.n_sweeps, self.heat, state.value, goal, work - spent,
            )  # fmt: skip
            selection.problem.n_queries += n_tried
            spent += done + 2e4
        return spent

    def _begin_round(self) -> None:
        self.clock[:] = 0
        self.n_rounds += 1
        self.n_sweeps = min(_LONGEST_ROUND, 8 << min(self.n_rounds, 20))
        # A tight constraint freezes at lower temperatures, so some rounds stay cool.
        self.heat = self.hottest * (0.3 if self.n_rounds % 3 == 1 and self.n_sweeps < _LONGEST_ROUND else 1.0)


@uncounted
def _weight_between(graph: Graph, row: int, other: int) -> float:
    start, stop = graph.starts[row], graph.starts[row + 1]
    if not len(graph.neighbours):
        return graph.weights[start + other] if stop > start else 0.0
    end = stop
    while start < stop:
        middle = (start + stop) // 2
        start, stop = (middle + 1, stop) if graph.neighbours[middle] < other else (start, middle)
    return graph.weights[start] if start < end and graph.neighbours[start] == other else 0.0


@uncounted
def _anneal(
    graph: Graph, margins: Array, redundancy: float, usage: Usage, record: Record, n_fixed: int, random: Array,
    clock: Array, n_sweeps: int, heat: float, value: float, goal: float, work: float,
) -> tuple[float, float, int]:  # fmt: skip
    """``clock`` holds the sweep and the row to go on from."""
    starts, spent, n_tried = graph.starts, 0.0, 0
    while clock[0] < n_sweeps and spent < work and record.value[0] < goal:
        temperature = heat * _COOLING ** (-clock[0] / n_sweeps) if clock[0] < n_sweeps - 2 else 0.0
        stop = min(clock[1] + 4096, len(margins))
        for row in range(clock[1], stop):
            place = place_of(usage, row)
            entering, leaving = (-1, row) if place >= 0 else (row, -1)
            change = -margins[row] if place >= 0 else margins[row]
            if (
                change < -_OUT_OF_REACH * temperature
                or 0 <= place < n_fixed
                or (entering >= 0 and starts[row] == starts[row + 1])
            ):
                continue
            spent += 12
            if entering >= 0 and not can_add(usage, row):
                n_free = n_selected(usage) - n_fixed
                leaving = member(usage, n_fixed + pick(random, n_free)) if n_free else -1
                if leaving < 0 or not can_swap(usage, row, leaving):
                    continue
                change += redundancy * _weight_between(graph, row, leaving) - margins[leaving]
                spent += 25
            if change < 0 and (change < -_OUT_OF_REACH * temperature or change < temperature * np.log(uniform(random))):
                continue
            if leaving >= 0:
                value -= spread(graph, margins, leaving, redundancy)
                remove_row(usage, leaving)
                note_change(record, leaving)
                spent += 40 + starts[leaving + 1] - starts[leaving]
            if entering >= 0:
                value += spread(graph, margins, entering, -redundancy)
                add_row(usage, entering)
                note_change(record, entering)
                spent += 40 + starts[entering + 1] - starts[entering]
            if value > record.value[0]:
                keep(record, usage, value)
        n_tried += stop - clock[1]
        spent += 50 + 3 * (stop - clock[1])
        clock[0], clock[1] = (clock[0] + 1, 0) if stop == len(margins) else (clock[0], stop)
    return value, spent, n_tried
