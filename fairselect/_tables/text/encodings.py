"""A column of text as features. Pickles store the names and fields of these classes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.decomposition import TruncatedSVD
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.preprocessing import normalize

from fairselect._tables.columns import Column
from fairselect._tables.text.models import DEFAULT_MODEL, has_text_extra, model_name, usual_prompt
from fairselect._tables.text.templates import own_text, shared_phrases
from fairselect._tables.text.vectors import TextModel
from fairselect._tables.text.words import as_prose
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import warn_user

_TFIDF_WIDTH = 128
_MOST_TERMS = 50_000
_MOST_TEXTS_TO_FIT = 20_000
_FEWEST_WITH_A_TEMPLATE, _PART_WITH_A_TEMPLATE = 5, 0.5


@dataclass
class Words:
    """TF-IDF, reduced to its main directions so that it stays cheap beside dense columns."""

    vectorizer: TfidfVectorizer
    directions: Array | None
    shared: frozenset[str] | None = None

    @classmethod
    def fit(cls, texts: Sequence[str], shared: frozenset[str] | None = None) -> "Words":
        texts = sorted(texts)
        texts = _to_compare(texts[:: -(-len(texts) // _MOST_TEXTS_TO_FIT)], shared)
        # Pieces of words serve any language, with or without spaces, and forgive misspellings.
        vectorizer = TfidfVectorizer(
            analyzer="char_wb", ngram_range=(3, 4), sublinear_tf=True, max_features=_MOST_TERMS, dtype=np.float32
        )
        weights = vectorizer.fit_transform(texts)
        if weights.shape[1] <= _TFIDF_WIDTH:
            return cls(vectorizer, None, shared)
        with np.errstate(invalid="ignore", divide="ignore"):  # One text has no variance to explain.
            reduction = TruncatedSVD(min(_TFIDF_WIDTH, len(texts)), random_state=0).fit(weights)
        return cls(vectorizer, reduction.components_.T, shared)

    def parse(self, column: Column) -> Column:
        return column.labelled()

    def encode(self, column: Column) -> Array:
        column = self.parse(column)
        return _with_blanks_apart(self.embed(_to_compare(column.labels, self.shared)), column)

    def embed(self, texts: Sequence[str]) -> Array:
        weights = self.vectorizer.transform(texts)
        return normalize(weights.toarray() if self.directions is None else weights @ self.directions)


@dataclass
class Sentences:
    model: Any
    cache: Any
    verbose: Any
    prompt: str | None = None
    shared: frozenset[str] | None = None

    def parse(self, column: Column) -> Column:
        return column.labelled()

    def encode(self, column: Column) -> Array:
        column = self.parse(column)
        return _with_blanks_apart(self.load().embed(_to_compare(column.labels, self.shared), self.verbose), column)

    def load(self) -> TextModel:
        return TextModel(self.model, prompt=self.prompt, cache=self.cache)


def text_encoding(column: Column, text_model: Any, cache: Any, verbose: Any) -> tuple[Words | Sentences, str]:
    """The encoding for a column of strings, and its note."""
    texts = sorted(map(as_prose, filter(None, column.labels)))
    shared = shared_phrases(texts, _FEWEST_WITH_A_TEMPLATE, _PART_WITH_A_TEMPLATE)
    remark = ", without the passages that most rows share" if shared else ""
    model = text_model
    if model == "auto":
        model = DEFAULT_MODEL if has_text_extra() else "tfidf"
    if model != "tfidf":
        encoding = Sentences(model, cache, verbose, usual_prompt(model), shared)
        try:
            loaded = encoding.load()
        except (OSError, ImportError) as error:
            if text_model != "auto":
                raise
            warn_user(f"Text is compared by TF-IDF, which knows spelling but not meaning. {error}")
        else:
            if n_unread := loaded.count_unread(texts):
                warn_user(loaded.unread_note(n_unread))
            return encoding, f"text, by {model_name(model)}{remark}"
    return Words.fit(column.labels, shared), f"text, by TF-IDF{remark}"


def _to_compare(labels: Sequence[str], shared: frozenset[str] | None) -> Sequence[str]:
    """``shared`` is None in a pickle of format 2, which compared the cells as they were."""
    return labels if shared is None else [own_text(as_prose(label), shared) for label in labels]


def _with_blanks_apart(vectors: Array, column: Column) -> Array:
    """At the origin a blank would be the nearest neighbour of every text, so it gets a direction of its own."""
    is_blank = np.array([not label for label in column.labels]) | ~vectors.any(axis=1)
    vectors[is_blank] = 0
    return np.column_stack([vectors, is_blank]).astype(np.float32)[column.values]
