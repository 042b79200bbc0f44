"""A text file's compression and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from bisect import bisect_right
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from fairselect._utils.extras import needs_extra

_BLOCK = 2**20
_ZSTANDARD = b"\x28\xb5\x2f\xfd"
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh\\d1AY": bz2, b"\xfd7zXZ": lzma}
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CONTROL_LETTERS = re.compile("[\x00-\x08\x0e-\x19]")
_MOST_CONTROL_LETTERS = 0.05
_LONGEST_WESTERN_RUN = 1.6  # on average, accented letters stand alone between plain ones
_WESTERN_LETTERS = re.compile(rb"(?<=[A-Za-z])[\xc0-\xff]{1,3}|[\xc0-\xff]{1,2}(?=[a-z])")


def zstandard() -> Any:
    """The library that reads and writes it."""
    with needs_extra("tables"):
        import pyarrow
    return pyarrow


def open_bytes(path: Path) -> BinaryIO:
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith(_ZSTANDARD):
        return io.BufferedReader(zstandard().input_stream(path, "zstd"))
    library = next((library for magic, library in _COMPRESSIONS.items() if re.match(magic, start)), None)
    return library.open(path, "rb") if library else path.open("rb")


@contextmanager
def naming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (EOFError, OSError, lzma.LZMAError, zlib.error) as error:
        if getattr(error, "errno", None):  # from the system, not from a decompressor
            raise
        raise ValueError(f"'{path}' is damaged or was cut short ({error}). Get a whole copy.") from error


class TextFile:
    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        self.remarks: list[str] = []
        with naming_damage(path):
            with open_bytes(path) as file:
                start = file.read(_BLOCK)
            self.mark = next((mark for mark in _MARKS if start.startswith(mark)), b"")
            self.encoding = _MARKS.get(self.mark) or _codec_name(encoding) or _unmarked_unicode(start)
            self._refuse_binary(start)
            foreign = self._survey()
        if foreign and (encoding or self.encoding != "utf-8"):
            raise ValueError(
                f"'{path}' holds bytes that are not {self.encoding}. Name its true encoding with --encoding, "
                "or save it again as UTF-8."
            )
        if foreign:
            self.encoding = _guess_encoding(foreign, path)
            if self.encoding == "utf-8":
                self.remarks.append(
                    "A few bytes are not UTF-8, and were read as \N{REPLACEMENT CHARACTER} (see --encoding)."
                )
            else:
                self.remarks.append(f"The file is not UTF-8, and was read as {self.encoding} (see --encoding).")

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"path": self.path.absolute()}

    @contextmanager
    def lines(self, first: int = 1) -> Iterator[Iterator[str]]:
        """Each line with its line end. Lines count from 1."""
        line, offset = self._line_starts[bisect_right(self._line_starts, first, key=lambda start: start[0]) - 1]
        with self._open(offset, self.encoding, "replace") as text:
            yield islice(text, first - line, None)

    def raw_lines(self, numbers: Collection[int]) -> list[str]:
        """These lines in a form that `joined` turns back into the same bytes."""
        with self._open(len(self.mark), self._lossless_encoding, "strict") as text:
            return [line for at, line in enumerate(islice(text, max(numbers, default=0)), 1) if at in numbers]

    def joined(self, lines: list[str]) -> bytes:
        """The last line of a file may have no line end, and gets one if the lines of another follow."""
        ends = (line[len(line.rstrip("\r\n")) :] for line in lines)
        usual_end = next(filter(None, ends), "\n")
        ended = [line if line.endswith(("\n", "\r")) else line + usual_end for line in lines[:-1]]
        return "".join(ended + lines[-1:]).encode(self._lossless_encoding)

    @property
    def _is_wide(self) -> bool:
        return self.encoding.startswith(("utf-16", "utf-32"))

    @property
    def _lossless_encoding(self) -> str:
        """Latin-1 passes any byte through, and finds the line ends of every encoding but the wide ones."""
        return self.encoding if self._is_wide else "latin-1"

    def _open(self, offset: int, encoding: str, errors: str) -> io.TextIOWrapper:
        file = open_bytes(self.path)
        if file.seekable():
            file.seek(offset)
        else:
            for start in range(0, offset, _BLOCK):
                file.read(min(_BLOCK, offset - start))
        return io.TextIOWrapper(file, encoding, errors, newline="")

    def _refuse_binary(self, start: bytes) -> None:
        text = start.decode(self.encoding, "replace")
        if len(_CONTROL_LETTERS.findall(text)) > _MOST_CONTROL_LETTERS * len(text) or text.startswith("%PDF"):
            raise ValueError(
                f"'{self.path}' is not a table. Give a CSV, TSV, JSON Lines, Parquet or xlsx file, "
                "or a folder of photos."
            )

    def _survey(self) -> bytes:
        """Count the lines and bytes, and return the first block that the encoding cannot read."""
        decoder, foreign = codecs.getincrementaldecoder(self.encoding)(), b""
        self.n_lines, self.n_bytes, self.has_quotes = 1, 0, False
        self._line_starts = [(1, len(self.mark))]  # the number and the offset of one line in each block
        with open_bytes(self.path) as file:
            while block := file.read(_BLOCK) + file.readline(_BLOCK):
                self.n_lines += block.count(b"\n") + block.count(b"\r") - block.count(b"\r\n")
                self.n_bytes += len(block)
                if block.endswith(b"\r") and file.peek(1).startswith(b"\n"):  # type: ignore[attr-defined]
                    self.n_lines -= 1
                if block.endswith(b"\n") and not self._is_wide:
                    self._line_starts.append((self.n_lines, self.n_bytes))
                self.has_quotes |= b'"' in block
                try:
                    decoder.decode(b"" if foreign else block, final=len(block) < _BLOCK and not foreign)
                except UnicodeDecodeError:
                    foreign = block
        return foreign


def _codec_name(encoding: str | None) -> str | None:
    if encoding is None:
        return None
    try:
        "a".encode(encoding)
    except LookupError:
        raise ValueError(f"There is no encoding {encoding!r}. Usual ones are utf-8, cp1252 and utf-16.") from None
    name = codecs.lookup(encoding).name
    return {"utf-8-sig": "utf-8", "utf-16": "utf-16-le", "utf-32": "utf-32-le"}.get(name, name)


def _unmarked_unicode(start: bytes) -> str:
    """In UTF-16, every other byte of plain letters is zero."""
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 6 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _guess_encoding(block: bytes, path: Path) -> str:
    text = block.decode("utf-8", "replace")
    n_broken = text.count("\N{REPLACEMENT CHARACTER}")
    if len(re.findall("[^\x00-\x7f]", text)) > 5 * n_broken:  # UTF-8 with a few stray bytes
        return "utf-8"
    runs = re.findall(rb"[\x80-\xff]+", block)
    are_within_words = _WESTERN_LETTERS.sub(b"", block).isascii()
    if are_within_words or sum(map(len, runs)) <= _LONGEST_WESTERN_RUN * len(runs):
        return "cp1252"
    try:
        from charset_normalizer import from_bytes

        # It samples what it is given, and would take a file with few such lines for ASCII.
        best = from_bytes(b"\n".join(line for line in block.splitlines() if not line.isascii())).best()
    except ModuleNotFoundError:
        best = None
    if best is None:
        raise ValueError(f"'{path}' is not UTF-8. Name its encoding, as in --encoding cp1251 or --encoding shift_jis.")
    return best.encoding
