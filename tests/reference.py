"""Plain formulas and brute force, written from the definitions and sharing no code with the package."""

import itertools
import math
from fractions import Fraction

import numpy as np
from scipy.spatial.distance import cdist, pdist
from sklearn.metrics.pairwise import cosine_similarity

from fairselect.objectives import CustomObjective, FacilityLocation, FeatureBased, GraphCut, LogDet, SetCover


def kernel_matrix(X, kernel, gamma=None):
    if callable(kernel):
        return kernel(X, X)
    if kernel == "precomputed":
        return X
    if kernel == "cosine":
        return cosine_similarity(X)
    distances = cdist(X, X, "sqeuclidean")
    if kernel == "euclidean":
        return (distances.max() or 1) - distances
    pairs = pdist(X, "sqeuclidean")
    median = (np.median(pairs) or np.median(pairs[pairs > 0])) if pairs.any() else 1
    return np.exp(-(gamma or 1 / median) * distances)


def plain_formula(objective, X, groups=None):
    """The objective as a function of a list of rows."""
    X = np.asarray(X, float)
    groups = np.zeros(len(X)) if groups is None else np.asarray(groups)
    if isinstance(objective, SetCover):
        weights = np.ones(X.shape[1]) if objective.weights is None else np.asarray(objective.weights)
        return lambda S: weights[(X[list(S)] != 0).any(axis=0)].sum()
    if isinstance(objective, FeatureBased):
        concave = np.sqrt if objective.concave == "sqrt" else np.log1p
        return lambda S: concave(X[list(S)].sum(axis=0)).sum()
    if isinstance(objective, CustomObjective):
        return lambda S: objective.function(X, np.array(S, int))
    K = kernel_matrix(X, objective.kernel, objective.gamma)
    if isinstance(objective, LogDet):
        return lambda S: np.linalg.slogdet(np.eye(len(S)) + K[np.ix_(S, S)])[1]
    K = K.clip(0)
    if isinstance(objective, GraphCut):
        np.fill_diagonal(K, 0)
        return lambda S: K[list(S)].sum() - objective.redundancy * K[np.ix_(S, S)].sum()
    assert isinstance(objective, FacilityLocation)
    same = (groups[:, None] == groups) | (not objective.within_groups)
    K = K * same
    charge = objective.redundancy * K / same.sum(axis=1)
    return lambda S: K[:, list(S)].max(axis=1, initial=0).sum() - charge[np.ix_(S, S)].sum()


def plain_greedy(f, n_rows, size):
    chosen = []
    for _ in range(size):
        others = [row for row in range(n_rows) if row not in chosen]
        chosen.append(max(others, key=lambda row: f([*chosen, row])))
    return chosen


def exact_bounds(shares, tolerance):
    """(low, high) for each group, as fractions."""
    tolerance = Fraction(str(tolerance))
    shares = [Fraction(int(share), int(sum(shares))) for share in shares]
    return [(share * (1 - tolerance), share * (1 + tolerance)) for share in shares]


def allowed_counts(bounds, size):
    """The rounding rule, in exact arithmetic."""
    ranges = [sorted((math.ceil(low * size), math.floor(high * size))) for low, high in bounds]
    if sum(least for least, _ in ranges) <= size <= sum(most for _, most in ranges):
        return ranges
    return [(math.floor(low * size), math.ceil(high * size)) for low, high in bounds]


def is_fair(rows, groups, bounds):
    counts = np.bincount(groups[list(rows)], minlength=len(bounds))
    ranges = allowed_counts(bounds, len(rows))
    return all(least <= count <= most for count, (least, most) in zip(counts, ranges, strict=True))


def budget_of(rows, groups, costs, shares):
    spent = np.bincount(groups[list(rows)], costs[list(rows)], len(shares))
    return (spent * sum(shares) / shares).max()


def subsets(n_rows, containing=()):
    others = [row for row in range(n_rows) if row not in containing]
    for size in range(len(others) + 1):
        for rows in itertools.combinations(others, size):
            yield [*containing, *rows]


def saturated_total(X, rows):
    return np.minimum(X[rows].sum(axis=0), 1.5).sum()


def shifted_linear_kernel(A, B):
    return 1 + A @ B.T


MONOTONE = {
    "facility": FacilityLocation(),
    "facility-across": FacilityLocation(kernel="rbf", within_groups=False),
    "facility-cosine": FacilityLocation(kernel="cosine"),
    "facility-function": FacilityLocation(kernel=shifted_linear_kernel, within_groups=False),
    "facility-graph": FacilityLocation(n_neighbors=2, within_groups=False),
    "log-det": LogDet(),
    "log-det-cosine": LogDet(kernel="cosine"),
    "log-det-function": LogDet(kernel=shifted_linear_kernel),
    "set-cover": SetCover(),
    "monotone-cut": GraphCut(n_neighbors=None, redundancy=0.4),
    "feature-sqrt": FeatureBased(),
    "feature-log": FeatureBased("log"),
    "custom": CustomObjective(saturated_total),
}
NONMONOTONE = {
    "redundancy": FacilityLocation(kernel="rbf", redundancy=1.0),
    "redundancy-graph": FacilityLocation(kernel="rbf", redundancy=0.7, n_neighbors=2, within_groups=False),
    "cut": GraphCut(n_neighbors=None),
}
OBJECTIVES = MONOTONE | NONMONOTONE


def random_instance(seed, n_rows, n_groups, n_columns=12):
    """Sparse non-negative features, which suit every objective, with groups and costs."""
    rng = np.random.default_rng(seed)
    X = rng.random((n_rows, n_columns)) * (rng.random((n_rows, n_columns)) < 0.3)
    X[np.arange(n_rows), rng.integers(n_columns, size=n_rows)] += 0.5
    groups = rng.permutation(np.append(np.arange(n_groups), rng.integers(n_groups, size=n_rows - n_groups)))
    return X, groups, rng.uniform(0.2, 3, n_rows)
