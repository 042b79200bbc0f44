"""Each column's distribution, in a form that can be added up over shards, and how far a subset lies from it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fairselect._tables.columns import Column
from fairselect._tables.table import Table
from fairselect._utils.arrays import Array

MOST_NUMBERS = 8192
"""A compact tally has about this many numbers, so its shares are right to about one part in as many."""
_MOST_LABELS = 2**17


@dataclass(frozen=True)
class Tally:
    """The distinct values of one column, and the weight of the rows that have each.

    Numbers and dates ascend, with NaN last if any is missing. Labels are strings in any order.
    """

    kind: str
    """One of "numbers", "dates" and "categories"."""
    values: Array
    weights: Array
    total: float
    """More than the weights add up to, if the rarest labels were dropped."""
    is_exact: bool = True

    @classmethod
    def of(cls, column: Column, weights: Array | None = None) -> "Tally":
        if column.labels:
            kind, values = "categories", np.array(column.labels, object)
            counts = np.bincount(column.values, weights, len(values))
        else:
            kind = column.kind
            values, counts = _counted(np.asarray(column.values, np.float64), weights)
        return cls(kind, values, counts.astype(float), float(counts.sum()))

    @property
    def is_ordered(self) -> bool:
        return self.kind != "categories"

    @property
    def shares(self) -> Array:
        return self.weights / (self.total or 1.0)

    def __add__(self, other: "Tally") -> "Tally":
        kind, weights = self.kind, np.append(self.weights, other.weights)
        if self.is_ordered and other.is_ordered:
            values, weights = _counted(np.append(self.values, other.values), weights)
        else:
            places: dict[str, int] = {}
            codes = [places.setdefault(label, len(places)) for label in (*self.labels(), *other.labels())]
            kind, values, weights = "categories", np.array(list(places), object), np.bincount(codes, weights)
        return Tally(kind, values, weights, self.total + other.total, self.is_exact and other.is_exact)

    def labels(self, places: Array | slice = slice(None)) -> list[str]:
        """Values as text, with "" for a missing one."""
        if not self.is_ordered:
            return self.values[places].tolist()
        column = Column(self.kind, self.values[places]).labelled()  # type: ignore[arg-type]
        return [column.labels[code] for code in column.values.tolist()]

    def compact(self, most_numbers: int = MOST_NUMBERS) -> "Tally":
        """Runs of light numbers become their median, and the rarest of very many labels are dropped."""
        if len(self.values) <= (2 * most_numbers if self.is_ordered else _MOST_LABELS):
            return self
        if not self.is_ordered:
            kept = np.sort(np.argsort(-self.weights, kind="stable")[:_MOST_LABELS])
            return replace(self, values=self.values[kept], weights=self.weights[kept], is_exact=False)
        step, running = (self.total or 1.0) / most_numbers, np.cumsum(self.weights)
        stands_alone = (self.weights >= 2 * step) | np.isnan(self.values)
        crosses_step = np.diff((running - self.weights / 2) // step) > 0
        starts = np.flatnonzero(np.append(True, crosses_step | stands_alone[1:] | stands_alone[:-1]))
        weights, lasts = np.add.reduceat(self.weights, starts), np.append(starts[1:], len(running)) - 1
        medians = np.searchsorted(running, running[lasts] - weights / 2).clip(starts, lasts)
        return replace(self, values=self.values[medians], weights=weights, is_exact=False)

    def aligned(self, column: Column) -> tuple[Array, Array]:
        """Shares for a run of codes, and each cell's code. Cells that the tally lacks get codes of share 0.

        Numbers keep their order. Those between two cells become one, which changes no drift.
        """
        if column.labels or not self.is_ordered:
            column, known = column.labelled(), dict(zip(self.labels(), self.shares.tolist(), strict=True))
            shares = np.array([known.get(label, 0.0) for label in column.labels])
            return np.append(shares, max(1 - shares.sum(), 0)), column.values
        values, codes = np.unique(np.asarray(column.values, np.float64), return_inverse=True)
        running = np.append(0, np.cumsum(self.shares))
        below, up_to = (running[np.searchsorted(self.values, values, side)] for side in ("left", "right"))
        return np.diff(np.column_stack([below, up_to]).ravel(), prepend=0, append=1), 2 * codes + 1

    def drift(self, column: Column) -> float:
        """The Kolmogorov-Smirnov distance for numbers and dates, and total variation for categories."""
        shares, codes = self.aligned(column)
        excess = np.bincount(codes, minlength=len(shares)) / len(codes) - shares
        return float(drift_of(excess, self.is_ordered and not column.labels))


def drift_of(excess: Array, is_ordered: bool) -> Array:
    """From how far each value's share lies above the data's, along the last axis."""
    if is_ordered:
        return np.abs(np.cumsum(excess, axis=-1)).max(axis=-1)
    return np.abs(excess).sum(axis=-1) / 2


def _counted(values: Array, weights: Array | None) -> tuple[Array, Array]:
    if weights is None:
        return np.unique(values, return_counts=True)
    is_missing = np.isnan(values)
    filled = np.where(is_missing, np.inf, values)  # NumPy sorts several times as fast without NaN
    order = np.argsort(filled)
    filled = filled[order]
    starts = np.flatnonzero(np.append(True, filled[1:] != filled[:-1]))
    return values[order[starts]], np.add.reduceat(weights[order], starts)


@dataclass(frozen=True)
class Profile:
    tallies: Mapping[Any, Tally]
    n_rows: int
    is_weighted: bool

    @classmethod
    def of(cls, table: Table, weights: Array | None = None) -> "Profile":
        """Each column is counted when it is asked for. Call `compact` before you keep or send it."""
        return cls(_OnDemand(table, weights), len(table), weights is not None and bool(np.ptp(weights)))

    def __add__(self, other: "Profile") -> "Profile":
        """Compact, with the columns that both have."""
        names = [name for name in self.tallies if name in other.tallies]
        tallies = {name: (self.tallies[name] + other.tallies[name]).compact() for name in names}
        return Profile(tallies, self.n_rows + other.n_rows, self.is_weighted or other.is_weighted)

    def compact(self) -> "Profile":
        return replace(self, tallies={name: tally.compact() for name, tally in self.tallies.items()})

    def as_state(self) -> dict[str, Any]:
        """Built-in types and arrays, for a pickle."""
        return vars(self) | {"tallies": {name: dict(vars(tally)) for name, tally in self.tallies.items()}}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Profile":
        tallies = {name: Tally(**tally) for name, tally in state["tallies"].items()}
        return cls(tallies, state["n_rows"], state["is_weighted"])


class _OnDemand(Mapping[Any, Tally]):
    """Exact tallies of all columns at once would take twice the memory of the table."""

    def __init__(self, table: Table, weights: Array | None) -> None:
        self._columns, self._weights = table.columns, weights

    def __getitem__(self, name: Any) -> Tally:
        return Tally.of(self._columns[name], self._weights)

    def __contains__(self, name: Any) -> bool:
        return name in self._columns

    def __iter__(self) -> Iterator[Any]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)
