"""Writes rows in the format that a file's name asks for. A cell reads back as the value that went in, or as text."""

import bz2
import csv
import gzip
import io
import lzma
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from fairselect._cli.console import tell
from fairselect._cli.files.suffixes import BINARY_FORMATS, COMPRESSIONS, FORMATS, suffix_of
from fairselect._cli.files.table_file import Cells, TableFile
from fairselect._cli.files.text_file import zstandard
from fairselect._cli.files.values import as_numbers, json_text, python_value, text_of
from fairselect._utils.arrays import Array
from fairselect._utils.whole_file import whole_file

_SEPARATORS = {"csv": ",", "tsv": "\t"}
_ROWS_THAT_SHOW_A_TYPE = 10_000
_FORMULA = re.compile(r"\s*(?![-+]\d[\d.,]*([eE][-+]?\d+)?$|[-+=@\s]*$)[-+=@]")


def check_format(path: Path | None, source: TableFile | None = None) -> None:
    """Raise now what writing would raise for the name. ``path=None`` is the standard output."""
    if wanted := _format_for(path, source):
        _writer(wanted)
    if path:
        _compressor(path)


def save_rows(
    source: TableFile,
    positions: Array,
    path: Path | None,
    *,
    decimals: Mapping[str, str] | None = None,
    added: Mapping[str, Any] | None = None,
) -> None:
    """``added`` become the last columns. ``decimals`` has the decimal mark of the columns where that is known."""
    added = _as_cells(added or {})
    if taken := [name for name in added if name in source.names]:
        raise ValueError(f"The table has a column {taken[0]!r} already, and the result adds one. Rename yours.")
    wanted = _format_for(path, source)
    with _opened(path) as output:
        if wanted is None and source.can_copy(bool(added)):
            source.copy_rows(positions, output, added)
        elif wanted is None and source.separator:  # The file's own cells are no more of a formula than they were.
            _write_delimited(source.take(positions) | _without_formulas(added), output, source.separator)
        else:
            wanted = wanted or source.format
            _writer(wanted)(_converted(source, positions, wanted, decimals or {}) | added, output)


def save_table(cells: Mapping[str, Any], path: Path | None) -> None:
    write = _writer(_format_for(path, None) or "csv")
    with _opened(path) as output:
        write(_as_cells(cells), output)


def _as_cells(columns: Mapping[str, Any]) -> Cells:
    return {name: [python_value(value) for value in values] for name, values in columns.items()}


def _format_for(path: Path | None, source: TableFile | None) -> str | None:
    """None stands for the source's own form or, without a source, for CSV."""
    is_binary = source is not None and source.format in BINARY_FORMATS
    if path is None or (path.exists() and not path.is_file()):
        return "csv" if is_binary else None
    suffix = suffix_of(path)
    wanted = FORMATS.get(suffix)
    if wanted in BINARY_FORMATS and path.suffix.lower() in COMPRESSIONS:
        raise ValueError(f"A {suffix} file is compressed already. Leave {path.suffix} off '{path}'.")
    if source and (wanted == source.format or (source.path.is_file() and suffix == suffix_of(source.path))):
        return None
    if wanted is None and (suffix not in ("", ".txt") or is_binary):
        raise ValueError(f"Cannot tell a format from the name '{path}'. End it in {', '.join(FORMATS)}.")
    return wanted


@contextmanager
def _opened(path: Path | None) -> Iterator[BinaryIO]:
    if path is None:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    with whole_file(path) as draft, draft.open("wb") as file, _compressor(path)(file) as stream:
        yield stream


def _compressor(path: Path) -> Callable[[BinaryIO], Any]:
    suffix = path.suffix.lower()
    if suffix == ".zst":
        return partial(zstandard().CompressedOutputStream, compression="zstd")
    if suffix == ".gz":
        return lambda file: gzip.GzipFile("", "wb", fileobj=file, mtime=0)
    if suffix in (".bz2", ".xz"):
        return partial(bz2.BZ2File if suffix == ".bz2" else lzma.LZMAFile, mode="wb")
    return nullcontext


def _converted(source: TableFile, positions: Array, wanted: str, decimals: Mapping[str, str]) -> Cells:
    cells = source.take(positions) if wanted in ("xlsx", *_SEPARATORS) else source.take_nested(positions)
    if source.separator is None or wanted in _SEPARATORS:
        return cells
    first_rows = source.take(np.arange(min(source.n_rows, source.chunk_rows, _ROWS_THAT_SHOW_A_TYPE)))
    return {
        name: as_numbers(texts, set(first_rows[name]), decimals.get(name, source.usual_decimal)) or texts
        for name, texts in cells.items()
    }


def _writer(wanted: str) -> Callable[[Cells, BinaryIO], None]:
    if wanted == "parquet":
        from fairselect._cli.files.parquet import write_parquet

        return write_parquet
    if wanted == "xlsx":
        from fairselect._cli.files.workbook import write_workbook

        return write_workbook
    if wanted in _SEPARATORS:
        return lambda cells, output: _write_delimited(_without_formulas(cells), output, _SEPARATORS[wanted])
    return partial(_write_json, is_array=wanted == "json")


def _without_formulas(cells: Cells) -> Cells:
    """CSV cannot mark a cell as text. A spreadsheet runs no cell that begins with an apostrophe."""
    marked = []

    def as_text(value: Any) -> Any:
        if isinstance(value, str) and _FORMULA.match(value):
            marked.append(value)
            return f"'{value}"
        return value

    safe = {as_text(name): [as_text(value) for value in values] for name, values in cells.items()}
    if marked:
        tell(
            "note",
            f"An apostrophe was put before text that a spreadsheet would run, such as {marked[0][:40]!r} "
            f"({len(marked):,} in all). Other formats keep such text as it is.",
        )
    return safe


def _write_delimited(cells: Cells, output: BinaryIO, separator: str) -> None:
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator)
    writer.writerows(map(text_of, row) for row in [cells, *zip(*cells.values(), strict=True)])
    output.write(text.getvalue().encode(errors="backslashreplace"))


def _write_json(cells: Cells, output: BinaryIO, is_array: bool) -> None:
    records = [json_text(dict(zip(cells, row, strict=True))) for row in zip(*cells.values(), strict=True)]
    text = "[\n" + ",\n".join(records) + "\n]\n" if is_array else "".join(f"{line}\n" for line in records)
    output.write(text.encode(errors="backslashreplace"))
