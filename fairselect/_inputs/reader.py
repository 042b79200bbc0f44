"""Everything that ``fit`` is given, checked against each other."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fairselect._constraints.limit import Population
from fairselect._data import Array, Matrix
from fairselect._inputs.containers import count_rows, from_tensor, is_dask, is_frame, is_pandas
from fairselect._inputs.features import as_matrix, listing, split_columns
from fairselect._inputs.labels import Labels, as_columns, combine, encode, holds_classes


@dataclass(frozen=True)
class Inputs:
    X: Matrix
    population: Population
    cells: Array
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
    y, groups, costs = (
        _aligned(values, name, X, n_rows)
        for name, values in (
            ("y", y),
            ("groups", groups if group_by is None else group_columns),
            ("costs", costs if cost_by is None else cost_column),
        )
    )
    labels, cells, grouping = _groups_and_cells(y, groups, group_by, n_rows)
    population = Population(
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
        population,
        cells,
        len(names) if names else matrix.shape[1],
        np.array(names, object) if has_names else None,
        grouping,
    )


def _groups_and_cells(y: Any, groups: Any, group_by: Any, n_rows: int) -> tuple[Labels, Array, str]:
    classes = encode(y, "y") if y is not None and holds_classes(y) else None
    if groups is not None:
        labels = encode(groups, "groups" if group_by is None else f"group_by={group_by!r}")
        cells = combine(labels.codes, classes.codes) if classes else labels.codes
        return labels, cells, "as given" if group_by is None else f"by {group_by!r}"
    if classes:
        return classes, classes.codes, "the classes in y"
    codes = np.zeros(n_rows, np.int64)
    return (
        Labels(codes, ["all"]),
        codes,
        "none" if y is None else "none, as y does not look like class labels",
    )


def _aligned(values: Any, name: str, X: Any, n_rows: int) -> Any:
    if values is None:
        return None
    if isinstance(values, str) and name != "y":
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
            f"The index of {name} is in another order than that of X, so its rows would be mismatched. "
            f"Pass {name}.loc[X.index] to match by index, or {name}.to_numpy() to match by position."
        )
    return values


def _is_misaligned(index: Any, other: Any) -> bool:
    """Indexes that name different rows say nothing about order, and a default index names none."""
    if index.equals(other):
        return False
    shared = index.isin(other) if index.nlevels == other.nlevels else np.zeros(len(index), bool)
    is_default = any(np.array_equal(labels, np.arange(len(labels))) for labels in (index, other))
    return bool(shared.all() if is_default else shared.any())


def _costs(costs: Any, n_rows: int) -> Array:
    if costs is None:
        return np.ones(n_rows)
    try:
        (column,) = as_columns(costs)
        values = np.array(
            [np.nan if type(cost).__name__ == "NAType" else cost for cost in column]
            if column.dtype == object
            else column,
            np.float64,
        )
    except (TypeError, ValueError) as error:
        raise TypeError(f"costs must be one column of numbers ({error}). Convert them first.") from None
    for is_wrong, what in ((~np.isfinite(values), "NaN or infinite"), (values < 0, "negative")):
        if is_wrong.any():
            raise ValueError(
                f"costs has {is_wrong.sum()} {what} values, the first in row {is_wrong.argmax()}. "
                "Give every row a finite cost of at least 0, or drop those rows."
            )
    return values


def _initial(initial: Any, X: Any, n_rows: int) -> Array:
    rows = np.asarray(
        sorted(initial) if isinstance(initial, set | frozenset) else from_tensor([] if initial is None else initial)
    )
    if rows.dtype == bool and rows.ndim == 1:
        _aligned(initial, "initial", X, n_rows)
        return np.flatnonzero(rows)
    if rows.ndim > 1 or (rows.size and rows.dtype.kind not in "iu"):
        raise TypeError(
            f"initial must be row positions (integers) or a boolean mask, got {rows.dtype} of shape {rows.shape}. "
            "For index labels, pass X.index.get_indexer(labels)."
        )
    if rows.size == n_rows > 2 and rows.max() <= 1 and rows.min() >= 0:
        raise ValueError("initial looks like a mask of zeros and ones. Pass initial.astype(bool), or row positions.")
    if (outside := rows[(rows < 0) | (rows >= n_rows)]).size:
        raise ValueError(
            f"initial holds {listing(outside.tolist())}, but X's row positions run from 0 to {n_rows - 1}."
        )
    return np.unique(rows).astype(np.int64)
