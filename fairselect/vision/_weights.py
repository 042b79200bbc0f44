"""From the ``weights`` parameter to a model. It never runs pickled code or falls back to other weights."""

import copy
import errno
import os
import pickle
import re
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fairselect._utils.extras import needs_extra
from fairselect.vision._folder import as_path

with needs_extra("vision"):
    import huggingface_hub
    import torch
    from safetensors.torch import load_file
    from torchvision.models import ResNet, ResNet18_Weights, resnet18

DEFAULT_WEIGHTS = "timm/resnet18.a1_in1k"
_HUB_FILE = "model.safetensors"
_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EACCES)


def is_torchvision(weights: Any) -> bool:
    return isinstance(weights, ResNet18_Weights) or (isinstance(weights, str) and weights == "torchvision")


def load_model(weights: Any) -> torch.nn.Module:
    """A float32 model on the CPU, in evaluation mode, that the caller may change."""
    if isinstance(weights, torch.nn.Module):
        model = copy_of(weights)
        if isinstance(model, ResNet):
            model.fc = torch.nn.Identity()
    elif is_torchvision(weights):
        model = _resnet18(_download_torchvision(), "torchvision's checkpoint")
    elif isinstance(weights, str | os.PathLike):
        path = _download_default() if weights == DEFAULT_WEIGHTS else as_path(weights)
        model = _resnet18(_read_file(path), f"'{path}'")
    else:
        raise ValueError(
            f"weights must be {DEFAULT_WEIGHTS!r}, 'torchvision', the path of a checkpoint, "
            f"or a torch.nn.Module; got {weights!r:.60}."
        )
    return model.to("cpu", torch.float32).eval()


def copy_of(model: torch.nn.Module) -> torch.nn.Module:
    """Pruning and ``spectral_norm`` leave computed tensors on a layer, which ``deepcopy`` alone refuses."""
    model = unwrapped(model)
    held = [value for layer in model.modules() for value in vars(layer).values() if isinstance(value, torch.Tensor)]
    return copy.deepcopy(model, {id(tensor): tensor.detach().clone() for tensor in held if not tensor.is_leaf})


def unwrapped(model: torch.nn.Module) -> torch.nn.Module:
    """The network inside the wrappers that training adds, which change nothing in what it computes."""
    wrappers = (torch.nn.DataParallel, torch.nn.parallel.DistributedDataParallel, torch.optim.swa_utils.AveragedModel)
    if type(model) in wrappers:
        return unwrapped(model.get_submodule("module"))
    if "_orig_mod" in dict(model.named_children()):  # from torch.compile
        return unwrapped(model.get_submodule("_orig_mod"))
    return model


def _download_default() -> Path:
    # Asking the hub first would make every offline run wait for a time-out.
    stored = huggingface_hub.try_to_load_from_cache(DEFAULT_WEIGHTS, _HUB_FILE)
    if isinstance(stored, str):
        return Path(stored)
    try:
        return Path(huggingface_hub.hf_hub_download(DEFAULT_WEIGHTS, _HUB_FILE))
    except Exception as error:  # The kinds differ between versions of the hub's HTTP client.
        raise _download_failure(f"{_HUB_FILE} of {DEFAULT_WEIGHTS} from Hugging Face", "HF_HOME", error) from error


def _download_torchvision() -> Any:
    url = ResNet18_Weights.IMAGENET1K_V1.url
    try:
        return torch.hub.load_state_dict_from_url(url, map_location="cpu", check_hash=True, weights_only=True)
    except (RuntimeError, EOFError, pickle.UnpicklingError) as error:
        raise OSError(
            f"torchvision's weights are damaged ({error}). Delete {Path(url).name} from "
            f"'{Path(torch.hub.get_dir(), 'checkpoints')}' if it is there, and try again."
        ) from error
    except Exception as error:
        raise _download_failure(f"torchvision's weights from {url}", "TORCH_HOME", error) from error


def _download_failure(what: str, folder_variable: str, error: Exception) -> OSError:
    # The hub's client may wrap the system's error, or pass on only its words.
    causes = "".join(traceback.format_exception(error))
    for code in _DISK_ERRORS:
        if getattr(error, "errno", None) == code or os.strerror(code) in causes:
            return OSError(
                f"Could not store {what}: {os.strerror(code)}. "
                f"Set {folder_variable} to a folder that can be written and has 50 MB free."
            )
    return OSError(
        f"Could not download {what} ({type(error).__name__}: {error}). "
        "Check the connection, or fetch the file elsewhere and give its path as the weights."
    )


def _read_file(path: Path) -> Any:
    if not path.is_file():
        raise FileNotFoundError(
            f"There is no weights file '{path}'. Give {DEFAULT_WEIGHTS!r}, 'torchvision', "
            "or the path of a ResNet-18 checkpoint."
        )
    with path.open("rb") as file:
        is_safetensors = file.read(9)[8:] == b"{"  # An 8-byte length, then a JSON header.
    try:
        return load_file(path) if is_safetensors else torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:
        raise ValueError(
            f"Cannot read weights from '{path}': it is damaged, or holds pickled objects other than tensors, "
            "which are never run. Save model.state_dict() with safetensors or torch.save."
        ) from error


def _resnet18(checkpoint: Any, name: str) -> torch.nn.Module:
    # On the meta device no random weights are drawn, which is quicker and leaves the user's seed alone.
    with torch.device("meta"):
        model = resnet18()
    model.fc = torch.nn.Identity()
    expected = model.state_dict()
    tensors = _tensors(checkpoint)
    # These counters matter only in training, and old checkpoints lack them.
    tensors |= {key: torch.tensor(0) for key in expected if key.endswith("num_batches_tracked")}
    problems = [f"{key} is missing" for key in expected if key not in tensors]
    for key, tensor in tensors.items():
        if key not in expected:
            problems.append(f"{key} is unknown")
        elif tensor.shape != expected[key].shape:
            problems.append(f"{key} has the shape {tuple(tensor.shape)}")
    if problems:
        raise ValueError(
            f"{name} does not hold the weights of torchvision's ResNet-18: {', '.join(problems[:3])} "
            f"({len(problems)} such in all). For another network, pass the torch.nn.Module itself."
        )
    model.load_state_dict(tensors, assign=True)
    return model


def _tensors(checkpoint: Any) -> dict[str, torch.Tensor]:
    """The backbone's tensors, without the wrapping that training scripts add and without the head."""
    if not isinstance(checkpoint, Mapping):
        return {}
    for wrapper in ("state_dict", "model_state_dict", "model"):
        if isinstance(checkpoint.get(wrapper), Mapping):
            return _tensors(checkpoint[wrapper])
    named = {re.sub(r"^(module\.|_orig_mod\.)+", "", str(key)): value for key, value in checkpoint.items()}
    return {key: value for key, value in named.items() if isinstance(value, torch.Tensor) and not key.startswith("fc.")}
