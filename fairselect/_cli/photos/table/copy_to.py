"""``--copy-to`` for a table: the chosen rows' photos, and beside them the table cut to those rows."""

import io
import os
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from fairselect._cli.console import tell
from fairselect._cli.files.suffixes import COMPRESSIONS
from fairselect._cli.files.table_file import Cells
from fairselect._cli.photos.copy_to import write_files
from fairselect._cli.photos.table.places import is_photo_path
from fairselect._utils.arrays import Array

if TYPE_CHECKING:  # It needs Pillow, and the command imports this module for any table.
    from fairselect._cli.photos.table.photos import TablePhotos


def copy_rows(photos: "TablePhotos", positions: Array, destination: Path, files: ExitStack) -> None:
    """Files keep their places relative to the table and to each other, so its paths lead to the copies."""
    if not len(positions):
        return
    source, unpacked = photos.source, photos.column.unpacked
    chosen = list(filter(None, (photos.paths[row] for row in positions)))
    contents: dict[str, Path | bytes] = {path.name: path for path in chosen if path.parent == unpacked}
    if on_disk := [_whole(path) for path in chosen if path.parent != unpacked]:
        cells = source.take(positions)
        on_disk += _other_photos(photos, cells)
        is_absolute = any(isinstance(cell, str) and os.path.isabs(cell) for cell in cells[photos.name])
        has_table = source.path.is_file() and source.can_copy(adds_columns=False) and not is_absolute
        root = Path(os.path.commonpath([path.parent for path in [*on_disk, *[_whole(source.path)] * has_table]]))
        contents |= {path.relative_to(root).as_posix(): path for path in on_disk}
        if has_table:
            source.copy_rows(positions, table := io.BytesIO(), {})
            contents[_plain_name(_whole(source.path).relative_to(root))] = table.getvalue()
        elif is_absolute:
            tell("note", "The table was not copied, as its paths are absolute and would lead to the originals.")
    write_files(contents, destination, files)


def _other_photos(photos: "TablePhotos", cells: Cells) -> list[Path]:
    """Such as the masks in another column."""
    written = [cell for name, column in cells.items() if name != photos.name for cell in column if is_photo_path(cell)]
    found = (photos.column.places.find(cell) for cell in written if not os.path.isabs(cell))
    return [_whole(path) for path in found if path]


def _plain_name(table: Path) -> str:
    """The rows are written without compression."""
    return (table.with_suffix("") if table.suffix.lower() in COMPRESSIONS else table).as_posix()


def _whole(path: Path) -> Path:
    """Links are not followed, as the table's paths go through them."""
    return Path(os.path.abspath(path))
