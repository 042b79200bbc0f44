"""A few rounds of k-means, in short tasks on the fit's own threads, which library versions do not allow."""

import numpy as np
from scipy import sparse

from fairselect._data import Array
from fairselect._runtime import parallel_map, slices


def k_means(points: Array, n_centres: int, n_iterations: int) -> Array:
    centres, labels = _seed(points, n_centres)
    for iteration in range(n_iterations):
        if iteration:
            labels, _ = assign(points, centres)
        members = sparse.csr_array(
            (np.ones(len(points), points.dtype), (labels, np.arange(len(points)))),
            (len(centres), len(points)),
        )
        sizes = np.bincount(labels, minlength=len(centres))
        centres[sizes > 0] = (members @ points)[sizes > 0] / sizes[sizes > 0, None]
    return centres


def draw_far_rows(squared_distances: Array, count: int) -> Array:
    """Distinct positions, each drawn in proportion to its squared distance."""
    keys = squared_distances / np.random.default_rng(count).exponential(size=len(squared_distances))
    return np.argpartition(-keys, count - 1)[:count]


def _seed(points: Array, n_centres: int) -> tuple[Array, Array]:
    """k-means++ in growing batches: centres, and each point's nearest. Uniform seeds would miss long tails."""
    centres, labels, distances = points[:0], np.zeros(len(points), np.int64), np.full(len(points), 1e30)
    while (missing := min(n_centres, len(points)) - len(centres)) > 0:
        added = points[draw_far_rows(distances, min(missing, 1 + len(centres) // 3))]
        new_labels, new_distances = assign(points, added)
        labels = np.where(new_distances < distances, len(centres) + new_labels, labels)
        centres, distances = np.vstack([centres, added]), np.minimum(distances, new_distances)
    return centres, labels


def assign(points: Array, centres: Array) -> tuple[Array, Array]:
    """Each point's nearest centre, and its squared distance to it."""
    doubled, norms = np.ascontiguousarray(-2 * centres.T), np.einsum("ij,ij->i", centres, centres)

    def assign_part(part: slice) -> tuple[Array, Array]:
        block = points[part] @ doubled
        block += norms
        labels = block.argmin(axis=1)
        return labels, block[np.arange(len(block)), labels] + np.einsum("ij,ij->i", points[part], points[part])

    labels, distances = zip(
        *parallel_map(assign_part, slices(len(points), np.clip(2**18 / len(centres), 128, 8192))), strict=True
    )
    return np.concatenate(labels), np.concatenate(distances)
