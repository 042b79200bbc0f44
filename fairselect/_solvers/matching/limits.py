"""Which swaps keep a selection allowed, under shares, marginals and budgets alike."""

from typing import Any, NamedTuple

import numpy as np

from fairselect._core.ground_set import GroundSet
from fairselect._utils.arrays import Array, csr_pattern
from fairselect._utils.compiling import inlined, uncounted


class Limits(NamedTuple):
    """A group has some labels, and each label's count has bounds. Each group's spending has a cap."""

    groups: Array
    costs: Array
    starts: Array
    labels: Array
    low: Array
    high: Array
    cap: Array
    counts: Array
    spent: Array
    is_rigid: bool
    """No group's count can change."""


def limits_at(ground: GroundSet, rows: Array, members: Any, low: Array, high: Array, cap: Array) -> Limits:
    """``members`` is a CSR array of groups by labels."""
    is_rigid = ground.marginals is None and bool((low == high).all())
    low, high, cap, counts = (np.array(part, float) for part in (low, high, cap, members.T @ ground.counts(rows)))
    groups, costs = np.array(ground.groups, np.int64), np.array(ground.costs, float)
    return Limits(groups, costs, *csr_pattern(members), low, high, cap, counts, ground.spent(rows), is_rigid)


@inlined
def _count(limits: Limits, group: int, change: float) -> None:
    for entry in range(limits.starts[group], limits.starts[group + 1]):
        limits.counts[limits.labels[entry]] += change


@inlined
def _has_labels_in_bounds(limits: Limits, group: int) -> bool:
    for entry in range(limits.starts[group], limits.starts[group + 1]):
        label = limits.labels[entry]
        if not limits.low[label] <= limits.counts[label] <= limits.high[label]:
            return False
    return True


@inlined
def may_swap(limits: Limits, leaving: int, entering: int) -> bool:
    old, new = limits.groups[leaving], limits.groups[entering]
    if old == new:
        return limits.spent[new] + (limits.costs[entering] - limits.costs[leaving]) <= limits.cap[new]
    if limits.is_rigid or limits.spent[new] + limits.costs[entering] > limits.cap[new]:
        return False
    _count(limits, old, -1.0)
    _count(limits, new, 1.0)
    is_allowed = _has_labels_in_bounds(limits, old) and _has_labels_in_bounds(limits, new)
    _count(limits, old, 1.0)
    _count(limits, new, -1.0)
    return is_allowed


@inlined
def swap(limits: Limits, leaving: int, entering: int) -> None:
    _count(limits, limits.groups[leaving], -1.0)
    _count(limits, limits.groups[entering], 1.0)
    limits.spent[limits.groups[leaving]] -= limits.costs[leaving]
    limits.spent[limits.groups[entering]] += limits.costs[entering]


@uncounted
def mark_replacements(limits: Limits, leaving: int, rows: Array, is_open: Array) -> None:
    """Close those of the open rows that may not replace this one."""
    for place in range(len(rows)):
        is_open[place] = is_open[place] and may_swap(limits, leaving, rows[place])
