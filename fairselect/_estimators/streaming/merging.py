"""A pool for squared distances: each row carries the mean and the spread of the rows that it stands for.

The mean squared distance from those rows to any point is the squared distance from their mean, plus their variance. So
such a pool loses only the freedom to split a cluster. Clusters merge by Ward's rule, which adds the least variance.
"""

import heapq
from typing import NamedTuple

import numpy as np

from fairselect._utils.arrays import Array, rank_within, split_by
from fairselect._utils.compiling import compiled, vectorised
from fairselect._utils.threads import parallel_map

_PARTNERS = 4
"""Each cluster may merge with this many nearest ones, or with what those have merged into."""
_CELL_ROWS = 2560
"""Larger strata are cut into cells, so that the time for a row does not grow with the pool."""
_POWER_STEPS = 3
_COARSER = (6, 12, 24)
"""The pool has about 12 clusters for each pick, so these clusters are about half, once and twice a pick's size."""
_ROWS_PER_MEAN = 3


class Clusters(NamedTuple):
    weights: Array
    means: Array
    variances: Array


def summarised(X: Array, clusters: Clusters, strata: Array, groups: Array, quotas: Array) -> tuple[Array, Clusters]:
    """Each group's quota of clusters, each carried by one of its rows, and more rows of weight 0 to choose from.

    Those lie nearest the means of ever larger clusters, which is where the selection will want a row.
    """
    cells = [cell for rows in split_by(strata) for cell in _halved(clusters.means, rows)]
    roots, clusters = _merged(clusters, cells, groups, quotas)
    is_nearest = rank_within(roots, -np.square(X - clusters.means[roots]).sum(axis=1)) == 0
    carriers = np.flatnonzero(is_nearest & (clusters.weights[roots] > 0))
    kept, coarse = [carriers], clusters
    for shrinking in _COARSER:
        coarse = _merged(coarse, cells, groups, np.ceil(quotas / shrinking).astype(np.int64))[1]
        kept.append(_nearest_rows(X, coarse, cells))
    rows = np.unique(np.concatenate(kept))
    weights, means, variances = (part[roots[rows]] for part in clusters)
    is_carrier = np.isin(rows, carriers)
    return rows, Clusters(weights * is_carrier, means.astype(X.dtype), variances * is_carrier)


def _halved(points: Array, rows: Array) -> list[Array]:
    """Cut along about the first principal component, until the parts are small."""
    if len(rows) <= _CELL_ROWS:
        return [rows]
    centred = points[rows] - points[rows].mean(axis=0)
    centred /= np.abs(centred).max() or 1
    along = centred @ centred[np.einsum("ij,ij->i", centred, centred).argmax()]
    for _ in range(_POWER_STEPS):
        along = centred @ (along / (np.abs(along).max() or 1) @ centred)
    lower, upper = np.array_split(rows[np.argsort(along, kind="stable")], 2)
    return _halved(points, lower) + _halved(points, upper)


def _merged(clusters: Clusters, cells: list[Array], groups: Array, quotas: Array) -> tuple[Array, Clusters]:
    """For each cluster, the one that it has merged into and left its weight to. Each cell keeps at least one."""
    weights, means = clusters.weights.copy(), clusters.means.astype(np.float64)
    scatters, roots = weights * clusters.variances, np.arange(len(weights))
    excess = np.bincount(groups[weights > 0], minlength=len(quotas)) - quotas
    while True:
        may_merge = (weights > 0) & (excess[groups] > 0)
        crowded = [rows[may_merge[rows]] for rows in cells if may_merge[rows].sum() > 1]
        pairs = list(parallel_map(lambda rows: _partners(means, weights, rows), crowded))
        if not pairs:
            return roots, Clusters(weights, means, scatters / np.where(weights > 0, weights, 1))
        _merge(np.concatenate(pairs), means, weights, scatters, roots, groups, excess)


def _nearest_rows(X: Array, clusters: Clusters, cells: list[Array]) -> Array:
    found = []
    for rows in cells:
        means = clusters.means[rows[clusters.weights[rows] > 0]]
        if len(means):
            points = X[rows] - means[0]
            scores = np.einsum("ij,ij->i", points, points) - 2 * (means - means[0]) @ points.T
            count = min(_ROWS_PER_MEAN, len(rows))
            found.append(rows[np.argpartition(scores, count - 1, axis=1)[:, :count].ravel()])
    return np.concatenate(found)


def _partners(means: Array, weights: Array, rows: Array) -> Array:
    """Pairs of a row and one with which it would merge cheaply. Rounding here only costs a little quality."""
    points = means[rows] - means[rows].mean(axis=0)
    points = (points / (np.abs(points).max() or 1)).astype(np.float32)
    norms, lightness = np.einsum("ij,ij->i", points, points), (1 / weights[rows]).astype(np.float32)
    partners = _cheapest(points @ points.T.copy(), norms, lightness, min(_PARTNERS, len(rows) - 1))
    return np.column_stack([np.repeat(rows, partners.shape[1]), rows[partners.ravel()]])


@vectorised
def _cheapest(products: Array, norms: Array, lightness: Array, count: int) -> Array:
    partners, costs, least = np.empty((len(products), count), np.int64), np.empty_like(norms), np.empty(count)
    for own in range(len(products)):
        row, least[:] = products[own], 1e300
        for other in range(len(row)):
            costs[other] = (norms[own] + norms[other] - (row[other] + row[other])) / (lightness[own] + lightness[other])
        # Beginning after the row itself, so that copies do not all choose the same partners.
        for span in (range(own + 1, len(row)), range(own)):
            for other in span:
                if costs[other] < least[-1]:
                    at = count - 1
                    while at and costs[other] < least[at - 1]:
                        least[at], partners[own, at] = least[at - 1], partners[own, at - 1]
                        at -= 1
                    least[at], partners[own, at] = costs[other], other
    return partners


@vectorised
def _added_scatter(means: Array, weights: Array, one: int, other: int) -> float:
    distance = 0.0
    for axis in range(means.shape[1]):
        distance += (means[one, axis] - means[other, axis]) ** 2
    return distance / (1 / weights[one] + 1 / weights[other])


@compiled
def _root(roots: Array, row: int) -> int:
    while roots[row] != row:
        roots[row] = roots[roots[row]]
        row = roots[row]
    return row


@compiled
def _merge(
    pairs: Array, means: Array, weights: Array, scatters: Array, roots: Array, groups: Array, excess: Array
) -> None:
    """The cheapest pair first, while its group has too many clusters."""
    queue = [(_added_scatter(means, weights, pair[0], pair[1]), pair[0], pair[1]) for pair in pairs]
    heapq.heapify(queue)
    while queue:
        queued_cost, one, other = heapq.heappop(queue)
        one, other = _root(roots, one), _root(roots, other)
        if one == other or excess[groups[one]] <= 0:
            continue
        cost = _added_scatter(means, weights, one, other)
        if cost > queued_cost:
            heapq.heappush(queue, (cost, one, other))
            continue
        weights[one] += weights[other]
        means[one] += (means[other] - means[one]) * (weights[other] / weights[one])
        scatters[one] += scatters[other] + cost
        roots[other], weights[other] = one, 0
        excess[groups[one]] -= 1
    for row in range(len(roots)):
        roots[row] = _root(roots, row)
