"""The features of photos, by the model that the options name."""

from collections.abc import Sequence
from pathlib import Path

from fairselect._cli.options import Options
from fairselect._utils.arrays import Array


def embed(paths: Sequence[Path], options: Options, whole_frame: bool) -> Array:
    from fairselect import vision

    shared = {"whole_frame": whole_frame, "cache": options.cache, "verbose": options.progress}
    if options.image_model:
        embedder = vision.ImageEmbedder(options.image_model, **shared)
    elif options.weights:
        embedder = vision.ResNet18Embedder(options.weights, **shared)
    else:
        embedder = vision.ResNet18Embedder(**shared)
    # A file that is named twice is embedded once, and so gets the very same features.
    positions: dict[Path, int] = {}
    rows = [positions.setdefault(path, len(positions)) for path in paths]
    return embedder.transform(list(positions))[rows]
