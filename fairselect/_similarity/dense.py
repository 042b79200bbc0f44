"""All dissimilarities within strata, computed in tiles that stay in cache."""

from functools import partial
from itertools import product

import numpy as np

from fairselect._core.clients import Stratum
from fairselect._similarity.distances import DistanceKernel
from fairselect._similarity.kernels import Kernel
from fairselect._utils.arrays import Array
from fairselect._utils.compiling import uncounted
from fairselect._utils.threads import parallel_map, show_progress, slices

_TILE = 1008


def fill_dense(kernel: Kernel, strata: list[Stratum], blocks: list[Array]) -> None:
    """Set ``block[j, i]`` to the dissimilarity of the stratum's client i to its candidate j."""
    tasks = []
    for (clients, candidates, _), block in zip(strata, blocks, strict=True):
        is_mirrored = isinstance(kernel, DistanceKernel) and np.array_equal(clients, candidates)
        for left, right in product(slices(len(clients), _TILE), slices(len(candidates), _TILE)):
            if right.start >= left.start or not is_mirrored:
                tasks.append(
                    partial(_fill_tile, kernel, clients[left], candidates[right], block, left, right, is_mirrored)
                )
    for done, _ in enumerate(parallel_map(lambda task: task(), tasks)):
        show_progress(done / len(tasks))


def _fill_tile(
    kernel: Kernel, clients: Array, candidates: Array, block: Array, left: slice, right: slice, is_mirrored: bool
) -> None:
    tile = kernel.dissimilarity(kernel.take(clients), kernel.take(candidates))
    if is_mirrored and left == right:
        np.fill_diagonal(tile, kernel.own_dissimilarities(clients))
    else:
        _store_transposed(tile, block, left.start, right.start)
    if is_mirrored:
        block[left, right] = tile


@uncounted
def _store_transposed(tile: Array, block: Array, top: int, left: int) -> None:
    """The tile is in cache and the block is not, so it is the block that is written in order."""
    height, width = tile.shape
    for j in range(0, width - 3, 4):
        first, second = block[left + j, top:], block[left + j + 1, top:]
        third, fourth = block[left + j + 2, top:], block[left + j + 3, top:]
        at = np.uint64(j)
        for i in range(height):
            source = tile[i]
            first[i], second[i] = source[at], source[at + np.uint64(1)]
            third[i], fourth[i] = source[at + np.uint64(2)], source[at + np.uint64(3)]
    for j in range(width - width % 4, width):
        for i in range(height):
            block[left + j, top + i] = tile[i, j]
