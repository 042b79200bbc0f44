"""StreamingSelector against a fit on all rows, and what it promises about its state."""

import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from benchmarks.datasets import fashion_pixels
from fairselect import (
    FairCoverSelector,
    KnapsackPartitionSelector,
    NonmonotoneCoverSelector,
    QuotaSelector,
    StreamingSelector,
)
from fairselect.objectives import CustomObjective, FacilityLocation, Mixture, RadiusCover
from tests.reference import budget_of, exact_bounds, is_fair, saturated_total

pd = pytest.importorskip("pandas")

RNG = np.random.default_rng(0)
N_ROWS = 9000
GROUPS = np.repeat([0, 1, 2], [5400, 2700, 900])
X = RNG.normal(size=(N_ROWS, 5)) + RNG.normal(0, 3, (12, 5))[RNG.integers(12, size=N_ROWS)]
COSTS, SCORES = RNG.uniform(1, 3, N_ROWS), RNG.normal(size=N_ROWS)
THIRTY = FairCoverSelector(n_samples=30, refine=0)


def streamed(selector, X, size=1000, convert=lambda rows: rows, **per_row):
    stream = StreamingSelector(selector)
    for start in range(0, X.shape[0], size):
        part = slice(start, start + size)
        stream.partial_fit(convert(X[part]), **{name: values[part] for name, values in per_row.items()})
    return stream


def distance(X, groups, rows, metric="sqeuclidean"):
    """The mean distance to the nearest selected row of the same group."""
    parts = (cdist(X[groups == group], X[rows[groups[rows] == group]], metric) for group in np.unique(groups))
    return sum(part.min(axis=1).sum() for part in parts) / len(X)


def test_a_short_stream_gives_what_one_fit_gives():
    rows = slice(None, None, 9)
    stream, whole = streamed(THIRTY, X[rows], 70, groups=GROUPS[rows]), clone(THIRTY).fit(X[rows], groups=GROUPS[rows])
    assert np.array_equal(stream.ranking_, whole.ranking_)
    assert (stream.value_, stream.coverage_) == (whole.value_, whole.coverage_)
    assert stream.report().groups == whole.report().groups


@pytest.mark.parametrize(
    ("kernel", "metric"), [("euclidean", "sqeuclidean"), ("cosine", "cosine"), ("rbf", "euclidean")]
)
def test_a_sorted_stream_is_fair_and_near_a_fit_on_all_rows(kernel, metric):
    selector = clone(THIRTY).set_params(objective=FacilityLocation(kernel), refine=1)
    stream, whole = streamed(selector, X, groups=GROUPS), clone(selector).fit(X, groups=GROUPS)
    assert is_fair(stream.indices_, GROUPS, exact_bounds([6, 3, 1], 0.1))
    assert np.array_equal(stream.subset_, X[stream.indices_])
    assert np.array_equal(stream.transform(GROUPS), stream.selected_groups_)
    assert distance(X, GROUPS, stream.indices_, metric) <= 1.03 * distance(X, GROUPS, whole.indices_, metric)
    assert stream.coverage_ == pytest.approx(whole.coverage_, abs=0.02)
    report = stream.report()
    assert [group.rows for group in report.groups] == [5400, 2700, 900]
    assert report.totals["Selected"].startswith("30 of 9,000")
    assert report.notes[-1].startswith("Value and coverage are measured on the pool")
    assert "sample_weight" not in repr(report)


def test_fashion_mnist_sorted_by_class_is_within_three_percent():
    pixels, classes = fashion_pixels()
    order = np.argsort(classes[:57_000], kind="stable")
    features, classes = pixels[order].reshape(-1, 7, 4, 7, 4).mean(axis=(2, 4)).reshape(-1, 49), classes[order]
    selector = FairCoverSelector(n_samples=300, refine=0.3)
    stream, whole = streamed(selector, features, y=classes), clone(selector).fit(features, classes)
    assert is_fair(stream.indices_, classes, exact_bounds(np.bincount(classes), 0.1))
    assert distance(features, classes, stream.indices_) <= 1.03 * distance(features, classes, whole.indices_)


def test_a_long_stream_keeps_its_size_its_shares_and_a_rare_late_cluster():
    rng, stream, sizes = np.random.default_rng(1), StreamingSelector(THIRTY), []
    for number in range(12):
        chunk = rng.normal(size=(50_000, 2))
        chunk[:3] += 500 * (number == 10)
        stream.partial_fit(chunk, groups=np.full(len(chunk), "late" if number == 11 else "early"))
        sizes.append(len(pickle.dumps(stream)))
    assert max(sizes) < 500_000
    assert [group.population_share for group in stream.report().groups] == pytest.approx([11 / 12, 1 / 12])
    assert stream.group_counts_["late"] in (2, 3)
    assert np.isin(stream.indices_, 500_000 + np.arange(3)).any()


def test_chunk_sizes_reading_and_pickling_change_nothing():
    data = np.random.default_rng(2).normal(size=(30_000, 2))
    expected = StreamingSelector(THIRTY).fit(data).ranking_
    stream = StreamingSelector(THIRTY)
    for chunk in np.split(data, [*range(1, 150), 4095, 4097, 4097, 20_000, 20_001]):
        stream = pickle.loads(pickle.dumps(stream.partial_fit(chunk)))
        if stream.n_rows_in_ in (100, 20_000):
            assert stream.indices_.max() < stream.n_rows_in_
    assert np.array_equal(stream.ranking_, expected)
    names = [text for _, text, _ in pickletools.genops(pickle.dumps(stream)) if isinstance(text, str)]
    assert not [name for name in names if name.startswith("fairselect") and "._" in name]


def test_a_reused_buffer_does_not_change_the_kept_rows():
    stream, buffer = StreamingSelector(THIRTY), np.empty((100, 5))
    for start in range(0, 500, 100):
        buffer[:] = X[start : start + 100]
        stream.partial_fit(buffer)
    assert np.array_equal(stream.subset_, X[stream.indices_])


def as_frame(rows):
    return pd.DataFrame(rows, columns=list("abcde"))


CONTAINERS = {
    "pandas": as_frame,
    "polars": lambda rows: pytest.importorskip("polars").DataFrame(rows, schema=list("abcde"), orient="row"),
    "arrow": lambda rows: pytest.importorskip("pyarrow").Table.from_pandas(as_frame(rows)),
    "batch": lambda rows: pytest.importorskip("pyarrow").RecordBatch.from_pandas(as_frame(rows)),
    "hugging-face": lambda rows: pytest.importorskip("datasets").Dataset.from_pandas(as_frame(rows)),
    "tensor": lambda rows: pytest.importorskip("torch").tensor(rows),
    "sparse": sparse.csr_matrix,
    "list": np.ndarray.tolist,
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_the_subset_has_the_chunks_own_container(container):
    convert = CONTAINERS[container]
    stream = streamed(THIRTY, X[::2], convert=convert, groups=GROUPS[::2])
    subset = pickle.loads(pickle.dumps(stream)).subset_
    assert type(subset) is type(convert(X[:2]))
    values = subset.to_pandas() if container in ("batch", "hugging-face") else subset
    assert np.array_equal(values.toarray() if container == "sparse" else np.asarray(values), X[::2][stream.indices_])


def test_a_table_is_encoded_again_as_new_values_arrive():
    n_rows = 18_000
    frame = pd.DataFrame(
        {
            "counter": np.arange(n_rows),
            "size": np.random.default_rng(0).normal(size=n_rows),
            "town": np.repeat(["Ely", "Rye", "Ayr"], n_rows // 3),
            "sex": np.tile(["f", "m", "m"], n_rows // 3),
        }
    )
    stream = streamed(FairCoverSelector(n_samples=9, group_by="sex", features="table", refine=0), frame)
    pd.testing.assert_frame_equal(stream.subset_, frame.iloc[stream.indices_])
    assert stream.group_counts_ == {"f": 3, "m": 6}
    assert set(stream.subset_.town) == {"Ely", "Rye", "Ayr"}
    assert stream.report().columns == {"counter": "left out: an identifier", "size": "numbers", "town": "3 categories"}


def test_a_column_that_begins_to_vary_late_is_used():
    frame = as_frame(X[:4200]).assign(e=np.arange(4200) >= 4150)
    stream = streamed(FairCoverSelector(n_samples=9, features="table", refine=0), frame)
    assert not stream.report().columns["e"].startswith("left out")


def test_y_gives_the_groups_only_if_it_holds_classes():
    assert streamed(THIRTY, X, y=GROUPS).group_counts_.keys() == {0, 1, 2}
    assert streamed(THIRTY, X, y=SCORES).group_counts_ == {"all": 30}
    assert streamed(THIRTY, X[:50], 1, y=np.arange(50) ** 2).group_counts_ == {"all": 30}


@pytest.mark.parametrize("algorithm", ["auto", "block"])
def test_the_other_selectors_keep_their_limits(algorithm):
    options, shares = {"algorithm": algorithm, "refine": 0}, np.array([6, 3, 1])
    quotas = {0: 2, 1: 0, 2: 40}
    assert streamed(QuotaSelector(quotas=quotas, **options), X, groups=GROUPS).group_counts_ == quotas
    knapsack = streamed(KnapsackPartitionSelector(budget=40, **options), X, groups=GROUPS, costs=COSTS)
    assert 36 < budget_of(knapsack.indices_, GROUPS, COSTS, shares) == pytest.approx(knapsack.budget_)
    assert knapsack.budget_ <= 40
    nonmonotone = streamed(NonmonotoneCoverSelector(budget=20, max_trials=2, **options), X, groups=GROUPS)
    assert 10 < budget_of(nonmonotone.indices_, GROUPS, np.ones(N_ROWS), shares) <= 20


@pytest.mark.parametrize("objective", ["scores", "set_cover", "feature_based", "log_det"])
def test_other_objectives_come_near_a_fit_on_all_rows(objective):
    rng = np.random.default_rng(4)
    tags, given = rng.random((N_ROWS, 60)) * (rng.random((N_ROWS, 60)) < 0.01), {}
    data = X if objective == "log_det" else tags
    if objective == "scores":
        given["scores"] = SCORES
    selector = FairCoverSelector(objective, n_samples=10, refine=0)
    stream, whole = streamed(selector, data, groups=GROUPS, **given), clone(selector).fit(data, groups=GROUPS, **given)
    assert stream.group_counts_ == {0: 6, 1: 3, 2: 1}
    assert stream.value_ == pytest.approx(whole.value_, rel=1e-9 if objective == "scores" else 0.06)


def test_a_mixture_comes_near_a_fit_on_all_rows():
    selector = clone(THIRTY).set_params(objective=Mixture([(0.7, "facility_location"), (0.3, "scores")]))
    given = {"groups": GROUPS, "scores": SCORES}
    stream, whole = streamed(selector, X, **given), clone(selector).fit(X, **given)
    assert SCORES[stream.indices_].sum() == pytest.approx(SCORES[whole.indices_].sum(), rel=0.1)
    assert distance(X, GROUPS, stream.indices_) == pytest.approx(distance(X, GROUPS, whole.indices_), rel=0.1)


def test_a_young_stream_gives_what_it_can_and_says_so():
    stream = StreamingSelector(FairCoverSelector(n_samples=30, shares={"a": 2, "b": 1}, tolerance=0))
    stream.partial_fit(X[:12], groups=["a"] * 12)
    with pytest.warns(UserWarning, match="only 12 rows"), pytest.warns(UserWarning, match=r"\['b'\] in shares"):
        assert stream.group_counts_ == {"a": 12}
    stream.partial_fit(X[12:100], groups=["a", "b"] * 44)
    assert stream.group_counts_ == {"a": 20, "b": 10}


@pytest.mark.parametrize(
    ("chunk", "groups", "message"),
    [
        (as_frame(X[:4]).drop(columns="c"), [0] * 4, r"lacks \['c'\]"),
        (as_frame(X[:4]).assign(f=1), [0] * 4, r"has \['f'\] too"),
        (X[:4], [0] * 4, "is a NumPy array"),
        (as_frame(np.vstack([X[:5000], X[:1] * np.nan])), [0] * 5001, "NaN, first in row 5000"),
        (as_frame(X[:4] * 1e20), [0] * 4, "too large"),
        (as_frame(X[:4]), [0] * 3, "groups has 3 entries"),
        (as_frame(X[:4]), None, "has no groups"),
        (as_frame(X[:4]), [0, 1, None, 1], "missing labels"),
        (as_frame(X[:4]), [0, 1, 7, 1], r"groups \[7\], which quotas lacks"),
    ],
)
def test_a_bad_chunk_is_named_and_leaves_the_stream_whole(chunk, groups, message):
    stream = StreamingSelector(QuotaSelector(quotas={0: 2, 1: 2})).fit(as_frame(X[:40]), groups=[0, 1] * 20)
    before = pickle.dumps(stream)
    with pytest.raises((TypeError, ValueError), match=message):
        stream.partial_fit(chunk, groups=groups)
    assert pickle.dumps(stream) == before


def test_columns_are_matched_by_name_or_else_by_count():
    stream = StreamingSelector(THIRTY).fit(as_frame(X[:40])).partial_fit(as_frame(X[40:80]).iloc[:, ::-1])
    assert np.array_equal(stream.subset_, X[stream.indices_])
    with pytest.raises(ValueError, match="X has 4 features, but StreamingSelector is expecting 5"):
        StreamingSelector(THIRTY).fit(X[:40]).partial_fit(X[:4, :4])


def test_values_that_the_objective_refuses_are_blamed_on_their_chunk():
    stream = StreamingSelector(FairCoverSelector("feature_based", n_samples=2)).fit(np.abs(X[:9]))
    with pytest.raises(ValueError, match="Negative values"):
        stream.partial_fit(X[:9])
    assert len(stream.indices_) == 2


@pytest.mark.parametrize(
    ("selector", "message"),
    [
        (FairCoverSelector(), "needs n_samples"),
        (KnapsackPartitionSelector(threshold=3), "needs budget"),
        (FairCoverSelector(n_samples=0.1), "fraction"),
        (FairCoverSelector(n_samples=3, certify=True), "certify"),
        (FairCoverSelector(FacilityLocation("precomputed"), n_samples=3), "precomputed"),
        (FairCoverSelector(CustomObjective(saturated_total), n_samples=3), "CustomObjective"),
        (FairCoverSelector(Mixture([(1, RadiusCover(1))]), n_samples=3), "RadiusCover"),
        (QuotaSelector("graph_cut", quotas=3), "GraphCut"),
        (FairCoverSelector("scores", n_samples=3), "needs scores"),
        (FairCoverSelector, "selector must be"),
    ],
)
def test_what_a_stream_cannot_do_is_refused_at_the_first_chunk(selector, message):
    with pytest.raises((TypeError, ValueError), match=message):
        StreamingSelector(selector).partial_fit(X[:9])


def test_it_behaves_like_an_estimator():
    stream = StreamingSelector(clone(THIRTY))
    assert not hasattr(stream, "indices_")
    with pytest.raises(NotFittedError):
        stream.report()
    stream.fit(X[:100]).set_params(selector__n_samples=5)
    with pytest.raises(ValueError, match="parameters were set after"):
        stream.partial_fit(X[100:200])
    assert (stream.fit_transform(X[:50]).shape, stream.n_rows_in_) == ((5, 5), 50)
    assert not hasattr(clone(stream), "n_rows_in_")
    assert not hasattr(stream.selector, "indices_")


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("name", ["sieved", "costs", "table"])
def test_stored_streams_of_format_2_go_on(name):
    """Never write this file again. Each stream took 5,000 rows around the origin, and has dropped most of them."""
    stream = pickle.loads((Path(__file__).parent / "fixtures" / "streams_format_2.pkl").read_bytes())[name]
    assert stream.indices_.max() < 5000
    far = np.random.default_rng(0).normal(9, size=(5000, 2)).astype(np.float32)
    sex = np.resize(["f", "m", "m"], 5000)
    if name == "table":
        far = np.column_stack([far.astype(object), np.resize(np.array(["x", "y"], object), 5000)])
    stream.partial_fit(far, groups=sex, costs=np.ones(5000) if name == "costs" else None)
    assert stream.n_rows_in_ == 10_000
    assert [group.population_share for group in stream.report().groups] == pytest.approx([1 / 3, 2 / 3], abs=0.02)
    is_m = np.array(stream.selected_groups_) == "m"
    assert np.average(stream.indices_[is_m] < 5000, weights=stream.weights_[is_m]) == pytest.approx(0.5, abs=0.1)
