"""Running a model on batches of cropped images, as fast as the device allows."""

import hashlib
from itertools import pairwise
from typing import Any

import numpy as np

from fairselect._utils.extras import needs_extra

with needs_extra("vision"):
    import torch
    from torch.nn.utils.fusion import fuse_conv_bn_eval
    from torchvision.models.resnet import BasicBlock, Bottleneck, ResNet

# ImageNet's channel statistics, which both built-in checkpoints expect.
_MEAN = (0.485, 0.456, 0.406)
_STD = (0.229, 0.224, 0.225)


class Network:
    """Turns uint8 images of shape (n, side, side, 3) into float32 features. It takes over ``model``."""

    def __init__(self, model: torch.nn.Module, device: torch.device, precision: str) -> None:
        # Only a network whose wiring is known may be rearranged, or have its precision lowered unasked.
        known = is_plain_resnet(model)
        if precision == "auto":
            precision = "bfloat16" if known and device.type == "cpu" and cpu_has_bfloat16() else "float32"
        self.precision = precision
        self._device = device
        self._autocast = precision == "bfloat16" and not known
        self._dtype = torch.bfloat16 if precision == "bfloat16" and known else torch.float32
        self._layout = torch.channels_last if known else torch.contiguous_format
        if known:
            _fold_batch_norms(model)
        self._model = model.to(device, self._dtype, memory_format=self._layout)  # type: ignore[call-overload]
        self._mean = 255 * torch.tensor(_MEAN, device=device)
        self._std = 255 * torch.tensor(_STD, device=device)

    def __call__(self, images: np.ndarray) -> np.ndarray:
        with torch.inference_mode():
            batch = (torch.from_numpy(images).to(self._device) - self._mean).div_(self._std)
            batch = batch.permute(0, 3, 1, 2).to(self._dtype).contiguous(memory_format=self._layout)
            with torch.autocast(self._device.type, torch.bfloat16, enabled=self._autocast):
                output = self._model(batch)
            if not isinstance(output, torch.Tensor) or output.ndim == 0 or len(output) != len(images):
                raise ValueError(
                    "The module given as weights must return one tensor with a row for each image; "
                    f"it returned {getattr(output, 'shape', type(output).__name__)}. Wrap it to do so."
                )
            features = output.reshape(len(images), -1).float().cpu().numpy()
        if not np.isfinite(features).all():
            raise ValueError("The network gave NaN or infinity. Check that its weights are sound.")
        return features


def resolve_device(device: Any) -> torch.device:
    if device == "auto":
        device = "cuda" if torch.cuda.is_available() else "mps" if torch.backends.mps.is_available() else "cpu"
    try:
        return torch.empty(0, device=torch.device(device)).device
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise ValueError(f"device={device!r} cannot be used on this machine. Try 'auto' or 'cpu'.") from error


def cpu_has_bfloat16() -> bool:
    """Whether the CPU computes in bfloat16 itself. Emulating it is slower than float32."""
    if not (torch.backends.mkldnn.is_available() and torch.backends.mkldnn.enabled):
        return False
    if hasattr(torch.cpu, "get_capabilities"):
        return bool(torch.cpu.get_capabilities().get("avx512_bf16"))
    return bool(torch.cpu._is_avx512_bf16_supported())


def is_plain_resnet(model: torch.nn.Module) -> bool:
    nn = torch.nn
    parts = (ResNet, BasicBlock, Bottleneck, nn.Sequential, nn.Conv2d, nn.BatchNorm2d, nn.ReLU)
    parts_without_weights = (nn.MaxPool2d, nn.AdaptiveAvgPool2d, nn.Identity)
    return type(model) is ResNet and all(
        type(part) in parts + parts_without_weights and getattr(part, "track_running_stats", True)
        for part in model.modules()
    )


def fingerprint(model: torch.nn.Module) -> str:
    """A digest of the model's tensors. It is part of the cache format."""
    digest = hashlib.sha256()
    for name, tensor in sorted(model.state_dict().items()):
        if isinstance(tensor, torch.Tensor) and tensor.is_floating_point():
            digest.update(name.encode())
            digest.update(np.ascontiguousarray(tensor.numpy(), "<f4").data)
    return digest.hexdigest()


def _fold_batch_norms(model: torch.nn.Module) -> None:
    """In a ResNet each batch norm directly follows a convolution, which can do the work of both."""
    for parent in list(model.modules()):
        for (conv_name, conv), (norm_name, norm) in pairwise(list(parent.named_children())):
            if isinstance(conv, torch.nn.Conv2d) and isinstance(norm, torch.nn.BatchNorm2d):
                setattr(parent, conv_name, fuse_conv_bn_eval(conv, norm))
                setattr(parent, norm_name, torch.nn.Identity())
