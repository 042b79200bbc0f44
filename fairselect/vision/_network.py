"""Running a model on batches of cropped images, as fast as the device allows."""

import hashlib
import math
from itertools import pairwise
from typing import Any

import numba
import numpy as np

from fairselect._utils.extras import needs_extra
from fairselect._utils.threads import parallel_map, running, slices
from fairselect.vision._cpu_resnet import CpuResNet
from fairselect.vision._preprocess import IMAGENET_MEAN, IMAGENET_STD

with needs_extra("vision"):
    import torch
    from torch.nn.utils.fusion import fuse_conv_bn_eval
    from torchvision.models.resnet import BasicBlock, Bottleneck, ResNet

# A CPU is fastest while a batch's activations fit in its caches.
CPU_BATCH = 8
_BATCH_PER_THREAD = 12
GPU_BATCH = 128


class Network:
    """Turns uint8 images of shape (n, side, side, 3) into float32 features. It takes over ``model``."""

    def __init__(self, model: torch.nn.Module, device: torch.device, precision: str, is_resnet18: bool = False) -> None:
        """``is_resnet18`` promises torchvision's ResNet-18 with nothing changed but its weights and head."""
        is_on_cpu = device.type == "cpu"
        if precision == "auto":
            # Only a network whose wiring is known has its precision lowered unasked.
            precision = "bfloat16" if is_on_cpu and is_plain_resnet(model) and cpu_has_bfloat16() else "float32"
        self.precision = precision
        self._runner: _CompiledRunner | _TorchRunner
        if is_resnet18 and is_on_cpu and precision == "float32" and can_run_compiled():
            self._runner = _CompiledRunner(model)
            self.best_batch_size = _BATCH_PER_THREAD * torch.get_num_threads()
        else:
            self._runner = _TorchRunner(model, device, precision)
            self.best_batch_size = CPU_BATCH if is_on_cpu else GPU_BATCH

    def __call__(self, images: np.ndarray) -> np.ndarray:
        return self._runner(images)


class _TorchRunner:
    def __init__(self, model: torch.nn.Module, device: torch.device, precision: str) -> None:
        may_rearrange = is_plain_resnet(model)
        self._device = device
        self._autocast = precision == "bfloat16" and not may_rearrange
        self._dtype = torch.bfloat16 if precision == "bfloat16" and may_rearrange else torch.float32
        self._layout = torch.channels_last if may_rearrange else torch.contiguous_format
        if may_rearrange:
            _fold_batch_norms(model)
        self._model = model.to(device, self._dtype, memory_format=self._layout)  # type: ignore[call-overload]
        self._mean = 255 * torch.tensor(IMAGENET_MEAN, device=device)
        self._std = 255 * torch.tensor(IMAGENET_STD, device=device)

    def __call__(self, images: np.ndarray) -> np.ndarray:
        with torch.inference_mode():
            batch = (torch.from_numpy(images).to(self._device) - self._mean).div_(self._std)
            batch = batch.permute(0, 3, 1, 2).to(self._dtype).contiguous(memory_format=self._layout)
            with torch.autocast(self._device.type, torch.bfloat16, enabled=self._autocast):
                output = self._model(batch)
            if not isinstance(output, torch.Tensor) or output.ndim == 0 or len(output) != len(images):
                raise ValueError(
                    "The module must return one tensor with a row for each image; "
                    f"it returned {getattr(output, 'shape', type(output).__name__)}. Wrap it to do so."
                )
            return output.reshape(len(images), -1).float().cpu().numpy()


class _CompiledRunner:
    """Gives each of torch's threads whole images. The filters are prepared only once an image needs them."""

    def __init__(self, model: torch.nn.Module) -> None:
        self._model = model
        self._resnets: dict[int, CpuResNet] = {}

    def __call__(self, images: np.ndarray) -> np.ndarray:
        n_threads, side = torch.get_num_threads(), images.shape[1]
        # NumPy is slow to broadcast along an axis of three, so these span a whole line of pixels.
        mean, std = (np.tile(255 * np.array(values, np.float32), (side, 1)) for values in (IMAGENET_MEAN, IMAGENET_STD))

        def embed(part: slice) -> np.ndarray:
            return self._resnets[side]((image - mean) / std for image in images[part])

        with running(n_threads):
            if side not in self._resnets:
                self._resnets[side] = CpuResNet(self._model, side)
            parts = slices(len(images), min(_BATCH_PER_THREAD, math.ceil(len(images) / n_threads)))
            return np.concatenate(list(parallel_map(embed, parts)))


def can_run_compiled() -> bool:
    """The compiled product is shaped for x86's registers. Other CPUs keep torch's own code."""
    is_compiling = not getattr(numba.config, "DISABLE_JIT", False)
    return is_compiling and torch.backends.cpu.get_cpu_capability() in ("AVX2", "AVX512")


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
    """Whether its layers do nothing but what their types say, so that they may be folded and rearranged."""
    nn = torch.nn
    parts = (ResNet, BasicBlock, Bottleneck, nn.Sequential, nn.Conv2d, nn.BatchNorm2d, nn.ReLU)
    parts_without_weights = (nn.MaxPool2d, nn.AdaptiveAvgPool2d, nn.Identity)
    return type(model) is ResNet and all(
        type(part) in parts + parts_without_weights and not _is_altered(part) for part in model.modules()
    )


def _is_altered(layer: torch.nn.Module) -> bool:
    """Pruning and the older ``spectral_norm`` and ``weight_norm`` work through hooks too."""
    has_own_code = any(callable(value) for value in vars(layer).values() if not isinstance(value, type))
    has_hooks = bool(layer._forward_hooks or layer._forward_pre_hooks)
    return has_own_code or has_hooks or not getattr(layer, "track_running_stats", True)


def fingerprint(model: torch.nn.Module) -> str:
    """A digest of the model's tensors. It is part of the cache format."""
    digest = hashlib.sha256()
    for name, tensor in sorted(model.state_dict().items()):
        if isinstance(tensor, torch.Tensor) and tensor.is_floating_point():
            digest.update(name.encode())
            digest.update(np.ascontiguousarray(tensor.cpu().numpy(), "<f4").data)
    return digest.hexdigest()


def _fold_batch_norms(model: torch.nn.Module) -> None:
    """In a ResNet each batch norm directly follows a convolution, which can do the work of both."""
    for parent in list(model.modules()):
        for (conv_name, conv), (norm_name, norm) in pairwise(list(parent.named_children())):
            if isinstance(conv, torch.nn.Conv2d) and isinstance(norm, torch.nn.BatchNorm2d):
                setattr(parent, conv_name, fuse_conv_bn_eval(conv, norm))
                setattr(parent, norm_name, torch.nn.Identity())
