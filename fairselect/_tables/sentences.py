"""Texts as vectors from a sentence-transformers model: loading it, batches, and the cache."""

import hashlib
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from fairselect._utils.arrays import Array
from fairselect._utils.extras import needs_extra
from fairselect._utils.feature_cache import open_cache
from fairselect._utils.progress import progress_bar

DEFAULT_MODEL = "sentence-transformers/all-MiniLM-L6-v2"


def has_text_extra() -> bool:
    try:
        return find_spec("sentence_transformers") is not None
    except (ImportError, ValueError):
        return False


def load_model(model: Any, device: Any = "auto") -> Any:
    """A name or a folder as a SentenceTransformer. One that is already loaded is returned as it is."""
    if not isinstance(model, str | os.PathLike):
        return model
    name, device = os.path.expanduser(model), None if device == "auto" else str(device)
    if os.path.isdir(name):  # not remembered, as its files may change
        return _load(name, device)
    if isinstance(model, os.PathLike) or os.path.isabs(name) or name.startswith("."):
        raise FileNotFoundError(f"There is no folder '{name}' to load a text model from.")
    return _load_by_name(name, device)


def _load(name: str, device: str | None) -> Any:
    with needs_extra("text"):
        from sentence_transformers import SentenceTransformer

    try:
        with _without_loading_bars():
            return SentenceTransformer(name, device=device, local_files_only=True)
    except (OSError, ValueError, TypeError) as error:
        if os.path.isdir(name):
            raise OSError(f"The folder '{name}' holds no text model that can be loaded: {error}") from error
    print(f"fairselect: downloading the text model {name} from Hugging Face, once.", file=sys.stderr)
    try:
        with _without_loading_bars():
            return SentenceTransformer(name, device=device)
    except (OSError, ValueError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise OSError(
            f"Cannot get the text model {name!r}. Check its name and the connection, or give a folder that holds "
            f"it. The cause: {cause}"
        ) from error


_load_by_name = lru_cache(maxsize=1)(_load)


@contextmanager
def _without_loading_bars() -> Iterator[None]:
    from transformers.utils import logging

    was_enabled = logging.is_progress_bar_enabled()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        if was_enabled:
            logging.enable_progress_bar()


def embed_texts(
    texts: Sequence[str],
    model: Any,
    *,
    device: Any = "auto",
    batch_size: int = 32,
    cache: str | os.PathLike[str] | None = None,
    verbose: bool | int | str = "auto",
) -> Array:
    """One float32 vector of length 1 for each text. Equal texts are embedded once."""
    network = load_model(model, device)
    width = _embed(network, ["a"]).shape[1]
    positions: dict[str, int] = {}
    codes = [positions.setdefault(text, len(positions)) for text in texts]
    # Half of a surrogate pair, as in a tweet that was cut short, cannot be written as UTF-8.
    contents = [text.encode(errors="replace") for text in positions]
    keys = [hashlib.sha256(content).hexdigest() for content in contents]
    vectors = np.empty((len(keys), width), np.float32)
    store: Any = nullcontext() if cache is None else open_cache(Path(os.path.expanduser(cache)), _settings(network))
    with store as stored, progress_bar(verbose, "Embedding", len(keys), "text") as bar:
        missing = []
        for at, key in enumerate(keys):
            if stored is not None and key in stored:
                vectors[at] = stored.read(key)
            else:
                missing.append(at)
        bar.update(len(keys) - len(missing))
        missing.sort(key=lambda at: (-len(contents[at]), contents[at]))  # like lengths need little padding
        for start in range(0, len(missing), batch_size):
            batch = missing[start : start + batch_size]
            vectors[batch] = _embed(network, [contents[at].decode() for at in batch])
            if stored is not None:
                stored.write([keys[at] for at in batch], vectors[batch])
            bar.update(len(batch))
    return vectors[codes]


def _embed(network: Any, texts: list[str]) -> Array:
    vectors = network.encode(texts, batch_size=len(texts), normalize_embeddings=True, show_progress_bar=False)
    return np.asarray(vectors, np.float32)


def _settings(network: Any) -> dict[str, Any]:
    """All that a vector depends on besides its text. It is part of the cache format."""
    import torch

    digest = hashlib.sha256()
    for tensor in network.state_dict().values():
        digest.update(tensor.detach().cpu().contiguous().flatten().view(torch.uint8).numpy())
    return {
        "text_weights": digest.hexdigest(),
        "stages": [stage.get_config_dict() for stage in list(network)[1:] if hasattr(stage, "get_config_dict")],
        "max_length": str(network.max_seq_length),
        "prompt": network.prompts.get(network.default_prompt_name),
        "width": network.truncate_dim,
    }
