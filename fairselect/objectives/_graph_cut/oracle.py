"""Graph cut's state: each row's margin."""

from typing import Any

import numpy as np
from scipy import sparse

from fairselect._core.data import Data
from fairselect._core.oracle import Oracle, Relaxation, Traits
from fairselect._core.values import ModularBound, ValueRange
from fairselect._solvers.search.moves import Moves
from fairselect._solvers.selection import Selection
from fairselect._utils.arrays import Array, ratio
from fairselect.objectives._graph_cut.graph import Graph, spread
from fairselect.objectives._graph_cut.moves import CutMoves

_MOST_PRICED_EDGES = 4e7


class CutOracle(Oracle):
    def __init__(self, data: Data, graph: Graph, redundancy: float, plan: str) -> None:
        super().__init__(data)
        self.graph, self.redundancy = graph, redundancy
        whole_values = (
            redundancy % 1 == 0
            and len(graph.neighbours) > 0
            and bool((graph.weights % 1 == 0).all() and (graph.degrees % 1 == 0).all())
        )
        self.traits = Traits(plan, query_cost=10.0, monotone=redundancy <= 0.5, whole_values=whole_values)
        self._touching = self._weight_to(np.ones(data.n_rows))
        if self.traits.monotone and (graph.degrees < redundancy * self._touching * (1 - 1e-5)).any():
            raise ValueError(
                f"GraphCut(redundancy={redundancy}) is monotone only on a symmetric graph, and this one is "
                "directed. Pass W + W.T."
            )
        self.clear()

    def clear(self) -> None:
        self.margins = self.graph.degrees.copy()
        """An unselected row's gain, and a selected row's loss."""
        self.value = 0.0

    def gains(self, candidates: Array) -> Array:
        return self.margins[candidates]

    losses = gains  # type: ignore[assignment]

    def add(self, row: int) -> None:
        self.value += spread(self.graph, self.margins, row, -self.redundancy)

    def remove(self, row: int) -> None:
        self.value -= spread(self.graph, self.margins, row, self.redundancy)

    def value_range(self) -> ValueRange:
        if self.data.is_candidate is not None:
            return super().value_range()
        return ValueRange(0.0, float(self.graph.degrees.sum() * (1 - self.redundancy)))

    def group_coverage(self, selected: Array) -> Array:
        """Of the edge weight at a group's rows, the part that touches a selected row."""
        chosen = np.zeros(self.data.n_rows)
        chosen[selected] = 1
        touched = np.where(chosen, self._touching, self._weight_to(chosen))
        return ratio(np.bincount(self.data.groups, touched), np.bincount(self.data.groups, self._touching))

    def relaxation(self, selected: Array) -> Relaxation | None:
        return _EdgeRelaxation(self) if len(self.graph.weights) <= _MOST_PRICED_EDGES else None

    def moves(self, selection: Selection, seed: int) -> Moves:
        return CutMoves(self, selection, seed)

    def matrix(self) -> Any:
        starts, neighbours, weights, degrees = self.graph
        if len(neighbours) < len(weights):
            return weights.reshape(len(degrees), -1)
        return sparse.csr_array((weights, neighbours, starts), (len(degrees), len(degrees)))

    def _weight_to(self, chosen: Array) -> Array:
        return self.matrix() @ chosen


class _EdgeRelaxation(Relaxation):
    """Both ends of an edge are selected at least ``x[u] + x[v] - 1`` times; a multiplier prices that."""

    def __init__(self, oracle: CutOracle) -> None:
        edges = sparse.triu(oracle.matrix(), 1, format="coo")
        self.ends, self.degrees = (edges.row, edges.col), oracle.graph.degrees
        self.low, self.high, self.cost = 0.0, oracle.redundancy * edges.data, 12.0 * edges.nnz + 1e4
        self.start = np.zeros(edges.nnz)

    def bound(self, multipliers: Array) -> ModularBound:
        paid = sum(np.bincount(end, multipliers, len(self.degrees)) for end in self.ends)
        return ModularBound(float(multipliers.sum()), self.degrees - paid)

    def slope(self, multipliers: Array, rows: Array, amounts: Array) -> Array:
        chosen = np.bincount(rows, amounts, len(self.degrees))
        return 1.0 - chosen[self.ends[0]] - chosen[self.ends[1]]
