"""Models of timm and transformers, loaded and fed by those libraries."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fairselect._images.decode import Image
from fairselect._utils.extras import needs_extra
from fairselect._utils.wording import advice
from fairselect.vision._batches import Backbone, probe_pixels
from fairselect.vision._folder import as_path
from fairselect.vision._network import CPU_BATCH, GPU_BATCH, fingerprint
from fairselect.vision._preprocess import IMAGENET_MEAN, IMAGENET_STD
from fairselect.vision._weights import copy_of, unwrapped

with needs_extra("vision"):
    import huggingface_hub
    import torch

Inputs = dict[str, torch.Tensor]
"""The arguments of a model, each with a row for each image."""

_USUAL_SIDE = 224
_TIMM_PREFIXES = ("hf-hub:", "hf_hub:", "local-dir:")


class _Model(NamedTuple):
    module: torch.nn.Module
    prepare: Callable[[Image.Image], Inputs]
    features: Callable[[Inputs], torch.Tensor]
    description: Any
    """What decides the features besides the tensors and the preprocessing."""


def library_of(module: torch.nn.Module) -> str | None:
    """By its classes, so that a subclass counts, and neither library is imported."""
    module = unwrapped(module)
    packages = {cls.__module__.partition(".")[0] for cls in type(module).__mro__}
    if "timm" in packages and hasattr(module, "forward_head"):
        return "timm"
    if "transformers" in packages and hasattr(module, "config"):
        return "transformers"
    return None


def load_backbone(model: Any, whole_frame: bool, device: torch.device, precision: str) -> Backbone:
    is_module = isinstance(model, torch.nn.Module)
    # Both libraries draw random weights before they load the real ones.
    with torch.random.fork_rng(devices=[]):
        if is_module:
            load = _timm_model if library_of(model) == "timm" else _given_transformers_model
            loaded = load(copy_of(model), whole_frame)
        else:
            loaded = _named_model(os.fspath(model), whole_frame)
    loaded.module.to(device, torch.float32).eval()
    probe = loaded.prepare(Image.fromarray(probe_pixels(_USUAL_SIDE, 2 * _USUAL_SIDE)))

    def run(images: Sequence[Inputs]) -> np.ndarray:
        if len({tuple(tensor.shape for tensor in image.values()) for image in images}) > 1:
            return np.concatenate([run([image]) for image in images])  # Padding would change the features.
        batch = {name: torch.cat([image[name] for image in images]).to(device) for name in images[0]}
        with torch.inference_mode(), torch.autocast(device.type, torch.bfloat16, enabled=precision == "bfloat16"):
            return loaded.features(batch).flatten(1).float().cpu().numpy()

    def settings() -> dict[str, Any]:
        found = {
            "model": loaded.description,
            "precision": precision,
            "preprocessing": hashlib.sha256(probe["pixel_values"].numpy().tobytes()).hexdigest(),
            "weights": fingerprint(loaded.module),
        }
        if is_module:  # A module's code can change while its tensors stay the same.
            found["probe"] = hashlib.sha256(run([probe]).astype("<f4").tobytes()).hexdigest()
        return found

    side = max(_USUAL_SIDE, min(probe["pixel_values"].shape[-2:]))
    return Backbone(side, loaded.prepare, run, CPU_BATCH if device.type == "cpu" else GPU_BATCH, settings)


def _named_model(name: str, whole_frame: bool) -> _Model:
    with _naming_failures(name):
        if as_path(name).is_dir():
            name, prefix = str(as_path(name)), "local-dir:"
        elif name.startswith(_TIMM_PREFIXES) or not ("/" in name or as_path(name).exists()):
            return _timm_model(_create_timm(name), whole_frame)
        elif as_path(name).exists() or name.startswith((".", "/", "~")):
            raise FileNotFoundError("it is not a folder with a config.json")
        else:
            prefix = "hf-hub:"
        if "architecture" in json.loads(_config_file(name).read_bytes()):  # transformers has "architectures"
            return _timm_model(_create_timm(prefix + name), whole_frame)
        return _named_transformers_model(name, whole_frame)


@contextmanager
def _naming_failures(name: str) -> Iterator[None]:
    try:
        yield
    except (MemoryError, ModuleNotFoundError):
        raise
    except Exception as error:  # Each library, and the hub's HTTP client, has kinds of its own.
        cause = (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")
        checkpoint = advice(python="ResNet18Embedder(path)", command="--weights")
        raise OSError(
            f"Cannot load the image model {name!r}: {cause}. Check the connection, and give a name in timm such as "
            "resnet50.a1_in1k, one on Hugging Face such as facebook/dinov2-small, or the folder of a saved model. "
            f"For a ResNet-18 checkpoint, use {checkpoint}."
        ) from error


def _config_file(name: str) -> Path:
    if Path(name).is_dir():
        return Path(name, "config.json")
    # Asking the hub first would make every offline run wait for a time-out.
    stored = huggingface_hub.try_to_load_from_cache(name, "config.json")
    return Path(stored if isinstance(stored, str) else huggingface_hub.hf_hub_download(name, "config.json"))


def _create_timm(name: str) -> Any:
    with needs_extra("backbones"):
        import timm

    return timm.create_model(name, pretrained=True, num_classes=0)


def _timm_model(module: Any, whole_frame: bool) -> _Model:
    from timm.data import create_transform, resolve_model_data_config

    config = resolve_model_data_config(module)
    if whole_frame:
        config |= {"crop_pct": 1.0, "crop_mode": "squash"}
    transform = create_transform(**config)
    mode = "L" if config["input_size"][0] == 1 else "RGB"

    def prepare(image: Image.Image) -> Inputs:
        return {"pixel_values": transform(image.convert(mode))[None]}

    def features(batch: Inputs) -> torch.Tensor:
        return module.forward_head(module.forward_features(batch["pixel_values"]), pre_logits=True)

    return _Model(module, prepare, features, repr(module))


def _named_transformers_model(name: str, whole_frame: bool) -> _Model:
    with needs_extra("backbones"):
        import transformers

    with _quiet(transformers.utils.logging):
        kind: Any = transformers.AutoModel
        if _pretrained(transformers.AutoConfig, name).model_type == "vision-encoder-decoder":
            kind = transformers.VisionEncoderDecoderModel
        processor = _pretrained(transformers.AutoImageProcessor, name)
        module, loading = _pretrained(kind, name, output_loading_info=True)
    missing = [key for key in loading["missing_keys"] if not key.endswith(("num_batches_tracked", "mask_token"))]
    if needed := sorted(key for key in missing if "pooler" not in key):
        raise ValueError(f"its checkpoint lacks {len(needed):,} tensors, such as {needed[0]}")
    # A classifier's checkpoint has no weights for the pooler, which then holds random ones.
    return _transformers_model(module, processor, whole_frame, has_pooler=not missing)


def _given_transformers_model(module: Any, whole_frame: bool) -> _Model:
    import transformers

    if module.name_or_path:
        with _naming_failures(module.name_or_path), _quiet(transformers.utils.logging):
            processor = _pretrained(transformers.AutoImageProcessor, module.name_or_path)
    else:  # It was built from a configuration, so it has no preprocessing of its own.
        side = getattr(getattr(module.config, "vision_config", module.config), "image_size", _USUAL_SIDE)
        size = {"height": side, "width": side}
        processor = transformers.ViTImageProcessor(size=size, image_mean=IMAGENET_MEAN, image_std=IMAGENET_STD)
    # Whether a pooler with weights of its own was ever trained cannot be told from the module.
    has_pooler = not any(name.startswith("pooler.dense") for name, _ in module.base_model.named_parameters())
    return _transformers_model(module, processor, whole_frame, has_pooler)


def _transformers_model(module: Any, processor: Any, whole_frame: bool, has_pooler: bool) -> _Model:
    if module.config.model_type == "vision-encoder-decoder":
        module = module.encoder
    elif not hasattr(module, "get_image_features"):
        module = module.base_model
    if hasattr(module.config, "mask_ratio"):  # A masked autoencoder would hide random patches.
        module.config.mask_ratio = 0.0

    def prepare(image: Image.Image, **options: Any) -> Inputs:
        inputs = processor(images=image, return_tensors="pt", input_data_format="channels_last", **options)
        return {name: tensor for name, tensor in inputs.items() if isinstance(tensor, torch.Tensor)}

    square = prepare(Image.new("RGB", (_USUAL_SIDE, _USUAL_SIDE)))["pixel_values"]
    uncropped = {step: False for step in ("do_resize", "do_center_crop") if getattr(processor, step, None)}

    def prepare_whole(image: Image.Image) -> Inputs:
        return prepare(image.resize((square.shape[-1], square.shape[-2]), Image.Resampling.BICUBIC), **uncropped)

    def features(batch: Inputs) -> torch.Tensor:
        return _pooled(getattr(module, "get_image_features", module)(**batch), has_pooler)

    config = module.config.to_diff_dict()
    description = {key: repr(config[key]) for key in config.keys() - {"transformers_version", "_name_or_path"}}
    is_picture = square.ndim == 4  # Otherwise it is a list of patches, which leaves nothing out.
    return _Model(module, prepare_whole if whole_frame and is_picture else prepare, features, description)


def _pooled(output: Any, has_pooler: bool) -> torch.Tensor:
    if isinstance(output, torch.Tensor):
        return output
    for name in ("image_embeds", "pooler_output") if has_pooler else ("image_embeds",):
        if getattr(output, name, None) is not None:
            return getattr(output, name)
    if getattr(output, "encoder_last_hidden_state", None) is not None:  # a detector
        return output.encoder_last_hidden_state.mean(1)
    hidden = output.last_hidden_state
    if hidden.ndim == 4:
        return hidden.mean((2, 3))
    return hidden[:, 0]  # the class token


def _pretrained(kind: Any, name: str, **options: Any) -> Any:
    """From the disk if it is there, so that an offline run does not wait for a time-out."""
    with suppress(OSError, AttributeError):  # The latter is from older versions, for a snapshot without weights.
        return kind.from_pretrained(name, local_files_only=True, trust_remote_code=False, **options)
    return kind.from_pretrained(name, trust_remote_code=False, **options)


@contextmanager
def _quiet(logging: Any) -> Iterator[None]:
    """transformers reports the head that it drops as if it were a fault, and draws a bar for each load."""
    verbosity, had_bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(verbosity)
        if had_bars:
            logging.enable_progress_bar()
