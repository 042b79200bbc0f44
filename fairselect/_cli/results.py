"""A column of results that people typed, or that a spreadsheet saved, as numbers."""

from collections.abc import Sequence

import numpy as np

from fairselect._tables.spelling import is_gap, parse_numbers
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import listing

# A spreadsheet saves TRUE and FALSE in its user's language. "x" is in neither list, as it is used for both.
_ONES = "true t yes y correct right ok pass passed =true() ✓ ✔ ✅ wahr ja vrai oui verdadero sí si vero sim waar истина"
_ZEROS = "false f no n incorrect wrong fail failed =false() ✗ ✘ ❌ falsch nein faux non falso não nee onwaar ложь"
_WORDS = dict.fromkeys(_ONES.split(), 1.0) | dict.fromkeys(_ZEROS.split(), 0.0)


def read_results(cells: Sequence[str], rows: Sequence[int], name: str, decimal: str) -> tuple[Array, list[str]]:
    """NaN for each empty cell, and notes on what was assumed. ``rows`` are the cells' positions in the file."""
    texts = np.array([cell.strip() for cell in cells], object)
    values = parse_numbers(texts.tolist(), decimal)
    notes = []
    other_mark = parse_numbers(texts.tolist(), "," if decimal == "." else ".")
    if (has_other_mark := np.isnan(values) & ~np.isnan(other_mark)).any():
        values[has_other_mark] = other_mark[has_other_mark]
        notes.append(f"{texts[has_other_mark][0]!r} was read as {values[has_other_mark][0]:g}, and others likewise.")

    meanings: dict[str, list[str]] = {"1": [], "0": [], "not checked": []}
    for at in np.flatnonzero(np.isnan(values) & (texts != "")).tolist():
        word = texts[at].casefold().removesuffix(".")
        if word in _WORDS:
            values[at] = _WORDS[word]
            meanings[f"{values[at]:g}"].append(texts[at])
        elif is_gap(texts[at]):
            meanings["not checked"].append(texts[at])
        else:
            raise ValueError(
                f"{texts[at][:60]!r} in the column {name!r}, data row {rows[at] + 1:,}, is no result. Write a number, "
                "or yes or no, or leave the cell empty if the row was not checked."
            )
    if read := [f"{listing(dict.fromkeys(words))[1:-1]} as {as_}" for as_, words in meanings.items() if words]:
        notes.append(f"Words were read: {'; '.join(read)}.")

    is_empty = np.isnan(values)
    if is_empty.all():
        raise ValueError(f"The column {name!r} is empty. Fill in each row's result, as a number or as yes or no.")
    if is_empty.any() and np.nanmin(values) == np.nanmax(values):
        notes.append(f"Every filled cell says {np.nanmax(values):g}. If an empty one means the opposite, fill it in.")
    return values, notes
