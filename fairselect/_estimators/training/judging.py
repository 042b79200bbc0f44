"""Which rows a recipe trusts, how hard each one is, and what a model has yet to learn from it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import entr, softmax

from fairselect._estimators.training.examples import Examples
from fairselect._estimators.training.networks import SMALLEST_PROBABILITY
from fairselect._utils.arrays import Array, rank_within

_ALWAYS_TRUSTED = 0.1  # of each group and class, even if the teacher doubts them all
_MOST_UNSURE = 0.3
_PREDICTION_BINS = 20


@dataclass(frozen=True)
class Judgement:
    """One entry for each row."""

    credibility: Array
    """Higher for a label that is easier to believe. Only the order counts."""
    is_trusted: Array
    hardness: Array
    """Positive, and higher where the classes meet."""
    expected: Array | None = None
    """The teacher's number, or its probability of the row's own class."""


def log_odds(probabilities: Array) -> Array:
    return np.log(probabilities + SMALLEST_PROBABILITY)


def margins(scores: Array, classes: Array) -> Array:
    """By how much each row's own class leads the best other one."""
    rows, others = np.arange(len(classes)), scores.copy()
    others[rows, classes] = -np.inf
    return scores[rows, classes] - others.max(axis=1)


def judge_classes(scores: Array, examples: Examples, doubt: str) -> Judgement:
    """``doubt`` names the rows to set aside: "none", those that the teacher gets "wrong", or the "unsure" too."""
    probabilities = softmax(scores, axis=1)
    lead = margins(scores, examples.target)
    is_trusted = np.ones(examples.n_rows, bool) if doubt == "none" else lead > 0
    if doubt == "unsure" and is_trusted.any():
        # A teacher that is often wrong is about as often right by luck.
        unsure = min((~is_trusted).sum() / is_trusted.sum(), _MOST_UNSURE)
        is_trusted = lead >= np.quantile(lead[is_trusted], unsure)
    hardness = entr(probabilities).sum(axis=1) if examples.difficulty is None else _ranks(examples.difficulty)
    expected = probabilities[np.arange(examples.n_rows), examples.target]
    return Judgement(lead, is_trusted | _most_credible(lead, examples), hardness + SMALLEST_PROBABILITY, expected)


def judge_quantities(predicted: Array, examples: Examples, doubted: float) -> Judgement:
    """Noise often grows with the target, so a residual is compared with those of like predictions."""
    bins = np.searchsorted(np.quantile(predicted, np.linspace(0, 1, _PREDICTION_BINS + 1)[1:-1]), predicted)
    credibility = 1 - _fraction_above(
        -abs(examples.target - predicted), examples.groups.codes * _PREDICTION_BINS + bins
    )
    return Judgement(credibility, credibility > doubted, np.ones(examples.n_rows), predicted)


def judge_by_difficulty(difficulty: Array, examples: Examples, doubted: float) -> Judgement:
    is_trusted = difficulty <= np.quantile(difficulty, 1 - doubted)
    return Judgement(-difficulty, is_trusted | _most_credible(-difficulty, examples), _ranks(difficulty))


def _most_credible(credibility: Array, examples: Examples) -> Array:
    return _fraction_above(credibility, examples.strata) < _ALWAYS_TRUSTED


def _fraction_above(values: Array, codes: Array) -> Array:
    return rank_within(codes, values) / np.bincount(codes)[codes]


def _ranks(values: Array) -> Array:
    """From just above 0 to 1, and equal for equal values."""
    return np.searchsorted(np.sort(values), values, side="right") / len(values)
