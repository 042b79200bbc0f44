"""What each column of a table is for, and its cells in the form that this use needs."""

from collections.abc import Sequence
from dataclasses import dataclass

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
    ignored: list[str]
    named: list[str]
    """Features that the user asked for by name, which are used even if they look like identifiers."""
    groups: list[str]
    notes: dict[str, str]
    """For the columns that are no features."""
    cost: str | None
    weight: str | None
    label: str | None
    keep_together: str | None
    time: str | None
    expected: str | None

    @property
    def used(self) -> list[str]:
        others = [*self.groups, self.cost, self.weight, self.label, self.keep_together, self.time, self.expected]
        return list(dict.fromkeys([*self.features, *filter(None, others)]))


def assign_roles(
    options: Options, names: Sequence[str], also_named: Sequence[str] = (), also_ignored: Sequence[str] = ()
) -> Roles:
    groups, named, ignored, text = (
        find_columns(typed or (), names) for typed in (options.group_by, options.columns, options.ignore, options.text)
    )
    named += also_named
    ignored += [name for name in also_ignored if name not in (*named, *text)]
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
    notes = {name: purposes.get(name, "not used") for name in names if name not in features}
    if options.evaluate and not (named or text):  # A draw needs no column but its guess, or its groups.
        features = [name for name in names if name in (*features, single.get("expected"))] or groups
    if not features:
        raise ValueError("No column is left to select by. Name one with --columns.")
    return Roles(features, text, ignored, named, groups, notes, *map(single.get, _SINGLE_COLUMNS))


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
