"""Cells as 64-bit numbers, which are the same in every chunk and every process."""

import re
from collections.abc import Iterable, Sequence
from hashlib import blake2b

import numpy as np

from fairselect._containers.cells import LARGEST_EXACT
from fairselect._tables.columns import Column
from fairselect._tables.kinds import parsed
from fairselect._tables.spelling import folded, is_gap
from fairselect._utils.arrays import Array

_MIXER = np.uint64(0x9E3779B97F4A7C15)
_PART_OF_A_NUMBER = re.compile(r"(?<=\d)[eE](?=[-+\d])|[-+\d\s.,']")


def combined(digests: Iterable[Array], n_rows: int) -> Array:
    keys = np.zeros(n_rows, np.uint64)
    for digest in digests:
        keys = (keys ^ digest) * _MIXER + _MIXER
        keys ^= keys >> np.uint64(32)
        keys *= _MIXER
        keys ^= keys >> np.uint64(29)
    return keys


def digest_labels(labels: Sequence[str | bytes]) -> Array:
    """0 for an empty one."""
    return np.frombuffer(b"".join(map(_digest, labels)), np.uint64)


def _digest(label: str | bytes) -> bytes:
    if not label:
        return bytes(8)
    if isinstance(label, str):
        label = label.encode(errors="surrogatepass")
    return blake2b(label, digest_size=8).digest()


def digest_numbers(values: Array) -> Array:
    values = values.reshape(len(values), -1)
    bits = np.where(np.isnan(values), np.nan, values + 0.0).view(np.uint64)
    return combined(bits.T, len(values))


def digest_cells(column: Column, style: str | None) -> Array:
    """``style`` is for a column of numbers or dates."""
    if style:
        return digest_numbers(parsed(column, style).values)
    column = column.labelled()
    return digest_labels(list(map(folded, column.labels)))[column.values]


def digest_unparsed(column: Column, style: str) -> Array:
    """What parsing a column of numbers or dates loses: a unit, a word such as "refused", or a 17th digit."""
    numbers = parsed(column, style)
    is_lost = ~(np.abs(numbers.values) < LARGEST_EXACT)
    if not (column.labels or is_lost.any()):
        return np.zeros(len(column), np.uint64)
    column = column.labelled()
    is_whole_label_lost = np.bincount(column.values, is_lost, len(column.labels)) > 0
    rests = []
    for label, is_needed in zip(column.labels, is_whole_label_lost.tolist(), strict=True):
        if is_needed:
            rests.append("" if is_gap(label) else folded(label))
        else:
            rests.append(_PART_OF_A_NUMBER.sub("", label) if numbers.kind == "numbers" else "")
    return digest_labels(rests)[column.values]
