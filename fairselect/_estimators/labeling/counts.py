"""How many rows of a batch each group gives, so that all labelled rows together have the shares asked for."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fairselect._constraints.fair import BalancedShares, FairShares
from fairselect._constraints.partition import PartitionConstraint
from fairselect._core.ground_set import GroundSet
from fairselect._inputs.shares import share_bounds
from fairselect._utils.arrays import Array


class Counts(NamedTuple):
    constraint: PartitionConstraint
    """On the batch. Its size is less than was asked for if no more rows are to be had."""
    least: Array
    most: Array
    """What the shares allow each group, in labelled and selected rows together."""


def batch_counts(ground: GroundSet, labelled: Array, size: int, shares: Any, tolerance: float) -> Counts:
    """``ground`` has the rows that may be chosen as its candidates, and ``labelled`` is a count for each group."""
    path = _path(ground, labelled, shares, tolerance)
    supply = np.where(path.high > 0, ground.supply, 0)
    size = min(size, int(supply.sum()))
    total = np.array([labelled.sum() + size])
    least, most = (bounds[0].astype(np.int64) for bounds in path.count_bounds(total))
    low, cap = (least - labelled).clip(0), np.minimum(most - labelled, supply)
    if not ((low <= cap).all() and low.sum() <= size <= cap.sum()):
        with suppress(ValueError):  # beside (low, high) pairs, single shares may add up only within the tolerance
            path = _path(ground, labelled, shares, 0.0)
        aims = np.mean(path.intervals(total), axis=0)[0]
        low = cap = _neediest_first(aims, labelled, supply, size)
    return Counts(PartitionConstraint(low, cap.astype(float), size, must_fill=True), least, most)


def _path(ground: GroundSet, labelled: Array, shares: Any, tolerance: float) -> FairShares:
    if isinstance(shares, str) and shares == "balanced":
        within_reach = replace(ground, sizes=labelled + ground.supply, is_candidate=np.ones(len(ground.groups), bool))
        return BalancedShares(within_reach, tolerance)
    return FairShares(ground, *share_bounds(shares, tolerance, ground))


def _neediest_first(aims: Array, labelled: Array, supply: Array, size: int) -> Array:
    """Sainte-Laguë's rule: each row goes to the group that has the least of its aim."""
    offered = np.minimum(supply, size)
    groups = np.repeat(np.arange(len(aims)), offered)
    turns = np.arange(len(groups)) - np.repeat(np.cumsum(offered) - offered, offered)
    fullness = (labelled[groups] + turns + 0.5) / aims[groups]
    return np.bincount(groups[np.argsort(fullness, kind="stable")[:size]], minlength=len(aims))
