"""Similarities that fall as the distance grows, so that FAISS can find the most similar rows."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from fairselect._core.data import Data
from fairselect._similarity.kernels import EXACT_ROWS, Kernel
from fairselect._similarity.points import Batch, Points
from fairselect._similarity.sketch import Sketch
from fairselect._utils.arrays import CHUNK_ENTRIES, Array
from fairselect._utils.threads import slices

_NEARLY_FLAT = 1e-2


class DistanceKernel(Kernel):
    unit_length = False
    top = 1.0
    """Every row's similarity to itself."""

    def __init__(self, data: Data) -> None:
        self.X, self.points = data.X, Points(data.X, self.unit_length, data.memory)
        self.entry_cost = 20.0 if self.points.is_sparse else 1 + self.points.n_columns / 40

    @abstractmethod
    def dissimilarity_at(self, squared_distances: Array) -> Array:
        """May overwrite its argument."""

    def take(self, rows: Array | slice) -> Batch:
        return self.points.take(rows)

    def dissimilarity(self, left: Batch, right: Batch) -> Array:
        return self.dissimilarity_at(self.points.squared_distances(left, right))

    def similarity(self, left: Batch, right: Batch) -> Array:
        return np.subtract(self.top, self.dissimilarity(left, right), dtype=np.float64)

    @property
    def tops(self) -> Array:  # type: ignore[override]
        return np.broadcast_to(self.top, self.n_rows)

    @cached_property
    def diagonal(self) -> Array:  # type: ignore[override]
        return np.where(self.points.is_zero, 0.0, self.top) if self.unit_length else self.tops

    @cached_property
    def sketch(self) -> Sketch:
        return Sketch(self.points)

    def is_symmetric(self) -> bool:
        return True

    def _central_rows(self, rows: Array, count: int) -> Array:
        return rows[np.argsort(self.points.norms[rows], kind="stable")[:count]]


class Euclidean(DistanceKernel):
    def __init__(self, data: Data) -> None:
        super().__init__(data)
        self.top = data.constant or self._largest_squared_distance() or 1.0
        self.description = f"{self.top:.9g} minus the squared distance"

    def dissimilarity_at(self, squared_distances: Array) -> Array:
        return squared_distances

    def medoid(self, clients: Array, weights: Array, candidates: Array) -> tuple[int, bool]:
        """It is the candidate nearest the clients' mean."""
        points = self.points
        distances = points.norms[candidates]
        if points.is_sparse or len(clients) < self.n_rows or np.ptp(weights):  # else the mean is the origin
            size = CHUNK_ENTRIES / points.n_columns
            total = sum(weights[part] @ self.take(clients[part]).coordinates for part in slices(len(clients), size))
            mean = total / weights.sum()
            for part in slices(len(candidates), size):
                distances[part] -= 2 * (self.take(candidates[part]).coordinates @ mean)
        return int(candidates[distances.argmin()]), True

    def _largest_squared_distance(self) -> float:
        """Exact on few rows. On many, a bound that needs no pass over all pairs."""
        if self.n_rows > EXACT_ROWS:
            return 4 * float(self.points.norms.max())
        rows = np.arange(self.n_rows)
        return float(max(self.map_blocks(rows, rows, lambda _, block: block.max())))


class Rbf(DistanceKernel):
    def __init__(self, data: Data, gamma: float | None) -> None:
        super().__init__(data)
        self.gamma = float(gamma or 1 / self._median_squared_distance())
        self.description = f"rbf with gamma={self.gamma:.9g}"
        self._is_nearly_flat = self.gamma * np.median(self.points.norms) < _NEARLY_FLAT

    def dissimilarity_at(self, squared_distances: Array) -> Array:
        block = np.multiply(squared_distances, -self.gamma, out=squared_distances)
        if self._is_nearly_flat:  # slower, but keeps the digits that 1 - exp would lose
            return np.negative(np.expm1(block, out=block), out=block)
        return np.subtract(1, np.exp(block, out=block), out=block)

    def _median_squared_distance(self) -> float:
        sample = self.take(self.sample(np.arange(self.n_rows), settings_sample_size(self.n_rows)))
        distances = self.points.squared_distances(sample, sample)
        pairs = distances[np.tri(len(distances), k=-1, dtype=bool)]
        if not pairs.any():
            return float(self.points.norms.max()) or 1.0
        return float(np.median(pairs) or np.median(pairs[pairs > 0]))


class Cosine(DistanceKernel):
    """As in scikit-learn, a zero row is similar to no row, itself included."""

    unit_length = True
    description = "cosine"

    def dissimilarity_at(self, squared_distances: Array) -> Array:
        halves = np.multiply(squared_distances, 0.5, out=squared_distances)
        return np.minimum(halves, 1, out=halves)

    def similarity(self, left: Batch, right: Batch) -> Array:
        return np.subtract(1, self.points.squared_distances(left, right) / 2, dtype=np.float64)


def settings_sample_size(n_rows: int) -> int:
    """How many rows the median rule for gamma reads."""
    return n_rows if n_rows <= EXACT_ROWS else EXACT_ROWS // 2
