"""One image, in whatever form it comes, to upright 8-bit RGB. Needs Pillow but not torch."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fairselect._images.files import deep_pixels, is_deep, is_too_large, loaded, open_file
from fairselect._images.levels import channels_last, to_bytes, white_level
from fairselect._utils.extras import needs_extra

with needs_extra("vision"):
    from PIL import ExifTags, Image

AnyImage = Path | Image.Image | np.ndarray

_NEARLY_WHITE = 224  # in the darkest channel
# A list may hold one lazily loaded PIL image twice, and two threads cannot share its file.
_CALLERS_IMAGES = threading.Lock()
_UPRIGHT = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}


class UnreadableImage(ValueError):
    """Its message names the image and the cause."""


class Decoded(NamedTuple):
    rgb: Image.Image
    is_revised: bool
    """Whether the first decoder, which filled older caches, gave other pixels."""


def to_rgb(image: AnyImage, name: str, side: int, content: bytes | None = None) -> Image.Image:
    """Decode an image that will be shown ``side`` pixels wide. ``content`` is its file, if already read."""
    with naming_failures(name):
        if isinstance(image, np.ndarray):
            return _on_plain_ground(_from_array(image)[0]).rgb
        if isinstance(image, Image.Image):
            with _CALLERS_IMAGES:
                return _from_pil(image).rgb
        with open_file(image, content) as opened:
            # A JPEG decodes several times faster at 1/2 to 1/8 scale. Twice the side keeps it sharp.
            opened.draft(None, (2 * side, 2 * side))
            return _from_pil(opened).rgb


def was_misread(path: Path, name: str, content: bytes) -> bool:
    """Whether the first decoder got this file wrong. For most files the header settles it."""
    with naming_failures(name), open_file(path, content) as opened:
        return (is_deep(opened) or opened.has_transparency_data) and _from_pil(opened).is_revised


@contextmanager
def naming_failures(name: str) -> Iterator[None]:
    """Turn whatever reading an image raises into an error that names it."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # Pillow's decoders raise many kinds, from SyntaxError to struct.error.
        raise UnreadableImage(f"Cannot read {name}: {_cause(error)}.") from error


@contextmanager
def without_size_warning() -> Iterator[None]:
    """Pillow only warns of the sizes that are refused here. Not for use inside worker threads."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        yield


def _cause(error: Exception) -> str:
    if isinstance(error, Image.DecompressionBombError | Image.DecompressionBombWarning):
        return (
            f"it is over the limit of {Image.MAX_IMAGE_PIXELS:,} pixels "
            "(shrink it, or raise PIL.Image.MAX_IMAGE_PIXELS)"
        )
    return (getattr(error, "strerror", None) or str(error) or type(error).__name__).rstrip(".")


def _from_pil(image: Image.Image) -> Decoded:
    if is_too_large(image):
        raise Image.DecompressionBombError
    if 0 in image.size:
        raise ValueError("it has no pixels")
    if is_deep(image):  # Pillow's own conversion would clip the values, or drop their low bits.
        image, pixels = deep_pixels(image)
        shallow, white = _from_array(pixels, has_channels_last=True)
        # The first decoder took unsigned 16-bit values to use all their bits, and others to use 8 or 16.
        is_stretched = white != 65535 if pixels.itemsize == 2 else white not in (1, 255, 65535)
    else:
        shallow = image = loaded(image)
        is_stretched = False
    rgb, is_on_black = _on_plain_ground(shallow)
    turn = _turn(image)
    return Decoded(rgb if turn is None else rgb.transpose(turn), is_stretched or is_on_black)


def _on_plain_ground(image: Image.Image) -> Decoded:
    """Transparent parts become white, or black if the picture would vanish on white."""
    if not image.has_transparency_data:
        return Decoded(image.convert("RGB"), False)
    image = image.convert("RGBA")
    needs_black = _vanishes_on_white(image)
    ground = Image.new("RGBA", image.size, "black" if needs_black else "white")
    return Decoded(Image.alpha_composite(ground, image).convert("RGB"), needs_black)


def _vanishes_on_white(image: Image.Image) -> bool:
    """Whether its white parts and its clear parts, which would merge, each outweigh all that is left to see."""
    red, green, blue, alpha = map(np.asarray, image.split())
    is_white = np.minimum(np.minimum(red, green), blue) >= _NEARLY_WHITE
    visible, white = int(alpha.sum(dtype=np.int64)), int((alpha * is_white).sum(dtype=np.int64))
    clear = 255 * alpha.size - visible
    return min(white, clear) > visible - white


def _turn(image: Image.Image) -> Image.Transpose | None:
    try:
        return _UPRIGHT.get(image.getexif().get(ExifTags.Base.Orientation, 1))
    except Exception:  # Broken metadata does not spoil the pixels.
        return None


def _from_array(array: np.ndarray, has_channels_last: bool = False) -> tuple[Image.Image, int]:
    """The image with 8 bits a channel, and the value that was taken for white."""
    array = np.atleast_3d(array) if has_channels_last else channels_last(array)
    colours, alpha = array[..., :3], array[..., 3:]
    white = white_level(colours)
    pixels = to_bytes(colours, white)
    if alpha.size:  # It may use more bits than the colours do.
        pixels = np.dstack([pixels, to_bytes(alpha, max(white, white_level(alpha)))])
    return Image.fromarray(np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)), white
