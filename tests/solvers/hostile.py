"""Small instances with hostile kernels under every plan, each checked against the plain formula and brute force.

``check(seed)`` draws and checks one. The tests run a few hundred, and benchmarks/truthfulness.py any number.
"""

import itertools
import warnings
from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

import numpy as np
from scipy import sparse

from fairselect import FairCoverSelector, KnapsackPartitionSelector, NonmonotoneCoverSelector, QuotaSelector
from fairselect._similarity import index, neighbours
from fairselect.objectives import FacilityLocation
from tests.reference import allowed_counts

PLANS = {"dense": 0.3, "exact graph": 0.3, "approximate graph": 0.2, "given graph": 0.18, "dask": 0.02}
FEATURE_TRAITS = ["tame", "copies", "huge offset", "nearly flat", "one wild value", "far clusters", "zero rows"]
MATRIX_TRAITS = [
    "asymmetric", "negative", "zero diagonal", "uneven diagonal", "huge offset", "nearly flat", "copies",
    "one wild value", "mostly zero",
]  # fmt: skip


def hostile_features(rng, n_rows, trait):
    X = rng.normal(size=(n_rows, 3))
    if trait == "copies":
        X = X[rng.integers(n_rows // 2, size=n_rows)]
    elif trait == "huge offset":
        X += 1e7
    elif trait == "nearly flat":
        X = 1 + 1e-4 * X
    elif trait == "one wild value":
        X[rng.integers(n_rows), 0] = rng.choice([-9999, 999999])
    elif trait == "far clusters":
        X += 1e5 * rng.integers(2, size=(n_rows, 1))
    elif trait == "zero rows":
        X[rng.integers(n_rows, size=2)] = 0
    return X


def hostile_matrix(rng, n_rows, traits, is_symmetric):
    K = rng.random((n_rows, n_rows))
    if "mostly zero" in traits:
        K *= rng.random(K.shape) < 0.4
    if "negative" in traits:
        K -= 0.4
    if "one wild value" in traits:
        K[tuple(rng.integers(n_rows, size=2))] = 999999
    if is_symmetric or "asymmetric" not in traits:
        K = (K + K.T) / 2
    np.fill_diagonal(K, 3 * rng.random(n_rows) if "uneven diagonal" in traits else 1)
    if "copies" in traits:
        originals = rng.integers(n_rows // 2, size=n_rows)
        K = K[np.ix_(originals, originals)]
    if "nearly flat" in traits:
        K = 1 + 1e-7 * K
    elif "huge offset" in traits:
        K += 1e7
    if "zero diagonal" in traits:
        np.fill_diagonal(K, 0)
    K[0, 1] = K[1, 0] = K[0, 1] if K[0, 1] > 0 else 0.5
    return K


def look_up(K, A, B):
    """A kernel function on rows that hold their own number."""
    return K[np.ix_(A[:, 0].astype(int), B[:, 0].astype(int))]


def plain_similarities(rows, kernel):
    """In extended precision, so that the formula is not the one to lose digits."""
    rows = rows.astype(np.longdouble)
    if kernel == "cosine":
        lengths = np.sqrt((rows**2).sum(axis=1))
        unit = rows / np.where(lengths > 0, lengths, 1)[:, None]
        return unit @ unit.T
    distances = ((rows[:, None] - rows) ** 2).sum(axis=2)
    if kernel == "euclidean":
        return (distances.max() or 1) - distances
    pairs = distances[np.triu_indices(len(rows), 1)]
    return np.exp(-distances / ((np.median(pairs) or np.median(pairs[pairs > 0])) if pairs.any() else 1))


class Instance:
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.plan = rng.choice(list(PLANS), p=list(PLANS.values()))
        self.n_rows = n = int(rng.integers(6, 11))
        self.n_groups = int(rng.integers(1, 3))
        self.groups = rng.permutation(np.arange(n) % self.n_groups)
        self.redundancy = float(rng.choice([0, 1], p=[0.85, 0.15]))
        self.within_groups = bool(rng.integers(2))
        self._draw_arguments()
        self._draw_kernel()
        self._tabulate()

    def _draw_arguments(self):
        rng, n, self.arguments = self.rng, self.n_rows, {"groups": self.groups}
        is_local = self.plan != "dask"
        self.weights, self.is_candidate = np.ones(n), np.ones(n, bool)
        if is_local and rng.random() < 0.3:
            self.weights = self.arguments["sample_weight"] = rng.choice([0.25, 1, 3, 40], n)
        if is_local and rng.random() < 0.3:
            self.is_candidate = self.arguments["candidates"] = rng.random(n) < 0.7
            self.is_candidate[np.unique(self.groups, return_index=True)[1]] = True
        self.initial = self.arguments["initial"] = rng.choice(
            np.flatnonzero(self.is_candidate), int(rng.random() < 0.2)
        )
        has_others = is_local and not self.redundancy
        self.n_queries, self.n_existing = (int(rng.integers(1, 5)) * (has_others and rng.random() < 0.2) for _ in "qe")

    def _draw_kernel(self):
        rng, n = self.rng, self.n_rows
        kinds = ["euclidean", "rbf", "cosine", "function", "precomputed"][: 4 if self.plan == "dask" else 5]
        self.kind = "precomputed" if self.plan == "given graph" else str(rng.choice(kinds))
        self.n_existing *= self.kind != "precomputed"
        n_all, kernel = n + self.n_queries + self.n_existing, self.kind
        if self.kind in ("function", "precomputed"):
            self.traits = list(rng.choice(MATRIX_TRAITS, rng.integers(1, 4), replace=False))
            K = hostile_matrix(rng, n_all, self.traits, is_symmetric=self.redundancy > 0)
            rows, self.K = K[:, :n], K.astype(np.longdouble).clip(0)
            if self.kind == "function":
                rows, kernel = np.arange(n_all, dtype=float)[:, None], partial(look_up, K)
        else:
            self.traits = [rng.choice(FEATURE_TRAITS)]
            rows = hostile_features(rng, n_all, self.traits[0])
            if self.kind == "cosine" and self.traits == ["huge offset"]:
                rows -= 1e7 - 1e3  # beyond that, the cosines are 1 to the last digit
            self.K = plain_similarities(rows, self.kind).clip(0)
        self.X, query, existing = np.split(rows, [n, n + self.n_queries])
        self.arguments |= {name: part for name, part in {"query": query, "existing": existing}.items() if len(part)}
        n_neighbors = int(rng.integers(1, 4)) if self.plan in ("exact graph", "approximate graph") else "auto"
        self.objective = FacilityLocation(kernel, None, n_neighbors, self.within_groups, self.redundancy)

    def _tabulate(self):
        """The value of every subset, by its bit mask."""
        n, K = self.n_rows, self.K
        self.clients = n + np.arange(self.n_queries) if self.n_queries else np.arange(n)
        self.client_weights = np.ones(self.n_queries) if self.n_queries else self.weights
        self.may_serve = np.ones((len(self.clients), n), bool)
        if self.within_groups and not self.n_queries:
            self.may_serve = self.groups[:, None] == self.groups
        self.similarities = K[self.clients, :n] * self.may_serve
        self.free = K[self.clients, n + self.n_queries :].max(axis=1, initial=0)
        best = self.free[None]
        for row in range(n):
            best = np.vstack([best, np.maximum(best, self.similarities[:, row])])
        self.members = (np.arange(2**n)[:, None] >> np.arange(n)) & 1
        self.values = (best - self.free) @ self.client_weights
        if self.redundancy:
            charges = self.similarities / (self.may_serve @ self.weights)
            self.values -= ((self.members @ charges) * self.members).sum(axis=1)
        self.counts = self.members @ np.eye(self.n_groups, dtype=int)[self.groups]
        self.is_open = (self.members <= self.is_candidate).all(axis=1) & self.members[:, self.initial].all(axis=1)
        self.top = {"euclidean": K.max(), "rbf": 1, "cosine": 1}.get(self.kind)
        if self.top is None:
            self.top = np.maximum(self.similarities.max(axis=1), self.free)
        self.top_value = float(np.sum(self.top * self.client_weights))
        self.free_value = float(self.free @ self.client_weights)

    def slack(self, value):
        """float32 keeps seven digits of what a selection falls short by, and float64 fifteen of the value."""
        centring = (
            1e-10 * self.top_value * (self.kind == "rbf")
        )  # a wild row moves the mean, which costs the others a few digits
        return 2e-6 * abs(self.top_value - self.free_value - float(value)) + 1e-13 * self.top_value + centring + 1e-15

    def value_of(self, rows):
        return self.values[sum(1 << int(row) for row in rows)]

    def fit(self, selector, **more):
        X = self.X
        with ExitStack() as stack:
            stack.enter_context(warnings.catch_warnings())
            warnings.simplefilter("ignore", UserWarning)
            warnings.simplefilter("error", RuntimeWarning)
            # A bound is valid after any number of steps.
            stack.enter_context(patch("fairselect._solvers.descent._MOST_STEPS", 24))
            if self.plan == "approximate graph":
                stack.enter_context(patch.multiple(neighbours, _EXACT_OPERATIONS=0, _repays_an_index=lambda *_: True))
                # One probe of three lists misses many neighbours.
                stack.enter_context(patch.object(index, "probes_and_lists", lambda n_rows, _: (1, min(3, n_rows))))
                stack.enter_context(patch("fairselect._similarity.lists._LARGEST_PASS", -1))
            elif self.plan == "given graph":
                stack.enter_context(patch("fairselect._similarity.given.EXACT_ROWS", 0))
                X = sparse.csr_array(X)
            elif self.plan == "dask":
                import dask.array

                stack.enter_context(dask.config.set(scheduler="synchronous"))
                X = dask.array.from_array(X, chunks=(4, -1))
            refine = float(self.rng.choice([0, 0.02]))
            selector.set_params(objective=self.objective, certify=self.plan != "dask", refine=refine, n_jobs=1)
            return selector.fit(X, **self.arguments, **more)


def check(seed):
    """Returns the plan that was checked."""
    instance = Instance(seed)
    selector, levels, more = _draw_request(instance)
    fitted = instance.fit(selector, **more)
    mask = sum(1 << int(row) for row in fitted.indices_)
    assert levels[mask] < np.inf, "the selection breaks its constraint"
    _check_value(instance, fitted)
    _check_representatives(instance, fitted)
    target = _check_coverage(instance, fitted)
    if instance.plan != "dask":
        _check_bound(instance, fitted, levels, target)
    return instance.plan


def _draw_request(instance):
    """A selector, each subset's size or budget under it (infinite if not allowed), and more arguments of fit."""
    rng, counts, more = instance.rng, instance.counts, {}
    monotone_kinds = [] if instance.redundancy else [FairCoverSelector, KnapsackPartitionSelector] * 2
    kind = rng.choice([QuotaSelector, NonmonotoneCoverSelector, *monotone_kinds])
    if kind is QuotaSelector:
        quota = int(rng.integers(1, 4))
        return kind(quotas=quota), np.where(instance.is_open & (counts <= quota).all(axis=1), 0, np.inf), more
    if kind is FairCoverSelector:
        sizes, selector = counts.sum(axis=1), kind(shares="equal", tolerance=0.5)
        share = 1 / instance.n_groups
        ranges = np.array([allowed_counts([(share / 2, 1.5 * share)] * instance.n_groups, size) for size in range(11)])
        is_fair = ((ranges[sizes, :, 0] <= counts) & (counts <= ranges[sizes, :, 1])).all(axis=1)
        levels, limit = np.where(is_fair & (sizes > 0), sizes, np.inf), "n_samples"
    else:
        costs, selector, limit = np.ones(instance.n_rows), kind(shares="equal"), "budget"
        if kind is KnapsackPartitionSelector:
            costs = more["costs"] = rng.uniform(0.2, 3, instance.n_rows)
        spent = (instance.members * costs) @ np.eye(instance.n_groups)[instance.groups]
        levels = instance.n_groups * spent.max(axis=1)
    levels = np.where(instance.is_open, levels, np.inf)
    goal = rng.choice(["limit", "coverage", "threshold"])
    if goal == "limit":
        level = rng.choice(levels[levels < np.inf])
        is_within = levels == level if limit == "n_samples" else levels <= level * (1 + 1e-12)
        selector.set_params(**{limit: int(level) if limit == "n_samples" else level})
        return selector, np.where(is_within, 0, np.inf), more
    if goal == "coverage":
        return selector.set_params(coverage=rng.choice([0.3, 0.8, 0.99, 1.0])), levels, more
    return selector.set_params(threshold=max(float(rng.choice(instance.values)), 1e-3)), levels, more


def _check_value(instance, fitted):
    value = instance.value_of(fitted.indices_)
    assert abs(fitted.value_ - value) <= instance.slack(value), "value_"
    prefixes = [instance.value_of(fitted.ranking_[:size]) for size in range(len(fitted.ranking_) + 1)]
    for gain, (before, after) in zip(fitted.gains_, itertools.pairwise(prefixes), strict=True):
        assert abs(gain - (after - before)) <= instance.slack(before) + instance.slack(after), "gains_"


def _check_representatives(instance, fitted):
    rows, chosen = fitted.indices_, fitted.representative_
    best = np.maximum(instance.similarities[:, rows].max(axis=1, initial=0), instance.free)
    got = np.where(chosen >= 0, instance.similarities[np.arange(len(chosen)), chosen], instance.free)
    assert set(chosen) <= {-1, *rows}
    assert (best - got <= 1e-6 * (instance.top - best) + 1e-13 * instance.top + 1e-15).all(), "representative_"
    stands_for = np.bincount(chosen[chosen >= 0], instance.client_weights[chosen >= 0], instance.n_rows)[rows]
    for group in range(instance.n_groups):
        own = instance.groups[rows] == group
        if own.any() and stands_for[own].all():
            assert np.allclose(fitted.weights_[own], stands_for[own] / stands_for[own].mean()), "weights_"


def _check_coverage(instance, fitted):
    """Returns the value that the target means, if the plain formula tells."""
    value, threshold = instance.value_of(fitted.indices_), getattr(fitted, "threshold", None)
    if threshold is not None and abs(value - threshold) > instance.slack(value):
        assert fitted.reached_ == (value > threshold), "reached_"
    coverage = getattr(fitted, "coverage", None)
    if instance.redundancy or "estimate" in fitted.report().totals["Coverage"]:
        assert coverage is None or not fitted.reached_ or fitted.coverage_ >= coverage - 1e-3 or instance.redundancy
        return threshold
    single_rows = instance.client_weights @ instance.K[instance.clients, : instance.n_rows]
    floor = 0 if instance.n_existing else single_rows[instance.is_candidate].max()
    ceiling = instance.value_of(np.flatnonzero(instance.is_candidate))
    error = instance.slack(floor) + instance.slack(value) + instance.slack(ceiling)
    if ceiling - floor <= 100 * error:
        return threshold
    assert abs(floor + fitted.coverage_ * (ceiling - floor) - value) <= error * max(1, abs(fitted.coverage_)), (
        "coverage_"
    )
    if coverage is None:
        return threshold
    target = ceiling - (1 - coverage) * (ceiling - floor)
    if abs(value - target) > instance.slack(target) + (1 - coverage) * error:
        assert fitted.reached_ == (value > target), "reached_"
    if not isinstance(fitted, FairCoverSelector):  # under a budget, all candidates together are always allowed
        assert fitted.reached_, "a target within reach was missed"
    return target + (1 - coverage) * error


def _check_bound(instance, fitted, levels, target):
    is_limited = all(getattr(fitted, name, None) is None for name in ("coverage", "threshold"))
    if is_limited:
        best = instance.values[levels < np.inf].max()
        assert fitted.bound_ >= best - instance.slack(best), "bound_"
    elif target is not None:
        assert fitted.bound_ <= levels[instance.values >= target].min(initial=np.inf) * (1 + 1e-9), "bound_"
