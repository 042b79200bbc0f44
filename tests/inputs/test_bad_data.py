"""X and costs that cannot be used are refused, with cause and cure."""

from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.base import clone

from fairselect import FairCoverSelector, KnapsackPartitionSelector, QuotaSelector
from fairselect.objectives import FacilityLocation, FeatureBased, GraphCut, LogDet, SetCover
from tests.estimators.cases import COMBINATIONS, GROUPS, LIMITED, X, each

FRAME = pd.DataFrame(X).rename(columns="c{}".format)


def spoiled(values, value):
    values = np.array(values, object if value is None or value is pd.NA else float)
    values[(4, 2)[: values.ndim]] = value
    return values


@each(COMBINATIONS)
def test_nan_and_infinity_are_located(selector):
    for value, word in ((np.nan, "NaN"), (np.inf, "infinity"), (-np.inf, "infinity")):
        for kind in (np.asarray, np.float16, sparse.coo_array, sparse.dok_array, sparse.lil_matrix):
            with pytest.raises(ValueError, match=f"{word}, first in row 4, column 2. Fill"):
                clone(selector).fit(kind(spoiled(X, value)))


BAD_X = {
    "none-entry": (spoiled(X, None), ValueError, "NaN, first in row 4"),
    "na-entry": (spoiled(X, pd.NA), ValueError, "NaN, first in row 4"),
    "nullable": (FRAME.astype("Int64").mask(spoiled(X, -1) < 0), ValueError, "row 4, column 'c2'"),
    "missing-category": (pd.DataFrame(spoiled(X, np.nan)).astype("category"), ValueError, "NaN, first in row 4"),
    "polars-null": (pl.DataFrame({"a": [1, None]}), ValueError, "row 1, column 'a'"),
    "masked": (np.ma.masked_less(spoiled(X, -1), 0), ValueError, "1 masked"),
    "text-column": (FRAME.assign(town=GROUPS), TypeError, r"\['town'\].*OneHotEncoder.*group_by"),
    "text-category": (FRAME.assign(town=pd.Categorical(GROUPS)), TypeError, r"\['town'\]"),
    "numbers-as-text": (FRAME.assign(zip="01234"), TypeError, r"\['zip'\]"),
    "date-column": (FRAME.assign(day=pd.Timestamp("2020-01-01")), TypeError, r"\['day'\]"),
    "polars-text": (pl.DataFrame({"a": [1, 2], "town": ["x", "y"]}), TypeError, r"\['town'\]"),
    "lazy": (pl.DataFrame(X).lazy(), TypeError, "collect"),
    "text-array": (X.astype(str), TypeError, "text"),
    "paths": ([Path("a.png"), Path("b.png")], TypeError, "ResNet18Embedder"),
    "folder": ("photos", TypeError, "ResNet18Embedder"),
    "images": (np.zeros((30, 8, 8)), ValueError, "reshape.*ResNet18Embedder"),
    "one-dimension": (X[:, 0], ValueError, "Reshape"),
    "column-of-images": (pd.Series(list(np.zeros((30, 8, 8)))), ValueError, "numpy.stack.*ResNet18Embedder"),
    "records": (FRAME.to_records(), TypeError, "DataFrame"),
    "ragged": ([[1, 2], [3]], ValueError, "differ in length"),
    "complex": (X + 1j, ValueError, "Complex"),
    "complex-sparse": (sparse.csr_array(X + 1j), ValueError, "Complex"),
    "no-rows": (X[:0], ValueError, "0 sample"),
    "no-rows-frame": (FRAME[:0], ValueError, "0 sample"),
    "no-rows-sparse": (sparse.dok_array((0, 3)), ValueError, "0 sample"),
    "no-columns": (X[:, :0], ValueError, "0 feature"),
    "none": (None, TypeError, "got a NoneType"),
    "dict": ({"a": [1, 2]}, TypeError, "got a dict"),
    "generator": ((row for row in X), TypeError, "got a generator"),
}


@pytest.mark.parametrize(("data", "error", "message"), BAD_X.values(), ids=BAD_X)
def test_unusable_features(data, error, message):
    for selector in LIMITED.values():
        with pytest.raises(error, match=message):
            clone(selector).fit(data)


@pytest.mark.parametrize("name", ["y", "groups", "costs"])
def test_mismatched_lengths(name):
    with pytest.raises(ValueError, match=f"{name} has 29 entries, but X has 30 rows"):
        KnapsackPartitionSelector().fit(X, **{name: np.ones(29)})


@pytest.mark.parametrize(
    ("costs", "error", "message"),
    [
        (spoiled(np.ones(30), -1), ValueError, "1 negative values, the first in row 4"),
        (spoiled(np.ones(30), np.nan), ValueError, "1 NaN or infinite values, the first in row 4"),
        (spoiled(np.ones(30), np.inf), ValueError, "NaN or infinite"),
        (spoiled(np.ones(30), None), ValueError, "NaN or infinite"),
        (pd.Series(spoiled(np.ones(30), pd.NA), dtype="Int64"), ValueError, "NaN or infinite"),
        (np.ma.masked_equal(np.arange(30), 4), ValueError, "first in row 4"),
        (["$3"] * 30, TypeError, r"must be numbers, but holds '\$3'"),
        (np.ones(30, "timedelta64[s]"), TypeError, "must be numbers"),
        (np.ones(30, complex), TypeError, "must be numbers"),
        (np.ones((30, 2)), ValueError, "2 columns"),
        (3.0, TypeError, "one value for each row"),
        ({"a": 1, "b": 2}, TypeError, "one value for each row"),
        ("price", TypeError, "cost_by='price'"),
    ],
)
def test_unusable_costs(costs, error, message):
    with pytest.raises(error, match=message):
        KnapsackPartitionSelector().fit(X, costs=costs)


def test_costs_in_any_container():
    costs = np.arange(30) % 4 + 1
    expected = KnapsackPartitionSelector().fit(X, GROUPS, costs=costs).group_costs_
    others = [costs.tolist(), costs[:, None], costs.astype(np.uint8), [Decimal(int(cost)) for cost in costs]]
    for given in (*others, pd.Series(costs, dtype="Int8"), pd.Series(costs, dtype="category"), pl.Series(costs)):
        assert KnapsackPartitionSelector().fit(X, GROUPS, costs=given).group_costs_ == expected


@pytest.mark.parametrize(
    ("parameters", "data", "arguments", "message"),
    [
        ({"group_by": "team"}, X, {}, "names columns of a DataFrame, but X is a ndarray"),
        ({"cost_by": "price"}, X, {}, "pass costs= to fit"),
        ({"group_by": "team"}, FRAME, {}, r"\['team'\] must name columns.*'c0', 'c1'"),
        ({"group_by": "id"}, FRAME.rename_axis("id"), {}, "level of the index"),
        ({"group_by": ["c0", "c0"]}, FRAME, {}, "exactly once"),
        ({"group_by": []}, FRAME, {}, "must name columns"),
        ({"group_by": GROUPS}, FRAME, {}, "as groups="),
        ({"group_by": [FRAME.c0, FRAME.c1]}, FRAME, {}, "as groups="),
        ({"cost_by": ["c0", "c1"]}, FRAME, {}, "one column"),
        ({"group_by": list(FRAME)}, FRAME, {}, "no feature columns"),
        ({"group_by": "c0"}, FRAME, {"groups": GROUPS}, "Use only one"),
        ({"cost_by": "c0"}, FRAME, {"costs": np.ones(30)}, "Use only one"),
    ],
)
def test_columns_that_cannot_be_found(parameters, data, arguments, message):
    with pytest.raises(ValueError, match=message):
        KnapsackPartitionSelector(**parameters).fit(data, **arguments)


@pytest.mark.parametrize("objective", [FacilityLocation, LogDet, GraphCut])
def test_unusable_precomputed_kernels(objective):
    selector = QuotaSelector(objective(kernel="precomputed"), quotas=3)
    for kind in (np.asarray, sparse.csr_array):
        with pytest.raises(ValueError, match="NaN, first in row 4"):
            selector.fit(kind(spoiled(X @ X.T, np.nan)))
        with pytest.raises(ValueError, match="square"):
            selector.fit(kind(X))


@pytest.mark.parametrize(
    ("objective", "data", "message"),
    [
        (LogDet(kernel="precomputed"), np.triu(X @ X.T), "symmetric"),
        (LogDet(kernel="precomputed"), 1 - np.eye(30), "positive semi-definite"),
        (FacilityLocation(kernel="precomputed", redundancy=1.0), np.triu(X @ X.T), "symmetric"),
        (FacilityLocation(kernel="precomputed"), -X @ X.T, "no positive entry"),
        (GraphCut(kernel="precomputed"), -X @ X.T, "Negative"),
        (FeatureBased(), X - 1, "Negative.*MinMaxScaler"),
        (SetCover(weights=[1, 2]), X, "8 columns"),
        (FacilityLocation(), X * 1e200, "Rescale"),
    ],
)
def test_data_that_does_not_suit_the_objective(objective, data, message):
    with pytest.raises(ValueError, match=message):
        QuotaSelector(objective, quotas=3).fit(data)


def test_distances_given_as_similarities_are_pointed_out():
    distances = np.abs(np.subtract.outer(np.arange(9.0), np.arange(9.0)))
    with pytest.warns(UserWarning, match=r"D.max\(\) - D"):
        FairCoverSelector(FacilityLocation(kernel="precomputed"), n_samples=2).fit(distances)
