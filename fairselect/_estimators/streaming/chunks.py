"""Reading a chunk, and checking that it goes with the earlier ones."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fairselect._containers.kinds import all_column_names, column_names, take_columns
from fairselect._containers.stacking import copy_rows, kind_of, stack_rows
from fairselect._core.rows import Rows
from fairselect._estimators.selector import Selector
from fairselect._inputs.features import split_columns
from fairselect._inputs.labels import Labels, encode
from fairselect._inputs.reader import read_given
from fairselect._utils.warnings import listing


class Chunk(NamedTuple):
    rows: Rows
    table: Any
    """The feature columns."""
    groups: Labels | None
    classes: Labels | None


def feature_table(selector: Selector, raw: Any) -> Any:
    return split_columns(raw, selector.group_by, getattr(selector, "cost_by", None))[0]


def read_chunk(selector: Selector, X: Any, y: Any, arguments: dict[str, Any]) -> Chunk:
    given = read_given(X, y, **arguments, **selector._reading())
    groups = None if given.groups is None else encode(given.groups, "groups")
    classes = None if y is None else encode(given.y, "y")
    return Chunk(replace(given.rows, raw=X), given.table, groups, classes)


def like_earlier(X: Any, earlier: Any) -> Any:
    """The chunk with its columns in the order of the earlier rows."""
    if kind_of(X) != kind_of(earlier):
        raise TypeError(
            f"This chunk is a {kind_of(X)}, but the earlier ones were each a {kind_of(earlier)}. Convert it first."
        )
    names, wanted = all_column_names(X), all_column_names(earlier)
    if names is None or wanted is None or names == wanted:
        return X
    missing = [name for name in wanted if name not in names]
    unknown = [name for name in names if name not in wanted]
    if missing or unknown:
        faults = [f"lacks {listing(missing)}"] * bool(missing) + [f"has {listing(unknown)} too"] * bool(unknown)
        raise ValueError(f"This chunk must have the earlier chunks' columns, but {' and '.join(faults)}.")
    return X.select_columns(wanted) if hasattr(X, "select_columns") else take_columns(X, wanted)


def check_stackable(X: Any, earlier: Any) -> None:
    """Found later, such a fault could not be blamed on its chunk, and would stop the stream for good."""
    if column_names(X) is None or getattr(X, "schema", 0) == getattr(earlier, "schema", 1) or hasattr(X, "iloc"):
        return
    try:
        stack_rows([copy_rows(rows, np.arange(1)) for rows in (earlier, X)])
    except Exception as error:  # each library has errors of its own
        raise TypeError(
            f"This chunk's columns have other types than the earlier chunks' ({error}). Cast them to those types."
        ) from None
