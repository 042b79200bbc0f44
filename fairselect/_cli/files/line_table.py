"""A table in a text file. The first pass notes where rows begin, so that later ones parse only what they need."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice
from typing import Any, BinaryIO, NamedTuple

from fairselect._cli.files.table_file import Cells, TableFile, changed_file
from fairselect._cli.files.text_file import TextFile
from fairselect._utils.arrays import Array

_ROWS_IN_A_BLOCK = 1024


class Line(NamedTuple):
    """A row that is not yet cut into cells."""

    first_line: int
    last_line: int
    text: str


class LineTable(TableFile):
    """Its rows have a ``first_line`` and a ``last_line``, which count from 1."""

    def __init__(self, text: TextFile) -> None:
        self.path, self._text = text.path, text
        self.n_rows_at_most, self.n_bytes, self.remarks = text.n_lines, text.n_bytes, list(text.remarks)
        self._n_lines_above = 0
        self._block_lines: list[int] = []  # where each block begins, and where one more would
        self._n_rows = 0

    @abstractmethod
    def _find_rows(self) -> Iterator[Any]:
        """All data rows of the file."""

    @abstractmethod
    def _parse(self, lines: Iterable[str], first_line: int) -> Iterator[Any]:
        """The data rows in lines that lie within the table."""

    @property
    def n_rows(self) -> int:
        if not self._block_lines:
            for _ in self._first_pass():
                pass
        return self._n_rows

    def join_rows(self, parts: Sequence[tuple[Any, Array]], output: BinaryIO, added: Cells) -> None:
        output.write(self._text.mark)
        lines = self._text.raw_lines(set(range(1, self._n_lines_above + 1)))
        for table, positions in parts:
            numbers = {line for row in table._rows_at(positions) for line in range(row.first_line, row.last_line + 1)}
            lines += table._text.raw_lines(numbers)
        output.write(self._text.joined(lines))

    def _rows(self, start: int, stop: int | None) -> Iterator[Any]:
        if start == 0 and stop is None and not self._block_lines:
            yield from self._first_pass()
            return
        n_rows = self.n_rows
        n_wanted = (n_rows if stop is None else stop) - start
        block, n_before = divmod(start, _ROWS_IN_A_BLOCK)
        first_line, end_line = self._block_lines[block], self._block_lines[-1]
        with self._text.lines(first_line) as lines:
            rows = self._parse(islice(lines, end_line - first_line), first_line)
            for row in islice(rows, n_before, n_before + n_wanted):
                n_wanted -= 1
                yield row
        if n_wanted:
            raise changed_file(self.path)

    def _rows_at(self, positions: Array) -> list[Any]:
        if not len(positions) or not self.n_rows:
            return []
        found = []
        next_line = self._block_lines[positions[0] // _ROWS_IN_A_BLOCK]
        with self._text.lines(next_line) as lines:
            for block, members in groupby(positions.tolist(), lambda position: position // _ROWS_IN_A_BLOCK):
                wanted = {position % _ROWS_IN_A_BLOCK for position in members}
                first_line, end_line = self._block_lines[block : block + 2]
                rows = self._parse(islice(lines, first_line - next_line, end_line - next_line), first_line)
                found += [row for at, row in enumerate(rows) if at in wanted]
                next_line = end_line
        if len(found) < len(positions):
            raise changed_file(self.path)
        return found

    def _first_pass(self) -> Iterator[Any]:
        block_lines, n_rows, last_line = [], 0, 0
        for row in self._find_rows():
            if n_rows % _ROWS_IN_A_BLOCK == 0:
                block_lines.append(row.first_line)
            n_rows += 1
            last_line = row.last_line
            yield row
        self._block_lines, self._n_rows = [*block_lines, last_line + 1], n_rows
