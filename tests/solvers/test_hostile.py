"""No reported figure is untrue, whatever the kernel and the plan."""

from functools import partial

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.neighbors import kneighbors_graph

from fairselect import FairCoverSelector, NonmonotoneCoverSelector, QuotaSelector
from fairselect._core.data import Data
from fairselect.objectives import FacilityLocation, GraphCut, LogDet
from tests.reference import plain_formula, subsets
from tests.solvers.hostile import FEATURE_TRAITS, MATRIX_TRAITS, check, hostile_features, hostile_matrix, look_up

DIGITS = load_digits().data


def normal(*shape):
    return np.random.default_rng(0).normal(size=shape)


def dot(A, B):
    return A @ B.T


@pytest.mark.parametrize("first_seed", range(0, 600, 50))
def test_hostile_instances_against_brute_force(first_seed):
    pytest.importorskip("dask.array")
    assert len({check(seed) for seed in range(first_seed, first_seed + 50)}) >= 4


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("objective", "trait"),
    [(GraphCut("precomputed"), trait) for trait in MATRIX_TRAITS]
    + [
        (objective, trait)
        for objective in (LogDet(), LogDet("cosine"), GraphCut(n_neighbors=None))
        for trait in FEATURE_TRAITS
    ],
)
def test_the_other_kernel_objectives_against_brute_force(objective, trait, seed):
    rng = np.random.default_rng(seed)
    is_given = objective.kernel == "precomputed"
    X = hostile_matrix(rng, 8, [trait], False).clip(0) if is_given else hostile_features(rng, 8, trait)
    f = plain_formula(objective, X)
    best = max(f(rows) for rows in subsets(8) if len(rows) <= 3)
    limited = QuotaSelector(objective, quotas=3, certify=True, refine=0.05).fit(X)
    assert limited.value_ == pytest.approx(f(limited.indices_), rel=1e-7)
    assert limited.bound_ >= best * (1 - 1e-7)
    cover = NonmonotoneCoverSelector(objective, threshold=0.9 * best, certify=True, refine=0.05).fit(X)
    assert cover.reached_ == (f(cover.indices_) >= 0.9 * best)
    assert cover.bound_ <= min(len(rows) for rows in subsets(8) if f(rows) >= 0.9 * best)


@pytest.mark.parametrize("seed", [1624, 2055, 2057, 2726, 2843, 3290, 3490, 14639, 49462, 72843, 80960])
def test_rare_instances_where_rounding_decides(seed):
    assert check(seed) != "dask"


def zero_diagonal_graph():
    graph = kneighbors_graph(DIGITS[:1000], 10, mode="distance")
    graph.data = np.exp(-(graph.data**2) / 1000)
    return graph


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("kernel", "make_X", "n_neighbors", "n_samples"),
    [("precomputed", zero_diagonal_graph, 10, 50), (dot, lambda: normal(1500, 5), 16, 20)],
)
def test_a_graph_plan_does_not_assume_that_a_row_is_most_like_itself(kernel, make_X, n_neighbors, n_samples):
    graph, dense = (
        FairCoverSelector(FacilityLocation(kernel, n_neighbors=count), n_samples=n_samples, certify=True).fit(make_X())
        for count in (n_neighbors, None)
    )
    assert graph.bound_ >= dense.value_
    assert graph.value_ >= 0.98 * dense.value_


@pytest.mark.parametrize("n_neighbors", [None, 16])
@pytest.mark.parametrize("as_function", [False, True])
def test_a_constant_added_to_the_similarities_changes_nothing(n_neighbors, as_function):
    X = normal(400, 4)
    D = cdist(X, X, "sqeuclidean")

    def fit(constant):
        kernel = (lambda A, B: constant - cdist(A, B, "sqeuclidean")) if as_function else "precomputed"
        selector = FairCoverSelector(FacilityLocation(kernel, n_neighbors=n_neighbors), coverage=0.8)
        return selector.fit(X if as_function else constant - D)

    low, high = fit(D.max()), fit(1e7)
    assert len(high.indices_) == pytest.approx(len(low.indices_), abs=1)
    assert 1 - D[:, high.indices_].min(axis=1).sum() / D.sum(axis=0).min() == pytest.approx(high.coverage_, abs=1e-6)
    assert high.coverage_ >= 0.8


@pytest.mark.parametrize("wild", [999999, -1e12])
@pytest.mark.parametrize("n_neighbors", [None, 8])
def test_full_coverage_takes_every_distinct_row_beside_a_wild_value(wild, n_neighbors):
    rows = np.random.default_rng(0).random((200, 3))
    rows[7, 1] = wild
    with pytest.warns(UserWarning, match="column 1"):
        selector = FairCoverSelector(FacilityLocation(n_neighbors=n_neighbors), coverage=1.0).fit(np.tile(rows, (3, 1)))
    assert sorted(selector.indices_ % 200) == list(range(200))


@pytest.mark.parametrize(
    "objective", [FacilityLocation("rbf"), FacilityLocation("rbf", n_neighbors=16), FacilityLocation(), LogDet()]
)
def test_order_offset_unit_and_container_do_not_change_the_objective(objective):
    X, order = normal(4200, 6) * np.arange(1, 7), np.random.default_rng(1).permutation(4200)
    selector = FairCoverSelector(objective, n_samples=20, refine=0)
    first = clone(selector).fit(X)
    for changed, rows in [
        (X[order], np.argsort(order)[first.indices_]),
        (X + 1e4, first.indices_),
        (X * 1000, first.indices_),
        (sparse.csr_array(X), first.indices_),
    ]:
        assert clone(selector).fit(changed, initial=rows).coverage_ == pytest.approx(first.coverage_, rel=1e-6)


def test_redundancy_on_a_graph_has_one_scale_for_every_budget():
    objective = FacilityLocation("rbf", gamma=0.3, redundancy=1.0, n_neighbors=16)
    fits = [
        NonmonotoneCoverSelector(objective, budget=budget, refine=0).fit(normal(600, 4)) for budget in (10, 40, 200)
    ]
    values, coverages = np.array([(fit.value_, fit.coverage_) for fit in fits]).T
    first_slope, second_slope = np.diff(values) / np.diff(coverages)
    assert first_slope == pytest.approx(second_slope, rel=1e-6)


def test_a_wild_value_that_a_function_hides_from_the_probes_costs_no_digits():
    K = np.exp(-cdist(normal(700, 2), normal(700, 2)))
    K[3, 400:403] = 1e9
    kernel, rows = partial(look_up, K), np.arange(700)[:, None]
    selector = FairCoverSelector(FacilityLocation(kernel), threshold=1e9 + 600, refine=0).fit(rows)
    assert selector.reached_
    assert K[:, selector.indices_].max(axis=1).sum() - 1e9 >= 600 - 1e-3


@pytest.mark.parametrize("n_samples", [1, 150])
def test_the_bound_for_many_rows_is_valid_and_tight(monkeypatch, n_samples):
    monkeypatch.setattr("fairselect.objectives._facility_location.relaxation._SMALL_PASS", 0)
    monkeypatch.setattr("fairselect.objectives._facility_location.relaxation._PANEL_PAIRS", 20_000)
    monkeypatch.setattr("fairselect._solvers.descent._WORK", 1)
    X = normal(3000, 16) + 2 * np.random.default_rng(1).normal(size=(300, 16))[np.arange(3000) % 300]
    quick = FairCoverSelector(FacilityLocation(n_neighbors=16), n_samples=n_samples, refine=0, certify=True).fit(X)
    best = FairCoverSelector(n_samples=n_samples, refine=5).fit(X)
    assert best.value_ <= quick.bound_
    assert n_samples == 1 or quick.gap_ < 0.05


@pytest.mark.parametrize("picks", [[5], [5, 6], list(range(0, 900, 9))])
def test_the_relaxation_misses_no_pair_when_it_thins_them_tile_by_tile(monkeypatch, picks):
    for name, value in {"_SMALL_PASS": 0, "_TILE_ROWS": 70, "_TILE_COLUMNS": 50, "_BYTES_PER_PAIR": 10**5}.items():
        monkeypatch.setattr(f"fairselect.objectives._facility_location.relaxation.{name}", value)
    X = normal(900, 3).round(1)  # with ties
    relaxation = FacilityLocation()._prepare(Data.ungrouped(X, memory=2**30)).relaxation(np.array(picks))
    distances = cdist(X, X, "sqeuclidean")
    earnings = (relaxation.high[:, None] - distances).clip(0).sum(axis=0)
    assert relaxation.bound(relaxation.high).weights == pytest.approx(earnings, abs=1e-5)
    # The memory holds eleven pairs for each row.
    second_pick = np.sort(distances[:, picks])[:, 1] if len(picks) > 1 else np.inf
    assert relaxation.high == pytest.approx(np.minimum(np.sort(distances)[:, 11], second_pick))
