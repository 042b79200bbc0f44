"""Who can represent whom, and at what loss: dense blocks and neighbour lists in one flat layout."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fairselect._similarity.kernels import DistanceKernel, Kernel, Precomputed
from fairselect._similarity.shortlist import nearest_candidates
from fairselect._utils.arrays import Array
from fairselect._utils.compiling import compiled, uncounted
from fairselect._utils.memory import refuse_if_too_large
from fairselect._utils.threads import begin_stage, parallel_map, show_progress, slices

_TILE = 1008
_BYTES_PER_LISTED_EDGE = 24


class Edges(NamedTuple):
    """Row j can serve the clients behind ``loss[start[j]:stop[j]]``.

    Clients are the rows in cell order, then one extra for each cell (see `_neighbour_lists`).
    """

    start: Array
    stop: Array
    first: Array
    """A dense row's first client, the others follow; -1 for a row whose clients are listed."""
    client: Array
    loss: Array
    server_start: Array
    """The listed edges once more, by client."""
    server: Array
    server_loss: Array
    row_of: Array
    weight: Array
    unserved: Array
    """A client's loss while no edge serves it."""


class Lists(NamedTuple):
    """One cell's edges: a matrix of its clients by its rows, whose stored entries are losses."""

    losses: Any
    unserved: Array
    stratum_unserved: float
    method: str


def graph_degree(n_neighbors: Any, n_rows: int, memory: int) -> int:
    if n_neighbors != "auto":
        return n_neighbors
    return int(np.clip(memory // (2 * _BYTES_PER_LISTED_EDGE * n_rows), 16, 64))


def refuse_dense_if_too_large(sizes: Array) -> None:
    cure = "Use n_neighbors='auto', or a number such as 32, for a neighbour graph."
    refuse_if_too_large(4.0 * (sizes**2).sum(), f"n_neighbors=None on {sizes.sum():,} rows", cure)


def choose_dense(kernel: Kernel, sizes: Array, n_neighbors: Any, memory: int) -> Array:
    """Which cells get a dense block."""
    if isinstance(kernel, Precomputed) and kernel.is_sparse:
        return np.zeros(len(sizes), bool)
    needs = 4.0 * sizes**2
    if n_neighbors is None:
        refuse_dense_if_too_large(sizes)
    if n_neighbors is None or (n_neighbors == "auto" and needs.sum() <= memory):
        return np.ones(len(sizes), bool)
    degree = graph_degree(n_neighbors, sizes.sum(), memory)
    listed = _BYTES_PER_LISTED_EDGE * float(sizes @ np.minimum(sizes, degree))
    cure = "Use fewer neighbours, or pass a Dask array."
    refuse_if_too_large(listed, f"A graph of {sizes.sum():,} rows with {degree} neighbours each", cure)
    dense = sizes <= degree + 1
    if n_neighbors == "auto":
        order = np.argsort(sizes, kind="stable")
        dense[order] |= np.cumsum(needs[order]) <= memory / 4
    return dense


def build_edges(
    kernel: Kernel, strata: list[Array], dense: Array, picks: Array, degree: int, weights: Array
) -> tuple[Edges, str]:
    """The edges, and the plan in words. ``picks`` is the number expected from each cell."""
    begin_stage("Comparing rows")
    row_of, sizes = np.concatenate(strata), np.array([len(rows) for rows in strata])
    n_rows, firsts = len(row_of), np.cumsum(sizes) - sizes
    weight = np.concatenate([weights[row_of], np.ones(len(strata))])
    unserved = np.concatenate([np.full(n_rows, kernel.top), np.zeros(len(strata))])
    methods, by_client, extras = Counter({"dense blocks": int(dense.sum())}), [], []
    for stratum, rows in enumerate(strata):
        if dense[stratum]:
            by_client.append(sparse.csr_array((len(rows), n_rows), dtype=np.float32))
            extras.append(rows[:0])
            continue
        lists = _list_edges(kernel, rows, picks[stratum], degree, weights[rows])
        unserved[firsts[stratum] : firsts[stratum] + len(rows)] = lists.unserved
        unserved[n_rows + stratum] = lists.stratum_unserved
        methods[lists.method] += 1
        parts = lists.losses.data, rows.astype(np.int32)[lists.losses.indices], lists.losses.indptr
        by_client.append(sparse.csr_array(parts, (len(rows), n_rows)))
        extras.append(rows if lists.stratum_unserved else rows[:0])
        show_progress((firsts[stratum] + len(rows)) / n_rows)
    server = np.concatenate([part.indices for part in by_client] + extras, dtype=np.int32)
    server_loss = np.concatenate(
        [part.data for part in by_client] + [np.zeros(sum(map(len, extras)))], dtype=np.float32
    )
    lengths = [[0]] + [np.diff(part.indptr) for part in by_client] + [[len(rows) for rows in extras]]
    server_start = np.concatenate(lengths).cumsum(dtype=np.int64)
    del by_client

    loss = np.empty(len(server) + (sizes[dense] ** 2).sum(), np.float32)
    client = np.empty(len(server), np.int32)
    start, stop = np.zeros(n_rows, np.int64), np.zeros(n_rows, np.int64)
    if len(server):
        _transpose(server_start, server, server_loss, start, stop, client, loss)
    first, blocks, used = np.full(n_rows, -1), [], len(server)
    for stratum in np.flatnonzero(dense).tolist():
        rows, size = strata[stratum], sizes[stratum]
        start[rows] = used + size * np.arange(size)
        stop[rows], first[rows] = start[rows] + size, firsts[stratum]
        blocks.append((rows, loss[used : used + size**2].reshape(size, size)))
        used += size**2
    fill_dense(kernel, blocks)
    edges = Edges(start, stop, first, client, loss, server_start, server, server_loss, row_of, weight, unserved)
    counted = [f"{method} ({count} of {len(strata)} groups)" for method, count in (+methods).items()]
    return edges, ", ".join(counted) if len(counted) > 1 else next(iter(+methods))


def fill_dense(kernel: Kernel, blocks: list[tuple[Array, Array]]) -> None:
    """Set ``block[j, i]`` to the loss of serving ``rows[i]`` by ``rows[j]``, in tiles that stay in cache."""
    is_symmetric = isinstance(kernel, DistanceKernel)

    def fill(task: tuple[Array, Array, slice, slice]) -> None:
        rows, block, clients, servers = task
        tile = kernel.loss(kernel.take(rows[clients]), kernel.take(rows[servers]))
        if is_symmetric and clients == servers:
            np.fill_diagonal(tile, kernel.top - kernel.diagonal[rows[clients]])
        if is_symmetric:
            block[clients, servers] = tile
        if not is_symmetric or clients != servers:
            _store_transposed(tile, block, clients.start, servers.start)

    tasks = [
        (rows, block, clients, servers)
        for rows, block in blocks
        for clients in slices(len(rows), _TILE)
        for servers in slices(len(rows), _TILE)
        if servers.start >= clients.start or not is_symmetric
    ]
    for done, _ in enumerate(parallel_map(fill, tasks)):
        show_progress(done / len(tasks))


def _list_edges(kernel: Kernel, rows: Array, picks: float, degree: int, weights: Array) -> Lists:
    if isinstance(kernel, Precomputed) and kernel.is_sparse:
        return Lists(-kernel.matrix[rows][:, rows].maximum(0), np.zeros(len(rows)), 0.0, "the given sparse graph")
    return _neighbour_lists(kernel, rows, picks, degree, weights)


def _neighbour_lists(kernel: Kernel, rows: Array, picks: float, degree: int, weights: Array) -> Lists:
    """Link each row to itself and to its nearest candidates.

    A row with no pick among them is taken to be served from a little further off. What that
    leaves out, the worth of having any pick in the cell, goes to the cell's extra client.
    """
    found = nearest_candidates(kernel, rows, picks, degree)
    own, columns = np.arange(len(rows), dtype=np.int32)[:, None], found.columns
    is_other = (columns >= 0) & (columns != own)
    own_loss = kernel.top - kernel.diagonal[rows].clip(0)
    furthest = np.maximum(found.losses.max(axis=1, where=is_other, initial=-np.inf), own_loss)
    unserved = np.where(furthest > own_loss, furthest + 0.25 * (furthest - own_loss), np.inf).clip(None, kernel.top)
    keep = np.hstack([is_other, np.ones_like(own, bool)])
    losses = np.hstack([found.losses, own_loss[:, None]], dtype=np.float32)[keep]
    starts = np.concatenate([[0], keep.sum(axis=1).cumsum()])
    matrix = sparse.csr_array((losses, np.hstack([columns, own])[keep], starts), (len(rows), len(rows)))
    method = f"{found.method} with {degree} neighbours"
    return Lists(matrix, unserved, float(weights @ (kernel.top - unserved)), method)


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


@compiled
def _transpose(
    server_start: Array,
    server: Array,
    server_loss: Array,
    start: Array,
    stop: Array,
    client: Array,
    loss: Array,
) -> None:
    for row in server:
        stop[row] += 1
    used = 0
    for row in range(len(start)):
        start[row] = used
        used += stop[row]
        stop[row] = start[row]
    for i in range(len(server_start) - 1):
        for edge in range(server_start[i], server_start[i + 1]):
            at = stop[server[edge]]
            client[at], loss[at] = i, server_loss[edge]
            stop[server[edge]] += 1
