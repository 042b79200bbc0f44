"""Which files a path or a pattern stands for, and whether they are a table."""

import glob
import os
import re
from collections.abc import Callable, Iterator
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from fairselect._cli.files.suffixes import FORMATS, suffix_of
from fairselect._images.suffixes import IMAGE_SUFFIXES
from fairselect._utils.warnings import listing

_WILDCARD = re.compile(r"[*?[]")
_NUMBERED_PART = re.compile(r"part-\d.*|\d{6}_\d+")  # as Hadoop and Hive name their files
_COUNTER = re.compile(r"\.c\d{3}")  # which Spark puts in place of an ending
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_FAMILIES = {"parquet": "Parquet", "csv": "CSV", "tsv": "CSV", "jsonl": "JSON", "json": "JSON"}
# What Hugging Face and others keep beside the rows.
_DESCRIPTIONS = re.compile(
    r"(readme|licen[cs]e)(\..*)?|(dataset_infos?|dataset_dict|state|manifest|schema)\.json", re.I
)
_TRANSACTION_LOGS = ("_delta_log", ".hoodie")
_SHARDS_TO_OUTWEIGH_A_PHOTO = 3


class Listing(NamedTuple):
    root: Path
    shards: list[Path]
    remarks: list[str]

    def keys(self, shard: Path) -> dict[str, str | None]:
        """The columns that its ``key=value`` folders stand for."""
        folders = [part.partition("=") for part in shard.relative_to(self.root).parts[:-1] if "=" in part[1:]]
        return {unquote(key): None if value == _NO_VALUE else unquote(value) for key, _, value in folders}


def is_pattern(path: Path) -> bool:
    return bool(_WILDCARD.search(str(path))) and not path.exists()


def is_table(path: Path) -> bool:
    """Anything but a folder of photos. That may hold a few tables of labels, and a table's folder a few plots."""
    if not path.is_dir():
        return True
    n_photos, shards = 0, []
    for file in _files_below(path, _is_dotted, on_error=None):  # Cameras too begin names with an underscore.
        if file.suffix.lower() in IMAGE_SUFFIXES:
            n_photos += 1
        elif _family(file) and not any(map(_is_hidden, file.relative_to(path).parts)):
            shards.append(file)
    if not n_photos:
        return bool(shards)
    n_certain = sum(_family(file) == "Parquet" or bool(_NUMBERED_PART.fullmatch(file.stem)) for file in shards)
    n_labels = sum(file.suffix.lower() == ".json" for file in shards)  # Labelling tools write one for each photo.
    return n_certain > n_photos or len(shards) - n_labels > _SHARDS_TO_OUTWEIGH_A_PHOTO * n_photos


def table_files(path: Path) -> list[Path]:
    return list_shards(path).shards if path.is_dir() or is_pattern(path) else [path]


def would_be_shard(output: Path, path: Path) -> bool:
    """Whether the folder or pattern would take in a file written there."""
    if not (path.is_dir() or is_pattern(path)):
        return False
    root = _root(path)
    place = output.resolve()
    if not place.is_relative_to(root.resolve()):
        return False
    inner = place.relative_to(root.resolve())
    if any(map(_is_hidden, inner.parts)) or not _family(output):
        return False
    if path.is_dir():
        return True
    pattern = path.relative_to(root)
    if "**" in pattern.parts:
        return inner.match(pattern.name)
    return Path("/", *inner.parts[: len(pattern.parts)]).match(f"/{pattern.as_posix()}")


def list_shards(path: Path) -> Listing:
    root = _root(path)
    files = sorted(
        set(_matches(path, root) if is_pattern(path) else _files_below(path, _is_hidden, _refuse)), key=_natural_order
    )
    families = {file: _family(file) for file in files}
    if len(set(families.values()) - {None}) > 1:  # A .json file beside other tables describes them.
        families |= {file: None for file in files if suffix_of(file) == ".json"}
    shards = [file for file, family in families.items() if family]
    if not shards:
        raise FileNotFoundError(f"There is no Parquet, CSV or JSON Lines file in '{path}'. Check the path.")
    if odd := [file for file in shards if families[file] != families[shards[0]]]:
        raise ValueError(
            f"'{shards[0]}' is {families[shards[0]]}, but '{odd[0]}' is {families[odd[0]]}. Name the files of one "
            f"table with a pattern in quotes, such as '{root / '**' / ('*' + shards[0].suffix)}'."
        )
    remarks = []
    if others := [file.name for file in files if not (families[file] or _DESCRIPTIONS.fullmatch(file.name))]:
        remarks.append(f"Not read, as they are not {families[shards[0]]} tables: {listing(others, 3)[1:-1]}.")
    if logs := [name for name in _TRANSACTION_LOGS if (root / name).is_dir()]:
        remarks.append(f"'{logs[0]}' is not read, so rows that were deleted or replaced count if their files remain.")
    return Listing(root, shards, remarks)


def _root(path: Path) -> Path:
    """Where the search begins. A pattern's own ``key=value`` folders are columns, and a folder's are not."""
    if not is_pattern(path):
        return path
    root = Path(*takewhile(lambda part: not _WILDCARD.search(part), path.parts))
    while "=" in root.name:
        root = root.parent
    return root


def _matches(pattern: Path, root: Path) -> Iterator[Path]:
    for match in map(Path, glob.iglob(str(pattern), recursive=True)):
        if not any(map(_is_hidden, match.relative_to(root).parts)):
            yield from _files_below(match, _is_hidden, _refuse) if match.is_dir() else [match]


def _files_below(
    folder: Path, is_skipped: Callable[[str], bool], on_error: Callable[[OSError], None] | None
) -> Iterator[Path]:
    seen = set()
    for parent, folders, names in os.walk(folder, onerror=on_error, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not is_skipped(name))
        yield from (Path(parent, name) for name in names if not is_skipped(name))


def _refuse(error: OSError) -> None:
    """A folder that cannot be listed may hold rows."""
    raise error


def _is_dotted(name: str) -> bool:
    return name.startswith(".")


def _is_hidden(name: str) -> bool:
    """Such as _SUCCESS, _temporary, checksums, Office's locks and the markers that S3 keeps for folders."""
    if name.startswith("_"):
        return "=" not in name
    return name.startswith((".", "~$")) or name.endswith((".crc", "_$folder$")) or name in ("Thumbs.db", "desktop.ini")


def _family(file: Path) -> str | None:
    if _DESCRIPTIONS.fullmatch(file.name):
        return None
    if (suffix := suffix_of(file)) and not _COUNTER.fullmatch(suffix):
        return _FAMILIES.get(FORMATS.get(suffix, ""))
    if not file.is_file():
        return None
    with file.open("rb") as content:
        start = content.read(4)
    if start == b"PAR1":
        return "Parquet"
    if not (start and _NUMBERED_PART.fullmatch(file.stem)):
        return None
    return "JSON" if start.startswith(b"{") else "CSV"


def _natural_order(file: Path) -> list[list[str | int]]:
    """So that part-2 comes before part-10."""
    order: list[list[str | int]] = []
    for part in file.parts:
        runs = re.split(r"([0-9]+)", part)
        order.append([int(run) if at % 2 else run for at, run in enumerate(runs)])
    return [*order, [str(file)]]
