"""Settles whether 1,234 is about one or about a thousand, and whether 01/02/2024 is in January or February."""

from collections.abc import Collection

import numpy as np

from fairselect._cli.files.table_file import Table, TableFile
from fairselect._cli.options import Options
from fairselect._tables.columns import Column
from fairselect._tables.kinds import Reading, parsed, readings


class Styles:
    """An option decides, then the file's other columns, then what is usual. If none does, the user is asked.

    ``must_know`` are the columns whose style matters, and ``exact`` those of which the scale matters too.
    """

    def __init__(
        self, table: Table, source: TableFile, options: Options, must_know: Collection[str], exact: Collection[str]
    ) -> None:
        found = {name: candidates for name, column in table.items() if (candidates := readings(column))}
        proven = {candidates[0].style for candidates in found.values() if len(candidates) == 1}
        self.by_column: dict[str, str] = dict.fromkeys(source.with_decimal_point - found.keys(), ".")
        proven.update(self.by_column.values())
        self.decimals: dict[str, str] = dict.fromkeys(source.names, options.decimal) if options.decimal else {}
        """The decimal marks that are known, unlike those of `by_column` that are a guess which changes no distance."""
        self._settled: list[str] = []
        for name, candidates in found.items():
            styles = [reading.style for reading in candidates]
            is_number = candidates[0].column.kind == "numbers"
            by_others = [style for style in styles if style in proven]
            hints = [options.decimal if is_number else options.date_order]
            if len(by_others) == 1:
                hints += by_others
            if is_number:
                hints.append(source.usual_decimal)
            elif _has_dots(table[name]):
                hints.append("dmy")
            style = next((hint for hint in hints if hint in styles), None)
            self.by_column[name] = style or styles[0]
            if style and is_number:
                self.decimals[name] = style
            if np.array_equal(*_values(candidates), equal_nan=True):
                continue
            if style:
                self._settled.append(name)
            elif name in must_know and (name in exact or not _keep_distances(candidates)):
                raise ValueError(_question(name, table[name], candidates))

    def applied(self, table: Table) -> Table:
        """With the columns parsed that the encoder could not tell by itself."""
        return table | {name: parsed(table[name], self.by_column[name]) for name in self._settled if name in table}


def _values(candidates: list[Reading]) -> tuple[np.ndarray, np.ndarray]:
    return candidates[0].column.values, candidates[-1].column.values


def _has_dots(column: Column) -> bool:
    """Nobody who writes 01.02.2024 puts the month first."""
    return all(label[:6].count(".") == 2 for label in column.labels if label[:1].isdecimal())


def _keep_distances(candidates: list[Reading]) -> bool:
    """Whether the readings differ only by a factor, if they are numbers, or by a span of time."""
    first, second = _values(candidates)
    if candidates[0].column.kind == "numbers":
        factor = np.nansum(np.abs(first)) / np.nansum(np.abs(second))
        return np.allclose(first, factor * second, 1e-12, 0, equal_nan=True)
    return np.allclose(first - np.nanmin(first), second - np.nanmin(second), 0, 1e-3, equal_nan=True)


def _question(name: str, column: Column, candidates: list[Reading]) -> str:
    first, second = _values(candidates)
    row = int(np.argmax((first != second) & ~(np.isnan(first) & np.isnan(second))))
    place = f"{column.labels[column.values[row]]!r} in the column {name!r}, data row {row + 1:,}, is ambiguous"
    if candidates[0].column.kind == "numbers":
        return f"{place}: its mark may set off decimals or thousands. Add --decimal . or --decimal ,"
    return f"{place}: the day or the month may come first. Add --date-order dmy or --date-order mdy."
