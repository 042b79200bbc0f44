"""X as a finite numeric matrix, which is never a copy of an array that is fine as it is."""

from collections.abc import Hashable
from datetime import date
from os import PathLike
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from fairselect._inputs.containers import from_tensor, is_frame, is_from, is_pandas, is_pandas_na
from fairselect._utils.arrays import Array, Matrix, row_chunks
from fairselect._utils.warnings import listing

_ENCODE = "Encode them as numbers (OneHotEncoder, pandas.get_dummies), drop them, or name them in group_by."
_EMBED = "For images, use fairselect.vision.ResNet18Embedder."


def as_matrix(X: Any) -> Matrix:
    names = list(X.columns) if is_frame(X) else None
    X = X.sparse.to_coo() if _is_sparse_frame(X) else X
    matrix = _canonical_sparse(X) if sparse.issparse(X) else _dense(X)
    _check_finite(matrix, names)
    return matrix


def split_columns(X: Any, group_by: Any, cost_by: Any) -> tuple[Any, Any, Any]:
    """The features, the group columns and the cost column of a frame."""
    if is_from(X, "polars", "LazyFrame"):
        raise TypeError("X is a LazyFrame. Call collect() on it first.")
    group_names = [] if group_by is None else _column_names(X, group_by, "group_by")
    cost_names = [] if cost_by is None else _column_names(X, cost_by, "cost_by")
    if len(cost_names) > 1:
        raise ValueError(f"cost_by must name one column, got {cost_by!r}.")
    if not (used := group_names + cost_names):
        return X, None, None
    kept = [name for name in X.columns if name not in used]
    if not kept:
        raise ValueError(f"X has no feature columns besides {used}. Add the columns to select by.")
    features = X.drop(columns=used) if hasattr(X, "iloc") else X[kept]
    return features, X[group_names] if group_names else None, X[cost_names[0]] if cost_names else None


def _column_names(X: Any, names: Any, parameter: str) -> list[Any]:
    argument = "groups" if parameter == "group_by" else "costs"
    if not is_frame(X):
        raise ValueError(
            f"{parameter} names columns of a DataFrame, but X is a {type(X).__name__}. Pass a frame (in a "
            f"Pipeline, call set_output(transform='pandas')), or pass {argument}= to fit instead."
        )
    columns = list(X.columns)
    is_one = isinstance(names, str) or not np.iterable(names) or (isinstance(names, tuple) and names in columns)
    names = [names] if is_one else list(names)
    wrong = [name for name in names if not isinstance(name, Hashable) or columns.count(name) != 1]
    if wrong or not names or len(set(names)) < len(names):
        raise ValueError(
            f"{parameter}={listing(wrong or names)} must name columns that X has exactly once. "
            f"X's columns are {listing(columns, 30)}. Values, or a level of the index, go to fit as {argument}=."
        )
    return names


def _dense(X: Any) -> Matrix:
    if is_frame(X):
        X = _pandas_values(X) if is_pandas(X) else _polars_values(X)
    elif np.ma.is_masked(X):
        raise ValueError(f"X has {np.ma.count_masked(X)} masked entries. Fill them in, or drop their rows.")
    elif isinstance(X, list | tuple) and X and is_from(X[0], "torch", "Tensor"):
        X = [from_tensor(row) for row in X]
    try:
        array = np.asarray(from_tensor(X))
    except ValueError as error:
        raise ValueError(f"X's rows differ in length. Every row needs the same features. {_EMBED}") from error
    _check_layout(array, type(X).__name__)
    if array.dtype == object:
        array = np.where(np.frompyfunc(is_pandas_na, 1, 1)(array).astype(bool), np.nan, array)
    array = check_array(array, ensure_all_finite=False, input_name="X").view()
    array.flags.writeable = False
    return array


def _check_layout(X: Array, container: str) -> None:
    if X.dtype.kind in "USTMm" or (
        X.dtype == object and any(isinstance(value, str | bytes | PathLike | date) for value in X.flat)
    ):
        raise TypeError(f"X holds text or dates. {_ENCODE} {_EMBED}")
    if X.ndim == 0:
        raise TypeError(f"X must be an array, a sparse matrix, a frame or a tensor, got a {container}.")
    if X.dtype.kind == "V":
        raise TypeError("X is a structured array. Pass pandas.DataFrame(X).")
    if X.ndim == 1 and X.size and np.ndim(X[0]):
        raise ValueError("X is one column that holds a vector in each row. Pass numpy.stack(X).")
    if X.ndim > 2:
        raise ValueError(
            f"X has shape {X.shape}, but needs one row of features for each item. Pass X.reshape(len(X), -1). {_EMBED}"
        )


def _is_sparse_frame(X: Any) -> bool:
    """As from ``get_dummies(sparse=True)``, which may not fit in memory when dense."""
    return (
        is_frame(X)
        and is_pandas(X)
        and X.size > 0
        and all(is_from(kind, "pandas", "SparseDtype") and kind.kind in "biuf" for kind in X.dtypes)
        and all(not is_pandas_na(kind.fill_value) and kind.fill_value == 0 for kind in X.dtypes)
    )


def _pandas_values(frame: Any) -> Matrix:
    from pandas.api.types import infer_dtype

    def is_numeric(column: Any) -> bool:
        values = column.cat.categories if column.dtype == "category" else column
        kinds = ("integer", "floating", "mixed-integer-float", "boolean", "decimal", "empty")
        return values.dtype.kind in "biuf" or infer_dtype(values) in kinds

    kinds = set(frame.dtypes)
    if len(kinds) == 1 and isinstance(kind := kinds.pop(), np.dtype) and kind.kind in "biuf":
        return frame.to_numpy()
    _refuse_columns([name for name, column in frame.items() if not is_numeric(column)])
    values = np.empty(frame.shape, order="F")
    for index, (_, column) in enumerate(frame.items()):
        plain = column if column.dtype.kind in "biuf" else column.astype(object)
        values[:, index] = plain.to_numpy(np.float64, na_value=np.nan)
    return values


def _polars_values(frame: Any) -> Matrix:
    import polars

    _refuse_columns([name for name, kind in frame.schema.items() if not (kind.is_numeric() or kind == polars.Boolean)])
    return (frame if set(frame.dtypes) == {polars.Float32} else frame.cast(polars.Float64)).to_numpy()


def _refuse_columns(names: list[Any]) -> None:
    if names:
        raise TypeError(f"X's columns {listing(names)} hold text or other non-numeric values. {_ENCODE}")


def _canonical_sparse(X: Any) -> Matrix:
    X = sparse.csr_array(check_array(X, accept_sparse="csr", copy=True, ensure_all_finite=False, input_name="X"))
    X.sum_duplicates()
    X.eliminate_zeros()
    return X.astype(np.float64, copy=False)


def _check_finite(X: Matrix, names: list[Any] | None) -> None:
    if sparse.issparse(X):
        entries = np.flatnonzero(~np.isfinite(X.data))
        rows, columns = np.searchsorted(X.indptr, entries, "right") - 1, X.indices[entries]
    elif X.dtype.kind == "f":
        bad = next((chunk for chunk in row_chunks(X) if not np.isfinite(X[chunk]).all()), slice(0, 0))
        rows, columns = np.nonzero(~np.isfinite(X[bad]))
        rows = rows + bad.start
    else:
        return
    if len(rows):
        column = names[columns[0]] if names else int(columns[0])
        raise ValueError(
            f"X contains {'NaN' if np.isnan(X[rows[0], columns[0]]) else 'infinity'}, first in row {rows[0]}, "
            f"column {column!r}. Fill such values in (SimpleImputer), or drop their rows."
        )
