"""A few rounds of k-means, in short tasks on the fit's own threads, which library versions do not allow."""

import numpy as np
from scipy import sparse

from fairselect._similarity.distances import DistanceKernel
from fairselect._utils.arrays import CHUNK_ENTRIES, Array
from fairselect._utils.threads import parallel_map, slices


def k_means(points: Array, centres: Array, n_iterations: int) -> Array:
    """Moves the centres in place."""
    for _ in range(n_iterations):
        labels, _ = assign(points, centres)
        members = sparse.csr_array(
            (np.ones(len(points), points.dtype), (labels, np.arange(len(points)))),
            (len(centres), len(points)),
        )
        sizes = np.bincount(labels, minlength=len(centres))
        centres[sizes > 0] = (members @ points)[sizes > 0] / sizes[sizes > 0, None]
    return centres


def draw_in_proportion(weights: Array, count: int) -> Array:
    """Distinct positions, each drawn in proportion to its weight."""
    keys = weights / np.random.default_rng(count).exponential(size=len(weights))
    return np.argpartition(-keys, count - 1)[:count]


def spread_seeds(points: Array, n_centres: int) -> Array:
    """k-means++ in growing batches. Uniform seeds would miss long tails."""
    centres, distances = points[:0], np.full(len(points), 1e30)
    while (missing := min(n_centres, len(points)) - len(centres)) > 0:
        added = points[draw_in_proportion(distances, min(missing, 1 + len(centres) // 3))]
        centres, distances = np.vstack([centres, added]), np.minimum(distances, assign(points, added)[1])
    return centres


def assign_rows(kernel: DistanceKernel, rows: Array, centres: Array) -> tuple[Array, Array]:
    """Like `assign`, but reads the rows a chunk at a time."""
    chunks = slices(len(rows), min(8192, CHUNK_ENTRIES / kernel.points.n_columns))
    assigned = parallel_map(lambda part: assign(kernel.take(rows[part]).coordinates, centres), chunks)
    labels, distances = zip(*assigned, strict=True)
    return np.concatenate(labels), np.concatenate(distances)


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
