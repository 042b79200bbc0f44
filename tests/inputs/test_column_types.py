"""One selection for the same numbers and labels, over containers times column types."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn import config_context

from fairselect import FairCoverSelector, KnapsackPartitionSelector
from fairselect._inputs.features import as_matrix
from fairselect._inputs.labels import holds_classes

pa = pytest.importorskip("pyarrow")
datasets = pytest.importorskip("datasets")

N_ROWS = 24
VALUES = np.random.default_rng(0).integers(0, 20, (N_ROWS, 4))
VALUES[:, 0] %= 2
CODES, PRICES = np.arange(N_ROWS) % 3, np.arange(N_ROWS) % 4 + 1


def in_two_chunks(table):
    return pa.concat_tables([table.slice(0, 5), table.slice(5)])


def from_shuffled_dataset(table):
    """Its rows are reached through a mapping, as after filter or shuffle."""
    return datasets.Dataset(table.take(np.arange(N_ROWS)[::-1])).select(range(N_ROWS - 1, -1, -1))


CONTAINERS = {
    "arrow": in_two_chunks,
    "batch": lambda table: table.to_batches()[0],
    "pandas": lambda table: table.to_pandas(),
    "pandas-arrow": lambda table: table.to_pandas(types_mapper=pd.ArrowDtype),
    "polars": lambda table: pl.from_arrow(in_two_chunks(table), rechunk=False),
    "hugging-face": from_shuffled_dataset,
    "hugging-face-numpy": lambda table: datasets.Dataset(table).with_format("numpy"),
}
in_every_container = pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)


def scalars(convert):
    return {f"c{at}": convert(column) for at, column in enumerate(VALUES.T)}


def vectors(kind, values=VALUES):
    return pa.array(values.tolist(), kind)


FEATURES = {
    **{kind: scalars(lambda column, kind=kind: column.astype(kind)) for kind in ("int8", "uint64", "f2", "f4", "f8")},
    "boolean": scalars(pa.array) | {"c0": VALUES[:, 0] == 1},
    "decimal": scalars(lambda column: pa.array([Decimal(f"{value}.00") for value in column])),
    "dictionary": scalars(lambda column: pa.array(column).dictionary_encode()),
    "list": {"v": vectors(pa.list_(pa.float64()))},
    "large-list": {"v": vectors(pa.large_list(pa.int16()))},
    "fixed-list": {"v": vectors(pa.list_(pa.float32(), 4))},
    "vectors-among-numbers": {
        "flags": vectors(pa.list_(pa.bool_()), VALUES[:, :1] == 1),
        "v": vectors(pa.list_(pa.float32()), VALUES[:, 1:3]),
        "c3": VALUES[:, 3],
    },
}
LABELS = {
    "int8": CODES.astype(np.int8),
    "uint64": CODES.astype(np.uint64) + 2**63,
    "float": CODES / 2,
    "string": CODES.astype(str),
    "large-string": pa.array(CODES.astype(str), pa.large_string()),
    "binary": pa.array(CODES.astype(str), pa.binary()),
    "dictionary": pa.array(CODES.astype(str)).dictionary_encode(),
    "decimal": pa.array([Decimal(int(code)) for code in CODES]),
    "date": CODES.astype("datetime64[D]"),
    "timestamp": CODES.astype("datetime64[s]"),
}


@pytest.fixture(scope="module")
def expected():
    return KnapsackPartitionSelector(budget=18, refine=0).fit(VALUES, groups=CODES, costs=PRICES).indices_.tolist()


def select(X, **parameters):
    return KnapsackPartitionSelector(budget=18, refine=0, group_by="label", cost_by="price", **parameters).fit(X)


def prices_of(subset):
    return np.asarray(subset["price"]).tolist()


@in_every_container
@pytest.mark.parametrize("columns", FEATURES.values(), ids=FEATURES)
def test_features_of_every_type(container, columns, expected):
    np.testing.assert_array_equal(as_matrix(container(pa.table(columns))), VALUES)
    X = container(pa.table({"label": CODES, **columns, "price": PRICES}))
    selector = select(X)
    assert selector.indices_.tolist() == expected
    assert type(selector.transform(X)) is type(X)
    assert prices_of(selector.transform(X)) == PRICES[expected].tolist()


@in_every_container
@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_labels_of_every_type(container, labels, expected):
    X = container(pa.table({**FEATURES["f8"], "label": labels, "price": PRICES}))
    assert select(X).indices_.tolist() == expected
    apart = KnapsackPartitionSelector(budget=18, refine=0).fit(VALUES, groups=X["label"], costs=X["price"])
    assert apart.indices_.tolist() == expected


@in_every_container
@pytest.mark.parametrize("kind", ["list", "large-list", "fixed-list"])
def test_a_column_of_vectors_on_its_own(container, kind):
    np.testing.assert_array_equal(as_matrix(container(pa.table(FEATURES[kind]))["v"]), VALUES)


@in_every_container
def test_other_rows_are_matched_by_column_name(container):
    expected = FairCoverSelector(n_samples=3).fit(VALUES, groups=CODES, query=VALUES[::-1] // 2, existing=VALUES + 5)
    X, query, existing = (
        pa.table({"label": CODES, "v": vectors(pa.list_(pa.int64()), rows[:, :3]), "c": rows[:, 3]})
        for rows in (VALUES, VALUES[::-1] // 2, VALUES + 5)
    )
    selector = FairCoverSelector(n_samples=3, group_by="label")
    selector.fit(container(X), query=container(query.select(["c", "v"])), existing=container(existing))
    assert selector.indices_.tolist() == expected.indices_.tolist()
    assert selector.feature_names_in_.tolist() == ["label", "v", "c"]


@in_every_container
def test_a_raw_table_in_every_container(container):
    table = pa.table({**FEATURES["f8"], "town": LABELS["string"], "label": PRICES})
    selector = FairCoverSelector(n_samples=6, group_by="label", features="table")
    assert selector.fit(container(table)).indices_.tolist() == selector.fit(table.to_pandas()).indices_.tolist()


@pytest.mark.parametrize("output", ["pandas", "polars"])
def test_scikit_learns_output_setting_changes_no_container(output):
    with config_context(transform_output=output):
        for X in (VALUES, VALUES.tolist(), sparse.csr_array(VALUES), pa.table(FEATURES["f8"])):
            assert type(FairCoverSelector(n_samples=3).fit_transform(X)) is type(X)


def test_types_that_only_one_library_has(expected):
    torch = pytest.importorskip("torch")
    wide = pl.DataFrame({**FEATURES["int8"], "label": CODES, "price": PRICES}).cast(pl.Int128)
    rest = {"label": CODES, "price": PRICES}
    tensors = pa.FixedShapeTensorArray.from_numpy_ndarray(VALUES)
    for X in (
        wide,
        wide.with_columns(pl.col("label") + 2**100),
        wide.select(pl.concat_list(list(FEATURES["int8"])), "label", "price"),
        pd.DataFrame({"v": list(torch.tensor(VALUES)), **rest}),
        pd.DataFrame({"v": list(map(tuple, VALUES)), **rest}),
        pa.table({"v": tensors, **rest}),
        datasets.Dataset.from_dict({"v": VALUES, **rest}).class_encode_column("label").with_format("torch"),
        datasets.Dataset.from_dict({"v": VALUES, "id": 99 * np.arange(N_ROWS), **rest}).with_format(None, ["v", *rest]),
    ):
        assert select(X).indices_.tolist() == expected
    frame = pd.DataFrame({"v": list(VALUES)})
    for objects in (frame.to_numpy(), frame["v"].to_numpy()):
        np.testing.assert_array_equal(as_matrix(objects), VALUES)


@pytest.mark.parametrize("container", [in_two_chunks, CONTAINERS["batch"]])
def test_arrow_types_that_arrow_itself_cannot_take_from(container, expected):
    text = pa.array([f"a long label, number {code}" for code in CODES], pa.string_view())
    run_ends = pa.compute.run_end_encode(pa.array(PRICES))
    X = container(pa.table({"v": vectors(pa.list_view(pa.int64())), "label": text, "price": run_ends}))
    selector = select(X)
    subset = selector.transform(X)
    assert (type(subset), subset.schema) == (type(X), X.schema)
    assert subset.to_pylist() == [X.to_pylist()[row] for row in expected]
    assert selector.transform(X["label"]).to_pylist() == subset["label"].to_pylist()


@pytest.mark.parametrize("index", [[None], ["id"], ["id", None]])
def test_a_stored_pandas_index_is_no_feature(tmp_path, index):
    import pyarrow.parquet

    levels = [np.arange(N_ROWS) ** 3] * len(index)
    pd.DataFrame(FEATURES["f8"], pd.MultiIndex.from_arrays(levels, names=index)).to_parquet(tmp_path / "a.parquet")
    table = pyarrow.parquet.read_table(tmp_path / "a.parquet")
    others = [pl.read_parquet(tmp_path / "a.parquet"), datasets.Dataset(table)] if index == [None] else []
    for X in (table, table.to_batches()[0], *others):
        np.testing.assert_array_equal(as_matrix(X), VALUES)
    subset = FairCoverSelector(n_samples=5).fit_transform(table)
    pd.testing.assert_frame_equal(subset.to_pandas(), FairCoverSelector(n_samples=5).fit_transform(table.to_pandas()))


@in_every_container
@pytest.mark.parametrize(
    ("last", "error", "message"),
    [
        (None, ValueError, "NaN, first in row 23, column 'v'"),
        ([1.0, None], ValueError, "NaN, first in row 23, column 'v'"),
        ([1.0], ValueError, "vectors in X's column 'v' differ in length, from 1 to 2"),
    ],
)
def test_a_bad_vector_is_located(container, last, error, message):
    with pytest.raises(error, match=message):
        as_matrix(container(pa.table({"c": PRICES, "v": [[1.0, 2.0]] * (N_ROWS - 1) + [last]})))


@in_every_container
def test_what_is_not_numbers_is_named(container):
    cells = {"text": "1", "tags": ["1", "2"], "matrix": [[1, 2], [3, 4]], "record": {"a": 1}, "day": pd.Timestamp(0)}
    table = pa.table({"c": PRICES} | {name: [cell] * N_ROWS for name, cell in cells.items()})
    with pytest.raises(TypeError, match=r"\['text', 'tags', 'matrix', 'record', 'day'\]"):
        as_matrix(container(table))


def test_a_categorical_type_makes_classes_in_every_container():
    codes = np.arange(N_ROWS) ** 2
    classes = datasets.Features({"y": datasets.ClassLabel(num_classes=1000)})
    dataset, encoded = datasets.Dataset.from_dict({"y": codes}, classes), pa.array(codes).dictionary_encode()
    assert not holds_classes(pa.array(codes))
    for y in (pd.Categorical(codes), encoded, pa.table({"y": encoded}), dataset):
        assert holds_classes(y)
    assert holds_classes(dataset["y"]) or isinstance(dataset["y"], list)  # before datasets 4, a column is a list


def test_datasets_that_are_not_one_table_are_refused():
    dataset = datasets.Dataset.from_dict({"v": VALUES})
    for X, message in (
        (datasets.DatasetDict(train=dataset), r"splits \['train'\]"),
        (dataset.to_iterable_dataset(), "is a stream"),
        (dataset.with_transform(dict), "has a transform"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            FairCoverSelector().fit(X)
