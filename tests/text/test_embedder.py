"""Texts as vectors, with the real default model."""

import pickle
import shutil

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sentence_transformers import SentenceTransformer

from benchmarks.datasets import banking77
from fairselect import FairCoverSelector, TableEncoder
from fairselect._tables import encoder, sentences
from fairselect.text import TextEmbedder

TEXTS = ["Where is my card?", "", "What does a transfer abroad cost, and how long does it take?", "Where is my card?"]


@pytest.fixture
def embedded(monkeypatch):
    """The texts that reach the model, apart from the one that measures its width."""
    seen, embed = [], sentences._embed
    monkeypatch.setattr(sentences, "_embed", lambda network, texts: seen.extend(texts) or embed(network, texts))
    return lambda: sorted(text for text in seen if text != "a")


def test_it_gives_the_models_own_vectors_in_order():
    expected = sentences.load_model(sentences.DEFAULT_MODEL).encode(TEXTS, normalize_embeddings=True)
    np.testing.assert_allclose(TextEmbedder(batch_size=2).fit_transform(TEXTS), expected, atol=1e-5)


@pytest.mark.parametrize("container", [pd.Series, pl.Series, pa.array, np.array, pd.DataFrame])
def test_containers_and_gaps(container):
    embedder = pickle.loads(pickle.dumps(TextEmbedder()))
    given = container([text or None for text in TEXTS])
    np.testing.assert_array_equal(embedder.transform(given), embedder.transform(TEXTS))


def test_the_cache_serves_the_same_text_and_model_only(tmp_path, embedded):
    first = TextEmbedder(cache=tmp_path).transform(TEXTS)
    again = TextEmbedder(cache=tmp_path).transform([*TEXTS, "new"])
    np.testing.assert_array_equal(again[:4], first)
    assert embedded() == sorted({*TEXTS, "new"})

    sentences.load_model(sentences.DEFAULT_MODEL).save(str(tmp_path / "model"))
    shorter = SentenceTransformer(str(tmp_path / "model"))
    shorter.max_seq_length = 4
    np.testing.assert_array_equal(TextEmbedder(tmp_path / "model", cache=tmp_path).transform(TEXTS), first)
    assert np.abs(TextEmbedder(shorter, cache=tmp_path).transform(TEXTS) - first).max() > 0.05
    shutil.rmtree(tmp_path / "model")


@pytest.mark.parametrize(
    ("parameters", "X", "message"),
    [
        ({}, "one text", r"pass \[text\]"),
        ({}, ["a", 3], "row 1 holds a int"),
        ({}, pd.DataFrame({"a": ["x"], "b": ["y"]}), "has 2 columns"),
        ({"batch_size": 0}, TEXTS, "batch_size must be"),
        ({"model": "./gone"}, TEXTS, "no folder './gone'"),
    ],
)
def test_bad_input(parameters, X, message):
    with pytest.raises((TypeError, ValueError, OSError), match=message):
        TextEmbedder(**parameters).transform(X)


def test_a_table_uses_the_model_if_it_can_and_otherwise_tfidf(monkeypatch):
    frame = pd.DataFrame({"body": TEXTS})
    assert TableEncoder(text=["body"]).fit(frame).notes_ == {"body": "text, by all-MiniLM-L6-v2"}
    monkeypatch.setattr(encoder, "DEFAULT_MODEL", "./gone")
    with pytest.warns(UserWarning, match="compared by TF-IDF"):
        assert TableEncoder(text=["body"]).fit(frame).notes_ == {"body": "text, by TF-IDF"}
    monkeypatch.setattr(encoder, "has_text_extra", lambda: False)
    monkeypatch.setattr(encoder, "load_model", None)
    assert TableEncoder(text=["body"]).fit(frame).notes_ == {"body": "text, by TF-IDF"}


def test_77_questions_find_most_of_banking77s_topics():
    questions = banking77("test")
    selector = FairCoverSelector(n_samples=77).fit(TextEmbedder().transform(questions.text))
    assert selector.transform(questions).category.nunique() >= 64
