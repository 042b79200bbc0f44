"""One stratum's edges as a list of candidates for each client."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fairselect._core.clients import Stratum
from fairselect._similarity.distances import DistanceKernel
from fairselect._similarity.given import Precomputed
from fairselect._similarity.kernels import Kernel
from fairselect._similarity.neighbours import Neighbours, nearest, nearest_by_blocks
from fairselect._similarity.shortlist import nearest_on_shortlist, shortlist
from fairselect._utils.arrays import Array

PickForecast = Callable[[Stratum, float], float]
"""How many picks a stratum will give, knowing its clients' mean dissimilarity to their best candidates."""

_LARGEST_PASS = 2e10
"""Nanoseconds that may go into comparing each client with all candidates, to find its best."""
_FURTHER = 0.25


class Lists(NamedTuple):
    lengths: Array
    columns: Array
    """Positions among the stratum's candidates, client after client."""
    dissimilarities: Array
    unserved: Array
    stratum_unserved: float
    method: str
    has_closest: bool = True


def neighbour_lists(
    kernel: Kernel,
    stratum: Stratum,
    weights: Array,
    unserved: Array,
    degree: int,
    expected_picks: PickForecast,
    is_shortlisted: Array | None,
) -> Lists:
    """Link each client to its best candidate, and to its nearest rows on a shortlist.

    A client with no pick among them is taken to be served from a little further off. What that
    leaves out, the worth of having any pick in the stratum, goes to the stratum's extra client.
    """
    if isinstance(kernel, Precomputed) and kernel.is_sparse_graph:
        graph = kernel.stored(stratum)
        lengths = np.diff(graph.indptr)
        dissimilarities = np.repeat(kernel.tops[stratum.clients], lengths) - graph.data
        return Lists(lengths, graph.indices, dissimilarities, unserved, 0.0, "the given sparse graph")

    closest = _closest(kernel, stratum, degree)
    least = np.minimum(closest.dissimilarities.min(axis=1), unserved)
    picks = expected_picks(stratum, float(least.mean()))
    if isinstance(kernel, DistanceKernel):
        # Picks go where the weight is and, beside existing rows, where those are far away.
        demand = weights * (unserved / unserved.max()) ** 2 if np.ptp(unserved) else weights
        if is_shortlisted is not None and is_shortlisted[stratum.candidates].any():
            listed = np.flatnonzero(is_shortlisted[stratum.candidates])
        else:
            listed = shortlist(kernel, stratum, demand, picks, degree)
        near = nearest_on_shortlist(kernel, stratum, listed, picks, degree)
        furthest = np.maximum(near.dissimilarities.max(axis=1, where=near.columns >= 0, initial=-np.inf), least)
        beyond = furthest + _FURTHER * (furthest - least)
    else:  # A given similarity may drop to nothing just past the list, so it is looked up.
        near = nearest_on_shortlist(
            kernel, stratum, shortlist(kernel, stratum, weights, picks, degree), picks, 2 * degree
        )
        beyond, near = near.dissimilarities.max(axis=1), near.best(degree)
    estimate = np.minimum(np.where(beyond > least, beyond, np.inf), unserved)

    is_new = near.columns >= 0
    for column in closest.columns.T:
        is_new &= near.columns != column[:, None]
    keep = np.hstack([is_new, closest.columns >= 0])
    return Lists(
        lengths=keep.sum(axis=1),
        columns=np.hstack([near.columns, closest.columns], dtype=np.int32)[keep],
        dissimilarities=np.hstack([near.dissimilarities, closest.dissimilarities], dtype=np.float32)[keep],
        unserved=estimate,
        stratum_unserved=float(weights @ (unserved - estimate)),
        method=f"{near.method} with {degree} neighbours",
        has_closest=closest.is_exact,
    )


def _closest(kernel: Kernel, stratum: Stratum, degree: int) -> Neighbours:
    """Each client's best candidate. Under a given similarity its best few, as a shortlist may miss them all."""
    clients, candidates, _ = stratum
    places = np.searchsorted(candidates, clients).clip(None, len(candidates) - 1)
    is_candidate = candidates[places] == clients
    by_distance = isinstance(kernel, DistanceKernel)
    asked = np.flatnonzero(~is_candidate) if by_distance else np.arange(len(clients))
    is_affordable = len(asked) * len(candidates) * kernel.entry_cost <= _LARGEST_PASS
    if is_affordable and not by_distance:
        return nearest_by_blocks(kernel, clients, candidates, degree)

    columns, dissimilarities = np.where(is_candidate, places, -1), np.full(len(clients), np.inf)
    dissimilarities[is_candidate] = kernel.own_dissimilarities(clients[is_candidate])
    if by_distance and len(asked):
        found = (nearest_by_blocks if is_affordable else nearest)(kernel, clients[asked], candidates, 1)
        columns[asked] = found.columns[:, 0]
        dissimilarities[asked] = np.where(found.columns >= 0, found.dissimilarities, np.inf)[:, 0]
    return Neighbours(columns[:, None], dissimilarities[:, None], "", is_exact=is_affordable)
