"""Each row's most similar rows: by FAISS where distances decide, else a block at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from fairselect._similarity.distances import DistanceKernel
from fairselect._similarity.kernels import Kernel
from fairselect._similarity.kmeans import assign_rows, k_means
from fairselect._similarity.points import Batch
from fairselect._utils.arrays import Array, fixed_sample
from fairselect._utils.compiling import vectorised
from fairselect._utils.threads import parallel_for, slices

_EXACT_BASE_ROWS = 4096
_EXACT_OPERATIONS = 1e11
_TASK_OPERATIONS = 2e9
_CACHED_ENTRIES = 2**22
_BLAS_ENTRIES = 128_000  # FAISS multiplies matrices only for batches of at least this size


class Neighbours(NamedTuple):
    columns: Array
    """Positions in the searched rows; -1 where the index found too few."""
    dissimilarities: Array
    method: str
    is_exact: bool = False

    def best(self, count: int) -> "Neighbours":
        kept = np.argsort(np.where(self.columns < 0, np.inf, self.dissimilarities), axis=1, kind="stable")[:, :count]
        columns, dissimilarities = (np.take_along_axis(part, kept, axis=1) for part in self[:2])
        return self._replace(columns=columns, dissimilarities=dissimilarities)


def check_n_neighbors(n_neighbors: Any) -> None:
    is_count = isinstance(n_neighbors, Integral) and not isinstance(n_neighbors, bool) and int(n_neighbors) > 0
    if not (is_count or n_neighbors is None or (isinstance(n_neighbors, str) and n_neighbors == "auto")):
        raise ValueError(f"n_neighbors must be 'auto', None (dense) or a positive int, got {n_neighbors!r}.")


def suits_faiss(kernel: Kernel) -> bool:
    """FAISS needs dense float32, which cannot tell rows apart that lie very close for their length."""
    return isinstance(kernel, DistanceKernel) and not kernel.points.is_sparse and kernel.points.spacing > 1e-6


def nearest_by_blocks(kernel: Kernel, rows: Array, among: Array, count: int) -> Neighbours:
    """`nearest`, by comparing all pairs."""
    count = min(count, len(among))
    columns, dissimilarities = np.empty((len(rows), count), np.int32), np.empty((len(rows), count))

    def keep_best(part: slice, block: Array) -> None:
        columns[part] = np.argpartition(block, count - 1, axis=1)[:, :count]
        dissimilarities[part] = np.take_along_axis(block, columns[part], axis=1)

    list(kernel.map_blocks(rows, among, keep_best))
    return Neighbours(columns, dissimilarities, "exact graph", is_exact=True)


def nearest(kernel: Kernel, rows: Array, among: Array, count: int) -> Neighbours:
    """For each of ``rows``, its ``count`` most similar rows of ``among``, in no order."""
    if not suits_faiss(kernel):
        return nearest_by_blocks(kernel, rows, among, count)
    count = min(int(count), len(among))
    columns, dissimilarities = np.empty((len(rows), count), np.int32), np.empty((len(rows), count), np.float32)
    assert isinstance(kernel, DistanceKernel)
    index, scanned = _build_index(kernel, among, len(rows), count)
    is_zero = kernel.points.is_zero
    is_zero_among, order = is_zero[among], np.arange(len(rows))
    if scanned < len(among) and len(among) * kernel.points.n_columns > _CACHED_ENTRIES:
        # Queries that scan the same lists follow each other, and find them in the cache.
        centres = index.quantizer.reconstruct_n(0, index.nlist).astype(kernel.points.dtype)
        order = np.argsort(assign_rows(kernel, rows, centres)[0], kind="stable")

    def search(part: slice) -> None:
        asked = order[part]
        queries = _for_faiss(kernel.take(rows[asked]))
        with _faiss():
            distances, found = index.search(queries, count)
        if scanned == len(among):  # the flat index subtracts large norms, which loses digits
            _measure(queries, _stored_vectors(index), found, distances)
        distances[is_zero[rows[asked], None] | is_zero_among[found]] = 2
        distances[found < 0] = 0
        columns[asked], dissimilarities[asked] = found, kernel.dissimilarity_at(distances)

    chunk = _TASK_OPERATIONS / (scanned * (kernel.points.n_columns + 32))
    chunk = max(chunk, _BLAS_ENTRIES / kernel.points.n_columns + 1) if scanned == len(among) else chunk / 4
    parallel_for(search, slices(len(rows), np.clip(chunk, 32, 4096)))
    return Neighbours(
        columns, dissimilarities, "exact FAISS graph" if scanned == len(among) else "approximate FAISS index"
    )


def _build_index(kernel: DistanceKernel, rows: Array, n_queries: int, count: int) -> tuple[Any, int]:
    """An index of the rows, and about how many of them one query scans."""
    n_columns = kernel.points.n_columns
    n_lists = int(np.sqrt(len(rows)) * np.clip(len(rows) / 1e5, 1, 2))
    n_probes = max(8, n_lists // 160, 8 * count * n_lists // len(rows))
    is_cheap = len(rows) <= _EXACT_BASE_ROWS or n_queries * len(rows) * (n_columns + 64) <= _EXACT_OPERATIONS
    with _faiss() as faiss:
        index = faiss.IndexFlatL2(n_columns)
        scanned = len(rows)
        if not is_cheap and 6 * n_probes < n_lists:
            sample = kernel.take(rows[fixed_sample(len(rows), 40 * n_lists)]).coordinates
            seeds = sample[fixed_sample(len(sample), n_lists)]  # uniform, for lists of even length
            index.add(k_means(sample, seeds, n_iterations=6).astype(np.float32))
            index = faiss.IndexIVFFlat(index, n_columns, n_lists)
            index.nprobe, scanned = n_probes, len(rows) * n_probes // n_lists
            index.max_codes = 3 * scanned  # copies of one row share a list, and would take quadratic time
        for part in slices(len(rows), _TASK_OPERATIONS / (n_lists * n_columns + 10_000)):
            index.add(_for_faiss(kernel.take(rows[part])))
    return index, scanned


@contextmanager
def _faiss() -> Iterator[Any]:
    """FAISS on one thread; OpenMP keeps that setting for each calling thread."""
    import faiss

    before = faiss.omp_get_max_threads()
    faiss.omp_set_num_threads(1)
    try:
        yield faiss
    finally:
        faiss.omp_set_num_threads(before)


def _for_faiss(batch: Batch) -> Array:
    return np.ascontiguousarray(batch.coordinates, np.float32)


def _stored_vectors(index: Any) -> Array:
    with _faiss() as faiss:
        return faiss.rev_swig_ptr(index.get_xb(), index.ntotal * index.d).reshape(-1, index.d)


@vectorised
def _measure(queries: Array, base: Array, columns: Array, distances: Array) -> None:
    for i in range(len(queries)):
        for rank in range(columns.shape[1]):
            query, other, total = queries[i], base[columns[i, rank]], np.float32(0)
            for axis in range(len(query)):
                difference = query[axis] - other[axis]
                total += difference * difference
            distances[i, rank] = total
