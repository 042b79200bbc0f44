"""Keeping a table's encoding fit for a stream, whose first rows may lack most categories or hold a column constant."""

import re
from typing import Any

import numpy as np

from fairselect._containers.kinds import take_columns
from fairselect._tables.encoder import TableEncoder
from fairselect._utils.arrays import Array


def encoded_anew(blank: TableEncoder, last: TableEncoder | None, table: Any) -> tuple[TableEncoder, Array]:
    """Identifiers stay out, as a running number is easy to tell only while no row has been dropped."""
    notes = last.notes_ if last else {}
    others = [name for name, note in notes.items() if not _is_identifier(note)]
    encoded = blank.fit_transform(take_columns(table, others) if len(others) < len(notes) else table)
    blank.notes_ = notes | blank.notes_
    return blank, encoded


def has_new_values(encoder: TableEncoder, table: Any) -> bool:
    """Whether a column has more categories now, or was left out as empty or constant and no longer is."""
    known = {name: count for name, note in encoder.notes_.items() if (count := _n_values(note)) < np.inf}
    if not known:
        return False
    probe = TableEncoder(text_model="tfidf").fit(take_columns(table, list(known)))
    return any(_n_values(probe.notes_[name]) > count for name, count in known.items())


def _n_values(note: str) -> float:
    """Infinite if the encoding does not rest on having seen the values."""
    if note.startswith("left out") and not _is_identifier(note):
        return 0
    found = re.match(r"([\d,]+) categor", note)
    return int(found[1].replace(",", "")) if found else np.inf


def _is_identifier(note: str) -> bool:
    return note == "left out: an identifier"
