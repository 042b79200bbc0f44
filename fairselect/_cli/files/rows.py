"""Rows of text, and what the columns of some rows look like, so that a row which is no data stands out."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fairselect._tables.spelling import is_gap, parse_dates, parse_numbers

_ROWS_THAT_SHOW_A_KIND = 30
_MOSTLY = 0.8
_YEARS = (1900, 2100)
_FEWEST_REPEATS = 3  # on average, of each category
_MOST_RARE_CELLS = 0.1


class Row(NamedTuple):
    """A row with some text in it. Lines count from 1, and a quoted line break makes a row span several."""

    first_line: int
    last_line: int
    cells: list[str]

    def filled(self) -> set[int]:
        return {at for at, cell in enumerate(self.cells) if cell.strip()}

    def cell(self, at: int) -> str:
        return self.cells[at].strip() if at < len(self.cells) else ""

    def of_kind(self, *kinds: str) -> set[int]:
        return {at for at in self.filled() if kind_of(self.cell(at)) in kinds}

    def glimpse(self) -> str:
        text = ", ".join(cell.strip() for cell in self.cells if cell.strip())
        return repr(text if len(text) <= 40 else text[:40] + "...")


def kind_of(cell: str) -> str:
    if is_gap(cell := cell.strip()):
        return "gap"
    if any(np.isfinite(parse_numbers([cell], decimal)[0]) for decimal in ".,"):
        return "number"
    return "date" if any(np.isfinite(parse_dates([cell], order)[0]) for order in ("dmy", "mdy")) else "word"


def typed_columns(rows: Sequence[Row]) -> dict[int, str]:
    """The columns of numbers or dates, where a word gives a header away."""
    typed = {}
    for at in range(max(len(row.cells) for row in rows)):
        kinds = Counter(kind_of(row.cell(at)) for row in rows[-_ROWS_THAT_SHOW_A_KIND:])
        del kinds["gap"]
        for kind in ("number", "date"):
            if kinds and kinds[kind] >= _MOSTLY * kinds.total():
                typed[at] = kind
    return typed


def cells_at(rows: Sequence[Row], at: int) -> list[str]:
    return [cell for row in rows if not is_gap(cell := row.cell(at))]


def recurs(row: Row, columns: set[int], others: Sequence[Row]) -> bool:
    """Whether one of these cells stands in its column again."""
    return any(row.cell(at) == other.cell(at) for at in columns for other in others)


def are_categories(cells: Sequence[str]) -> bool:
    """So few, and so often repeated, that a new one would be a surprise."""
    counts = Counter(cells)
    n_rare = sum(count == 1 for count in counts.values())
    return 0 < _FEWEST_REPEATS * len(counts) <= len(cells) and n_rare <= _MOST_RARE_CELLS * len(cells)


def is_year(cell: str) -> bool:
    return len(cell) == 4 and cell.isdecimal() and _YEARS[0] <= int(cell) <= _YEARS[1]


def are_years(cells: Sequence[str]) -> bool:
    return sum(map(is_year, cells)) >= _MOSTLY * len(cells)
