"""Texts as vectors from a sentence-transformers model, which is made to read all of each."""

import hashlib
import os
from collections.abc import Sequence
from contextlib import nullcontext
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.feature_extraction.text import HashingVectorizer

from fairselect._tables.text.models import MULTILINGUAL_MODEL, cache_settings, load_model, model_name, prompt_of
from fairselect._tables.text.vocabulary import Vocabulary
from fairselect._utils.arrays import Array
from fairselect._utils.feature_cache import open_cache
from fairselect._utils.progress import progress_bar
from fairselect._utils.wording import advice

_MUCH_UNREAD = 0.2
"""The part of a text that the model must miss before its spelling goes into its vector."""


class TextModel:
    def __init__(
        self,
        model: Any,
        *,
        prompt: str | None = None,
        device: Any = "auto",
        batch_size: int = 32,
        cache: str | os.PathLike[str] | None = None,
    ) -> None:
        self._model, self._prompt, self._batch_size, self._cache = model, prompt, batch_size, cache
        self._network = load_model(model, device)
        self.vocabulary = Vocabulary(self._network, prompt_of(self._network, prompt))

    def embed(self, texts: Sequence[str], verbose: bool | int | str = False) -> Array:
        """One float32 vector of length 1 for each text. Equal texts, and equal pieces of texts, are embedded once."""
        positions: dict[str, int] = {}
        codes = [positions.setdefault(_encodable(text), len(positions)) for text in texts]
        places: dict[str, int] = {}
        pieces = [self.vocabulary.pieces(text) for text in positions]
        parts = [[places.setdefault(piece, len(places)) for piece in own] for own in pieces]
        piece_vectors = self._embed_pieces(list(places), verbose)

        vectors = piece_vectors[[own[0] for own in parts]]
        for at, text in enumerate(positions):
            if len(parts[at]) > 1:
                vectors[at] = _unit(np.array([len(piece) for piece in pieces[at]]) @ piece_vectors[parts[at]])
            if (unread := self._unread_part(text)) >= _MUCH_UNREAD:
                spelling = spelling_vectors([text], self._width)[0]
                vectors[at] = _unit(np.sqrt(1 - unread) * vectors[at] + np.sqrt(unread) * spelling)
        return vectors[codes]

    def count_unread(self, texts: Sequence[str]) -> int:
        """How many of the texts are compared by their spelling, as the model cannot read much of them."""
        return sum(self._unread_part(_encodable(text)) >= _MUCH_UNREAD for text in texts)

    def unread_note(self, n_texts: int) -> str:
        name = model_name(self._model)
        note = f"{name} does not know the script of {n_texts:,} of the texts, so those are compared by their spelling."
        if name == model_name(MULTILINGUAL_MODEL):
            return note
        cure = advice(python=f"the model {MULTILINGUAL_MODEL!r}", command=f"--text-model {MULTILINGUAL_MODEL}")
        return f"{note} To compare their meaning, use {cure}, which knows about 50 languages."

    def _unread_part(self, text: str) -> float:
        n_unread = sum(map(len, self.vocabulary.unread_words(text)))
        return n_unread and min(n_unread / len("".join(text.split())), 1.0)

    @cached_property
    def _width(self) -> int:
        return _embed(self._network, ["a"], self._prompt).shape[1]

    @cached_property
    def _settings(self) -> dict[str, Any]:
        return cache_settings(self._model, self._network, self._prompt)

    def _embed_pieces(self, texts: list[str], verbose: bool | int | str) -> Array:
        keys = [hashlib.sha256(text.encode()).hexdigest() for text in texts]
        vectors = np.empty((len(texts), self._width), np.float32)
        store: Any = nullcontext()
        if self._cache is not None:
            store = open_cache(Path(os.path.expanduser(self._cache)), self._settings)
        with store as stored, progress_bar(verbose, "Embedding", len(keys), "text") as bar:
            missing = []
            for at, key in enumerate(keys):
                if stored is not None and key in stored:
                    vectors[at] = stored.read(key)
                else:
                    missing.append(at)
            bar.update(len(keys) - len(missing))
            missing.sort(key=lambda at: (-len(texts[at]), texts[at]))  # like lengths need little padding
            for start in range(0, len(missing), self._batch_size):
                batch = missing[start : start + self._batch_size]
                vectors[batch] = _embed(self._network, [texts[at] for at in batch], self._prompt)
                if stored is not None:
                    stored.write([keys[at] for at in batch], vectors[batch])
                bar.update(len(batch))
        return vectors


def spelling_vectors(texts: Sequence[str], width: int) -> Array:
    """Vectors of length 1 that lie close together when the texts share most of their letters, in the same order."""
    hasher = HashingVectorizer(analyzer="char_wb", ngram_range=(2, 4), n_features=width, dtype=np.float32)
    return hasher.transform(map(_encodable, texts)).toarray()


def _encodable(text: str) -> str:
    """Half of a surrogate pair, as in a tweet that was cut short, cannot be written as UTF-8."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def _unit(vector: Array) -> Array:
    return vector / (np.linalg.norm(vector) or 1.0)


def _embed(network: Any, texts: list[str], prompt: str | None) -> Array:
    vectors = network.encode(
        texts, prompt=prompt, batch_size=len(texts), normalize_embeddings=True, show_progress_bar=False
    )
    return np.asarray(vectors, np.float32)
