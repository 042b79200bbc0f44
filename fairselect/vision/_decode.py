"""One image, in whatever form it comes, to upright 8-bit RGB. Needs Pillow but not torch."""

import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from fairselect._utils.extras import needs_extra

with needs_extra("vision"):
    from PIL import ExifTags, Image, UnidentifiedImageError

AnyImage = Path | Image.Image | np.ndarray

CHANNEL_COUNTS = (1, 3, 4)
# Bicubic resizing pushes floats a little outside 0 to 1.
OVERSHOOT = 0.25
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


def to_rgb(image: AnyImage, name: str, side: int, content: bytes | None = None) -> Image.Image:
    """Decode an image that will be shown ``side`` pixels wide. ``content`` is its file, if already read."""
    with naming_failures(name):
        if isinstance(image, np.ndarray):
            return _from_pil(_from_array(image))
        if isinstance(image, Image.Image):
            with _CALLERS_IMAGES:
                return _from_pil(image)
        with open_file(image, content) as opened:
            # A JPEG decodes several times faster at 1/2 to 1/8 scale. Twice the side keeps it sharp.
            opened.draft(None, (2 * side, 2 * side))
            return _from_pil(opened)


def open_file(path: Path, content: bytes | None = None) -> Image.Image:
    """Read a file's header only."""
    if content is None and path.exists() and not path.is_file():
        raise ValueError("it is not a file")
    Image.init()
    # Pillow hands PostScript to an outside interpreter, whatever the file's extension.
    formats = [name for name in Image.ID if name != "EPS"]
    image = Image.open(path if content is None else io.BytesIO(content), formats=formats)
    if _is_too_large(image):
        image.close()
        raise Image.DecompressionBombError
    return image


@contextmanager
def naming_failures(name: str) -> Iterator[None]:
    """Turn whatever reading an image raises into an error that names it."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # Pillow's decoders raise many kinds, from SyntaxError to struct.error.
        raise UnreadableImage(f"Cannot read {name}: {_cause(error, name)}.") from error


@contextmanager
def without_size_warning() -> Iterator[None]:
    """Pillow only warns of the sizes that are refused here. Not for use inside worker threads."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        yield


def _cause(error: Exception, name: str) -> str:
    if isinstance(error, Image.DecompressionBombError | Image.DecompressionBombWarning):
        return (
            f"it is over the limit of {Image.MAX_IMAGE_PIXELS:,} pixels "
            "(shrink it, or raise PIL.Image.MAX_IMAGE_PIXELS)"
        )
    if isinstance(error, UnidentifiedImageError):
        if name.lower().endswith((".heic'", ".heif'")):
            return "Pillow needs a plug-in for HEIC (register pillow-heif, or convert the file to JPEG)"
        return "it is damaged, or not an image"
    return (getattr(error, "strerror", None) or str(error) or type(error).__name__).rstrip(".")


def _is_too_large(image: Image.Image) -> bool:
    return Image.MAX_IMAGE_PIXELS is not None and image.width * image.height > Image.MAX_IMAGE_PIXELS


def _from_pil(image: Image.Image) -> Image.Image:
    if _is_too_large(image):
        raise Image.DecompressionBombError
    if 0 in image.size:
        raise ValueError("it has no pixels")
    image.load()  # First, because loading a TIFF turns it upright and drops the tag.
    turn = _turn(image)
    if image.mode.startswith(("I", "F")):  # Pillow's own conversion clips these at 255.
        image = _from_array(np.asarray(image))
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
    image = image.convert("RGB")
    return image if turn is None else image.transpose(turn)


def _turn(image: Image.Image) -> Image.Transpose | None:
    try:
        return _UPRIGHT.get(image.getexif().get(ExifTags.Base.Orientation, 1))
    except Exception:  # Broken metadata does not spoil the pixels.
        return None


def _from_array(array: np.ndarray) -> Image.Image:
    if array.ndim == 3 and _has_channels_first(array.shape):
        array = np.moveaxis(array, 0, -1)
    if array.size == 0 or not (array.ndim == 2 or (array.ndim == 3 and array.shape[2] in CHANNEL_COUNTS)):
        raise ValueError(
            f"its shape is {array.shape}, but an image is (height, width), "
            "with 1, 3 or 4 channels before or after if it has any"
        )
    if array.ndim == 3 and array.shape[2] == 1:
        array = array[:, :, 0]
    return Image.fromarray(np.ascontiguousarray(_to_bytes(array)))


def _has_channels_first(shape: tuple[int, ...]) -> bool:
    return shape[0] in CHANNEL_COUNTS and shape[2] not in CHANNEL_COUNTS


def _to_bytes(array: np.ndarray) -> np.ndarray:
    if array.dtype == np.uint8:
        return array
    if array.dtype.kind not in "buif":
        raise ValueError(f"it holds {array.dtype}, not pixel values")
    scaled = array.astype(np.float32) * np.float32(255 / _white(array))
    return scaled.round().clip(0, 255).astype(np.uint8)


def _white(array: np.ndarray) -> int:
    """The value that stands for full brightness."""
    kind, low, high = array.dtype.kind, float(array.min()), float(array.max())
    if not np.isfinite([low, high]).all():
        raise ValueError("it holds NaN or infinity")
    if kind == "b" or (kind == "f" and low >= -OVERSHOOT and high <= 1 + OVERSHOOT):
        return 1
    if kind == "u" and array.itemsize == 2:
        return 65535
    if low >= 0 and high <= 255:
        return 255
    if low >= 0 and high <= 65535 and kind != "f":
        return 65535
    raise ValueError(
        f"its values run from {low:.4g} to {high:.4g}, but pixels run from 0 to 1 or from 0 to 255 "
        "(pass images as they are before any normalisation)"
    )
