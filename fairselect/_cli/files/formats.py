"""Opens a file by what it holds, or the files of a folder or a pattern as one table."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from fairselect._cli.files.delimited import DelimitedFile
from fairselect._cli.files.folders import is_pattern, list_shards
from fairselect._cli.files.json_lines import looks_like_json, open_json
from fairselect._cli.files.shards import ShardedTable
from fairselect._cli.files.suffixes import FORMATS, suffix_of
from fairselect._cli.files.table_file import NoRowsError, TableFile
from fairselect._cli.files.text_file import TextFile


def open_table(
    path: Path,
    *,
    separator: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
) -> TableFile:
    given = {"separator": separator, "encoding": encoding, "header": header, "sheet": sheet}
    if not (path.is_dir() or is_pattern(path)):
        return _open_file(path, given, None)
    listing = list_shards(path)
    files: dict[Path, TableFile] = {}
    largest = None
    # A shard of a row or two says little of its layout, so the largest sets the pattern.
    for shard in sorted(listing.shards, key=lambda shard: -shard.stat().st_size):
        with suppress(NoRowsError):
            files[shard] = _open_file(shard, given, largest)
            largest = largest or files[shard]
    if not largest:
        raise NoRowsError(f"The files of '{path}' have no rows.")
    if odd := [file for file in files.values() if not _is_same_family(file, largest)]:
        raise ValueError(f"'{odd[0].path}' holds {odd[0].format}, but '{largest.path}' holds {largest.format}.")
    return ShardedTable(path, listing, [files[shard] for shard in listing.shards if shard in files])


def _open_file(path: Path, given: dict[str, Any], sibling: TableFile | None) -> TableFile:
    if not path.is_file():
        raise FileNotFoundError(f"'{path}' is no ordinary file. A table is read more than once, so save it first.")
    with path.open("rb") as file:
        start = file.read(4)
    if not start:
        raise NoRowsError(f"'{path}' is empty.")
    if start == b"PAR1":
        from fairselect._cli.files.parquet import ParquetFile

        _refuse_others(given, "a Parquet file")
        return ParquetFile(path)
    if start == b"PK\x03\x04":
        from fairselect._cli.files.workbook import WorkbookFile

        _refuse_others(given, "a workbook", "sheet", "header")
        return WorkbookFile(path, given["sheet"], given["header"])
    if start == b"\xd0\xcf\x11\xe0":
        raise ValueError(f"'{path}' is an old .xls workbook, or has a password. Save it as a plain .xlsx or as CSV.")
    text, suffix = TextFile(path, given["encoding"]), suffix_of(path)
    if FORMATS.get(suffix) in ("json", "jsonl") or looks_like_json(text):
        _refuse_others(given, "a JSON file", "encoding")
        return open_json(text)
    _refuse_others(given, "a text file", "separator", "encoding", "header")
    like = sibling if isinstance(sibling, DelimitedFile) else None
    return DelimitedFile(text, suffix, given["separator"], given["header"], like)


def _is_same_family(file: TableFile, other: TableFile) -> bool:
    return isinstance(file, type(other)) or isinstance(other, type(file))


def _refuse_others(given: dict[str, Any], kind: str, *allowed: str) -> None:
    for option, value in given.items():
        if value is not None and option not in allowed:
            raise ValueError(f"--{option} does not apply to {kind}. Leave it out.")
