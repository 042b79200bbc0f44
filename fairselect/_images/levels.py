"""Pixel values of any type and depth as the 256 levels of a byte."""

import numpy as np

CHANNEL_COUNTS = (1, 3, 4)
_OVERSHOOT = 0.25  # Bicubic resizing pushes floats a little outside their range.
_BYTE_TO_WORD = 257  # 255 times this is 65,535


def channels_last(array: np.ndarray) -> np.ndarray:
    """As (height, width, channels)."""
    if array.ndim == 3 and array.shape[0] in CHANNEL_COUNTS and array.shape[2] not in CHANNEL_COUNTS:
        array = np.moveaxis(array, 0, -1)
    if array.size == 0 or not (array.ndim == 2 or (array.ndim == 3 and array.shape[2] in CHANNEL_COUNTS)):
        raise ValueError(
            f"its shape is {array.shape}, but an image is (height, width), "
            "with 1, 3 or 4 channels before or after if it has any"
        )
    return np.atleast_3d(array)


def to_bytes(array: np.ndarray, white: int) -> np.ndarray:
    if array.dtype == np.uint8:
        return array
    scaled = array.astype(np.float32) * np.float32(255 / white)
    return scaled.round().clip(0, 255).astype(np.uint8)


def white_level(array: np.ndarray) -> int:
    """The value that stands for full brightness: the largest of the fewest bits, at least 8, that hold the values.

    The type does not tell, since scanners and microscopes keep 10, 12 or 14 bits in 16.
    """
    if array.dtype == np.uint8:
        return 255
    if array.dtype.kind not in "buif":
        raise ValueError(f"it holds {array.dtype}, not pixel values")
    low, high = float(array.min()), float(array.max())
    is_float = array.dtype.kind == "f"
    if not np.isfinite([low, high]).all():
        raise ValueError("it holds NaN or infinity")
    if array.dtype == bool or (is_float and low >= -_OVERSHOOT and high <= 1 + _OVERSHOOT):
        return 1
    if low < 0:
        raise ValueError(
            f"its values run from {low:.4g} to {high:.4g}, but pixels run from 0 to 1, to 255 or to a larger power "
            "of two (pass images as they are before any normalisation)"
        )
    if high <= 255 * (1 + _OVERSHOOT * is_float):
        return 255
    if high <= 65535 and not any((part % _BYTE_TO_WORD).any() for part in array):
        return 65535  # Bytes that were widened, so a dark picture is meant to be dark.
    return 2 ** int(high).bit_length() - 1


def shared_white_level(images: np.ndarray) -> int | None:
    """One scale for a whole array, lest a nearly black image among bright ones be stretched."""
    if images.dtype.kind not in "uif" or images.dtype == np.uint8 or images.size == 0:
        return None
    try:
        white = white_level(images)
    except ValueError:  # It is raised again for the image at fault, with its position.
        return None
    may_have_alpha = 4 in images.shape[1:]  # which may use more bits than the colours do
    return None if white == 1 or (may_have_alpha and white > 255) else white
