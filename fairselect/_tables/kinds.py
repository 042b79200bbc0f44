"""What a column holds, judged by its cells and its name."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fairselect._containers.cells import LARGEST_EXACT
from fairselect._tables.columns import Column
from fairselect._tables.names import hint_of
from fairselect._tables.spelling import FIRST_YEAR, is_gap, lack_their_year, parse_dates, parse_numbers, parse_vector
from fairselect._utils.arrays import Array

_MOSTLY = 0.9
_LABELS_TO_PROBE = 200
_FEW_ODD_LABELS = 2  # such as "unknown" and "refused" among numbers
_MANY_LABELS = 10
_FEWEST_WORDS_IN_TEXT = 2.5  # on average; a person's name has two
_MOST_CATEGORIES_OF_PHRASES = 100
_WIDEST_STEP = 1e12
_SURPRISING_COLLISIONS = 8  # measurements that should repeat this often are all distinct once in 3,000 tables
_LONGEST_UNNAMED_RANKING = 1000
_YEARS = (1600, 2100)

_PADDED_CODE = re.compile(r"0\d{2,}")
_WORD = re.compile(r"[\u0e00-\u0e7f\u3040-\u30ff\u3400-\u9fff]{1,2}|[^\s\u0e00-\u0e7f\u3040-\u30ff\u3400-\u9fff]+")
_LONG_NUMBER = re.compile(r"[-+]?\d{16,40}")
_ADDRESS = re.compile(
    r"(?:[a-z][a-z\d]*://|www\.)\S+(?: \S+){0,5}"  # a URL, perhaps with a few spaces that were not escaped
    r"|[\w-]+(?:\.[a-z\d-]+)+/\S*"  # one without its scheme
    r"|[^\s/\\]*[/\\].*\.[a-z][a-z\d]{1,3}"  # the path of a file
    r"|[^\s@]+@[\w.-]+",
    re.IGNORECASE | re.ASCII,
)

_DATE_ORDERS = ("dmy", "mdy")
_STYLES = (".", ",", *_DATE_ORDERS)


class Reading(NamedTuple):
    """A column of strings as numbers or dates. ``style`` is the decimal mark, or the order of day and month."""

    style: str
    column: Column


def parsed(column: Column, style: str, first_year: int = FIRST_YEAR) -> Column:
    """Numbers or dates, with a gap for each cell that spells none."""
    if column.kind in ("numbers", "dates"):
        return column
    column = column.labelled()
    return _spread(_parse(column.labels, style, first_year), column, style)


def _parse(labels: Sequence[str], style: str, first_year: int = FIRST_YEAR) -> Array:
    return parse_dates(labels, style, first_year) if style in _DATE_ORDERS else parse_numbers(labels, style)


def _spread(by_label: Array, column: Column, style: str) -> Column:
    return Column("dates" if style in _DATE_ORDERS else "numbers", by_label[column.values])


def readings(column: Column) -> list[Reading]:
    """The styles that explain most cells: none if these are words, and two if the cells leave the style open."""
    if column.kind != "strings":
        return []
    probe = _probe(column.labels)
    hits = {style: np.isfinite(_parse(probe, style)).sum() for style in _STYLES}
    styles = [style for style in _STYLES if hits[style] == max(hits.values()) > 0]
    if not styles or any(map(_PADDED_CODE.fullmatch, column.labels)):
        return []
    if styles[0] in _DATE_ORDERS and lack_their_year(probe):
        return []
    counts = column.label_counts()
    found: list[Reading] = []
    most_read = 0
    for style in styles:
        values = _parse(column.labels, style)
        is_read = ~np.isnan(values)
        n_read = counts[is_read].sum()
        words = [at for at in np.flatnonzero(~is_read).tolist() if not is_gap(column.labels[at])]
        has_few_words = len(words) <= _FEW_ODD_LABELS and is_read.sum() >= _MANY_LABELS
        if n_read < most_read or not (has_few_words or n_read >= _MOSTLY * (n_read + counts[words].sum())):
            continue
        reading = Reading(style, _spread(values, column, style))
        found = [*found, reading] if n_read == most_read else [reading]
        most_read = n_read
    return found


def vector_width(column: Column) -> int | None:
    """How many numbers the strings spell, if nearly all that are not empty spell equally many."""
    if column.kind != "strings":
        return None
    filled = np.flatnonzero(~np.array(list(map(is_blank_vector, column.labels)), bool)[column.values])
    found = [parse_vector(column.labels[code]) for code in column.values[_probe(filled)]]
    vectors = [vector for vector in found if vector is not None]
    widths = Counter(map(len, vectors))
    if not vectors or max(widths.values()) < _MOSTLY * len(found):
        return None
    numbers = np.concatenate(vectors)
    numbers = numbers[np.isfinite(numbers)]
    are_tags_or_tokens = len(widths) > 1 and not (numbers % 1).any()
    return None if are_tags_or_tokens or not len(numbers) else widths.most_common(1)[0][0]


def parsed_vectors(column: Column, width: int) -> Column:
    """With a gap for each cell that spells no vector of this width."""
    column = column.labelled()
    stacked = np.full((len(column.labels), width), np.nan)
    for at, vector in enumerate(map(parse_vector, column.labels)):
        if vector is not None and len(vector) == width:
            stacked[at] = vector
    stacked[np.isinf(stacked)] = np.nan
    return Column("vectors", stacked[column.values])


def is_blank_vector(label: str) -> bool:
    return label in ("[]", "[ ]", "()", "{}", "[[]]") or is_gap(label)


def is_text(column: Column) -> bool:
    """Phrases, and too many different ones to be categories."""
    labels = [label for label in column.labels if label]
    n_filled = len(column.values) - count_gaps(column)
    if len(labels) <= min(_MOST_CATEGORIES_OF_PHRASES, n_filled / 2) or _are_addresses(labels):
        return False
    return bool(np.mean([len(_WORD.findall(label)) for label in _probe(labels)]) >= _FEWEST_WORDS_IN_TEXT)


def _are_addresses(labels: Sequence[str]) -> bool:
    """URLs, paths of files or email addresses."""
    return bool(np.mean([bool(_ADDRESS.fullmatch(label)) for label in _probe(labels) if label]) >= _MOSTLY)


def has_long_codes(name: Any, strings: Column, numbers: Column) -> bool:
    """Whole numbers that a float would round, and that are no measurements, as a time in nanoseconds is."""
    if numbers.kind != "numbers" or not (np.abs(numbers.values) >= LARGEST_EXACT).any():
        return False
    if not any(_LONG_NUMBER.fullmatch(label) and not label.endswith("000") for label in strings.labels):
        return False
    values = numbers.values[~np.isnan(numbers.values)]
    are_repeated = len(np.unique(values)) < _MOSTLY * len(values)
    return is_code(name, numbers) or (are_repeated and hint_of(name) != "measure")


def is_code(name: Any, column: Column) -> bool:
    """Whole numbers under a name such as ``store_id`` or ``zip``: their order means nothing."""
    hint = hint_of(name)
    if column.kind != "numbers" or hint not in ("code", "thing") or np.nansum(column.values % 1):
        return False
    values = column.values[~np.isnan(column.values)]
    return hint == "code" or len(np.unique(values)) <= len(values) / 2


def is_identifier(name: Any, column: Column) -> bool:
    """Nearly every row has a value of its own, and that value measures nothing."""
    if column.kind in ("dates", "vectors"):
        return False
    if column.kind != "numbers":
        n_gaps = count_gaps(column)
        n_labels, n_filled = len(column.labels) - bool(n_gaps), len(column.values) - n_gaps
        if n_labels <= max(2, n_filled / 2):
            return False
        return n_labels >= _MOSTLY * n_filled or _are_addresses(column.labels)
    hint = hint_of(name)
    if hint == "measure":
        return False
    values = column.values[~np.isnan(column.values)]
    distinct = np.unique(values)
    if len(distinct) <= 2 or len(distinct) < _MOSTLY * len(values):
        return False
    if not (distinct % 1).any():
        if hint in ("code", "serial"):
            return True
        if _are_calendar_numbers(distinct) or _are_ranks(values):
            return False
    return _is_counter(distinct, n_repeats=len(values) - len(distinct))


def _are_calendar_numbers(distinct: Array) -> bool:
    """Years, or months and days written as 202401 and 20240131."""
    for unit in (1, 100, 10_000):
        if _YEARS[0] <= distinct[0] // unit and distinct[-1] // unit <= _YEARS[1]:
            months = distinct * 100 // unit % 100
            return unit == 1 or bool(((months >= 1) & (months <= 12)).all())
    return False


def _are_ranks(values: Array) -> bool:
    """From 1 to the number of rows, give or take a few, but not in the order of the rows as a counter would be."""
    if values.min() != 1 or _MOSTLY * values.max() > len(values) or len(values) > _LONGEST_UNNAMED_RANKING:
        return False
    return bool(1 - _MOSTLY < np.mean(np.diff(values) > 0) < _MOSTLY)


def _is_counter(distinct: Array, n_repeats: int) -> bool:
    """Values so close together on a grid that measurements would have repeated. No unit or offset changes this."""
    steps = np.diff(distinct)
    steps = np.minimum(steps, _WIDEST_STEP * steps.min()) / steps.min()
    if np.median(np.abs(steps - np.round(steps))) > 1e-4:
        return False
    expected_repeats = len(distinct) / (2 * np.mean(np.round(np.sort(steps)[: int(_MOSTLY * len(steps))])))
    return bool(expected_repeats >= _SURPRISING_COLLISIONS * (1 + n_repeats))


def _probe(labels: Any) -> Any:
    return labels[:: max(1, len(labels) // _LABELS_TO_PROBE)]


def count_gaps(column: Column) -> int:
    return int((column.values == column.labels.index("")).sum()) if "" in column.labels else 0
