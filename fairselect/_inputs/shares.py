"""``shares`` and ``quotas`` as arrays in the order of the group codes."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from fairselect._constraints.fair import Balance
from fairselect._constraints.marginal.shares import ShareRules
from fairselect._core.ground_set import GroundSet
from fairselect._core.marginals import Marginals
from fairselect._inputs.parameters import check_quotas, check_shares, is_share
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import listing
from fairselect._utils.wording import advice, named

RULES = ("proportional", "equal", "balanced")


class Column(NamedTuple):
    """What shares need to know of one group column."""

    labels: list[Any]
    masses: Array


def single_shares(shares: Any, ground: GroundSet | Column) -> Array:
    """One share for each group, summing to 1."""
    if isinstance(shares, str):
        weights = ground.masses if shares == "proportional" else np.ones(len(ground.labels))
        return weights / weights.sum()
    values = _by_group(shares, ground, "shares")
    if pairs := [value for value in values if not is_share(value)]:
        raise ValueError(
            advice(
                python=f"shares holds {pairs[0]!r}, but only FairCoverSelector takes (low, high) pairs.",
                command="--shares holds a range, which does not work with --cost.",
            )
            + " Give one number."
        )
    weights = np.ldexp(np.array(values, float), -np.frexp(float(max(values)))[1])  # so that the sum cannot overflow
    return weights / weights.sum()


def share_bounds(shares: Any, tolerance: float, ground: GroundSet | Column) -> tuple[Array, Array]:
    """Beside ``(low, high)`` pairs, single shares cannot be normalised, so they are used as given."""
    margins = np.array([1 - float(tolerance), 1 + float(tolerance)])
    if isinstance(shares, str) or all(is_share(value) for _, value in shares.items()):
        low, high = np.outer(margins, single_shares(shares, ground))
        return low, np.minimum(high, 1)
    values = _by_group(shares, ground, "shares")
    low, high = np.array([float(value) * margins if is_share(value) else value for value in values], float).T
    if low.sum() > 1 + 1e-9:
        raise ValueError(
            f"The lower bounds in {named('shares')} sum to {low.sum():.6g}. Lower them to a sum of at most 1."
        )
    if high.sum() < 1 - 1e-9:
        raise ValueError(
            f"The upper bounds in {named('shares')} sum to {high.sum():.6g}. Raise them to a sum of at least 1."
        )
    return low, np.minimum(high, 1)


def is_by_column(shares: Any) -> bool:
    """Whether this is a dict from column to rule, rather than one rule."""
    return hasattr(shares, "items") and any(
        isinstance(rule, str) or hasattr(rule, "items") for _, rule in shares.items()
    )


def check_column_shares(shares: Any) -> None:
    if not is_by_column(shares):
        check_shares(shares, RULES)
        return
    for column, rule in shares.items():
        with _about(column):
            check_shares(rule, RULES)


def column_rules(shares: Any, tolerance: float, ground: GroundSet, marginals: Marginals) -> ShareRules:
    """A column that a dict of rules leaves out keeps its proportions."""
    given = dict(shares.items()) if is_by_column(shares) else dict.fromkeys(marginals.columns, shares)
    names = set(marginals.columns)
    if unknown := [name for name in given if name not in names]:
        raise ValueError(
            f"shares has keys that match no group column: {listing(unknown)}. "
            f"The columns are {listing(marginals.columns, 30)}."
        )
    masses, supply = marginals.totals(ground.masses).clip(0), marginals.totals(ground.supply)
    low, high, is_single = np.zeros(len(masses)), np.ones(len(masses)), np.zeros(len(masses), bool)
    balances = {}
    for code, (name, labels) in enumerate(zip(marginals.columns, marginals.labels, strict=True)):
        rule, span = given.get(name, "proportional"), marginals.span(code)
        if isinstance(rule, str) and rule == "balanced":
            balances[code] = Balance(supply[span])
            continue
        with _about(name):
            is_single[span] = isinstance(rule, str) or [is_share(dict(rule.items()).get(label)) for label in labels]
            low[span], high[span] = _untolerated(rule, tolerance, Column(labels, masses[span]))
    return ShareRules(low, high, is_single, balances, tolerance)


def _untolerated(rule: Any, tolerance: float, column: Column) -> tuple[Array, Array]:
    """The bounds before the tolerance widens them, once it is sure that they add up after."""
    if isinstance(rule, str) or all(is_share(value) for _, value in rule.items()):
        return share_bounds(rule, 0.0, column)
    share_bounds(rule, tolerance, column)
    values = _by_group(rule, column, "shares")
    low, high = np.array([(value, value) if is_share(value) else value for value in values], float).T
    return low, high


@contextmanager
def _about(column: Any) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"For the column {column!r}: {error}") from None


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


def _by_group(mapping: Any, ground: GroundSet | Column, name: str) -> list[Any]:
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
    if (lacking := np.flatnonzero(is_owed_rows & (ground.by_label(ground.supply) == 0))).size:
        raise ValueError(
            f"The groups {listing(ground.keys[group] for group in lacking)} have no candidates. "
            "Add some of their rows to candidates, or give them a share or quota of 0."
        )
