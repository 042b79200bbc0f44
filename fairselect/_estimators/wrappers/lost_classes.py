"""Warnings of classes and tags that a classifier never saw, since no selected row has them."""

from typing import Any

import numpy as np
from scipy import sparse

from fairselect._containers.kinds import column_names
from fairselect._inputs.labels import as_columns
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import listing, warn_user


def warn_of_lost_classes(y: Any, selector: Any) -> None:
    """The selector warns of a group that gets no row, but classes need not be its groups."""
    rows = selector.indices_
    if sparse.issparse(y):
        has_tag = sparse.csr_array(y) != 0
        _warn_of_tags(np.flatnonzero((has_tag.sum(axis=0) > 0) & (has_tag[rows].sum(axis=0) == 0)).tolist())
        return
    columns = as_columns(y)
    if len(columns) == 1:
        if set(columns[0].tolist()) != set(selector.group_counts_):
            _warn_of_classes(_lost(columns[0], rows))
        return
    names = column_names(y) or range(len(columns))
    lost = [(name, label) for name, column in zip(names, columns, strict=True) for label in _lost(column, rows)]
    if all(set(column.tolist()) <= {0, 1} for column in columns):
        _warn_of_tags([name for name, label in lost if label])
    else:
        _warn_of_classes(lost)


def _lost(column: Array, rows: Array) -> list[Any]:
    lost = set(column.tolist()) - set(column[rows].tolist())
    return sorted((label for label in lost if label == label), key=str)  # NaN is no class


def _warn_of_classes(lost: list[Any]) -> None:
    if lost:
        warn_user(
            f"No selected row has the classes {listing(lost)}, so the model never predicts them. "
            "Select more rows, or make the class a part of the groups."
        )


def _warn_of_tags(lost: list[Any]) -> None:
    if lost:
        warn_user(
            f"No selected row has the tags {listing(lost)} (columns of y), so the model never predicts them. "
            "Select more rows, or pass a row of each of these tags as initial."
        )
