"""X as a finite numeric matrix, which is never a copy of an array that is fine as it is."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from fairselect._data import Matrix, row_chunks
from fairselect._inputs.containers import from_tensor, is_frame, is_pandas

_ENCODE = "Encode them as numbers (OneHotEncoder, pandas.get_dummies), drop them, or name them in group_by."


def as_matrix(X: Any) -> Matrix:
    names = list(X.columns) if is_frame(X) else None
    matrix = _canonical_sparse(X) if sparse.issparse(X) else _dense(X)
    _check_finite(matrix, names)
    return matrix


def split_columns(X: Any, group_by: Any, cost_by: Any) -> tuple[Any, Any, Any]:
    """The features, the group columns and the cost column of a frame."""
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
    if not is_frame(X):
        argument = "groups" if parameter == "group_by" else "costs"
        raise ValueError(
            f"{parameter} names columns of a DataFrame, but X is a {type(X).__name__}. Pass a frame (in a "
            f"Pipeline, call set_output(transform='pandas')), or pass {argument}= to fit instead."
        )
    columns = list(X.columns)
    is_one = isinstance(names, str) or not np.iterable(names) or (isinstance(names, tuple) and names in columns)
    names = [names] if is_one else list(names)
    wrong = [name for name in names if columns.count(name) != 1]
    if wrong or not names or len(set(names)) < len(names):
        raise ValueError(
            f"{parameter}={listing(wrong or names)} must name columns that X has exactly once. "
            f"X's columns are {listing(columns)}. To pass the values themselves, use the arguments of fit."
        )
    return names


def listing(items: Any, most: int = 12) -> str:
    items = list(items)
    more = f", and {len(items) - most:,} more" if len(items) > most else ""
    return f"[{', '.join(map(repr, items[:most]))}{more}]"


def _dense(X: Any) -> Matrix:
    if is_frame(X):
        X = _pandas_values(X) if is_pandas(X) else _polars_values(X)
    elif np.ma.is_masked(X):
        raise ValueError(f"X has {np.ma.count_masked(X)} masked entries. Fill them in, or drop their rows.")
    elif hasattr(X, "collect"):
        raise TypeError(f"X is a {type(X).__name__}. Call collect() on it first.")
    try:
        X = np.asarray(from_tensor(X))
    except ValueError as error:
        raise ValueError("X's rows differ in length. Every row needs the same features.") from error
    if X.dtype.kind in "USTMm" or (X.dtype == object and any(isinstance(value, str | bytes) for value in X.flat)):
        raise TypeError(f"X holds text or dates. {_ENCODE} For image files, use fairselect.vision.ResNet18Embedder.")
    X = check_array(X, ensure_all_finite=False, input_name="X").view()
    X.flags.writeable = False
    return X


def _pandas_values(frame: Any) -> Matrix:
    from pandas.api.types import infer_dtype

    def is_numeric(column: Any) -> bool:
        values = column.cat.categories if column.dtype == "category" else column
        kinds = ("integer", "floating", "mixed-integer-float", "boolean", "decimal", "empty")
        return values.dtype.kind in "biuf" or (values.dtype == object and infer_dtype(values) in kinds)

    _refuse_columns([name for name, column in frame.items() if not is_numeric(column)])
    if len(set(frame.dtypes)) == 1 and isinstance(frame.dtypes.iloc[0], np.dtype) and frame.dtypes.iloc[0].kind != "O":
        return frame.to_numpy()
    values = np.empty(frame.shape, order="F")
    for index, (_, column) in enumerate(frame.items()):
        values[:, index] = column.astype(object if column.dtype == "category" else column.dtype).to_numpy(
            np.float64, na_value=np.nan
        )
    return values


def _polars_values(frame: Any) -> Matrix:
    import polars

    _refuse_columns([name for name, kind in frame.schema.items() if not (kind.is_numeric() or kind == polars.Boolean)])
    return (frame if set(frame.dtypes) == {polars.Float32} else frame.cast(polars.Float64)).to_numpy()


def _refuse_columns(names: list[Any]) -> None:
    if names:
        raise TypeError(f"X's columns {listing(names)} hold text or other non-numeric values. {_ENCODE}")


def _canonical_sparse(X: Any) -> Matrix:
    X = check_array(X, accept_sparse=True, ensure_all_finite=False, input_name="X") if X.format != "dok" else X
    X = sparse.csr_array(X.tocsr(copy=True))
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
