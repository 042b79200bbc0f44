"""Which column of a table holds photos. It needs neither Pillow nor torch, as every table is asked."""

from collections.abc import Sequence
from importlib.util import find_spec
from itertools import islice
from typing import Any

from fairselect._cli.console import tell
from fairselect._cli.files.folders import is_table
from fairselect._cli.files.table_file import Table, TableFile
from fairselect._cli.names import find_name
from fairselect._cli.options import Options, given_options, refuse_options_for_photos
from fairselect._cli.outputs import as_path
from fairselect._cli.photos.table.places import Places, is_address, is_photo_path
from fairselect._cli.roles import assign_roles
from fairselect._tables.columns import Column
from fairselect.vision._collection.layout import MASK_WORDS, words_of

SAMPLE_SIZE = 50
BYTES, PATH = ".bytes", ".path"
"""Hugging Face stores an image as an object with these two fields."""
_SIGNATURES = {
    b"\xff\xd8\xff": ".jpg", b"\x89PNG": ".png", b"GIF8": ".gif", b"II*\0": ".tif", b"MM\0*": ".tif",
    b"WEBP": ".webp", b"ftypavif": ".avif", b"ftyphei": ".heic",
}  # fmt: skip
_SIGNATURE_BYTES = 12
_MOST_ROWS_LOOKED_AT = 1000
_MOST_PHOTOS_UNASKED = 200_000


def ending_of(content: Any) -> str | None:
    """That of an image file with these bytes."""
    if not isinstance(content, bytes):
        return None
    start = content[:_SIGNATURE_BYTES]
    if start.startswith(b"BM") and int.from_bytes(start[2:6], "little") == len(content):
        return ".bmp"
    return next((ending for signature, ending in _SIGNATURES.items() if signature in start), None)


def find_column(typed: str, names: Sequence[str]) -> str:
    """``image`` stands for ``image.bytes``."""
    wholes = {name.removesuffix(BYTES): name for name in names if name.endswith(BYTES)}
    found = find_name(typed, list(dict.fromkeys([*wholes, *names])), "column")
    return found if found in names else wholes[found]


def fields_of(name: str, names: Sequence[str]) -> list[str]:
    """The column itself, and then that of its paths if it holds bytes."""
    sibling = name.removesuffix(BYTES) + PATH
    return [name, sibling] if name.endswith(BYTES) and sibling in names else [name]


def sample_of(source: TableFile, name: str) -> list[Any]:
    """The first filled cells."""
    return list(islice(filter(None, islice(source.cells(name), _MOST_ROWS_LOOKED_AT)), SAMPLE_SIZE))


def expects_photos(source: TableFile, options: Options) -> bool:
    """Whether to look for them before the table is read. Otherwise the look waits, and then costs nothing."""
    return (
        bool(given_options(options, "images", "copy_to", "skip_damaged", "weights", "image_model"))
        or any(name.endswith(BYTES) for name in source.names)
        or bool(photo_folders(options))
    )


def photo_folders(options: Options) -> list[str]:
    """Those of ``like`` and ``existing`` that name a folder of photos."""
    paths = {option: as_path(getattr(options, option)) for option in ("like", "existing")}
    return [option for option, path in paths.items() if path and not is_table(path)]


def refuse_without_photos(options: Options) -> None:
    refuse_options_for_photos(options)
    for option in photo_folders(options):
        raise ValueError(
            f"--{option} is a folder of photos, but '{options.input}' is a table. If a column holds photos, name it "
            "with --images."
        )


def photo_columns(source: TableFile, options: Options, rows: Table | None) -> list[str]:
    """The first is to be looked at, and any others left out. ``rows`` are some of the table's, if any were read."""
    if options.images:
        return [find_column(options.images, source.names)]
    roles = assign_roles(options, source.names)
    names = [name for name in roles.features if name not in roles.text]
    if names and rows is None:
        rows = next(source.chunks(names), None)
    suspects = [name for name in names if rows and _may_hold_photos(name, rows[name])]
    found = [name for name in suspects if _holds_photos(source, name)]
    found = [name for name in found if not (name.endswith(PATH) and name.removesuffix(PATH) + BYTES in found)]
    found.sort(key=lambda name: bool(MASK_WORDS & set(words_of(name))))
    if not found:
        return []
    if options.stream or options.scheduler:
        tell("note", f"The photos in {found[0]!r} are not looked at while a table is streamed.")
        return []
    if source.n_rows_at_most > _MOST_PHOTOS_UNASKED:
        tell("note", f"The photos in {found[0]!r} would take hours to look at. To have that done, add --images.")
        return []
    if not all(map(find_spec, ("PIL", "torch", "huggingface_hub"))):
        tell("note", f"The photos in {found[0]!r} are not looked at, as that needs fairselect's 'vision' extra.")
        return []
    tell("note", f"The rows are compared by the photos in {found[0]!r}. To do without, give that column to --ignore.")
    return found


def _may_hold_photos(name: str, column: Column) -> bool:
    labels = list(filter(None, column.labels[:SAMPLE_SIZE]))
    if name.endswith(BYTES) or (labels and all(map(_is_digest, labels))):
        return True
    return 2 * sum(is_photo_path(label) and not is_address(label) for label in labels) > len(labels)


def _is_digest(label: str) -> bool:
    """Long bytes are read as their SHA-256."""
    return len(label) == 64 and not label.strip("0123456789abcdef")


def _holds_photos(source: TableFile, name: str) -> bool:
    sample = sample_of(source, name)
    if not any(map(is_photo_path, sample)):
        return 2 * sum(map(bool, map(ending_of, sample))) > len(sample)
    paths = list(filter(is_photo_path, sample))
    if 2 * sum(map(bool, map(Places(source.path, paths).find, paths))) > len(paths):
        return True
    if not name.endswith(PATH):
        tell("note", f"{name!r} names photos that are not found from the table's folder, so they are not looked at.")
    return False
