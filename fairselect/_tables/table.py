"""The columns of a table that have a distribution to keep: its numbers, dates and categories."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fairselect._tables.columns import Column, columns_of, concatenate, read_column
from fairselect._tables.encoder import TableEncoder
from fairselect._tables.kinds import readings
from fairselect._utils.arrays import Array, Matrix

_MOST_NUMERIC_COLUMNS = 350
"""A wider frame of plain numbers is taken for embeddings or pixels."""


@dataclass(frozen=True)
class Table:
    """Aligned with the rows of X. It can be cut and joined like an array."""

    columns: dict[Any, Column]
    n_rows: int
    embedded: tuple[slice, ...] = ()
    """The features of X that come from each column of text or vectors."""
    given_apart: tuple[Any, ...] = ()
    """The columns that hold groups or costs. X has no features of them."""

    def __len__(self) -> int:
        return self.n_rows

    def __getitem__(self, rows: Array | slice) -> "Table":
        places = np.arange(self.n_rows)[rows]
        columns = {name: column.take(places) for name, column in self.columns.items()}
        return replace(self, columns=columns, n_rows=len(places))

    @property
    def nbytes(self) -> int:
        return sum(column.values.nbytes for column in self.columns.values())

    @staticmethod
    def join(parts: Sequence["Table"]) -> "Table":
        """With the columns that all parts have."""
        parts = [part for part in parts if len(part)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        names = [name for name in parts[0].columns if all(name in part.columns for part in parts)]
        columns = {name: concatenate([part.columns[name] for part in parts]) for name in names}
        return replace(parts[0], columns=columns, n_rows=sum(map(len, parts)))


def read_columns(frame: Any) -> dict[Any, Column]:
    """Both an encoder and `read_table` take these in place of the frame, which is then read only once."""
    return {name: read_column(cells) for name, cells in columns_of(frame).items()}


def read_table(encoder: TableEncoder, features: Any, others: Mapping[Any, Any] | None = None) -> Table:
    """``others`` holds the cells of the group and cost columns, which the encoder did not see."""
    roles, cells = encoder._roles(), columns_of(features)
    raw = {name: read_column(cells[name]) for name, role in roles.items() if not role.is_left_out}
    columns = {}
    for name, column in encoder._parsed(raw or cells).items():
        if roles[name].kind == "categories":
            columns[name] = raw[name].labelled()  # as the user spells them
        elif roles[name].kind in ("numbers", "dates"):
            columns[name] = column
    embedded: tuple[slice, ...] = ()
    if len(columns) < len(raw):
        embedded = tuple(features for name, features in encoder._feature_slices().items() if name not in columns)
    n_rows = len(read_column(next(iter((raw or cells).values()))).values)
    return _with_others(Table(columns, n_rows, embedded), others or {})


def numeric_table(names: Sequence[Any] | None, X: Matrix, others: Mapping[Any, Any] | None = None) -> Table | None:
    """A frame of plain numbers, as views of its matrix. None unless each feature is a column with a name."""
    if not names or not all(isinstance(name, str) for name in names) or not isinstance(X, np.ndarray):
        return None
    if len(set(names)) != X.shape[1] or X.shape[1] > _MOST_NUMERIC_COLUMNS:
        return None
    columns = {name: Column("numbers", X[:, place]) for place, name in enumerate(names)}
    return _with_others(Table(columns, len(X)), others or {})


def _with_others(table: Table, others: Mapping[Any, Any]) -> Table:
    columns = {}
    for name, cells in others.items():
        column = read_column(cells)
        if found := readings(column):
            column = found[0].column
        columns[name] = column.labelled() if column.kind == "vectors" else column
    return replace(table, columns=table.columns | columns, given_apart=tuple(columns))
