"""A column in a form that depends on no library. A dict of them by name is a table, as the command line reads it."""

import hashlib
import json
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from fairselect._utils.arrays import Array


@dataclass(frozen=True)
class Column:
    """Numbers and dates are floats, dates in seconds, with NaN for a gap. Vectors are rows of floats.

    For strings and categories, ``values`` are positions in ``labels``, and a gap is the label "". Strings may turn
    out to spell numbers or dates; categories were declared as such.
    """

    kind: Literal["numbers", "dates", "strings", "categories", "vectors"]
    values: Array
    labels: Sequence[str] = ()
    exact: Array | None = None
    """The numbers as they were given, if some are too large for a float to hold all their digits."""

    def __len__(self) -> int:
        return len(self.values)

    def labelled(self) -> "Column":
        """The same cells as strings."""
        if self.kind in ("strings", "categories"):
            return self
        if self.exact is not None:
            return from_labels("strings", *factorise(self.exact.tolist()))
        distinct, codes = np.unique(self.values, return_inverse=True, axis=0 if self.kind == "vectors" else None)
        cells = distinct.tolist()
        if self.kind == "dates":
            cells = list(map(iso_date, cells))
        elif self.kind == "vectors":
            cells = [None if all(map(is_missing, vector)) else vector for vector in cells]
        return from_labels("strings", codes.ravel(), cells)

    def take(self, rows: Array) -> "Column":
        if self.labels:
            return from_labels(self.kind, self.values[rows], self.labels)
        return Column(self.kind, self.values[rows], exact=None if self.exact is None else self.exact[rows])

    def relabelled(self, labels: Sequence[str]) -> "Column":
        """With another name for each label. Those that get the same name become one."""
        return from_labels(self.kind, self.values, labels)

    def label_counts(self) -> Array:
        return np.bincount(self.values, minlength=len(self.labels))

    def as_floats(self) -> Array:
        """NaN for a gap. A label becomes a 52-bit hash, which is the same in every chunk and every process."""
        if not self.labels:
            return self.values
        return np.array([_label_hash(label) if label else np.nan for label in self.labels], np.float64)[self.values]


def _label_hash(label: str) -> int:
    return int(hashlib.blake2b(label.encode(errors="surrogatepass")).hexdigest()[:13], 16)


def concatenate(parts: Sequence[Column]) -> Column:
    """One column from its chunks. A chunk that holds only gaps takes the kind of the others."""
    filled = [part for part in parts if list(part.labels) != [""]] or parts
    kind, shape = filled[0].kind, filled[0].values.shape[1:]
    if not filled[0].labels and all((part.kind, part.values.shape[1:]) == (kind, shape) for part in filled):
        blocks = [np.full((len(part.values), *shape), np.nan) if part.labels else part.values for part in parts]
        if all(part.exact is None for part in parts):
            return Column(kind, np.concatenate(blocks))
        exact = [block if part.exact is None else part.exact for part, block in zip(parts, blocks, strict=True)]
        return Column(kind, np.concatenate(blocks), exact=np.concatenate(exact, dtype=object))
    labels: list[str] = []
    codes = []
    for part in map(Column.labelled, parts):
        codes.append(part.values + len(labels))
        labels += part.labels
    return from_labels("categories" if kind == "categories" else "strings", np.concatenate(codes), labels)


def from_labels(kind: Any, codes: Array, values: Sequence[Any]) -> Column:
    """Labels are numbered in order of appearance, and values with the same label become one."""
    first_row = np.full(len(values), len(codes))
    np.minimum.at(first_row, codes, np.arange(len(codes)))
    used = np.argsort(first_row, kind="stable")[: np.count_nonzero(first_row < len(codes))]
    renumbered = np.zeros(len(values), np.int64)
    renumbered[used], labels = factorise(_labels_of([values[at] for at in used.tolist()]))
    return Column(kind, renumbered[codes], labels)


def _labels_of(cells: list[Any]) -> list[str]:
    """Numbers, dates and codes as text need no cleaning, which one look at all of them shows."""
    if set(map(type, cells)) <= {str, type(None)}:
        labels = [cell or "" for cell in cells]
        joined = f" {' '.join(filter(None, labels))} "
        if joined.isascii() and joined.isprintable() and "  " not in joined:
            return labels
    return list(map(label_of, cells))


def label_of(cell: Any) -> str:
    """A cell as text, without the differences that a reader cannot see: spacing, and how an accent is stored."""
    if isinstance(cell, str):
        return " ".join((cell if cell.isascii() else unicodedata.normalize("NFC", cell)).split())
    if is_missing(cell):
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, list | tuple | np.ndarray):
        return ", ".join(map(label_of, cell))
    if isinstance(cell, dict):
        return json.dumps(cell, ensure_ascii=False, default=str)
    return cell.hex() if isinstance(cell, bytes) else str(cell)


def iso_date(seconds: float) -> str:
    if np.isnan(seconds):
        return ""
    return str(np.datetime64(round(seconds * 1000), "ms")).removesuffix(".000").removesuffix("T00:00:00")


def factorise(cells: Sequence[Any] | Array) -> tuple[Array, list[Any]]:
    """Codes, and the distinct cells in order of appearance."""
    distinct = list(dict.fromkeys(cells))
    positions = dict(zip(distinct, range(len(distinct)), strict=True))
    return np.fromiter(map(positions.__getitem__, cells), np.int64, len(cells)), distinct


def is_missing(cell: Any) -> bool:
    if isinstance(cell, float | np.floating):
        return bool(cell != cell)
    return cell is None or type(cell).__name__ in ("NAType", "NaTType")
