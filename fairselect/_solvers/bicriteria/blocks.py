"""The paper's maximisers, which add rows in blocks. docs/algorithms.md lists where they depart from it."""

import math
from collections.abc import Sequence

import numpy as np

from fairselect._constraints.partition import PartitionConstraint
from fairselect._constraints.usage import add_row, can_add, selected_mask
from fairselect._solvers.problem import Problem
from fairselect._solvers.queue import LazyQueue
from fairselect._solvers.selection import Selection
from fairselect._utils.arrays import Array, split_by

# Float error in share * budget must neither price a row out nor buy one more.
_ROUNDING = 1e-12
_LARGEST_QUOTA = 2**40


def halving_rounds(epsilon: float) -> int:
    """Each round closes half of what is left to the optimum, so this many leave epsilon at most."""
    return max(1, math.ceil(math.log2(1 / epsilon) - 1e-12))


def random_rounds(epsilon: float) -> int:
    """Rounded down, so that the size guarantee holds; the value guarantee has that much slack."""
    return math.floor(2 / epsilon + 1e-9)


def whole_sizes(problem: Problem, constraint: PartitionConstraint) -> Array:
    """Each group's cap as a count. More places than rows allow nothing more, and would only add dummies."""
    return np.minimum(constraint.cap, problem.ground.supply).astype(np.int64)


def random_blocks(selection: Selection, sizes: Array, n_rounds: int, rng: np.random.Generator) -> None:
    """nonmono-bi: each draw takes a random one of its group's ``size * n_rounds`` best rows.

    The pool is padded with dummies of gain 0, which outrank negative gains and add nothing.
    Drawing the rank first, and finding only that row, gives the same distribution for fewer queries.
    """
    members = split_by(selection.problem.ground.groups, len(sizes))
    pools = [RankedPool(selection, rows if size else rows[:0]) for rows, size in zip(members, sizes, strict=True)]
    for group, rank in random_draws(sizes, [len(pool.keys) for pool in pools], n_rounds, rng):
        if (row := pools[group].pop(rank)) >= 0:
            selection.add(row)


def random_draws(
    sizes: Array, n_useful: Sequence[int], n_rounds: int, rng: np.random.Generator
) -> list[tuple[int, int]]:
    """The (group, rank) of each draw in turn, without those whose rank lies past all the group's useful rows."""
    draws: list[tuple[int, int, int, int]] = []
    for group, (size, n_rows) in enumerate(zip(sizes.tolist(), n_useful, strict=True)):
        if n_real := min(n_draws := size * n_rounds, n_rows):
            turns = rng.choice(n_draws, rng.binomial(n_draws, n_real / n_draws), replace=False)
            ranks = rng.integers(n_real, size=len(turns))
            draws += [
                (turn // size, group, turn, rank) for turn, rank in zip(turns.tolist(), ranks.tolist(), strict=True)
            ]
    return [(group, rank) for _round, group, _turn, rank in sorted(draws)]


class RankedPool:
    """A group's unselected rows that may still gain, sorted by their gain bounds."""

    def __init__(self, selection: Selection, rows: Array) -> None:
        self.selection = selection
        rows = rows[~selected_mask(selection.usage)[rows] & (selection.bounds[rows] > 0)]
        # Complex numbers sort by one part and then the other: highest bound first, ties to the lower index.
        self.keys = np.sort(1j * rows - selection.bounds[rows])

    def pop(self, rank: int) -> int:
        """Take out the row at this rank by gain. It is a dummy, -1, if its gain is not positive."""
        selection, n_ahead = self.selection, 0
        while rank < len(keys := self.keys):
            leaders = keys.imag[: rank + 1 + n_ahead].astype(np.int64)
            stale = np.flatnonzero(selection.stamps[leaders] != selection.version)
            if not len(stale) or stale[0] > rank:
                keys[1 : rank + 1], self.keys = keys[:rank], keys[1:]
                return int(leaders[rank])
            rows = leaders[stale]
            selection.stamps[rows], keys.real[stale] = selection.version, -selection.measure(rows)
            n_disturbed = len(leaders) + keys[len(leaders) :].searchsorted(keys[stale].max())
            keys[:n_disturbed].sort(kind="stable")
            self.keys, n_ahead = keys[: keys.searchsorted(0)], 2 * n_ahead + 4
        return -1


def knapsack_blocks(selection: Selection, budgets: Array, n_rounds: int) -> None:
    """greedy-knapsack-bi: in each round, each group adds its densest affordable rows until it has spent its budget."""
    groups, costs = selection.problem.ground.groups, selection.problem.ground.costs
    affordable = selection.addable(np.flatnonzero(costs <= budgets[groups] * (1 + _ROUNDING)))
    queue = LazyQueue(selection, affordable, True, selection.problem.prices)
    for _ in range(n_rounds):
        for group, budget in enumerate(budgets * (1 - _ROUNDING)):
            spent = 0.0
            # Free rows rank first, and even a budget of 0 buys them all.
            while (spent < budget or spent == 0) and (row := queue.best(group)) >= 0:
                selection.add(row)
                spent += costs[row]


def fair_blocks(selection: Selection, block: PartitionConstraint, n_rounds: int) -> None:
    """Block-Fair-Bi: each round adds one greedy basis of the fairness matroid."""
    problem = selection.problem
    for _ in range(n_rounds):
        usage = block.tracker(problem.ground)
        queue = LazyQueue(selection, selection.addable(), False, problem.prices)
        while (row := queue.best(useful_only=False, usage=usage)) >= 0:
            add_row(usage, row)
            if can_add(selection.usage, row):
                selection.add(row)


def quota_rounds(quotas: Sequence[int], variant: str) -> int:
    """Block-Greedy's phi. It is at least 1, where the paper's is 0 for quotas under 4."""
    positive = [quota for quota in quotas if quota] or [1]
    by_root, by_gcd = max(1, math.isqrt(min(positive)) - 1), math.gcd(*positive)
    if variant == "auto":
        return max(by_gcd, by_root)
    return by_gcd if variant == "gcd" else by_root


def quota_blocks(selection: Selection, variant: str, rng: np.random.Generator) -> None:
    """Block-Greedy on what the selection's constraint leaves of each quota.

    phi comes from the quotas as given: a group with few rows must not shorten the other groups' rounds.
    """
    problem, ground = selection.problem, selection.problem.ground
    quotas = np.minimum(selection.constraint.cap, _LARGEST_QUOTA).astype(np.int64) - ground.counts(selection.rows)
    if variant == "auto" and not problem.traits.monotone:
        variant = "nonmonotone"
    n_rounds = quota_rounds(quotas.tolist(), variant)
    sizes = np.minimum(quotas // n_rounds, ground.supply)
    if variant == "nonmonotone":
        random_blocks(selection, sizes, n_rounds, rng)
        return
    queue = LazyQueue(selection, selection.addable(), True, problem.prices)
    for _ in range(min(n_rounds, ground.supply.max())):
        for group in np.repeat(np.arange(len(sizes)), sizes).tolist():
            if (row := queue.best(group, useful_only=False)) >= 0:
                selection.add(row)
