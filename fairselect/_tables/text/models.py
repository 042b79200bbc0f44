"""Loads a sentence-transformers model, and tells one from another."""

import hashlib
import json
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path, PurePosixPath
from typing import Any

from fairselect._utils.extras import needs_extra

DEFAULT_MODEL = "sentence-transformers/all-MiniLM-L6-v2"
MULTILINGUAL_MODEL = "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"

_E5 = re.compile(r"(multilingual-)?e5-(small|base|large)(-v2|-unsupervised)?")
_HOME = "SENTENCE_TRANSFORMERS_HOME"
_SETTINGS_FILES = {"Transformer": "sentence_bert_config.json", "Pooling": "config.json", "Dense": "config.json"}
_TOKENIZER_SETTINGS = ("truncation_side", "padding_side", "split_special_tokens", "do_lower_case", "special_tokens_map")
_PROBE = " Straße, ÉCOLE naïve [SEP] </s> 12.5% 中文\n"


def has_text_extra() -> bool:
    try:
        return find_spec("sentence_transformers") is not None
    except (ImportError, ValueError):
        return False


def model_name(model: Any) -> str:
    """Without its publisher or parent folder."""
    name = os.fspath(model) if isinstance(model, str | os.PathLike) else type(model).__name__
    return os.path.basename(name.rstrip("/\\")) or name


def usual_prompt(model: Any) -> str | None:
    """The E5 models were trained with a prefix that their files do not name."""
    return "query: " if _E5.fullmatch(model_name(model).lower()) else None


def load_model(model: Any, device: Any = "auto") -> Any:
    """A name or a folder as a SentenceTransformer. One that is already loaded is returned as it is."""
    if not isinstance(model, str | os.PathLike):
        return model
    name = os.path.expanduser(model)
    device = None if device == "auto" else str(device)
    if os.path.isdir(name):  # not remembered, as its files may change
        try:
            return _load(name, device, is_local=True)
        except (OSError, ValueError, TypeError) as error:
            raise OSError(f"The folder '{name}' holds no text model that can be loaded: {error}") from error
    if isinstance(model, os.PathLike) or os.path.isabs(name) or name.startswith("."):
        raise FileNotFoundError(f"There is no folder '{name}' to load a text model from.")
    return _load_by_name(name, device)


@lru_cache(maxsize=1)
def _load_by_name(name: str, device: str | None) -> Any:
    with needs_extra("text"):
        import sentence_transformers  # noqa: F401

    if not _missing_files(name):
        with suppress(OSError, ValueError, TypeError):  # The weights may be missing, or cut short.
            return _load(name, device, is_local=True)
    print(f"fairselect: downloading the text model {name} from Hugging Face, once.", file=sys.stderr)
    try:
        network = _load(name, device, is_local=False)
        for file in _missing_files(name):
            _confirm_absence(name, file)
    except (OSError, ValueError, TypeError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise OSError(
            f"Cannot get the text model {name!r}. Check its name and the connection, or give a folder that holds "
            f"it. The cause: {cause}"
        ) from error
    return network


def _missing_files(name: str) -> list[str]:
    """Other libraries fetch only some of a model's files, and sentence-transformers makes another model of those."""
    files = ["modules.json", "tokenizer_config.json", "tokenizer.json"]
    if isinstance(modules := _cached(name, "modules.json"), str):
        for module in json.loads(Path(modules).read_text(encoding="utf-8")):
            kind = module["type"].rpartition(".")[2]
            if kind in _SETTINGS_FILES:
                files.append(PurePosixPath(module["path"], _SETTINGS_FILES[kind]).as_posix())
    return [file for file in files if _cached(name, file) is None and not _absence_mark(name, file).exists()]


def _confirm_absence(name: str, file: str) -> None:
    """Raises unless the hub says that the model has no such file."""
    from huggingface_hub import hf_hub_download
    from huggingface_hub.errors import EntryNotFoundError, LocalEntryNotFoundError

    try:
        hf_hub_download(_repository(name), file, cache_dir=os.environ.get(_HOME))
    except LocalEntryNotFoundError as error:
        raise OSError(f"its file {file} is not on this machine.") from error
    except EntryNotFoundError:
        with suppress(OSError):  # It only spares the next run a connection.
            _absence_mark(name, file).parent.mkdir(parents=True, exist_ok=True)
            _absence_mark(name, file).touch()


def _absence_mark(name: str, file: str) -> Path:
    """The hub's library keeps such marks too, but not behind every mirror."""
    from huggingface_hub.constants import HF_ASSETS_CACHE

    return Path(HF_ASSETS_CACHE, "fairselect", "absent", f"{name}/{file}".replace("/", "--"))


def _cached(name: str, file: str) -> Any:
    """Its path, a marker if the hub has no such file, or None."""
    from huggingface_hub import try_to_load_from_cache

    return try_to_load_from_cache(_repository(name), file, cache_dir=os.environ.get(_HOME))


def _repository(name: str) -> str:
    """sentence-transformers takes its own models' names without the publisher."""
    if "/" not in name and _cached(f"sentence-transformers/{name}", "modules.json"):
        return f"sentence-transformers/{name}"
    return name


def _load(name: str, device: str | None, is_local: bool) -> Any:
    with needs_extra("text"):
        from sentence_transformers import SentenceTransformer

    with _without_loading_bars():
        return SentenceTransformer(name, device=device, local_files_only=is_local)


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


def prompt_of(network: Any, prompt: str | None) -> str | None:
    return network.prompts.get(network.default_prompt_name) if prompt is None else prompt


def cache_settings(model: Any, network: Any, prompt: str | None) -> dict[str, Any]:
    """All that a vector depends on besides its text. It is part of the cache format."""
    digest = hashlib.sha256()
    for value in network.state_dict().values():
        _add_weights(digest, value)
    settings = {
        "text_weights": digest.hexdigest(),
        "stages": [stage.get_config_dict() for stage in list(network)[1:] if hasattr(stage, "get_config_dict")],
        "max_length": str(network.max_seq_length),
        "prompt": prompt_of(network, prompt),
        "width": network.truncate_dim,
    }
    is_as_published = isinstance(model, str) and not os.path.isdir(os.path.expanduser(model))
    if not is_as_published:
        settings["setup"] = _setup(network)
    return settings


def _add_weights(digest: Any, value: Any) -> None:
    """A quantized layer stores tuples, types and tensors of whole numbers with a scale."""
    import torch

    if isinstance(value, tuple | list):
        for part in value:
            _add_weights(digest, part)
    elif isinstance(value, torch.Tensor):
        tensor = value.detach().cpu()
        if tensor.is_quantized or type(tensor) is not torch.Tensor:
            tensor = tensor.dequantize()
        digest.update(tensor.contiguous().flatten().view(torch.uint8).numpy())
    else:
        digest.update(repr(value).encode())


def _setup(network: Any) -> str:
    """A digest of what the owner of a model can change besides its PyTorch weights."""
    first, tokenizer = network[0], network.tokenizer
    inner: Any = getattr(first, "auto_model", None)
    config = inner.config.to_dict() if hasattr(inner, "config") else {}
    backend = getattr(tokenizer, "backend_tokenizer", tokenizer)
    if hasattr(backend, "to_str"):
        # Each call sets these two anew.
        rules = json.loads(backend.to_str()) | {"truncation": None, "padding": None}
    else:
        rules = tokenizer.get_vocab()
    to_features = getattr(network, "preprocess", None) or network.tokenize
    setup = {
        "layers": repr(network) + repr(inner if hasattr(inner, "state_dict") else None),
        "config": config | {"_name_or_path": None, "transformers_version": None},
        "tokenizer": rules,
        "settings": {name: getattr(tokenizer, name, None) for name in _TOKENIZER_SETTINGS},
        "probe": to_features([_PROBE])["input_ids"].tolist(),
        "exported": _exported_weights(network, inner),
    }
    return hashlib.sha256(json.dumps(setup, default=str).encode()).hexdigest()


def _exported_weights(network: Any, inner: Any) -> str | None:
    """Under ONNX and OpenVINO, the weights are in files that PyTorch does not see."""
    backend = getattr(network, "backend", "torch")
    if backend == "torch":
        return None
    path = getattr(inner, "path", None) or getattr(inner, "model_path", None)
    if path is None or not Path(path).is_file():
        raise ValueError(
            f"The weights of this {backend} model cannot be read, so a cache could not tell it from another. "
            "Use it without a cache."
        )
    digest, path = hashlib.sha256(), Path(path)
    for file in sorted(path.parent.iterdir()):
        if file.name.startswith(path.name):  # A large model has its weights beside it, as in model.onnx_data.
            with file.open("rb") as stream:
                while block := stream.read(2**20):
                    digest.update(block)
    return digest.hexdigest()
