"""Reading a chunk, and checking that it goes with the earlier ones."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fairselect._containers.kinds import all_column_names, column_names, take_columns
from fairselect._containers.stacking import copy_rows, kind_of, stack_rows
from fairselect._core.rows import Rows
from fairselect._estimators.selector import Selector
from fairselect._inputs.labels import Labels, encode
from fairselect._inputs.marginals import check_serves_as_groups, names_of_columns
from fairselect._inputs.other_rows import column_faults
from fairselect._inputs.reader import read_given
from fairselect._inputs.tables import split_table
from fairselect._utils.wording import named


class Chunk(NamedTuple):
    rows: Rows
    table: Any
    """The feature columns."""
    apart: dict[Any, Any]
    """The cells of the group and cost columns."""
    groups: Labels | None
    classes: Labels | None
    group_columns: list[Any] | None
    """Their names, with marginals."""
    others: dict[str, Any]


def split(selector: Selector, raw: Any) -> tuple[Any, dict[Any, Any]]:
    """The feature columns, and the cells of the others."""
    return split_table(raw, selector.group_by, getattr(selector, "cost_by", None))


def read_chunk(selector: Selector, X: Any, y: Any, arguments: dict[str, Any], is_first: bool) -> Chunk:
    given = read_given(X, y, **arguments, **selector._reading())
    groups, y, names = given.groups, given.y, None
    if selector.marginals:
        if groups is None:
            if is_first:
                check_serves_as_groups(y)
            groups, y = y, None
        names = given.group_names or names_of_columns(groups)
    rows = replace(given.rows, raw=X)
    if rows.is_initial is None:  # any chunk may bring some
        rows = replace(rows, is_initial=np.zeros(len(rows), bool))
    return Chunk(
        rows,
        given.table,
        given.apart,
        groups=None if groups is None else encode(groups, named("groups")),
        classes=None if y is None else encode(y, named("y")),
        group_columns=names,
        others=given.others,
    )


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
        raise ValueError(f"This chunk must have the earlier chunks' columns, but {column_faults(missing, unknown)}.")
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
