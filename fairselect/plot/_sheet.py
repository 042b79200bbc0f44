"""The selected images, side by side."""

import math
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from PIL import Image

from fairselect._report.page.thumbnails import thumbnail
from fairselect.plot._drawing import MOST_INCHES, PLAIN, axes_or_new, one_line
from fairselect.plot._photos import read_photos
from fairselect.plot._selector import Grouping, fitted_selector, grouping
from fairselect.vision._source import name_of

_TILE_PIXELS = 160
_MOST_SHEET_PIXELS = 40_000_000


def contact_sheet(
    selector: Any,
    images: Any,
    *,
    column: Any = None,
    columns: int = 10,
    max_per_group: int | None = 30,
    file_names: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Show the selected images, group by group, the most useful of each group first.

    Parameters
    ----------
    selector : fitted selector
    images : folder, sequence of paths or PIL images, array of images, or torch Dataset
        All the images, aligned with the fitted rows. Only those shown are read. Boxes are drawn as in `gallery`.
    column : hashable, default=None
        With ``marginals``, the group column to sort the images by. The default is the first.
    columns : int, default=10
        A group with more images goes on in the next row.
    max_per_group : int or None, default=30
        The most to show of one group; its label then says how many were selected. None shows all.
    file_names : bool, default=False
        Write each file's name, or else the image's position, under it.
    ax : Axes, default=None

    Returns
    -------
    Axes
    """
    selector = fitted_selector(selector)
    _check_count("columns", columns)
    if max_per_group is not None:
        _check_count("max_per_group", max_per_group)
    source, boxes_at = read_photos(images, selector)
    rows = _sheet_rows(selector, grouping(selector, column), columns, max_per_group)
    columns = max(1, *(len(positions) for _, positions in rows))

    side = max(8, min(_TILE_PIXELS, math.isqrt(_MOST_SHEET_PIXELS // (len(rows) * columns))))
    width, height = round(side * 1.06), round(side * (1.24 if file_names else 1.06))
    inches = min(1.4 if file_names else 0.8, MOST_INCHES / max(len(rows), columns))
    ax = axes_or_new(ax, (columns * inches + 1.6, len(rows) * inches * height / width + 0.2))
    sheet = Image.new("RGBA", (columns * width, len(rows) * height))
    for row, (_, positions) in enumerate(rows):
        for column, position in enumerate(positions):
            image = source[position]
            tile = thumbnail(image, name_of(image, position), side, boxes_at(position, image), enlarge=True)
            left, top = column * width, row * height
            sheet.paste(tile, (left + (side - tile.width) // 2, top + (side - tile.height) // 2))
            if file_names:
                name = one_line(image.name if isinstance(image, Path) else position, 24)
                ax.text(left + side / 2, top + 1.03 * side, name, ha="center", va="top", size=6, **PLAIN)
    ax.imshow(np.asarray(sheet))
    labelled = [row for row, (label, _) in enumerate(rows) if label]
    ax.set_yticks([row * height + side / 2 for row in labelled], [rows[r][0] for r in labelled], **PLAIN)
    ax.set_xticks([])
    ax.tick_params(length=0)
    ax.set_frame_on(False)
    ax.grid(False)
    return ax


def _check_count(name: str, value: Any) -> None:
    if not isinstance(value, Integral) or int(value) < 1:
        raise ValueError(f"{name} must be a positive whole number; got {value!r}.")


def _sheet_rows(selector: Any, by: Grouping, columns: int, max_per_group: int | None) -> list[tuple[str, list[int]]]:
    """Each row's label (empty where a group goes on) and the positions of its images."""
    group_of = dict(zip(selector.indices_.tolist(), by.selected, strict=True))
    members: dict[Any, list[int]] = {label: [] for label in by.labels}
    for position in getattr(selector, "ranking_", selector.indices_).tolist():
        members[group_of[position]].append(position)
    rows = []
    for label, positions in members.items():
        shown = positions[:max_per_group]
        count = f"{len(shown)} of {len(positions):,}" if shown != positions else len(positions)
        name = one_line(label) if by.column is None else f"{one_line(by.column)}: {one_line(label)}"
        for start in range(0, max(len(shown), 1), columns):
            rows.append(("" if start else f"{name} ({count})", shown[start : start + columns]))
    return rows
