"""RadiusCover against all pairwise distances, and against brute force."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, milp
from scipy.spatial.distance import cdist
from sklearn.base import clone

from benchmarks.datasets import fashion_pixels
from fairselect import FairCoverSelector, KnapsackPartitionSelector
from fairselect._core.data import Data
from fairselect._similarity.radius.metric import Metric
from fairselect._similarity.radius.search import RadiusSearch
from fairselect.objectives import RadiusCover
from tests.objectives.requests import GROUPS, LIMITED, N_ROWS, combinations_of, valid_selections

RNG = np.random.default_rng(1)
X = RNG.random((N_ROWS, 2))
RADIUS = 0.3
ARGUMENTS = combinations_of(
    sample_weight=RNG.uniform(0.5, 3, N_ROWS),
    candidates=[0, 1, 2, 3, 4, 5, 7, 8],
    query=RNG.random((14, 2)),
    existing=RNG.random((1, 2)),
    initial=[3],
)


def plain_value(X, radius, metric="euclidean", *, sample_weight=None, query=None, existing=None, **_):
    clients = X if query is None else query
    weights = np.ones(len(clients)) if sample_weight is None or query is not None else sample_weight
    if existing is not None:
        weights = weights * (cdist(clients, existing, metric).min(axis=1) > radius)
    is_within = cdist(clients, X, metric) <= radius
    return lambda rows: weights[is_within[:, list(rows)].any(axis=1)].sum()


def deduplicated(X, radius, metric="euclidean", objective=RadiusCover, certify=False, **arguments):
    return FairCoverSelector(objective(radius, metric), coverage=1.0, refine=0.1, certify=certify).fit(X, **arguments)


def clustered(n_rows, n_columns, seed=0):
    """Near-copies of a third as many rows, whose variance lies mostly along a few directions."""
    rng = np.random.default_rng(seed)
    originals = rng.normal(size=(n_rows // 3, n_columns)) / np.arange(1, n_columns + 1)
    return originals[rng.integers(len(originals), size=n_rows)] + rng.normal(0, 0.02, (n_rows, n_columns))


@pytest.mark.filterwarnings("ignore:No row was selected")
@pytest.mark.parametrize("algorithm", ["auto", "block"])
@pytest.mark.parametrize("given", ARGUMENTS)
@pytest.mark.parametrize("request_", LIMITED)
def test_values_and_bounds_hold_against_brute_force(request_, given, algorithm):
    selector, allows, extra = LIMITED[request_]
    arguments, value_of = ARGUMENTS[given], plain_value(X, RADIUS, **ARGUMENTS[given])
    selector = clone(selector).set_params(objective=RadiusCover(RADIUS), algorithm=algorithm, certify=True)
    selector.fit(X, groups=GROUPS, **arguments, **extra)
    valid = valid_selections(allows, arguments)
    best = max(map(value_of, valid))
    assert selector.value_ == pytest.approx(value_of(selector.indices_))
    assert selector.gains_.sum() == pytest.approx(selector.value_)
    assert selector.bound_ >= best - 1e-9
    if algorithm == "auto":
        assert set(selector.indices_) in map(set, valid)
        assert selector.value_ == pytest.approx(best) or "existing" in arguments


@pytest.mark.parametrize("given", ARGUMENTS)
def test_a_full_cover_is_as_small_as_brute_force_finds(given):
    arguments, value_of = ARGUMENTS[given], plain_value(X, RADIUS, **ARGUMENTS[given])
    selector = deduplicated(X, RADIUS, certify=True, **arguments)
    valid = valid_selections(len, arguments)
    most = max(map(value_of, valid))
    fewest = min(len(rows) for rows in valid if value_of(rows) >= most - 1e-9)
    assert (selector.value_, selector.coverage_) == pytest.approx((most, 1))
    assert selector.bound_ <= fewest <= len(selector.indices_) <= fewest + ("existing" in arguments)


@pytest.mark.parametrize(
    ("data", "radius", "metric"),
    [
        pytest.param(clustered(3600, 80).astype(np.float32), 0.25, "euclidean", id="sketched"),
        pytest.param(clustered(3600, 80), 0.02, "cosine", id="sketched-cosine"),
        pytest.param(clustered(3600, 3) * 1e-20, 5e-22, "euclidean", id="tiny"),
        pytest.param(clustered(3600, 3) + 1e7 * (np.arange(3600) % 2)[:, None], 0.05, "euclidean", id="far-apart"),
        pytest.param(RNG.integers(4, size=(3600, 20), dtype=np.uint8), 4.0, "euclidean", id="on-the-radius"),
        pytest.param(RNG.integers(3, size=(3600, 6)), 0.0, "euclidean", id="copies"),
    ],
)
def test_the_search_finds_exactly_the_pairs_within_the_radius(data, radius, metric):
    search, rows = RadiusSearch(Metric(data, radius, metric == "cosine"), len(data) ** 2), np.arange(len(data))
    expected = cdist(data, data, metric) <= radius
    assert len(data) < expected.sum() < expected.size / 10
    assert np.array_equal(search.graph(rows, rows).toarray(), expected)
    assert np.array_equal(search.graph(rows[:700], rows[500:]).toarray(), expected[:700, 500:])


@pytest.mark.parametrize(("radius", "metric"), [(1.4, "euclidean"), (0.4, "cosine")])
def test_wide_sparse_rows_give_what_their_dense_columns_give(radius, metric):
    narrow = RNG.random((1200, 30)) * (RNG.random((1200, 30)) < 0.3)
    wide = sparse.hstack([sparse.csr_array(narrow), sparse.csr_array((1200, 10**5))], format="csr")
    selector = deduplicated(wide, radius, metric)
    assert len(selector.indices_) < 600
    assert np.array_equal(selector.indices_, deduplicated(narrow, radius, metric).indices_)


@pytest.mark.parametrize(("radius", "metric"), [(0.2, "euclidean"), (0.01, "cosine")])
def test_each_row_is_represented_by_the_nearest_kept_row(radius, metric):
    data = clustered(900, 6)
    selector = deduplicated(data, radius, metric)
    distances = cdist(data, data[selector.indices_], metric)
    assert distances.min(axis=1).max() <= radius
    assert np.array_equal(selector.representative_, selector.indices_[distances.argmin(axis=1)])
    counts = np.bincount(selector.representative_)[selector.indices_]
    assert selector.weights_ == pytest.approx(counts / counts.mean())
    assert np.array_equal(pickle.loads(pickle.dumps(selector)).representative_, selector.representative_)


def test_rows_out_of_reach_have_no_representative():
    selector = FairCoverSelector(RadiusCover(1.0), n_samples=1).fit([[0], [1], [2], [9]])
    assert selector.representative_.tolist() == [1, 1, 1, -1]


def test_radius_zero_removes_copies_and_a_zero_row_is_like_no_other():
    data = np.array([[1, 2, 3], [0.1, 0.2, 0.3], [1, 2, 3], [0, 0, 0], [0, 0, 0], [1, 2, 3.001]])
    assert len(deduplicated(data, 0).indices_) == 4
    assert deduplicated(data, 0, "cosine").representative_[3:].tolist() == [3, 4, 5]
    assert len(deduplicated(data, 0, "cosine").indices_) == 4


def test_no_kept_row_overlaps_with_the_existing_rows():
    data = clustered(1200, 3)
    train, test, radius = data[:1000], data[1000:], 0.1
    selector = deduplicated(train, radius, existing=test)
    is_overlap = cdist(train, test).min(axis=1) <= radius
    assert 100 < is_overlap.sum() < 900
    assert not is_overlap[selector.indices_].any()
    assert np.array_equal(selector.representative_ == -1, is_overlap)
    assert cdist(train[~is_overlap], train[selector.indices_]).min(axis=1).max() <= radius


def test_a_full_overlap_is_pointed_out():
    with pytest.warns(UserWarning, match="Every row is within the radius of an existing row"):
        assert deduplicated(X, RADIUS, existing=X).value_ == 0


class ShortOfMemory(RadiusCover):
    def _oracle(self, data: Data):
        return super()._oracle(replace(data, memory=2**20))


@pytest.mark.parametrize("given", ["plain", "candidates", "query", "existing", "sample_weight", "initial"])
def test_a_thinned_graph_keeps_values_and_bounds_true(given):
    rng = np.random.default_rng(2)
    data, radius = np.vstack([rng.random((590, 2)), rng.normal(0, 5, (10, 2))]), 0.3
    arguments = combinations_of(
        candidates=np.arange(0, 600, 2), query=rng.random((500, 2)), existing=rng.random((1, 2)),
        sample_weight=rng.random(600), initial=[4],
    )[given]  # fmt: skip
    value_of = plain_value(data, radius, **arguments)
    thinned, whole = (
        deduplicated(data, radius, "euclidean", kind, True, **arguments) for kind in (ShortOfMemory, RadiusCover)
    )
    assert any("too many pairs" in note for note in thinned.report().notes)
    assert thinned.value_ == pytest.approx(value_of(thinned.indices_)) == whole.value_
    assert (
        0.6 * whole.bound_ <= thinned.bound_ <= len(whole.indices_) <= len(thinned.indices_) <= len(whole.indices_) + 3
    )
    thinned, whole = (
        FairCoverSelector(kind(radius), n_samples=3, certify=True, refine=0.1).fit(data, **arguments)
        for kind in (ShortOfMemory, RadiusCover)
    )
    assert thinned.value_ == pytest.approx(value_of(thinned.indices_))
    assert thinned.bound_ >= whole.value_


def test_a_radius_that_links_all_pairs_takes_little_memory():
    data = np.random.default_rng(0).normal(size=(8000, 4))
    deduplicated(data[:1000], 100.0, objective=ShortOfMemory)  # compiles
    tracemalloc.start()
    selector = deduplicated(data, 100.0, objective=ShortOfMemory)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(selector.indices_) == 1
    assert peak < len(data) ** 2


def test_the_cheapest_cover_is_found_with_costs():
    data, costs = clustered(150, 2), np.random.default_rng(0).integers(1, 9, 150)
    cover = LinearConstraint(cdist(data, data) <= 0.2, lb=1)
    cheapest = milp(costs, constraints=cover, integrality=np.ones(150)).fun
    selector = KnapsackPartitionSelector(RadiusCover(0.2), coverage=1.0).fit(data, costs=costs)
    assert selector.budget_ == pytest.approx(cheapest)


@pytest.mark.parametrize("arguments", [{}, {"initial": np.arange(0, 3000, 50), "candidates": np.arange(0, 3000, 2)}])
def test_a_large_sparse_cover_is_the_smallest_there_is(arguments):
    data = np.random.default_rng(5).random((3000, 2))
    low, high = np.zeros(3000), np.isin(np.arange(3000), arguments.get("candidates", np.arange(3000)))
    low[arguments.get("initial", [])] = 1
    covers = (cdist(data, data) <= 0.018) & high
    needs = LinearConstraint(sparse.csr_array(covers[covers.any(axis=1)]), lb=1)
    fewest = milp(np.ones(3000), constraints=needs, integrality=np.ones(3000), bounds=(low, high)).fun
    selector = deduplicated(data, 0.018, **arguments)
    assert (len(selector.indices_), selector.coverage_) == (round(fewest), 1)


def test_fashion_mnist_is_deduplicated_within_half_a_percent_of_the_optimum():
    images = fashion_pixels("t10k")[0][:6000]
    selector = FairCoverSelector(RadiusCover(0.04, "cosine"), coverage=1.0, certify=True).fit(images)
    assert selector.coverage_ == 1
    assert selector.gap_ <= 0.005


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (RadiusCover(-1), "radius must be"),
        (RadiusCover(np.nan), "radius must be"),
        (RadiusCover("0.1"), "radius must be"),
        (RadiusCover(1, "manhattan"), "metric must be"),
        ("radius_cover", r"RadiusCover\(radius\)"),
    ],
)
def test_bad_parameters_are_named(objective, message):
    with pytest.raises(ValueError, match=message):
        FairCoverSelector(objective, coverage=1.0).fit(X)
