"""Intervals that allow for the values that a small sample has not met.

A sample without a failure has a variance of 0, and one that missed the rare large losses has too small a variance.
So the interval is that of an even mixture: the sample with one more row at the lowest value, and with one more at the
highest. Each is a beta distribution between those two. For a random sample of zeros and ones, that is the mid-p
version of Clopper and Pearson's interval; for many rows, it is the normal one.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from fairselect._utils.arrays import Array

_HALVINGS = 36
_TINY = 1e-12


class Moments(NamedTuple):
    """Of several estimated means."""

    mean: Array
    variance: Array
    pull: Array
    """The weight of one more row, where all checked rows weigh 1. It is 0 if every row was checked."""
    lowest: Array
    highest: Array
    """How far a row that was not checked may lie."""


def interval(moments: Moments, confidence: float) -> tuple[Array, Array]:
    span = np.maximum(moments.highest - moments.lowest, _TINY)
    mean, pull = (moments.mean - moments.lowest) / span, moments.pull
    ends = np.array([[0.0], [1.0]])
    centres = ((mean + pull * ends) / (1 + pull)).clip(_TINY, 1 - _TINY)
    variances = (moments.variance / span**2 + (pull * (ends - mean)) ** 2) / ((1 + pull) ** 2 * (1 + 2 * pull))
    sizes = (centres * (1 - centres) / (variances + _TINY**2) - 1).clip(1, 1 / _TINY)

    levels = 0.5 + confidence * (ends - 0.5)
    limits = np.full((2, len(mean)), 0.5)
    for halving in range(2, _HALVINGS):
        below = betainc(centres * sizes, (1 - centres) * sizes, limits[:, None]).mean(axis=1)
        limits += np.where(below < levels, 1, -1) * 0.5**halving
    low, high = np.where(pull > 0, moments.lowest + span * limits, moments.mean)
    # The truth is rounded too, so even the interval of a group that was checked whole is not a point.
    low, high = np.minimum(low, moments.mean - _TINY), np.maximum(high, moments.mean + _TINY)
    return np.maximum(low, moments.lowest), np.minimum(high, moments.highest)


def worth_in_random_rows(moments: Moments, row_variance: Array, n_rows: Array) -> Array:
    """The size of a random sample whose interval would be about as wide."""
    reach = (moments.highest - moments.mean) ** 2 + (moments.mean - moments.lowest) ** 2 + _TINY
    spread = moments.variance + reach * moments.pull**2
    # A random sample has a pull of 1 / size - 1 / n_rows, and a variance of row_variance * pull.
    pull = 2 * spread / (row_variance + np.sqrt(row_variance**2 + 4 * reach * spread) + _TINY**2)
    return 1 / (pull + 1 / n_rows)
