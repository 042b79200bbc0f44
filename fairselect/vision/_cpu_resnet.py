"""ResNet-18 in float32 on an x86 CPU, in little more than half of torch's time."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from fairselect._utils.arrays import Array
from fairselect._utils.compiling import vectorised
from fairselect._utils.threads import parallel_map
from fairselect.vision._convolution import Convolution

_N_EARLY_BLOCKS = 3


class _Block(NamedTuple):
    first: Convolution
    second: Convolution
    shortcut: Convolution | None


class CpuResNet:
    """torchvision's ResNet-18 without its head, for images of one size. Several threads may call it at once."""

    def __init__(self, model: Any, side: int) -> None:
        self._stem = _convolution(model.conv1, model.bn1, side)
        side = (self._stem.output_side + 1) // 2
        blocks_and_sides = []
        for block in (*model.layer1, *model.layer2, *model.layer3, *model.layer4):
            blocks_and_sides.append((block, side))
            side = (side + block.stride - 1) // block.stride
        self._blocks = list(parallel_map(lambda pair: _block(*pair), blocks_and_sides))

    def __call__(self, images: Iterable[Array]) -> Array:
        """Features of normalised images, each of shape (side, side, 3)."""
        # The early maps are large, and one image's stay in the CPU's cache. Later it is the filters that are large.
        maps = np.concatenate([self._early_maps(image) for image in images])
        return _through(self._blocks[_N_EARLY_BLOCKS:], maps).mean(axis=(1, 2))

    def _early_maps(self, image: Array) -> Array:
        pooled = _max_pool(self._stem(image[np.newaxis])[0])
        return _through(self._blocks[:_N_EARLY_BLOCKS], pooled[np.newaxis])


def _through(blocks: list[_Block], maps: Array) -> Array:
    for first, second, shortcut in blocks:
        hidden = first(maps)
        maps = second(hidden, add_to=shortcut(maps, floor=-np.inf) if shortcut else maps)
    return maps


def _block(block: Any, side: int) -> _Block:
    first = _convolution(block.conv1, block.bn1, side)
    second = _convolution(block.conv2, block.bn2, first.output_side)
    if block.downsample is None:
        return _Block(first, second, None)
    return _Block(first, second, _convolution(block.downsample[0], block.downsample[1], side))


def _convolution(layer: Any, norm: Any, input_side: int) -> Convolution:
    """One that does the work of the batch norm after it too."""
    weight, gain, shift, mean, variance = (
        tensor.detach().numpy()
        for tensor in (layer.weight, norm.weight, norm.bias, norm.running_mean, norm.running_var)
    )
    scale = gain / np.sqrt(variance + np.float32(norm.eps))
    weight, bias = weight * scale.reshape(-1, 1, 1, 1), shift - mean * scale
    if not np.isfinite(weight.sum() + bias.sum()):  # The compiled loops could lose a NaN.
        raise ValueError("The network holds NaN or infinity. Check that its weights are sound.")
    return Convolution(weight, bias, layer.stride[0], input_side)


@vectorised
def _max_pool(image: Array) -> Array:
    """The largest of the 3x3 values around every second pixel."""
    side, _, n_channels = image.shape
    half = (side + 1) // 2
    strip = np.empty((side, n_channels), np.float32)
    pooled = np.empty((half, half, n_channels), np.float32)
    for row in range(half):
        _largest_around(image.reshape(side, -1), 2 * row, strip.reshape(-1))
        for column in range(half):
            _largest_around(strip, 2 * column, pooled[row, column])
    return pooled


@vectorised
def _largest_around(lines: Array, middle: int, largest: Array) -> None:
    before, after = max(middle - 1, 0), min(middle + 1, len(lines) - 1)
    for x in range(len(largest)):
        largest[x] = max(lines[before, x], lines[middle, x], lines[after, x])
