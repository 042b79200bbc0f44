"""How many rows each group should give under a constraint, and a random selection that gives them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fairselect._constraints.budget import BudgetShares
from fairselect._constraints.marginal.constraint import MarginalConstraint
from fairselect._constraints.partition import PartitionConstraint
from fairselect._core.ground_set import GroundSet
from fairselect._utils.arrays import Array, split_by

_HALVINGS, _MOST_RAKING_PASSES = 60, 50
_SLIGHT = 1e-9
_MOST_OFFERED = 3000
"""Combinations that the integer program may use, besides those that it should."""


@dataclass(frozen=True)
class Plan:
    ideal: Array
    """Rows of each group, if they did not have to be whole. In proportion to the data wherever the shares allow."""
    counts: Array
    """Whole rows of each group, which the constraint allows."""
    members: Any
    low: Array
    high: Array
    cap: Array
    """These four are as in `Limits`."""


def plan_for(ground: GroundSet, constraint: Any, path: Any, rng: np.random.Generator, may_shift: bool) -> Plan:
    """``may_shift`` lets the counts move within their bounds, for a target that says nothing of the groups."""
    no_cap = np.full(len(ground.labels), np.inf)
    if isinstance(constraint, MarginalConstraint):
        ideal = _raked(ground, constraint, *_exact_bounds(path, constraint.size))
        counts = _nearest_allowed(ground, constraint, ideal, rng)
        return Plan(ideal, counts, constraint.marginals.members, *constraint.listed_bounds, no_cap)

    each_its_own = sparse.csr_array(sparse.identity(len(ground.labels)))
    if isinstance(path, BudgetShares):
        ideal, counts = _within_budget(ground, constraint, path.shares)
        return Plan(ideal, counts, each_its_own, counts, counts, constraint.cap)
    most = np.minimum(constraint.cap, ground.supply)
    if path is None:  # quotas
        return Plan(most, most.astype(np.int64), each_its_own, most, most, no_cap)
    ideal = _scaled_into(ground.masses, *_exact_bounds(path, constraint.size), constraint.size)
    least = np.maximum(constraint.low, ground.counts(ground.initial))
    counts = _apportioned(ideal, least, most, constraint.size)
    low, high = (least, most) if may_shift else (counts, counts)
    return Plan(ideal, counts, each_its_own, low, high, no_cap)


def random_start(ground: GroundSet, plan: Plan, chances: Array, rng: np.random.Generator) -> Array:
    keys = np.where(ground.is_candidate, chances / rng.exponential(size=len(chances)), -1.0)
    keys[ground.initial] = np.inf
    chosen = [
        rows[np.argpartition(-keys[rows], count - 1)[:count]]
        for rows, count in zip(split_by(ground.groups, len(plan.counts)), plan.counts.tolist(), strict=True)
        if count
    ]
    return np.concatenate([ground.initial[:0], *chosen])


def made_affordable(ground: GroundSet, plan: Plan, rows: Array) -> Array:
    """A group that overspends gives up its dearest rows for the cheapest others."""
    is_selected, is_free = np.zeros(len(ground.groups), bool), ground.is_candidate.copy()
    is_selected[rows], is_free[ground.initial] = True, False
    excess, members = ground.spent(rows) - plan.cap, split_by(ground.groups, len(plan.cap))
    for group in np.flatnonzero(excess > 0):
        free = members[group][is_free[members[group]]]
        free = free[np.argsort(ground.costs[free], kind="stable")]
        dear, cheap = free[is_selected[free]][::-1], free[~is_selected[free]]
        n_pairs = min(len(dear), len(cheap))
        savings = np.maximum(ground.costs[dear[:n_pairs]] - ground.costs[cheap[:n_pairs]], 0)
        n_swaps = min(np.searchsorted(np.cumsum(savings), excess[group]) + 1, np.count_nonzero(savings))
        is_selected[dear[:n_swaps]], is_selected[cheap[:n_swaps]] = False, True
    return np.flatnonzero(is_selected)


def _exact_bounds(path: Any, size: int) -> tuple[Array, Array]:
    low, high = (path.strict or path).intervals(np.array([size]))
    return low[0], high[0]


def _scaled_into(amounts: Array, low: Array, high: Array, total: float) -> Array:
    """The amounts times one factor, clipped to their bounds, where the factor makes them add up to the total."""
    scaled = amounts * total / amounts.sum()
    if _lies_within(scaled, low, high):
        return scaled
    scaled, least, most = np.maximum(scaled, _SLIGHT), -50.0, 50.0
    for _ in range(_HALVINGS):
        exponent = (least + most) / 2
        if np.clip(scaled * np.exp(exponent), low, high).sum() < total:
            least = exponent
        else:
            most = exponent
    scaled = np.clip(scaled * np.exp(most), low, high)
    return scaled * total / scaled.sum()


def _lies_within(amounts: Array, low: Array, high: Array) -> bool:
    slack = _SLIGHT * amounts.sum()
    return bool(((low - slack <= amounts) & (amounts <= high + slack)).all())


def _apportioned(ideal: Array, least: Array, most: Array, total: int) -> Array:
    """By largest remainders, within the bounds."""
    bounded = _scaled_into(ideal, least, most, total)
    counts = np.clip(np.floor(bounded), least, most).astype(np.int64)
    remainders = np.where(counts < most, bounded - counts, -np.inf)
    counts[np.argsort(-remainders, kind="stable")[: total - counts.sum()]] += 1
    return counts


def _raked(ground: GroundSet, constraint: MarginalConstraint, low: Array, high: Array) -> Array:
    """The combinations' masses, scaled column by column until every label lies within these bounds."""
    marginals, size = constraint.marginals, constraint.size
    ideal, members = ground.masses * size / ground.masses.sum(), marginals.members.tocsc()
    for _ in range(_MOST_RAKING_PASSES):
        if _lies_within(marginals.totals(ideal), low, high):
            break
        ideal = np.maximum(ideal, _SLIGHT)
        for column in range(len(marginals.columns)):
            span = marginals.span(column)
            # An implied label is listed for no combination, and is its column's first.
            labels = (members[:, span] @ np.arange(marginals.widths[column])).astype(np.int64)
            totals = np.bincount(labels, ideal, marginals.widths[column]).clip(_SLIGHT)
            ideal = ideal * (_scaled_into(totals, low[span], high[span], size) / totals)[labels]
    return ideal


def _nearest_allowed(
    ground: GroundSet, constraint: MarginalConstraint, ideal: Array, rng: np.random.Generator
) -> Array:
    """Rounded at random, as largest remainders would drop every rare combination."""
    assert constraint.example is not None
    held, n_groups = ground.counts(ground.initial), len(ideal)
    order = rng.permutation(n_groups)
    rounded = np.empty(n_groups)
    rounded[order] = np.diff(np.floor(np.cumsum(ideal[order]) + rng.random()), prepend=0)
    wanted = np.clip(rounded - held, 0, ground.supply - held)
    # With the example's combinations on offer, there is sure to be a solution.
    offered = np.union1d(np.flatnonzero(wanted + constraint.example), order[:_MOST_OFFERED])
    spare = (ground.supply - held - wanted)[offered]
    values = np.repeat([1.0, 0.0], len(offered))
    amounts = constraint.program(np.tile(offered, 2), values, np.append(wanted[offered], spare)).whole().amounts
    if amounts is None:
        return constraint.example
    return held + np.bincount(np.tile(offered, 2), amounts, n_groups).astype(np.int64)


def _within_budget(ground: GroundSet, constraint: PartitionConstraint, shares: Array) -> tuple[Array, Array]:
    """As many rows of the usual cost as fit. More could be bought, but only by favouring the cheap ones."""
    held, room = ground.counts(ground.initial), constraint.cap - ground.spent(ground.initial)
    others = np.setdiff1d(ground.candidates, ground.initial)
    mean_costs = ground.spent(others) / np.maximum(ground.counts(others), 1)
    usual = held + np.divide(room, mean_costs, out=np.full(len(room), np.inf), where=mean_costs > 0)
    most = held + _most_affordable(ground, others, room)
    counts = np.minimum(np.maximum(np.floor(usual + _SLIGHT), 1), most) * (shares > 0)
    proportions = ground.masses / ground.masses.sum()
    if not np.allclose(shares, proportions) or not counts.any():
        return counts, counts.astype(np.int64)
    # Proportional shares ask for the data's proportions, so the dearest group sets the size. One row of slack keeps
    # a group that is owed only a few from holding all the others back.
    size = np.min((counts + 1)[proportions > 0] / proportions[proportions > 0])
    counts = np.clip(np.ceil(size * proportions - _SLIGHT) - 1, np.maximum(held, 1), None).clip(max=counts)
    return proportions * counts.sum(), counts.astype(np.int64)


def _most_affordable(ground: GroundSet, rows: Array, room: Array) -> Array:
    members = split_by(ground.groups[rows], len(room))
    running = (np.cumsum(np.sort(ground.costs[rows[places]])) for places in members)
    return np.array([np.searchsorted(costs, left, "right") for costs, left in zip(running, room, strict=True)])
