"""Wide rows on a few principal components, for finding neighbours and clusters at a fraction of the cost."""

import numpy as np
from sklearn.utils.extmath import randomized_svd

from fairselect._similarity.points import Batch, Points
from fairselect._utils.arrays import Array, fixed_sample, row_chunks
from fairselect._utils.threads import parallel_map

_FEWEST_COLUMNS, _FEWEST_ROWS = 256, 8192
_SAMPLE_ROWS, _PROBES = 2048, 256
_WIDTHS = (64, 96, 128, 192)
_MOST_REGRET = 1.02
"""A width will do if the neighbours that it finds are, on average, at most this much further than the true ones."""
_CACHE_BYTES = 2**28


class Sketch:
    """Its batches keep the rows' full squared lengths, so distances include what the projection drops."""

    def __init__(self, points: Points) -> None:
        self._points, self._cache = points, None
        self._basis = (
            _basis_for(points) if points.n_columns >= _FEWEST_COLUMNS and points.n_rows >= _FEWEST_ROWS else None
        )
        self.is_exact = self._basis is None
        self.n_columns = points.n_columns if self._basis is None else self._basis.shape[1]
        if not self.is_exact and points.n_rows * self.n_columns * points.dtype().itemsize <= _CACHE_BYTES:
            self._cache = np.concatenate(list(parallel_map(self._project, row_chunks(points.X))))

    def take(self, rows: Array) -> Batch:
        if self.is_exact:
            return self._points.take(rows)
        return Batch(self._project(rows) if self._cache is None else self._cache[rows], self._points.norms[rows])

    def _project(self, rows: Array | slice) -> Array:
        return self._points.take(rows).coordinates @ self._basis


def _basis_for(points: Points) -> Array | None:
    sample, norms = points.take(fixed_sample(points.n_rows, _SAMPLE_ROWS))
    shuffled = np.random.default_rng(0).permutation(len(sample))
    probes, others = shuffled[:_PROBES], shuffled[_PROBES:]
    widths = [width for width in _WIDTHS if 3 * width <= points.n_columns]
    components = randomized_svd(sample[others], widths[-1], n_iter=1, random_state=0)[2]
    distances = norms[probes, None] + norms[others] - 2 * sample[probes] @ sample[others].T
    projected = sample @ components.T
    for width in widths:
        estimates = norms[others] - 2 * projected[probes, :width] @ projected[others, :width].T
        found = distances[np.arange(len(probes)), estimates.argmin(axis=1)]
        if found.mean() <= _MOST_REGRET * distances.min(axis=1).mean():
            return np.ascontiguousarray(components[:width].T)
    return None
