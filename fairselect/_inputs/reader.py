"""Everything that ``fit`` is given, checked against each other."""

from collections.abc import Set
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from fairselect._constraints.partition import GroundSet
from fairselect._inputs.containers import count_rows, from_tensor, is_dask, is_frame, is_from, is_pandas, is_pandas_na
from fairselect._inputs.features import as_matrix, split_columns
from fairselect._inputs.labels import Labels, as_columns, combine, encode, holds_classes
from fairselect._utils.arrays import Array, Matrix
from fairselect._utils.warnings import listing

_LARGEST_COST = 1e250  # leaves room for sums of costs over small shares


@dataclass(frozen=True)
class Inputs:
    X: Matrix
    ground: GroundSet
    strata: Array
    n_columns: int
    column_names: Array | None
    grouping: str
    """Where the groups came from, in words."""


def read_inputs(
    X: Any,
    y: Any = None,
    *,
    groups: Any = None,
    costs: Any = None,
    initial: Any = None,
    group_by: Any = None,
    cost_by: Any = None,
) -> Inputs:
    for name, value, parameter, column in (
        ("groups", groups, "group_by", group_by),
        ("costs", costs, "cost_by", cost_by),
    ):
        if value is not None and column is not None:
            raise ValueError(f"Both {parameter}={column!r} and {name}= were given. Use only one of them.")
    features, group_columns, cost_column = split_columns(X, group_by, cost_by)
    matrix = as_matrix(features)
    n_rows = matrix.shape[0]
    if _lists_columns(groups, n_rows):
        columns = [column for part in groups for column in as_columns(aligned(part, "groups", X, n_rows))]
        groups = np.stack([column.astype(object) for column in columns], axis=1)
    y, groups, costs = (
        aligned(values, name, X, n_rows)
        for name, values in (
            ("y", y),
            ("groups", groups if group_by is None else group_columns),
            ("costs", costs if cost_by is None else cost_column),
        )
    )
    labels, strata, grouping = _groups_and_strata(y, groups, group_by, n_rows)
    ground = GroundSet(
        labels.codes,
        labels.values,
        _costs(costs, n_rows),
        _initial(initial, X, n_rows),
        np.bincount(labels.codes),
    )
    names = list(X.columns) if is_frame(X) else None
    has_names = names is not None and all(isinstance(name, str) for name in names)
    return Inputs(
        matrix,
        ground,
        strata,
        len(names) if names else matrix.shape[1],
        np.array(names, object) if has_names else None,
        grouping,
    )


def _groups_and_strata(y: Any, groups: Any, group_by: Any, n_rows: int) -> tuple[Labels, Array, str]:
    classes = encode(y, "y") if y is not None and holds_classes(y) else None
    if groups is not None:
        labels = encode(groups, "groups" if group_by is None else f"group_by={group_by!r}")
        strata = combine(labels.codes, classes.codes) if classes else labels.codes
        return labels, strata, "as given" if group_by is None else f"by {group_by!r}"
    if classes:
        return classes, classes.codes, "the classes in y"
    codes = np.zeros(n_rows, np.int64)
    return (
        Labels(codes, ["all"]),
        codes,
        "none" if y is None else "none, as y does not look like class labels",
    )


def _lists_columns(groups: Any, n_rows: int) -> bool:
    """As in ``groups=[frame.race, frame.sex]``."""
    if not isinstance(groups, list | tuple) or len(groups) in (0, n_rows):
        return False
    return all((isinstance(part, list) or getattr(part, "shape", ())) and len(part) == n_rows for part in groups)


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


def _costs(costs: Any, n_rows: int) -> Array:
    if costs is None:
        return np.ones(n_rows)
    columns = as_columns(costs)
    if len(columns) != 1:
        raise ValueError(f"costs has {len(columns)} columns, but a row has one cost. Add them up, or choose one.")
    values: Any = columns[0]
    if values.dtype.kind not in "biuf":
        values = [np.nan if cost is None or is_pandas_na(cost) else cost for cost in values]
        if wrong := [cost for cost in values if not _is_amount(cost)]:
            raise TypeError(f"costs must be numbers, but holds {wrong[0]!r}. Convert them first.")
    values = np.array(values, np.float64)
    for is_wrong, what in ((~np.isfinite(values), "NaN or infinite"), (values < 0, "negative")):
        if is_wrong.any():
            raise ValueError(
                f"costs has {is_wrong.sum()} {what} values, the first in row {is_wrong.argmax()}. "
                "Give every row a finite cost of at least 0, or drop those rows."
            )
    if values.max() > _LARGEST_COST:
        raise ValueError(
            f"costs are too large to add up: row {values.argmax()} costs {values.max():g}. "
            "Give them in a larger unit, or drop the rows that must not be selected."
        )
    return values


def _is_amount(value: Any) -> bool:
    return isinstance(value, Real | Decimal | np.bool_) and not isinstance(value, np.timedelta64)


def _initial(initial: Any, X: Any, n_rows: int) -> Array:
    if is_from(initial, "pandas", "Index") and len(initial) and is_pandas(X) and not _is_default(X.index):
        raise TypeError(
            "initial is a pandas Index, but must hold row positions, and X's index labels are not its positions. "
            "Pass the mask X.index.isin(initial)."
        )
    rows = _positions_or_mask(initial)
    if rows.dtype == bool and rows.ndim == 1:
        aligned(initial, "initial", X, n_rows)
        return np.flatnonzero(rows)
    if rows.ndim > 1 or (rows.size and rows.dtype.kind not in "iu"):
        raise TypeError(
            f"initial must be row positions (integers) or a boolean mask, got {rows.dtype} of shape {rows.shape}. "
            "For index labels, pass X.index.isin(labels)."
        )
    if rows.size == n_rows > 2 and rows.max() <= 1 and rows.min() >= 0:
        raise ValueError("initial looks like a mask of zeros and ones. Pass initial.astype(bool), or row positions.")
    if (outside := rows[(rows < 0) | (rows >= n_rows)]).size:
        raise ValueError(
            f"initial holds {listing(outside.tolist())}, but X's row positions run from 0 to {n_rows - 1}."
        )
    return np.unique(rows).astype(np.int64)


def _positions_or_mask(initial: Any) -> Array:
    if isinstance(initial, tuple) and len(initial) == 1 and isinstance(initial[0], np.ndarray):
        initial = initial[0]  # from np.where(mask)
    initial = [] if initial is None else list(initial) if isinstance(initial, Set) else from_tensor(initial)
    try:
        rows = np.asarray(initial)
        return np.asarray(rows.tolist()) if rows.dtype == object else rows
    except ValueError:  # rows of unequal lengths
        return np.array(initial, object)
