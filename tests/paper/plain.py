"""Instances and plain steps that the tests of the paper share."""

import math

import numpy as np

from fairselect.objectives import GraphCut
from tests.reference import exact_bounds, subsets

CUT = GraphCut(kernel="precomputed")


def random_graph(seed, n_nodes):
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.random((n_nodes, n_nodes)) * (rng.random((n_nodes, n_nodes)) < 0.5), 1)
    return upper + upper.T


def counts(rows, groups):
    return np.bincount(groups[list(rows)], minlength=groups.max() + 1)


def best_value(f, n_rows, is_allowed):
    return max(f(rows) for rows in subsets(n_rows) if is_allowed(rows))


def best_row(f, chosen, candidates, costs=None):
    def density(row):
        return (f([*chosen, row]) - f(chosen)) / (1 if costs is None else costs[row])

    return max((row for row in candidates if row not in chosen), key=density, default=None)


def fair_matroid(groups, tolerance, size):
    bounds = exact_bounds([1] * (groups.max() + 1), tolerance)
    low = np.array([math.floor(share * size) for share, _ in bounds])
    high = np.array([math.ceil(share * size) for _, share in bounds])

    def holds(rows, times=1):
        held = counts(rows, groups)
        return (held <= times * high).all() and np.maximum(held, times * low).sum() <= times * size

    return holds
