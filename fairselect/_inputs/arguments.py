"""The arguments of ``fit`` besides X and y, and the checks of those that hold numbers or positions."""

from collections.abc import Set
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from fairselect._containers.kinds import count_rows, from_tensor, is_dask, is_from, is_pandas, is_pandas_na
from fairselect._inputs.labels import as_columns
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import listing

NUMBERS = ("costs", "sample_weight", "scores")
"""One number for each row of X, which `Rows` holds under the same name."""
PER_ROW = ("groups", *NUMBERS, "difficulty")
"""One entry for each row of X."""
ROW_SETS = {"initial": "is_initial", "candidates": "is_candidate"}
"""A mask of X's rows, or positions; and the mask's name in `Rows`."""
OTHER_ROWS = ("query", "existing")
"""Rows of their own, with X's columns."""
FIT_ARGUMENTS = (*PER_ROW, *ROW_SETS, *OTHER_ROWS)

_LARGEST = 1e250  # leaves room for sums of costs over small shares


def read_numbers(values: Any, name: str, may_be_negative: bool = False) -> Array:
    """One finite number for each row."""
    noun = {"costs": "cost", "sample_weight": "weight"}.get(name, "score")
    columns = as_columns(values)
    if len(columns) != 1:
        raise ValueError(f"{name} has {len(columns)} columns, but a row has one {noun}. Add them up, or choose one.")
    column: Any = columns[0]
    if column.dtype.kind not in "biuf":
        column = [np.nan if value is None or is_pandas_na(value) else value for value in column]
        if wrong := [value for value in column if not _is_amount(value)]:
            raise TypeError(f"{name} must be numbers, but holds {wrong[0]!r}. Convert them first.")
    numbers = np.array(column, np.float64)
    for is_wrong, what in (
        (~np.isfinite(numbers), "NaN or infinite"),
        ((numbers < 0) & (not may_be_negative), "negative"),
    ):
        if is_wrong.any():
            raise ValueError(
                f"{name} has {is_wrong.sum()} {what} values, the first in row {is_wrong.argmax()}. "
                f"Give every row a finite {noun}{'' if may_be_negative else ' of at least 0'}, or drop those rows."
            )
    if abs(numbers[row := np.abs(numbers).argmax()]) > _LARGEST:
        raise ValueError(
            f"{name} are too large to add up: row {row} has a {noun} of {numbers[row]:g}. "
            "Give them in a larger unit, or drop the rows that must not be selected."
        )
    return numbers


def aligned(values: Any, name: str, X: Any, n_rows: int) -> Any:
    """The values, once it is sure that they hold one entry for each row of X, in its order."""
    if values is None:
        return None
    if isinstance(values, str) and name in ("groups", "costs"):
        raise TypeError(f"{name} must hold one value for each row. To name a column, set {name[:-1]}_by={values!r}.")
    values = values.compute() if is_dask(values) else values
    try:
        length = count_rows(values)
    except TypeError:
        raise TypeError(f"{name} must hold one value for each row of X, got a {type(values).__name__}.") from None
    if length != n_rows:
        raise ValueError(f"{name} has {length} entries, but X has {n_rows} rows. It needs one for each row.")
    if is_pandas(values) and is_pandas(X) and _is_misaligned(values.index, X.index):
        raise ValueError(
            f"The index of {name} differs from that of X in order or in rows, so they would be mismatched. "
            f"Pass {name}.loc[X.index] to match by index, or {name}.to_numpy() to match by position."
        )
    return values


def _is_misaligned(index: Any, other: Any) -> bool:
    """Indexes that name different rows say nothing about order, and a default index names none."""
    if index.equals(other):
        return False
    if index.nlevels != other.nlevels or index.astype(object).equals(other.astype(object)):
        return False
    if _is_default(index) or _is_default(other):
        return bool(index.isin(other).all() and other.isin(index).all())
    return bool(index.isin(other).any())


def _is_default(index: Any) -> bool:
    return index.dtype.kind in "iu" and not index.hasnans and np.array_equal(index, np.arange(len(index)))


def _is_amount(value: Any) -> bool:
    return isinstance(value, Real | Decimal | np.bool_) and not isinstance(value, np.timedelta64)


def read_row_set(values: Any, name: str, X: Any, n_rows: int) -> Array:
    """Ascending positions, from positions or a mask."""
    if is_from(values, "pandas", "Index") and len(values) and is_pandas(X) and not _is_default(X.index):
        raise TypeError(
            f"{name} is a pandas Index, but must hold row positions, and X's index labels are not its positions. "
            f"Pass the mask X.index.isin({name})."
        )
    rows = _positions_or_mask(values)
    if rows.dtype == bool and rows.ndim == 1:
        aligned(values, name, X, n_rows)
        return np.flatnonzero(rows)
    if rows.ndim > 1 or (rows.size and rows.dtype.kind not in "iu"):
        raise TypeError(
            f"{name} must be row positions (integers) or a boolean mask, got {rows.dtype} of shape {rows.shape}. "
            "For index labels, pass X.index.isin(labels)."
        )
    if rows.size == n_rows > 2 and rows.max() <= 1 and rows.min() >= 0:
        raise ValueError(f"{name} looks like a mask of zeros and ones. Pass {name}.astype(bool), or row positions.")
    if (outside := rows[(rows < 0) | (rows >= n_rows)]).size:
        raise ValueError(f"{name} holds {listing(outside.tolist())}, but X's row positions run from 0 to {n_rows - 1}.")
    return np.unique(rows).astype(np.int64)


def _positions_or_mask(values: Any) -> Array:
    if isinstance(values, tuple) and len(values) == 1 and isinstance(values[0], np.ndarray):
        values = values[0]  # from np.where(mask)
    values = [] if values is None else list(values) if isinstance(values, Set) else from_tensor(values)
    try:
        rows = np.asarray(values)
        return np.asarray(rows.tolist()) if rows.dtype == object else rows
    except ValueError:  # rows of unequal lengths
        return np.array(values, object)
