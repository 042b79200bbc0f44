"""``query`` and ``existing``: rows that are not X's, but must have its columns."""

import re
from typing import Any

import numpy as np

from fairselect._containers.kinds import all_column_names, column_names, count_rows, is_dask, take_columns
from fairselect._inputs.arguments import OTHER_ROWS
from fairselect._inputs.features import as_matrix
from fairselect._tables.encoder import TableEncoder
from fairselect._tables.table import numeric_table, read_table
from fairselect._utils.arrays import Matrix
from fairselect._utils.warnings import listing


def others_like_X(arguments: dict[str, Any], X: Any, features: Any) -> dict[str, Any]:
    """Those of `OTHER_ROWS` that were given and hold rows."""
    given = [name for name in OTHER_ROWS if arguments.get(name) is not None]
    others = {name: _like_X(arguments[name], name, X, features) for name in given}
    return {name: rows for name, rows in others.items() if rows is not None}


def _like_X(rows: Any, name: str, X: Any, features: Any) -> Any:
    """The rows with the columns of X's features, in their order. None if there are no existing rows."""
    rows = rows.compute() if is_dask(rows) else rows
    try:
        n_rows = count_rows(rows)
    except TypeError:
        raise TypeError(f"{name} must hold rows with X's columns, got a {type(rows).__name__}.") from None
    if not n_rows:
        if name == "query":
            raise ValueError("query has no rows, so there is nothing to represent. Pass None to represent X.")
        return None
    wanted, names = column_names(features), column_names(rows)
    if wanted is None or names is None:
        return rows
    present, known = set(names), set(all_column_names(X) or wanted)
    missing = [column for column in wanted if column not in present]
    unknown = [column for column in names if column not in known]
    if missing or unknown:
        raise ValueError(
            f"{name} must have X's columns, but {column_faults(missing, unknown)}. Give it the same columns."
        )
    return take_columns(rows, wanted)


def column_faults(missing: list[Any], unknown: list[Any]) -> str:
    faults = []
    if missing:
        faults.append(f"lacks {listing(missing)}")
    if unknown:
        faults.append(f"has {listing(unknown)} too")
    return " and ".join(faults)


def read_others(
    others: dict[str, Any], width: int, encoder: TableEncoder | None, names: list[Any] | None
) -> dict[str, Any]:
    """Their fields of `Data`, from what `others_like_X` gave. ``width`` and ``names`` are those of X's features."""
    fields = {}
    for name, rows in others.items():
        fields[name] = matrix = _other_matrix(rows, name, width, encoder)
        fields[f"{name}_table"] = read_table(encoder, rows) if encoder else numeric_table(names, matrix)
    return fields


def _other_matrix(rows: Any, name: str, width: int, encoder: TableEncoder | None) -> Matrix:
    if column_names(rows) is None and np.ndim(rows) == 1 and np.isscalar(next(iter(rows))):
        raise ValueError(
            f"{name} must hold rows with X's columns, but has one dimension. For one row pass {name}[None], "
            f"and for rows of X pass X[{name}]."
        )
    try:
        matrix = as_matrix(encoder.transform(rows) if encoder else rows)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(re.sub(r"\bX\b", name, str(error))) from None
    if matrix.shape[1] != width:
        raise ValueError(
            f"{name} has {matrix.shape[1]} columns, but X has {width} feature columns. Give it the same columns."
        )
    return matrix
