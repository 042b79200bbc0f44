"""The embedding loop: decode ahead in threads, reuse what is cached, run the rest in batches."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from fairselect._images.decode import AnyImage, Image, naming_failures, to_rgb, was_misread
from fairselect._utils.feature_cache import FeatureCache, file_keys, open_cache, pixel_key
from fairselect._utils.progress import progress_bar
from fairselect.vision._folder import as_path
from fairselect.vision._source import ImageSource

# Raising this retires every cached feature. To retire those of some files only, see feature_cache.file_keys.
_DECODER_VERSION = 1
_PROBE_LEVELS = 251  # A prime, so that the lines of the fixed image differ. It is part of the cache format.


@dataclass(frozen=True)
class Backbone:
    """A loaded network with its preprocessing."""

    side: int
    """Of what the network sees. A large JPEG file is decoded at no less than twice this."""
    prepare: Callable[[Image.Image], Any]
    """From one RGB image to its part of a batch. Several threads call it at once."""
    run: Callable[[Sequence[Any]], np.ndarray]
    batch_size: int
    settings: Callable[[], dict[str, Any]]
    """All that the features depend on besides the image. It is part of the cache format."""

    def prepared_probe(self) -> Any:
        return self.prepare(Image.fromarray(probe_pixels(self.side, self.side)))


def probe_pixels(height: int, width: int) -> np.ndarray:
    """One fixed image."""
    return np.resize(np.arange(_PROBE_LEVELS, dtype=np.uint8), (height, width, 3))


def embed_all(
    source: ImageSource,
    backbone: Backbone,
    *,
    batch_size: int | None = None,
    n_jobs: int | None = -1,
    cache: str | os.PathLike[str] | None = None,
    verbose: bool | int | str = "auto",
    task: str = "Embedding",
) -> np.ndarray:
    batch_size, n_threads = batch_size or backbone.batch_size, effective_n_jobs(n_jobs)
    features = np.empty((0, 0), np.float32)
    batch: list[tuple[int, str, Any]] = []

    def store(positions: list[int], vectors: np.ndarray) -> None:
        nonlocal features
        if features.size == 0:  # Only now is the width of a user's module known.
            features = np.empty((len(source), vectors.shape[1]), np.float32)
        features[positions] = vectors
        bar.update(len(positions))

    with ExitStack() as stack:
        stored = None
        if cache is not None:
            settings = backbone.settings() | {"decoder": _DECODER_VERSION}
            stored = stack.enter_context(open_cache(as_path(cache), settings))
        bar = stack.enter_context(progress_bar(verbose, task, len(source), "image"))
        ahead = max(batch_size, 2 * n_threads)  # The next batch is decoded while the network runs this one.
        prepare = partial(_prepare, backbone=backbone, cache=stored)
        for position, (key, prepared) in enumerate(stack.enter_context(closing(source.map(prepare, n_threads, ahead)))):
            if prepared is not None:
                batch.append((position, key, prepared))
            elif stored is not None:
                store([position], stored.read(key)[np.newaxis])
            if batch and (len(batch) == batch_size or position == len(source) - 1):
                positions, keys, inputs = zip(*batch, strict=True)
                vectors = backbone.run(inputs)
                if not np.isfinite(vectors).all():
                    raise ValueError("The network gave NaN or infinity. Check that its weights are sound.")
                if stored is not None:
                    stored.write(keys, vectors)
                store(list(positions), vectors)
                batch.clear()
    return features


def _prepare(image: AnyImage, name: str, backbone: Backbone, cache: FeatureCache | None) -> tuple[str, Any]:
    """The image's cache key, and the network's input unless the cache has its features."""
    if cache is None:
        return "", backbone.prepare(to_rgb(image, name, backbone.side))
    if isinstance(image, Path):
        # The bytes that are hashed are the ones decoded, even if the file changes meanwhile.
        with naming_failures(name):
            content = image.read_bytes()
        key, first_decoders_key = file_keys(content)
        if key not in cache and first_decoders_key in cache and not was_misread(image, name, content):
            return first_decoders_key, None
        return key, None if key in cache else backbone.prepare(to_rgb(image, name, backbone.side, content))
    rgb = to_rgb(image, name, backbone.side)
    key = pixel_key(rgb.size, rgb.tobytes())
    return key, None if key in cache else backbone.prepare(rgb)
