"""Helpers for arrays, sparse matrices and integer codes."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fairselect._utils.threads import parallel_map, slices

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # a NumPy array, perhaps memory-mapped, or a canonical float64 CSR array

CHUNK_ENTRIES = 2**20


def read_rows(X: Matrix, rows: Array | slice) -> Array:
    """A float64 copy of some rows, the same to the bit from every container."""
    part = X[rows]
    if sparse.issparse(part):
        return part.toarray()
    return np.array(part, np.float64, order="C", copy=True if isinstance(rows, slice) else _IF_NEEDED)


_IF_NEEDED: Any = None if np.lib.NumpyVersion(np.__version__) >= "2.0.0" else False


def row_chunks(X: Matrix) -> list[slice]:
    return slices(X.shape[0], CHUNK_ENTRIES / X.shape[1])


def stored_values(X: Matrix) -> Iterator[Array]:
    """Every stored entry, a chunk at a time."""
    return iter([X.data]) if sparse.issparse(X) else (X[chunk] for chunk in row_chunks(X))


def to_csr(X: Matrix) -> Any:
    if sparse.issparse(X):
        return X
    parts = [sparse.csr_array(read_rows(X, chunk)) for chunk in row_chunks(X)]
    return sparse.csr_array(sparse.vstack(parts, format="csr"))


def stack(matrices: Sequence[Matrix]) -> Matrix:
    if len(matrices) == 1:
        return matrices[0]
    if any(map(sparse.issparse, matrices)):
        return sparse.csr_array(sparse.vstack([sparse.csr_array(X, dtype=float) for X in matrices], format="csr"))
    return np.concatenate(matrices)


def group_totals(X: Matrix, groups: Array, n_groups: int, rows: Array | None = None) -> Any:
    """Each group's column sums over these rows, or over all, as a CSR array."""
    chosen = np.arange(len(groups)) if rows is None else rows

    def totals(part: slice) -> Any:
        some = chosen[part]
        members = sparse.csr_array((np.ones(len(some)), (groups[some], np.arange(len(some)))), (n_groups, len(some)))
        return sparse.csr_array(members @ (X[some] if sparse.issparse(X) else read_rows(X, some)))

    parts = slices(len(chosen), len(chosen) if sparse.issparse(X) else CHUNK_ENTRIES / X.shape[1])
    return sum(parallel_map(totals, parts), sparse.csr_array((n_groups, X.shape[1])))


def csr_pattern(matrix: Any) -> tuple[Array, Array]:
    """Row starts and columns in the one pair of types that the compiled loops take."""
    return matrix.indptr.astype(np.int64), np.require(matrix.indices, np.int32, ["C", "W"])


def is_memory_mapped(X: Matrix) -> bool:
    while isinstance(X, np.ndarray) and not isinstance(X, np.memmap):
        X = X.base
    return isinstance(X, np.memmap)


def stable_order(values: Array) -> Array:
    """``np.argsort(values, kind="stable")``, which NumPy itself does quickly only for integers of 16 bits."""
    if values.dtype.kind in "iu" and values.min(initial=0) >= 0 and values.max(initial=0) < 2**16:
        return np.argsort(values.astype(np.uint16), kind="stable")
    levels = np.unique(values, return_inverse=True)[1]
    return np.sort(levels * len(values) + np.arange(len(values))) % len(values)


def split_by(codes: Array, n_codes: int = 0) -> list[Array]:
    """The positions that hold each code, ascending."""
    return np.split(stable_order(codes), np.cumsum(np.bincount(codes, minlength=n_codes))[:-1])


def rank_within(codes: Array, scores: Array) -> Array:
    """Each position's rank among those of its code, 0 for the highest score."""
    by_score = stable_order(-scores)
    order = by_score[stable_order(codes[by_score])]
    ranks = np.empty(len(codes), np.int64)
    ranks[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return ranks


def fixed_sample(n_rows: int, size: int) -> Array:
    """The same sample in every run, so that the objective does not depend on ``random_state``."""
    if size >= n_rows:
        return np.arange(n_rows)
    return np.sort(np.random.default_rng(0).choice(n_rows, size, replace=False))


def weighted_sample(weights: Array, size: int) -> tuple[Array, Array]:
    """A fixed sample of positions, and the weight that each stands for.

    Under unequal weights, about ``size`` are drawn evenly and as many by weight, so no heavy one is missed.
    """
    if size >= len(weights) or np.ptp(weights) == 0:
        drawn = fixed_sample(len(weights), size)
        return drawn, weights[drawn] * (len(weights) / len(drawn))
    chances = np.minimum(size * (weights / weights.sum() + (weights > 0) / len(weights)), 1)
    drawn = np.flatnonzero(np.random.default_rng(0).random(len(weights)) < chances)
    return drawn, weights[drawn] / chances[drawn]


def row_keys(X: Matrix) -> Array:
    """A number for each row, whose order survives shuffling the rows, adding a constant and changing the unit."""
    direction = np.random.default_rng(0).normal(size=X.shape[1])
    if sparse.issparse(X):
        return X @ direction
    # Unlike BLAS, einsum rounds a row alike wherever it lies, so copies have equal keys.
    return np.concatenate([np.einsum("ij,j->i", read_rows(X, chunk), direction) for chunk in row_chunks(X)])


def sample_by_keys(keys: Array, size: int) -> Array:
    """Positions evenly spread over the keys' order, then shuffled: the same rows however X is ordered."""
    size = min(size, len(keys))
    ranks = ((np.arange(size) + 0.5) * len(keys) / size).astype(np.int64)
    return np.argsort(keys, kind="stable")[np.random.default_rng(0).permutation(ranks)]


def ratio(part: Array, whole: Array) -> Array:
    """Nothing out of nothing is all of it."""
    return np.divide(part, whole, out=np.ones(len(whole)), where=whole > 0)
