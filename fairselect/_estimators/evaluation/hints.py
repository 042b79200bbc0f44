"""What is known of each row's value before it is checked. It makes estimates sharper, and none rests on it."""

from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.stats import rankdata
from sklearn.utils.extmath import randomized_svd

from fairselect._utils.arrays import Array, Matrix, fixed_sample, read_rows, row_chunks
from fairselect._utils.threads import parallel_map

N_GUESS_FEATURES = 2
_COMPONENTS = 24
_SAMPLE_ROWS = 2048
_MOST_SPARSE_COLUMNS = 1024
_FENCE = 20.0
"""No feature lies further from 0, so that one wild row cannot decide a fit."""
_ROUNDING = 1e-5
"""By this much, a probability in float32 may pass 1."""
_FEWEST_MODELS = 5
_AGREEING_PART, _LEAST_AGREEMENT = 0.75, 0.1
"""Columns are models' scores if this part of them has this correlation with the mean of the others."""
_SAME_GUESS = 0.99
"""A guess with this correlation with the earlier models' mean score tells nothing more than they do."""
_EVEN_PART = {"expected": 0.4, "scores": 0.5}
"""The part of the chances that is dealt out evenly. It bounds what a wrong guess can cost."""


class Hints(NamedTuple):
    features: Array
    """For each row: its guess, the guess's rank, and X's principal components."""
    doubt: Array
    """In proportion to how far each value may lie from its guess, and 0 where nothing tells."""
    guess: Array | None
    source: Literal["expected", "scores", "nothing"]

    @property
    def even_part(self) -> float:
        return _EVEN_PART.get(self.source, 1.0)


def gather_hints(X: Matrix, expected: Array | None) -> Hints:
    X = _commonest_columns(X)
    sample = read_rows(X, fixed_sample(X.shape[0], _SAMPLE_ROWS))
    features = np.zeros((X.shape[0], N_GUESS_FEATURES + min(_COMPONENTS, *sample.shape)), np.float32)
    _fill_components(X, sample, features[:, N_GUESS_FEATURES:])
    hints = Hints(features, np.zeros(X.shape[0]), None, "nothing")
    if len(columns := _score_columns(sample)):
        guess, doubt = _read_scores(X, sample[:, columns], columns)
        hints = Hints(features, doubt, guess, "scores")
    if expected is not None and not _is_mean_score(expected, hints):
        hints = Hints(features, _doubt_of(expected), expected, "expected")
    if hints.guess is None:
        return hints
    features[:, 0] = _standardised(hints.guess)
    features[:, 1] = _standardised(rankdata(hints.guess))
    return hints


def are_probabilities(values: Array) -> bool:
    return bool(values.min() >= -_ROUNDING and values.max() <= 1 + _ROUNDING)


def _is_mean_score(expected: Array, hints: Hints) -> bool:
    """Taken as a chance, that mean would neglect the questions that only a better model can answer."""
    if hints.guess is None or not are_probabilities(expected):
        return False
    return bool(np.mean(_standardised(expected) * _standardised(hints.guess)) > _SAME_GUESS)


def _doubt_of(expected: Array) -> Array:
    """The standard deviation of a coin toss, or else that of a count."""
    if are_probabilities(expected):
        return np.sqrt((expected * (1 - expected)).clip(0))
    if expected.min() >= 0:
        return np.sqrt(expected)
    return np.zeros(len(expected))


def _standardised(values: Array) -> Array:
    if values.min() == values.max():
        return np.zeros(len(values))
    values = values / np.abs(values).max()  # so that no square overflows
    return ((values - values.mean()) / values.std()).clip(-_FENCE, _FENCE)


def _commonest_columns(X: Matrix) -> Matrix:
    if not sparse.issparse(X) or X.shape[1] <= _MOST_SPARSE_COLUMNS:
        return X
    uses = np.bincount(X.indices, minlength=X.shape[1])
    return X[:, np.sort(np.argsort(-uses, kind="stable")[:_MOST_SPARSE_COLUMNS])]


def _fill_components(X: Matrix, sample: Array, components: Array) -> None:
    """Columns are scaled by their range, which leaves those of 0 and 1 as they are. The variances sum to 1."""
    varying = np.flatnonzero(np.ptp(sample, axis=0) > 0)
    if not len(varying):
        return
    centre, ranges = sample.mean(axis=0), np.ptp(sample[:, varying], axis=0)
    scaled = (sample - centre)[:, varying] / ranges
    _, lengths, axes = randomized_svd(scaled, min(components.shape[1], len(varying)), n_iter=2, random_state=0)
    basis = np.zeros((X.shape[1], components.shape[1]))
    basis[varying, : len(axes)] = axes.T / ranges[:, None] * np.sqrt(len(sample)) / np.linalg.norm(lengths)

    def project(rows: slice) -> Array:
        return ((read_rows(X, rows) - centre) @ basis).clip(-_FENCE, _FENCE)

    for rows, projected in zip(row_chunks(X), parallel_map(project, row_chunks(X)), strict=True):
        components[rows] = projected


def _score_columns(sample: Array) -> Array:
    """The columns that say which rows earlier models got right: they have two values, and rise together."""
    is_high = sample == sample.max(axis=0)
    is_low = sample == sample.min(axis=0)
    columns = np.flatnonzero((is_high != is_low).all(axis=0))
    if len(columns) < _FEWEST_MODELS:
        return columns[:0]
    scores = is_high[:, columns] - is_high[:, columns].mean(axis=0)
    others = scores.sum(axis=1, keepdims=True) - scores
    lengths = np.linalg.norm(scores, axis=0) * np.linalg.norm(others, axis=0)
    agrees = (scores * others).sum(axis=0) > _LEAST_AGREEMENT * lengths
    return columns if agrees.mean() >= _AGREEING_PART else columns[:0]


def _read_scores(X: Matrix, sample: Array, columns: Array) -> tuple[Array, Array]:
    """Each row's mean score, and how far the models stray from what their skill and that mean predict.

    The better models count for more, as a new model is more often like them.
    """
    highest = sample.max(axis=0)
    scores = sample == highest
    skills, ease = scores.mean(axis=0), scores.mean(axis=1) - scores.mean()
    slopes = ease @ scores / (ease @ ease)
    emphasis = rankdata(skills)

    def read(rows: slice) -> tuple[Array, Array]:
        is_right = read_rows(X, rows)[:, columns] >= highest
        means = is_right.mean(axis=1)
        surprises = is_right - skills - np.outer(means - skills.mean(), slopes)
        return means, np.sqrt(surprises**2 @ emphasis)

    means, doubts = zip(*parallel_map(read, row_chunks(X)), strict=True)
    return np.concatenate(means), np.concatenate(doubts)
