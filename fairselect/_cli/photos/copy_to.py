"""``--copy-to``: the chosen photos, in their own layout, with all that a trainer needs beside them."""

import filecmp
import os
import shutil
import warnings
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path

from fairselect._utils.warnings import listing
from fairselect._utils.whole_file import whole_file
from fairselect.vision._collection.collection import Collection
from fairselect.vision._collection.yolo import DataYaml

_MOST_NAMED = 5


def check_destination(destination: Path, folder: Path) -> None:
    if folder.resolve() == destination.resolve():
        raise ValueError(f"--copy-to '{destination}' is the input's own folder. Give another.")
    nearest = next(place for place in (destination, *destination.absolute().parents) if place.exists())
    if not nearest.is_dir():
        raise NotADirectoryError(f"--copy-to needs a folder, but '{nearest}' is a file.")
    if not os.access(nearest, os.W_OK):
        raise PermissionError(f"Cannot write to '{nearest}'. Give --copy-to another folder.")


def copy_subset(collection: Collection, photos: Iterable[int], destination: Path, files: ExitStack) -> list[str]:
    """Copy the photos at these positions, and give notes of what a trainer may miss."""
    copies = {photo: destination.absolute() / collection.names[photo] for photo in photos}
    if not copies:
        return []
    names = [name for photo in copies for name in (collection.names[photo], *collection.companions.get(photo, ()))]
    names += collection.descriptions()
    contents: dict[str, Path | bytes] = {name: collection.root / name for name in names}
    contents |= {index.name: index.cut(copies.keys(), copies) for index in collection.indexes}
    write_files(contents, destination, files)

    notes = []
    places = [place for index in collection.indexes if isinstance(index, DataYaml) for place in index.split_places()]
    for place in filter(Path.is_dir, places):
        (destination / place.relative_to(collection.root)).mkdir(parents=True, exist_ok=True)
    if collection.splits and (empty := set(collection.splits) - {collection.splits[photo] for photo in copies}):
        notes.append(f"The splits {listing(sorted(empty))} got no photo, which a trainer may refuse. Choose more.")
    orphans = set(collection.orphans)
    if left := [name for name in collection.other_files if name not in contents and name not in orphans]:
        notes.append(f"Files that belong to no photo were not copied: {listing(left, _MOST_NAMED)}.")
    return notes


def write_files(contents: Mapping[str, Path | bytes], destination: Path, files: ExitStack) -> None:
    """Each name gets a file's copy, or these bytes. They appear when ``files`` closes. Nothing is overwritten."""
    targets = {destination / name: content for name, content in contents.items()}
    for target, content in targets.items():
        if target.exists() and not _holds(target, content):
            raise FileExistsError(f"'{target}' exists, and is another photo or file. Give --copy-to an empty folder.")
    if others := [file for file in destination.rglob("[!.]*") if file.is_file() and file not in targets]:
        warnings.warn(f"'{destination}' also holds {len(others):,} files that this run did not choose.", stacklevel=2)
    for target, content in targets.items():
        if target.exists():
            continue
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = files.enter_context(whole_file(target))
        if isinstance(content, bytes):
            draft.write_bytes(content)
        else:
            shutil.copy2(content, draft)


def _holds(file: Path, content: Path | bytes) -> bool:
    if isinstance(content, bytes):
        return file.read_bytes() == content
    return filecmp.cmp(content, file, shallow=False)
