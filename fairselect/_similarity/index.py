"""Approximate neighbours from a FAISS inverted file, for more rows than each query can be compared with."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fairselect._similarity.kmeans import assign_rows, k_means
from fairselect._similarity.points import Batch, Points
from fairselect._utils.arrays import Array, fixed_sample
from fairselect._utils.threads import parallel_for, slices

_FEWEST_PROBES = 8
_TRAINING_ROWS_PER_LIST = 40
_TASK_OPERATIONS = 5e8
_CACHED_ENTRIES = 2**22


def probes_and_lists(n_rows: int, count: int) -> tuple[int, int]:
    n_lists = int(np.sqrt(n_rows) * np.clip(n_rows / 1e5, 1, 2))
    return max(_FEWEST_PROBES, n_lists // 160, 8 * count * n_lists // n_rows), n_lists


def search_index(points: Points, rows: Array, among: Array, count: int) -> tuple[Array, Array]:
    """Positions in ``among``, which are -1 where the index found too few, and squared distances."""
    index, scanned = _build_index(points, among, count)
    columns, distances = np.empty((len(rows), count), np.int32), np.empty((len(rows), count), np.float32)
    order = np.arange(len(rows))
    if len(among) * points.n_columns > _CACHED_ENTRIES:
        # Queries that scan the same lists follow each other, and find them in the cache.
        centres = index.quantizer.reconstruct_n(0, index.nlist).astype(points.dtype)
        order = np.argsort(assign_rows(lambda part: points.take(rows[part]), len(rows), centres)[0], kind="stable")

    def search(part: slice) -> None:
        asked = order[part]
        queries = _for_faiss(points.take(rows[asked]))
        with _faiss():
            distances[asked], columns[asked] = index.search(queries, count)

    parallel_for(search, slices(len(rows), np.clip(_TASK_OPERATIONS / (scanned * (points.n_columns + 32)), 32, 4096)))
    distances[columns < 0] = 0
    return columns, distances


def _build_index(points: Points, rows: Array, count: int) -> tuple[Any, int]:
    """An index of the rows, and about how many of them one query scans."""
    n_probes, n_lists = probes_and_lists(len(rows), count)
    scanned = len(rows) * n_probes // n_lists
    sample = points.take(rows[fixed_sample(len(rows), _TRAINING_ROWS_PER_LIST * n_lists)]).coordinates
    seeds = sample[fixed_sample(len(sample), n_lists)]  # uniform, for lists of even length
    with _faiss() as faiss:
        centres = faiss.IndexFlatL2(points.n_columns)
        centres.add(k_means(sample, seeds, n_iterations=6).astype(np.float32))
        index = faiss.IndexIVFFlat(centres, points.n_columns, n_lists)
        index.nprobe = n_probes
        index.max_codes = 3 * scanned  # copies of one row share a list, and would take quadratic time
        for part in slices(len(rows), 4 * _TASK_OPERATIONS / (n_lists * points.n_columns + 10_000)):
            index.add(_for_faiss(points.take(rows[part])))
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
