"""From a draw and its rows' values, some of which may be missing, to an `Estimate`."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from fairselect._estimators.evaluation.intervals import interval, worth_in_random_rows
from fairselect._estimators.evaluation.means import Sample, estimate_means
from fairselect._report.estimate import Estimate
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import listing

_VANISHING = 1e-9
_ROWS_FOR_A_SKEW_OF_1 = 10
"""Cochran asks for 25 times the squared skewness for a normal interval. These intervals bear more skew."""
LONG_TAIL_NOTE = (
    "The values have a long tail. If a few rows that were not drawn lie far beyond these, the truth is outside the "
    "interval. Capping the values, or drawing more rows, makes it safer."
)


def estimate(sample: Sample, values: Array, confidence: Any, other_values: Array | None = None) -> Estimate:
    """Of the mean of ``values``, less that of ``other_values``. NaN stands for a row that was not checked."""
    if not isinstance(confidence, Real) or not 0 < float(confidence) < 1:
        raise ValueError(f"confidence must be above 0 and below 1, such as 0.95, got {confidence!r}.")
    given = np.array([values] if other_values is None else [values, other_values])
    is_checked = ~np.isnan(given).any(axis=0)
    if not is_checked.any():
        raise ValueError("No drawn row has a value. Check the rows first, and give each its value.")
    checked, given = sample.take(is_checked), given[:, is_checked]
    values = given[0] - given[1:].sum(axis=0)
    is_rate = bool(np.isin(given, (0, 1)).all())
    bounds, notes = _bounds(values, given, is_rate)

    # On a scale from 0 to 1, no square overflows or vanishes.
    origin, end = bounds or (values.min(), values.max())
    unit = end - origin
    moments, row_variances = estimate_means(checked, (values - origin) / unit, bounds and (0.0, 1.0))
    low, high = interval(moments, float(confidence))
    # A group whose checked rows are all at one end of the scale may have no other row.
    low = np.where(_holds_throughout(values == origin, checked.groups), np.minimum(low, 0), low)
    high = np.where(_holds_throughout(values == end, checked.groups), np.maximum(high, 1), high)
    sizes = np.append(checked.group_sizes, checked.group_sizes.sum())
    columns = (
        *(origin + unit * scaled for scaled in (moments.mean, low, high)),
        worth_in_random_rows(moments, row_variances, sizes),
        np.append(checked.counts, len(values)),
        sizes,
    )
    *by_group, overall = (
        Estimate(mean, least, most, worth, n_checked, n_rows, float(confidence), is_rate)
        for mean, least, most, worth, n_checked, n_rows in zip(*(column.tolist() for column in columns), strict=True)
    )

    lowest, highest = (float(origin + unit * scaled[-1]) for scaled in (moments.lowest, moments.highest))
    unknown = Estimate(np.nan, lowest, highest, 0.0, 0, 0, float(confidence), is_rate)
    groups = dict(zip(checked.labels, by_group, strict=True))
    if unchecked := [label for label in sample.labels if label not in groups]:
        overall = _widened(overall, unknown, int(sample.group_sizes.sum()))
        notes.append(f"No row of {listing(unchecked)} has a value, so the overall interval allows for any mean there.")
    groups = {
        label: groups.get(label) or replace(unknown, n_rows=size)
        for label, size in zip(sample.labels, sample.group_sizes.tolist(), strict=True)
    }
    if not bounds and len(values) < overall.n_rows and _has_long_tail((values - origin) / unit):
        notes.append(LONG_TAIL_NOTE)
    if n_missing := int(sample.counts.sum()) - len(values):
        notes.insert(0, _missing_note(n_missing, int(sample.counts.sum())))
    return replace(overall, groups=groups, notes=tuple(notes))


def estimate_other_groups(sample: Sample, values: Array, labels: list[str], confidence: float) -> dict[Any, Estimate]:
    """For groups that the draw did not know of. ``labels`` has one for each drawn row.

    ``values`` has one line, or two to compare.
    """
    is_checked: Any = ~np.isnan(values).any(axis=0)
    checked = sample.take(is_checked)
    weights = checked.parts * checked.group_sizes[checked.groups]
    names, groups, counts = np.unique(np.array(labels, object)[is_checked], return_inverse=True, return_counts=True)
    sizes = np.maximum(np.bincount(groups, weights).round().astype(np.int64), counts)
    # Nothing is known of these groups' other rows: neither their features, nor that there are few of them left.
    chances, features = _VANISHING / weights, np.zeros((len(groups), 0))
    regrouped = Sample(groups, chances, features, counts, sizes, sizes, names.tolist())
    return estimate(regrouped, values[0, is_checked], confidence, *values[1:, is_checked]).groups


def _has_long_tail(values: Array) -> bool:
    if (values == values.max()).sum() > 1 and (values == values.min()).sum() > 1:  # the two ends of a scale
        return False
    skewness = np.mean((values - values.mean()) ** 3) / values.std() ** 3
    return bool(len(values) < _ROWS_FOR_A_SKEW_OF_1 * skewness**2)


def _holds_throughout(is_true: Array, groups: Array) -> Array:
    """In each group and, last, in all rows."""
    return np.append(np.bincount(groups, ~is_true) == 0, is_true.all())


def _bounds(values: Array, given: Array, is_rate: bool) -> tuple[tuple[float, float] | None, list[str]]:
    """None where the values must show their own range."""
    if is_rate:
        return (1.0 - len(given), 1.0), []
    if values.min() < values.max():
        return None, []
    reach = np.ptp(given) or abs(given[0, 0])
    low, high = values[0] - reach, values[0] + reach
    return (low, high), [f"Every value is {values[0]:g}. The others are assumed to lie from {low:g} to {high:g}."]


def _widened(overall: Estimate, unknown: Estimate, n_rows: int) -> Estimate:
    """For all ``n_rows``, of which the estimate covers only some."""
    known = overall.n_rows / n_rows
    low = known * overall.low + (1 - known) * unknown.low
    high = known * overall.high + (1 - known) * unknown.high
    worth = overall.worth * ((overall.high - overall.low) / (high - low)) ** 2
    return replace(overall, low=low, high=high, worth=worth, n_rows=n_rows)


def _missing_note(n_missing: int, n_drawn: int) -> str:
    return (
        f"No value was given for {n_missing:,} of the {n_drawn:,} drawn rows. They are assumed to be like the checked "
        "rows of their groups. If they were skipped for being hard or wrong, the estimate is off: fill them in."
    )
