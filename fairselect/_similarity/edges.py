"""Who can represent whom, and how well: dense blocks and neighbour lists in one flat layout."""

from collections import Counter
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from fairselect._core.clients import Clients, Stratum
from fairselect._similarity.dense import fill_dense
from fairselect._similarity.kernels import Kernel
from fairselect._similarity.lists import Lists, PickForecast, neighbour_lists
from fairselect._utils.arrays import Array
from fairselect._utils.compiling import compiled
from fairselect._utils.memory import refuse_if_too_large
from fairselect._utils.threads import begin_stage, n_threads, parallel_map, show_progress
from fairselect._utils.wording import advice

_BYTES_PER_LISTED_EDGE = 24
_FEWEST_NEIGHBOURS, _USUAL_NEIGHBOURS, _MOST_NEIGHBOURS = 8, 16, 64
_AUTO_EDGES, _LARGE_GRAPH = 2_000_000, 8_000_000
"""Edges. Neighbours beyond a few gain little, so "auto" takes more than usual only in a small graph."""
_QUICK_STRATUM = 3e5


class Edges(NamedTuple):
    """Row j can serve the clients behind ``dissimilarity[start[j]:stop[j]]``.

    Clients are numbered as in `Clients`, and then comes one extra for each stratum (see `neighbour_lists`).
    """

    start: Array
    stop: Array
    first: Array
    """A dense row's first client, the others follow; -1 for a row whose clients are listed."""
    client: Array
    dissimilarity: Array
    server_start: Array
    """The listed edges once more, by client."""
    server: Array
    server_dissimilarity: Array
    weight: Array
    unserved: Array
    """A client's dissimilarity while no edge serves it."""


class Plan(NamedTuple):
    edges: Edges
    description: str
    is_whole: Array
    """The strata whose edges hold every pair that matters."""
    has_closest: bool
    """Whether each client is sure to be linked to its best candidate."""


def refuse_dense_if_too_large(strata: list[Stratum]) -> None:
    n_rows = sum(len(stratum.candidates) for stratum in strata)
    cure = "Use n_neighbors='auto', or a number such as 32, for a neighbour graph."
    refuse_if_too_large(_dense_bytes(strata).sum(), f"n_neighbors=None on {n_rows:,} rows", cure)


def plan_edges(
    kernel: Kernel,
    clients: Clients,
    unserved: Array,
    n_neighbors: Any,
    memory: int,
    expected_picks: PickForecast,
    is_shortlisted: Array | None,
) -> Plan:
    """``unserved`` is each client's true dissimilarity under the empty selection."""
    begin_stage("Comparing rows")
    degree = auto_degree(len(clients.rows), memory) if n_neighbors in ("auto", None) else int(n_neighbors)
    is_dense = _choose_dense(kernel, clients.strata, n_neighbors, degree, memory)
    codes, lists = np.flatnonzero(~is_dense).tolist(), {}

    def list_edges(code: int) -> Lists:
        span = clients.strata[code].span
        return neighbour_lists(
            kernel, clients.strata[code], clients.weights[span], unserved[span], degree, expected_picks, is_shortlisted
        )

    # Every step of a stratum runs on all threads, but only whole strata side by side keep them busy in between.
    first, later = codes[:1], codes[1:]  # the first works out what all of them share
    is_quick = len(later) > 2 * n_threads() and all(_is_quick(kernel, clients.strata[code]) for code in later)
    map_later = parallel_map if is_quick else map
    all_lists = chain(map(list_edges, first), map_later(list_edges, later))
    for code, listed in zip(codes, all_lists, strict=True):
        lists[code] = listed
        show_progress(clients.strata[code].span.stop / len(clients.rows))

    methods = Counter({"dense blocks": int(is_dense.sum())}) + Counter(part.method for part in lists.values())
    counted = [f"{method} ({count} of {len(is_dense)} groups)" for method, count in methods.items()]
    description = ", ".join(counted) if len(counted) > 1 else next(iter(methods))
    has_closest = all(part.has_closest for part in lists.values())
    return Plan(
        _assemble(kernel, clients, unserved, lists), description, is_dense | kernel.is_sparse_graph, has_closest
    )


def _is_quick(kernel: Kernel, stratum: Stratum) -> bool:
    """Whether one thread lists it in about a second, as Ctrl-C has to wait for that."""
    return len(stratum.clients) * kernel.entry_cost <= _QUICK_STRATUM


def auto_degree(n_clients: int, memory: int) -> int:
    n_edges = min(_AUTO_EDGES, memory // (2 * _BYTES_PER_LISTED_EDGE))
    usual = np.clip(_LARGE_GRAPH // n_clients, _FEWEST_NEIGHBOURS, _USUAL_NEIGHBOURS)
    return int(np.clip(n_edges // n_clients, usual, _MOST_NEIGHBOURS))


def _dense_bytes(strata: list[Stratum]) -> Array:
    return np.array([4.0 * len(stratum.clients) * len(stratum.candidates) for stratum in strata])


def _choose_dense(kernel: Kernel, strata: list[Stratum], n_neighbors: Any, degree: int, memory: int) -> Array:
    n_clients, n_candidates = np.array([(len(stratum.clients), len(stratum.candidates)) for stratum in strata]).T
    if kernel.is_sparse_graph:
        return n_candidates == 0
    needs = _dense_bytes(strata)
    if n_neighbors is None:
        refuse_dense_if_too_large(strata)
    if n_neighbors is None or (n_neighbors == "auto" and needs.sum() <= memory):
        return np.ones(len(strata), bool)
    listed = _BYTES_PER_LISTED_EDGE * float(n_clients @ np.minimum(n_candidates, degree))
    cure = advice(python="Use fewer neighbours, or pass a Dask array.", command="Add --stream.")
    refuse_if_too_large(listed, f"A graph of {n_clients.sum():,} rows with {degree} neighbours each", cure)
    is_dense = n_candidates <= degree + 1
    if n_neighbors == "auto":
        order = np.argsort(needs, kind="stable")
        is_dense[order] |= np.cumsum(needs[order]) <= memory / 4
    return is_dense


def _assemble(kernel: Kernel, clients: Clients, unserved: Array, lists: dict[int, Lists]) -> Edges:
    """Strata without lists get dense blocks. Empties ``lists``, to free their memory."""
    n_rows, n_clients, strata = len(clients.stratum_of), len(clients.rows), clients.strata
    dense = [stratum for code, stratum in enumerate(strata) if code not in lists]
    unserved, lengths = np.append(unserved, np.zeros(len(strata))), np.zeros(n_clients + len(strata), np.int64)
    for code, part in lists.items():
        unserved[strata[code].span], unserved[n_clients + code] = part.unserved, part.stratum_unserved
        lengths[strata[code].span] = part.lengths
        lengths[n_clients + code] = len(strata[code].candidates) if part.stratum_unserved else 0
    server_start = np.append(0, lengths.cumsum())
    n_listed = server_start[-1]
    server, server_dissimilarity = np.empty(n_listed, np.int32), np.zeros(n_listed, np.float32)
    while lists:
        code, part = lists.popitem()
        _, candidates, span = strata[code]
        own = slice(server_start[span.start], server_start[span.stop])
        server[own], server_dissimilarity[own] = candidates.astype(np.int32)[part.columns], part.dissimilarities
        if part.stratum_unserved:
            server[server_start[n_clients + code] : server_start[n_clients + code + 1]] = candidates

    dissimilarity = np.empty(n_listed + int(_dense_bytes(dense).sum()) // 4, np.float32)
    client = np.empty(n_listed, np.int32)
    start, stop, first = np.zeros(n_rows, np.int64), np.zeros(n_rows, np.int64), np.full(n_rows, -1)
    if n_listed:
        _transpose(server_start, server, server_dissimilarity, start, stop, client, dissimilarity)
    blocks, used = [], n_listed
    for stratum in dense:
        rows, width = stratum.candidates, len(stratum.clients)
        start[rows] = used + width * np.arange(len(rows))
        stop[rows], first[rows] = start[rows] + width, stratum.span.start
        blocks.append(dissimilarity[used : used + len(rows) * width].reshape(len(rows), width))
        used += len(rows) * width
    fill_dense(kernel, dense, blocks)
    weight = np.append(clients.weights, np.ones(len(strata)))
    return Edges(
        start, stop, first, client, dissimilarity, server_start, server, server_dissimilarity, weight, unserved
    )


@compiled
def _transpose(
    server_start: Array, server: Array, values: Array, start: Array, stop: Array, client: Array, transposed: Array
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
            client[at], transposed[at] = i, values[edge]
            stop[server[edge]] += 1
