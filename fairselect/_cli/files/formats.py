"""Opens a file by what it holds, and writes rows in the format that a file's name asks for."""

import bz2
import csv
import gzip
import io
import json
import lzma
import math
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from fairselect._cli.files.delimited import DelimitedFile
from fairselect._cli.files.json_lines import looks_like_json, open_json
from fairselect._cli.files.table_file import Cells, TableFile
from fairselect._cli.files.text_file import TextFile
from fairselect._tables.columns import is_missing, label_of
from fairselect._utils.arrays import Array

_FORMATS = {
    ".csv": "csv", ".tsv": "tsv", ".tab": "tsv", ".jsonl": "jsonl", ".ndjson": "jsonl", ".json": "json",
    ".parquet": "parquet", ".pq": "parquet", ".xlsx": "xlsx",
}  # fmt: skip
BINARY_FORMATS = ("parquet", "xlsx")
_COMPRESSORS: dict[str, Callable[[BinaryIO], Any]] = {
    ".gz": lambda file: gzip.GzipFile("", "wb", fileobj=file, mtime=0),
    ".bz2": partial(bz2.BZ2File, mode="wb"),
    ".xz": partial(lzma.LZMAFile, mode="wb"),
}
_MOST_EXACT_DIGITS = 15


def open_table(
    path: Path,
    *,
    separator: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
) -> TableFile:
    if not path.is_file():
        raise FileNotFoundError(f"'{path}' is no ordinary file. A table is read more than once, so save it first.")
    with path.open("rb") as file:
        start = file.read(4)
    given = {"separator": separator, "encoding": encoding, "header": header, "sheet": sheet}
    if start == b"PAR1":
        from fairselect._cli.files.parquet import ParquetFile

        _refuse_others(given, "a Parquet file")
        return ParquetFile(path)
    if start == b"PK\x03\x04":
        from fairselect._cli.files.workbook import WorkbookFile

        _refuse_others(given, "a workbook", "sheet", "header")
        return WorkbookFile(path, sheet, header)
    if start == b"\xd0\xcf\x11\xe0":
        raise ValueError(f"'{path}' is an old .xls workbook, or has a password. Save it as a plain .xlsx or as CSV.")
    text, suffix = TextFile(path, encoding), _suffix(path)
    if _FORMATS.get(suffix) in ("json", "jsonl") or looks_like_json(text):
        _refuse_others(given, "a JSON file", "encoding")
        return open_json(text)
    _refuse_others(given, "a text file", "separator", "encoding", "header")
    return DelimitedFile(text, suffix, separator, header)


def _refuse_others(given: dict[str, Any], kind: str, *allowed: str) -> None:
    for option, value in given.items():
        if value is not None and option not in allowed:
            raise ValueError(f"--{option} does not apply to {kind}. Leave it out.")


def _suffix(path: Path) -> str:
    return (path.with_suffix("") if path.suffix.lower() in _COMPRESSORS else path).suffix.lower()


def output_format(source: TableFile, path: Path | None) -> str | None:
    """None stands for the source's own form. ``path=None`` is the standard output."""
    if path is None or (path.exists() and not path.is_file()):
        return "csv" if source.format in BINARY_FORMATS else None
    suffix = _suffix(path)
    wanted = _FORMATS.get(suffix)
    if wanted in BINARY_FORMATS and path.suffix.lower() in _COMPRESSORS:
        raise ValueError(f"A {suffix} file is compressed already. Leave {path.suffix} off '{path}'.")
    if suffix == _suffix(source.path) or wanted == source.format:
        return None
    if wanted is None and (suffix not in ("", ".txt") or source.format in BINARY_FORMATS):
        raise ValueError(f"Cannot tell a format from the name '{path}'. End it in {', '.join(_FORMATS)}.")
    if wanted is not None:
        _writer(wanted)  # A missing library shows before the work.
    return wanted


def compressing(file: BinaryIO, path: Path) -> Any:
    return _COMPRESSORS.get(path.suffix.lower(), nullcontext)(file)


def write_rows(
    source: TableFile, positions: Array, output: BinaryIO, wanted: str | None, numeric: Mapping[str, Array]
) -> None:
    """``numeric`` has these rows' values in the columns that a text file spells as numbers."""
    if wanted is None:
        source.copy_rows(positions, output)
        return
    cells = source.take(positions)
    if wanted not in ("csv", "tsv"):
        cells |= {name: _as_numbers(cells[name], numbers.tolist()) for name, numbers in numeric.items()}
    _writer(wanted)(cells, output)


def _as_numbers(texts: list[str], numbers: list[float]) -> list[Any]:
    """The numbers, unless a word, a unit or a digit would be lost."""
    for text, number in zip(texts, numbers, strict=True):
        is_plain = set(text) <= set("0123456789.,+-eE ") and not math.isnan(number)
        is_too_long = text.strip(" -").isdecimal() and len(text.strip(" -")) > _MOST_EXACT_DIGITS
        if text.strip() and (is_too_long or not is_plain):
            return texts
    is_whole = all(math.isnan(number) or (number.is_integer() and abs(number) < 2**53) for number in numbers)
    return [None if math.isnan(number) else int(number) if is_whole else number for number in numbers]


def _writer(wanted: str) -> Callable[[Cells, BinaryIO], None]:
    if wanted == "parquet":
        from fairselect._cli.files.parquet import write_parquet

        return write_parquet
    if wanted == "xlsx":
        from fairselect._cli.files.workbook import write_workbook

        return write_workbook
    as_text = _as_json if wanted in ("json", "jsonl") else _as_delimited

    def write(cells: Cells, output: BinaryIO) -> None:
        output.write(as_text(cells, wanted).encode(errors="backslashreplace"))

    return write


def _as_delimited(cells: Cells, wanted: str) -> str:
    def as_text(value: Any) -> Any:
        if isinstance(value, list | dict):
            return _dumped(value)
        return label_of(value) if is_missing(value) or isinstance(value, bytes) else value

    text = io.StringIO()
    writer = csv.writer(text, delimiter="," if wanted == "csv" else "\t")
    writer.writerows(map(as_text, row) for row in [cells, *zip(*cells.values(), strict=True)])
    return text.getvalue()


def _as_json(cells: Cells, wanted: str) -> str:
    rows = ([None if is_missing(value) else value for value in row] for row in zip(*cells.values(), strict=True))
    records = [_dumped(dict(zip(cells, row, strict=True))) for row in rows]
    return "[\n" + ",\n".join(records) + "\n]\n" if wanted == "json" else "".join(f"{line}\n" for line in records)


def _dumped(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=label_of)
