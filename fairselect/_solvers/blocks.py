"""The paper's maximisers, which add rows in blocks. docs/algorithms.md lists the departures from its pseudo-code."""

import math
from collections.abc import Sequence

import numpy as np

from fairselect._compile import compiled
from fairselect._constraints.limit import Limit, fits, fitting, hold, new_ledger
from fairselect._data import Array, split_by
from fairselect._solvers.greedy import Rule, extend
from fairselect._solvers.queue import LazyQueue
from fairselect._solvers.selection import Problem, Selection


def halving_rounds(epsilon: float) -> int:
    """Each round closes half of what is left to the optimum, so this many leave epsilon at most."""
    return max(1, math.ceil(math.log2(1 / epsilon) - 1e-12))


def random_rounds(epsilon: float) -> int:
    """Rounded down, so that the size guarantee holds; the value guarantee has that much slack."""
    return math.floor(2 / epsilon + 1e-9)


def unlimited(problem: Problem) -> Limit:
    return Limit.of_caps(np.full(problem.n_groups, np.inf))


def random_blocks(selection: Selection, sizes: Array, n_rounds: int, rng: np.random.Generator) -> None:
    """nonmono-bi: each draw takes a random one of its group's ``size * n_rounds`` best rows.

    The pool is padded with dummies of gain 0, which outrank negative gains and add nothing.
    Drawing the rank first, and finding only that row, gives the same distribution for fewer queries.
    """
    members = split_by(selection.ledger.groups, len(sizes))
    pools = [rows[(selection.ledger.slot[rows] < 0) & (selection.bounds[rows] > 0)] for rows in members]
    for _ in range(n_rounds):
        for group, size in enumerate(sizes.tolist()):
            pool_size = size * n_rounds
            if not (size and len(pools[group])):
                continue
            # Ranks past the group's rows are dummies, so only the number of other draws matters.
            n_real = rng.binomial(size, min(1, len(pools[group]) / pool_size))
            for rank in rng.integers(min(pool_size, len(pools[group])), size=n_real).tolist():
                row = _nth_best(selection, pools[group], rank)
                if row >= 0 and fits(selection.ledger, row):
                    selection.add(row)
                    selection.bounds[row] = 0


def _nth_best(selection: Selection, rows: Array, rank: int) -> int:
    """The row at this rank by gain, or -1 if its gain is not positive."""
    while True:
        row, stale = _stale_leaders(rows, selection.bounds, selection.stamps, selection.version, rank)
        if not len(stale):
            return row
        selection.measure(stale)


@compiled
def _stale_leaders(rows: Array, bounds: Array, stamps: Array, version: int, rank: int) -> tuple[int, Array]:
    """The row at ``rank`` by bound, ties to the lower index, and the rows up to it whose bound is stale."""
    keys, count = np.empty(len(rows)), 0
    for row in rows:
        keys[count] = bounds[row]
        count += bounds[row] > 0
    stale, n_stale, found = np.empty(rank + 1, np.int64), 0, -1
    if rank >= count:
        return found, stale[:0]
    cut = _nth_largest(keys[:count], rank)
    n_ties = rank + 1
    for key in keys[:count]:
        n_ties -= key > cut
    for row in rows:
        if bounds[row] == cut and n_ties:
            found, n_ties = row, n_ties - 1
        elif bounds[row] <= cut:
            continue
        if stamps[row] != version:
            stamps[row], stale[n_stale] = version, row
            n_stale += 1
    return found, stale[:n_stale]


@compiled
def _nth_largest(keys: Array, rank: int) -> float:
    """Hoare's selection, which reorders the keys. numba's own takes seconds to compile."""
    low, high = 0, len(keys) - 1
    while low < high:
        pivot, left, right = keys[(low + high) // 2], low, high
        while left <= right:
            while keys[left] > pivot:
                left += 1
            while keys[right] < pivot:
                right -= 1
            if left <= right:
                keys[left], keys[right] = keys[right], keys[left]
                left, right = left + 1, right - 1
        if right < rank < left:
            break
        low, high = (low, right) if rank <= right else (left, high)
    return keys[rank]


def knapsack_blocks(selection: Selection, budgets: Array, n_rounds: int) -> None:
    """greedy-knapsack-bi: in each round, each group adds its densest affordable rows until it has spent its budget."""
    groups, costs = selection.ledger.groups, selection.ledger.costs
    affordable = fitting(selection.ledger, np.flatnonzero(costs <= budgets[groups]))
    queue = LazyQueue(selection, affordable, True, selection.problem.prices)
    for _ in range(n_rounds):
        for group, budget in enumerate(budgets):
            spent = 0.0
            while (spent < budget or spent == 0) and (row := queue.best(group)) >= 0:
                selection.add(row)
                spent += costs[row]


def fair_blocks(selection: Selection, block: Limit, n_rounds: int) -> None:
    """Block-Fair-Bi: each round adds one greedy basis of the fairness matroid."""
    problem = selection.problem
    for _ in range(n_rounds):
        ledger = new_ledger(problem.population, block)
        queue = LazyQueue(selection, fitting(selection.ledger, np.arange(problem.n_rows)), False, problem.prices)
        while (row := queue.best(useful_only=False, ledger=ledger)) >= 0:
            hold(ledger, row)
            if fits(selection.ledger, row):
                selection.add(row)


def quota_rounds(quotas: Sequence[int], variant: str) -> int:
    """Block-Greedy's phi. It is at least 1, where the paper's is 0 for quotas under 4."""
    positive = [quota for quota in quotas if quota] or [1]
    by_root, by_gcd = max(1, math.isqrt(min(positive)) - 1), math.gcd(*positive)
    if variant == "auto":
        return by_gcd if by_gcd > by_root else by_root
    return by_gcd if variant == "gcd" else by_root


def quota_blocks(selection: Selection, variant: str, rng: np.random.Generator, top_up: bool = True) -> None:
    """Block-Greedy on what the selection's limit leaves of each quota, then the greedy top-up."""
    problem, ledger = selection.problem, selection.ledger
    quotas = (np.minimum(ledger.cap, problem.population.counts()) - ledger.counts).astype(np.int64)
    if variant == "auto" and not problem.oracle.monotone:
        variant = "nonmonotone"
    n_rounds = quota_rounds(quotas.tolist(), variant)
    if variant == "nonmonotone":
        random_blocks(selection, quotas // n_rounds, n_rounds, rng)
    else:
        queue = LazyQueue(selection, fitting(ledger, np.arange(problem.n_rows)), True, problem.prices)
        for group in np.tile(np.repeat(np.arange(len(quotas)), quotas // n_rounds), n_rounds).tolist():
            if (row := queue.best(group, useful_only=False)) >= 0:
                selection.add(row)
    if top_up:
        extend(selection, Rule())
