"""Input that runs, but almost surely does not mean what the user thinks."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.stats import rankdata
from sklearn.metrics import euclidean_distances

from fairselect._core.data import Data
from fairselect._similarity.distances import Euclidean
from fairselect._similarity.given import FunctionKernel, Precomputed
from fairselect._similarity.kernels import Kernel
from fairselect._utils.arrays import Array, Matrix, fixed_sample, read_rows, stored_values, to_csr
from fairselect._utils.warnings import warn_user
from fairselect._utils.wording import advice, named

_PROBE_ROWS = 300
_CONTRARY = -0.1
"""Below this correlation, a higher entry means rows that are less alike."""
_FEWEST_EDGES = 1000
_WILD_SHARE, _WILD_RATIO = 0.01, 400
"""Rows are wild if they are this few, and their squared distance from the mean is this many times any other's."""
_FOR_MATRIX = "kernel='precomputed' needs similarities: for distances D, pass D.max() - D."
_FOR_FUNCTION = "kernel(A, B) must return similarities: for a distance d, return exp(-d) or a large constant minus d."


def warn_of_mistakes(kernel: Kernel, data: Data) -> None:
    if data.is_part:
        return
    if isinstance(kernel, Euclidean):
        warn_of_wild_rows(kernel.points.norms, lambda rows: kernel.X[rows], data.column_names, data.n_rows)
    elif isinstance(kernel, Precomputed):
        _check_matrix(kernel, data.n_rows)
    elif isinstance(kernel, FunctionKernel):
        check_function(kernel)


def warn_of_wild_rows(
    squared_distances: Array, read: Callable[[Array], Matrix], column_names: list[Any] | None, n_rows: int
) -> None:
    """``squared_distances`` are from the mean, and ``read`` gives the rows at ascending positions."""
    n_tame = len(squared_distances) - max(1, int(_WILD_SHARE * len(squared_distances)))
    tame = np.partition(squared_distances, n_tame - 1)[n_tame - 1] if n_tame else 0.0
    is_wild = squared_distances > _WILD_RATIO * tame
    others_differ = tame > squared_distances.min() * (1 + 1e-12) if n_tame else False
    if not others_differ or squared_distances[is_wild].sum() < squared_distances.sum() / 2:
        return
    row, typical = int(squared_distances.argmax()), int(squared_distances.argmin())
    values, usual = (read_rows(read(np.array([position])), slice(1))[0] for position in (row, typical))
    column = int(np.abs(values - usual).argmax())
    place = f"Row {row}" if row < n_rows else f"A row of {named('query')} or {named('existing')}"
    cure = advice(python="rescale the column, or use FacilityLocation('rbf')", command="leave it out with --ignore")
    others = f", with {is_wild.sum() - 1:,} more such rows," if is_wild.sum() > 1 else ""
    warn_user(
        f"{place} has {values[column]:.6g} in column {column_names[column] if column_names else column!r}, "
        f"and{others} makes up {squared_distances[is_wild].sum() / squared_distances.sum():.0%} of the data's spread. "
        "Coverage then says little about the other rows. If the value is an error or stands for a gap, mend it; "
        f"otherwise {cure}."
    )


def check_function(kernel: FunctionKernel) -> None:
    rows = fixed_sample(kernel.n_rows, _PROBE_ROWS)
    block = kernel.between(rows, rows)
    if block.max() <= 0 > block.min():
        warn_user(f"The kernel function is never positive, like a negated distance, so no row gains. {_FOR_FUNCTION}")
    elif _look_like_distances(block):
        warn_user(f"The kernel function is lowest between a row and itself, as a distance is. {_FOR_FUNCTION}")


def _check_matrix(kernel: Precomputed, n_rows: int) -> None:
    n_positive = sum(np.count_nonzero(values > 0) for values in stored_values(kernel.X))
    if not n_positive:
        raise ValueError(f"X has no positive entry, so no row represents another. {_FOR_MATRIX}")
    if kernel.diagonal.any() and np.abs(kernel.diagonal).max() > 1e-6 * kernel.X.max():
        return
    if kernel.is_sparse_graph or n_positive < n_rows**2 / 2:
        if _is_distance_graph(to_csr(kernel.X)[:n_rows]):
            warn_user(
                "X's larger entries link rows that share fewer neighbours, as in a graph of distances. "
                "kernel='precomputed' needs similarities: replace each stored distance d by exp(-d / d.mean())."
            )
        return
    rows = fixed_sample(n_rows, _PROBE_ROWS)
    if _look_like_distances(kernel.between(rows, rows)):
        warn_user(f"X is zero on its diagonal, as distances are. {_FOR_MATRIX}")


def _look_like_distances(block: Array) -> bool:
    """A zero diagonal, unless rows with a large entry between them plainly have alike entries elsewhere too."""
    if len(block) < 4 or block.min() < -1e-6 * block.max() or block.diagonal().max() >= 1e-6 * block.max():
        return False
    filled = block + np.diag(block.mean(axis=1))
    others = ~np.eye(len(block), dtype=bool)
    unlikeness = euclidean_distances(filled - filled.mean(axis=0) - filled.mean(axis=1, keepdims=True))
    return _correlation(block[others], unlikeness[others]) > 3 * _CONTRARY


def _is_distance_graph(graph: Any) -> bool:
    """Close rows share more neighbours. Entries are compared within a row, as density differs between rows."""
    links = (graph != 0).astype(np.float32)
    rows = fixed_sample(graph.shape[0], _PROBE_ROWS)
    entries = graph[rows].tocoo()
    if entries.nnz < _FEWEST_EDGES:
        return False
    shared = np.asarray(sparse.csr_array(links[rows] @ links.T)[entries.row, entries.col]).ravel()

    def within_row(values: Array) -> Array:
        return values - (np.bincount(entries.row, values) / np.bincount(entries.row).clip(1))[entries.row]

    return _correlation(within_row(rankdata(entries.data)), within_row(shared)) < _CONTRARY


def _correlation(left: Array, right: Array) -> float:
    return float(np.corrcoef(left, right)[0, 1]) if np.ptp(left) and np.ptp(right) else 0.0
