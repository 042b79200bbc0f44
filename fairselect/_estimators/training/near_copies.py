"""Noticing held-out rows that have near-copies among the rows to train on, which flatters every score."""

import numpy as np
from sklearn.neighbors import NearestNeighbors

from fairselect._estimators.training.examples import Examples
from fairselect._estimators.training.held_out import Split
from fairselect._utils.arrays import Array, fixed_sample

_ROWS_CHECKED = 500
_FEWEST_CHECKED = 20
_ROWS_SEARCHED = 50_000
_MOST_COPIES = 256
_PART_OF_A_CLASS = 0.25  # more rows than this that lie close together are a cluster, and no copies
_LEAPS = (1.5, 2, 3, 5, 10, 100)  # from the distance of a row's last copy to that of the next row
_TINY = 1e-2  # a distance that float32 cannot tell from 0, among columns of variance 1
_MOST_ROWS = 0.5
_SOME_ROWS = 0.05
_STANDARD_ERRORS = 3


def share_with_near_copies(space: Array, examples: Examples, split: Split) -> float:
    """The part of the held-out rows that have near-copies, or 0 if these are no cause for concern.

    Few or coarse columns put rows close together by chance, so the data is compared with itself after each column
    is shuffled. What exceeds that counts if it is most rows, or if the copies give their labels away.
    """
    checked = split.validation[fixed_sample(len(split.validation), _ROWS_CHECKED)]
    searched = split.candidates[fixed_sample(len(split.candidates), _ROWS_SEARCHED)]
    n_neighbours = min(_MOST_COPIES, int(_PART_OF_A_CLASS * len(searched) / examples.n_classes))
    if n_neighbours < 2 or len(checked) < _FEWEST_CHECKED:
        return 0.0
    points = space[np.r_[checked, searched]]
    leaps, nearest, beyond = _leaps(points, len(checked), n_neighbours)
    by_chance = _leaps(_shuffled(points), len(checked), n_neighbours)[0]
    excess, least_leap = max((np.mean(leaps > leap) - np.mean(by_chance > leap), leap) for leap in _LEAPS)
    has_copies = leaps > least_leap
    if excess < _SOME_ROWS:
        return 0.0

    help_given = _unlike(examples, checked, searched[beyond]) - _unlike(examples, checked, searched[nearest])
    help_given = help_given[has_copies]
    gives_labels_away = help_given.mean() > _STANDARD_ERRORS * help_given.std() / np.sqrt(len(help_given))
    if excess > _MOST_ROWS or gives_labels_away:
        return float(has_copies.mean())
    return 0.0


def _shuffled(points: Array) -> Array:
    """Each column in an order of its own, except that the one-hot columns of a category stay together."""
    rng = np.random.default_rng(0)
    shuffled, is_taken = np.empty_like(points), np.ones(len(points), bool)
    for at, column in enumerate(points.T):
        is_set = column > column.min()
        if at == 0 or (is_set & is_taken).any():
            order, is_taken = rng.permutation(len(points)), is_set
        is_taken = is_taken | is_set
        shuffled[:, at] = column[order]
    return shuffled


def _leaps(points: Array, n_checked: int, n_neighbours: int) -> tuple[Array, Array, Array]:
    """For each of the first rows: the largest ratio of successive distances, its nearest row, and the one past it."""
    search = NearestNeighbors(n_neighbors=n_neighbours, algorithm="brute").fit(points[n_checked:])
    distances, neighbours = search.kneighbors(points[:n_checked])
    distances = np.maximum(distances, _TINY)
    ratios = distances[:, 1:] / distances[:, :-1]
    return ratios.max(axis=1), neighbours[:, 0], neighbours[np.arange(n_checked), ratios.argmax(axis=1) + 1]


def _unlike(examples: Examples, rows: Array, others: Array) -> Array:
    """How far the labels of these pairs of rows are apart."""
    if examples.is_regression:
        return abs(examples.target[rows] - examples.target[others])
    return (examples.target[rows] != examples.target[others]).astype(float)
