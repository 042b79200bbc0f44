"""What one task does: cut some rows down to the candidates among them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fairselect._constraints.limit import Limit, Population
from fairselect._data import Array, rank_within
from fairselect._distributed.piece import Piece, join
from fairselect._solvers.greedy import Rule, extend
from fairselect._solvers.selection import FREE, Problem, Selection
from fairselect.objectives._facility_oracle import FacilityOracle

_MOST_ROUNDS = 8
_BY_DENSITY = 0.75


@dataclass(frozen=True)
class Rules:
    objective: Any
    constant: float | None
    dearest: Array
    """The highest cost that each group can pay for a row."""


def choose_candidates(piece: Piece, rules: Rules, quotas: Array) -> Piece:
    """``initial``, and each group's quota of other rows if it has that many."""
    if (np.bincount(piece.groups[~piece.is_initial], minlength=len(quotas)) <= quotas).all():
        return piece
    data = piece.as_data(quotas, rules.constant)
    oracle, present = rules.objective._prepare(data), np.unique(piece.groups)
    population = Population(
        data.groups, present.tolist(), np.ones(len(piece)), np.flatnonzero(piece.is_initial), np.bincount(data.groups)
    )
    problem = Problem(oracle, population)
    problem.prices = np.maximum(piece.costs, FREE)  # the limit counts rows, while costs still rank them
    is_kept = _best_rows(problem, quotas[present], piece.costs <= rules.dearest[piece.groups])
    piece = replace(piece, n_queries=piece.n_queries + problem.n_queries)
    if isinstance(oracle, FacilityOracle):
        return _standing_for_the_rest(piece, oracle, is_kept)
    return piece.take(np.flatnonzero(is_kept))


def merge_candidates(pieces: list[Piece], rules: Rules, quotas: Array) -> Piece:
    return choose_candidates(join(pieces), rules, quotas)


def _best_rows(problem: Problem, quotas: Array, is_affordable: Array) -> Array:
    """Greedy, begun anew on the other rows whenever nothing gains, so that the pool holds alternatives."""
    population = problem.population
    is_kept = np.bincount(population.initial, minlength=problem.n_rows) > 0
    held, left = population.counts(population.initial), quotas
    # With costs, some places go to the best rows at any price, which greedy by density passes over.
    # Rows that nobody can pay for come last: they only stand for others.
    stages = [(_BY_DENSITY, True, is_affordable)] if np.ptp(problem.prices) else []
    stages += [(1, False, is_affordable), (1, False, ~is_affordable)]
    for share, by_density, is_open in stages:
        spare = left - np.ceil(share * left)
        for _ in range(_MOST_ROUNDS):
            candidates = np.flatnonzero(is_open & ~is_kept & (left > spare)[population.groups])
            if not len(candidates):
                break
            selection = Selection(problem, Limit.of_caps(held + left - spare))
            rule = Rule(in_turns=not problem.oracle.separable, by_density=by_density)
            extend(selection, rule, candidates=candidates)
            chosen = selection.rows[selection.n_fixed :]
            is_kept[chosen], left = True, left - population.counts(chosen)
            if not len(chosen):
                break
    # Shares may call for rows that gain nothing.
    others = np.flatnonzero(~is_kept)
    groups = population.groups[others]
    is_kept[others] = rank_within(groups, problem.opening_gains[others] / problem.prices[others]) < left[groups]
    return is_kept


def _standing_for_the_rest(piece: Piece, oracle: FacilityOracle, is_kept: Array) -> Piece:
    """The kept rows, and one of each cell that has none, weighted so that every cell keeps its weight."""
    cells = oracle.cell_of
    for cell in np.flatnonzero(np.bincount(cells, is_kept) == 0):
        is_kept[oracle.cells[cell][0]] = True
    kept = np.flatnonzero(is_kept)
    server = oracle.serve(kept)[1]
    server[kept] = kept
    weights = np.bincount(server[server >= 0], piece.multiplicity[server >= 0], len(piece))
    scale = np.bincount(cells, piece.multiplicity) / np.bincount(cells, weights)
    return replace(piece, multiplicity=weights * scale[cells]).take(kept)
