"""Each row's chance, and a draw that keeps to those chances while it balances the features.

The draw is the cube method of Deville and Tille (2004) on a window that moves along similar rows. Each step shifts
chance between the window's rows, at random and by nothing on average, so every row keeps exactly the chance that it
started with. The shift leaves the weighted feature totals as they are, and settles at least one row.
"""

import numpy as np
from scipy.spatial import cKDTree

from fairselect._estimators.evaluation.hints import N_GUESS_FEATURES, Hints
from fairselect._utils.arrays import Array, split_by
from fairselect._utils.compiling import compiled, inlined
from fairselect._utils.threads import parallel_map, show_progress, slices

_LONG_DRAW, _FEATURES_IN_A_LONG_DRAW = 50_000, 12
"""A step takes the cube of the number of features that it balances, so many rows get only the first ones."""
_ORDERING_COMPONENTS = 6
_GUESS_EMPHASIS = 2.0
"""In the order of the rows, the guess counts this many times as much as all of X."""
_SETTLED = 1e-11
"""A chance this near to 0 or 1 is that."""
_NO_PIVOT = 1e-7
_ROWS_IN_A_TASK = 2**16


def relative_chances(hints: Hints, groups: Array) -> Array:
    """With a mean of 1 in each group, unless no row of it is in doubt."""
    means = (np.bincount(groups, hints.doubt) / np.bincount(groups))[groups]
    return hints.even_part + (1 - hints.even_part) * hints.doubt / np.where(means > 0, means, 1)


def in_proportion(weights: Array, groups: Array, totals: Array, limits: Array | float = 1.0) -> Array:
    """Each group's total, divided by weight. What an entry would get beyond its limit goes to the others."""
    is_full = np.zeros(len(weights), bool)
    while True:
        left = totals - np.bincount(groups, is_full * limits)
        open_weights = np.bincount(groups, weights * ~is_full)
        rates = np.divide(left, open_weights, out=np.zeros(len(left)), where=open_weights > 0)
        parts = np.where(is_full, limits, weights * rates[groups])
        if (parts <= limits).all():
            return np.where(parts > limits - _SETTLED, limits, parts)
        is_full |= parts > limits


def centred(features: Array, groups: Array) -> Array:
    """In place, so that each group's means are 0."""
    sizes = np.bincount(groups)
    for column in features.T:
        column -= (np.bincount(groups, column) / sizes)[groups]
    return features


def draw(chances: Array, features: Array, groups: Array, strata: Array, seed: int) -> Array:
    """Ascending positions. Each group gets the sum of its chances, which must be a whole number."""
    random = np.random.default_rng(seed)
    order = _similar_rows_together(features, random)
    order = order[np.argsort(strata[order], kind="stable")]
    tosses = random.random(len(chances))
    left = chances.copy()
    if len(chances) > _LONG_DRAW:
        features = features[:, :_FEATURES_IN_A_LONG_DRAW]

    def settle(rows: Array) -> Array:
        left[rows] = _settle(left[rows], _constraints(chances[rows], features[rows]), tosses[rows])
        return rows[(left[rows] > _SETTLED) & (left[rows] < 1 - _SETTLED)]

    n_done = 0
    for members in split_by(groups[order]):
        # A long group is settled in parts, each of which leaves at most one row open.
        parts = [order[members[part]] for part in slices(len(members), _ROWS_IN_A_TASK)]
        still_open = np.concatenate(list(parallel_map(settle, parts)))
        if len(still_open) > 1:
            tosses[still_open] = random.random(len(still_open))
            settle(still_open)
        n_done += len(members)
        show_progress(n_done / len(order))
    return np.flatnonzero(left > 0.5)


def _similar_rows_together(features: Array, random: np.random.Generator) -> Array:
    """The order of a k-d tree's leaves, with equal rows in a random order."""
    shuffled = random.permutation(len(features))
    points = features[shuffled, N_GUESS_FEATURES - 1 : N_GUESS_FEATURES + _ORDERING_COMPONENTS].astype(float)
    points[:, 0] *= _GUESS_EMPHASIS
    return shuffled[cKDTree(points, leafsize=4, compact_nodes=False).indices]


def _constraints(chances: Array, features: Array) -> Array:
    """The count of drawn rows, the count of rows that they stand for, and the features: the most important first."""
    totals = np.column_stack([np.ones(len(chances)), features])
    totals *= (chances.mean() / chances)[:, None]
    varying = totals[:, np.ptp(totals, axis=0) > _NO_PIVOT]
    return np.ascontiguousarray(np.column_stack([np.ones(len(chances)), varying]))


@compiled
def _settle(chances: Array, constraints: Array, tosses: Array) -> Array:
    """When the rows run out, the window shrinks and drops the last constraints. The count holds to the end."""
    n_rows, n_constraints = constraints.shape
    window = np.empty(n_constraints + 1, np.int64)
    matrix = np.empty((n_constraints, n_constraints + 1))
    shift = np.empty(n_constraints + 1)
    width, next_row = 0, 0
    for toss in tosses:
        while width <= n_constraints and next_row < n_rows:
            if _SETTLED < chances[next_row] < 1 - _SETTLED:
                window[width] = next_row
                width += 1
            next_row += 1
        if width < 2:
            break
        for at in range(width):
            for constraint in range(width - 1):
                matrix[constraint, at] = constraints[window[at], constraint]
        _find_null_vector(matrix, width, shift)

        forward, backward = np.inf, np.inf
        for at in range(width):
            chance = chances[window[at]]
            if shift[at] > 0:
                forward = min(forward, (1 - chance) / shift[at])
                backward = min(backward, chance / shift[at])
            elif shift[at] < 0:
                forward = min(forward, -chance / shift[at])
                backward = min(backward, (chance - 1) / shift[at])
        step = forward if toss * (forward + backward) < backward else -backward

        n_open = 0
        for at in range(width):
            row = window[at]
            chances[row] += step * shift[at]
            if _SETTLED < chances[row] < 1 - _SETTLED:
                window[n_open] = row
                n_open += 1
        width = n_open
    return chances


@inlined
def _find_null_vector(matrix: Array, width: int, vector: Array) -> None:
    """By Gaussian elimination on ``matrix[: width - 1, :width]``. Its first row is all ones, and stays exact."""
    free = width - 1
    for column in range(width - 1):
        pivot = column
        if column > 0:
            for row in range(column + 1, width - 1):
                if abs(matrix[row, column]) > abs(matrix[pivot, column]):
                    pivot = row
        if abs(matrix[pivot, column]) < _NO_PIVOT:
            free = column
            break
        for at in range(column, width):
            matrix[column, at], matrix[pivot, at] = matrix[pivot, at], matrix[column, at]
        for row in range(column + 1, width - 1):
            factor = matrix[row, column] / matrix[column, column]
            for at in range(column + 1, width):
                matrix[row, at] -= factor * matrix[column, at]
    for at in range(width):
        vector[at] = 0.0
    vector[free] = 1.0
    for column in range(free - 1, -1, -1):
        total = 0.0
        for at in range(column + 1, free + 1):
            total += matrix[column, at] * vector[at]
        vector[column] = -total / matrix[column, column]
