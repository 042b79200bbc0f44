"""The distribution of each column of a table, over every row of a stream and not only those that it keeps."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fairselect._containers.column import Column
from fairselect._tables.profile import Profile
from fairselect._tables.table import Table
from fairselect._utils.arrays import Array

_BLOCK_ROWS, _BLOCK_CELLS = 2**16, 2**21
_MOST_WAITING = 64


@dataclass(frozen=True)
class Census:
    """Rows are counted in blocks of one size, so that the rounding does not depend on the chunks."""

    counted: Profile
    waiting: tuple[tuple[Table, Array], ...] = ()

    @classmethod
    def of(cls, table: Table, weights: Array) -> "Census":
        return cls(Profile.of(table, weights).compact())

    def added(self, table: Table, weights: Array) -> "Census":
        block = min(_BLOCK_ROWS, _BLOCK_CELLS // max(len(table.columns), 1))
        census, start = self, 0
        while start < len(table):
            room = block - sum(len(weights) for _, weights in census.waiting)
            rows = np.arange(start, min(start + room, len(table)))  # copies: the user may reuse a chunk's memory
            census = replace(census, waiting=(*census.waiting, (table[rows], weights[rows])))
            if len(rows) == room:
                census = Census(census.profile())
            elif len(census.waiting) > _MOST_WAITING:
                census = replace(census, waiting=(census._joined(),))
            start += len(rows)
        return census

    def profile(self) -> Profile:
        if not self.waiting:
            return self.counted
        table, weights = self._joined()
        return self.counted + Profile.of(table, None if (weights == 1).all() else weights).compact()

    def read_anew(self, before: Table, now: Table, weights: Array) -> "Census":
        """The pool as the last encoder and the new one read it. A column that differs is estimated from the pool."""
        profile, from_pool = self.profile(), Profile.of(now, weights)
        tallies = {}
        for name, column in now.columns.items():
            is_as_before = name in profile.tallies and _are_equal(column, before.columns.get(name))
            tallies[name] = profile.tallies[name] if is_as_before else from_pool.tallies[name].compact()
        return Census(replace(profile, tallies=tallies))

    def to_plain(self) -> dict[str, Any]:
        waiting = [({name: vars(column) for name, column in table.columns.items()}, w) for table, w in self.waiting]
        return {"counted": self.counted.as_state(), "waiting": waiting}

    @classmethod
    def from_plain(cls, state: dict[str, Any]) -> "Census":
        waiting = tuple(
            (Table({name: Column(**fields) for name, fields in columns.items()}, len(weights)), weights)
            for columns, weights in state["waiting"]
        )
        return cls(Profile.from_state(state["counted"]), waiting)

    def _joined(self) -> tuple[Table, Array]:
        tables, weights = zip(*self.waiting, strict=True)
        return Table.join(tables), np.concatenate(weights)


def _are_equal(column: Column, other: Column | None) -> bool:
    if other is None or list(column.labels) != list(other.labels):
        return False
    return np.array_equal(column.values, other.values, equal_nan=True)
