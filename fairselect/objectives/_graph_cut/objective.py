"""Graph cut: the weight of the edges that leave the selection."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fairselect._core.data import Data
from fairselect._similarity.kernels import BLOCK_ENTRIES, Kernel, Precomputed, check_kernel, make_kernel
from fairselect._similarity.neighbours import check_n_neighbors, nearest
from fairselect._utils.arrays import Array, csr_pattern, to_csr
from fairselect._utils.compiling import uncounted
from fairselect._utils.memory import refuse_if_too_large
from fairselect._utils.threads import begin_stage, parallel_for, slices
from fairselect.objectives._base import (
    BuiltinObjective,
    ModularBound,
    Oracle,
    Relaxation,
    ValueRange,
    check_redundancy,
    ratio,
    refuse_negative_values,
)

_AUTO_NEIGHBOURS = 5


class GraphCut(BuiltinObjective):
    """``sum(W[S, :]) - redundancy * sum(W[S, S])``, with the diagonal of W ignored.

    It is made for graphs. To represent feature rows, `FacilityLocation` does better.

    Parameters
    ----------
    kernel : {"rbf", "euclidean", "cosine", "precomputed"} or callable, default="rbf"
        With ``"precomputed"``, X is the adjacency matrix W, dense or sparse.
    gamma : float, default=None
        For ``"rbf"``. None takes 1 over the median squared distance.
    n_neighbors : "auto", int or None, default="auto"
        On features, W links each row with this many nearest rows, both ways. ``"auto"`` is 5, since
        a dense kernel (None) favours central rows. A precomputed W is used whole.
    redundancy : float, default=1.0
        1 gives the cut. Up to 0.5 the objective is monotone.

    Examples
    --------
    >>> from fairselect import NonmonotoneCoverSelector
    >>> star = [[0, 1, 1], [1, 0, 0], [1, 0, 0]]
    >>> NonmonotoneCoverSelector(GraphCut(kernel="precomputed"), threshold=2).fit(star).indices_
    array([0])
    """

    def __init__(
        self,
        kernel: Any = "rbf",
        gamma: float | None = None,
        n_neighbors: int | str | None = "auto",
        redundancy: float = 1.0,
    ) -> None:
        self.kernel = kernel
        self.gamma = gamma
        self.n_neighbors = n_neighbors
        self.redundancy = redundancy

    @property
    def monotone(self) -> bool:  # type: ignore[override]
        return self.redundancy <= 0.5

    def _check(self) -> None:
        check_kernel(self.kernel, self.gamma)
        check_n_neighbors(self.n_neighbors)
        check_redundancy(self.redundancy)

    def _prepare(self, data: Data) -> Oracle:
        begin_stage("Comparing rows")
        is_given = isinstance(self.kernel, str) and self.kernel == "precomputed"
        count: Any = _AUTO_NEIGHBOURS if self.n_neighbors == "auto" else self.n_neighbors
        if not is_given:
            n_bytes = 8.0 * data.n_rows**2 if count is None else 80.0 * data.n_rows * min(count, data.n_rows)
            cure = "Use n_neighbors='auto', or a small number, for a neighbour graph."
            refuse_if_too_large(n_bytes, f"n_neighbors={count} on {data.n_rows:,} rows", cure)
        kernel = make_kernel(data, self.kernel, self.gamma)
        if isinstance(kernel, Precomputed):
            refuse_negative_values(data.X, "GraphCut", "Set negative edge weights to 0: a cut needs none.")
            graph, plan = _sparse_graph(to_csr(data.X)), "the given graph"
        elif count is None:
            graph, plan = _dense_graph(kernel), "dense blocks"
        else:
            graph, plan = _neighbour_graph(kernel, count)
        oracle = CutOracle(data, graph, float(self.redundancy), plan)
        if not is_given:
            oracle.notes.append(f"The value is the cut of the graph in the plan. Similarity: {kernel.description}.")
        return oracle


class Graph(NamedTuple):
    """W + W.T in CSR form, and W's row sums. A dense graph has no ``neighbours``: its rows are whole."""

    starts: Array
    neighbours: Array
    weights: Array
    degrees: Array


def _sparse_graph(matrix: Any) -> Graph:
    matrix = sparse.csr_array(sparse.triu(matrix, 1) + sparse.tril(matrix, -1))
    both_ways = sparse.csr_array(matrix + matrix.T)
    both_ways.sort_indices()
    return Graph(*csr_pattern(both_ways), both_ways.data, np.asarray(matrix.sum(axis=1)).ravel())


def _dense_graph(kernel: Kernel) -> Graph:
    n_rows = kernel.n_rows
    matrix, everything = np.empty((n_rows, n_rows)), kernel.take(np.arange(n_rows))

    def fill(part: slice) -> None:
        matrix[part] = kernel.similarity(kernel.take(np.arange(n_rows)[part]), everything).clip(0)

    parts = slices(n_rows, BLOCK_ENTRIES / n_rows)
    parallel_for(fill, parts)
    np.fill_diagonal(matrix, 0)
    degrees = matrix.sum(axis=1)
    for part in parts:
        both_ways = matrix[part, part.start :] + matrix[part.start :, part].T
        matrix[part, part.start :], matrix[part.start :, part] = both_ways, both_ways.T
    return Graph(np.arange(n_rows + 1) * n_rows, np.empty(0, np.int32), matrix.ravel(), degrees)


def _neighbour_graph(kernel: Kernel, count: int) -> tuple[Graph, str]:
    rows = np.arange(kernel.n_rows)
    found = nearest(kernel, rows, rows, count + 1)
    # Among duplicates a row need not be its own first neighbour, or one at all.
    losses = np.where((found.columns < 0) | (found.columns == rows[:, None]), np.inf, found.losses)
    kept = np.argsort(losses, axis=1, kind="stable")[:, :count]
    weights = np.subtract(kernel.top, np.take_along_axis(losses, kept, axis=1), dtype=np.float64).clip(0).ravel()
    edges = np.repeat(rows, kept.shape[1]), np.take_along_axis(found.columns, kept, axis=1).ravel().clip(0)
    matrix = sparse.csr_array((weights, edges), (len(rows), len(rows)))
    return _sparse_graph(matrix.maximum(matrix.T)), f"{found.method} with {count} neighbours"


class CutOracle(Oracle):
    query_cost = 10.0

    def __init__(self, data: Data, graph: Graph, redundancy: float, plan: str) -> None:
        super().__init__(data)
        self.graph, self.redundancy, self.plan, self.monotone = graph, redundancy, plan, redundancy <= 0.5
        self.whole_values = (
            redundancy % 1 == 0
            and len(graph.neighbours) > 0
            and bool((graph.weights % 1 == 0).all() and (graph.degrees % 1 == 0).all())
        )
        self._touching = self._weight_to(np.ones(data.n_rows))
        if self.monotone and (graph.degrees < redundancy * self._touching * (1 - 1e-5)).any():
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

    def scale(self) -> ValueRange:
        return ValueRange(0.0, float(self.graph.degrees.sum() * (1 - self.redundancy)))

    def group_coverage(self, selected: Array) -> Array:
        """Of the edge weight at a group's rows, the part that touches a selected row."""
        chosen = np.zeros(self.data.n_rows)
        chosen[selected] = 1
        touched = np.where(chosen, self._touching, self._weight_to(chosen))
        return ratio(np.bincount(self.data.groups, touched), np.bincount(self.data.groups, self._touching))

    def relaxation(self, selected: Array) -> Relaxation | None:
        return _EdgeRelaxation(self) if len(self.graph.weights) <= 4e7 else None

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
        self.low, self.high, self.cost = 0.0, oracle.redundancy * edges.data, 12.0 * edges.nnz
        self.start = np.zeros(edges.nnz)
        self.cost += 1e4

    def plane(self, multipliers: Array) -> ModularBound:
        paid = sum(np.bincount(end, multipliers, len(self.degrees)) for end in self.ends)
        return ModularBound(float(multipliers.sum()), self.degrees - paid)

    def slope(self, multipliers: Array, rows: Array, amounts: Array) -> Array:
        chosen = np.bincount(rows, amounts, len(self.degrees))
        return 1.0 - chosen[self.ends[0]] - chosen[self.ends[1]]


@uncounted
def spread(graph: Graph, margins: Array, row: int, factor: float) -> float:
    """Add a multiple of the row's edges to its neighbours' margins, and return its own."""
    start, stop = graph.starts[row], graph.starts[row + 1]
    if len(graph.neighbours):
        for edge in range(start, stop):
            margins[graph.neighbours[edge]] += factor * graph.weights[edge]
    else:
        weights = graph.weights[start:stop]
        for other in range(len(weights)):
            margins[other] += factor * weights[other]
    return margins[row]
