"""A few rounds of k-means, in short tasks on the fit's own threads, which library versions do not allow."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from fairselect._similarity.points import Batch
from fairselect._similarity.products import Scorer
from fairselect._utils.arrays import CHUNK_ENTRIES, Array
from fairselect._utils.threads import parallel_map, slices

_PAIRS_IN_A_TASK = 2**22


def k_means(points: Array, centres: Array, n_iterations: int) -> Array:
    """Moves the centres in place."""
    for _ in range(n_iterations):
        labels, _ = assign(points, centres)
        entries = np.ones(len(points), points.dtype), labels, np.arange(len(points) + 1)
        members = sparse.csc_array(entries, (len(centres), len(points)))
        sizes = np.bincount(labels, minlength=len(centres))
        centres[sizes > 0] = (members @ points)[sizes > 0] / sizes[sizes > 0, None]
    return centres


def draw_in_proportion(weights: Array, count: int) -> Array:
    """Distinct positions, each drawn in proportion to its weight."""
    keys = weights / np.random.default_rng(count).exponential(size=len(weights))
    return np.argpartition(-keys, count - 1)[:count]


def spread_seeds(points: Array, n_centres: int) -> Array:
    """k-means++ in growing batches. Uniform seeds would miss long tails."""
    centres, distances, batch = points[:0], np.full(len(points), 1e30), _as_batch(points)
    while (missing := min(n_centres, len(points)) - len(centres)) > 0:
        added = points[draw_in_proportion(distances, min(missing, 1 + len(centres) // 3))]
        centres = np.vstack([centres, added])
        distances = np.minimum(distances, _least_distances(batch, _as_batch(added)))
    return centres


def _least_distances(points: Batch, centres: Batch) -> Array:
    """With a line for each centre, as NumPy is slow to reduce short lines."""
    doubled = -2 * centres.coordinates

    def least(part: slice) -> Array:
        scores = doubled @ points.coordinates[part].T
        scores += centres.norms[:, None]
        return scores.min(axis=0) + points.norms[part]

    size = min(_PAIRS_IN_A_TASK / 8 / len(doubled), CHUNK_ENTRIES / doubled.shape[1])
    return np.concatenate(list(parallel_map(least, slices(len(points.norms), size))))


def assign(points: Array, centres: Array) -> tuple[Array, Array]:
    """Each point's nearest centre, and its squared distance to it."""
    return assign_rows(lambda part: _as_batch(points[part]), len(points), centres)


def assign_rows(take: Callable[[slice], Batch], n_rows: int, centres: Array) -> tuple[Array, Array]:
    """The same for rows that are read a chunk at a time."""
    scorer = Scorer(_as_batch(centres), centres.dtype)

    def assign_part(part: slice) -> tuple[Array, Array]:
        coordinates, norms = take(part)
        labels, scores = scorer.lowest(coordinates, 1)
        return labels[:, 0], scores[:, 0] + norms

    size = min(np.clip(_PAIRS_IN_A_TASK / len(centres), 128, 8192), CHUNK_ENTRIES / centres.shape[1])
    labels, distances = zip(*parallel_map(assign_part, slices(n_rows, size)), strict=True)
    return np.concatenate(labels, dtype=np.int64), np.concatenate(distances)


def _as_batch(points: Array) -> Batch:
    return Batch(points, np.einsum("ij,ij->i", points, points))
