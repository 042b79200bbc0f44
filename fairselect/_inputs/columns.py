"""The numbers in a column of pandas, polars or Arrow: one for each row, or a vector for each row."""

from collections.abc import Iterator
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from fairselect._containers.kinds import (
    all_column_names,
    from_tensor,
    is_arrow,
    is_from,
    is_hugging_face,
    is_pandas,
    is_pandas_na,
    take_columns,
)
from fairselect._utils.arrays import Array


def columns_of(table: Any) -> Iterator[Any]:
    if is_hugging_face(table):
        table = take_columns(table, all_column_names(table) or [])
    if is_pandas(table):
        return (column for _, column in table.items())
    return iter(table.columns if is_arrow(table) else table.get_columns())


def numbers_in(column: Any, name: str) -> Array | None:
    """An array of shape (n_rows, width) with NaN for what is missing, or None if the column holds something else."""
    if is_arrow(column):
        values = _from_arrow(column)
    elif is_from(column, "polars", "Series"):
        values = _from_polars(column)
    else:
        values = column if isinstance(column, np.ndarray) else _from_pandas(column)
    if values is not None and values.dtype == object and values.ndim == 1:
        values = _from_objects(values, name)
    if values is None or values.dtype.kind not in "biuf" or values.ndim > 2:
        return None
    return values[:, np.newaxis] if values.ndim == 1 else values


def as_objects(values: Any) -> Array:
    """One entry for each value, even if the values are sequences."""
    return np.fromiter(values, object, len(values))


def is_vector(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _from_pandas(column: Any) -> Array | None:
    if is_from(column.dtype, "pandas", "ArrowDtype"):
        import pyarrow

        return _from_arrow(pyarrow.array(column))
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy()
    if column.dtype.kind in "biuf":
        return column.to_numpy(np.float64, na_value=np.nan)
    return column.to_numpy(object)


def _from_polars(column: Any) -> Array | None:
    import polars

    def is_number(kind: Any) -> bool:
        return kind.is_numeric() or kind in (polars.Boolean, polars.Null)

    def as_float(kind: Any) -> Any:
        return kind if kind == polars.Float32 else polars.Float64

    kind = column.dtype
    if is_number(kind):
        return column.cast(as_float(kind)).to_numpy()
    if isinstance(kind, polars.List | polars.Array) and is_number(kind.inner):
        lists = column.cast(polars.List(kind.inner)).cast(polars.List(as_float(kind.inner)))
        if width := _common_length(lists.list.len().to_numpy()):
            return lists.list.to_array(width).to_numpy()
    return as_objects(column.to_list())


def _from_arrow(column: Any) -> Array | None:
    import pyarrow
    from pyarrow import compute, types

    kind = column.type
    if types.is_integer(kind) or types.is_floating(kind) or types.is_boolean(kind):
        return column.to_numpy(zero_copy_only=False)
    if isinstance(kind, pyarrow.FixedShapeTensorType) and len(kind.shape) > 1:
        return None
    is_list = types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind)
    if is_list and (width := _common_length(compute.list_value_length(column).to_numpy(zero_copy_only=False))):
        entries = _from_arrow(compute.list_flatten(column))
        if entries is not None and entries.dtype != object:
            return entries.reshape(len(column), width, *entries.shape[1:])
    return as_objects(column.to_pylist())


def _common_length(lengths: Array) -> int:
    """0 if the lengths differ or one is missing."""
    return int(lengths[0]) if len(lengths) and (lengths == lengths[0]).all() else 0


def _from_objects(values: Array, name: str) -> Array | None:
    kinds = set(map(type, values))
    if all(issubclass(kind, Real | Decimal | np.bool_) and kind is not np.timedelta64 for kind in kinds):
        return values.astype(np.float64)
    is_present = np.array([not _is_gap(value) for value in values])
    if is_present.all():
        return _stacked(values, name) if all(map(is_vector, values)) else None
    present = _from_objects(values[is_present], name)
    if present is None:
        return None
    filled = np.full((len(values), *present.shape[1:]), np.nan)
    filled[is_present] = present
    return filled


def _is_gap(value: Any) -> bool:
    return value is None or is_pandas_na(value) or (isinstance(value, float) and value != value)


def _stacked(vectors: Array, name: str) -> Array | None:
    try:
        rows = [np.asarray(from_tensor(vector)) for vector in vectors]
    except ValueError:  # nested lists of unequal lengths
        return None
    rows_of_numbers: list[Any] = [_entries(row, name) for row in rows]
    if any(row is None for row in rows_of_numbers):
        return None
    if len(lengths := sorted({len(row) for row in rows})) > 1:
        raise ValueError(
            f"The vectors in {name} differ in length, from {lengths[0]} to {lengths[-1]}. "
            "Every row needs the same features. Turn lists of tags into columns with MultiLabelBinarizer."
        )
    return np.stack(rows_of_numbers)


def _entries(vector: Array, name: str) -> Array | None:
    entries = _from_objects(vector, name) if vector.dtype == object and vector.ndim == 1 else vector
    return entries if entries is not None and entries.ndim == 1 and entries.dtype.kind in "biuf" else None
