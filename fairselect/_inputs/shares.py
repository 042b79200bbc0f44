"""``shares`` and ``quotas`` as arrays in the order of the group codes."""

from typing import Any

import numpy as np

from fairselect._core.ground_set import GroundSet
from fairselect._inputs.parameters import check_quotas, is_share
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import listing


def single_shares(shares: Any, ground: GroundSet) -> Array:
    """One share for each group, summing to 1."""
    if isinstance(shares, str):
        weights = ground.masses if shares == "proportional" else np.ones(len(ground.labels))
        return weights / weights.sum()
    values = _by_group(shares, ground, "shares")
    if pairs := [value for value in values if not is_share(value)]:
        raise ValueError(
            f"shares holds {pairs[0]!r}, but only FairCoverSelector takes (low, high) pairs. Give one number."
        )
    weights = np.ldexp(np.array(values, float), -np.frexp(float(max(values)))[1])  # so that the sum cannot overflow
    return weights / weights.sum()


def share_bounds(shares: Any, tolerance: float, ground: GroundSet) -> tuple[Array, Array]:
    """Beside ``(low, high)`` pairs, single shares cannot be normalised, so they are used as given."""
    margins = np.array([1 - float(tolerance), 1 + float(tolerance)])
    if isinstance(shares, str) or all(is_share(value) for _, value in shares.items()):
        low, high = np.outer(margins, single_shares(shares, ground))
        return low, np.minimum(high, 1)
    values = _by_group(shares, ground, "shares")
    low, high = np.array([float(value) * margins if is_share(value) else value for value in values], float).T
    if low.sum() > 1 + 1e-9:
        raise ValueError(f"The lower bounds in shares sum to {low.sum():.6g}. Lower them to a sum of at most 1.")
    if high.sum() < 1 - 1e-9:
        raise ValueError(f"The upper bounds in shares sum to {high.sum():.6g}. Raise them to a sum of at least 1.")
    return low, np.minimum(high, 1)


def group_quotas(quotas: Any, ground: GroundSet) -> Array:
    check_quotas(quotas)
    labels = ground.labels
    values = _by_group(quotas, ground, "quotas") if hasattr(quotas, "items") else [quotas] * len(labels)
    for label, held, quota in zip(labels, ground.counts(ground.initial), values, strict=True):
        if held > quota:
            raise ValueError(
                f"initial has {held} rows of group {label!r}, whose quota is {quota}. "
                "Shorten initial, or raise the quota."
            )
    return np.array(values, float)


def _by_group(mapping: Any, ground: GroundSet, name: str) -> list[Any]:
    given, labels = dict(mapping.items()), ground.labels
    known = f"The groups are {listing(labels, 30)}"
    if labels == ["all"]:
        known += ", as fit got no groups, group_by or class labels"
    if len(given) < len(mapping):
        raise ValueError(f"{name} lists a label twice. Give each group one entry.")
    label_set = set(labels)
    if unknown := [key for key in given if key not in label_set]:
        raise ValueError(f"{name} has keys that match no group: {listing(unknown)}. {known}.")
    if absent := [label for label in labels if label not in given]:
        raise ValueError(f"{name} lacks the groups {listing(absent)}. {known}. Give 0 to leave a group out.")
    return [given[label] for label in labels]


def require_candidates(ground: GroundSet, is_owed_rows: Array) -> None:
    if (lacking := np.flatnonzero(is_owed_rows & (ground.supply == 0))).size:
        raise ValueError(
            f"The groups {listing(ground.labels[group] for group in lacking)} have no candidates. "
            "Add some of their rows to candidates, or give them a share or quota of 0."
        )
