"""X as a finite numeric matrix, which is never a copy of an array that is fine as it is."""

from collections.abc import Hashable
from datetime import date
from itertools import compress
from os import PathLike
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from fairselect._containers.cells import (
    as_numbers,
    as_objects,
    as_vectors,
    is_column,
    is_vector,
    read_cells,
    split_table,
)
from fairselect._containers.kinds import (
    all_column_names,
    column_names,
    from_lazy_column,
    from_tensor,
    is_frame,
    is_from,
    is_hugging_face,
    is_pandas,
    is_pandas_na,
    take_columns,
)
from fairselect._utils.arrays import Array, Matrix, row_chunks
from fairselect._utils.threads import parallel_map
from fairselect._utils.warnings import listing

_ENCODE = "Set features='table', encode them as numbers (OneHotEncoder), drop them, or name them in group_by."
_EMBED = "For images, use fairselect.vision.ResNet18Embedder."


def as_matrix(X: Any, allow_nan: bool = False) -> Matrix:
    X = split_columns(X, None, None)[0]
    names = column_names(X)
    if _is_sparse_frame(X):
        X = _sparse_values(X)
    elif names is not None:
        X, names = _table_values(X, names)
    matrix = _canonical_sparse(X) if sparse.issparse(X) else _dense(X)
    _check_finite(matrix, names, allow_nan)
    return matrix


def split_columns(X: Any, group_by: Any, cost_by: Any) -> tuple[Any, Any, Any]:
    """The features, the group columns and the cost column of a table. A Hugging Face dataset gives Arrow tables."""
    _refuse_unread(X)
    group_names = [] if group_by is None else _named_columns(X, group_by, "group_by")
    cost_names = [] if cost_by is None else _named_columns(X, cost_by, "cost_by")
    if len(cost_names) > 1:
        raise ValueError(f"cost_by must name one column, got {cost_by!r}.")
    used = group_names + cost_names
    kept = [name for name in column_names(X) or () if name not in used]
    if used and not kept:
        raise ValueError(f"X has no feature columns besides {used}. Add the columns to select by.")
    features = take_columns(X, kept) if is_hugging_face(X) or kept != (all_column_names(X) or []) else X
    groups = take_columns(X, group_names) if group_names else None
    costs = take_columns(X, cost_names)[cost_names[0]] if cost_names else None
    return features, groups, costs


def _refuse_unread(X: Any) -> None:
    if is_from(X, "polars", "LazyFrame"):
        raise TypeError("X is a LazyFrame. Call collect() on it first.")
    if is_from(X, "datasets.dataset_dict", "DatasetDict", "IterableDatasetDict"):
        raise TypeError(f"X holds the splits {listing(map(str, X))}. Pass one of them, as in X['train'].")
    if is_from(X, "datasets.iterable_dataset", "IterableDataset"):
        raise TypeError("X is a stream. Load the dataset without streaming=True.")


def _named_columns(X: Any, names: Any, parameter: str) -> list[Any]:
    argument = "groups" if parameter == "group_by" else "costs"
    columns = all_column_names(X)
    if columns is None:
        raise ValueError(
            f"{parameter} names columns of a DataFrame, but X is a {type(X).__name__}. Pass a frame (in a "
            f"Pipeline, call set_output(transform='pandas')), or pass {argument}= to fit instead."
        )
    is_one = isinstance(names, str) or not np.iterable(names) or (isinstance(names, tuple) and names in columns)
    names = [names] if is_one else list(names)
    wrong = [name for name in names if not isinstance(name, Hashable) or columns.count(name) != 1]
    if wrong or not names or len(set(names)) < len(names):
        raise ValueError(
            f"{parameter}={listing(wrong or names)} must name columns that X has exactly once. "
            f"X's columns are {listing(columns, 30)}. Values, or a level of the index, go to fit as {argument}=."
        )
    return names


def _table_values(table: Any, names: list[Any]) -> tuple[Array, list[Any]]:
    """The table's numbers, and for each of their columns the name of the one it came from."""
    kinds = set(table.dtypes) if is_pandas(table) else set()
    if len(kinds) == 1 and isinstance(kind := kinds.pop(), np.dtype) and kind.kind in "biuf":
        return table.to_numpy(), names
    parts: list[Any] = [
        _numbers_in(column, f"X's column {name!r}") for name, column in zip(names, split_table(table), strict=True)
    ]
    if refused := [name for name, part in zip(names, parts, strict=True) if part is None]:
        raise TypeError(f"X's columns {listing(refused)} hold text or other non-numeric values. {_ENCODE}")
    sources = [name for name, part in zip(names, parts, strict=True) for _ in range(part.shape[1])]
    if len(parts) == 1:
        return parts[0], sources
    dtype = np.float32 if all(part.dtype == np.float32 for part in parts) else np.float64
    values = np.empty((len(table), len(sources)), dtype, order="F")
    return np.concatenate(parts, axis=1, out=values) if parts else values, sources


def _numbers_in(column: Any, name: str) -> Array | None:
    """An array of shape (n_rows, width) with NaN for what is missing, or None if the column holds something else."""
    if is_from(getattr(column, "type", None), "pyarrow", "FixedShapeTensorType") and len(column.type.shape) > 1:
        return None  # Its cells come flattened, and would pass for vectors.
    values, codes = read_cells(column)
    numbers = as_numbers(values) if values.dtype == object else values
    if numbers is None and (numbers := as_vectors(values)) is None:
        _refuse_unequal_vectors(values, name)
        return None
    if numbers.dtype.kind not in "biuf" or numbers.ndim > 2:
        return None
    if codes is not None:
        numbers = numbers[codes]
    return numbers[:, np.newaxis] if numbers.ndim == 1 else numbers


def _refuse_unequal_vectors(cells: Array, name: str) -> None:
    by_length = {len(cell): cell for cell in cells if is_vector(cell) and len(cell)}
    if len(by_length) > 1 and all(as_vectors(as_objects([cell])) is not None for cell in by_length.values()):
        raise ValueError(
            f"The vectors in {name} differ in length, from {min(by_length)} to {max(by_length)}. "
            "Every row needs the same features. Turn lists of tags into columns with MultiLabelBinarizer."
        )


def _dense(X: Any) -> Matrix:
    container = type(X).__name__
    if np.ma.is_masked(X):
        raise ValueError(f"X has {np.ma.count_masked(X)} masked entries. Fill them in, or drop their rows.")
    X = from_lazy_column(X)
    if (vectors := _column_of_vectors(X)) is not None:
        X = vectors
    elif isinstance(X, list | tuple) and X and is_from(X[0], "torch", "Tensor"):
        X = [from_tensor(row) for row in X]
    try:
        array = np.asarray(from_tensor(X))
    except ValueError as error:
        raise ValueError(f"X's rows differ in length. Every row needs the same features. {_EMBED}") from error
    _check_layout(array, container)
    if array.dtype == object:
        array = np.where(np.frompyfunc(is_pandas_na, 1, 1)(array).astype(bool), np.nan, array)
    array = check_array(array, ensure_all_finite=False, input_name="X").view()
    array.flags.writeable = False
    return array


def _column_of_vectors(X: Any) -> Array | None:
    """As in ``frame["embedding"]``, or that column's own array."""
    if isinstance(X, np.ndarray) and X.dtype == object and X.shape[1:] in ((), (1,)):
        X = X.ravel()
    elif not is_column(X):
        return None
    values = _numbers_in(X, "X")
    return values if values is not None and values.shape[1] > 1 else None


def _check_layout(X: Array, container: str) -> None:
    if X.dtype.kind in "USTMm" or (
        X.dtype == object and any(isinstance(value, str | bytes | PathLike | date) for value in X.flat)
    ):
        raise TypeError(f"X holds text or dates. {_ENCODE} {_EMBED}")
    if X.ndim == 0:
        raise TypeError(f"X must be an array, a sparse matrix, a frame or a tensor, got a {container}.")
    if X.dtype.kind == "V":
        raise TypeError("X is a structured array. Pass pandas.DataFrame(X).")
    if X.dtype == object and X.size and is_vector(X.flat[0]):
        raise ValueError(f"X holds arrays or lists that are not rows of features. Pass numpy.stack(X). {_EMBED}")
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


def _sparse_values(frame: Any) -> Matrix:
    import pandas

    if len(set(frame.dtypes)) > 1:  # For booleans beside numbers, pandas would choose objects.
        frame = frame.astype(pandas.SparseDtype(np.float64, 0))
    return frame.sparse.to_coo()


def _canonical_sparse(X: Any) -> Matrix:
    X = sparse.csr_array(check_array(X, accept_sparse="csr", copy=True, ensure_all_finite=False, input_name="X"))
    X.sum_duplicates()
    X.eliminate_zeros()
    return X.astype(np.float64, copy=False)


def _check_finite(X: Matrix, names: list[Any] | None, allow_nan: bool) -> None:
    def is_bad(values: Array) -> Array:
        return np.isinf(values) if allow_nan else ~np.isfinite(values)

    if sparse.issparse(X):
        entries = np.flatnonzero(is_bad(X.data))
        rows = np.searchsorted(X.indptr, entries, "right") - 1
        columns = X.indices[entries]
    elif X.dtype.kind == "f":
        chunks = row_chunks(X)
        first_bad = next(compress(chunks, parallel_map(lambda chunk: is_bad(X[chunk]).any(), chunks)), slice(0, 0))
        rows, columns = np.nonzero(is_bad(X[first_bad]))
        rows += first_bad.start
    else:
        return
    if len(rows):
        column = names[columns[0]] if names else int(columns[0])
        raise ValueError(
            f"X contains {'NaN' if np.isnan(X[rows[0], columns[0]]) else 'infinity'}, first in row {rows[0]}, "
            f"column {column!r}. Fill such values in (SimpleImputer), drop their rows, or set features='table'."
        )
