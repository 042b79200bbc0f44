"""Small pictures of photos, with the boxes of their objects. Pillow is imported only when one is made."""

import base64
import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fairselect._containers.kinds import from_tensor
from fairselect._images.boxes import Box
from fairselect._utils.extras import needs_extra

_JPEG_QUALITY = 72
_PIXELS_FOR_EACH_OF_A_LINE = 110
_QUARTER_TURNS = (5, 6, 7, 8)  # as EXIF orientations


def thumbnail(image: Any, name: str, side: int, boxes: Sequence[Box] = (), *, enlarge: bool = False) -> Any:
    """An upright RGB image whose longer side is at most ``side``, or with ``enlarge`` just that."""
    with needs_extra("plot"):
        from PIL import Image, ImageDraw
    from fairselect._images.decode import to_rgb

    picture = to_rgb(image, name, side // 2)  # It decodes at twice the side or more.
    upright_size = picture.size
    scale = side / max(picture.size)
    if scale < 1 or enlarge or boxes:  # Lines would hide a tiny picture.
        size = (max(1, round(picture.width * scale)), max(1, round(picture.height * scale)))
        picture = picture.resize(size, Image.Resampling.LANCZOS, reducing_gap=2)
    if not boxes:
        return picture

    stored_size, orientation = _as_stored(image, upright_size)
    pen, line = ImageDraw.Draw(picture), max(1, side // _PIXELS_FOR_EACH_OF_A_LINE)
    for box in boxes:
        corners = _upright_corners(box, stored_size, orientation).clip(0, 1) * (np.array(picture.size) - 1)
        pen.rectangle([*corners.min(0).round(), *corners.max(0).round()], outline=box.colour, width=line)
    return picture


def _as_stored(image: Any, upright_size: tuple[int, int]) -> tuple[tuple[int, int], int]:
    """The size before any reduction or turn, and the EXIF orientation."""
    from PIL import ExifTags

    from fairselect._images.files import open_file

    if not isinstance(image, Path):
        return upright_size, 1
    with open_file(image) as opened:
        try:
            return opened.size, opened.getexif().get(ExifTags.Base.Orientation, 1)
        except Exception:  # The decoder passes over broken metadata too.
            return opened.size, 1


def _upright_corners(box: Box, stored_size: tuple[int, int], orientation: int) -> np.ndarray:
    """Two opposite corners, as parts of the upright photo's width and height."""
    corners, is_turned = np.reshape(box.corners, (2, 2)), orientation in _QUARTER_TURNS
    if not all(box.frame):
        return corners / (stored_size[::-1] if is_turned else stored_size)
    corners = corners / box.frame
    # Some tools annotate a photo as it is stored, on its side. Only the frame that they declare shows it.
    if is_turned and tuple(box.frame) == stored_size != stored_size[::-1]:
        is_flipped = [orientation in (6, 7), orientation in (7, 8)]
        return np.where(is_flipped, 1 - corners[:, ::-1], corners[:, ::-1])
    return corners


def as_image(item: Any) -> Any:
    """What the decoder takes. Pixels that are not bytes, such as normalised ones, are stretched to be seen."""
    if isinstance(item, tuple):  # a data set's (image, label)
        item = item[0]
    if isinstance(item, Mapping) and "image" in item:
        item = item["image"]
    if isinstance(item, str | os.PathLike):
        return Path(item)
    if hasattr(item, "getbands"):  # a PIL image
        return item
    pixels = np.asarray(from_tensor(item)).squeeze()
    if pixels.ndim not in (2, 3):
        raise ValueError(f"images must hold paths, PIL images or arrays of pixels, but one has shape {pixels.shape}.")
    if pixels.dtype == np.uint8:
        return pixels.copy()  # A data set may fill the same buffer for its next item.
    pixels = pixels.astype(float) - min(pixels.min(), 0)
    return (255 * pixels / (pixels.max() or 1)).astype(np.uint8)


def address_of(picture: Any, has_lines: bool) -> str:
    """The address of a JPEG that is held in the address itself."""
    content = io.BytesIO()
    subsampling = "4:4:4" if has_lines else "4:2:0"  # The latter would wash out a thin line's colour.
    picture.save(content, "JPEG", quality=_JPEG_QUALITY, subsampling=subsampling, optimize=True, comment=b"")
    return "data:image/jpeg;base64," + base64.b64encode(content.getvalue()).decode()
