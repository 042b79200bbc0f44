"""Helpers for arrays, sparse matrices and integer codes."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fairselect._utils.threads import slices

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


def csr_pattern(matrix: Any) -> tuple[Array, Array]:
    """Row starts and columns in the one pair of types that the compiled loops take."""
    return matrix.indptr.astype(np.int64), np.require(matrix.indices, np.int32, ["C", "W"])


def is_memory_mapped(X: Matrix) -> bool:
    while isinstance(X, np.ndarray) and not isinstance(X, np.memmap):
        X = X.base
    return isinstance(X, np.memmap)


def split_by(codes: Array, n_codes: int = 0) -> list[Array]:
    """The positions that hold each code, ascending."""
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes, minlength=n_codes))[:-1])


def rank_within(codes: Array, scores: Array) -> Array:
    """Each position's rank among those of its code, 0 for the highest score."""
    order = np.lexsort((-scores, codes))
    ranks = np.empty(len(codes), np.int64)
    ranks[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return ranks


def fixed_sample(n_rows: int, size: int) -> Array:
    """The same sample in every run, so that the objective does not depend on ``random_state``."""
    if size >= n_rows:
        return np.arange(n_rows)
    return np.sort(np.random.default_rng(0).choice(n_rows, size, replace=False))
