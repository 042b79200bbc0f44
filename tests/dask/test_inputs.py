"""The forms that Dask input takes."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import LogisticRegression

from fairselect import FairCoverSelector, FitOnSubset, KnapsackPartitionSelector
from tests.reference import random_instance

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")
pd = pytest.importorskip("pandas")

X, CODES, COSTS = random_instance(0, 120, 3, n_columns=4)
LABELS = np.array(["de", "en", "fr"], object)[CODES]
FEATURES = list("abcd")
FRAME = pd.DataFrame(X, 7 * np.arange(120), FEATURES).assign(language=LABELS, price=COSTS)


@pytest.fixture(autouse=True)
def synchronous():
    with dask.config.set(scheduler="synchronous"):
        yield


def knapsack(**parameters):
    return KnapsackPartitionSelector(budget=15, refine=0, **parameters)


def array(values):
    return da.from_array(values, chunks=(30, -1)[: values.ndim])


def frame():
    return dd.from_pandas(FRAME, npartitions=4)


def unknown_sizes(values):
    result = array(values)[da.ones(120, chunks=30, dtype=bool)]
    assert np.isnan(result.shape[0])
    return result


FITS = {
    "y": lambda: knapsack().fit(array(X), array(CODES), costs=array(COSTS)),
    "other chunks": lambda: knapsack().fit(array(X), groups=da.from_array(CODES, 50), costs=COSTS.tolist()),
    "unknown sizes": lambda: knapsack().fit(unknown_sizes(X), unknown_sizes(CODES), costs=unknown_sizes(COSTS)),
    "unknown sizes, split columns": lambda: knapsack().fit(unknown_sizes(X).rechunk({1: 2}), CODES, costs=COSTS),
    "sparse": lambda: knapsack().fit(array(X).map_blocks(sparse.csr_matrix), CODES, costs=COSTS),
    "columns": lambda: knapsack(group_by="language", cost_by="price").fit(frame()),
    "categories": lambda: knapsack(group_by="language", cost_by="price").fit(frame().astype({"language": "category"})),
    "series": lambda: knapsack().fit(frame()[FEATURES], frame().language, costs=frame().price),
    "pandas labels": lambda: knapsack().fit(frame()[FEATURES], groups=FRAME.language, costs=FRAME.price),
    "values": lambda: knapsack().fit(frame()[FEATURES].values, frame().language, costs=COSTS),
}


@pytest.mark.parametrize("name", FITS)
def test_every_container_gives_the_same_selection(name):
    expected, selector = knapsack().fit(array(X), groups=LABELS, costs=COSTS), FITS[name]()
    assert selector.indices_.tolist() == expected.indices_.tolist()
    assert selector.value_ == pytest.approx(expected.value_)
    assert list(selector.group_costs_.values()) == pytest.approx(list(expected.group_costs_.values()))


def test_frame_keeps_its_names_index_and_dtypes():
    selector = knapsack(group_by="language", cost_by="price")
    taken = selector.fit_transform(frame())
    assert isinstance(taken, dd.DataFrame)
    pd.testing.assert_frame_equal(taken.compute(), frame().compute().iloc[selector.indices_])
    assert selector.transform(frame().price).compute().tolist() == COSTS[selector.indices_].tolist()
    assert (selector.n_rows_in_, selector.n_features_in_) == FRAME.shape
    assert selector.feature_names_in_.tolist() == list(FRAME)
    assert list(selector.group_counts_) == ["de", "en", "fr"]
    assert b"dask" not in pickle.dumps(selector)


def test_filtered_parquet_with_empty_partitions(tmp_path):
    dd.from_pandas(FRAME.sort_values("price").reset_index(drop=True), npartitions=12).to_parquet(tmp_path)
    dear = dd.read_parquet(tmp_path).query("price > 1.5").assign(big=lambda rows: rows.a > 0)
    selector = FairCoverSelector(n_samples=12, group_by=["language", "big"], refine=0).fit(dear)
    taken = selector.transform(dear).compute()
    pd.testing.assert_frame_equal(taken, dear.compute().iloc[selector.indices_])
    assert taken.groupby(["language", "big"]).size().to_dict() == selector.group_counts_


@pytest.mark.parametrize("make", [array, unknown_sizes, lambda values: da.from_array(values, chunks=(50, 1))])
def test_transform_is_lazy_and_leaves_its_input_alone(make):
    data = make(X)
    chunks = str(data.chunks)
    selector = FairCoverSelector(n_samples=9, refine=0).fit(data, CODES)
    taken = selector.transform(data)
    assert isinstance(taken, da.Array) and str(data.chunks) == chunks
    assert np.array_equal(taken.compute(), X[selector.indices_])
    assert np.array_equal(selector.transform(X), X[selector.indices_])
    with pytest.raises(ValueError, match="120 fitted rows"):
        selector.transform(make(X)[:, :2].T)


@pytest.mark.filterwarnings("ignore:No row was selected")
def test_nothing_affordable():
    selector = KnapsackPartitionSelector(budget=0.01, group_by="language", cost_by="price").fit(frame())
    assert selector.value_ == 0
    assert selector.transform(frame()).compute().shape == (0, 6)
    assert selector.transform(array(X)).compute().shape == (0, 4)


def test_initial_as_a_dask_mask():
    selector = FairCoverSelector(n_samples=20, refine=0).fit(frame()[FEATURES], initial=frame().price > 2.8)
    assert set() < set(np.flatnonzero(COSTS > 2.8)) <= set(selector.indices_)


@pytest.mark.parametrize(
    "data", [lambda: (unknown_sizes(X), array(CODES)), lambda: (frame()[FEATURES], frame().language)]
)
def test_fit_on_subset(data):
    features, y = data()
    model = FitOnSubset(FairCoverSelector(n_samples=30, refine=0), LogisticRegression()).fit(features, y)
    rows, weights = model.selector_.indices_, model.selector_.weights_
    assert model.estimator_.coef_ == pytest.approx(LogisticRegression().fit(X[rows], CODES[rows], weights).coef_)
    assert len(model.predict(features.compute())) == 120


def with_nan():
    return array(np.where(np.arange(120)[:, None] == 95, np.nan, X))


def reordered_each_time():
    seeds = itertools.count()
    return array(X).map_blocks(lambda block: np.random.default_rng(next(seeds)).permutation(block), dtype=float)


def other_columns():
    parts = [dask.delayed(FRAME[columns]) for columns in (["a", "b"], ["b", "a"])]
    return dd.from_delayed(parts, meta=FRAME[["a", "b"]].iloc[:0], verify_meta=False)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (lambda: (with_nan(),), ValueError, "partition 3: X contains NaN, first in row 5"),
        (lambda: (frame(),), TypeError, "language.* text"),
        (lambda: (array(X), CODES[:100]), ValueError, "y has 100 entries, but X has 120"),
        (lambda: (frame()[FEATURES], FRAME.language[::-1]), ValueError, "index of y"),
        (lambda: (array(COSTS),), ValueError, "1-dimensional"),
        (lambda: (frame().price,), ValueError, "to_frame"),
        (lambda: (frame()[FEATURES].query("a < 0"),), ValueError, "no rows"),
        (lambda: (reordered_each_time(),), ValueError, "another order.*persist"),
        (lambda: (other_columns(),), ValueError, "Partition 1 of X has the columns"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        FairCoverSelector(n_samples=5).fit(*arguments())


def test_bad_columns_and_sizes():
    with pytest.raises(ValueError, match="group_by"):
        FairCoverSelector(group_by="lang").fit(frame())
    with pytest.raises(ValueError, match="group_by names columns of a DataFrame"):
        FairCoverSelector(group_by="language").fit(array(X))
    with pytest.raises(ValueError, match="X has only 120 rows"):
        FairCoverSelector(n_samples=121).fit(array(X))
