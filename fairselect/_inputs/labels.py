"""Group labels as integer codes."""

import warnings
from collections import defaultdict
from numbers import Number, Real
from typing import Any, NamedTuple

import numpy as np

from fairselect._data import Array
from fairselect._inputs.containers import from_tensor, is_frame, is_from, is_pandas
from fairselect._inputs.features import listing

_FEW_CLASSES = 20


class Labels(NamedTuple):
    codes: Array
    values: list[Any]


def as_columns(values: Any) -> list[Array]:
    """One array for each column. Nothing is turned into text, as ``np.asarray([1, "a"])`` would."""
    if is_frame(values):
        parts = [column for _, column in values.items()] if is_pandas(values) else values.get_columns()
        return [as_columns(column)[0] for column in parts]
    if is_pandas(values) or is_from(values, "pandas", "Index", "Categorical"):
        is_plain = isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf"
        return [np.asarray(values) if is_plain else _objects(values.tolist())]
    if is_from(values, "polars", "Series"):
        return [values.to_numpy() if values.dtype.is_numeric() else _objects(values.to_list())]
    if isinstance(values, list | tuple):
        if values and isinstance(values[0], list | np.ndarray) and np.ndim(values[0]):
            return [_objects(column) for column in zip(*values, strict=True)]
        return [
            _objects(
                [value.item() if is_from(value, "torch", "Tensor") else value for value in values]
                if values and is_from(values[0], "torch", "Tensor")
                else values
            )
        ]
    array = np.asarray(from_tensor(values))
    return list(array.reshape(len(array), -1).T)


def encode(values: Any, name: str) -> Labels:
    """Labels in sorted order. Several columns give their combinations, as tuples."""
    columns = [_encode_column(column, name) for column in as_columns(values)]
    if len(columns) == 1:
        return columns[0]
    codes = columns[0].codes
    for column in columns[1:]:
        codes = combine(codes, column.codes)
    firsts = np.unique(codes, return_index=True)[1]
    return Labels(codes, [tuple(column.values[column.codes[row]] for column in columns) for row in firsts])


def combine(codes: Array, other_codes: Array) -> Array:
    return np.unique(codes * (other_codes.max() + 1) + other_codes, return_inverse=True)[1].astype(np.int64)


def holds_classes(y: Any) -> bool:
    """Whether y is one column of class labels. Whole numbers may be a regression target instead."""
    if hasattr(y, "tocsr") or len(columns := as_columns(y)) != 1:
        return False
    if str(getattr(y, "dtype", "")).startswith(("category", "Categorical", "Enum")):
        return True
    column = columns[0]
    if column.dtype == object:
        present = [value for value in column if not _is_missing(value)]
        if not all(isinstance(value, Real) for value in present):
            return True
        column = np.array(present, float)
    if column.dtype.kind not in "iuf":
        return True
    values, counts = np.unique(column[np.isfinite(column)], return_counts=True)
    if not len(values) or (values % 1).any():
        return False
    span, repeats = float(values[-1]) - float(values[0]) + 1, len(column) / len(values)
    if len(values) <= _FEW_CLASSES:
        return bool(repeats >= 2 or span <= 2 * len(values))
    is_numbering = span <= 1.1 * len(values) and values[0] in (0, 1)
    return bool(repeats >= 2 if is_numbering else counts.min() >= 5)


def _objects(values: Any) -> Array:
    return np.fromiter(values, object, len(values))


def _encode_column(column: Array, name: str) -> Labels:
    if column.dtype == object:
        seen: dict[Any, int] = {}
        try:
            codes = np.fromiter((seen.setdefault(value, len(seen)) for value in column), np.int64, len(column))
        except TypeError as error:
            raise TypeError(f"Labels must be hashable, such as strings or tuples, but {name} has an {error}.") from None
        values = [_native(value) for value in seen]
    else:
        distinct, codes = np.unique(column, return_inverse=True)
        values = [_native(value) for value in distinct]
    if missing := [code for code, value in enumerate(values) if _is_missing(value)]:
        rows = np.flatnonzero(np.isin(codes, missing))
        raise ValueError(
            f"{name} has {len(rows)} missing labels, the first in row {rows[0]}. Drop those rows, or give "
            "them a label of their own, as in fillna('unknown')."
        )
    _warn_of_lookalikes(values, name)
    try:
        order = sorted(range(len(values)), key=values.__getitem__)
    except TypeError:
        order = sorted(range(len(values)), key=lambda code: repr(values[code]))
    return Labels(np.argsort(order)[codes].astype(np.int64), [values[code] for code in order])


def _native(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_native, value))
    return value.item() if isinstance(value, np.generic) and value.dtype.kind not in "Mm" else value


def _is_missing(value: Any) -> bool:
    if isinstance(value, tuple):
        return any(map(_is_missing, value))
    return value is None or type(value).__name__ == "NAType" or bool(value != value)


def _warn_of_lookalikes(values: list[Any], name: str) -> None:
    by_spelling = defaultdict(list)
    for value in values:
        if isinstance(value, str):
            by_spelling["".join(value.split()).casefold()].append(value)
    if alike := [spellings for spellings in by_spelling.values() if len(spellings) > 1]:
        warnings.warn(
            f"{name} has labels that differ only in case or spaces, and count as separate groups: "
            f"{listing(alike, 5)}. If they mean the same, clean them, as in str.strip().str.lower().",
            stacklevel=2,
        )
    examples = {Number if isinstance(value, Number) else type(value): value for value in values}
    if len(examples) > 1:
        warnings.warn(
            f"{name} has labels of mixed types, such as {listing(examples.values())}. Labels like 1 and '1' "
            "count as separate groups; if they mean the same, convert all to one type.",
            stacklevel=2,
        )
