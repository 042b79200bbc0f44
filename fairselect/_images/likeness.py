"""Whether two pictures show the same, judged on their pixels.

Resizing and compression leave small errors all over a picture, in proportion to its local contrast. Another name on a
form, a scratch or a passer-by leaves an error in one place, which stands out from those. In doubt, two pictures differ.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fairselect._images.alignment import aligned, at_one_size
from fairselect._images.decode import Image, naming_failures, to_rgb
from fairselect._images.files import open_file
from fairselect._utils.arrays import Array

_FULL_SIZE = 10**6
_LOW_FREQUENCIES = [8 * row + column for row in range(4) for column in range(4 - row)]
_LOSSY_FORMATS = ("WEBP", "AVIF", "HEIF", "JPEG2000")
# All amounts are in levels of 255. A step is how coarsely a JPEG rounds its low frequencies: 7 at quality 75.
_UNKNOWN_STEP = 30.0
_ROUNDING_STEP = 3.0
_RESIZING_STEP = 10.0
_LARGEST_ERROR_PER_STEP, _MEAN_ERROR_PER_STEP = 2.0, 0.16
_MEAN_ERROR_OF_SAVING_AGAIN = 0.5
# Errors are averaged over a small window, as a JPEG's cancel out and a stroke's do not. Colour is kept less exactly.
_BRIGHTNESS_WINDOW, _COLOUR_WINDOW, _CONTRAST_WINDOW = 3, 8, 9
_COLOUR_ERROR, _COLOUR_ERROR_PER_CONTRAST, _MEAN_COLOUR_ERROR = 8.0, 0.2, 1.5
_SPILL = 0.05
_PLAIN_CONTRAST, _EDGE_CONTRAST = 40.0, 20.0
_USUAL_QUANTILE = 0.9
# Relative to the contrast, the largest error of a copy was up to 5.4 times the usual one, on photos and on forms.
_STANDS_OUT, _LEAST_USUAL_ERROR = 6.0, 0.01
_RETOUCHED_SIDE = 1024
_LARGEST_RETOUCHED_ERROR = 0.4
_LARGEST_GAIN = 1.5
_LEAST_PATTERN = 5.0
_GREY = 128
_TO_CHANNELS = np.array([[0.299, 0.587, 0.114], [-0.169, -0.331, 0.5], [0.5, -0.419, -0.081]], np.float32)
_TONE_JOINTS, _TONE_RIDGE, _TONE_STRIDE = 7, 2e-4, 13


class Header(NamedTuple):
    size: tuple[int, int]
    step: float
    """0 for a format that loses nothing."""

    def is_saved_like(self, other: "Header") -> bool:
        """Then saving one as the other would have changed next to nothing."""
        return self == other and self.step != _UNKNOWN_STEP


class Picture(NamedTuple):
    rgb: Image.Image
    header: Header


def read_picture(path: Path) -> Picture:
    return Picture(to_rgb(path, f"'{path}'", _FULL_SIZE), read_header(path))


def read_header(path: Path) -> Header:
    with naming_failures(f"'{path}'"), open_file(path) as image:
        if tables := getattr(image, "quantization", None):
            return Header(image.size, float(np.take(tables[min(tables)], _LOW_FREQUENCIES).mean()))
        is_lossy = image.format in _LOSSY_FORMATS or image.mode == "P" or image.info.get("compression") == "jpeg"
        return Header(image.size, _UNKNOWN_STEP if is_lossy else 0.0)


def error_step(first: Header, second: Header) -> float:
    """The scale of the errors that two files of one picture can have between them."""
    step = _ROUNDING_STEP + first.step + second.step
    return step if first.size == second.size else step + _RESIZING_STEP


def is_copy(first: Picture, second: Picture) -> bool:
    """Whether resizing and compression explain every difference, at the size of the smaller."""
    step = error_step(first.header, second.header)
    mean_error = _MEAN_ERROR_PER_STEP * step
    if first.header.is_saved_like(second.header):
        if not first.header.step:
            return first.rgb.size == second.rgb.size and first.rgb.tobytes() == second.rgb.tobytes()
        mean_error = _MEAN_ERROR_OF_SAVING_AGAIN
    ours, theirs = map(_channels, at_one_size(first.rgb, second.rgb))
    errors = _errors(ours[0], theirs[0], _BRIGHTNESS_WINDOW)
    # Between two strong colours, the error in colour is clipped, and so spills into brightness.
    errors = (errors - _SPILL * (_contrast(ours[1]) + _contrast(ours[2]))).clip(0)
    if errors.max() > _LARGEST_ERROR_PER_STEP * step or errors.mean() > mean_error:
        return False
    largest, usual = _relative_errors(ours[0], theirs[0])
    return largest <= _STANDS_OUT * usual and _have_same_colours(ours, theirs, step)


def is_retouched_copy(first: Picture, second: Picture) -> bool:
    """Whether no part differs once one is moved onto the other and given its tones, as after a slight crop."""
    if is_copy(first, second):
        return True
    overlap = aligned(first.rgb, second.rgb, _RETOUCHED_SIDE)
    if overlap is None:
        return False
    # Brightening clips the highlights, so only the darker can be given the other's tones.
    darker, brighter = sorted((np.asarray(picture, np.float32) for picture in overlap), key=np.mean)
    ours, theirs = _exact_channels(brighter), _exact_channels(darker)
    if min(ours[0].std(), theirs[0].std()) < _LEAST_PATTERN:  # A swatch's tone is all that it shows.
        return False
    if ours[0].mean() + _PLAIN_CONTRAST > _LARGEST_GAIN * (theirs[0].mean() + _PLAIN_CONTRAST):
        return False
    theirs = _exact_channels(_in_tones_of(darker, brighter))
    theirs[1:] = _in_saturation_of(theirs[1:], ours[1:])
    largest, usual = _relative_errors(ours[0], theirs[0])
    step = error_step(first.header, second.header) + _RESIZING_STEP
    return largest <= min(_STANDS_OUT * usual, _LARGEST_RETOUCHED_ERROR) and _have_same_colours(ours, theirs, step)


def _channels(picture: Image.Image) -> list[Array]:
    """Brightness, and the two of colour."""
    return [np.asarray(channel, np.float32) for channel in picture.convert("YCbCr").split()]


def _exact_channels(rgb: Array) -> list[Array]:
    """The same without rounding, whose errors would hide a faint scratch on a smooth surface."""
    brightness, blue, red = np.tensordot(_TO_CHANNELS, rgb, (1, 2))
    return [brightness, blue + _GREY, red + _GREY]


def _errors(ours: Array, theirs: Array, window: int) -> Array:
    return np.abs(ndimage.uniform_filter(ours - theirs, window))


def _contrast(channel: Array) -> Array:
    smooth = ndimage.uniform_filter(channel, _BRIGHTNESS_WINDOW)
    return ndimage.maximum_filter(smooth, _CONTRAST_WINDOW) - ndimage.minimum_filter(smooth, _CONTRAST_WINDOW)


def _relative_errors(ours: Array, theirs: Array) -> tuple[float, float]:
    """The largest and the usual one. A form is mostly blank, so its usual error is that on the edges of both."""
    own, other = _contrast(ours), _contrast(theirs)
    errors = _errors(ours, theirs, _BRIGHTNESS_WINDOW) / ((own + other) / 2 + _PLAIN_CONTRAST)
    on_edges = errors[np.minimum(own, other) >= _EDGE_CONTRAST]
    usual = max(np.quantile(part, _USUAL_QUANTILE) for part in (errors, on_edges) if part.size)
    return float(errors.max()), float(usual) + _LEAST_USUAL_ERROR


def _have_same_colours(ours: list[Array], theirs: list[Array], step: float) -> bool:
    for own, other in zip(ours[1:], theirs[1:], strict=True):
        if abs(own.mean() - other.mean()) > _MEAN_COLOUR_ERROR + _MEAN_ERROR_PER_STEP * step:
            return False
        excess = _errors(own, other, _COLOUR_WINDOW) - (_COLOUR_ERROR + step)
        if excess.max() > 0 and (excess > _COLOUR_ERROR_PER_CONTRAST * _contrast(own)).any():
            return False
    return True


def _in_saturation_of(colours: list[Array], model: list[Array]) -> list[Array]:
    own, wanted = (np.abs(np.array(side) - _GREY).mean() + 1 for side in (colours, model))
    gain = float(np.clip(wanted / own, 1 / _LARGEST_GAIN, _LARGEST_GAIN))
    return [_GREY + gain * (colour - _GREY) for colour in colours]


def _in_tones_of(rgb: Array, model: Array) -> Array:
    """By one curve for red, green and blue, with so few joints that it cannot paint over a detail."""
    window = (_BRIGHTNESS_WINDOW, _BRIGHTNESS_WINDOW, 1)
    pixels, wanted = (ndimage.uniform_filter(side, window).ravel()[::_TONE_STRIDE] for side in (rgb, model))
    joints = np.linspace(pixels.min(), pixels.max() + 1, _TONE_JOINTS)
    shift = np.median(wanted - pixels)
    hats = np.maximum(0, 1 - np.abs(pixels[:, None] - joints) / (joints[1] - joints[0]))
    # The ridge holds tones that few pixels have to the common shift.
    ridge = _TONE_RIDGE * len(pixels) * np.eye(len(joints))
    bends = np.linalg.solve(hats.T @ hats + ridge, hats.T @ (wanted - pixels - shift))
    return (rgb + shift + np.interp(rgb, joints, bends)).clip(0, 255).astype(np.float32)
