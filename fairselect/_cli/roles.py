"""What each column of a table is for, and its cells in the form that this use needs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fairselect._cli.files.table_file import Table
from fairselect._cli.names import find_columns, find_name
from fairselect._cli.options import Options, given_options
from fairselect._tables.columns import Column
from fairselect._tables.kinds import parsed
from fairselect._tables.spelling import folded
from fairselect._utils.arrays import Array

MISSING = "(missing)"
_SINGLE_COLUMNS = {
    "cost": "the costs",
    "weight_by": "the weights",
    "label": "the labels",
    "keep_together": "the rows to hold out together",
    "time": "the order in time",
    "expected": "the expected values",
}
"""The options that name one column, which is then no feature."""


@dataclass(frozen=True)
class Roles:
    features: list[str]
    text: list[str]
    named: list[str]
    """Features that the user asked for by name, which are used even if they look like identifiers."""
    groups: list[str]
    cost: str | None
    weight: str | None
    label: str | None
    keep_together: str | None
    time: str | None
    expected: str | None
    notes: dict[str, str]
    """For the columns that are no features."""

    @property
    def used(self) -> list[str]:
        others = [*self.groups, self.cost, self.weight, self.label, self.keep_together, self.time, self.expected]
        return list(dict.fromkeys([*self.features, *filter(None, others)]))


def assign_roles(options: Options, names: Sequence[str]) -> Roles:
    groups, named, ignored, text = (
        find_columns(typed or (), names) for typed in (options.group_by, options.columns, options.ignore, options.text)
    )
    single = {
        option: find_name(typed, names, "column") for option, typed in given_options(options, *_SINGLE_COLUMNS).items()
    }
    purposes = dict.fromkeys(groups, "the groups") | {name: _SINGLE_COLUMNS[option] for option, name in single.items()}
    label = single.get("label")
    if label in (*groups, *named, *text):
        raise ValueError(f"{label!r} is the --label, so it cannot also be a group or a column to select by.")
    if both := [name for name in (*named, *text) if name in ignored]:
        raise ValueError(f"{both[0]!r} is both asked for and given to --ignore. Keep one.")
    if named or text:
        features = [name for name in names if name in (*named, *text)]
    else:
        features = [name for name in names if name not in ignored and name not in purposes]
    if not features:
        raise ValueError("No column is left to select by. Name one with --columns.")
    notes = {name: purposes.get(name, "not used") for name in names if name not in features}
    return Roles(features, text, named, groups, *(single.get(option) for option in _SINGLE_COLUMNS), notes)


class Spellings:
    """Gives "White", "white" and "White." one name: the commonest among the rows in which it was first met."""

    def __init__(self) -> None:
        self._names = {"": MISSING}
        self.merged: dict[str, str] = {}

    def unified(self, column: Column) -> Column:
        column = column.labelled()
        for at in np.argsort(-column.label_counts(), kind="stable").tolist():
            label = column.labels[at]
            if (name := self._names.setdefault(folded(label), label)) != label and label:
                self.merged[label] = name
        return column.relabelled([self._names[folded(label)] for label in column.labels])


class Grouping:
    def __init__(self, names: Sequence[str], is_marginal: bool) -> None:
        self.names, self._is_marginal = names, is_marginal
        self._spellings = {name: Spellings() for name in names}
        self.sizes: Counter[Any] = Counter()
        """Rows by label, or by the tuple of labels if there are several columns."""

    def count(self, table: Table) -> None:
        columns = self._columns(table)
        codes = np.zeros(len(next(iter(table.values())).values), np.int64)
        for column in columns:
            codes = np.unique(codes * len(column.labels) + column.values, return_inverse=True)[1]
        for row, size in zip(*np.unique(codes, return_index=True, return_counts=True)[1:], strict=True):
            labels = tuple(column.labels[column.values[row]] for column in columns) or ("all",)
            self.sizes[labels if len(labels) > 1 else labels[0]] += int(size)

    def sizes_by_column(self) -> dict[str, Counter[str]]:
        sizes: dict[str, Counter[str]] = {name: Counter() for name in self.names}
        for labels, size in self.sizes.items():
            for name, label in zip(self.names, labels if len(self.names) > 1 else [labels], strict=True):
                sizes[name][label] += size
        return sizes

    def labels(self, table: Table) -> Any:
        """The ``groups`` argument of ``fit``."""
        columns = [cells_as_text(column) for column in self._columns(table)]
        if self._is_marginal:
            return np.rec.fromarrays(columns, [(name, object) for name in self.names]).view(np.ndarray)
        return None if not columns else columns[0] if len(columns) == 1 else np.column_stack(columns)

    def remarks(self) -> list[str]:
        return [
            f"In {name!r}, {odd!r} was counted as {usual!r}."
            for name, spellings in self._spellings.items()
            for odd, usual in list(spellings.merged.items())[:5]
        ]

    def _columns(self, table: Table) -> list[Column]:
        return [self._spellings[name].unified(table[name]) for name in self.names]


def amounts(table: Table, name: str, style: str) -> Array:
    """A column of costs or weights."""
    column = table[name]
    values = parsed(column, style).values
    if (wrong := np.flatnonzero(~(values >= 0))).size:
        cell = cells_as_text(column.labelled())[wrong[0]]
        raise ValueError(
            f"Every row needs a number of 0 or more in {name!r}, but data row {wrong[0] + 1:,} has "
            f"{repr(cell) if cell else 'none'}. Mend or remove such rows ({len(wrong):,} in all)."
        )
    return values


def cells_as_text(column: Column) -> Array:
    return np.array(column.labels, object)[column.values]
