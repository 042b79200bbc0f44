"""Convolutions as matrix products, on float32 images of shape (n, side, side, channels).

A 3x3 convolution follows Winograd's F(4x4, 3x3), as in Lavin and Gray, "Fast algorithms for convolutional neural
networks", 2016. It gets 16 outputs from 36 products in place of 144, and differs from the plain sum in rounding alone.
"""

import math

import numpy as np
from numpy.polynomial.polynomial import polyvander

from fairselect._utils.arrays import Array
from fairselect._utils.compiling import vectorised
from fairselect._utils.threads import slices
from fairselect.vision._product import as_panels, in_whole_blocks, multiply

_TILE = 4  # the side of the outputs that are computed together
_PATCH = 6  # the side of the inputs that they depend on
_POINTS = np.array([0, 2 / 3, -2 / 3, 3 / 2, -3 / 2])  # these round better than the paper's 0, 1, -1, 2, -2
_ROWS_PER_PRODUCT = 96  # enough to repay fetching the filters, and few enough to stay in the CPU's cache


def _transforms() -> tuple[Array, Array, Array]:
    """The paper's B^T, G and A^T: evaluation at the points and at infinity, and the interpolation that undoes it."""

    def evaluation(n_coefficients: int) -> Array:
        return np.vstack([polyvander(_POINTS, n_coefficients - 1), np.eye(n_coefficients)[-1]])

    interpolation = np.linalg.inv(evaluation(_PATCH))
    return interpolation.T.astype(np.float32), evaluation(3), evaluation(_TILE).T.astype(np.float32)


_INPUT_TRANSFORM, _FILTER_TRANSFORM, _OUTPUT_TRANSFORM = _transforms()


class Convolution:
    """Pads with zeros by half the filter's side. ``weight`` is (outputs, inputs, side, side), as in torch."""

    def __init__(self, weight: Array, bias: Array, stride: int, input_side: int) -> None:
        n_outputs, n_inputs, filter_side, _ = weight.shape
        self.output_side = math.ceil(input_side / stride)
        self._bias, self._margin = bias, filter_side // 2
        self._is_tiled = filter_side == 3 and stride == 1 and input_side >= _TILE
        taps = weight.transpose(2, 3, 1, 0)
        if self._is_tiled:
            n_tiles = math.ceil(input_side / _TILE)
            panels = as_panels(taps)
            transform = np.kron(_FILTER_TRANSFORM, _FILTER_TRANSFORM).astype(np.float32)
            self._panels = np.tensordot(transform, panels.reshape(-1, *panels.shape[2:]), 1)
            self._padded_side = n_tiles * _TILE + 2
            self._offsets = np.arange(_PATCH**2 * n_inputs).reshape(-1, n_inputs)
            self._starts = np.arange(n_tiles**2) * self._offsets.size
        else:
            self._panels = as_panels(taps.reshape(1, -1, n_outputs))
            self._padded_side = input_side + 2 * self._margin
            pixels = n_inputs * np.arange(self._padded_side**2).reshape(self._padded_side, -1)
            self._offsets = np.add.outer(pixels[:filter_side, :filter_side], np.arange(n_inputs)).reshape(1, -1)
            self._starts = pixels[:input_side:stride, :input_side:stride].ravel()

    def __call__(self, images: Array, add_to: Array | None = None, floor: float = 0.0) -> Array:
        """``max(convolution + add_to, floor)``, written over ``add_to``."""
        side, n_outputs = self.output_side, len(self._bias)
        output = np.zeros((len(images), side, side, n_outputs), np.float32) if add_to is None else add_to
        finish = _add_tiles if self._is_tiled else _add_pixels
        for part in slices(len(images), math.ceil(_ROWS_PER_PRODUCT / len(self._starts))):
            source = self._padded(images[part])
            if self._is_tiled:
                source = _transform_patches(source)
            starts = in_whole_blocks(np.add.outer(np.arange(len(source)) * source[0].size, self._starts))
            products = np.empty((len(starts), len(self._panels), n_outputs), np.float32)
            multiply(source.ravel(), starts, self._offsets, self._panels, products)
            finish(products, self._bias, np.float32(floor), output[part])
        return output

    def _padded(self, images: Array) -> Array:
        n_images, side, _, n_channels = images.shape
        padded = np.zeros((n_images, self._padded_side, self._padded_side, n_channels), np.float32)
        inside = slice(self._margin, self._margin + side)
        padded[:, inside, inside] = images
        return padded


@vectorised
def _add_pixels(products: Array, bias: Array, floor: np.float32, output: Array) -> None:
    pixels = output.reshape(-1, len(bias))
    for row in range(len(pixels)):
        for channel in range(len(bias)):
            pixels[row, channel] = max(pixels[row, channel] + products[row, 0, channel] + bias[channel], floor)


@vectorised
def _transform_patches(padded: Array) -> Array:
    """``B^T patch B`` for each patch and channel: first down the columns of a whole strip, then along its rows."""
    n_images, side, _, n_channels = padded.shape
    n_tiles = side // _TILE
    lines = padded.reshape(n_images, side, -1)
    patches = np.empty((n_images, n_tiles, n_tiles, _PATCH, _PATCH, n_channels), np.float32)
    strip = np.empty((side, n_channels), np.float32)
    flat_strip = strip.reshape(-1)
    for n in range(n_images):
        for row in range(n_tiles):
            for i in range(_PATCH):
                for x in range(len(flat_strip)):
                    total = np.float32(0)
                    for k in range(_PATCH):
                        total += _INPUT_TRANSFORM[i, k] * lines[n, row * _TILE + k, x]
                    flat_strip[x] = total
                for column in range(n_tiles):
                    for j in range(_PATCH):
                        for channel in range(n_channels):
                            total = np.float32(0)
                            for k in range(_PATCH):
                                total += _INPUT_TRANSFORM[j, k] * strip[column * _TILE + k, channel]
                            patches[n, row, column, i, j, channel] = total
    return patches


@vectorised
def _add_tiles(products: Array, bias: Array, floor: np.float32, output: Array) -> None:
    """Adds ``A^T patch A`` for each patch and channel, except where a tile sticks out of the image."""
    n_images, side, _, n_channels = output.shape
    patches = products.reshape(len(products), _PATCH, -1)
    strip = np.empty((_PATCH, n_channels), np.float32)
    flat_strip = strip.reshape(-1)
    tile = 0
    for n in range(n_images):
        for top in range(0, side, _TILE):
            for left in range(0, side, _TILE):
                for i in range(min(_TILE, side - top)):
                    for x in range(len(flat_strip)):
                        total = np.float32(0)
                        for k in range(_PATCH):
                            total += _OUTPUT_TRANSFORM[i, k] * patches[tile, k, x]
                        flat_strip[x] = total
                    for j in range(min(_TILE, side - left)):
                        for channel in range(n_channels):
                            total = output[n, top + i, left + j, channel] + bias[channel]
                            for k in range(_PATCH):
                                total += _OUTPUT_TRANSFORM[j, k] * strip[k, channel]
                            output[n, top + i, left + j, channel] = max(total, floor)
                tile += 1
