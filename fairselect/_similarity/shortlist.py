"""The rows of a large group that are worth linking to.

A graph among all rows is short-sighted when the picks are few: no pick lies among a row's neighbours.
Linking each row to its nearest *candidates*, a few for each pick, lets it see several picks at any scale.
"""

from typing import NamedTuple

import numpy as np

from fairselect._core.clients import Stratum
from fairselect._similarity.distances import DistanceKernel
from fairselect._similarity.kernels import Kernel
from fairselect._similarity.kmeans import assign_rows, draw_in_proportion, k_means, spread_seeds
from fairselect._similarity.neighbours import Neighbours, nearest
from fairselect._utils.arrays import Array, fixed_sample, rank_within, split_by, stable_order
from fairselect._utils.threads import parallel_map

_PICKS_IN_SIGHT = 4
_ROWS_PER_PICK = 4
"""With few neighbours, having this many rows to choose from matters more than seeing many picks."""
_CENTRES_PER_PICK = 2
_MOST_CENTRES = 1024
_SAMPLED_PER_CENTRE, _FEWEST_SAMPLED, _SAMPLE_ENTRIES = 10, 20_000, 2**24
_MOST_SAMPLED_PER_CENTRE = 100
_CENTRES_WITHOUT_SKETCH = 64
"""Projecting wide rows costs more than comparing them with this many centres."""
_ITERATIONS = 2
_QUICK_ENTRIES = 2**23
"""Regions up to this size are clustered side by side, each in about a second, for which Ctrl-C has to wait."""
_CLUMP_RADIUS = 0.02


class Clusters(NamedTuple):
    labels: Array
    distances: Array
    """Squared, from each row to its centre."""


def nearest_on_shortlist(kernel: Kernel, stratum: Stratum, listed: Array, picks: float, count: int) -> Neighbours:
    """Each client's ``count`` nearest shortlisted rows, as positions among the stratum's candidates."""
    clients, candidates, _ = stratum
    found = nearest(kernel, candidates[listed], candidates[listed], count)
    listed = listed[_unclumped(kernel, candidates[listed], found, picks)]
    if not np.array_equal(candidates[listed], clients):
        found = nearest(kernel, clients, candidates[listed], count)
    return found._replace(columns=np.append(listed, -1).astype(np.int32)[found.columns])


def _unclumped(kernel: Kernel, rows: Array, found: Neighbours, picks: float) -> Array:
    """A mask that thins out near-copies, which would fill each other's lists and hide how far the rest lies."""
    least, kept = (
        np.minimum(kernel.own_dissimilarities(rows), found.dissimilarities.min(axis=1)),
        np.ones(len(rows), bool),
    )
    typical = np.quantile(found.dissimilarities.max(axis=1) - least, max(0.5, 1 - picks / len(rows) / 2))
    priority = np.random.default_rng(0).permutation(len(rows))
    asked = among = np.arange(len(rows))
    while True:
        radii = found.dissimilarities.max(axis=1) - least[asked]
        is_clumped = radii <= _CLUMP_RADIUS * typical
        asked, rivals = asked[is_clumped], np.append(priority[among], len(rows))[found.columns[is_clumped]]
        # Keeping under a third at a time would overshoot, except among exact copies.
        is_beaten = (rivals < priority[asked, None]).sum(axis=1) > (radii[is_clumped] > 0) * (rivals.shape[1] // 3)
        if not is_beaten.any():
            return kept
        kept[asked[is_beaten]] = False
        asked, among = asked[~is_beaten], np.flatnonzero(kept)
        if not len(asked):
            return kept
        found = nearest(kernel, rows[asked], rows[among], found.columns.shape[1])


def shortlist_size(picks: float, degree: int) -> int:
    rows_per_pick = max(degree / _PICKS_IN_SIGHT, min(degree / 2, _ROWS_PER_PICK))
    return int(max(rows_per_pick * picks, 4 * degree))


def shortlist(kernel: Kernel, stratum: Stratum, weights: Array, picks: float, degree: int) -> Array:
    """Ascending positions among the candidates: those nearest the centres of small clusters of clients."""
    clients, candidates, _ = stratum
    size = shortlist_size(picks, degree)
    if 2 * size >= len(candidates):
        return np.arange(len(candidates))
    if not isinstance(kernel, DistanceKernel) or kernel.points.is_sparse:
        return fixed_sample(len(candidates), size)
    chosen = clients
    if size < len(clients):
        chosen = clients[central_rows(kernel, clients, weights, picks, size)[0]]
    is_candidate = np.isin(chosen, candidates)
    listed = np.searchsorted(candidates, chosen[is_candidate])
    if not is_candidate.all():
        listed = np.append(listed, nearest(kernel, chosen[~is_candidate], candidates, 1 + size // len(chosen)).columns)
    return np.unique(listed.clip(0))


def central_rows(
    kernel: DistanceKernel, rows: Array, weights: Array, picks: float, size: int
) -> tuple[Array, Clusters]:
    """Positions of about ``size`` of the rows, and the clusters that they were drawn from."""
    found, clusters = _near_centres(kernel, rows, int(np.clip(_CENTRES_PER_PICK * picks, 1, size)), size)
    if np.ptp(weights):  # picks will crowd where the weight is
        found = np.union1d(found, draw_in_proportion(weights, size))
    return found, clusters


def _near_centres(kernel: DistanceKernel, rows: Array, n_centres: int, size: int) -> tuple[Array, Clusters]:
    if n_centres <= _MOST_CENTRES:
        labels, distances = clusters = _cluster(kernel, rows, n_centres)
        # Every cluster gives its nearest row; beyond that, larger clusters give more.
        turn = rank_within(labels, -distances) / np.sqrt(np.bincount(labels))[labels]
        turn[draw_in_proportion(distances, size // 8 + 1)] = 1e-9  # outliers that the clustering's sample missed
        return stable_order(turn)[:size], clusters
    # Clustering region by region keeps the work linear in the rows.
    clusters = _cluster(kernel, rows, min(_MOST_CENTRES, 4 * n_centres // _MOST_CENTRES))
    regions = list(filter(len, split_by(clusters.labels)))

    def subdivide(region: Array) -> tuple[Array, Clusters, int]:
        part = len(region) / len(rows)
        centres = int(np.clip(part * n_centres, 1, _MOST_CENTRES))
        return *_near_centres(kernel, rows[region], centres, int(np.ceil(part * size))), centres

    is_quick = max(map(len, regions)) * kernel.sketch.n_columns <= _QUICK_ENTRIES
    subdivided = (parallel_map if is_quick else map)(subdivide, regions)
    found, first_label = [], 0
    for region, (central, finer, centres) in zip(regions, subdivided, strict=True):
        found.append(region[central])
        clusters.labels[region], clusters.distances[region] = first_label + finer.labels, finer.distances
        first_label += centres
    return np.concatenate(found), clusters


def _cluster(kernel: DistanceKernel, rows: Array, n_centres: int) -> Clusters:
    points = kernel.sketch if n_centres > _CENTRES_WITHOUT_SKETCH else kernel.points
    n_sampled = min(max(_SAMPLED_PER_CENTRE * n_centres, _FEWEST_SAMPLED), _SAMPLE_ENTRIES // points.n_columns)
    n_sampled = min(n_sampled, _MOST_SAMPLED_PER_CENTRE * n_centres)
    sample = points.take(rows[fixed_sample(len(rows), max(n_sampled, 4 * n_centres))]).coordinates
    centres = k_means(sample, spread_seeds(sample, n_centres), _ITERATIONS)
    return Clusters(*assign_rows(lambda part: points.take(rows[part]), len(rows), centres))
