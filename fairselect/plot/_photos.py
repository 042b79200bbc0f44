"""The images that a plot is given, and their boxes."""

from typing import Any

from fairselect._containers.kinds import is_from
from fairselect._images.boxes import boxes_of
from fairselect._report.page.gallery import BoxReader
from fairselect.plot._selector import check_aligned
from fairselect.vision._source import ImageSource


def read_photos(images: Any, selector: Any) -> tuple[ImageSource, BoxReader]:
    source = ImageSource(images)
    check_aligned("images", len(source), selector)
    if is_from(images, "torch.utils.data", "Dataset"):
        from fairselect.vision._datasets import stored_boxes

        codes: dict[str, int] = {}
        return source, lambda position, _: stored_boxes(images, position, codes)
    return source, lambda _, image: boxes_of(images, image)
