"""Each kind of column as features.

All are on one scale: two rows that differ in a typical way in one column are at a squared distance of about 2.
That is so for standardised numbers, for one-hot categories and for text vectors of length 1.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from sklearn.utils import murmurhash3_32

from fairselect._tables.columns import Column
from fairselect._tables.kinds import is_blank_vector, parsed, parsed_vectors
from fairselect._tables.spelling import FIRST_YEAR, folded
from fairselect._tables.text.encodings import Sentences, Words
from fairselect._utils.arrays import Array

_BULK = (0.1, 0.9)
_FENCE = 3.000001  # in widths of the bulk; not round, so that no whole number lies on the fence
_LINEAR_RANGE = 3.0  # standard deviations
_TAIL_RANGE = 2.0  # what lies beyond the linear range is squeezed into this much more
_GRID = 2.0**-16  # hides the rounding errors of a change of unit

_MOST_EXACT_CATEGORIES = 64
_EXACT_OF_WIDE = 32
_HASHED_WIDTH = 32
_HASHES_PER_LABEL = 8
_HASHES_TO_REMEMBER = 2**16  # Each chunk of a stream brings mostly the same labels.


@dataclass
class Numbers:
    centre: float
    scale: float
    has_gaps: bool
    style: str
    first_year: int = 1969  # what encoders in pickle format 2 took the year "69" for

    @classmethod
    def fit(cls, column: Column, style: str) -> "Numbers":
        values = column.values[~np.isnan(column.values)]
        return cls(*_centre_and_scale(values), len(values) < len(column.values), style, FIRST_YEAR)

    def suffixes(self) -> list[str]:
        """What each feature's name adds to the column's."""
        return ["", "_missing"] if self.has_gaps else [""]

    def parse(self, column: Column) -> Column:
        return parsed(column, self.style, self.first_year)

    def fill(self, column: Column, features: Array) -> None:
        """``features`` are zeros, one for each row and suffix."""
        with np.errstate(over="ignore"):
            scores = (self.parse(column).values - self.centre) / self.scale
        is_gap = np.isnan(scores)
        scores[is_gap] = 0
        far = np.flatnonzero(np.abs(scores) > _LINEAR_RANGE)
        tail = _TAIL_RANGE - _TAIL_RANGE**2 / (_TAIL_RANGE + (np.abs(scores[far]) - _LINEAR_RANGE))
        scores[far] = np.sign(scores[far]) * (_LINEAR_RANGE + tail)
        features[:, 0] = _on_grid(scores)
        if self.has_gaps:
            features[:, 1] = is_gap


def _centre_and_scale(values: Array) -> tuple[float, float]:
    """The mean and the standard deviation of the values that are not wild."""
    low = np.quantile(values, _BULK[0], method="higher")
    high = np.quantile(values, _BULK[1], method="lower")
    if low >= high:  # Nearly all are one value. To differ from it is then like being in another category.
        centre = float(np.median(values))
        distances = np.abs(values[values != centre] - centre)
        return centre, float(np.quantile(distances, 0.5, method="lower") / np.sqrt(2)) if len(distances) else 1.0
    width = high - low
    tame = (values[(values >= low - _FENCE * width) & (values <= high + _FENCE * width)] - low) / width
    is_binary = np.isin(tame, (0, 1)).all()
    return float(low + width * tame.mean()), float(width * (np.sqrt(0.5) if is_binary else tame.std()))


def _on_grid(values: Array) -> Array:
    return np.round(values / _GRID) * _GRID


@dataclass
class Categories:
    """The commonest labels are one-hot. The others, seen or not, share a few hashed features."""

    labels: list[str]
    hashed_width: int
    style: str | None
    """How the labels are spelled, if they are numbers."""

    @classmethod
    def fit(cls, column: Column, style: str) -> "Categories":
        number_style = None if column.labels else style
        column = as_categories(column)
        is_wide = len(column.labels) > _MOST_EXACT_CATEGORIES
        commonest = np.argsort(-column.label_counts(), kind="stable")[: _EXACT_OF_WIDE if is_wide else None]
        return cls([column.labels[at] for at in commonest], _HASHED_WIDTH if is_wide else 1, number_style)

    def suffixes(self) -> list[str]:
        others = ["_other"] if self.hashed_width == 1 else [f"_other_{at}" for at in range(self.hashed_width)]
        return [f"_{label or 'missing'}" for label in self.labels] + others

    def parse(self, column: Column) -> Column:
        if self.style:  # The fitted labels were made from floats too.
            column = replace(parsed(column, self.style), exact=None)
        return as_categories(column)

    def fill(self, column: Column, features: Array) -> None:
        column, other = self.parse(column), len(self.labels)
        positions = {label: at for at, label in enumerate(self.labels)}
        found = np.array([positions.get(label, other) for label in column.labels])[column.values]
        features[np.arange(len(found)), found] = 1
        if self.hashed_width > 1:
            hashed = np.array([_hashed(label, self.hashed_width) for label in column.labels])
            features[found == other, other:] = hashed[column.values[found == other]]


@lru_cache(maxsize=_HASHES_TO_REMEMBER)
def _hashed(label: str, width: int) -> Array:
    """A direction of length 1, by the signed hashing of scikit-learn's FeatureHasher."""
    signs = [0] * width
    for turn in range(_HASHES_PER_LABEL):
        number = murmurhash3_32(f"{turn} {label!a}")
        signs[abs(number) % width] += 1 if number >= 0 else -1
    return (np.array(signs) / (math.hypot(*signs) or 1)).astype(np.float32)


def as_categories(column: Column) -> Column:
    column = column.labelled()
    return replace(column, kind="categories").relabelled([folded(label) for label in column.labels])


@dataclass
class Vectors:
    centre: Array
    scale: float
    has_gaps: bool = False

    @classmethod
    def fit(cls, column: Column) -> "Vectors":
        centre = np.nan_to_num(np.ma.median(np.ma.masked_invalid(column.values), axis=0).filled(0))
        lengths = np.linalg.norm(np.nan_to_num(column.values - centre), axis=1)
        scale = float(np.median(lengths[lengths > 0])) if lengths.any() else 1.0
        return cls(centre, scale, bool(missing_vectors(column).any()))

    def suffixes(self) -> list[str]:
        entries = [f"_{at}" for at in range(len(self.centre))]
        return [*entries, "_missing"] if self.has_gaps else entries

    def parse(self, column: Column) -> Column:
        if column.values.shape[1:] == self.centre.shape:
            return column
        vectors = parsed_vectors(column, len(self.centre))
        if missing_vectors(vectors).all() and not all(map(is_blank_vector, column.labelled().labels)):
            raise ValueError(f"It held vectors of {len(self.centre)} numbers when the table was fitted.")
        return vectors

    def fill(self, column: Column, features: Array) -> None:
        column = self.parse(column)
        vectors = np.nan_to_num(column.values - self.centre) / self.scale
        lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
        features[:, : len(self.centre)] = _on_grid(vectors / np.maximum(lengths / (_LINEAR_RANGE + _TAIL_RANGE), 1))
        if self.has_gaps:
            features[:, -1] = missing_vectors(column)


def missing_vectors(column: Column) -> Array:
    return np.all(np.isnan(column.values), axis=1)


Encoding = Numbers | Categories | Vectors | Words | Sentences
ENCODINGS = {encoding.__name__: encoding for encoding in (Numbers, Categories, Vectors, Words, Sentences)}
