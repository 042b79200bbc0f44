"""The graph to cut: given, dense, or of nearest neighbours."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fairselect._similarity.kernels import BLOCK_ENTRIES, Kernel
from fairselect._similarity.neighbours import nearest
from fairselect._utils.arrays import Array, csr_pattern
from fairselect._utils.compiling import uncounted
from fairselect._utils.threads import parallel_for, slices


class Graph(NamedTuple):
    """W + W.T in CSR form, and W's row sums. A dense graph has no ``neighbours``: its rows are whole."""

    starts: Array
    neighbours: Array
    weights: Array
    degrees: Array


def sparse_graph(matrix: Any) -> Graph:
    matrix = sparse.csr_array(sparse.triu(matrix, 1) + sparse.tril(matrix, -1))
    both_ways = sparse.csr_array(matrix + matrix.T)
    both_ways.sort_indices()
    return Graph(*csr_pattern(both_ways), both_ways.data, np.asarray(matrix.sum(axis=1)).ravel())


def dense_graph(kernel: Kernel) -> Graph:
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


def neighbour_graph(kernel: Kernel, count: int) -> tuple[Graph, str]:
    rows = np.arange(kernel.n_rows)
    found = nearest(kernel, rows, rows, int(count) + 1)
    # Among duplicates a row need not be its own first neighbour, or one at all.
    others = found._replace(columns=np.where(found.columns == rows[:, None], -1, found.columns)).best(count)
    weights = ((kernel.tops[:, None] - others.dissimilarities).clip(0) * (others.columns >= 0)).ravel()
    edges = np.repeat(rows, others.columns.shape[1]), others.columns.ravel().clip(0)
    matrix = sparse.csr_array((weights, edges), (len(rows), len(rows)))
    return sparse_graph(matrix.maximum(matrix.T)), f"{found.method} with {count} neighbours"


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
