"""Where the table lies among the rows of a CSV file or a worksheet: below any title, and above any totals."""

import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairselect._tables.columns import label_of
from fairselect._tables.spelling import is_gap, parse_dates, parse_numbers

ROWS_TO_PROBE = 200
_MOST_ROWS_ABOVE = 30
_MOST_ROWS_BELOW = 6
_MOSTLY = 0.8
_LONG_SERIES = 6
_TOTAL = re.compile(r"\W*(grand |sub)?(totals?|totale|totaal|sum|summe|gesamt|gesamtsumme|итого|合计|合計)\W*", re.I)
_NOTE = re.compile(r"\(?\d[\d,.]* (rows?|records?)\b|(sources?|notes?)\s*:", re.I)


class Row(NamedTuple):
    """A row with some text in it. Lines count from 1, and a quoted line break makes a row span several."""

    first_line: int
    last_line: int
    cells: list[str]

    def filled(self) -> set[int]:
        return {at for at, cell in enumerate(self.cells) if cell.strip()}

    def cell(self, at: int) -> str:
        return self.cells[at].strip() if at < len(self.cells) else ""


@dataclass(frozen=True)
class Layout:
    names: list[str]
    header: Row | None
    first_data_line: int
    remarks: list[str]
    probe: Sequence[Row]

    def data_rows(self, rows: Iterable[Row], remark: Callable[[str], None]) -> Iterator[Row]:
        """The rows between the header and any totals or notes at the end."""
        header_cells = self.header and self.header.cells
        last: deque[Row] = deque()
        for row in rows:
            if row.first_line < self.first_data_line:
                continue
            if row.cells == header_cells and len(row.cells) > 1:
                remark("The header is repeated among the rows, and was left out there.")
                continue
            last.append(row)
            if len(last) > _MOST_ROWS_BELOW:
                yield last.popleft()
        n_data = next((at for at in range(1, len(last)) if self._is_footer(list(last)[at - 1 :])), len(last))
        for row in list(last)[n_data:]:
            remark(f"Line {row.first_line:,} ({_glimpse(row)}) looks like totals or a note, and was left out.")
        yield from list(last)[:n_data]

    def _is_footer(self, rows: list[Row]) -> bool:
        """Whether all rows after the first lie below the table."""
        is_apart = rows[1].first_line > rows[0].last_line + 1
        for row in rows[1:]:
            filled = row.filled()
            text = row.cell(at := min(filled))
            if any(other.cell(at) == text for other in self.probe if other.first_line < rows[1].first_line):
                return False
            is_alone = filled == {min(self.probe[0].filled() | rows[0].filled())}
            is_note = is_alone and self._is_note(text, is_apart)
            is_total = _TOTAL.fullmatch(text) and {_kind(cell) for cell in row.cells[at + 1 :]} - {"gap"} == {"number"}
            if not (is_note or is_total):
                return False
        return True

    def _is_note(self, text: str, is_apart: bool) -> bool:
        """The fewer the columns, the less a row with one cell stands out."""
        if text == "```" or (len(self.names) > 1 and _NOTE.match(text)):
            return True
        return is_apart and len(self.names) > 2 and _kind(text) == "word"


def find_layout(probe: Sequence[Row], header_line: int | None) -> Layout:
    """``probe`` holds the first rows. ``header_line`` is the user's word on the header, where 0 means none."""
    body = probe[len(probe) // 2 :] if len(probe) < 2 * _MOST_ROWS_ABOVE else probe[_MOST_ROWS_ABOVE:]
    typed = _typed_columns(body)
    remarks = []
    if header_line is None:
        at = _first_table_row(probe, body, typed)
        has_header = not _is_data(probe[at], typed)
        if at:
            remarks.append(
                f"The table starts on line {probe[at].first_line}, below {_glimpse(probe[0])} (see --header)."
            )
        if not has_header:
            remarks.append(
                "The first row looks like data, so the columns are named column1, column2... (see --header)."
            )
    else:
        at, has_header = sum(row.first_line < header_line for row in probe), header_line > 0
        if has_header and (at == len(probe) or probe[at].first_line != header_line):
            raise ValueError(f"--header {header_line} names a line that is empty or not there.")
    header, data = (probe[at], probe[at + 1 :]) if has_header else (None, probe[at:])
    if header and header_line is None and len(data) > 2 and _is_units(data[0], data[1:], typed):
        remarks.append(f"Line {data[0].first_line} ({_glimpse(data[0])}) was read as part of the header.")
        data = data[1:]
    if not data:
        raise ValueError("There is a header, but no rows below it.")
    return Layout(_names(header, data), header, data[0].first_line, remarks, data)


def _kind(cell: str) -> str:
    if is_gap(cell := cell.strip()):
        return "gap"
    if any(np.isfinite(parse_numbers([cell], decimal)[0]) for decimal in ".,"):
        return "number"
    return "date" if any(np.isfinite(parse_dates([cell], order)[0]) for order in ("dmy", "mdy")) else "word"


def _typed_columns(body: Sequence[Row]) -> dict[int, str]:
    """The columns of numbers or dates, where a word gives a header away."""
    typed = {}
    for at in range(max(len(row.cells) for row in body)):
        kinds = Counter(_kind(row.cell(at)) for row in body[-_MOST_ROWS_ABOVE:])
        del kinds["gap"]
        for kind in ("number", "date"):
            if kinds and kinds[kind] >= _MOSTLY * kinds.total():
                typed[at] = kind
    return typed


def _first_table_row(probe: Sequence[Row], body: Sequence[Row], typed: dict[int, str]) -> int:
    """Titles fill few cells. Details of an export, or headings over several columns, have a better header below."""
    typical = np.median([len(row.filled()) for row in body])
    is_wide = [len(row.filled()) > typical / 2 and not _is_comment(row, body) for row in probe]
    best = is_wide.index(True) if any(is_wide) else 0
    for at in range(best + 1, min(len(probe) - 1, best + _MOST_ROWS_ABOVE)):
        row, above = probe[at], probe[at - 1]
        is_fuller = all(len(row.filled()) > len(other.filled()) for other in probe[best:at])
        is_apart = row.first_line > above.last_line + 1 and len(row.filled()) >= typical
        is_second = at == best + 1 and len(row.filled()) >= len(above.filled()) and _has_group_names(above, row)
        if (is_fuller or is_apart or is_second) and _is_heading(row, probe[at + 1 :], typed):
            best = at
    return best


def _has_group_names(row: Row, below: Row) -> bool:
    """A heading that is repeated over the columns which it spans."""
    return len({row.cell(at) for at in row.filled()}) < len({below.cell(at) for at in below.filled()})


def _is_comment(row: Row, body: Sequence[Row]) -> bool:
    """A header too may start with #, but it is then as wide as the table."""
    if len(row.cells) == 1:
        return row.cell(0).startswith(("# ", "```"))
    return row.cell(0).startswith("#") and len(row.cells) != len(body[0].cells)


def _is_heading(row: Row, below: Sequence[Row], typed: dict[int, str]) -> bool:
    """Words above the numbers, and nothing that the same column holds again."""
    kinds = [_kind(row.cell(at)) for at in typed]
    if not set(kinds) <= {"word", "gap"} or 2 * kinds.count("word") < max(len(kinds), 1):
        return False
    return not any(row.cell(at) == other.cell(at) for at in row.filled() for other in below)


def _is_units(row: Row, below: Sequence[Row], typed: dict[int, str]) -> bool:
    words = {at for at in row.filled() if _kind(row.cell(at)) == "word"}
    if any(_kind(row.cell(at)) in ("number", "date") for at in row.filled()):
        return False
    if all(not row.cell(at).strip("-") for at in row.filled()):  # no unit, or a rule under the header
        return True
    if all(row.cell(at).startswith(("(", "[")) for at in words) and words & set(typed):
        return True
    is_new = not any(row.cell(at) == other.cell(at) for at in words for other in below)
    n_typed = len(words & set(typed))
    return is_new and (n_typed > 1 or n_typed == len(words) == 1 < len(below[0].cells))


def _is_data(row: Row, typed: dict[int, str]) -> bool:
    """Numbers above numbers, unless they count up as years, wavelengths and default column names do."""
    kinds = {at: kind for at in typed if (kind := _kind(row.cell(at))) != "gap"}
    if not kinds or any(kind != typed[at] for at, kind in kinds.items()):
        return False
    numbers = parse_numbers([row.cell(at) for at in kinds])
    steps = np.diff(numbers)
    if len(numbers) == 1:
        return not (numbers[0] == 0 and len(row.cells) == 1)
    is_counting = (steps == 1).all() or ((steps > 0).all() and 1800 <= numbers[0] < numbers[-1] <= 2200)
    return not (is_counting or (len(numbers) >= _LONG_SERIES and (steps > 0).all()))


def _names(header: Row | None, data: Sequence[Row]) -> list[str]:
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    if header is None:
        return [f"column{at + 1}" for at in range(width)]
    cells = [label_of(cell) for cell in header.cells]
    if len(cells) == width - 1 > 1 and all(row.cell(width - 1) for row in data[:5]) and _are_row_names(data):
        cells.insert(0, "")  # R writes no name above its row names.
    names: list[str] = []
    for at, cell in enumerate(cells):
        name = cell or f"unnamed{at + 1}"
        while name in names:
            name += f".{at + 1}"
        names.append(name)
    return names


def _are_row_names(data: Sequence[Row]) -> bool:
    return len({row.cell(0) for row in data}) == len(data)


def _glimpse(row: Row) -> str:
    text = ", ".join(cell.strip() for cell in row.cells if cell.strip())
    return repr(text if len(text) <= 40 else text[:40] + "...")
