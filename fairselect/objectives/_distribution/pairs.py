"""Every pair of columns at once.

Each column has a few centred features of its coarse level. The mean of their products holds all two-way tables and
correlations, and the inner product of two rows' products is the square of that of their features. So the work grows
with the columns, and not with their pairs.
"""

import numpy as np
from sklearn.utils.extmath import randomized_svd

from fairselect._utils.arrays import CHUNK_ENTRIES, Array
from fairselect._utils.compiling import vectorised
from fairselect._utils.threads import parallel_map, slices
from fairselect.objectives._distribution.bins import Bins
from fairselect.objectives._distribution.view import View

_SPLITS = {(1 / 3, 2 / 3): 1.0, (1 / 6, 1 / 2, 5 / 6): 0.5}
"""Numbers are cut at these quantiles, and each cut has a weight."""
_TAILS = (0.005, 0.03, 0.93, 0.98, 0.995)
"""More cuts, which only let the value itself be followed into the tails."""
_VALUE_WEIGHT, _LARGEST_SCORE = 0.8, 6.0
_HEAVY_SHARE = 0.1
"""A value with this share at a cut becomes a level of its own."""
_RARITY_POWER, _SMALL_SHARE = 0.2, 0.02
"""Small cells get more weight, since drift adds up differences where the search adds up their squares."""
_MOST_FEATURES, _SAMPLE_ENTRIES = 192, 2**22
_ROWS_IN_CACHE = 128
"""So many rows take a column's features in turn, as those of all columns of a wide table would not stay cached."""


class Pairs(View):
    def __init__(self, bins: list[Bins], codes: Array, sample: Array) -> None:
        """``codes`` may have more columns than there are bins. ``sample`` holds some typical rows."""
        levels, blocks = zip(*map(_levels_and_features, bins), strict=True)
        firsts = np.cumsum([0, *map(len, blocks)])
        self.codes, self.starts = codes, np.cumsum([0, *map(len, bins)])
        self.levels = np.concatenate([first + own for first, own in zip(firsts, levels, strict=False)])
        widths = np.cumsum([0, *(block.shape[1] for block in blocks)])
        if widths[-1] <= _MOST_FEATURES:
            directions = np.eye(widths[-1])
        else:
            # The main directions are those in which columns vary together.
            sample = sample[: max(_SAMPLE_ENTRIES // widths[-1], _MOST_FEATURES)]
            wide = [block[own[codes[sample, at]]] for at, (own, block) in enumerate(zip(levels, blocks, strict=True))]
            directions = randomized_svd(np.hstack(wide, dtype=np.float32), _MOST_FEATURES, n_iter=2, random_state=0)[
                2
            ].T
        by_level = np.vstack(
            [block @ directions[start:][: block.shape[1]] for start, block in zip(widths, blocks, strict=False)]
        )
        self.by_level = np.ascontiguousarray(by_level / len(bins) ** 0.25, np.float32)
        self.width = by_level.shape[1]
        self.size = self.width**2
        self.potential_cost = self.width * (0.05 * self.width + 0.1 * len(bins))
        self.distance_cost = 1 + 0.04 * self.width

    def sums(self, rows: Array, weights: Array) -> Array:
        def products(part: slice) -> Array:
            features = self._features(rows[part])
            return (features.T * weights[part].astype(np.float32)) @ features

        return sum(parallel_map(products, self._chunks(rows)), np.zeros((self.width, self.width))).ravel()

    def potentials(self, rows: Array, sums: Array) -> Array:
        products = sums.reshape(self.width, self.width).astype(np.float32)

        def of(part: slice) -> Array:
            features = self._features(rows[part])
            return np.einsum("ij,ij->i", features @ products, features)

        return np.concatenate(list(parallel_map(of, self._chunks(rows))))

    def lengths(self, rows: Array) -> Array:
        return _squared_lengths(self._features(rows)) ** 2

    def add_distances(self, rows: Array, others: Array, distances: Array) -> None:
        left, right = self._features(rows), self._features(others)
        _add_distances(left @ right.T, _squared_lengths(left) ** 2, _squared_lengths(right) ** 2, distances)

    def _features(self, rows: Array) -> Array:
        return _features(self.codes, self.starts, self.levels, self.by_level, rows)

    def _chunks(self, rows: Array) -> list[slice]:
        return slices(len(rows), CHUNK_ENTRIES / 2 / max(self.width, 1))


def _levels_and_features(bins: Bins) -> tuple[Array, Array]:
    """Each bin's level, and each level's features."""
    if not bins.is_ordered:
        levels = bins.bands()
        features = _indicators(levels, bins.shares)[np.unique(levels, return_index=True)[1]]
    else:
        levels = _cut(bins, (*_TAILS, *(quantile for quantiles in _SPLITS for quantile in quantiles)))
        firsts, shares = np.unique(levels, return_index=True)[1], bins.shares.clip(1e-12)
        scores = np.bincount(levels, shares * bins.scores().clip(-_LARGEST_SCORE, _LARGEST_SCORE))
        blocks = [weight * _indicators(_cut(bins, cuts), bins.shares)[firsts] for cuts, weight in _SPLITS.items()]
        features = np.column_stack([*blocks, _VALUE_WEIGHT * scores / np.bincount(levels, shares)])
    # The same inner products, from as few features as will do.
    left, sizes, _ = np.linalg.svd(features, full_matrices=False)
    return levels, (left * sizes)[:, sizes > 1e-6 * max(sizes[0], 1)]


def _cut(bins: Bins, quantiles: tuple[float, ...]) -> Array:
    """Each bin's level. Missing values have one of their own."""
    shares = bins.shares[: bins.n_present]
    at = np.searchsorted(np.cumsum(shares)[:-1], shares.sum() * np.array(quantiles))
    firsts = np.concatenate([at + 1, at[bins.shares[at] > _HEAVY_SHARE], [bins.n_present]])
    return np.unique(np.searchsorted(np.sort(firsts), np.arange(len(bins)), "right"), return_inverse=True)[1]


def _indicators(levels: Array, shares: Array) -> Array:
    """Centred, with a row for each bin."""
    shares = np.bincount(levels, shares)
    return ((np.eye(len(shares)) - shares) / np.maximum(shares, _SMALL_SHARE) ** _RARITY_POWER)[levels]


def _squared_lengths(features: Array) -> Array:
    return np.einsum("ij,ij->i", features, features)


@vectorised
def _features(codes: Array, starts: Array, levels: Array, by_level: Array, rows: Array) -> Array:
    features = np.zeros((len(rows), by_level.shape[1]), np.float32)
    for first in range(0, len(rows), _ROWS_IN_CACHE):
        for column in range(len(starts) - 1):
            for place in range(first, min(first + _ROWS_IN_CACHE, len(rows))):
                own, added = features[place], by_level[levels[starts[column] + codes[rows[place], column]]]
                for at in range(len(own)):
                    own[at] += added[at]
    return features


@vectorised
def _add_distances(products: Array, left_lengths: Array, right_lengths: Array, distances: Array) -> None:
    for row in range(len(products)):
        own, length, found = products[row], left_lengths[row], distances[row]
        for at in range(len(own)):
            square = own[at] * own[at]
            found[at] += length + right_lengths[at] - (square + square)
