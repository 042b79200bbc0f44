"""Chooses a column's role and encoding, and words the note that says so."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fairselect._tables.columns import Column
from fairselect._tables.encodings import Categories, Encoding, Numbers, Vectors, as_categories, missing_vectors
from fairselect._tables.kinds import (
    count_gaps,
    has_long_codes,
    is_blank_vector,
    is_code,
    is_identifier,
    is_text,
    parsed_vectors,
    readings,
    vector_width,
)
from fairselect._tables.roles import WHY_LEFT_OUT, Kind, Role
from fairselect._tables.spelling import ELLIPSIS, is_gap
from fairselect._utils.warnings import listing, warn_user


class Choice(NamedTuple):
    role: Role
    note: str
    encoding: Encoding | None = None


def choose(name: Any, given: Column, keep: bool, for_text: Callable[[Column], Choice]) -> Choice:
    """With ``keep``, the column is used even if it looks like an identifier."""
    column, style, remark = _as_spelled(name, given)
    if reason := _why_useless(column):
        return left_out(reason)
    if column.kind == "vectors":
        note = f"vectors of {column.values.shape[1]:,} numbers{_missing(missing_vectors(column).sum())}{remark}"
        return Choice(Role("vectors"), note, Vectors.fit(column))
    if column.labels and is_text(column):
        return for_text(column)
    if not keep and is_identifier(name, column):
        return left_out("identifier")
    if column.labels or is_code(name, column):
        return _for_categories(column, style)
    note = f"{column.kind}{_missing(np.isnan(column.values).sum())}{remark}"
    return Choice(Role("dates" if column.kind == "dates" else "numbers"), note, Numbers.fit(column, style))


def _as_spelled(name: Any, column: Column) -> tuple[Column, str, str]:
    """Strings as the numbers, dates or vectors that they spell, with their style and a remark for the note."""
    if column.exact is not None:  # Such numbers are judged by their digits, as in a CSV file.
        column = column.labelled()
    found = readings(column)
    if found and not has_long_codes(name, column, found[0].column):
        return found[0].column, found[0].style, _remark(column, [reading.column for reading in found])
    if width := vector_width(column):
        vectors = parsed_vectors(column, width)
        return vectors, ".", _remark_on_vectors(name, column, vectors)
    return column, "dmy" if column.kind == "dates" else ".", ""


def _why_useless(column: Column) -> Kind | None:
    if column.kind in ("strings", "categories"):
        is_empty, is_constant = all(map(is_blank_vector, column.labels)), len(column.labels) == 1
    else:
        is_empty, is_constant = bool(np.isnan(column.values).all()), bool((column.values == column.values[0]).all())
    if is_empty:
        return "empty"
    return "constant" if is_constant else None


def left_out(reason: Kind) -> Choice:
    return Choice(Role(reason), f"left out: {WHY_LEFT_OUT[reason]}")


def _for_categories(column: Column, style: str) -> Choice:
    categories = as_categories(column)
    n_gaps = count_gaps(categories)
    n_labels = len(categories.labels) - bool(n_gaps)
    note = f"{n_labels:,} {'category' if n_labels == 1 else 'categories'}{_missing(n_gaps)}"
    return Choice(Role("categories", n_labels), note, Categories.fit(column, style))


def _missing(n_gaps: int) -> str:
    return f", {n_gaps:,} missing" if n_gaps else ""


def _remark(strings: Column, candidates: list[Column]) -> str:
    """What the user should know of how strings were read as numbers or dates."""
    values = candidates[0].values
    unread = [strings.labels[code] for code in np.unique(strings.values[np.isnan(values)])]
    if words := [label for label in unread if not is_gap(label)]:
        return f" (counting {listing(words, 3)[1:-1]})"
    is_open = not np.array_equal(values, candidates[-1].values, equal_nan=True)
    return " (read with the day first)" if is_open and candidates[0].kind == "dates" else ""


def _remark_on_vectors(name: Any, strings: Column, vectors: Column) -> str:
    if any(ELLIPSIS in label for label in strings.labels):
        warn_user(
            f"The vectors in {name!r} were cut short with '{ELLIPSIS}' when they were written, and only the numbers "
            "that remain are compared. Write them as lists, as in vector.tolist()."
        )
    unread = strings.take(np.flatnonzero(missing_vectors(vectors)))
    n_odd = sum(not is_blank_vector(unread.labels[code]) for code in unread.values)
    return f" (counting {n_odd:,} of another form)" if n_odd else ""
