"""Rows of a stream with what is known of each, and reading them from a chunk."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fairselect._containers.kinds import all_column_names, column_names, count_rows, take_columns
from fairselect._containers.stacking import copy_rows, kind_of, stack_rows
from fairselect._estimators.selector import Selector
from fairselect._inputs.arguments import aligned, read_numbers
from fairselect._inputs.features import as_matrix, split_columns
from fairselect._inputs.labels import Labels, encode
from fairselect._inputs.parameters import as_encoder
from fairselect._utils.arrays import Array, Matrix
from fairselect._utils.warnings import listing


@dataclass(frozen=True)
class Rows:
    raw: Any
    """In the chunks' own container, with all their columns."""
    positions: Array
    strata: Array
    weights: Array
    """How many rows of the stream each stands for."""
    costs: Array | None
    scores: Array | None
    encoded: Array | None = None
    """With ``features="table"``. Numeric features are read from ``raw``, so that they are not stored twice."""

    def __len__(self) -> int:
        return len(self.positions)

    def take(self, rows: Array) -> "Rows":
        arrays = {name: values[rows] for name, values in vars(self).items() if name != "raw" and values is not None}
        return replace(self, raw=copy_rows(self.raw, rows), **arrays)


def join(parts: list[Rows]) -> Rows:
    names = [name for name, values in vars(parts[0]).items() if values is not None]
    return replace(parts[0], **{name: stack_rows([getattr(part, name) for part in parts]) for name in names})


class Chunk(NamedTuple):
    raw: Any
    n_rows: int
    table: Any
    """The feature columns."""
    matrix: Matrix | None
    """None if the table has yet to be encoded."""
    groups: Labels | None
    classes: Labels | None
    costs: Array | None
    scores: Array | None


def feature_table(selector: Selector, raw: Any) -> Any:
    return split_columns(raw, selector.group_by, getattr(selector, "cost_by", None))[0]


def read_chunk(selector: Selector, X: Any, y: Any, given: dict[str, Any]) -> Chunk:
    cost_by = getattr(selector, "cost_by", None)
    table, group_columns, cost_column = split_columns(X, selector.group_by, cost_by)
    matrix = None if as_encoder(selector.features) else as_matrix(table)
    n_rows = count_rows(X)
    given = {name: aligned(values, name, X, n_rows) for name, values in given.items()}
    for name, parameter, columns in (("groups", selector.group_by, group_columns), ("costs", cost_by, cost_column)):
        if parameter is not None and name in given:
            raise ValueError(f"Both {name[:-1]}_by={parameter!r} and {name}= were given. Use only one of them.")
        if parameter is not None:
            given[name] = columns
    return Chunk(
        X,
        n_rows,
        table,
        matrix,
        groups=encode(given["groups"], "groups") if "groups" in given else None,
        classes=None if y is None else encode(aligned(y, "y", X, n_rows), "y"),
        costs=read_numbers(given["costs"], "costs") if "costs" in given else None,
        scores=read_numbers(given["scores"], "scores", may_be_negative=True) if "scores" in given else None,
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
