"""The one reader of columns: from pandas, polars, Arrow or a list to NumPy. Features, labels and tables build on it."""

from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from fairselect._containers.column import Column, is_missing
from fairselect._containers.kinds import (
    all_column_names,
    from_tensor,
    is_arrow,
    is_column_dict,
    is_from,
    is_hugging_face,
    is_pandas,
    take_columns,
)
from fairselect._utils.arrays import Array

LARGEST_EXACT = 2**53  # Beyond it, a float64 cannot tell neighbouring whole numbers apart.


class Cells(NamedTuple):
    """``values`` are numbers, times or stacked vectors, with NaN or NaT for a gap, or else Python objects.

    With ``codes``, they are the column's distinct objects, and row i holds ``values[codes[i]]``.
    """

    values: Array
    codes: Array | None = None

    def by_row(self) -> Array:
        return self.values if self.codes is None else self.values[self.codes]


def split_table(table: Any) -> list[Any]:
    """The columns, each in the library's own container."""
    if is_hugging_face(table):
        table = take_columns(table, all_column_names(table) or [])
    if is_pandas(table) or is_column_dict(table):
        return [column for _, column in table.items()]
    return table.columns if is_arrow(table) else table.get_columns()


def is_column(value: Any) -> bool:
    return (
        isinstance(value, Column)
        or is_from(value, "pandas", "Series", "Index")
        or is_from(value, "pandas.api.extensions", "ExtensionArray")
        or is_from(value, "polars", "Series")
        or is_from(value, "pyarrow", "Array", "ChunkedArray")
    )


def is_categorical(column: Any) -> bool:
    if isinstance(column, Column):
        return column.kind == "categories"
    return is_column(column) and _as_series(column).dtype in (nw.Categorical, nw.Enum)


def exact_cells(column: Any) -> Cells:
    """One value for each row that equals its cell, as a label must."""
    if isinstance(column, Column):
        if column.kind == "numbers":
            return Cells(column.values if column.exact is None else column.exact)
        return read_cells(column.labelled())
    series = _as_series(column)
    if _fits_numpy(series):
        return Cells(series.to_numpy())
    return _coded(series) or Cells(as_objects(series.to_list()))


def read_cells(column: Any) -> Cells:
    """The form that is fastest to compute with."""
    if isinstance(column, Column):
        if column.labels:
            return Cells(as_objects([label or None for label in column.labels]), column.values)
        return Cells(column.values)
    if not is_column(column):
        return Cells(column if isinstance(column, np.ndarray) else as_objects(column))
    if is_from(getattr(column, "dtype", None), "pandas", "PeriodDtype"):
        column = getattr(column, "dt", column).to_timestamp()
    series = _as_series(column)
    kind = series.dtype
    if _fits_numpy(series) or kind in (nw.Date, nw.Datetime, nw.Duration):
        return Cells(series.to_numpy())
    if kind.is_numeric():
        # Through text, as Arrow's own cast of a decimal is not always the nearest float.
        floats = series.to_numpy() if _is_integer(kind) else series.cast(nw.String).cast(nw.Float64).to_numpy()
        if not (np.abs(floats) >= LARGEST_EXACT).any():
            return Cells(floats)
    if kind in (nw.List, nw.Array) and (vectors := _stacked_lists(series.to_native())) is not None:
        return Cells(vectors)
    return _coded(series) or Cells(as_objects(series.to_list()))


def _as_series(column: Any) -> nw.Series[Any]:
    if is_from(getattr(column, "dtype", None), "pandas", "ArrowDtype"):
        import pyarrow

        column = pyarrow.array(column)
    if is_from(column, "pyarrow", "Array"):
        import pyarrow

        column = pyarrow.chunked_array([column])
    if not (is_arrow(column) or is_from(column, "polars", "Series")):
        import pandas

        column = pandas.Series(column.to_flat_index() if isinstance(column, pandas.Index) else column, copy=False)
        if isinstance(column.dtype, pandas.SparseDtype):
            column = column.sparse.to_dense()
    return nw.from_native(column, series_only=True)


def _is_integer(kind: Any) -> bool:
    """Of a width that NumPy has."""
    return kind.is_integer() and kind not in (nw.Int128, nw.UInt128)


def _fits_numpy(series: nw.Series[Any]) -> bool:
    kind = series.dtype
    return kind.is_float() or ((kind == nw.Boolean or _is_integer(kind)) and not series.null_count())


def _coded(series: nw.Series[Any]) -> Cells | None:
    """Strings or categories, by the library's own hashing, which makes no Python object for each row."""
    if series.dtype not in (nw.String, nw.Categorical, nw.Enum):
        return None
    column = series.to_native()
    if is_pandas(column):
        if column.dtype == object:  # It only looks like strings, by its first cells.
            return None
        codes, distinct = column.factorize()
        return Cells(as_objects([*distinct.tolist(), None]), codes)
    if is_arrow(column):
        with suppress(NotImplementedError):  # string views, in older versions
            coded = column.dictionary_encode().combine_chunks()
            codes = coded.indices.cast("int64").fill_null(-1).to_numpy()
            return Cells(as_objects([*coded.dictionary.to_pylist(), None]), codes)
        return None
    import polars

    strings = column.cast(polars.String)
    distinct = strings.drop_nulls().unique()
    codes = strings.cast(polars.Enum(distinct)).to_physical().cast(polars.Int64).fill_null(-1).to_numpy()
    return Cells(as_objects([*distinct.to_list(), None]), codes)


def _stacked_lists(column: Any) -> Array | None:
    """Like `as_vectors`, without a Python object for each number."""
    if is_arrow(column):
        from pyarrow import compute

        lengths, entries = compute.list_value_length(column).fill_null(0).to_numpy(), compute.list_flatten(column)
    else:
        lists = column.arr.to_list() if hasattr(column.dtype, "size") else column
        lengths = lists.list.len().fill_null(0).to_numpy()
        entries = lists.filter(lengths > 0).explode()
    widths = np.unique(lengths[lengths > 0])
    if len(widths) != 1 or (numbers := read_cells(entries).values).dtype.kind not in "biuf":
        return None
    return _with_gaps(numbers.reshape(-1, widths[0], *numbers.shape[1:]), lengths > 0)


def as_objects(values: Any) -> Array:
    """One entry for each value, even if the values are sequences."""
    return np.fromiter(values, object, len(values))


def is_vector(cell: Any) -> bool:
    return isinstance(cell, list | tuple) or getattr(cell, "ndim", 0) > 0


def as_numbers(objects: Array) -> Array | None:
    """Floats with NaN for a gap, or None if a cell holds something else."""
    kinds = {kind for kind in set(map(type, objects)) if kind.__name__ not in ("NoneType", "NAType", "NaTType")}
    if not all(issubclass(kind, Real | Decimal | np.bool_) and kind is not np.timedelta64 for kind in kinds):
        return None
    try:
        return objects.astype(np.float64)
    except (TypeError, OverflowError):
        return np.array(list(map(_as_float, objects)))


def _as_float(cell: Any) -> float:
    try:
        return np.nan if is_missing(cell) else float(cell)
    except OverflowError:
        return np.inf


def as_vectors(objects: Array) -> Array | None:
    """Stacked, with NaN for a missing or empty one. None unless the others are numbers in one shape."""
    if not all(is_vector(cell) or is_missing(cell) for cell in objects):
        return None
    is_filled = np.array([is_vector(cell) and len(cell) > 0 for cell in objects], bool)
    try:
        stacked = np.array([from_tensor(cell) for cell in objects[is_filled]])
    except ValueError:  # unequal lengths
        return None
    if stacked.dtype == object and (numbers := as_numbers(stacked.ravel())) is not None:
        stacked = numbers.reshape(stacked.shape)
    return _with_gaps(stacked, is_filled) if stacked.size and stacked.dtype.kind in "biuf" else None


def _with_gaps(filled: Array, is_filled: Array) -> Array:
    if is_filled.all():
        return filled
    vectors = np.full((len(is_filled), *filled.shape[1:]), np.nan)
    vectors[is_filled] = filled
    return vectors
