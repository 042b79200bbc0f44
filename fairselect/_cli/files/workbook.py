"""Excel workbooks. What we write holds values only, so no text can turn into a formula."""

import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from fairselect._cli.files.layout import ROWS_TO_PROBE, find_layout
from fairselect._cli.files.rows import Row
from fairselect._cli.files.table_file import Cells, NoRowsError, Table, TableFile
from fairselect._cli.files.values import MOST_EXACT_DIGITS, text_of
from fairselect._cli.names import find_name
from fairselect._tables.columns import is_missing, label_of, read_column
from fairselect._utils.arrays import Array
from fairselect._utils.extras import needs_extra
from fairselect._utils.warnings import listing

with needs_extra("tables"):
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.text import Text
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.styles.numbers import is_datetime
    from openpyxl.utils import get_column_letter
    from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS
    from openpyxl.xml.functions import iterparse

_MOST_ROWS = 1_048_576
_LONGEST_TEXT = 32_767
_FIRST_TRUE_DAY = date(1900, 3, 1)  # Excel counts a 29 February 1900, and shows no day before that year.
_SMALL_SHEET = 0.1  # of the fullest sheet's cells: a cover page or notes
_COLUMN_WIDTHS = (11, 50)
_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")
_TO_ESCAPE = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})")
_FORMAT_PART = re.compile(r'0|"[^"]*"|\\.|[-+/ ()]')
_CODE_FORMAT = re.compile(rf"(?:\[[^]]*\])*((?:{_FORMAT_PART.pattern})*00)(?:_.)?(?:;.*)?")  # as 00000 or 000-00-0000


class _Cell(NamedTuple):
    value: Any
    number_format: str | None = None
    is_error: bool = False


class WorkbookFile(TableFile):
    format = "xlsx"
    usual_decimal = None
    is_held_whole = True

    def __init__(self, path: Path, sheet: str | None, header_line: int | None) -> None:
        self.path, self.remarks = path, []
        self._sheet = self._choose_sheet(sheet)
        self._grid = self._read_grid()
        width = max(map(len, self._grid), default=0)
        for cells in self._grid:
            cells += [_Cell(None)] * (width - len(cells))
        rows = [Row(at, at, [label_of(_shown(cell)) for cell in cells]) for at, cells in enumerate(self._grid, 1)]
        rows = [row for row in rows if any(row.cells)]
        if not rows:
            raise NoRowsError(f"The sheet {self._sheet!r} of '{path}' is empty.")
        layout = find_layout(rows[: ROWS_TO_PROBE + (header_line or 0)], header_line)
        self.remarks += layout.remarks
        self._above = self._grid[: layout.first_data_line - 1]
        self._data = [self._grid[row.first_line - 1] for row in layout.data_rows(rows, self.remark)]
        used = [at for at in range(width) if any(row.cells[at] for row in rows)]
        self._places = {layout.names[at]: at for at in used}
        self.names = list(self._places)
        self.n_rows_at_most, self.n_bytes = len(self._data), path.stat().st_size

    def chunks(self, names: Sequence[str], start: int = 0, stop: int | None = None) -> Iterator[Table]:
        rows = self._data[start:stop]
        yield {name: read_column([self._known(cells[self._places[name]]) for cells in rows]) for name in names}

    def take(self, positions: Array, names: Sequence[str] | None = None) -> Cells:
        rows = [self._data[row] for row in positions.tolist()]
        return {name: _of_one_type([_shown(row[self._places[name]]) for row in rows]) for name in names or self.names}

    def copy_rows(self, positions: Array, output: BinaryIO, added: Cells) -> None:
        _write([*self._above, *(self._data[row] for row in positions.tolist())], self._sheet, output)

    @staticmethod
    def _known(cell: _Cell) -> Any:
        return None if cell.is_error else _shown(cell)

    def _choose_sheet(self, wanted: str | None) -> str:
        with self._opened(data_only=False) as book:
            if wanted is not None:
                return find_name(wanted, [sheet.title for sheet in book.worksheets], "sheet")
            sizes = {
                sheet.title: sum(cell.value is not None for row in islice(_rows(sheet), ROWS_TO_PROBE) for cell in row)
                for sheet in book.worksheets
                if sheet.sheet_state == "visible"
            }
        chosen = next(title for title, size in sizes.items() if size >= _SMALL_SHEET * max(sizes.values()))
        if others := [title for title, size in sizes.items() if size and title != chosen]:
            self.remark(f"The sheet {chosen!r} was read, and not {listing(others)[1:-1]} (see --sheet).")
        return chosen

    def _read_grid(self) -> list[list[_Cell]]:
        """A formula gives its saved result, or its own text if no spreadsheet has ever computed it."""
        grid, formulas = [], []
        with self._opened(data_only=False) as book:
            for at, row in enumerate(_rows(book[self._sheet])):
                grid.append([_read_cell(cell) for cell in row])
                formulas.append([column for column, cell in enumerate(row) if cell.data_type == "f"])
                while grid[at] and grid[at][-1].value is None:
                    grid[at].pop()
        if not any(formulas):
            return grid
        with self._opened(data_only=True) as book:
            for cells, columns, row in zip(grid, formulas, _rows(book[self._sheet]), strict=True):
                for column in columns:
                    result, formula = row[column], cells[column].value
                    if result.value is None and result.data_type != "str":
                        self.remark("Some formulas have no saved result, and were read as text. Excel saves them.")
                        cells[column] = _Cell(getattr(formula, "text", formula))
                    else:
                        cells[column] = _read_cell(result)
        return grid

    @contextmanager
    def _opened(self, data_only: bool) -> Iterator[Any]:
        with self.path.open("rb") as file, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions that we do not use
            try:
                reader = _Reader(file, read_only=True, data_only=data_only)
                reader.read()
                yield reader.wb
            except (MemoryError, ValueError):
                raise
            except Exception as error:  # zipfile, zlib, the XML parser and openpyxl each have their own
                raise ValueError(
                    f"Cannot read '{self.path}' as an xlsx workbook ({error}). If it is another kind of workbook, "
                    "save it as xlsx; if it is a zip archive, unpack it."
                ) from error


class _Reader(ExcelReader):
    def read_strings(self) -> None:
        """openpyxl's own drops "x005F_", after which the text _x000D_ cannot be told from a carriage return."""
        if part := self.package.find(SHARED_STRINGS):
            with self.archive.open(part.PartName[1:]) as source:
                for _, node in iterparse(source):
                    if node.tag == f"{{{SHEET_MAIN_NS}}}si":
                        self.shared_strings.append(Text.from_tree(node).content)
                        node.clear()


def _read_cell(cell: Any) -> _Cell:
    value = cell.value
    if isinstance(value, str):
        value = _ESCAPE.sub(lambda found: chr(int(found[1], 16)), value)
    return _Cell(value, cell.number_format, cell.data_type == "e")


def _shown(cell: _Cell) -> Any:
    """The value, unless the format makes a day of a midnight, or a code with leading zeros of a number."""
    value, pattern = cell.value, cell.number_format or ""
    if isinstance(value, datetime) and value.time() == time() and is_datetime(pattern) == "date":
        return value.date()
    if type(value) is int and value >= 0 and (found := _CODE_FORMAT.fullmatch(pattern)):
        return _as_code(value, _FORMAT_PART.findall(found[1]))
    return value


def _as_code(number: int, parts: list[str]) -> str:
    """Each 0 of the format shows a digit, and the first shows any that are left over."""
    n_zeros = parts.count("0")
    text = str(number).zfill(n_zeros)
    digits = iter([text[: 1 - n_zeros], *text[1 - n_zeros :]])
    return "".join(next(digits) if part == "0" else part.removeprefix("\\").strip('"') for part in parts)


def _of_one_type(values: list[Any]) -> list[Any]:
    """Days among times of day are midnights again."""
    if not any(isinstance(value, datetime) for value in values):
        return values
    return [datetime.combine(value, time()) if type(value) is date else value for value in values]


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # Some programs state a wrong size.
    return sheet.iter_rows()


def write_workbook(cells: Cells, output: BinaryIO) -> None:
    rows = [cells, *zip(*cells.values(), strict=True)]
    _write([[_Cell(_storable(value)) for value in row] for row in rows], "subset", output)


def _storable(value: Any) -> Any:
    """The value itself if a cell can hold it without loss, and otherwise its text."""
    if is_missing(value) or (isinstance(value, str) and not value):
        return None
    return value if _fits_a_cell(value) else text_of(value)


def _fits_a_cell(value: Any) -> bool:
    if isinstance(value, int | Decimal):
        is_short = len(Decimal(value).as_tuple().digits) <= MOST_EXACT_DIGITS
        return is_short and Decimal(repr(float(value))) == value
    if isinstance(value, float):
        return math.isfinite(value)
    if isinstance(value, timedelta):
        return timedelta(0) <= value < date.max - _FIRST_TRUE_DAY and not value.microseconds % 1000
    if isinstance(value, datetime | time) and (value.tzinfo or value.microsecond % 1000):
        return False
    if isinstance(value, date):
        return value.toordinal() >= _FIRST_TRUE_DAY.toordinal()
    return isinstance(value, time)


def _write(rows: list[list[_Cell]], title: str, output: BinaryIO) -> None:
    if len(rows) > _MOST_ROWS:
        raise ValueError(f"A workbook holds at most {_MOST_ROWS:,} rows. Write CSV or Parquet.")
    if any(isinstance(cell.value, str) and len(cell.value) > _LONGEST_TEXT for row in rows for cell in row):
        raise ValueError(f"A cell of a workbook holds at most {_LONGEST_TEXT:,} letters. Write CSV or Parquet.")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet(title)
    for at, column in enumerate(zip(*rows[:ROWS_TO_PROBE], strict=True), 1):
        sheet.column_dimensions[get_column_letter(at)].width = _column_width(column)
    for row in rows:
        sheet.append([_written(sheet, cell) for cell in row])
    if not any(isinstance(cell.value, str) and "\r" in cell.value for row in rows for cell in row):
        book.save(output)
        return
    # Excel reads a carriage return in either spelling, but openpyxl, and so pandas, only in XML's own.
    book.save(draft := io.BytesIO())
    with zipfile.ZipFile(draft) as parts, zipfile.ZipFile(output, "w") as archive:
        for part in parts.infolist():
            archive.writestr(part, re.sub(rb"_x005F_x|(_x000D_)", _as_reference, parts.read(part)))


def _as_reference(found: re.Match[bytes]) -> bytes:
    return b"&#13;" if found[1] else found[0]


def _column_width(cells: Iterable[_Cell]) -> int:
    """A date or a number that does not fit would show as ####."""
    narrowest, widest = _COLUMN_WIDTHS
    return min(max(narrowest, *(len(str(cell.value)) + 2 for cell in cells)), widest)


def _written(sheet: Any, cell: _Cell) -> Any:
    if isinstance(cell.value, str):
        written = WriteOnlyCell(sheet, "")
        # Past the setter, which would cut a text that its escapes have made too long.
        written._value = _TO_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", cell.value)
        written.data_type = "e" if cell.is_error else "s"
        written.quotePrefix = cell.value.startswith(("=", "+", "-", "@"))  # so that editing it keeps it text too
    elif type(cell.value) in (int, float):
        written = WriteOnlyCell(sheet, repr(cell.value))  # Of a number, openpyxl writes only 16 digits.
        written.data_type = "n"
    else:
        written = WriteOnlyCell(sheet, cell.value)
    if cell.number_format not in (None, "General"):
        written.number_format = cell.number_format
    return written
