"""Vectors under a mixture of Gaussian kernels: exactly where all pairs can be compared, and else through landmarks."""

from abc import abstractmethod

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from fairselect._similarity.points import Batch, Points
from fairselect._utils.arrays import CHUNK_ENTRIES, Array, Matrix
from fairselect._utils.compiling import vectorised
from fairselect._utils.threads import parallel_map, slices
from fairselect.objectives._distribution.view import View

_SCALE_ROWS = 400
_SHARPENING, _FEWEST_KERNELS, _MOST_KERNELS = 4, 2, 5
_LEAST_SIMILARITY = 1e-8
"""Its fourth power is still a normal float32. Smaller ones would be slow."""
_MOST_EXACT_WORK = 6e9
_LANDMARKS, _RIDGE = 1024, 1e-3
_FEWEST_ROWS_AT_ONCE = 256


class Gaussians:
    """The widest kernel spans the median distance. Each next one is half as wide, down to that of close rows."""

    def __init__(self, X: Matrix, sample: Array, memory: int) -> None:
        self.points = Points(X, unit_length=False, memory=memory)
        some = self.points.take(sample[:_SCALE_ROWS])
        distances = self.points.squared_distances(some, some)
        self.scale, self.n_kernels = 1.0, _FEWEST_KERNELS
        if distances.any():
            self.scale = float(np.median(distances[distances > 0]))
            nearest = np.median(distances.min(axis=1, where=distances > 0, initial=distances.max()))
            n_kernels = 1 + np.log(self.scale / nearest) // np.log(_SHARPENING)
            self.n_kernels = int(np.clip(n_kernels, _FEWEST_KERNELS, _MOST_KERNELS))
        entries = X.nnz / X.shape[0] * 10 if self.points.is_sparse else X.shape[1]
        self.cost = 5 + 0.04 * entries
        """Nanoseconds for one pair, roughly."""

    def between(self, left: Batch, right: Batch) -> Array:
        exponents = self.points.squared_distances(left, right)
        exponents *= -1 / self.scale
        widest = np.maximum(exponents, np.log(_LEAST_SIMILARITY), out=exponents).astype(np.float32, copy=False)
        _mix(np.exp(widest, out=widest).reshape(-1), self.n_kernels)
        return widest

    def sums(self, rows: Array, weights: Array, others: Batch) -> Array:
        """The weighted sum of the rows' similarities to each of the others."""

        def total(part: slice) -> Array:
            return weights[part].astype(np.float32) @ self.between(self.points.take(rows[part]), others)

        parts = slices(len(rows), max(CHUNK_ENTRIES / len(others.norms), _FEWEST_ROWS_AT_ONCE))
        return sum(parallel_map(total, parts), np.zeros(len(others.norms)))


class Vectors(View):
    """``weight`` is the squared length of a row's features."""

    kernel: Gaussians
    weight: float
    is_exact: bool

    @abstractmethod
    def squared_norm(self, sums: Array) -> float: ...

    @abstractmethod
    def products(self, rows: Array, others: Array) -> Array:
        """The inner products of their features."""

    def add_distances(self, rows: Array, others: Array, distances: Array) -> None:
        distances += self.lengths(rows)[:, None]
        distances += self.lengths(others)
        distances -= 2 * self.products(rows, others)


def vector_view(X: Matrix, sample: Array, weight: float, memory: int) -> Vectors:
    """``sample`` holds some typical rows."""
    kernel = Gaussians(X, sample, memory)
    if X.shape[0] ** 2 * kernel.cost <= _MOST_EXACT_WORK or X.shape[0] <= 2 * _LANDMARKS:
        return _AllPairs(kernel, weight)
    return _Landmarks(kernel, weight, np.sort(sample[:_LANDMARKS]))


class _AllPairs(Vectors):
    """A sum is held as its similarity to every row, followed by every row's weight in it."""

    is_exact = True

    def __init__(self, kernel: Gaussians, weight: float) -> None:
        self.kernel, self.weight, self.n_rows = kernel, weight, kernel.points.n_rows
        self.all_rows = kernel.points.take(slice(None))
        self.size, self.potential_cost, self.distance_cost = 2 * self.n_rows, 5.0, kernel.cost

    def sums(self, rows: Array, weights: Array) -> Array:
        return np.append(self.kernel.sums(rows, weights, self.all_rows), np.bincount(rows, weights, self.n_rows))

    def potentials(self, rows: Array, sums: Array) -> Array:
        return self.weight * sums[rows]

    def squared_norm(self, sums: Array) -> float:
        return self.weight * float(sums[: self.n_rows] @ sums[self.n_rows :])

    def lengths(self, rows: Array) -> Array:
        return np.full(len(rows), self.weight, np.float32)

    def products(self, rows: Array, others: Array) -> Array:
        return np.float32(self.weight) * self.kernel.between(self.all_rows.part(rows), self.all_rows.part(others))


class _Landmarks(Vectors):
    """Nyström's features. The work for a row does not grow with the number of rows."""

    is_exact = False

    def __init__(self, kernel: Gaussians, weight: float, landmarks: Array) -> None:
        self.kernel, self.weight, self.landmarks = kernel, weight, kernel.points.take(landmarks)
        identity = np.eye(len(landmarks))
        factor = cholesky(kernel.between(self.landmarks, self.landmarks) + _RIDGE * identity)
        self.whitening = (np.sqrt(weight) * solve_triangular(factor, identity)).astype(np.float32)
        self.size = len(landmarks)
        self.potential_cost, self.distance_cost = self.size * kernel.cost, 0.1 * self.size

    def sums(self, rows: Array, weights: Array) -> Array:
        return self.kernel.sums(rows, weights, self.landmarks) @ self.whitening

    def potentials(self, rows: Array, sums: Array) -> Array:
        return self._transformed(rows, (self.whitening @ sums).astype(np.float32))

    def squared_norm(self, sums: Array) -> float:
        return float(sums @ sums)

    def lengths(self, rows: Array) -> Array:
        return np.square(self._transformed(rows, self.whitening)).sum(axis=1)

    def products(self, rows: Array, others: Array) -> Array:
        return self._transformed(rows, self.whitening) @ self._transformed(others, self.whitening).T

    def add_distances(self, rows: Array, others: Array, distances: Array) -> None:
        """As for any vectors, but with each row's features worked out once."""
        left = self._transformed(rows, self.whitening)
        right = left if others is rows else self._transformed(others, self.whitening)
        distances += np.square(left).sum(axis=1)[:, None]
        distances += np.square(right).sum(axis=1)
        distances -= 2 * (left @ right.T)

    def _transformed(self, rows: Array, factor: Array) -> Array:
        def of(part: slice) -> Array:
            return self.kernel.between(self.kernel.points.take(rows[part]), self.landmarks) @ factor

        return np.concatenate(list(parallel_map(of, slices(len(rows), CHUNK_ENTRIES / self.size))))


@vectorised
def _mix(similarities: Array, n_kernels: int) -> None:
    """In place, from the widest kernel's to the mean of all. A kernel half as wide is the fourth power."""
    least, share = np.float32(_LEAST_SIMILARITY), np.float32(1 / n_kernels)
    for at in range(len(similarities)):
        similarity = total = similarities[at]
        for count in range(1, _MOST_KERNELS):
            similarity *= similarity
            similarity = max(similarity * similarity, least)
            total += similarity * np.float32(count < n_kernels)
        similarities[at] = total * share
