"""What a column holds, judged by its cells and its name."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fairselect._tables.columns import Column
from fairselect._tables.spelling import is_gap, parse_dates, parse_numbers
from fairselect._utils.arrays import Array

_MOSTLY = 0.9
_LABELS_TO_PROBE = 200
_FEW_ODD_LABELS = 2  # such as "unknown" and "refused" among numbers
_MANY_LABELS = 10
_FEWEST_WORDS_IN_TEXT = 2.5  # on average; a person's name has two
_MOST_CATEGORIES_OF_PHRASES = 100
_WIDEST_STEP = 1e12
_SURPRISING_COLLISIONS = 8  # measurements that should repeat this often are all distinct once in 3,000 tables

_PADDED_CODE = re.compile(r"0\d{2,}")
_WORD = re.compile(r"[\u0e00-\u0e7f\u3040-\u30ff\u3400-\u9fff]{1,2}|[^\s\u0e00-\u0e7f\u3040-\u30ff\u3400-\u9fff]+")
_NAME_PARTS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_CODE_NAMES = {"id", "uid", "uuid", "guid", "zip", "zipcode", "postcode", "code", "sku", "isbn", "ssn", "phone"}
_SERIAL_NAMES = {"key", "index", "idx", "no", "nr", "number", "unnamed", "rowid", "userid", "serial"}

_PARSERS: dict[str, Callable[[Sequence[str], str], Array]] = {
    ".": parse_numbers,
    ",": parse_numbers,
    "dmy": parse_dates,
    "mdy": parse_dates,
}


class Reading(NamedTuple):
    """A column of strings as numbers or dates. ``style`` is the decimal mark, or the order of day and month."""

    style: str
    column: Column


def parsed(column: Column, style: str) -> Column:
    """Numbers or dates, with a gap for each cell that spells none."""
    if column.kind in ("numbers", "dates"):
        return column
    column, parse = column.labelled(), _PARSERS[style]
    return Column("dates" if parse is parse_dates else "numbers", parse(column.labels, style)[column.values])


def readings(column: Column) -> list[Reading]:
    """The styles that explain most cells: none if these are words, and two if the cells leave the style open."""
    if column.kind != "strings":
        return []
    probe = _probe(column.labels)
    hits = {style: np.isfinite(parse(probe, style)).sum() for style, parse in _PARSERS.items()}
    if not any(hits.values()) or any(map(_PADDED_CODE.fullmatch, column.labels)):
        return []
    counts = column.label_counts()
    found: list[Reading] = []
    most_read = 0
    for style, parse in _PARSERS.items():
        if hits[style] < max(hits.values()):
            continue
        values = parse(column.labels, style)
        is_read = ~np.isnan(values)
        n_read = counts[is_read].sum()
        words = [at for at in np.flatnonzero(~is_read).tolist() if not is_gap(column.labels[at])]
        has_few_words = len(words) <= _FEW_ODD_LABELS and is_read.sum() >= _MANY_LABELS
        if n_read < most_read or not (has_few_words or n_read >= _MOSTLY * (n_read + counts[words].sum())):
            continue
        reading = Reading(style, Column("dates" if parse is parse_dates else "numbers", values[column.values]))
        found = [*found, reading] if n_read == most_read else [reading]
        most_read = n_read
    return found


def is_text(column: Column) -> bool:
    """Phrases, and too many different ones to be categories."""
    labels = [label for label in column.labels if label]
    n_filled = len(column.values) - count_gaps(column)
    if len(labels) <= min(_MOST_CATEGORIES_OF_PHRASES, n_filled / 2):
        return False
    return bool(np.mean([len(_WORD.findall(label)) for label in _probe(labels)]) >= _FEWEST_WORDS_IN_TEXT)


def is_code(name: Any, column: Column) -> bool:
    """Whole numbers under a name such as ``store_id`` or ``zip``: their order means nothing."""
    return column.kind == "numbers" and _last_word(name) in _CODE_NAMES and not np.nansum(column.values % 1)


def is_identifier(name: Any, column: Column) -> bool:
    """Nearly every row has a value of its own, and that value measures nothing."""
    if column.kind in ("dates", "vectors"):
        return False
    if column.kind != "numbers":
        n_gaps = count_gaps(column)
        n_labels = len(column.labels) - bool(n_gaps)
        return n_labels > 2 and n_labels >= _MOSTLY * (len(column.values) - n_gaps)
    values = column.values[~np.isnan(column.values)]
    distinct = np.unique(values)
    if len(distinct) <= 2 or len(distinct) < _MOSTLY * len(values):
        return False
    if _last_word(name) in _CODE_NAMES | _SERIAL_NAMES and not (distinct % 1).any():
        return True
    return _is_counter(distinct, n_repeats=len(values) - len(distinct))


def _is_counter(distinct: Array, n_repeats: int) -> bool:
    """Values so close together on a grid that measurements would have repeated. No unit or offset changes this."""
    steps = np.diff(distinct)
    steps = np.minimum(steps, _WIDEST_STEP * steps.min()) / steps.min()
    if np.median(np.abs(steps - np.round(steps))) > 1e-4:
        return False
    expected_repeats = len(distinct) / (2 * np.mean(np.round(np.sort(steps)[: int(_MOSTLY * len(steps))])))
    return bool(expected_repeats >= _SURPRISING_COLLISIONS * (1 + n_repeats))


def _probe(labels: Sequence[str]) -> Sequence[str]:
    return labels[:: max(1, len(labels) // _LABELS_TO_PROBE)]


def count_gaps(column: Column) -> int:
    return int((column.values == column.labels.index("")).sum()) if "" in column.labels else 0


def _last_word(name: Any) -> str:
    words = _NAME_PARTS.findall(str(name))
    return words[-1].lower() if words else ""
