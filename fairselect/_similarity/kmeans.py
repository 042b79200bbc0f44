"""A few rounds of k-means, in short tasks on the fit's own threads, which library versions do not allow."""

import numpy as np
from scipy import sparse

from fairselect._data import Array, fixed_sample
from fairselect._runtime import parallel_map, slices


def k_means(points: Array, n_centres: int, n_iterations: int) -> Array:
    centres = points[fixed_sample(len(points), n_centres)]
    for _ in range(n_iterations):
        labels, _ = assign(points, centres)
        members = sparse.csr_array(
            (np.ones(len(points), points.dtype), (labels, np.arange(len(points)))),
            (len(centres), len(points)),
        )
        sizes = np.bincount(labels, minlength=len(centres))
        centres[sizes > 0] = (members @ points)[sizes > 0] / sizes[sizes > 0, None]
    return centres


def assign(points: Array, centres: Array) -> tuple[Array, Array]:
    """Each point's nearest centre, and its squared distance to it."""
    doubled, norms = np.ascontiguousarray(-2 * centres.T), np.einsum("ij,ij->i", centres, centres)

    def assign_part(part: slice) -> tuple[Array, Array]:
        block = points[part] @ doubled
        block += norms
        labels = block.argmin(axis=1)
        return labels, block[np.arange(len(block)), labels] + np.einsum("ij,ij->i", points[part], points[part])

    labels, distances = zip(
        *parallel_map(assign_part, slices(len(points), max(128, 2**18 / len(centres)))), strict=True
    )
    return np.concatenate(labels), np.concatenate(distances)
