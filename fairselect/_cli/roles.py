"""What each column of a table is for, and its cells in the form that this use needs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fairselect._cli.files.table_file import Table
from fairselect._cli.names import find_columns, find_name
from fairselect._cli.options import Options
from fairselect._tables.columns import Column
from fairselect._tables.kinds import parsed
from fairselect._tables.spelling import folded
from fairselect._utils.arrays import Array

_NO_GROUP = "(missing)"
_MOST_NUMBERED_CLASSES = 20
_ROWS_IN_A_NUMBERED_CLASS = 30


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
    notes: dict[str, str]
    """For the columns that are no features."""

    @property
    def used(self) -> list[str]:
        return [*self.features, *dict.fromkeys(filter(None, [*self.groups, self.cost, self.weight, self.label]))]


def assign_roles(options: Options, names: Sequence[str]) -> Roles:
    groups, named, ignored, text = (
        find_columns(typed or (), names) for typed in (options.group_by, options.columns, options.ignore, options.text)
    )
    cost, weight, label = (
        typed and find_name(typed, names, "column") for typed in (options.cost, options.weight_by, options.label)
    )
    purposes = dict.fromkeys(groups, "the groups") | {cost: "the costs", weight: "the weights", label: "the labels"}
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
    return Roles(features, text, named, groups, cost, weight, label, notes)


class Spellings:
    """Gives "White", "white" and "White." one name: the commonest among the rows in which it was first met."""

    def __init__(self) -> None:
        self._names = {"": _NO_GROUP}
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
        columns = [_cells(column) for column in self._columns(table)]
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
        cell = _cells(column.labelled())[wrong[0]]
        raise ValueError(
            f"Every row needs a number of 0 or more in {name!r}, but data row {wrong[0] + 1:,} has "
            f"{repr(cell) if cell else 'none'}. Mend or remove such rows ({len(wrong):,} in all)."
        )
    return values


def targets(table: Table, name: str, style: str | None) -> Array:
    """What a model is to learn: floats for a quantity, and strings for classes."""
    column = table[name]
    numbers = parsed(column, style or ".").values if style or not column.labels else None
    is_quantity = numbers is not None and _is_quantity(numbers[~np.isnan(numbers)])
    classes = _cells(Spellings().unified(column))
    is_absent = np.isnan(numbers) if numbers is not None and is_quantity else classes == _NO_GROUP
    if is_absent.any():
        raise ValueError(
            f"The --label {name!r} is missing in {is_absent.sum():,} rows, the first being data row "
            f"{is_absent.argmax() + 1:,}. Fill these in, or remove their rows."
        )
    return numbers if numbers is not None and is_quantity else classes


def _is_quantity(values: Array) -> bool:
    """Whole numbers are classes if they are few, or if they count up from 0 or 1 and each has many rows."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= 2 or (distinct % 1).any():
        return len(distinct) > 2
    is_numbering = distinct[0] in (0, 1) and (np.diff(distinct) == 1).all()
    return len(distinct) > _MOST_NUMBERED_CLASSES and not (is_numbering and counts.min() >= _ROWS_IN_A_NUMBERED_CLASS)


def _cells(column: Column) -> Array:
    return np.array(column.labels, object)[column.values]
