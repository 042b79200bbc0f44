"""``--like`` and ``--existing``: a second table, read under the input's column names."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from fairselect._cli.console import tell
from fairselect._cli.files.formats import open_table
from fairselect._cli.files.table_file import Cells, Table, joined
from fairselect._cli.loading import chunks_with_progress, load
from fairselect._cli.names import find_name
from fairselect._cli.options import Options
from fairselect._cli.styles import Styles
from fairselect._tables.kinds import parsed
from fairselect._utils.arrays import Array


class OtherTable:
    """It may spell its numbers and dates in another way than the input. Raises `NoRowsError` if it is empty."""

    def __init__(
        self, path: Path, names: Sequence[str], needed: Collection[str], quantities: Collection[str], options: Options
    ) -> None:
        """Of the input's ``names`` it must have the ``needed``. ``quantities`` hold numbers or dates there."""
        self._source, self._options = open_table(path), options
        self._own_names: dict[str, str] = {}
        for name in names:
            try:
                self._own_names[name] = find_name(name, self._source.names, "column")
            except ValueError as error:
                if name in needed:
                    raise ValueError(f"'{path}' needs the input's columns. {error}") from error
        measured = {own: name for name, own in self._own_names.items() if name in quantities}
        self._styles: dict[str, str] = {}
        if measured:
            sample = load(self._source, list(measured), options, is_sample=True, observe=lambda chunk: None)
            must_know = [own for own, name in measured.items() if name in needed]
            self._styles = Styles(sample, self._source, options, must_know, exact=must_know).by_column

    @property
    def names(self) -> list[str]:
        return list(self._own_names)

    def take(self, positions: Array) -> Cells:
        cells = self._source.take(positions)
        return {name: cells[own] for name, own in self._own_names.items()}

    def chunks(self) -> Iterator[Table]:
        for chunk in chunks_with_progress(self._source, list(self._own_names.values()), "Reading", self._options):
            chunk |= {own: parsed(chunk[own], style) for own, style in self._styles.items() if own in chunk}
            yield {name: chunk[own] for name, own in self._own_names.items()}
        for remark in self._source.remarks:
            tell("note", f"{self._source.path}: {remark}")

    def whole(self) -> Table:
        return joined(list(self.chunks()))
