"""The plans for large data, on data small enough to check against all pairs."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits, make_blobs

from fairselect import FairCoverSelector, KnapsackPartitionSelector, NonmonotoneCoverSelector, QuotaSelector
from fairselect._core.data import Data
from fairselect._similarity import index, neighbours
from fairselect._similarity.choice import make_kernel
from fairselect.objectives import FacilityLocation, GraphCut, LogDet
from tests.reference import plain_formula

pytestmark = pytest.mark.filterwarnings("ignore:No row was selected")
DIGITS, CLASSES = load_digits(return_X_y=True)


def squared_loss(X, rows):
    return cdist(X, X[rows], "sqeuclidean").min(axis=1).mean()


def plain_coverage(X, rows):
    return 1 - squared_loss(X, rows) / cdist(X, X, "sqeuclidean").mean(axis=1).min()


@pytest.fixture
def approximate_index(monkeypatch):
    monkeypatch.setattr(neighbours, "_EXACT_OPERATIONS", 0)
    monkeypatch.setattr(neighbours, "_repays_an_index", lambda *_: True)
    monkeypatch.setattr(index, "_CACHED_ENTRIES", 10**3)


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr("fairselect._utils.memory.machine_memory", lambda: 12 * 2**20)
    assert Data.ungrouped(DIGITS).memory == 4 * 2**20


@pytest.mark.parametrize("n_picks", [5, 50, 400])
def test_a_graph_comes_within_three_percent_of_dense_greedy(n_picks):
    graph = FairCoverSelector(FacilityLocation(n_neighbors=32), n_samples=n_picks).fit(DIGITS)
    dense = FairCoverSelector(FacilityLocation(n_neighbors=None), n_samples=n_picks, refine=0).fit(DIGITS)
    assert squared_loss(DIGITS, graph.indices_) < 1.03 * squared_loss(DIGITS, dense.indices_)
    assert graph.coverage_ == pytest.approx(plain_coverage(DIGITS, graph.indices_), abs=1e-6)


@pytest.mark.parametrize("coverage", [0.2, 0.6, 0.95, 1.0])
@pytest.mark.parametrize("kind", [FairCoverSelector, KnapsackPartitionSelector])
def test_a_target_on_a_graph_speaks_of_all_pairs(kind, coverage):
    selector = kind(FacilityLocation(n_neighbors=16), coverage=coverage).fit(DIGITS)
    dense = kind(FacilityLocation(n_neighbors=None), coverage=coverage, refine=0).fit(DIGITS)
    assert selector.reached_
    assert plain_coverage(DIGITS, selector.indices_) >= coverage - 1e-6
    assert len(selector.indices_) <= 1.15 * len(dense.indices_) + 1


def test_the_default_plan_follows_the_memory_and_is_named(little_memory):
    assert "exact graph" in FairCoverSelector(n_samples=50).fit(DIGITS).report().totals["Plan"]
    assert "dense blocks" in FairCoverSelector(n_samples=50).fit(DIGITS, CLASSES).report().totals["Plan"]


@pytest.mark.parametrize("objective", [FacilityLocation(n_neighbors=None), GraphCut(n_neighbors=None)])
def test_all_pairs_of_a_million_rows_are_refused_with_the_memory_and_the_cure(objective):
    X = np.broadcast_to(np.float32(1), (10**6, 2))
    with pytest.raises(ValueError, match=r"\d,\d{3}\.\d GiB.*n_neighbors='auto'"):
        NonmonotoneCoverSelector(objective, budget=10).fit(X)


@pytest.mark.parametrize("noise", [0, 1e-4])
@pytest.mark.parametrize("n_picks", [20, 200])
def test_a_clump_of_copies_larger_than_the_neighbour_count_gets_one_pick(noise, n_picks):
    rng = np.random.default_rng(0)
    X = np.vstack([DIGITS[:600], 16 + noise * rng.normal(size=(900, 64))])
    selector = FairCoverSelector(FacilityLocation(n_neighbors=16), n_samples=n_picks).fit(X)
    assert (selector.indices_ >= 600).sum() == 1


@pytest.mark.parametrize("n_neighbors", [1, 2, 5])
def test_copies_do_not_hide_each_other_on_a_graph(n_neighbors):
    X, groups = np.repeat(DIGITS[:3], 10, axis=0), np.arange(30) % 3
    objective = FacilityLocation(n_neighbors=n_neighbors, within_groups=False)
    for selector in (
        FairCoverSelector(objective, coverage=1.0),
        KnapsackPartitionSelector(objective, coverage=1.0),
        QuotaSelector(objective, quotas=2),
    ):
        assert selector.fit(X, groups=groups).coverage_ == pytest.approx(1)


def test_an_approximate_index_keeps_the_quality_and_tells_the_true_value(approximate_index):
    X = make_blobs(12_000, 8, centers=30, random_state=0)[0]
    groups = (np.arange(len(X)) < 3).astype(int)  # a group far smaller than an index needs
    selector = FairCoverSelector(FacilityLocation(n_neighbors=16), n_samples=2000).fit(X, groups=groups)
    assert "approximate FAISS index" in selector.report().totals["Plan"]
    dense = FairCoverSelector(n_samples=2000, refine=0).fit(X, groups=groups)
    assert squared_loss(X, selector.indices_) < 1.03 * squared_loss(X, dense.indices_)
    own = selector.indices_[groups[selector.indices_] == 0]
    lost = (
        len(X[3:]) * squared_loss(X, own) / (len(X) * cdist(X[[((X - X.mean(0)) ** 2).sum(1).argmin()]], X) ** 2).mean()
    )
    assert selector.group_counts_[0] == len(own)
    assert selector.report().groups[0].coverage == pytest.approx(1 - lost, abs=1e-4)


@pytest.mark.parametrize("objective", [FacilityLocation(n_neighbors=8), GraphCut(redundancy=0.5)])
def test_missing_neighbours_and_negative_distances_are_harmless(monkeypatch, approximate_index, objective):
    class Faulty:
        def __init__(self, index):
            self.index = index

        def __getattr__(self, name):
            return getattr(self.index, name)

        def search(self, queries, count):
            distances, columns = self.index.search(queries, count)
            distances[distances == 0] = -1e-7
            distances[::3, -3:], columns[::3, -3:] = np.finfo(np.float32).max, -1
            distances[::50], columns[::50] = np.finfo(np.float32).max, -1
            return distances, columns

    build = index._build_index
    monkeypatch.setattr(index, "_build_index", lambda *arguments: (Faulty(build(*arguments)[0]), 1))
    X = DIGITS[:150]
    selector = FairCoverSelector(objective, n_samples=100).fit(X)
    assert len(set(selector.indices_)) == 100
    assert 0 < selector.coverage_ < 1
    if isinstance(objective, FacilityLocation):
        assert selector.coverage_ == pytest.approx(plain_coverage(X, selector.indices_), abs=1e-6)


@pytest.mark.parametrize("n_neighbors", [None, 16])
def test_an_offset_changes_nothing(n_neighbors):
    selector = FairCoverSelector(FacilityLocation(n_neighbors=n_neighbors), n_samples=60, refine=0)
    near = selector.fit(DIGITS.astype(np.float32)).coverage_
    assert selector.fit((DIGITS + 1e6).astype(np.float32)).coverage_ == pytest.approx(
        near, abs=1e-3
    )  # ties may fall differently


def test_redundancy_on_a_graph_reports_the_plain_formula():
    X, objective = DIGITS[:500], FacilityLocation(kernel="rbf", redundancy=1.0, n_neighbors=16)
    selector = NonmonotoneCoverSelector(objective, coverage=0.9).fit(X)
    assert selector.reached_
    assert selector.value_ == pytest.approx(plain_formula(objective, X)(selector.indices_), rel=1e-6)


def test_log_det_that_outgrows_its_memory_drops_candidates_and_says_so(monkeypatch):
    selector = FairCoverSelector(LogDet(), n_samples=150, refine=0)
    unlimited = selector.fit(DIGITS, CLASSES).value_
    monkeypatch.setattr("fairselect._utils.memory.machine_memory", lambda: 6 * 2**20)
    selector.fit(DIGITS, CLASSES)
    assert "dropped from the candidates" in str(selector.report())
    assert selector.value_ == pytest.approx(plain_formula(LogDet(), DIGITS)(selector.indices_), rel=1e-6)
    assert selector.value_ > 0.99 * unlimited


def test_the_forecast_best_value_lies_near_the_one_found_on_all_pairs():
    X = np.vstack([DIGITS, DIGITS[:, ::-1]])
    dense, graph = (
        NonmonotoneCoverSelector(FacilityLocation("rbf", n_neighbors=count, redundancy=1.0), refine=0).fit(X)
        for count in (None, 32)
    )
    assert "estimate" in str(graph.report())
    assert graph.reached_
    assert len(graph.indices_) == pytest.approx(len(dense.indices_), rel=0.2)


def test_full_coverage_on_a_graph_takes_one_copy_of_each_row():
    selector = FairCoverSelector(FacilityLocation(n_neighbors=3), coverage=1.0).fit(DIGITS[np.arange(200) % 5])
    assert sorted(selector.indices_ % 5) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("n_picks", [20, 400])
def test_a_long_tail_in_one_column_keeps_its_quality(n_picks):
    X = np.random.default_rng(0).lognormal(size=(4000, 2)) * [1000, 1]
    graph = FairCoverSelector(FacilityLocation(n_neighbors=32), n_samples=n_picks).fit(X)
    dense = FairCoverSelector(n_samples=n_picks, refine=0).fit(X)
    assert squared_loss(X, graph.indices_) < 1.1 * squared_loss(X, dense.indices_)


def test_a_log_det_target_that_needs_too_many_rows_is_refused_before_selecting(monkeypatch):
    monkeypatch.setattr("fairselect._utils.memory.machine_memory", lambda: 2**28)
    monkeypatch.setattr("fairselect._solvers.solver.cover", lambda *_: pytest.fail("It began to select."))
    X = np.random.default_rng(0).random((100_000, 20))
    with pytest.raises(ValueError, match=r"needs [\d,]+ rows or more.*GiB.*Set n_samples"):
        FairCoverSelector("log_det").fit(X)


@pytest.mark.parametrize(("n_rows", "count"), [(40, 40), (700, 1), (700, 16), (9000, 1), (9000, 5), (9000, 70)])
def test_the_neighbours_found_by_products_are_the_nearest(n_rows, count):
    X = np.random.default_rng(0).integers(30, size=(n_rows, 3)).astype(float)  # with many ties
    found = neighbours.nearest(
        make_kernel(Data.ungrouped(X), "euclidean", None), np.arange(40), np.arange(n_rows), count
    )
    distances = cdist(X[:40], X, "sqeuclidean")
    assert np.sort(found.dissimilarities) == pytest.approx(np.sort(distances)[:, :count], abs=1e-3)
    assert all(len(set(columns)) == count for columns in found.columns.tolist())


@pytest.mark.parametrize("rank", [20, 300])
def test_wide_rows_are_sketched_only_where_that_finds_their_neighbours(monkeypatch, rank):
    monkeypatch.setattr(neighbours, "_EXACT_OPERATIONS", 0)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(8200, rank)) @ rng.normal(size=(rank, 300)) + 0.1 * rng.normal(size=(8200, 300))
    selector = FairCoverSelector(FacilityLocation(n_neighbors=16), n_samples=100, refine=0).fit(X)
    assert ("principal components" in selector.report().totals["Plan"]) == (rank == 20)
    dense = FairCoverSelector(n_samples=100, refine=0).fit(X)
    assert squared_loss(X, selector.indices_) < 1.03 * squared_loss(X, dense.indices_)


@pytest.mark.parametrize("n_picks", [10, 100])
def test_a_screened_search_ends_near_a_local_optimum(n_picks):
    X = np.vstack([DIGITS, DIGITS[:, ::-1]])
    rows, D = FairCoverSelector(n_samples=n_picks).fit(X).indices_, cdist(X, X, "sqeuclidean")
    after_swaps = [
        np.minimum(D[:, np.delete(rows, leaving)].min(axis=1, keepdims=True), D).mean(axis=0).min()
        for leaving in range(0, n_picks, n_picks // 10)
    ]
    assert min(after_swaps) > 0.9995 * squared_loss(X, rows)


def test_log_det_in_blocks_picks_what_plain_greedy_does():
    X = np.random.default_rng(0).normal(size=(900, 8))
    selector = FairCoverSelector(LogDet(gamma=0.1), n_samples=500, refine=0).fit(X)
    left, picks = np.exp(-0.1 * cdist(X, X, "sqeuclidean")) + np.eye(900), []
    for row in selector.ranking_:
        assert left[row, row] == pytest.approx(left.diagonal().max(), rel=1e-9)
        picks.append(np.log(left[row, row]))
        left -= np.outer(left[row], left[row]) / left[row, row]
    assert selector.gains_ == pytest.approx(picks)
