"""Finding the images that cannot be read, before any long work depends on them."""

from collections.abc import Mapping
from typing import Any

from joblib import cpu_count

from fairselect._images.decode import (
    AnyImage,
    UnreadableImage,
    naming_failures,
    to_rgb,
    without_size_warning,
)
from fairselect._images.files import open_file
from fairselect._utils.progress import progress_bar
from fairselect._utils.wording import advice
from fairselect.vision._source import ImageSource, name_of

_MOST_NAMED = 10
_IMAGES_AHEAD_PER_THREAD = 4


def find_damaged(images: Any) -> dict[int, str]:
    """Decode every image, and report those that cannot be read or are over the pixel limit.

    Parameters
    ----------
    images : list of paths, or anything else that :class:`ResNet18Embedder` takes

    Returns
    -------
    dict
        From position to a message that names the image and the cause. Empty if all is well.
    """
    source = ImageSource(images)
    damaged = {}
    with without_size_warning(), progress_bar("auto", "Checking", len(source), "image") as bar:
        for position, problem in enumerate(source.map(_problem, cpu_count(), _IMAGES_AHEAD_PER_THREAD * cpu_count())):
            if problem:
                damaged[position] = problem
            bar.update()
    return damaged


def check_headers(source: ImageSource) -> None:
    """Refuse missing, foreign and oversized files at once. A cut-off file shows only when it is decoded."""
    damaged = {}
    with without_size_warning():
        for position, path in source.files().items():
            try:
                with naming_failures(name_of(path, position)):
                    open_file(path).close()
            except UnreadableImage as error:
                damaged[position] = str(error)
    if damaged:
        raise UnreadableImage(first_few(damaged))


def first_few(damaged: Mapping[int, str]) -> str:
    messages = list(damaged.values())[:_MOST_NAMED]
    if len(damaged) > _MOST_NAMED:
        where = advice(python="; fairselect.vision.find_damaged lists all", command="")
        messages.append(f"And {len(damaged) - _MOST_NAMED:,} more{where}.")
    return " ".join(messages)


def with_cure(error: UnreadableImage) -> UnreadableImage:
    cure = advice(
        python="To go on without such files, use list_images(folder, skip_damaged=True), "
        "or drop the positions that find_damaged(paths) gives from both paths and labels.",
        command="Add --skip-damaged to go on without such files.",
    )
    return UnreadableImage(f"{error} {cure}")


def _problem(image: AnyImage, name: str) -> str | None:
    try:
        to_rgb(image, name, side=1)
    except UnreadableImage as error:
        return str(error)
    return None
