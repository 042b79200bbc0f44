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

from fairselect._containers.cells import (
    Cells,
    as_objects,
    exact_cells,
    is_categorical,
    is_column,
    split_table,
)
from fairselect._containers.column import factorise, is_missing
from fairselect._containers.kinds import (
    all_column_names,
    column_names,
    from_lazy_column,
    from_tensor,
    is_from,
    is_hugging_face,
)
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import listing, warn_user
from fairselect._utils.wording import advice

_FEW_CLASSES = 20
_ROWS_PER_COMBINATION = 10
_ROWS_PER_ARBITRARY_CODE = 5
_ROWS_PER_SPACED_CODE = 3
_WIDEST_NUMBERING = 1.1  # the range of the codes over their count: one in eleven may be unused


class Labels(NamedTuple):
    codes: Array
    values: list[Any]


class _Classes(list):
    """A y that is known to hold class labels, whatever it looks like."""


def as_columns(values: Any) -> list[Array]:
    """One array for each column. Nothing is turned into text, as ``np.asarray([1, "a"])`` would."""
    return [cells.by_row() for cells in _read_columns(values)]


def _read_columns(values: Any) -> list[Cells]:
    values = from_lazy_column(values)
    if column_names(values) is not None:
        return list(map(exact_cells, split_table(values)))
    return [exact_cells(values)] if is_column(values) else list(map(Cells, _array_columns(values)))


def _array_columns(values: Any) -> list[Array]:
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
    columns = [_encode_column(column, name) for column in _read_columns(values)]
    if not columns:
        raise ValueError(f"{name} has no columns. It needs one label for each row.")
    if len(columns) == 1:
        return columns[0]
    codes = reduce(combine, (column.codes for column in columns))
    examples = np.empty(codes.max() + 1, np.int64)
    examples[codes] = np.arange(len(codes))
    return Labels(codes, [tuple(column.values[column.codes[row]] for column in columns) for row in examples])


def combine(codes: Array, other_codes: Array) -> Array:
    return _unique(codes * (other_codes.max() + 1) + other_codes)[1]


def _unique(values: Array) -> tuple[Array, Array]:
    """The sorted distinct values and each row's position among them. Small codes are counted, not sorted."""
    if values.dtype.kind == "i" and len(values) and values.min() >= 0 and values.max() <= len(values):
        is_used = np.bincount(values) > 0
        return np.flatnonzero(is_used), (np.cumsum(is_used, dtype=np.int64) - 1)[values]
    distinct, codes = np.unique(values, return_inverse=True)
    return distinct, codes.astype(np.int64, copy=False)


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
        return [_is_class_label(y.features[name]) for name in all_column_names(y) or ()]
    if is_from(y, "datasets.arrow_dataset", "Column"):
        return [_is_class_label(y.features)] * n_columns
    if column_names(y) is not None:
        return list(map(is_categorical, split_table(y)))
    return [isinstance(y, _Classes) or is_categorical(y)] * n_columns


def _is_class_label(feature: Any) -> bool:
    return is_from(feature, "datasets.features", "ClassLabel")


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


def _encode_column(cells: Cells, name: str) -> Labels:
    column, places = cells
    distinct: Any
    if places is not None:
        used, places = _unique(places % len(column))
        column = column[used]
    if column.dtype == object:
        try:
            codes, distinct = factorise(column)
        except TypeError as error:
            raise TypeError(
                f"{name} needs one hashable label for each row, such as a string or tuple ({error})."
            ) from None
    else:
        distinct, codes = _unique(column)
    if places is not None:
        codes = codes[places]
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
    return is_missing(value) or bool(value != value)


def _warn_of_lookalikes(values: list[Any], name: str) -> None:
    by_spelling = defaultdict(list)
    for value in values:
        by_spelling[_spelling(value)].append(value)
    if alike := [spellings for spellings in by_spelling.values() if len(spellings) > 1]:
        cure = advice(python="clean them, as in str.strip().str.lower()", command="spell them alike in the file")
        warn_user(
            f"{name} has labels that differ only in case or spaces, and count as separate groups: "
            f"{listing(alike, 5)}. If they mean the same, {cure}."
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
