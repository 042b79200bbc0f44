"""Finding the image files in a folder, and their labels."""

import os
import unicodedata
import warnings
from collections.abc import Iterator
from pathlib import Path

from fairselect._images.suffixes import IMAGE_SUFFIXES

# Where macOS, Windows, Linux and network drives keep thumbnails, deleted files and snapshots. In lower case.
_SYSTEM_FOLDERS = {
    "__macosx", "$recycle.bin", "system volume information", "lost+found",
    "@eadir", "#recycle", "#snapshot", "@recycle", "@recently-snapshot", "@__thumb", "~snapshot",
}  # fmt: skip
LOOSE_LABEL = "."


def list_images(folder: str | os.PathLike[str], *, skip_damaged: bool = False) -> tuple[list[Path], list[str] | None]:
    """List the images below a folder, labelled by the subfolder that each is in.

    Parameters
    ----------
    folder : str or path
        Searched at any depth. Hidden files and folders and recycle bins are left out, and extensions match in any case.
    skip_damaged : bool, default=False
        Decode every file, and leave those that fail out of both lists, with a warning that names them.

    Returns
    -------
    paths : list of Path
        Sorted, in the same order on every system.
    labels : list of str, or None
        For each path, the first subfolder below ``folder``, or ``"."`` for an image that lies beside the
        subfolders. None if no image is in a subfolder.
    """
    root = as_path(folder)
    paths = [root / name for name in list_files(root) if is_image_name(name)]
    if skip_damaged:
        paths = without_damaged(paths)
    labels = [_label(path.relative_to(root)) for path in paths]
    return paths, None if set(labels) == {LOOSE_LABEL} else labels


def list_files(root: Path, needs_images: bool = True) -> list[str]:
    """All files of a folder, by their paths below it."""
    if not root.exists():
        raise FileNotFoundError(f"There is no folder '{root}'. Check the path.")
    if not root.is_dir():
        raise NotADirectoryError(f"'{root}' is a file. Give the folder that holds the images.")
    names = list(_walk(root, "", frozenset()))
    if needs_images and not any(map(is_image_name, names)):
        raise ValueError(
            f"There are no images in '{root}' or its subfolders. "
            f"Image files end in {', '.join(IMAGE_SUFFIXES)}; hidden ones are left out."
        )
    return names


def is_image_name(name: str) -> bool:
    return name.lower().endswith(IMAGE_SUFFIXES)


def as_path(name: str | os.PathLike[str]) -> Path:
    """A leading ``~`` means a home folder, unless a file has that very name, as ``~draft.jpg`` may."""
    return Path(os.path.expanduser(name) if os.fspath(name).startswith("~") and not os.path.lexists(name) else name)


def _walk(folder: Path, prefix: str, ancestors: frozenset[Path]) -> Iterator[str]:
    real = folder.resolve()
    if real in ancestors:  # A link that leads back up would never end.
        return
    with os.scandir(folder) as scan:
        entries = sorted(scan, key=lambda entry: composed(entry.name))
    for entry in entries:
        if entry.name.startswith(".") or entry.name.lower() in _SYSTEM_FOLDERS:
            continue
        if entry.is_dir():
            yield from _walk(folder / entry.name, f"{prefix}{entry.name}/", ancestors | {real})
        else:
            yield prefix + entry.name


def without_damaged(paths: list[Path]) -> list[Path]:
    from fairselect.vision._damage import find_damaged, first_few

    damaged = find_damaged(paths)
    if len(damaged) == len(paths):
        raise ValueError(f"None of the {len(paths):,} images can be read. {first_few(damaged)}")
    if damaged:
        warnings.warn(f"Skipped {len(damaged):,} of {len(paths):,} images. {first_few(damaged)}", stacklevel=3)
    return [path for position, path in enumerate(paths) if position not in damaged]


def _label(relative: Path) -> str:
    return composed(relative.parts[0]) if len(relative.parts) > 1 else LOOSE_LABEL


def composed(name: str) -> str:
    """macOS stores an accent apart from its letter, which would not equal the same name when typed."""
    return unicodedata.normalize("NFC", name)
