"""Similarities that the user gives. Nothing is assumed of them: not symmetry, nor that a row is most like itself."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fairselect._core.clients import Clients, Stratum
from fairselect._similarity.kernels import EXACT_ROWS, Kernel
from fairselect._utils.arrays import Array, Matrix, fixed_sample, read_rows, row_chunks
from fairselect._utils.thread_settings import with_callers_settings
from fairselect._utils.threads import slices

_TOP_PROBES = 256
_ASYMMETRY = 1e-5


class GivenRows(NamedTuple):
    rows: Array
    features: Any = None


class GivenKernel(Kernel):
    def dissimilarity(self, left: GivenRows, right: GivenRows) -> Array:
        block = self.similarity(left, right)
        return np.subtract(self.tops[left.rows, None], np.maximum(block, 0, out=block), out=block)


class Precomputed(GivenKernel):
    """``X[i, j]`` is how well row j represents row i. Rows beyond the number of columns are clients only."""

    description = "precomputed"
    entry_cost = 5.0

    def __init__(self, X: Matrix) -> None:
        # Small matrices take one path, whichever container they came in.
        self.X = X.toarray() if sparse.issparse(X) and max(X.shape) <= EXACT_ROWS else X
        self.is_sparse_graph = sparse.issparse(self.X)
        self.tops, self.diagonal = np.zeros(self.n_rows), np.array(self.X.diagonal(), np.float64)

    def take(self, rows: Array) -> GivenRows:
        return GivenRows(rows)

    def similarity(self, left: GivenRows, right: GivenRows) -> Array:
        if self.is_sparse_graph:
            return self.X[left.rows][:, right.rows].toarray()
        return np.asarray(self.X[np.ix_(left.rows, right.rows)], np.float64, order="C")

    def stored(self, stratum: Stratum) -> Any:
        """The positive entries of a sparse graph, for these clients and candidates."""
        return sparse.csr_array(self.X[stratum.clients][:, stratum.candidates].maximum(0))

    @cached_property
    def keys(self) -> Array:
        return np.asarray(self.X.sum(axis=1, dtype=np.float64)).ravel()

    def fit_tops(self, clients: Clients) -> None:
        for stratum in clients.strata:
            if not len(stratum.candidates):
                continue
            if self.is_sparse_graph:
                self.tops[stratum.clients] = self.stored(stratum).max(axis=1).toarray().ravel()
            else:
                self.tops[stratum.clients] -= self.least_dissimilarities(stratum.clients, stratum.candidates)

    def is_symmetric(self) -> bool:
        if self.is_sparse_graph:
            return _is_small(self.X - self.X.T, self.X)
        for rows in row_chunks(self.X):
            block = read_rows(self.X, rows)
            if not _is_small(block - read_rows(self.X.T, rows), block):
                return False
        return True

    def medoid(self, clients: Array, weights: Array, candidates: Array) -> tuple[int, bool]:
        by_row = np.bincount(clients, weights, self.n_rows)
        if self.is_sparse_graph:
            totals = by_row @ self.X.maximum(0)
        else:
            below_top = (read_rows(self.X, rows).clip(0) - self.tops[rows, None] for rows in row_chunks(self.X))
            totals = sum(by_row[rows] @ block for rows, block in zip(row_chunks(self.X), below_top, strict=True))
        return int(candidates[totals[candidates].argmax()]), True


class FunctionKernel(GivenKernel):
    """The user's ``function(A, B)``, which returns the similarities of A's rows to B's."""

    description = "the given function"

    def __init__(self, X: Matrix, function: Callable[[Any, Any], Any]) -> None:
        self.X, self.function = X, with_callers_settings(function)
        self.entry_cost = 10 + X.shape[1] / 20
        parts = [np.arange(part.start, part.stop) for part in slices(self.n_rows, 128)]
        self.diagonal = np.concatenate([self.between(rows, rows).diagonal() for rows in parts])
        self.tops = self.diagonal.clip(0)

    def take(self, rows: Array) -> GivenRows:
        return GivenRows(rows, self.X[rows] if sparse.issparse(self.X) else read_rows(self.X, rows))

    def similarity(self, left: GivenRows, right: GivenRows) -> Array:
        result = self.function(left.features, right.features)
        block = np.array(result.toarray() if sparse.issparse(result) else result, np.float64, order="C")
        if block.shape != (len(left.rows), len(right.rows)):
            raise ValueError(
                f"The kernel function returned shape {block.shape} for {len(left.rows)} and {len(right.rows)} "
                "rows. kernel(A, B) must return one similarity for each row of A and each row of B."
            )
        if not np.isfinite(block).all():
            raise ValueError("The kernel function returned NaN or infinity. It must return finite numbers.")
        return block

    def fit_tops(self, clients: Clients) -> None:
        for rows, candidates, _ in clients.strata:
            self.tops[np.setdiff1d(rows, candidates)] = 0
            probes = np.append(candidates[fixed_sample(len(candidates), _TOP_PROBES)], clients.existing)
            if len(probes):
                self.tops[rows] -= self.least_dissimilarities(rows, probes).clip(None, 0)

    def is_symmetric(self) -> bool:
        sample = fixed_sample(self.n_rows, EXACT_ROWS)
        block = self.between(sample, sample)
        return _is_small(block - block.T, block)


def _is_small(difference: Any, matrix: Any) -> bool:
    return bool(abs(difference).max() <= _ASYMMETRY * abs(matrix).max())
