"""The object classes of an annotated set, for a selector's marginals."""

import os
from pathlib import Path
from typing import Any

from fairselect._utils.extras import needs_extra
from fairselect._utils.warnings import warn_user
from fairselect.vision._collection.collection import Collection


def read_annotations(folder: str | os.PathLike[str]) -> tuple[list[Path], Any]:
    """List the photos of a YOLO, Pascal VOC, COCO or CVAT set, or of one with masks, and the objects in each.

    Missing label files and broken lines draw a warning that names them.

    Parameters
    ----------
    folder : str or path
        It holds both the photos and their annotations, at any depth.

    Returns
    -------
    paths : list of Path
        In the order of :func:`list_images`, without masks. Pages and plots that get this list draw its boxes.
    classes : pandas.DataFrame
        A row for each path and a column for each object class: 1 if the photo has such an object, and otherwise 0.
        Pass it as ``groups`` to a selector with ``marginals=True``.
    """
    with needs_extra("vision"):
        import pandas

    collection = Collection(folder)
    if collection.objects is None:
        raise ValueError(
            " ".join([f"There are no annotations for the photos in '{collection.root}'.", *collection.problems])
            + " Give the folder that holds both, in the layout of YOLO, Pascal VOC or COCO. For photos in class"
            " folders, use list_images."
        )
    for problem in collection.problems:
        warn_user(problem)
    return collection.paths, pandas.DataFrame(collection.objects.presence(), columns=collection.objects.classes)
