import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.datasets import load_digits

from fairselect import FairCoverSelector, NonmonotoneCoverSelector, QuotaSelector
from fairselect.objectives import CustomObjective, FacilityLocation, GraphCut, LogDet, Objective, SetCover, State
from tests.reference import MONOTONE, OBJECTIVES, kernel_matrix, plain_formula, plain_greedy, random_instance

EXACT = [name for name in OBJECTIVES if "graph" not in name]
TIED_AT_FIRST = ("log-det", "log-det-cosine")


@pytest.mark.parametrize("name", EXACT)
def test_gains_and_value_follow_the_plain_formula_through_adds_and_removes(name):
    X, _, _ = random_instance(0, 25, 1)
    f, state, rng = plain_formula(OBJECTIVES[name], X), OBJECTIVES[name].start(X), np.random.default_rng(0)
    rows = []
    for row in rng.integers(len(X), size=40).tolist():
        (state.remove if row in rows else state.add)(row)
        (rows.remove if row in rows else rows.append)(row)
        others = np.setdiff1d(np.arange(len(X)), rows)
        assert state.value == pytest.approx(f(rows), abs=1e-5)
        assert state.gains(others) == pytest.approx([f([*rows, other]) - f(rows) for other in others], abs=1e-5)


@pytest.mark.parametrize("name", [name for name in EXACT if name in MONOTONE and name not in TIED_AT_FIRST])
def test_lazy_picks_are_those_of_plain_greedy(name):
    X, _, _ = random_instance(1, 60, 1, n_columns=40)
    f = plain_formula(OBJECTIVES[name], X)
    selector = FairCoverSelector(OBJECTIVES[name], n_samples=6, refine=0).fit(X)
    assert selector.value_ == pytest.approx(f(plain_greedy(f, len(X), 6)), rel=1e-7)


@pytest.mark.parametrize("objective", [FacilityLocation, LogDet, GraphCut])
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
def test_a_precomputed_kernel_matches_the_named_one(objective, container):
    X, groups, _ = random_instance(2, 40, 2)
    dense = {} if objective is LogDet else {"n_neighbors": None}
    named = QuotaSelector(objective(kernel="rbf", **dense), quotas=3, refine=0).fit(X, groups=groups)
    given = QuotaSelector(objective(kernel="precomputed"), quotas=3, refine=0)
    assert given.fit(container(kernel_matrix(X, "rbf")), groups=groups).value_ == pytest.approx(named.value_)


def test_an_asymmetric_kernel_says_how_well_the_column_represents_the_row():
    K = np.random.default_rng(0).random((30, 30)) ** 4
    selector = FairCoverSelector(FacilityLocation(kernel="precomputed"), n_samples=1).fit(K)
    assert selector.indices_ == [K.sum(axis=0).argmax()]


def test_a_large_sparse_kernel_is_used_as_it_is():
    K = sparse.csr_array(sparse.random(2100, 2100, density=0.004, random_state=0))
    selector = FairCoverSelector(FacilityLocation(kernel="precomputed"), n_samples=50, certify=True).fit(K)
    assert selector.value_ == pytest.approx(K[:, selector.indices_].max(axis=1).sum())
    assert selector.coverage_ < 1
    assert 0 <= selector.gap_ < 0.05


def test_a_directed_cut_counts_the_edges_that_leave():
    W = np.random.default_rng(0).random((12, 12))
    selector = NonmonotoneCoverSelector(GraphCut(kernel="precomputed"), budget=12).fit(W)
    assert selector.value_ == pytest.approx(W[selector.indices_][:, ~selector.get_support()].sum())


def test_cut_on_features_uses_the_symmetric_five_neighbour_graph():
    X = np.random.default_rng(0).normal(size=(80, 4))
    K = kernel_matrix(X, "rbf") - np.eye(80)
    W = K * (np.sort(K, axis=1)[:, -5, None] <= K)
    selector = NonmonotoneCoverSelector(GraphCut(), budget=10).fit(X)
    f = plain_formula(GraphCut(kernel="precomputed"), np.maximum(W, W.T))
    assert selector.value_ == pytest.approx(f(selector.indices_), rel=1e-5)


def test_default_coverage_compares_squared_distances_with_the_medoid():
    X, y = load_digits(return_X_y=True)
    selector = FairCoverSelector(n_samples=60).fit(X, y)
    distances = cdist(X, X, "sqeuclidean")
    own_class = np.where(y[:, None] == y[selector.indices_], distances[:, selector.indices_], np.inf)
    assert selector.coverage_ == pytest.approx(1 - own_class.min(axis=1).sum() / distances.sum(axis=0).min())
    medoid = distances.sum(axis=0).argmin()
    expected = [1 - own_class[y == c].min(axis=1).sum() / distances[y == c, medoid].sum() for c in range(10)]
    assert [group.coverage for group in selector.report().groups] == pytest.approx(expected)


def test_only_a_row_of_the_same_group_and_class_represents_a_row():
    X, groups, _ = random_instance(3, 60, 2)
    y = np.arange(60) % 3
    selector = FairCoverSelector(n_samples=12).fit(X, y, groups=groups)
    f = plain_formula(FacilityLocation(), X, groups * 3 + y)
    assert selector.value_ == pytest.approx(f(selector.indices_))


def test_set_cover_weighs_its_columns():
    selector = FairCoverSelector(SetCover(weights=[1, 1, 5]), n_samples=1).fit([[1, 1, 0], [0, 0, 1]])
    assert (selector.indices_, selector.value_) == ([1], 5)


def test_log_det_in_float32_matches_the_formula_and_estimates_its_reference():
    X = np.vstack([load_digits().data] * 2) + np.random.default_rng(0).normal(size=(3594, 64))
    X = np.hstack([X] * 3)
    selector = FairCoverSelector(LogDet(gamma=1e-4), n_samples=80).fit(X)
    f = plain_formula(LogDet(gamma=1e-4), X)
    assert selector.value_ == pytest.approx(f(selector.indices_), rel=1e-5)
    assert selector.coverage_ == pytest.approx(selector.value_ / f(np.arange(len(X))), rel=0.1)
    assert "estimate" in str(selector.report())


class Tallest(Objective):
    def start(self, X):
        return TallestState(X)


class TallestState(State):
    def __init__(self, X):
        self.X, self.rows = X, []

    def gains(self, candidates):
        return np.maximum(self.X[candidates], self._peaks()).sum(axis=1) - self.value

    def add(self, row):
        self.rows.append(row)
        self.value = self._peaks().sum()

    def remove(self, row):
        self.rows.remove(row)
        self.value = self._peaks().sum()

    def _peaks(self):
        return self.X[self.rows].max(axis=0, initial=0)


@pytest.mark.parametrize("algorithm", ["auto", "block"])
def test_a_subclass_of_objective_works_like_a_built_in(algorithm):
    X, groups, _ = random_instance(4, 40, 2)
    selector = FairCoverSelector(Tallest(), coverage=0.9, algorithm=algorithm, certify=True).fit(X, groups=groups)
    assert selector.value_ == pytest.approx(X[selector.indices_].max(axis=0).sum())
    assert selector.coverage_ == pytest.approx(selector.value_ / X.max(axis=0).sum())


def test_a_function_that_is_not_monotone_is_caught():
    hump = CustomObjective(lambda X, rows: len(rows) * (4 - len(rows)))
    with pytest.raises(ValueError, match="monotone=False"):
        FairCoverSelector(hump, n_samples=5).fit(np.eye(8))
    assert NonmonotoneCoverSelector(hump.set_params(monotone=False), budget=8).fit(np.eye(8)).value_ == 4


def test_objectives_are_parameter_holders():
    selector = clone(FairCoverSelector(LogDet()).set_params(objective__gamma=0.5))
    assert selector.objective.gamma == 0.5
