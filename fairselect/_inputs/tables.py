"""A frame's own columns, which `Distribution` matches and reports compare, beside the features made of them."""

from typing import Any

from fairselect._containers.kinds import column_names
from fairselect._inputs.features import split_columns
from fairselect._tables.columns import columns_of
from fairselect._tables.encoder import TableEncoder
from fairselect._tables.table import Table, numeric_table, read_table
from fairselect._utils.arrays import Matrix


def table_of(features: Any, matrix: Matrix, encoder: TableEncoder | None, apart: dict[Any, Any]) -> Table | None:
    """``matrix`` is needed only without an encoder. None if the features are no table."""
    if encoder:
        return read_table(encoder, features, apart)
    return numeric_table(names_of_features(features, matrix), matrix, apart)


def split_table(X: Any, group_by: Any, cost_by: Any) -> tuple[Any, dict[Any, Any]]:
    """The feature columns, and the cells of the group and cost columns."""
    features, group_columns, cost_column = split_columns(X, group_by, cost_by)
    return features, columns_apart(group_columns, cost_column, cost_by)


def columns_apart(group_columns: Any, cost_column: Any, cost_by: Any) -> dict[Any, Any]:
    """The cells of the columns that `split_columns` took out, by name."""
    apart = {} if group_columns is None else columns_of(group_columns)
    if cost_column is not None:
        apart[cost_by[0] if isinstance(cost_by, list) else cost_by] = cost_column
    return apart


def names_of_features(features: Any, matrix: Matrix) -> list[Any] | None:
    """None if a column holds vectors, as it then has one name for many features."""
    names = column_names(features)
    return names if names and len(names) == matrix.shape[1] else None
