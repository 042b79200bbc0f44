"""From the checked rows to the mean of all rows: a regression estimator with ridge penalties."""

from typing import Any, NamedTuple

import numpy as np

from fairselect._estimators.evaluation.hints import N_GUESS_FEATURES
from fairselect._estimators.evaluation.intervals import Moments
from fairselect._utils.arrays import Array

_GUESS_PENALTY = 6.0
_PENALTIES = (0.3, 1.0, 3.0, 10.0, 100.0)
"""On X's components. Fits with all of them are averaged, by how well each predicts a row that it has not seen."""
_STRETCH, _TAIL_STRETCH = 1.5, 6.0
"""By what part the values may outreach the checked ones, on any side and on a long tail's. More rows lower both."""


class Sample(NamedTuple):
    """All that an estimate needs to know of a draw."""

    groups: Array
    chances: Array
    features: Array
    """Less their mean over all rows of the group."""
    counts: Array
    """The rows that were drawn from each group."""
    group_sizes: Array
    seen_sizes: Array
    """The rows of each group that the features' means come from: all, or a random part of a file that is streamed."""
    labels: list[Any]

    def take(self, rows: Array) -> "Sample":
        """Some rows, which are taken to be a random part of their groups' drawn rows. Other groups are dropped."""
        present, groups, counts = np.unique(self.groups[rows], return_inverse=True, return_counts=True)
        chances = self.chances[rows] * (counts / self.counts[present])[groups]
        labels = [self.labels[group] for group in present]
        sizes = self.group_sizes[present], self.seen_sizes[present]
        return Sample(groups, chances, self.features[rows], counts, *sizes, labels)

    @property
    def parts(self) -> Array:
        """The part of its group that each row stands for."""
        return 1 / self.chances / np.bincount(self.groups, 1 / self.chances)[self.groups]


def estimate_means(sample: Sample, values: Array, bounds: tuple[float, float] | None) -> tuple[Moments, Array]:
    """For each group and, last, for all rows; and the variance of a single row in each. No group may be empty.

    ``bounds`` are those of the values, if they are known.
    """
    groups, parts = sample.groups, sample.parts
    counts, shares = sample.counts, sample.group_sizes / sample.group_sizes.sum()
    pulls = parts**2 * (1 - sample.chances)
    fitted, squared_errors = _regress(sample, values)
    plain_means = np.bincount(groups, parts * values)
    deviations = (values - plain_means[groups]) ** 2 * (counts / np.maximum(counts - 1, 1))[groups]
    # A row that is alone in its group shows no spread, so it is given that of all rows.
    is_alone = counts[groups] == 1
    squared_errors[is_alone] = deviations[is_alone] = values.var()

    pull = np.bincount(groups, pulls)
    means = np.where(pull > 0, np.bincount(groups, parts * (values - fitted)), plain_means)
    row_variances = np.bincount(groups, parts * deviations)
    variances: Array = np.bincount(groups, pulls * squared_errors)
    variances += row_variances * (1 / sample.seen_sizes - 1 / sample.group_sizes)
    between_groups = shares @ ((plain_means - shares @ plain_means) ** 2 - (1 - shares) * pull * row_variances)
    total_variance = shares @ row_variances + max(between_groups, 0)

    means = np.append(means, shares @ means)
    if bounds is None:
        lowest, highest = _likely_range(values, groups, np.append(plain_means, shares @ plain_means))
    else:
        lowest, highest = (np.full(len(means), bound) for bound in bounds)
    moments = Moments(
        means.clip(lowest, highest),
        np.append(variances, shares**2 @ variances),
        np.append(pull, shares**2 @ pull),
        lowest,
        highest,
    )
    return moments, np.append(row_variances, total_variance)


def _regress(sample: Sample, values: Array) -> tuple[Array, Array]:
    """What the features explain of each value, and the square of its error when it is left out of the fit."""
    groups, parts = sample.groups, sample.parts
    counts = sample.counts[groups]
    weights = parts * counts
    table = np.column_stack([values, sample.features])
    group_means = np.zeros((len(sample.labels), table.shape[1]))
    np.add.at(group_means, groups, parts[:, None] * table)
    table -= group_means[groups]
    targets, features = table[:, 0], table[:, 1:]

    is_guess = np.arange(features.shape[1]) < N_GUESS_FEATURES
    gram = features.T * weights @ features
    slopes, errors = [], []
    for penalty in _PENALTIES:
        solved = np.linalg.solve(gram + np.diag(np.where(is_guess, _GUESS_PENALTY, penalty)), features.T)
        leverages = parts + weights * np.einsum("ij,ji->i", features, solved)
        slopes.append(solved @ (weights * targets))
        errors.append((targets - features @ slopes[-1]) / np.maximum(1 - leverages, 1e-9))
    losses = np.square(errors) @ weights**2 + 1e-300
    trust = (losses.min() / losses) ** (len(values) / 4)
    trust /= trust.sum()
    return sample.features @ (trust @ slopes), (trust @ errors) ** 2 * (counts - 1) / counts


def _likely_range(values: Array, groups: Array, means: Array) -> tuple[Array, Array]:
    """The lowest and highest value to reckon with, in each group and in all."""
    return -_likely_highest(-values, groups, -means), _likely_highest(values, groups, means)


def _likely_highest(values: Array, groups: Array, means: Array) -> Array:
    """Few rows seldom hold the end of a long tail, so it is put further out than they show."""
    highest = values.max()
    if (values == highest).sum() > 1:  # Several rows at the same extreme mark the end of a scale.
        return np.full(len(means), highest)
    own_highest = np.append(np.full(len(means) - 1, values.min()), highest)
    np.maximum.at(own_highest, groups, values)
    own_reach, reach = own_highest - means, highest - means[-1]
    lopsidedness = np.clip(reach / (means[-1] - values.min()) - 1, 0, 1)
    counts = np.append(np.bincount(groups), len(values))
    stretch = 1 + _STRETCH / counts + lopsidedness * _TAIL_STRETCH / np.sqrt(len(values))
    return means + stretch * np.maximum(own_reach, (own_reach + reach) / 2)
