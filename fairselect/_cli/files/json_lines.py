"""JSON Lines, and one JSON array of objects."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Any, BinaryIO

from fairselect._cli.files.line_table import Line, LineTable
from fairselect._cli.files.table_file import Cells, NoRowsError, Table, TableFile, batched, missing_column
from fairselect._cli.files.text_file import TextFile
from fairselect._tables.columns import read_column
from fairselect._utils.arrays import Array

_NO_RECORD = ("//", "#", "```")
_BETWEEN_ITEMS = re.compile(r"[\s,]*")


def _exact_number(text: str) -> float | Decimal:
    """A float, unless the text has digits that no float was printed with."""
    number, exact = float(text), Decimal(text)
    if repr(number) == text or Decimal(f"{number:.{len(exact.as_tuple().digits)}g}") == exact:
        return number
    return number if Decimal(repr(number)) == exact else exact


_DECODER = json.JSONDecoder(strict=False)
_EXACT_DECODER = json.JSONDecoder(strict=False, parse_float=_exact_number)


def looks_like_json(text: TextFile) -> bool:
    with text.lines() as lines:
        first = next((line.strip() for line in lines if _holds_record(line)), "")
    return bool(re.match(r'\[?\s*\{\s*("|$)|\[$', first))


def open_json(text: TextFile) -> TableFile:
    with text.lines() as lines:
        starts = (line.strip() for line in lines if _holds_record(line))
        first, second = next(starts, ""), next(starts, "")
    is_array = first.startswith("[") and not (first.endswith("]") and second)
    return JsonArrayFile(text) if is_array else JsonLinesFile(text)


class JsonLinesFile(LineTable):
    format = "jsonl"

    def __init__(self, text: TextFile) -> None:
        super().__init__(text)
        self.form = text.encoding
        self._keys: dict[str, None] = {}
        shapes: Counter[tuple[str, ...]] = Counter()
        for row in self._rows(0, None):
            record = self._record(row, _DECODER)
            self._keys |= dict.fromkeys(record)
            shapes[tuple(_flattened(record))] += 1
        self.n_rows_at_most = shapes.total()
        self.names = list(dict.fromkeys(name for shape in shapes for name in shape))
        if not self.names:
            raise NoRowsError(f"'{self.path}' is empty.")
        self._always_there = set(self.names).intersection(*shapes)

    def chunks(self, names: Sequence[str], start: int = 0, stop: int | None = None) -> Iterator[Table]:
        for rows in batched(self._rows(start, stop), self.chunk_rows):
            records = [_flattened(self._record(row, _DECODER)) for row in rows]
            yield {name: read_column(cells) for name, cells in _by_column(records, names).items()}

    def take(self, positions: Array, names: Sequence[str] | None = None) -> Cells:
        records = [_flattened(self._record(row, _EXACT_DECODER)) for row in self._rows_at(positions)]
        return _by_column(records, names or self.names)

    def take_nested(self, positions: Array) -> Cells:
        return _by_column([self._record(row, _EXACT_DECODER) for row in self._rows_at(positions)], self._keys)

    def check_agreement(self, others: Sequence[Any]) -> None:
        """Writers leave out a key whose value is null. So a key counts only if no file has it in just some records."""
        files = [self, *others]
        optional = {name for file in files for name in file.names if name not in file._always_there}
        owners = {name: file for file in reversed(files) for name in file.names if name not in optional}
        for file in files:
            for name, owner in owners.items():
                if name not in file._always_there and name.partition(".")[0] not in file._keys:
                    raise missing_column(name, owner, file)

    def _find_rows(self) -> Iterator[Line]:
        with self._text.lines() as lines:
            yield from self._parse(lines, 1)

    def _parse(self, lines: Iterable[str], first_line: int) -> Iterator[Line]:
        return (Line(at, at, line) for at, line in enumerate(lines, first_line) if _holds_record(line))

    def _record(self, row: Line, decoder: json.JSONDecoder) -> dict[str, Any]:
        try:
            value = decoder.decode(row.text.strip().removesuffix(","))
        except (ValueError, RecursionError) as error:
            raise ValueError(
                f"Line {row.first_line:,} of '{self.path}' is not JSON ({getattr(error, 'msg', error)}). "
                "Each line must hold one whole object."
            ) from error
        return value if isinstance(value, dict) else {"value": value}


class JsonArrayFile(JsonLinesFile):
    """The text of each item is held in memory."""

    format = "json"
    is_held_whole = True

    def __init__(self, text: TextFile) -> None:
        with text.lines() as lines:
            content = "".join(lines)
        spans = list(_find_items(content, text))
        if not spans:
            raise NoRowsError(f"'{text.path}' is empty.")
        self._items = [Line(0, 0, content[start:end]) for start, end in spans]
        self._opening, self._closing = content[: spans[0][0]], content[spans[-1][1] :]
        self._between = content[spans[0][1] : spans[1][0]] if len(spans) > 1 else ""
        super().__init__(text)
        self.form = None

    @property
    def n_rows(self) -> int:
        return len(self._items)

    def copy_rows(self, positions: Array, output: BinaryIO, added: Cells) -> None:
        subset = self._opening + self._between.join(row.text for row in self._rows_at(positions)) + self._closing
        output.write(self._text.mark + subset.encode(self._text.encoding, "replace"))

    def _rows(self, start: int, stop: int | None) -> Iterator[Line]:
        return iter(self._items[start:stop])

    def _rows_at(self, positions: Array) -> list[Line]:
        return [self._items[position] for position in positions.tolist()]


def _find_items(content: str, text: TextFile) -> Iterator[tuple[int, int]]:
    end = content.index("[") + 1
    while True:
        start = _BETWEEN_ITEMS.match(content, end).end()  # type: ignore[union-attr]
        if content.startswith("]", start):
            break
        try:
            _, end = _DECODER.raw_decode(content, start)
        except json.JSONDecodeError as error:
            raise ValueError(f"Line {error.lineno:,} of '{text.path}' is not JSON ({error.msg}).") from error
        yield start, end
    if any(map(_holds_record, content[start + 1 :].splitlines())):
        raise ValueError(f"'{text.path}' goes on after its first array. Give one array, or one object on each line.")


def _holds_record(line: str) -> bool:
    return bool(line := line.strip()) and not line.startswith(_NO_RECORD)


def _by_column(records: list[dict[str, Any]], names: Iterable[str]) -> Cells:
    return {name: [record.get(name) for record in records] for name in names}


def _flattened(record: dict[str, Any]) -> dict[str, Any]:
    """The keys of a nested object become names such as ``user.age``, unless it has none or such a name is taken."""
    if dict not in map(type, record.values()):
        return record
    cells: dict[str, Any] = {}
    for key, cell in record.items():
        fields = {}
        if isinstance(cell, dict):
            fields = {f"{key}.{name}": value for name, value in _flattened(cell).items()}
        if fields and not any(name in record or name in cells for name in fields):
            cells |= fields
        else:
            cells[key] = cell
    return cells
