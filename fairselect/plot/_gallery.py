"""The selected photos in a notebook, to click on."""

from typing import Any

from fairselect._report.page import gallery as page
from fairselect._report.report import report_of
from fairselect.plot._photos import read_photos
from fairselect.plot._selector import fitted_selector


class Gallery:
    """End a notebook cell with it, or pass it to ``IPython.display.display``."""

    def __init__(self, html: str) -> None:
        self._html = html

    def _repr_html_(self) -> str:
        return self._html

    def __repr__(self) -> str:
        return "<A gallery for a notebook. For a page, call selector.report().to_html(images=..., path=...).>"


def gallery(selector: Any, images: Any) -> Gallery:
    """Show the selected photos in a notebook. A click on one shows the others that it stands for.

    The pictures are held in the notebook itself: up to 300 selected photos, and 900 of the others.

    Parameters
    ----------
    selector : fitted selector
        Photos open if it has ``representative_``, as after facility location or `RadiusCover`.
    images : folder, sequence of paths or PIL images, array of images, or torch Dataset
        All the images, aligned with the fitted rows. Only those shown are read. Boxes are drawn for the paths from
        :func:`~fairselect.vision.read_annotations`, and for torchvision's ``VOCDetection`` and ``CocoDetection``.

    Returns
    -------
    An object that a notebook displays.
    """
    selector = fitted_selector(selector)
    source, boxes_at = read_photos(images, selector)
    return Gallery(str(page.gallery(report_of(selector)._selection or {}, source, boxes_at)))
