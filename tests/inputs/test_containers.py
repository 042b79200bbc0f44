"""The same data in any container gives the same selection, and transform gives the container back."""

import copy
import gc
import pickle
import weakref
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from fairselect import FairCoverSelector, KnapsackPartitionSelector, QuotaSelector
from fairselect.objectives import FacilityLocation, GraphCut, LogDet
from tests.estimators.cases import COMBINATIONS, GROUPS, LIMITED, X, each, ignore_empty_groups

pytestmark = [ignore_empty_groups, pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")]
NAMES = [f"c{column}" for column in range(X.shape[1])]
FORMATS = ("csr", "csc", "coo", "lil", "dok", "bsr", "dia")


def untidy_csr(values):
    """Each entry stored twice, in halves that cancel where it is zero, with the columns descending."""
    n_rows, n_columns = values.shape
    halves = np.hstack([values / 2 + 1, values / 2 - 1])[:, ::-1]
    columns = np.tile(np.arange(n_columns)[::-1], 2 * n_rows)
    return sparse.csr_array((halves.ravel(), columns, 2 * n_columns * np.arange(n_rows + 1)), values.shape)


def with_stored_zeros(values):
    return sparse.coo_array((values.ravel(), np.indices(values.shape).reshape(2, -1)))


def with_unused_categories(values):
    return pd.DataFrame(values.astype(int)).astype(pd.CategoricalDtype(range(99, -1, -1)))


def arrays(values):
    for dtype in ("float32", "float16", "longdouble", ">f8", "int64", "uint8", "object"):
        yield dtype, values.astype(dtype)
    yield "fortran", np.asfortranarray(values)
    yield "strided", np.repeat(values[::-1], 2, axis=1)[::-1, ::2]
    yield "unmasked", np.ma.array(values)
    yield "list", values.tolist()


def sparse_matrices(values):
    for name in FORMATS:
        yield name, sparse.csr_array(values).asformat(name)
        yield f"{name}-matrix", sparse.csr_matrix(values.astype(np.int8)).asformat(name)
    yield "untidy-csr", untidy_csr(values)
    yield "untidy-coo", untidy_csr(values).tocoo()
    yield "stored-zeros", with_stored_zeros(values)


def frames(values):
    frame = pd.DataFrame(values).rename(columns="c{}".format)
    yield "named", frame.rename(index="row {}".format).rename_axis("id")
    yield "shuffled", frame.set_axis(np.random.default_rng(0).permutation(len(frame)))
    yield "repeated", frame.set_axis(np.arange(len(frame)) % 4)
    yield "multi-index", frame.set_axis(pd.MultiIndex.from_arrays([frame.index % 2, frame.index]))
    yield "same-names", frame.set_axis(["c"] * frame.shape[1], axis=1)
    yield "nullable", frame.astype({"c0": "Int64", "c1": "Float32", "c2": "UInt8", "c3": object})
    yield "categorical", with_unused_categories(values)
    yield "sparse-frame", frame.astype(pd.SparseDtype(float, 0))
    yield "polars", pl.DataFrame(values).cast({"column_0": pl.Int8, "column_1": pl.Float32})


def containers(values):
    return [*arrays(values), *sparse_matrices(values), *frames(values)]


def as_dense(values):
    return values.toarray() if sparse.issparse(values) else np.asarray(values, float)


@each({name: selector for name, selector in COMBINATIONS.items() if "custom" not in name})
def test_every_container_gives_the_same_selection(selector):
    expected = clone(selector).fit(X, groups=GROUPS)
    # Sparse formats become one before any objective sees them, so a few stand for all here.
    for name, container in [*arrays(X), *list(sparse_matrices(X))[-3:], *list(frames(X))[-4:]]:
        fitted = clone(selector).fit(container, groups=GROUPS)
        assert fitted.ranking_.tolist() == expected.ranking_.tolist(), name
        assert fitted.value_ == pytest.approx(expected.value_, rel=1e-12), name


@pytest.mark.parametrize("objective", [FacilityLocation, LogDet, GraphCut])
def test_a_precomputed_kernel_may_come_in_any_container(objective):
    kernel = (X > 0).astype(float) @ (X > 0).T
    selector = QuotaSelector(objective(kernel="precomputed"), quotas=3, refine=0.1)
    expected = selector.fit(kernel, groups=GROUPS).ranking_.tolist()
    for name, container in containers(kernel):
        assert selector.fit(container, groups=GROUPS).ranking_.tolist() == expected, name


@each({name: selector for name, selector in COMBINATIONS.items() if name.startswith("quota") and "custom" not in name})
def test_booleans_are_zeros_and_ones(selector):
    expected = clone(selector).fit((X > 0).astype(float), groups=GROUPS).ranking_.tolist()
    for flags in (X > 0, sparse.csr_array(X > 0), pd.DataFrame(X > 0).astype("boolean"), pl.DataFrame(X > 0)):
        assert clone(selector).fit(flags, groups=GROUPS).ranking_.tolist() == expected


@pytest.mark.parametrize(("name", "container"), containers(X), ids=[name for name, _ in containers(X)])
def test_transform_returns_the_container_and_leaves_it_unchanged(name, container):
    before = pickle.dumps(copy.deepcopy(container))
    rows = FairCoverSelector(n_samples=9).fit(X, groups=GROUPS).indices_
    subset = FairCoverSelector(n_samples=9).fit_transform(container, groups=GROUPS)
    assert type(subset) is type(container)
    assert getattr(subset, "dtype", None) == getattr(container, "dtype", None)
    np.testing.assert_array_equal(as_dense(subset), X[rows])
    if isinstance(container, pd.DataFrame):
        pd.testing.assert_frame_equal(subset, container.iloc[rows])
    elif isinstance(container, pl.DataFrame):
        assert subset.schema == container.schema
    else:
        assert pickle.dumps(copy.deepcopy(container)) == before


@each({name: selector for name, selector in COMBINATIONS.items() if name.startswith("quota")})
def test_a_memory_map_is_read_and_not_kept(selector, tmp_path):
    np.save(tmp_path / "X.npy", X)
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    fitted = clone(selector).fit(mapped, groups=GROUPS)
    np.testing.assert_array_equal(fitted.transform(mapped), clone(selector).fit_transform(X, groups=GROUPS))
    reference = weakref.ref(mapped)
    del mapped
    gc.collect()
    assert reference() is None


def test_tensors():
    torch = pytest.importorskip("torch")
    codes = np.unique(GROUPS, return_inverse=True)[1]
    expected = FairCoverSelector(n_samples=9).fit(X, codes, initial=[3])
    for dtype in (torch.float32, torch.bfloat16, torch.float16):
        tensor = torch.tensor(X.tolist(), dtype=dtype, requires_grad=True)
        selector = FairCoverSelector(n_samples=9)
        subset = selector.fit_transform(tensor, torch.tensor(codes), initial=torch.tensor([3]))
        assert torch.equal(subset, tensor[expected.indices_.tolist()])
        assert subset.requires_grad
    assert selector.fit(list(tensor), list(torch.tensor(codes))).group_counts_ == {0: 3, 1: 3, 2: 3}
    with pytest.raises(TypeError, match="to_dense"):
        selector.fit(tensor.to_sparse())


def test_arrow_tables():
    arrow = pytest.importorskip("pyarrow")
    expected = FairCoverSelector(n_samples=9).fit(X, GROUPS).indices_
    table = arrow.table(list(X.T), NAMES)
    assert FairCoverSelector(n_samples=9).fit_transform(table, arrow.array(GROUPS)) == table.take(expected)
    frame = pd.DataFrame(X).astype("float[pyarrow]").assign(g=pd.array(GROUPS, "string[pyarrow]"))
    np.testing.assert_array_equal(FairCoverSelector(n_samples=9, group_by="g").fit(frame).indices_, expected)


def test_a_wide_sparse_frame_stays_sparse():
    seen = []
    frame = pd.get_dummies(pd.Series(np.arange(30) % 7), sparse=True)
    objective = FacilityLocation(kernel=lambda A, B: seen.append(sparse.issparse(A)) or A @ B.T)
    assert FairCoverSelector(objective, coverage=1.0).fit(frame).indices_.size == 7
    assert all(seen)


@pytest.mark.parametrize("library", [pd, pl])
def test_group_and_cost_columns_are_no_features_and_are_kept(library):
    costs, size = np.arange(30) * 100.0 + 1, np.arange(30) % 2 * 1000
    frame = library.DataFrame({"team": GROUPS, **dict(zip(NAMES, X.T, strict=True)), "size": size, "price": costs})
    expected = KnapsackPartitionSelector().fit(X, groups=list(zip(GROUPS, size, strict=True)), costs=costs)
    selector = KnapsackPartitionSelector(group_by=["team", "size"], cost_by="price")
    subset = selector.fit_transform(frame)
    assert selector.group_costs_ == expected.group_costs_
    assert subset["price"].to_list() == costs[expected.indices_].tolist()
    assert list(subset.columns) == list(frame.columns) == selector.get_feature_names_out().tolist()
    assert selector.n_features_in_ == 11


@each(LIMITED)
def test_transform_takes_anything_aligned_with_the_rows(selector):
    with pytest.raises(NotFittedError):
        clone(selector).transform(X)
    selector = clone(selector).fit(X, GROUPS)
    rows, paths = selector.indices_, [Path(f"{row}.png") for row in range(30)]
    assert selector.transform(paths) == [paths[row] for row in rows]
    assert selector.transform(tuple(paths)) == tuple(paths[row] for row in rows)
    assert selector.transform(range(30)) == rows.tolist()
    assert selector.transform(np.full((30, 4, 4, 3), np.nan)).shape == (len(rows), 4, 4, 3)
    for kind in (np.array, pd.Series, pd.Index, pd.Categorical, pl.Series):
        labels = selector.transform(kind(GROUPS))
        assert type(labels) is type(kind(GROUPS))
        assert list(labels) == list(GROUPS[rows])
    with pytest.raises(ValueError, match=r"30 fitted rows, but got 29.*FitOnSubset"):
        selector.transform(X[1:])
    for wrong in ("x" * 30, dict.fromkeys(range(30)), set(range(30)), iter(paths), np.float64(1), None):
        with pytest.raises(TypeError, match="Expected rows"):
            selector.transform(wrong)
