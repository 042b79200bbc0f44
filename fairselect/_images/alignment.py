"""Laying one picture over another, pixel on pixel."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage

from fairselect._images.decode import Image
from fairselect._utils.arrays import Array

_FILTERS = ("BICUBIC", "LANCZOS", "BILINEAR", "BOX", "NEAREST")
_PYRAMID = (24, 48, 96, 192)
_STEPS_PER_LEVEL = 6
_SETTLED = 0.02  # pixels
_DAMPING = 1e-4
_LARGEST_MOVE = 0.25  # of half a side
_RIM = 3  # pixels at the edge of the overlap, where resampling is not exact


def at_one_size(first: Image.Image, second: Image.Image) -> tuple[Image.Image, Image.Image]:
    """The larger is shrunk in whichever of the usual ways comes closest to the smaller."""
    size = (min(first.width, second.width), min(first.height, second.height))
    if (first.size == size) == (second.size == size):
        return first.resize(size), second.resize(size)
    large, small = (first, second) if second.size == size else (second, first)
    ways: list[Callable[[Image.Image], Image.Image]] = [
        partial(Image.Image.resize, size=size, resample=Image.Resampling[name]) for name in _FILTERS
    ]
    scale = (large.width / small.width, 0, 0, 0, large.height / small.height, 0)
    ways.append(lambda picture: picture.transform(size, Image.Transform.AFFINE, scale, Image.Resampling.BILINEAR))
    factor = round(scale[0])
    if (math.ceil(large.width / factor), math.ceil(large.height / factor)) == size:
        ways.append(lambda picture: picture.reduce(factor))
    grey, target = large.convert("L"), np.asarray(small.convert("L"), np.float32)
    best = min(ways, key=lambda way: np.abs(np.asarray(way(grey)) - target).mean())
    return best(large), small


def aligned(first: Image.Image, second: Image.Image, longest: int) -> tuple[Image.Image, Image.Image] | None:
    """The part that both show, once ``second`` is shifted, zoomed and tilted. None if a little is not enough."""
    width, height = min(first.width, second.width), min(first.height, second.height)
    shrink = min(1.0, longest / max(width, height))
    size = np.array([max(1, round(width * shrink)), max(1, round(height * shrink))])
    first, second = first.resize(tuple(size)), second.resize(tuple(size))
    motion = _motion(first.convert("L"), second.convert("L"))
    moves = np.abs(motion).sum(axis=1)
    margins = np.ceil(moves * size / 2).astype(int) + _RIM
    if not moves.max() <= _LARGEST_MOVE or (2 * margins >= size).any():
        return None
    half = size / 2
    linear = np.eye(2) + half[:, None] * motion[:, :2] / half
    matrix = np.column_stack([linear, half + half * motion[:, 2] - linear @ half])
    moved = second.transform(first.size, Image.Transform.AFFINE, matrix.ravel().tolist(), Image.Resampling.BICUBIC)
    overlap = (*margins.tolist(), *(size - margins).tolist())
    return first.crop(overlap), moved.crop(overlap)


def _motion(first: Image.Image, second: Image.Image) -> Array:
    """Lucas and Kanade's method, coarse to fine. The place (x, y) moves by ``motion @ (x, y, 1)``, all from -1 to 1."""
    motion = np.zeros((2, 3))
    for side in _PYRAMID:
        fixed, moving = (np.asarray(grey.convert("F").resize((side, side)), float) for grey in (first, second))
        y, x = (np.indices((side, side)).reshape(2, -1) + 0.5) * 2 / side - 1
        places = np.stack([x, y, np.ones_like(x)])
        slope_y, slope_x = (slope.ravel() * side / 2 for slope in np.gradient(fixed))
        # The last two columns take up a change of contrast and of brightness.
        effects = np.vstack([slope_x * places, slope_y * places, fixed.ravel(), places[2]]).T
        for _ in range(_STEPS_PER_LEVEL):
            pixels = (places[:2] + motion @ places + 1) * side / 2 - 0.5
            is_inside = ((pixels >= 0) & (pixels <= side - 1)).all(axis=0)
            errors = fixed.ravel() - ndimage.map_coordinates(moving, pixels[::-1], order=1)
            inside = effects[is_inside]
            normal = inside.T @ inside
            normal[:6, :6] += _DAMPING * np.trace(normal[:6, :6]) * np.eye(6)  # Stripes leave one direction open.
            step = np.linalg.lstsq(normal, inside.T @ errors[is_inside], rcond=None)[0][:6].reshape(2, 3)
            motion += step
            if np.abs(step).max() * side / 2 < _SETTLED:
                break
    return motion
