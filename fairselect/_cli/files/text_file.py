"""A text file's compression and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

_BLOCK = 2**20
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


def open_bytes(path: Path) -> BinaryIO:
    with path.open("rb") as file:
        start = file.read(8)
    library = next((library for magic, library in _COMPRESSIONS.items() if re.match(magic, start)), None)
    return library.open(path, "rb") if library else path.open("rb")


@contextmanager
def naming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (EOFError, gzip.BadGzipFile, lzma.LZMAError, gzip.zlib.error) as error:  # type: ignore[attr-defined]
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
            self.remarks.append(f"The file is not plain UTF-8, and was read as {self.encoding} (see --encoding).")

    @contextmanager
    def lines(self) -> Iterator[Iterator[str]]:
        """Each line with its line end."""
        with self._open(self.encoding, "replace") as text:
            yield text

    def copy_lines(self, numbers: Collection[int], output: BinaryIO) -> None:
        """The byte-order mark and the lines with these numbers, which count from 1, byte for byte."""
        # Latin-1 passes any byte through, and finds the line ends of every encoding but the wide ones.
        encoding = self.encoding if self.encoding.startswith(("utf-16", "utf-32")) else "latin-1"
        output.write(self.mark)
        with self._open(encoding, "strict") as text:
            for number, line in zip(range(1, max(numbers, default=0) + 1), text, strict=False):
                if number in numbers:
                    output.write(line.encode(encoding))

    def _open(self, encoding: str, errors: str) -> io.TextIOWrapper:
        file = open_bytes(self.path)
        file.read(len(self.mark))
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
        with open_bytes(self.path) as file:
            while block := file.read(_BLOCK):
                self.n_lines += block.count(b"\n") + block.count(b"\r") - block.count(b"\r\n")
                self.n_bytes += len(block)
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
    if sum(map(len, runs)) <= _LONGEST_WESTERN_RUN * len(runs):
        return "cp1252"
    try:
        from charset_normalizer import from_bytes

        best = from_bytes(block[block.find(b"\n") + 1 : block.rfind(b"\n") + 1] or block).best()
    except ModuleNotFoundError:
        best = None
    if best is None:
        raise ValueError(f"'{path}' is not UTF-8. Name its encoding, as in --encoding cp1251 or --encoding shift_jis.")
    return best.encoding
