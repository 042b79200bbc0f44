"""Opening image files, and getting past the places where Pillow alone would misread them."""

import io
import sys
from pathlib import Path
from typing import Any

import numpy as np

from fairselect._utils.extras import needs_extra

with needs_extra("vision"):
    from PIL import ExifTags, Image, UnidentifiedImageError, features

_HEIF_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx", b"mif1", b"msf1")
_HEADER_BYTES = 32  # enough for the brands that a HEIC or AVIF file starts with
_OPPOSITE_BYTE_ORDER = {"16B": "16L", "16L": "16B", "16N": "16B" if sys.byteorder == "little" else "16L"}
# For each layout of 16-bit colour, the one under which Pillow reads the low bytes.
_LOW_BYTE_MODES = {
    f"{channels};{order}": f"{channels};{opposite}"
    for channels in ("RGB", "RGBA", "RGBX")
    for order, opposite in _OPPOSITE_BYTE_ORDER.items()
} | {"LA;16B": "ARGB"}
_UNSIGNED = (1,)  # as a TIFF's sample format


def open_file(path: Path, content: bytes | None = None) -> Image.Image:
    """Read a file's header only. ``content`` is the file, if already read."""
    if content is None and path.exists() and not path.is_file():
        raise ValueError("it is not a file")
    Image.init()
    # Pillow hands PostScript to an outside interpreter, whatever the file's extension.
    formats = [name for name in Image.ID if name != "EPS"]
    try:
        image: Image.Image = Image.open(path if content is None else io.BytesIO(content), formats=formats)
    except UnidentifiedImageError:
        image = _open_with_plug_in(path, content)
    if is_too_large(image):
        image.close()
        raise Image.DecompressionBombError
    return image


def is_too_large(image: Image.Image) -> bool:
    return Image.MAX_IMAGE_PIXELS is not None and image.width * image.height > Image.MAX_IMAGE_PIXELS


def loaded(image: Image.Image) -> Image.Image:
    """The image with its pixels read. Loading a TIFF also turns it upright and drops that tag."""
    if image.format == "TIFF" and _is_unread(image):
        # Pillow maps a TIFF that has a file name into memory, and then scrambles one that is stored on its side.
        image = _reopened(image)
    image.load()
    return image


def is_deep(image: Image.Image) -> bool:
    """Whether it has more than 8 bits a channel."""
    return image.mode.startswith(("I", "F")) or _has_deep_colour(image)


def deep_pixels(image: Any) -> tuple[Image.Image, np.ndarray]:
    """A deep image once it is loaded, and all the bits of its pixels."""
    if _has_deep_colour(image):
        high, low = (_with_one_byte(image, is_low) for is_low in (False, True))
        low_bytes = np.asarray(low)
        if _raw_mode(image.tile[0]) == "LA;16B":  # Read as ARGB, its grey lands in red and its alpha in blue.
            low_bytes = low_bytes[..., [0, 0, 0, 2]]
        return high, np.asarray(high).astype(np.uint16) << 8 | low_bytes
    image = loaded(image)
    pixels = np.asarray(image)
    tags = getattr(image, "tag_v2", {})
    if tags and pixels.dtype == np.int32 and tags.get(ExifTags.Base.SampleFormat, _UNSIGNED) == _UNSIGNED:
        pixels = pixels.view(np.uint32)  # Pillow reads these as signed.
    return image, pixels


def _open_with_plug_in(path: Path, content: bytes | None) -> Image.Image:
    with path.open("rb") if content is None else io.BytesIO(content) as file:
        header = file.read(_HEADER_BYTES)
    brands = header[8:] if header[4:8] == b"ftyp" else b""
    if b"avif" in brands or b"avis" in brands:
        if "AVIF" not in Image.ID or "avif" not in features.get_supported_modules():
            raise ValueError("it is an AVIF file, which needs Pillow 11.3 or later (pip install --upgrade pillow)")
    elif brands.startswith(_HEIF_BRANDS):
        return _open_heic(path if content is None else io.BytesIO(content))
    raise ValueError("it is damaged, or not an image")


def _open_heic(file: Any) -> Image.Image:
    """Without registering the plug-in, which would change Pillow for the whole program."""
    try:
        from pillow_heif import HeifImageFile
    except ImportError:
        raise ValueError("it is a HEIC file, which needs a plug-in (pip install pillow-heif)") from None
    try:
        return HeifImageFile(file)
    except SyntaxError as error:
        raise ValueError("it is a damaged HEIC file, or one that pillow-heif cannot decode") from error


def _is_unread(image: Any) -> bool:
    return bool(getattr(image, "tile", None) and image.fp)


def _reopened(image: Any) -> Any:
    """A twin that reads from the same open file, and leaves ``image`` unread."""
    twin = Image.open(image.fp, formats=[image.format])
    twin.seek(image.tell())
    return twin


def _has_deep_colour(image: Any) -> bool:
    return image.mode in ("RGB", "RGBA") and _is_unread(image) and _raw_mode(image.tile[0]) in _LOW_BYTE_MODES


def _raw_mode(tile: Any) -> str:
    """Pillow's name for how the file lays a pixel out."""
    decoder, _, _, arguments = tile
    if decoder == "ppm" and arguments == ("RGB", 65535):
        return "RGB;16B"
    return str(arguments[0] if isinstance(arguments, tuple) and arguments else arguments)


def _with_one_byte(image: Any, is_low: bool) -> Image.Image:
    """Pillow keeps only the high byte of 16-bit colour. Told the opposite byte order, it keeps the low one."""
    twin = _reopened(image)
    for position, tile in enumerate(twin.tile):
        decoder, box, offset, arguments = tile
        mode = _LOW_BYTE_MODES[_raw_mode(tile)] if is_low else _raw_mode(tile)
        if decoder == "ppm":
            decoder, arguments = "raw", mode
        else:
            arguments = (mode, *arguments[1:]) if isinstance(arguments, tuple) else mode
        twin.tile[position] = getattr(tile, "_make", tuple)((decoder, box, offset, arguments))
    twin.load()
    return twin
