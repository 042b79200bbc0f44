"""Totals and notes below a table."""

import re
from collections.abc import Sequence

import numpy as np

from fairselect._cli.files.rows import Row, cells_at, kind_of, recurs, typed_columns

_TOTAL = re.compile(r"\W*(grand |sub)?(totals?|totale|totaal|sum|summe|gesamt|gesamtsumme|итого|合计|合計)\W*", re.I)
_NOTE = re.compile(
    r"\(?\d[\d,.]* (rows?|records?)\b|(data )?(sources?|notes?|quellen?|hinweise?|fuentes?|fonte|notas?|n\.?b\.?)\s*:"
    r"|©|copyright\b|[*†]+ ?\w|# \w|(exported|generated|downloaded|printed|retrieved|last updated)(:| on\b| by\b| \d)",
    re.I,
)
_JOINING_WORDS = {"and", "of", "the", "de", "da", "del", "la", "le", "van", "von", "der", "am", "upon", "y"}
_WORDS_IN_PROSE = 4
_WORDS_IN_A_NOTE = 3
_WORDS_BESIDE_A_NOTE = 2
_MOST_UNFINISHED_ROWS = 2


def count_data_rows(last: Sequence[Row], first: Sequence[Row], width: int) -> int:
    """How many of a file's last rows lie above any totals and notes. ``first`` are its first data rows."""
    above = [row for row in first if row.first_line < last[0].first_line]
    n_possible = 0
    while n_possible < len(last) - 1 and _may_lie_below(last[-n_possible - 1], [*above, *last[: -n_possible - 1]]):
        n_possible += 1
    for n_data in range(len(last) - n_possible, len(last)):
        if _begins_footer(last[n_data:], [*above, *last[:n_data]], width):
            return n_data
    return len(last)


def _may_lie_below(row: Row, data: Sequence[Row]) -> bool:
    at = min(row.filled())
    if recurs(row, {at}, data) and row.cell(at) != "```":
        return False
    return _is_total(row) or (at == min(data[0].filled() | data[-1].filled()) and _is_note_shaped(row, at))


def _is_note_shaped(row: Row, at: int) -> bool:
    """One cell, unless commas in a note have made several."""
    return row.filled() == {at} or bool(_NOTE.match(row.cell(at)))


def _is_total(row: Row) -> bool:
    at = min(row.filled())
    kinds = {kind_of(cell) for cell in row.cells[at + 1 :]} - {"gap"}
    return bool(_TOTAL.fullmatch(row.cell(at))) and kinds == {"number"}


def _begins_footer(rows: Sequence[Row], data: Sequence[Row], width: int) -> bool:
    """A row of data may lack all cells but its first, so a note must also differ from what that column holds."""
    row, at = rows[0], min(rows[0].filled())
    text, column = row.cell(at), cells_at(data, at)
    if text == "```" or _is_total(row):
        return True
    if width == 1:
        return False
    is_apart = row.first_line > data[-1].last_line + 1
    n_words = [len(cell.split()) for cell in column] or [0]
    is_prose = np.median(n_words) >= _WORDS_IN_PROSE
    if _NOTE.match(text) and not any(map(_NOTE.match, column)):
        return is_apart or not is_prose or len(row.cells) != width
    if row.filled() != {at} or kind_of(text) != "word":
        return False
    if is_apart and width > 2:
        return True
    is_alone = [other.filled() == {at} for other in data]
    if sum(is_alone) > _MOST_UNFINISHED_ROWS or any(is_alone[: len(data) // 2 + 1]):
        return False
    if at in typed_columns(data):
        return " " in text or len(rows) > 1
    unmarked = [other.cell(at) for other in rows if not _NOTE.match(other.cell(at))]
    fewest_words = _WORDS_IN_A_NOTE if len(unmarked) == len(rows) else _WORDS_BESIDE_A_NOTE
    is_long = len(text.split()) >= max(max(n_words) + 1, fewest_words)
    return is_long and not is_prose and all(map(_is_sentence, unmarked))


def _is_sentence(text: str) -> bool:
    """Unlike "Bosnia and Herzegovina" and "green tea bags"."""
    rest = text.split()[1:]
    return not text[:1].islower() and any(word.islower() and word not in _JOINING_WORDS for word in rest)
