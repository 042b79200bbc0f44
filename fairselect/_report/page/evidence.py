"""What a page shows of the data itself: its columns, the selected rows, and their thumbnails."""

import base64
import io
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from fairselect._containers.kinds import column_names, count_rows, from_tensor, is_dask, take_columns, take_rows
from fairselect._tables.columns import Column, cells_of, columns_of, read_column
from fairselect._utils.extras import needs_extra

MOST_ROWS = 1000
MOST_COLUMNS = 60
MOST_THUMBNAILS = 300
THUMBNAIL_PIXELS = 240


@dataclass
class Evidence:
    """``cells``, ``captions`` and ``thumbnails`` describe the first selected rows, in the order of the ranking."""

    population: dict[Any, Column] = field(default_factory=dict)
    subset: dict[Any, Column] = field(default_factory=dict)
    cells: dict[Any, list[Any]] = field(default_factory=dict)
    captions: list[str] = field(default_factory=list)
    thumbnails: list[str] = field(default_factory=list)
    row_heading: str = "position"
    remarks: list[str] = field(default_factory=list)


def gather(data: Any, images: Any, ranking: Sequence[int], n_rows: int | None) -> Evidence:
    evidence = Evidence()
    for name, rows in (("data", data), ("images", images)):
        if isinstance(rows, str | os.PathLike):
            raise TypeError(
                f"{name} must hold the fitted rows, got the path '{rows}'. To save the page, pass path=. "
                "For photos, pass images= the paths that list_images gives."
            )
        if rows is not None and n_rows is not None and count_rows(rows) != n_rows:
            raise ValueError(f"{name} has {count_rows(rows):,} rows, but {n_rows:,} were fitted. Pass the same rows.")
    if data is not None:
        _add_columns(evidence, data, np.array(ranking, np.int64))
    if images is not None:
        shown = take_rows(images, np.array(ranking[:MOST_THUMBNAILS], np.int64))
        evidence.thumbnails = [thumbnail(_picture(image)) for image in shown]
        evidence.captions = [os.path.basename(image) if isinstance(image, str | os.PathLike) else "" for image in shown]
    return evidence


def _add_columns(evidence: Evidence, data: Any, ranking: np.ndarray) -> None:
    if is_dask(data):
        raise TypeError("data is a Dask collection. Pass data.compute(), or leave data out.")
    if names := column_names(data):
        data = take_columns(data, names)
    else:
        data = data.tocsr()[:, : MOST_COLUMNS + 1].toarray() if sparse.issparse(data) else from_tensor(data)
        data = np.asarray(data, object if isinstance(data, list | tuple) else None)
        data = data.reshape(len(data), -1)
    columns = columns_of(data)
    if len(columns) > MOST_COLUMNS:
        evidence.remarks.append(f"Only the first {MOST_COLUMNS} columns are shown.")
    for name, cells in list(columns.items())[:MOST_COLUMNS]:
        evidence.population[name] = read_column(cells)
        evidence.subset[name] = evidence.population[name].take(ranking)
        evidence.cells[name] = cells_of(take_rows(cells, ranking[:MOST_ROWS]))


def _picture(image: Any) -> Any:
    with needs_extra("plot"):
        from PIL import Image, ImageOps

    if isinstance(image, tuple):  # a data set's (image, label)
        image = image[0]
    if isinstance(image, str | os.PathLike):
        with Image.open(image) as opened:
            opened.draft("RGB", (THUMBNAIL_PIXELS, THUMBNAIL_PIXELS))
            image = ImageOps.exif_transpose(opened)
    if isinstance(image, Image.Image) and not image.mode.startswith(("I", "F")):
        return image
    pixels = np.asarray(from_tensor(image)).squeeze()
    if pixels.ndim not in (2, 3):
        raise ValueError(f"images must hold paths, PIL images or arrays of pixels, but one has shape {pixels.shape}.")
    if pixels.ndim == 3 and pixels.shape[-1] not in (3, 4):
        pixels = np.moveaxis(pixels, 0, -1)
    if pixels.dtype != np.uint8:
        pixels = pixels.astype(float) - min(pixels.min(), 0)
        pixels = (255 * pixels / (pixels.max() or 1)).astype(np.uint8)
    return Image.fromarray(pixels)


def thumbnail(picture: Any) -> str:
    """A PIL image as the address of a small JPEG that is held in the address itself."""
    from PIL import Image

    picture = picture.convert("RGBA")
    picture.thumbnail((THUMBNAIL_PIXELS, THUMBNAIL_PIXELS))
    ground = Image.new("RGB", picture.size, "silver")
    ground.paste(picture, mask=picture)
    ground.save(content := io.BytesIO(), "JPEG", quality=80)
    return "data:image/jpeg;base64," + base64.b64encode(content.getvalue()).decode()
