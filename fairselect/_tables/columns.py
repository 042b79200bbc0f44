"""The columns of any frame or array, each as a `Column`."""

from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from fairselect._containers.cells import (
    LARGEST_EXACT,
    as_numbers,
    as_vectors,
    exact_cells,
    is_categorical,
    read_cells,
    split_table,
)
from fairselect._containers.column import Column, concatenate, factorise, from_labels, is_missing, label_of
from fairselect._containers.kinds import all_column_names, column_names, is_dask
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import listing

__all__ = ["Column", "cells_of", "columns_of", "concatenate", "is_missing", "label_of", "read_column"]

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)


def columns_of(frame: Any) -> dict[Any, Any]:
    """Each column by its name, still in the library's own container."""
    names = all_column_names(frame)
    if names is None or is_dask(frame):
        return dict(enumerate(_as_rows(frame).T))
    if len(set(names)) < len(names):
        repeated = dict.fromkeys(name for name in names if names.count(name) > 1)
        raise ValueError(f"The table has several columns named {listing(repeated)}. Rename or drop them.")
    by_name = dict(zip(names, split_table(frame), strict=True))
    return {name: by_name[name] for name in column_names(frame) or ()}


def _as_rows(rows: Any) -> Array:
    if sparse.issparse(rows):
        raise TypeError("A table cannot be a sparse matrix. Select from it as it is, or pass X.toarray().")
    is_listed = isinstance(rows, list | tuple)
    if is_dask(rows) or not (is_listed or hasattr(rows, "__array__")):
        raise TypeError(
            f"A table must be a pandas or polars DataFrame, an Arrow table or an array, got a {type(rows).__name__}. "
            "Pass pandas.DataFrame(X)."
        )
    if np.ma.is_masked(rows):
        rows = np.where(rows.mask, np.array(None), rows.data.astype(object))
    array = np.asarray(rows, object if is_listed else None)
    return check_array(array, dtype=None, ensure_all_finite=False, ensure_min_samples=0, input_name="X")


def cells_of(cells: Any) -> list[Any]:
    """A column in any container as Python values."""
    if isinstance(cells, Column):
        return exact_cells(cells).by_row().tolist()
    return cells.to_pylist() if hasattr(cells, "to_pylist") else list(cells)


def read_column(cells: Any) -> Column:
    if isinstance(cells, Column):
        return cells
    values, codes = read_cells(cells)
    if codes is not None:
        return from_labels("categories" if is_categorical(cells) else "strings", codes, values.tolist())
    if values.ndim > 1:
        return Column("vectors", _finite(values.reshape(len(values), -1)))
    if values.dtype.kind == "M":
        return Column("dates", (values - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
    if values.dtype.kind == "m":
        return Column("numbers", values / np.timedelta64(1, "s"))
    if values.dtype.kind == "b":
        return from_labels("strings", values.astype(np.int64), [False, True])
    if values.dtype.kind in "iuf":
        return _from_numbers(values, values)
    return _from_objects(values.astype(object, copy=False))


def _from_numbers(numbers: Array, given: Array) -> Column:
    floats = _finite(numbers)
    if given.dtype.kind == "f" or not (np.abs(floats) >= LARGEST_EXACT).any():
        return Column("numbers", floats)
    is_whole = given.dtype != object or any(isinstance(cell, Integral | Decimal) for cell in given)
    return Column("numbers", floats, exact=given if is_whole else None)


def _finite(numbers: Array) -> Array:
    floats = numbers.astype(np.float64)
    floats[np.isinf(floats)] = np.nan
    return floats


def _from_objects(objects: Array) -> Column:
    cells = objects.tolist()
    types = set(map(type, cells))
    if types <= {str, bool, type(None)}:
        return from_labels("strings", *factorise(cells))
    if not types & {bool, np.bool_} and (numbers := as_numbers(objects)) is not None:
        return _from_numbers(numbers, objects)
    if (vectors := as_vectors(objects)) is not None:
        return read_column(vectors)
    cells = [None if is_missing(cell) else cell for cell in cells]
    types = set(map(type, cells)) - {type(None)}
    if types == {str}:
        return from_labels("strings", *factorise(cells))
    if all(issubclass(kind, date | time | timedelta) for kind in types):
        seconds = np.array([np.nan if cell is None else _seconds(cell) for cell in cells])
        return Column("dates" if all(issubclass(kind, date) for kind in types) else "numbers", seconds)
    return from_labels("strings", np.arange(len(cells)), cells)


def _seconds(moment: date | time | timedelta) -> float:
    if isinstance(moment, timedelta):
        return moment.total_seconds()
    if isinstance(moment, time):
        moment = datetime.combine(_EPOCH, moment)
    elif not isinstance(moment, datetime):
        moment = datetime.combine(moment, time())
    return (moment.replace(tzinfo=moment.tzinfo or timezone.utc) - _EPOCH).total_seconds()
