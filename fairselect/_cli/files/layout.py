"""Where the table lies among the rows of a CSV file or a worksheet: below any title, and above any totals."""

import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fairselect._cli.files.footer import count_data_rows
from fairselect._cli.files.rows import Row, are_categories, are_years, cells_at, is_year, kind_of, recurs, typed_columns
from fairselect._cli.files.table_file import NoRowsError
from fairselect._tables.columns import label_of
from fairselect._tables.spelling import parse_numbers

ROWS_TO_PROBE = 200
_MOST_ROWS_ABOVE = 30
_MOST_ROWS_BELOW = 30
_MOST_HEADER_ROWS = 4
_LONG_SERIES = 6
_WORDS_IN_A_HEADING = 3
_FEWEST_ROWS_BELOW_UNITS = 2
_NO_ANSWER = re.compile(
    r"unknown|refused|withheld|pending|tbd|tbc|don.t know|no (answer|data)|not \w+|[<>] ?\d.*", re.I
)


@dataclass(frozen=True)
class Layout:
    names: list[str]
    header: list[Row]
    """The row of names, and any of units or questions below it."""
    first_data_line: int
    remarks: list[str]
    probe: Sequence[Row]

    def is_header(self, row: Row) -> bool:
        return row.cells in self._repeatable

    @property
    def _repeatable(self) -> list[list[str]]:
        return [row.cells for row in self.header if len(row.cells) > 1]

    def data_rows(self, rows: Iterable[Row], remark: Callable[[str], None]) -> Iterator[Row]:
        """The rows between the header and any totals or notes at the end."""
        header = self._repeatable
        waiting: deque[Row] = deque()
        for row in rows:
            if row.first_line < self.first_data_line:
                continue
            if row.cells in header:
                remark("The header is repeated among the rows, and was left out there.")
                continue
            waiting.append(row)
            if len(waiting) > _MOST_ROWS_BELOW:
                yield waiting.popleft()
        last = list(waiting)
        n_data = count_data_rows(last, self.probe, len(self.names)) if last else 0
        for row in last[n_data:]:
            remark(f"Line {row.first_line:,} ({row.glimpse()}) looks like totals or a note, and was left out.")
        yield from last[:n_data]


def find_layout(probe: Sequence[Row], header_line: int | None, like: Layout | None = None) -> Layout:
    """``probe`` holds the first rows. ``header_line`` is the user's word on the header, where 0 means none.

    ``like`` is the layout of another shard of the same table.
    """
    remarks = []
    if header_line is not None:
        at, n_header_rows = sum(row.first_line < header_line for row in probe), int(header_line > 0)
        if header_line and (at == len(probe) or probe[at].first_line != header_line):
            raise ValueError(f"--header {header_line} names a line that is empty or not there.")
    else:
        at, n_header_rows = (like and _header_as_in(like, probe)) or _find_header(probe)
        remarks = _remarks_on_header(probe, at, n_header_rows)
    header, data = list(probe[at : at + n_header_rows]), probe[at + n_header_rows :]
    if not data:
        raise NoRowsError("There is a header, but no rows below it.")
    return Layout(_names(header, data), header, data[0].first_line, remarks, data)


def _remarks_on_header(probe: Sequence[Row], at: int, n_header_rows: int) -> list[str]:
    remarks = []
    if at:
        remarks.append(f"The table starts on line {probe[at].first_line}, below {probe[0].glimpse()} (see --header).")
    if not n_header_rows:
        remarks.append("The first row looks like data, so the columns are named column1, column2... (see --header).")
    elif _may_be_data(probe[at], probe[at + 1 :]):
        remarks.append(f"Line {probe[at].first_line} ({probe[at].glimpse()}) was read as the header (see --header).")
    for row in probe[at + 1 : at + n_header_rows]:
        remarks.append(f"Line {row.first_line} ({row.glimpse()}) was read as part of the header (see --header).")
    return remarks


def _header_as_in(like: Layout, probe: Sequence[Row]) -> tuple[int, int] | None:
    """Where the same header stands, with its columns in any order, and how many of its rows do."""
    if not like.header:
        return None if probe[0].of_kind("word") & typed_columns(like.probe).keys() else (0, 0)
    known = [sorted(map(label_of, row.cells)) for row in like.header]
    found = [sorted(map(label_of, row.cells)) for row in probe[:_MOST_ROWS_ABOVE]]
    if known[0] not in found:
        return None
    at = found.index(known[0])
    return at, sum(cells == others for cells, others in zip(known, found[at:], strict=False))


def _find_header(probe: Sequence[Row]) -> tuple[int, int]:
    """The table's first row, and how many rows its header has."""
    body = probe[len(probe) // 2 :] if len(probe) < 2 * _MOST_ROWS_ABOVE else probe[_MOST_ROWS_ABOVE:]
    typed = typed_columns([row for row in body if len(row.filled()) > 1] or body)
    at = _first_table_row(probe, body, typed)
    if _is_data(probe[at], probe[at + 1 :], typed):
        return at, 0
    end = at + 1
    last_end = min(at + _MOST_HEADER_ROWS, len(probe) - _FEWEST_ROWS_BELOW_UNITS)
    while end < last_end and _is_second_header(probe[end], probe[end + 1 :], probe[at], typed):
        end += 1
    return at, end - at


def _first_table_row(probe: Sequence[Row], body: Sequence[Row], typed: dict[int, str]) -> int:
    """Titles fill few cells. Details of an export, or headings over several columns, have a better header below."""
    typical = np.median([len(row.filled()) for row in body])
    is_wide = [len(row.filled()) > typical / 2 and not _is_comment(row, body) for row in probe]
    best = is_wide.index(True) if any(is_wide) else 0
    for at in range(best + 1, min(len(probe) - 1, best + _MOST_ROWS_ABOVE)):
        row, above = probe[at], probe[at - 1]
        if row.cells == probe[best].cells:  # the header again, below rows of data
            break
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
    """Words or years above the numbers, and nothing that the same column holds again."""
    years = {at for at in typed if _is_odd_year(row, below, at)}
    names = row.of_kind("word") & typed.keys() | (years if len(years) > 1 else set())
    if row.of_kind("number", "date") & typed.keys() - names or 2 * len(names) < max(len(typed), 1):
        return False
    return not recurs(row, row.filled(), below)


def _is_second_header(row: Row, below: Sequence[Row], names: Row, typed: dict[int, str]) -> bool:
    """Units, or a survey's questions. A row of data too may have a word for a number, so one is not enough."""
    if row.of_kind("number", "date"):
        return False
    if all(not row.cell(at).strip("-") for at in row.filled()):  # no unit, or a rule under the header
        return True
    words = row.of_kind("word")
    misfits = words & typed.keys()
    if any(_NO_ANSWER.fullmatch(row.cell(at)) for at in misfits):
        return False
    if misfits and all(row.cell(at).startswith(("(", "[")) for at in words):
        return True
    if len(names.cells) == 1 or recurs(row, words, below):
        return False
    if len(misfits) > 1 or misfits == words != set():
        return True
    later = below[_MOST_HEADER_ROWS - 1 :] or below
    categories = {at for at in words - misfits if are_categories(cells_at(later, at))}
    headings = {at for at in words if _is_phrase_above(row.cell(at), cells_at(later, at), names.cell(at))}
    if misfits:
        return bool(categories or headings)
    # A first row of free text may well be the longest, so only a column of categories can tell.
    n_telling = len(headings & categories)
    return n_telling > 1 or (n_telling == 1 and len(headings) > max(1, len(words) / 2))


def _is_phrase_above(cell: str, column: Sequence[str], name: str) -> bool:
    """The column's name again, a question above answers, or a phrase above single words and numbers."""
    if name and name.casefold() in (cell.casefold(), cell.casefold().replace(" ", "")):
        return True
    if cell.endswith(("?", ":", "}")):
        return not any(other.endswith(cell[-1]) for other in column)
    most_words = max((len(other.split()) for other in column), default=0)
    return len(cell.split()) >= max(_WORDS_IN_A_HEADING, most_words + 1)


def _is_data(row: Row, below: Sequence[Row], typed: dict[int, str]) -> bool:
    """Numbers above numbers, unless they are names, as years, doses, wavelengths and default column names are."""
    kinds = {at: kind for at in typed if (kind := kind_of(row.cell(at))) != "gap"}
    if not kinds or any(kind != typed[at] for at, kind in kinds.items()):
        return False
    words = row.of_kind("word")
    if recurs(row, words, below):
        return True
    if below and all(_is_odd_year(row, below, at) for at in kinds):
        return False
    numbers = parse_numbers([row.cell(at) for at in kinds])
    if len(numbers) == 1 and numbers[0] == 0 and len(row.cells) == 1:
        return False
    if len(numbers) > 1 and _is_series(numbers):
        return False
    has_new_category = any(are_categories(cells_at(below, at)) for at in words)
    return not (has_new_category and all(_stands_out(row.cell(at), cells_at(below, at)) for at in kinds))


def _is_odd_year(row: Row, below: Sequence[Row], at: int) -> bool:
    return is_year(row.cell(at)) and not are_years(cells_at(below, at))


def _is_series(numbers: np.ndarray) -> bool:
    steps = np.diff(numbers)
    are_rising_years = (steps > 0).all() and 1800 <= numbers[0] < numbers[-1] <= 2200
    return bool((steps == 1).all() or are_rising_years or (len(numbers) >= _LONG_SERIES and (steps > 0).all()))


def _stands_out(cell: str, column: Sequence[str]) -> bool:
    """A year, or a whole number above fractions or outside their range."""
    numbers = parse_numbers(column)
    numbers = numbers[~np.isnan(numbers)]
    if not (cell.isdecimal() and numbers.size):
        return False
    return is_year(cell) or not any(map(str.isdecimal, column)) or not numbers.min() <= int(cell) <= numbers.max()


def _may_be_data(header: Row, below: Sequence[Row]) -> bool:
    """Whether each number in it would fit its column."""
    numbered = header.of_kind("number")
    if not (numbered and below) or header.of_kind("word") & typed_columns(below).keys():
        return False
    for at in numbered:
        number, *column = parse_numbers([header.cell(at), *cells_at(below, at)])
        if not (any(other <= number for other in column) and any(other >= number for other in column)):
            return False
    return True


def _names(header: Sequence[Row], data: Sequence[Row]) -> list[str]:
    widths = Counter(len(row.cells) for row in data if len(row.filled()) > 1) or Counter(len(row.cells) for row in data)
    width = widths.most_common(1)[0][0]
    if not header:
        return [f"column{at + 1}" for at in range(width)]
    cells = [label_of(cell) for cell in header[0].cells]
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
