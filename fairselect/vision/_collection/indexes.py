"""Files that list many photos, and so must be cut to a subset. The plainest is a list with one photo a line."""

import csv
import json
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Set
from functools import cached_property
from itertools import islice, tee
from pathlib import Path
from typing import Any

from fairselect.vision._collection.finder import Finder
from fairselect.vision._collection.layout import is_split, parts_of, stem_of
from fairselect.vision._folder import is_image_name

_LINES_TO_LOOK_AT = 20
_ABSOLUTE = re.compile(r"[/\\]|[A-Za-z]:[/\\]")


class Index(ABC):
    def __init__(self, root: Path, name: str, finder: Finder) -> None:
        self.path, self.name, self._finder = root / name, name, finder

    @abstractmethod
    def cut(self, chosen: Set[int], copies: dict[int, Path]) -> bytes:
        """The file for only these photos. ``copies`` says where they will lie."""

    def find(self, reference: str) -> int | None:
        return self._finder.find(reference, self.name)


class PhotoList(Index):
    """A line holds a path or a stem, and perhaps more after a space: VOC's ImageSets, YOLO's train.txt."""

    def is_list(self) -> bool:
        if is_split(stem_of(self.name)) or "ImageSets" in parts_of(self.name):
            return True
        lines = list(islice(self._lines(), _LINES_TO_LOOK_AT))
        return 2 * sum(self._entry(line)[1] is not None for line in lines) > len(lines)

    def photos(self) -> list[int]:
        return [photo for _, photo in map(self._entry, self._lines()) if photo is not None]

    def cut(self, chosen: Set[int], copies: dict[int, Path]) -> bytes:
        kept = []
        for line in self._lines():
            reference, photo = self._entry(line)
            if photo is None or photo not in chosen:
                continue
            if is_absolute(reference) and is_image_name(reference):
                line = line.replace(reference, str(copies[photo]), 1)
            kept.append(line)
        return "".join(kept).encode(errors="surrogateescape")

    def _lines(self) -> Iterable[str]:
        with self.path.open(encoding="utf-8-sig", errors="surrogateescape", newline="") as file:
            yield from (line for line in file if line.strip())

    def _entry(self, line: str) -> tuple[str, int | None]:
        """A name may hold spaces itself."""
        for reference in (line.strip(), line.rsplit(maxsplit=1)[0], line.split()[0]):
            if (photo := self.find(reference)) is not None:
                return reference, photo
        return "", None


class PhotoTable(Index):
    """A CSV or JSON Lines file with a column of photos, such as Hugging Face's metadata.csv."""

    @cached_property
    def column(self) -> int | str | None:
        """None if no column names photos. A file name says more than a stem, which may be any number."""
        votes: dict[int | str, int] = {}
        try:
            rows = [cells for _, cells in islice(self._rows(), _LINES_TO_LOOK_AT)]
        except (csv.Error, ValueError):
            return None
        for cells in rows:
            for column, cell in cells.items():
                if self.find(cell) is not None:
                    votes[column] = votes.get(column, 0) + 1 + is_image_name(cell)
        best = max(votes, key=votes.__getitem__, default=None)
        return best if best is not None and 2 * votes[best] >= len(rows) else None

    def cut(self, chosen: Set[int], copies: dict[int, Path]) -> bytes:
        kept = []
        try:
            for number, (text, cells) in enumerate(self._rows()):
                reference = cells.get(self.column, "")
                photo = self.find(reference)
                is_header = number == 0 and photo is None and isinstance(self.column, int)
                if is_header or photo in chosen:
                    kept.append(text)
        except (csv.Error, ValueError) as error:
            raise unreadable(self.path, error) from error
        return "".join(kept).encode(errors="surrogateescape")

    def _rows(self) -> Iterator[tuple[str, dict[Any, str]]]:
        """Each row as it is written, and its cells."""
        with self.path.open(encoding="utf-8-sig", errors="surrogateescape", newline="") as file:
            if self.name.lower().endswith(".jsonl"):
                for line in filter(str.strip, file):
                    entry = json.loads(line)
                    yield line, {key: str(cell) for key, cell in entry.items()} if isinstance(entry, dict) else {}
                return
            separator = max(",;\t", key=file.readline().count)
            file.seek(0)
            lines, written = tee(file)
            reader, n_lines = csv.reader(lines, delimiter=separator), 0
            for cells in reader:
                yield "".join(islice(written, reader.line_num - n_lines)), dict(enumerate(map(str.strip, cells)))
                n_lines = reader.line_num


def unreadable(path: Path, error: Exception) -> ValueError:
    return ValueError(f"Cannot read the annotations in '{path}': {error}. Export the file again, or move it away.")


def is_absolute(reference: str) -> bool:
    """On any system."""
    return bool(_ABSOLUTE.match(reference))
