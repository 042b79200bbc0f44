"""Small requests to all four selectors, with every selection that each allows."""

import itertools
from typing import NamedTuple

import numpy as np

from fairselect import FairCoverSelector, KnapsackPartitionSelector, NonmonotoneCoverSelector, QuotaSelector
from tests.reference import budget_of, exact_bounds, is_fair, subsets

N_ROWS = 10
GROUPS = np.arange(N_ROWS) % 2
COSTS = np.random.default_rng(0).uniform(0.5, 2, N_ROWS)
_EQUAL = np.ones(2)


class Limited(NamedTuple):
    selector: object
    allows: object
    arguments: dict


def _counts(rows):
    return np.bincount(GROUPS[list(rows)], minlength=2)


LIMITED = {
    "fair": Limited(
        FairCoverSelector(n_samples=4, shares="equal"),
        lambda rows: len(rows) == 4 and is_fair(rows, GROUPS, exact_bounds([1, 1], 0.1)),
        {},
    ),
    "quota": Limited(QuotaSelector(quotas={0: 1, 1: 2}), lambda rows: (_counts(rows) == [1, 2]).all(), {}),
    "knapsack": Limited(
        KnapsackPartitionSelector(budget=5, shares="equal"),
        lambda rows: budget_of(rows, GROUPS, COSTS, _EQUAL) <= 5,
        {"costs": COSTS},
    ),
    "nonmonotone": Limited(
        NonmonotoneCoverSelector(budget=4, shares="equal", max_trials=3), lambda rows: _counts(rows).max() <= 2, {}
    ),
}


def combinations_of(**arguments):
    """None of the arguments of ``fit``, each alone, and all together."""
    names = [(), *itertools.combinations(arguments, 1), tuple(arguments)]
    return {"+".join(some) or "plain": {name: arguments[name] for name in some} for some in names}


def valid_selections(allows, arguments):
    candidates = set(arguments.get("candidates", range(N_ROWS)))
    return [rows for rows in subsets(N_ROWS, arguments.get("initial", ())) if set(rows) <= candidates and allows(rows)]
