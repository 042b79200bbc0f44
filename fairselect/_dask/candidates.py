"""What one task does: cut some rows down to the candidates among them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fairselect._constraints.partition import GroundSet, PartitionConstraint
from fairselect._core.shard import Shard, join
from fairselect._solvers.greedy import Rule, extend
from fairselect._solvers.selection import FREE, Problem, Selection
from fairselect._utils.arrays import Array, rank_within
from fairselect.objectives._facility_location.oracle import FacilityOracle

_MOST_ROUNDS = 8
_BY_DENSITY = 0.75


@dataclass(frozen=True)
class Rules:
    objective: Any
    constant: float | None
    dearest: Array
    """The highest cost that each group can pay for a row."""


def choose_candidates(shard: Shard, rules: Rules, quotas: Array) -> Shard:
    """``initial``, and each group's quota of other rows if it has that many."""
    if (np.bincount(shard.groups[~shard.is_initial], minlength=len(quotas)) <= quotas).all():
        return shard
    data = shard.as_data(quotas, rules.constant)
    oracle, present = rules.objective._prepare(data), np.unique(shard.groups)
    ground = GroundSet(
        data.groups, present.tolist(), np.ones(len(shard)), np.flatnonzero(shard.is_initial), np.bincount(data.groups)
    )
    problem = Problem(oracle, ground)
    problem.prices = np.maximum(shard.costs, FREE)  # the limit counts rows, while costs still rank them
    is_kept = _best_rows(problem, quotas[present], shard.costs <= rules.dearest[shard.groups])
    shard = replace(shard, n_queries=shard.n_queries + problem.n_queries)
    if isinstance(oracle, FacilityOracle):
        return _standing_for_the_rest(shard, oracle, is_kept)
    return shard.take(np.flatnonzero(is_kept))


def merge_candidates(shards: list[Shard], rules: Rules, quotas: Array) -> Shard:
    return choose_candidates(join(shards), rules, quotas)


def _best_rows(problem: Problem, quotas: Array, is_affordable: Array) -> Array:
    """Greedy, begun anew on the other rows whenever nothing gains, so that the pool holds alternatives."""
    ground = problem.ground
    is_kept = np.bincount(ground.initial, minlength=problem.n_rows) > 0
    held, left = ground.counts(ground.initial), quotas
    # With costs, some places go to the best rows at any price, which greedy by density passes over.
    # Rows that nobody can pay for come last: they only stand for others.
    stages = [(_BY_DENSITY, True, is_affordable)] if np.ptp(problem.prices) else []
    stages += [(1, False, is_affordable), (1, False, ~is_affordable)]
    for share, by_density, is_open in stages:
        spare = left - np.ceil(share * left)
        for _ in range(_MOST_ROUNDS):
            candidates = np.flatnonzero(is_open & ~is_kept & (left > spare)[ground.groups])
            if not len(candidates):
                break
            selection = Selection(problem, PartitionConstraint.of_caps(held + left - spare))
            rule = Rule(in_turns=not problem.oracle.separable, by_density=by_density)
            extend(selection, rule, candidates=candidates)
            chosen = selection.rows[selection.n_fixed :]
            is_kept[chosen], left = True, left - ground.counts(chosen)
            if not len(chosen):
                break
    # Shares may call for rows that gain nothing.
    others = np.flatnonzero(~is_kept)
    groups = ground.groups[others]
    is_kept[others] = rank_within(groups, problem.opening_gains[others] / problem.prices[others]) < left[groups]
    return is_kept


def _standing_for_the_rest(shard: Shard, oracle: FacilityOracle, is_kept: Array) -> Shard:
    """The kept rows, and one of each cell that has none, weighted so that every cell keeps its weight."""
    strata = oracle.stratum_of
    for stratum in np.flatnonzero(np.bincount(strata, is_kept) == 0):
        is_kept[oracle.strata[stratum][0]] = True
    kept = np.flatnonzero(is_kept)
    server = oracle.serve(kept)[1]
    server[kept] = kept
    weights = np.bincount(server[server >= 0], shard.multiplicity[server >= 0], len(shard))
    scale = np.bincount(strata, shard.multiplicity) / np.bincount(strata, weights)
    return replace(shard, multiplicity=weights * scale[strata]).take(kept)
