"""Group labels as integer codes."""

import unicodedata
from collections import defaultdict
from collections.abc import Hashable
from decimal import Decimal
from functools import reduce
from numbers import Number, Real
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fairselect._containers.kinds import (
    all_column_names,
    column_names,
    from_lazy_column,
    from_tensor,
    is_arrow,
    is_from,
    is_hugging_face,
    is_pandas_na,
)
from fairselect._inputs.columns import as_objects, columns_of
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import listing, warn_user

_FEW_CLASSES = 20
_ROWS_PER_COMBINATION = 10
_ROWS_PER_ARBITRARY_CODE = 5
_ROWS_PER_SPACED_CODE = 3
_WIDEST_NUMBERING = 1.1  # the range of the codes over their count: one in eleven may be unused
_CATEGORICAL_TYPES = ("category", "Categorical", "Enum", "dictionary", "ClassLabel")  # how their names begin


class Labels(NamedTuple):
    codes: Array
    values: list[Any]


class _Classes(list):
    """A y that is known to hold class labels, whatever it looks like."""


def as_columns(values: Any) -> list[Array]:
    """One array for each column. Nothing is turned into text, as ``np.asarray([1, "a"])`` would."""
    values = from_lazy_column(values)
    if column_names(values) is not None:
        return [as_columns(column)[0] for column in columns_of(values)]
    if is_from(values, "pandas", "Series", "Index") or is_from(values, "pandas.api.extensions", "ExtensionArray"):
        is_plain = isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf"
        return [np.asarray(values) if is_plain else as_objects(values.tolist())]
    if is_from(values, "polars", "Series"):
        fits_numpy = values.dtype.is_numeric() and not str(values.dtype).endswith("Int128")
        return [values.to_numpy() if fits_numpy else as_objects(values.to_list())]
    if is_arrow(values):
        is_plain = str(values.type).startswith(("int", "uint")) and not values.null_count
        return [values.to_numpy() if is_plain else as_objects(values.to_pylist())]
    if isinstance(values, list | tuple):
        return _listed_columns(values)
    if np.ma.is_masked(values):
        values = np.where(values.mask, np.array(None), values.data.astype(object))
    array = values.toarray() if sparse.issparse(values) else np.asarray(from_tensor(values))
    if array.dtype.names:
        return [array[name] for name in array.dtype.names]
    return list(array.reshape(len(array), -1).T)


def _listed_columns(rows: Any) -> list[Array]:
    if rows and (is_from(rows[0], "torch", "Tensor") or isinstance(rows[0], np.ndarray)):
        rows = [row.tolist() if hasattr(row, "tolist") else row for row in rows]
    is_table = rows and all(isinstance(row, list) and len(row) == len(rows[0]) > 0 for row in rows)
    return [as_objects(column) for column in zip(*rows, strict=True)] if is_table else [as_objects(rows)]


def encode(values: Any, name: str) -> Labels:
    """Labels in sorted order. Several columns give their combinations, as tuples."""
    columns = [_encode_column(column, name) for column in as_columns(values)]
    if not columns:
        raise ValueError(f"{name} has no columns. It needs one label for each row.")
    if len(columns) == 1:
        return columns[0]
    codes = reduce(combine, (column.codes for column in columns))
    firsts = np.unique(codes, return_index=True)[1]
    return Labels(codes, [tuple(column.values[column.codes[row]] for column in columns) for row in firsts])


def combine(codes: Array, other_codes: Array) -> Array:
    return np.unique(codes * (other_codes.max() + 1) + other_codes, return_inverse=True)[1].astype(np.int64)


def holds_classes(y: Any) -> bool:
    """Whether y holds class labels. Whole numbers may be a regression target instead, and many columns tags."""
    if sparse.issparse(y):
        return False
    columns = as_columns(y)
    if not all(
        is_declared or _looks_like_classes(column)
        for is_declared, column in zip(_are_declared_classes(y, len(columns)), columns, strict=True)
    ):
        return False
    if len(columns) < 2:
        return bool(columns)
    spelled = [map(str, column.tolist()) for column in columns]  # as text, one NaN equals another
    n_combinations = len(set(zip(*spelled, strict=True)))
    n_rows = len(columns[0])
    return n_combinations <= max(min(_FEW_CLASSES, n_rows / 2), n_rows / _ROWS_PER_COMBINATION)


def as_classes(y: Any) -> Any:
    """A classifier's y, in a form that `holds_classes` accepts even if its whole numbers look like a quantity."""
    if sparse.issparse(y) or len(columns := as_columns(y)) != 1 or holds_classes(y):
        return y
    labels = columns[0].tolist()
    return _Classes(labels) if all(isinstance(label, Real) and label % 1 == 0 for label in labels) else y


def _are_declared_classes(y: Any, n_columns: int) -> list[bool]:
    """For each column, whether its type says that it holds categories."""
    if is_hugging_face(y):
        kinds = [y.features[name] for name in all_column_names(y) or ()]
    elif column_names(y) is not None:
        kinds = list(map(_type_of, columns_of(y)))
    else:
        kinds = [_type_of(y)] * n_columns
    return [isinstance(y, _Classes) or str(kind).startswith(_CATEGORICAL_TYPES) for kind in kinds]


def _type_of(column: Any) -> Any:
    if is_from(column, "datasets.arrow_dataset", "Column"):
        return column.features
    return column.type if is_arrow(column) else getattr(column, "dtype", "")


def _looks_like_classes(column: Array) -> bool:
    if column.dtype == object:
        if not all(isinstance(value, Hashable) for value in column):
            return False
        present = [value for value in column if not _is_missing(value)]
        if not all(isinstance(value, Real | Decimal) for value in present):
            return True
        column = np.array(present, float)
    if column.dtype.kind not in "iuf":
        return True
    values, counts = np.unique(column[np.isfinite(column)], return_counts=True)
    if not len(values) or (values % 1).any():
        return False
    return _are_class_codes(values.astype(np.float64), counts, len(column))


def _are_class_codes(values: Array, counts: Array, n_rows: int) -> bool:
    """Whether these distinct whole numbers name classes, rather than measure something."""
    span = values[-1] - values[0] + 1
    are_repeated = n_rows >= 2 * len(values)
    if len(values) <= _FEW_CLASSES:
        return bool(are_repeated or span <= 2 * len(values))
    if span <= _WIDEST_NUMBERING * len(values) and values[0] in (0, 1):
        return are_repeated
    if counts.min() >= _ROWS_PER_ARBITRARY_CODE:
        return True
    # Codes such as 0, 3, 6 or 101, 102, 103, most of them on equally many rows. A quantity's counts vary by chance.
    steps = np.diff(values)
    are_evenly_spaced = steps.sum() <= _WIDEST_NUMBERING * len(values) * steps.min()
    n_equally_large = np.bincount(counts)[_ROWS_PER_SPACED_CODE:].max(initial=0)
    return bool(are_evenly_spaced and n_equally_large > len(values) / 2)


def _encode_column(column: Array, name: str) -> Labels:
    if column.dtype == object:
        seen: dict[Any, int] = {}
        try:
            codes = np.fromiter((seen.setdefault(value, len(seen)) for value in column), np.int64, len(column))
        except TypeError as error:
            raise TypeError(
                f"{name} needs one hashable label for each row, such as a string or tuple ({error})."
            ) from None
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
    except TypeError:  # labels that cannot be compared stay in order of appearance
        order = list(range(len(values)))
    ranks = np.argsort(order).astype(np.int64)
    return Labels(ranks[codes], [values[code] for code in order])


def _native(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_native, value))
    return value.item() if isinstance(value, np.generic) and value.dtype.kind not in "Mm" else value


def _is_missing(value: Any) -> bool:
    if isinstance(value, tuple):
        return any(map(_is_missing, value))
    return value is None or is_pandas_na(value) or bool(value != value)


def _warn_of_lookalikes(values: list[Any], name: str) -> None:
    by_spelling = defaultdict(list)
    for value in values:
        by_spelling[_spelling(value)].append(value)
    if alike := [spellings for spellings in by_spelling.values() if len(spellings) > 1]:
        warn_user(
            f"{name} has labels that differ only in case or spaces, and count as separate groups: "
            f"{listing(alike, 5)}. If they mean the same, clean them, as in str.strip().str.lower()."
        )
    if len(examples := {_kind(value): value for value in values}) > 1:
        warn_user(
            f"{name} has labels of mixed types, such as {listing(examples.values())}. Labels like 1 and '1' "
            "count as separate groups; if they mean the same, convert all to one type."
        )


def _spelling(label: Any) -> Any:
    if isinstance(label, tuple):
        return tuple(map(_spelling, label))
    return "".join(unicodedata.normalize("NFKC", label).split()).casefold() if isinstance(label, str) else label


def _kind(label: Any) -> Any:
    if isinstance(label, tuple):
        return frozenset(map(_kind, label))
    return Number if isinstance(label, Number) else type(label)
