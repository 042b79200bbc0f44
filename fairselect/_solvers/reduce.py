"""Merge and reduce: cut shards down to the candidates among them, for Dask's tasks and for streams."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fairselect._constraints.partition import FREE, PartitionConstraint
from fairselect._core.data import Data
from fairselect._core.ground_set import GroundSet
from fairselect._core.oracle import HasClients, Oracle
from fairselect._core.rows import Rows, join
from fairselect._solvers.greedy import Rule, extend
from fairselect._solvers.problem import Problem
from fairselect._solvers.selection import Selection
from fairselect._utils.arrays import Array, rank_within

_MOST_ROUNDS = 8
_TRACE = 1e-9
"""Of its weight, a row keeps this much in any case: a pool needs some weight."""
_BY_DENSITY = 0.75
"""With costs, the other places go to the best rows at any price, which greedy by density passes over."""


class Reduced(NamedTuple):
    rows: Rows
    n_queries: int = 0


@dataclass(frozen=True)
class Reducer:
    prepare: Callable[[Data], Oracle]
    data: Data
    """What the fit knows besides the rows."""
    dearest: Array
    """The highest cost that each group can pay for a row."""
    has_clients: bool
    """Whether the rows of X are to be represented, so that those kept must stand for the others."""


def has_clients(objective: Any, query: Any = None) -> bool:
    return "sample_weight" in objective._honoured_inputs() and query is None


def reduce_shard(shard: Rows, reducer: Reducer, quotas: Array) -> Reduced:
    """``initial``, and each group's quota of other rows if it has that many.

    ``quotas`` has a row for candidates and one for barred rows. Each kind stands for itself, since the rows of one
    may lie far from all rows of the other.
    """
    shard = replace(shard, sample_weight=shard.weights)
    if not shard.is_barred.any():
        return _reduced(shard, reducer, quotas[0])
    barred = shard.take(np.flatnonzero(shard.is_barred))
    if not reducer.has_clients:  # one row is left, so that the pool has every group
        barred = barred.take(np.sort(np.unique(barred.groups, return_index=True)[1]))
    any_cost = replace(reducer, dearest=np.full(len(reducer.dearest), np.inf))
    rows, n_queries = merged(
        [_reduced(shard.take(shard.candidates), reducer, quotas[0]), _reduced(barred, any_cost, quotas[1])]
    )
    return Reduced(rows.take(np.argsort(rows.positions)), n_queries)


def _reduced(shard: Rows, reducer: Reducer, quotas: Array) -> Reduced:
    if (np.bincount(np.delete(shard.groups, shard.initial), minlength=len(quotas)) <= quotas).all():
        return Reduced(shard)
    has_weight = bool(shard.weights.any())
    rows = replace(shard, is_candidate=None, sample_weight=shard.weights if has_weight else None)
    data = reducer.data.for_shard(rows, quotas)
    oracle, ground = reducer.prepare(data), GroundSet.of(data)
    problem = Problem(oracle, replace(ground, costs=np.ones(len(shard))))
    problem.prices = np.maximum(ground.costs, FREE)  # the constraint counts rows, while costs still rank them
    is_affordable = ground.costs <= reducer.dearest[shard.groups]
    is_kept = _best_rows(problem, quotas[np.unique(shard.groups)], is_affordable)
    if not (reducer.has_clients and has_weight and isinstance(oracle, HasClients)):
        return Reduced(shard.take(np.flatnonzero(is_kept)), problem.n_queries)
    kept, weights = oracle.summary(is_kept)
    if data.existing is not None and (served := oracle.evaluate(kept).stands_for) is not None:
        weights = served + _TRACE * weights  # rows that an existing row serves better have nothing to gain
    return Reduced(replace(shard.take(kept), sample_weight=weights), problem.n_queries)


def merged(parts: list[Reduced]) -> Reduced:
    return Reduced(join([part.rows for part in parts]), sum(part.n_queries for part in parts))


def merge_and_reduce(parts: list[Reduced], reducer: Reducer, quotas: Array) -> Reduced:
    rows, earlier_queries = merged(parts)
    rows, n_queries = reduce_shard(rows, reducer, quotas)
    return Reduced(rows, earlier_queries + n_queries)


def _best_rows(problem: Problem, quotas: Array, is_affordable: Array) -> Array:
    """Greedy, begun anew on the other rows whenever nothing gains, so that the pool holds alternatives."""
    ground = problem.ground
    is_kept = np.bincount(ground.initial, minlength=problem.n_rows) > 0
    held, left = ground.counts(ground.initial), quotas
    stages = [(_BY_DENSITY, True, is_affordable)] if np.ptp(problem.prices) else []
    # Rows that nobody can pay for come last: they only stand for others.
    stages += [(1, False, is_affordable), (1, False, ~is_affordable)]
    for share, by_density, is_open in stages:
        spare = left - np.ceil(share * left)
        for _ in range(_MOST_ROUNDS):
            candidates = np.flatnonzero(is_open & ~is_kept & (left > spare)[ground.groups])
            if not len(candidates):
                break
            selection = Selection(problem, PartitionConstraint.of_caps(held + left - spare))
            extend(selection, Rule(not problem.traits.separable, by_density), candidates=candidates)
            chosen = selection.free_rows
            if not len(chosen):
                break
            is_kept[chosen] = True
            left = left - ground.counts(chosen)
    # Shares may call for rows that gain nothing.
    others = np.flatnonzero(~is_kept)
    groups = ground.groups[others]
    is_kept[others] = rank_within(groups, problem.opening_gains[others] / problem.prices[others]) < left[groups]
    return is_kept
