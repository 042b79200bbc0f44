"""Graph cut: the weight of the edges that leave the selection."""

from dataclasses import replace
from typing import Any

from fairselect._core.data import Data
from fairselect._core.oracle import Oracle
from fairselect._similarity.choice import check_kernel, is_precomputed, make_kernel
from fairselect._similarity.given import FunctionKernel
from fairselect._similarity.mistakes import check_function
from fairselect._similarity.neighbours import check_n_neighbors
from fairselect._utils.arrays import to_csr
from fairselect._utils.memory import refuse_if_too_large
from fairselect._utils.threads import begin_stage
from fairselect.objectives._base import BuiltinObjective, check_redundancy, refuse_negative_values
from fairselect.objectives._graph_cut.graph import dense_graph, neighbour_graph, sparse_graph
from fairselect.objectives._graph_cut.oracle import CutOracle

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

    def _oracle(self, data: Data) -> Oracle:
        begin_stage("Comparing rows")
        is_given = is_precomputed(self.kernel)
        count: Any = _AUTO_NEIGHBOURS if self.n_neighbors == "auto" else self.n_neighbors
        if not is_given:
            n_bytes = 8.0 * data.n_rows**2 if count is None else 80.0 * data.n_rows * min(count, data.n_rows)
            cure = "Use n_neighbors='auto', or a small number, for a neighbour graph."
            refuse_if_too_large(n_bytes, f"n_neighbors={count} on {data.n_rows:,} rows", cure)
        kernel = make_kernel(data, self.kernel, self.gamma)
        if isinstance(kernel, FunctionKernel):
            check_function(kernel)
        if is_given:
            refuse_negative_values(data.X, "GraphCut", "Set negative edge weights to 0: a cut needs none.")
            graph, plan = sparse_graph(to_csr(data.X)), "the given graph"
        elif count is None:
            graph, plan = dense_graph(kernel), "dense blocks"
        else:
            graph, plan = neighbour_graph(kernel, count)
        oracle = CutOracle(data, graph, float(self.redundancy), plan)
        if not is_given:
            oracle.traits = replace(oracle.traits, similarity=kernel.description)
            oracle.notes.append("The value is the cut of a graph that links similar rows.")
        return oracle

    def _why_not_shardable(self) -> str:
        return "a row's gain depends on its edges to the rows of every other partition"
