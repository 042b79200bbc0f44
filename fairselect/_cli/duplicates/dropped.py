"""The dropped rows beside their keepers, for ``--dropped`` and for the page."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fairselect._cli.console import tell
from fairselect._cli.duplicates.search import Links
from fairselect._cli.files.table_file import Cells, TableFile
from fairselect._cli.files.values import text_of
from fairselect._cli.files.writing import save_table
from fairselect._cli.other_table import OtherTable
from fairselect._report.page.markup import Markup, join, tag
from fairselect._report.page.pairs import Pair, dropped_pairs, least_alike, with_changes_marked
from fairselect._tables.columns import label_of
from fairselect._tables.text.words import as_prose
from fairselect._utils.arrays import Array
from fairselect._utils.memory import machine_memory

_BYTES_PER_CELL, _BYTES_PER_FILE_BYTE = 200, 8
_DECIMALS = 10


class Dropped:
    def __init__(self, links: Links, source: TableFile, existing: OtherTable | None, n_rows: int) -> None:
        """A keeper from ``n_rows`` on is an existing row."""
        self._links, self._source, self._existing, self._n_rows = links, source, existing, n_rows

    def write(self, path: Path, names: Sequence[str]) -> None:
        """Rows are counted from 1, as on the page. ``names`` are the columns to show of both rows."""
        keepers, rows, distances = self._links
        is_existing = keepers >= self._n_rows
        cells = {
            "dropped": (rows + 1).tolist(),
            "keeper": (keepers + 1 - self._n_rows * is_existing).tolist(),
            "distance": [float(f"{distance:.4g}") for distance in distances.round(_DECIMALS).tolist()],
        }
        if self._existing:
            cells["kept_in"] = np.where(is_existing, "existing", "input").tolist()
        row_bytes = _BYTES_PER_CELL * len(names) + _BYTES_PER_FILE_BYTE * self._source.n_bytes / self._n_rows
        if 2 * len(rows) * row_bytes > machine_memory() / 2:
            tell("note", "The dropped rows do not fit in memory, so --dropped has only their numbers.")
        else:
            own, kept = self._cells(rows, names), self._cells(keepers, names)
            for name in names:
                cells |= {f"dropped_{name}": own[name], f"keeper_{name}": kept[name]}
        save_table(cells, path)

    def section(self, names: Sequence[str]) -> Markup:
        at = least_alike(self._links.distances)
        keepers, rows, distances = (values[at] for values in self._links)
        own, kept = self._cells(rows, names), self._cells(keepers, names)
        pairs = []
        for place, (row, keeper) in enumerate(zip(rows, keepers, strict=True)):
            sides: list[list[Markup]] = [[tag("small", self._place(row))], [tag("small", self._place(keeper))]]
            for name in names:
                texts = with_changes_marked(_shown(own[name][place]), _shown(kept[name][place]))
                for side, text in zip(sides, texts, strict=True):
                    side.append(tag("div", tag("b", f"{name} "), text) if len(names) > 1 else text)
            pairs.append(Pair(join(sides[0]), join(sides[1]), round(float(distances[place]), _DECIMALS)))
        return dropped_pairs(pairs, len(self._links.rows))

    def _place(self, row: int) -> str:
        if row < self._n_rows:
            return f"row {row + 1:,}"
        return f"row {row + 1 - self._n_rows:,} of --existing"

    def _cells(self, rows: Array, names: Sequence[str]) -> Cells:
        positions, places = np.unique(rows, return_inverse=True)
        cells: Cells = {name: [] for name in names}
        own, others = positions[positions < self._n_rows], positions[positions >= self._n_rows] - self._n_rows
        if len(own) and names:
            cells |= self._source.take(own, names)
        if len(others) and self._existing:
            more = self._existing.take(others)
            cells = {name: [*cells[name], *more.get(name, [None] * len(others))] for name in names}
        return {name: [cells[name][place] for place in places.tolist()] for name in names}


def _shown(cell: object) -> str:
    return as_prose(label_of(cell) if isinstance(cell, list | dict) else text_of(cell))
