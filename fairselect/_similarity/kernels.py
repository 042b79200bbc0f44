"""Similarities between rows, computed a block at a time.

Objectives store a *loss*, ``top - similarity``, because float32 keeps a small distance exactly
where it would round it off a large similarity. A negative similarity loses as much as none.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from fairselect._core.data import Data
from fairselect._similarity.points import Batch, Points
from fairselect._utils.arrays import Array, Matrix, fixed_sample, read_rows, row_chunks
from fairselect._utils.threads import parallel_map, slices

KERNEL_NAMES = ("euclidean", "rbf", "cosine", "precomputed")
BLOCK_ENTRIES = 2**21
_EXACT_ROWS = 2000


class Kernel(ABC):
    n_rows: int
    top: float = 0.0
    description: str
    entry_cost: float
    """Nanoseconds for one entry of a large block, roughly."""

    def take(self, rows: Array) -> Any:
        """Rows in the form that `similarity` and `loss` take, for use in many blocks."""
        return rows

    @abstractmethod
    def similarity(self, left: Any, right: Any) -> Array: ...

    def loss(self, left: Any, right: Any) -> Array:
        return -np.maximum(self.similarity(left, right), 0)

    def between(self, rows: Array, columns: Array) -> Array:
        return self.similarity(self.take(rows), self.take(columns))

    @cached_property
    def diagonal(self) -> Array:
        rows = np.arange(self.n_rows)
        parts = [self.between(rows[part], rows[part]).diagonal() for part in slices(self.n_rows, 128)]
        return np.concatenate(parts)

    def is_symmetric(self) -> bool:
        sample = fixed_sample(self.n_rows, _EXACT_ROWS)
        block = self.between(sample, sample)
        return bool(np.abs(block - block.T).max() <= 1e-5 * np.abs(block).max())

    def losses_to(self, rows: Array, columns: Array, reduce: Callable[[slice, Array], Any]) -> Any:
        """``reduce(part, block)`` for each chunk ``rows[part]`` against all the columns, in order."""
        right = self.take(columns)
        chunks = slices(len(rows), min(4096, max(16, BLOCK_ENTRIES / max(1, len(columns)))))
        return parallel_map(lambda part: reduce(part, self.loss(self.take(rows[part]), right)), chunks)

    def medoid(self, weights: Array) -> tuple[int, bool]:
        """The row most similar to all rows, and whether every row was tried."""
        rows = tried = np.arange(self.n_rows)

        def total_losses(clients: Array, columns: Array) -> Any:
            return sum(self.losses_to(clients, columns, lambda part, block: weights[clients[part]] @ block))

        if self.n_rows > 2 * _EXACT_ROWS:
            tried = self._central_rows(2 * _EXACT_ROWS)
            tried = tried[np.argsort(total_losses(fixed_sample(self.n_rows, 1000), tried))[:64]]
        return int(tried[total_losses(rows, tried).argmin()]), len(tried) == self.n_rows

    def _central_rows(self, count: int) -> Array:
        return fixed_sample(self.n_rows, count)


class DistanceKernel(Kernel):
    """A similarity that falls as the distance grows, so that FAISS can find the most similar rows."""

    top = 1.0
    unit_length = False

    def __init__(self, data: Data) -> None:
        self.points = Points(data.X, self.unit_length, data.memory)
        self.n_rows = data.n_rows
        self.entry_cost = 20.0 if self.points.is_sparse else 1 + self.points.n_columns / 40

    @abstractmethod
    def loss_at(self, squared_distances: Array) -> Array:
        """May overwrite its argument."""

    def take(self, rows: Array | slice) -> Batch:
        return self.points.take(rows)

    def loss(self, left: Batch, right: Batch) -> Array:
        return self.loss_at(self.points.squared_distances(left, right))

    def similarity(self, left: Batch, right: Batch) -> Array:
        return np.subtract(self.top, self.loss(left, right), dtype=np.float64)

    @cached_property
    def diagonal(self) -> Array:
        return np.where(self.points.is_zero, 0.0, self.top)

    def is_symmetric(self) -> bool:
        return True

    def _central_rows(self, count: int) -> Array:
        return np.argsort(self.points.norms, kind="stable")[:count]


class Euclidean(DistanceKernel):
    def __init__(self, data: Data) -> None:
        super().__init__(data)
        self.top = data.constant or self._largest_squared_distance() or 1.0
        self.description = f"{self.top:.9g} minus the squared distance"

    def loss_at(self, squared_distances: Array) -> Array:
        return squared_distances

    def medoid(self, weights: Array) -> tuple[int, bool]:
        is_centred = not self.points.is_sparse and np.ptp(weights) == 0
        return (int(self.points.norms.argmin()), True) if is_centred else super().medoid(weights)

    def _largest_squared_distance(self) -> float:
        """Exact on few rows. On many, a bound that needs no pass over all pairs."""
        if self.n_rows > _EXACT_ROWS:
            return 4 * float(self.points.norms.max())
        rows = np.arange(self.n_rows)
        return float(max(self.losses_to(rows, rows, lambda _, block: block.max())))


class Rbf(DistanceKernel):
    def __init__(self, data: Data, gamma: float | None) -> None:
        super().__init__(data)
        self.gamma = float(gamma or 1 / self._median_squared_distance())
        self.description = f"rbf with gamma={self.gamma:.9g}"

    def loss_at(self, squared_distances: Array) -> Array:
        block = np.multiply(squared_distances, -self.gamma, out=squared_distances)
        return np.subtract(1, np.exp(block, out=block), out=block)

    def _median_squared_distance(self) -> float:
        sample = self.take(fixed_sample(self.n_rows, settings_sample_size(self.n_rows)))
        distances = self.points.squared_distances(sample, sample)
        pairs = distances[np.tri(len(distances), k=-1, dtype=bool)]
        if not pairs.any():
            return float(self.points.norms.max()) or 1.0
        return float(np.median(pairs) or np.median(pairs[pairs > 0]))


class Cosine(DistanceKernel):
    """As in scikit-learn, a zero row is similar to no row, itself included."""

    unit_length = True
    description = "cosine"

    def loss_at(self, squared_distances: Array) -> Array:
        halves = np.multiply(squared_distances, 0.5, out=squared_distances)
        return np.minimum(halves, 1, out=halves)

    def similarity(self, left: Batch, right: Batch) -> Array:
        return np.subtract(1, self.points.squared_distances(left, right) / 2, dtype=np.float64)


class Precomputed(Kernel):
    description = "precomputed"
    entry_cost = 5.0

    def __init__(self, matrix: Matrix) -> None:
        if matrix.shape[0] != matrix.shape[1]:
            raise ValueError(
                f"kernel='precomputed' needs a square matrix of similarities, but X has shape {matrix.shape}. "
                "If X holds features, use kernel='euclidean', 'rbf' or 'cosine'."
            )
        self.n_rows = matrix.shape[0]
        # Small matrices take one path, whichever container they came in.
        self.matrix = matrix.toarray() if sparse.issparse(matrix) and self.n_rows <= _EXACT_ROWS else matrix
        self.is_sparse = sparse.issparse(self.matrix)

    def similarity(self, left: Array, right: Array) -> Array:
        if self.is_sparse:
            return self.matrix[left][:, right].toarray()
        return np.asarray(self.matrix[np.ix_(left, right)], np.float64, order="C")

    @cached_property
    def diagonal(self) -> Array:
        return np.array(self.matrix.diagonal(), np.float64)

    def is_symmetric(self) -> bool:
        if self.is_sparse:
            return bool(abs(self.matrix - self.matrix.T).max() <= 1e-5 * abs(self.matrix).max())
        for rows in row_chunks(self.matrix):
            block = read_rows(self.matrix, rows)
            if np.abs(block - read_rows(self.matrix.T, rows)).max() > 1e-5 * np.abs(block).max():
                return False
        return True

    def medoid(self, weights: Array) -> tuple[int, bool]:
        if self.is_sparse:
            return int((weights @ self.matrix.maximum(0)).argmax()), True
        parts = (weights[rows] @ read_rows(self.matrix, rows).clip(0) for rows in row_chunks(self.matrix))
        return int(np.argmax(sum(parts))), True


class FunctionKernel(Kernel):
    """The user's ``function(A, B)``, which returns the similarities of A's rows to B's."""

    description = "the given function"

    def __init__(self, X: Matrix, function: Callable[[Any, Any], Any]) -> None:
        self.X, self.function, self.n_rows = X, function, X.shape[0]
        self.entry_cost = 10 + X.shape[1] / 20

    def take(self, rows: Array) -> Any:
        return self.X[rows] if sparse.issparse(self.X) else read_rows(self.X, rows)

    def similarity(self, left: Any, right: Any) -> Array:
        result = self.function(left, right)
        block = np.array(result.toarray() if sparse.issparse(result) else result, np.float64, order="C")
        if block.shape != (left.shape[0], right.shape[0]):
            raise ValueError(
                f"The kernel function returned shape {block.shape} for {left.shape[0]} and {right.shape[0]} "
                "rows. kernel(A, B) must return one similarity for each row of A and each row of B."
            )
        if not np.isfinite(block).all():
            raise ValueError("The kernel function returned NaN or infinity. It must return finite numbers.")
        return block


def settings_sample_size(n_rows: int) -> int:
    """How many rows the median rule for gamma reads."""
    return n_rows if n_rows <= _EXACT_ROWS else 1000


def check_kernel(kernel: Any, gamma: Any) -> None:
    if not callable(kernel) and not (isinstance(kernel, str) and kernel in KERNEL_NAMES):
        raise ValueError(f"kernel must be one of {KERNEL_NAMES} or a function of two arrays, got {kernel!r}.")
    if gamma is not None and not (isinstance(gamma, Real) and 0 < float(gamma) < np.inf):
        raise ValueError(f"gamma must be a positive number, or None for the median rule, got {gamma!r}.")


def make_kernel(data: Data, kernel: Any, gamma: float | None) -> Kernel:
    if callable(kernel):
        return FunctionKernel(data.X, kernel)
    if kernel == "precomputed":
        return Precomputed(data.X)
    if kernel == "rbf":
        return Rbf(data, gamma)
    return Cosine(data) if kernel == "cosine" else Euclidean(data)
