"""Each kind of column as features.

All are on one scale: two rows that differ in a typical way in one column are at a squared distance of about 2.
That is so for standardised numbers, for one-hot categories and for text vectors of length 1.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.decomposition import TruncatedSVD
from sklearn.feature_extraction import FeatureHasher
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.preprocessing import OneHotEncoder, normalize

from fairselect._tables.columns import Column
from fairselect._tables.kinds import parsed
from fairselect._tables.sentences import embed_texts
from fairselect._tables.spelling import folded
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

_TFIDF_WIDTH = 128
_MOST_TERMS = 50_000
_MOST_TEXTS_TO_FIT = 20_000


@dataclass
class Numbers:
    centre: float
    scale: float
    has_gaps: bool
    style: str

    @classmethod
    def fit(cls, column: Column, style: str) -> "Numbers":
        values = column.values[~np.isnan(column.values)]
        return cls(*_centre_and_scale(values), len(values) < len(column.values), style)

    def parse(self, column: Column) -> Column:
        return parsed(column, self.style)

    def encode(self, column: Column) -> Array:
        with np.errstate(over="ignore"):
            scores = (self.parse(column).values - self.centre) / self.scale
        is_gap = np.isnan(scores)
        scores[is_gap] = 0
        excess = np.maximum(np.abs(scores) - _LINEAR_RANGE, 0)
        tail = _TAIL_RANGE - _TAIL_RANGE**2 / (_TAIL_RANGE + excess)
        scores = _on_grid(np.clip(scores, -_LINEAR_RANGE, _LINEAR_RANGE) + np.sign(scores) * tail)
        return np.column_stack([scores, is_gap] if self.has_gaps else [scores]).astype(np.float32)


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

    one_hot: OneHotEncoder
    hashed_width: int
    style: str | None
    """How the labels are spelled, if they are numbers."""

    @classmethod
    def fit(cls, column: Column, style: str) -> "Categories":
        number_style = None if column.labels else style
        column = as_categories(column)
        is_wide = len(column.labels) > _MOST_EXACT_CATEGORIES
        commonest = np.argsort(-column.label_counts(), kind="stable")[: _EXACT_OF_WIDE if is_wide else None]
        labels = np.array([column.labels[at] for at in commonest], object)
        one_hot = OneHotEncoder(categories=[labels], handle_unknown="ignore", sparse_output=False, dtype=np.float32)
        one_hot.set_output(transform="default").fit(labels[:, None])
        return cls(one_hot, _HASHED_WIDTH if is_wide else 1, number_style)

    def parse(self, column: Column) -> Column:
        return as_categories(parsed(column, self.style) if self.style else column)

    def encode(self, column: Column) -> Array:
        column = self.parse(column)
        labels = np.array(column.labels, object)
        exact = self.one_hot.transform(labels[:, None])
        is_other = ~exact.any(axis=1)
        hashed = np.zeros((len(labels), self.hashed_width), np.float32)
        hashed[is_other] = self._hash(labels[is_other]) if is_other.any() and self.hashed_width > 1 else 1
        return np.hstack([exact, hashed])[column.values]

    def _hash(self, labels: Array) -> Array:
        tokens = ([f"{turn} {label!a}" for turn in range(_HASHES_PER_LABEL)] for label in labels)
        return normalize(FeatureHasher(self.hashed_width, input_type="string").transform(tokens)).toarray()


def as_categories(column: Column) -> Column:
    column = column.labelled()
    return replace(column, kind="categories").relabelled([folded(label) for label in column.labels])


@dataclass
class Vectors:
    centre: Array
    scale: float

    @classmethod
    def fit(cls, column: Column) -> "Vectors":
        centre = np.nan_to_num(np.ma.median(np.ma.masked_invalid(column.values), axis=0).filled(0))
        lengths = np.linalg.norm(np.nan_to_num(column.values - centre), axis=1)
        return cls(centre, float(np.median(lengths[lengths > 0])) if lengths.any() else 1.0)

    def parse(self, column: Column) -> Column:
        if column.kind != "vectors" and not any(column.labelled().labels):
            return Column("vectors", np.full((len(column.values), len(self.centre)), np.nan))
        if column.values.shape[1:] != self.centre.shape:
            raise ValueError(f"It held vectors of {len(self.centre)} numbers when the table was fitted.")
        return column

    def encode(self, column: Column) -> Array:
        vectors = np.nan_to_num(self.parse(column).values - self.centre) / self.scale
        lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
        return _on_grid(vectors / np.maximum(lengths / (_LINEAR_RANGE + _TAIL_RANGE), 1)).astype(np.float32)


@dataclass
class Words:
    """TF-IDF, reduced to its main directions so that it stays cheap beside dense columns."""

    vectorizer: TfidfVectorizer
    directions: Array | None

    @classmethod
    def fit(cls, column: Column) -> "Words":
        texts = sorted(column.labels)
        texts = texts[:: -(-len(texts) // _MOST_TEXTS_TO_FIT)]
        # Pieces of words serve any language, with or without spaces, and forgive misspellings.
        vectorizer = TfidfVectorizer(
            analyzer="char_wb", ngram_range=(3, 4), sublinear_tf=True, max_features=_MOST_TERMS, dtype=np.float32
        )
        weights = vectorizer.fit_transform(texts)
        if weights.shape[1] <= _TFIDF_WIDTH:
            return cls(vectorizer, None)
        reduction = TruncatedSVD(min(_TFIDF_WIDTH, len(texts)), random_state=0).fit(weights)
        return cls(vectorizer, reduction.components_.T)

    def parse(self, column: Column) -> Column:
        return column.labelled()

    def encode(self, column: Column) -> Array:
        column = self.parse(column)
        weights = self.vectorizer.transform(column.labels)
        vectors = weights.toarray() if self.directions is None else weights @ self.directions
        return _with_blanks_apart(normalize(vectors), column)


@dataclass
class Sentences:
    model: Any
    cache: Any
    verbose: Any

    def parse(self, column: Column) -> Column:
        return column.labelled()

    def encode(self, column: Column) -> Array:
        column = self.parse(column)
        vectors = embed_texts(column.labels, self.model, cache=self.cache, verbose=self.verbose)
        return _with_blanks_apart(vectors, column)


def _with_blanks_apart(vectors: Array, column: Column) -> Array:
    """At the origin a blank would be the nearest neighbour of every text, so it gets a direction of its own."""
    is_blank = np.array([not label for label in column.labels]) | ~vectors.any(axis=1)
    vectors[is_blank] = 0
    return np.column_stack([vectors, is_blank]).astype(np.float32)[column.values]


Encoding = Numbers | Categories | Vectors | Words | Sentences
ENCODINGS = {encoding.__name__: encoding for encoding in (Numbers, Categories, Vectors, Words, Sentences)}
