"""Texts as vectors, with the real default model."""

import copy
import os
import pickle
import shutil
import sqlite3
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import torch
from huggingface_hub import constants
from sentence_transformers import SentenceTransformer

from benchmarks.datasets import banking77
from fairselect import FairCoverSelector
from fairselect._tables.text import models, vectors
from fairselect.text import TextEmbedder

TEXTS = ["Where is my card?", "", "What does a transfer abroad cost, and how long does it take?", "Where is my card?"]
FIXTURES = Path(__file__).parent / "fixtures"


def network():
    return models.load_model(models.DEFAULT_MODEL)


@pytest.fixture
def embedded(monkeypatch):
    """The texts that reach the model, apart from the one that measures its width."""
    seen, embed = [], vectors._embed
    monkeypatch.setattr(vectors, "_embed", lambda *given: seen.extend(given[1]) or embed(*given))
    return lambda: sorted(text for text in seen if text != "a")


def test_it_gives_the_models_own_vectors_in_order():
    expected = network().encode(TEXTS, normalize_embeddings=True)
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

    network().save(str(tmp_path / "model"))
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
        ({"prompt": 3}, TEXTS, "prompt must be"),
        ({"model": "./gone"}, TEXTS, "no folder './gone'"),
    ],
)
def test_bad_input(parameters, X, message):
    with pytest.raises((TypeError, ValueError, OSError), match=message):
        TextEmbedder(**parameters).transform(X)


def test_a_cache_and_a_pickle_of_the_last_release_still_serve(tmp_path, embedded):
    shutil.copytree(FIXTURES / "cache_format_1", tmp_path / "cache")
    embedder = pickle.loads((FIXTURES / "embedder_format_2.pkl").read_bytes()).set_params(cache=tmp_path / "cache")
    np.testing.assert_allclose(embedder.transform(TEXTS), network().encode(TEXTS), atol=1e-5)
    assert embedded() == []
    assert sqlite3.connect(tmp_path / "cache" / "embeddings.sqlite").execute("PRAGMA user_version").fetchone() == (1,)


def test_a_prompt_reaches_the_model_and_the_cache(tmp_path):
    TextEmbedder(cache=tmp_path).transform(TEXTS)
    prompted = TextEmbedder(prompt="query: ", cache=tmp_path).transform(TEXTS)
    np.testing.assert_allclose(prompted, network().encode([f"query: {text}" for text in TEXTS]), atol=1e-5)


def cased(model):
    model.tokenizer.backend_tokenizer.normalizer.lowercase = False


def with_new_token(model):
    model.tokenizer.add_special_tokens({"cls_token": "[MASK]"})
    model.tokenizer.backend_tokenizer.post_processor = None


def quantized(model):
    torch.ao.quantization.quantize_dynamic(model, {torch.nn.Linear}, inplace=True)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("change", [cased, with_new_token, quantized])
def test_the_cache_notices_what_is_done_to_a_loaded_model(tmp_path, embedded, change):
    model = copy.deepcopy(network())
    before = TextEmbedder(model, cache=tmp_path).transform(TEXTS[:1])
    change(model)
    for _ in range(2):
        after = TextEmbedder(model, cache=tmp_path).transform(TEXTS[:1])
    np.testing.assert_allclose(after, model.encode(TEXTS[:1]), atol=1e-5)
    assert np.abs(after - before).max() > 1e-3
    assert embedded() == TEXTS[:1] * 2


def test_exported_models_are_told_apart_by_their_files(tmp_path):
    exported, digests = SimpleNamespace(backend="onnx"), set()
    for content in (b"one", b"other"):
        (tmp_path / "model.onnx").write_bytes(b"graph")
        (tmp_path / "model.onnx_data").write_bytes(content)
        digests.add(models._exported_weights(exported, SimpleNamespace(path=tmp_path / "model.onnx")))
    assert len(digests) == 2
    with pytest.raises(ValueError, match="without a cache"):
        models._exported_weights(exported, SimpleNamespace())


@pytest.mark.parametrize("lost", ["modules.json", "sentence_bert_config.json", "1_Pooling/config.json"])
def test_part_of_a_snapshot_does_not_pass_for_the_model(tmp_path, monkeypatch, lost):
    network()
    repository = Path(models._cached(models.DEFAULT_MODEL, "modules.json")).parents[2]
    shutil.copytree(repository, tmp_path / repository.name, copy_function=lambda old, new: os.symlink(old, new))
    monkeypatch.setenv("SENTENCE_TRANSFORMERS_HOME", str(tmp_path))
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    assert models._missing_files(models.DEFAULT_MODEL) == []
    next(tmp_path.glob(f"*/snapshots/*/{lost}")).unlink()
    with pytest.raises(OSError, match="Cannot get the text model"):
        models._load_by_name.__wrapped__(models.DEFAULT_MODEL, None)


@pytest.mark.parametrize("joint", [" ", ""], ids=["spaced", "unspaced"])
def test_a_long_text_is_read_to_its_end(joint):
    opening = joint.join(f"item{number}," for number in range(150))
    endings = [" The cat sleeps on a warm stove." * 12, " Shares fell as the bank failed." * 12]
    pieces = vectors.TextModel(models.DEFAULT_MODEL).vocabulary.pieces(opening + endings[0])
    assert "".join(pieces) == opening + endings[0]
    assert max(len(network().tokenizer(piece)["input_ids"]) for piece in pieces) <= network().max_seq_length
    one, other = TextEmbedder().transform([opening + ending for ending in endings])
    assert one @ other < 0.97 and np.linalg.norm(one) == pytest.approx(1)


@pytest.mark.parametrize(
    "texts",
    [
        ["วันนี้อากาศดีมาก", "ฉันชอบกินข้าวผัด", "รถไฟมาสาย"],
        ["ዛሬ አየሩ ጥሩ ነው", "ቡና መጠጣት እወዳለሁ", "ባቡሩ ዘግይቷል"],
        ["今天天气很好", "我喜欢喝咖啡", "火车晚点了"],
        ["😀🎉🎂", "😡🔥💣", "🐶🐱🐭"],
    ],
    ids=["Thai", "Amharic", "Chinese", "emoji"],
)
def test_texts_that_the_model_cannot_read_stay_apart_with_a_warning(texts):
    with pytest.warns(UserWarning, match="script of 4 of the texts.*multilingual"):
        found = TextEmbedder().transform([*texts, texts[0], "Où est ma carte ?"])
    assert (found[:3] @ found[:3].T)[np.triu_indices(3, 1)].max() < 0.7
    assert found[0] @ found[3] == pytest.approx(1)


def test_77_questions_find_most_of_banking77s_topics():
    questions = banking77("test")[::4]
    selector = FairCoverSelector(n_samples=77).fit(TextEmbedder().transform(questions.text))
    assert selector.transform(questions).category.nunique() >= 60  # A random sample finds 50.
