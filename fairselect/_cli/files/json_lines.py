"""JSON Lines, and one JSON array of objects."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO, NamedTuple

from fairselect._cli.files.table_file import Cells, Table, TableFile, at_positions, batched
from fairselect._cli.files.text_file import TextFile
from fairselect._tables.columns import read_column
from fairselect._utils.arrays import Array

_DECODER = json.JSONDecoder(strict=False)
_NO_RECORD = ("//", "#", "```")
_BETWEEN_ITEMS = re.compile(r"[\s,]*")


class _Record(NamedTuple):
    cells: dict[str, Any]
    start: int
    end: int


def looks_like_json(text: TextFile) -> bool:
    with text.lines() as lines:
        first = next((line.strip() for line in lines if _holds_record(line)), "")
    return bool(re.match(r'\[?\s*\{\s*("|$)|\[$', first))


class JsonLinesFile(TableFile):
    """A record's ``start`` is its line."""

    format = "jsonl"

    def __init__(self, text: TextFile) -> None:
        self.path, self._text = text.path, text
        self.n_bytes, self.remarks = text.n_bytes, list(text.remarks)
        self.n_rows_at_most = 0
        names: dict[str, Any] = {}
        for record in self._records():
            names.update(record.cells)
            self.n_rows_at_most += 1
        if not names:
            raise ValueError(f"'{self.path}' is empty.")
        self.names = list(names)

    def chunks(self, names: Sequence[str]) -> Iterator[Table]:
        for records in batched(self._records(), self.chunk_rows):
            yield {name: read_column([record.cells.get(name) for record in records]) for name in names}

    def take(self, positions: Array) -> Cells:
        records = at_positions(self._records(), positions)
        return {name: [record.cells.get(name) for record in records] for name in self.names}

    def copy_rows(self, positions: Array, output: BinaryIO) -> None:
        self._text.copy_lines({record.start for record in at_positions(self._records(), positions)}, output)

    def _records(self) -> Iterator[_Record]:
        with self._text.lines() as lines:
            for number, line in enumerate(lines, 1):
                if not _holds_record(line):
                    continue
                try:
                    value = _DECODER.decode(line.strip().removesuffix(","))
                except (ValueError, RecursionError) as error:
                    raise ValueError(
                        f"Line {number:,} of '{self.path}' is not JSON ({getattr(error, 'msg', error)}). "
                        "Each line must hold one whole object."
                    ) from error
                yield _Record(_flattened(value), number, number)


class JsonArrayFile(JsonLinesFile):
    """It is held in memory as one string, in which a record lies from ``start`` to ``end``."""

    format = "json"

    def __init__(self, text: TextFile) -> None:
        with text.lines() as lines:
            self._content = "".join(lines)
        super().__init__(text)

    def copy_rows(self, positions: Array, output: BinaryIO) -> None:
        content, records = self._content, list(self._records())
        between = content[records[0].end : records[1].start] if len(records) > 1 else ""
        items = between.join(content[record.start : record.end] for record in at_positions(records, positions))
        subset = content[: records[0].start] + items + content[records[-1].end :]
        output.write(self._text.mark + subset.encode(self._text.encoding, "replace"))

    def _records(self) -> Iterator[_Record]:
        content = self._content
        end = content.index("[") + 1
        while True:
            start = _BETWEEN_ITEMS.match(content, end).end()  # type: ignore[union-attr]
            if content.startswith("]", start):
                break
            try:
                value, end = _DECODER.raw_decode(content, start)
            except json.JSONDecodeError as error:
                raise ValueError(f"Line {error.lineno:,} of '{self.path}' is not JSON ({error.msg}).") from error
            yield _Record(_flattened(value), start, end)
        if any(map(_holds_record, content[start + 1 :].splitlines())):
            raise ValueError(
                f"'{self.path}' goes on after its first array. Give one array, or one object on each line."
            )


def open_json(text: TextFile) -> TableFile:
    with text.lines() as lines:
        starts = (line.strip() for line in lines if _holds_record(line))
        first, second = next(starts, ""), next(starts, "")
    is_array = first.startswith("[") and not (first.endswith("]") and second)
    return JsonArrayFile(text) if is_array else JsonLinesFile(text)


def _holds_record(line: str) -> bool:
    return bool(line := line.strip()) and not line.startswith(_NO_RECORD)


def _flattened(value: Any, prefix: str = "") -> dict[str, Any]:
    """The keys of a nested object become names such as ``user.age``."""
    if not isinstance(value, dict):
        return {"value": value}
    cells = {}
    for key, cell in value.items():
        if isinstance(cell, dict):
            cells.update(_flattened(cell, f"{prefix}{key}."))
        else:
            cells[prefix + key] = cell
    return cells
