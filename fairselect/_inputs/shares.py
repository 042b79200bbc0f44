"""``shares`` and ``quotas`` as arrays in the order of the group codes."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from fairselect._constraints.limit import Population
from fairselect._data import Array
from fairselect._inputs.features import listing


def single_shares(shares: Any, population: Population) -> Array:
    """One share for each group, summing to 1."""
    if isinstance(shares, str):
        weights = population.sizes if shares == "proportional" else np.ones(len(population.labels))
        return weights / weights.sum()
    values = _by_group(shares, population, "shares")
    for label, value in zip(population.labels, values, strict=True):
        if not _is_share(value):
            raise ValueError(
                f"shares[{label!r}] must be a number of at least 0, got {value!r}. "
                "Only FairCoverSelector takes (low, high) pairs."
            )
    if not any(values):
        raise ValueError("All shares are 0. Give at least one group a positive share.")
    return np.array(values, float) / sum(values)


def share_bounds(shares: Any, tolerance: float, population: Population) -> tuple[Array, Array]:
    """Beside ``(low, high)`` pairs, single shares cannot be normalised, so they are used as given."""
    if isinstance(shares, str) or not any(np.iterable(value) for _, value in shares.items()):
        centres = single_shares(shares, population)
        return centres * (1 - tolerance), np.minimum(centres * (1 + tolerance), 1)
    bounds = []
    for label, value in zip(population.labels, _by_group(shares, population, "shares"), strict=True):
        pair = (value * (1 - tolerance), min(value * (1 + tolerance), 1)) if _is_share(value) else value
        if not (np.ndim(pair) == 1 and len(pair) == 2 and all(map(_is_share, pair)) and pair[0] <= pair[1] <= 1):
            raise ValueError(f"shares[{label!r}] must be a share or a pair with 0 <= low <= high <= 1, got {value!r}.")
        bounds.append(tuple(pair))
    low, high = np.array(bounds, float).T
    if low.sum() > 1 + 1e-9:
        raise ValueError(f"The lower bounds in shares sum to {low.sum():.6g}. Lower them to a sum of at most 1.")
    if high.sum() < 1 - 1e-9:
        raise ValueError(f"The upper bounds in shares sum to {high.sum():.6g}. Raise them to a sum of at least 1.")
    return low, high


def group_quotas(quotas: Any, population: Population) -> Array:
    labels = population.labels
    values = _by_group(quotas, population, "quotas") if hasattr(quotas, "items") else [quotas] * len(labels)
    for value in values:
        if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 0:
            raise ValueError(f"quotas must be a whole number of at least 0, or a dict of them by label, got {value!r}.")
    if not any(values):
        raise ValueError("All quotas are 0. Give at least one group a positive quota.")
    for label, held, quota in zip(labels, population.counts(population.initial), values, strict=True):
        if held > quota:
            raise ValueError(
                f"initial has {held} rows of group {label!r}, whose quota is {quota}. Shorten initial, or raise the quota."
            )
    return np.array(values, float)


def _is_share(value: Any) -> bool:
    return isinstance(value, Real) and 0 <= float(value) < np.inf


def _by_group(mapping: Any, population: Population, name: str) -> list[Any]:
    given, labels = dict(mapping.items()), population.labels
    known = f"The groups are {listing(labels, 30)}"
    if labels == ["all"]:
        known += ", as fit got no groups, group_by or class labels"
    label_set = set(labels)
    if unknown := [key for key in given if key not in label_set]:
        raise ValueError(f"{name} has keys that match no group: {listing(unknown)}. {known}.")
    if absent := [label for label in labels if label not in given]:
        raise ValueError(f"{name} lacks the groups {listing(absent)}. {known}. Give 0 to leave a group out.")
    return [given[label] for label in labels]
