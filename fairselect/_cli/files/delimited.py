"""CSV, TSV and plain lines, read by the standard library's parser, which tells the lines that each row came from."""

import csv
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from fairselect._cli.files.layout import ROWS_TO_PROBE, Layout, find_layout
from fairselect._cli.files.line_table import LineTable
from fairselect._cli.files.rows import Row
from fairselect._cli.files.table_file import Cells, NoRowsError, Table, batched
from fairselect._cli.files.text_file import TextFile
from fairselect._tables.columns import Column, read_column
from fairselect._utils.arrays import Array

_SEPARATORS = "\t;|,"  # Of two that fit equally well the earlier wins, as commas also occur within cells.
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_LINES_TO_PROBE = 5000
_LONGEST_CELL = 2**31 - 1
_REGULAR = 0.95
_HALF = 0.5
_TITLE_DISCOUNT = 0.9  # not 1, so that a separator which also fits the first line wins
_MOST_TITLE_LINES = 10
_DECIMAL_COMMA = re.compile(r"-?\d+(,\d+)?")
_CELLS_TO_PROBE = 50
_DECIMAL_POINT = re.compile(r"-?(\d+\.(\d\d?|\d{4,})|0\.\d+)")  # cannot be a mark between thousands
_GAPS_AS_NAN = dict.fromkeys(["", "NA", "N/A", "NULL", "null", "?"], "nan")
# Fixed-width exports pad cells with NULs, and Python 3.10's parser stops at any.
_STRAY_NULS = re.compile(r"\x00+(?![\w\x00])" if sys.version_info >= (3, 11) else r"\x00")
_MARKED_AS_TEXT = ("'=", "'+", "'-", "'@")
_STANDARD_QUOTES: dict[str, Any] = {"strict": True}
_NO_QUOTES: dict[str, Any] = {"quoting": csv.QUOTE_NONE}
_OTHER_QUOTES: list[dict[str, Any]] = [{"strict": True, "escapechar": "\\"}, _NO_QUOTES, {"strict": False}]


class DelimitedFile(LineTable):
    separator: str

    def __init__(
        self, text: TextFile, suffix: str, separator: str | None, header_line: int | None, like: "DelimitedFile | None"
    ) -> None:
        """``like`` is another shard of the same table."""
        super().__init__(text)
        with text.lines() as lines:
            start = list(islice(lines, _LINES_TO_PROBE))
        hint = _EXCEL_HINT.fullmatch(start[0]) if start else None
        self._first_line = 2 if hint else 1
        if hint:
            separator = separator or hint[1]
        if like and start and start[0].count(like.separator) == len(like.names) - 1:
            separator = separator or like.separator
        separator = separator or _find_separator(start, suffix)
        self._is_plain_lines = separator is None
        self.separator = separator or ","
        self.format = "tsv" if self.separator == "\t" else "csv"
        self.usual_decimal = "." if self.separator == "," else None
        self._is_padded = _is_padded(start, self.separator)
        self._quotes = self._find_quotes() if text.has_quotes and not self._is_plain_lines else _STANDARD_QUOTES
        probe = list(islice(self._all_rows(self._quotes), ROWS_TO_PROBE + (header_line or 0)))
        if not probe:
            raise NoRowsError(f"'{self.path}' is empty.")
        if self._is_plain_lines and not header_line:
            self._layout = Layout(["text"], [], 1, [], probe)
        else:
            self._layout = find_layout(probe, header_line, like._layout if like else None)
        self.names = self._layout.names
        self.remarks += self._layout.remarks
        self._n_lines_above = self._layout.first_data_line - 1
        self.form = (text.encoding, self.separator, self._quotes, self._is_padded, self.names)

    def chunks(self, names: Sequence[str], start: int = 0, stop: int | None = None) -> Iterator[Table]:
        for rows in batched(self._rows(start, stop), self.chunk_rows):
            columns = dict(zip(self.names, zip(*(row.cells for row in rows), strict=True), strict=True))
            yield {name: self._read(name, columns[name]) for name in names}

    def take(self, positions: Array, names: Sequence[str] | None = None) -> Cells:
        rows = self._rows_at(positions)
        places = {name: at for at, name in enumerate(self.names)}
        return {name: [row.cells[places[name]] for row in rows] for name in names or self.names}

    def _read(self, name: str, cells: Sequence[str]) -> Column:
        """Plain decimals go straight to floats: as labels, nearly all different, they take ten times as long."""
        probe = cells[:_CELLS_TO_PROBE]
        if len(set(probe)) > _CELLS_TO_PROBE / 2 and any(map(_DECIMAL_POINT.fullmatch, probe)):
            with suppress(ValueError):
                numbers = np.fromiter(map(float, map(_GAPS_AS_NAN.get, cells, cells)), np.float64, len(cells))
                self.with_decimal_point = self.with_decimal_point | {name}
                return read_column(numbers)
        column = read_column(cells)
        if any(label.startswith(_MARKED_AS_TEXT) for label in column.labels):
            # So that a subset that was written as CSV matches the rows that it came from.
            return column.relabelled([_unmarked(label) for label in column.labels])
        return column

    def _find_rows(self) -> Iterator[Row]:
        return self._of_full_width(self._layout.data_rows(self._all_rows(self._quotes), self.remark))

    def _parse(self, lines: Iterable[str], first_line: int) -> Iterator[Row]:
        rows = self._split(lines, first_line, self._quotes)
        return self._of_full_width((row for row in rows if not self._layout.is_header(row)), is_first_pass=False)

    def _of_full_width(self, rows: Iterable[Row], is_first_pass: bool = True) -> Iterator[Row]:
        width, is_regular = len(self.names), True
        for row in rows:
            if len(row.cells) == width:
                yield row
                continue
            if "".join(row.cells[width:]).strip():
                raise ValueError(
                    f"Line {row.first_line:,} of '{self.path}' has {len(row.cells)} cells, but the table has {width} "
                    f"columns. Put quotes around cells that hold {self.separator!r}, or see --separator and --header."
                )
            if len(row.cells) < width and is_regular and is_first_pass:
                is_regular = False
                self.remark(f"Some rows end early, the first on line {row.first_line:,}. The rest counts as missing.")
            yield row._replace(cells=row.cells[:width] + [""] * (width - len(row.cells)))

    def _all_rows(self, quotes: dict[str, Any]) -> Iterator[Row]:
        with self._text.lines(self._first_line) as lines:
            yield from self._split(lines, self._first_line, quotes)

    def _split(self, lines: Iterable[str], first_line: int, quotes: dict[str, Any]) -> Iterator[Row]:
        if self._is_plain_lines:
            yield from (Row(at, at, [line.rstrip("\r\n")]) for at, line in enumerate(lines, first_line) if line.strip())
            return
        reader, start = _reader(lines, self.separator, skipinitialspace=self._is_padded, **quotes), first_line
        try:
            for cells in reader:
                end = first_line + reader.line_num
                if (cells and cells[0].strip()) or "".join(cells).strip():
                    yield Row(start, end - 1, cells)
                start = end
        except csv.Error as error:
            raise _QuoteError(
                f"The row on line {start:,} of '{self.path}' has a quotation mark that is not closed, or text "
                'after the closing one. Mend it: a quotation mark inside a quoted cell is written as "".'
            ) from error

    def _find_quotes(self) -> dict[str, Any]:
        """The standard way, unless it fails and another gives nearly every row the same width."""
        try:
            self._regularity(_STANDARD_QUOTES)
            return _STANDARD_QUOTES
        except _QuoteError as error:
            for quotes in _OTHER_QUOTES:
                try:
                    if self._regularity(quotes) >= _REGULAR:
                        return quotes
                except _QuoteError:
                    continue
            raise error

    def _regularity(self, quotes: dict[str, Any]) -> float:
        """The share of the lines that lie in rows of the commonest width, or 0 if a quote runs to the end."""
        widths: Counter[int] = Counter()
        for row in self._all_rows(quotes):
            if row.last_line > row.first_line and not quotes.get("strict"):
                return 0
            widths[len(row.cells)] += 1
        return max(widths.values(), default=0) / max(widths.total(), 1)


class _QuoteError(ValueError):
    pass


def _reader(lines: Iterable[str], separator: str, **dialect: Any) -> Any:
    csv.field_size_limit(_LONGEST_CELL)
    cleaned = (_STRAY_NULS.sub("", line) if "\0" in line else line for line in lines)
    return csv.reader((line.removesuffix("\x1a") for line in cleaned), delimiter=separator, **dialect)


def _is_padded(lines: list[str], separator: str) -> bool:
    """Whether spaces after a separator are layout. Otherwise they belong to the cell, as an indent does."""
    rows = [cells for cells in _reader(lines, separator) if len(cells) > 1]
    if any(cell.startswith(" ") and cell.lstrip().startswith('"') for cells in rows for cell in cells):
        return True
    is_spaced = [cell.startswith(" ") for cells in rows for cell in cells[1:] if cell]
    return sum(is_spaced) > _HALF * len(is_spaced)


def _unmarked(label: str) -> str:
    return label[1:] if label.startswith(_MARKED_AS_TEXT) else label


def _find_separator(lines: list[str], suffix: str) -> str | None:
    """The one that cuts most rows into the same number of cells. None stands for a list of texts, one on each line."""
    tables = {
        separator: [cells for cells in _reader(lines, separator, skipinitialspace=True) if "".join(cells).strip()]
        for separator in _SEPARATORS
    }
    fits = {separator: _fit(rows) for separator, rows in tables.items()}
    best = max(fits, key=lambda separator: fits[separator])
    if suffix == ".txt" and fits[best] < (_HALF if best == "\t" else _REGULAR):
        return None
    if fits[best] > _HALF and not _is_one_column(tables[best]):
        return best
    unused = [separator for separator, rows in tables.items() if all(len(cells) == 1 for cells in rows)]
    usual = "\t" if suffix in (".tsv", ".tab") else ","
    return usual if usual in unused or not unused else unused[0]


def _fit(rows: list[list[str]]) -> float:
    """1 if every row has the same number of cells, and more than one. A title above them counts for little."""
    widths = [len(cells) for cells in rows]
    counts = Counter(width for width in widths if width > 1)
    if not counts:
        return 0
    n_narrow = len(rows) - counts.total()
    has_title = counts.total() > 2 and n_narrow <= _MOST_TITLE_LINES and min(widths[n_narrow:]) > 1
    return (counts.total() + max(counts.values())) / (2 * (len(rows) - _TITLE_DISCOUNT * n_narrow * has_title))


def _is_one_column(rows: list[list[str]]) -> bool:
    """One name above sentences or numbers that hold commas."""
    widths = Counter(len(cells) for cells in rows[1:])
    if len(rows[0]) > 1 or " " in rows[0][0].strip():
        return False
    are_decimals = all(_DECIMAL_COMMA.fullmatch(",".join(cells)) for cells in rows[1:])
    return are_decimals or (widths[1] > _MOST_TITLE_LINES and max(widths.values()) < _REGULAR * widths.total())
