"""The embedding loop: decode ahead in threads, reuse what is cached, run the rest in batches."""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np

from fairselect._images.decode import AnyImage, naming_failures, to_rgb, was_misread
from fairselect._utils.feature_cache import FeatureCache, file_keys, pixel_key
from fairselect.vision._network import Network
from fairselect.vision._preprocess import Recipe
from fairselect.vision._source import ImageSource


def embed_all(
    source: ImageSource,
    network: Network,
    *,
    recipe: Recipe,
    side: int,
    batch_size: int,
    n_threads: int,
    cache: FeatureCache | None,
    advance: Callable[[int], object],
) -> np.ndarray:
    features = np.empty((0, 0), np.float32)
    batch: list[tuple[int, str, np.ndarray]] = []

    def store(positions: list[int], vectors: np.ndarray) -> None:
        nonlocal features
        if features.size == 0:  # Only now is the width of a user's module known.
            features = np.empty((len(source), vectors.shape[1]), np.float32)
        features[positions] = vectors
        advance(len(positions))

    prepare = partial(_prepare, recipe=recipe, side=side, cache=cache)
    ahead = max(batch_size, 2 * n_threads)  # The next batch is decoded while the network runs this one.
    with closing(source.map(prepare, n_threads, ahead)) as prepared:
        for position, (key, crop) in enumerate(prepared):
            if crop is not None:
                batch.append((position, key, crop))
            elif cache is not None:
                store([position], cache.read(key)[np.newaxis])
            if batch and (len(batch) == batch_size or position == len(source) - 1):
                positions, keys, crops = zip(*batch, strict=True)
                vectors = network(np.stack(crops))
                if cache is not None:
                    cache.write(keys, vectors)
                store(list(positions), vectors)
                batch.clear()
    return features


def _prepare(
    image: AnyImage, name: str, recipe: Recipe, side: int, cache: FeatureCache | None
) -> tuple[str, np.ndarray | None]:
    """The image's cache key, and its crop unless the cache has its features."""
    if cache is None:
        return "", recipe.apply(to_rgb(image, name, side), side)
    if isinstance(image, Path):
        # The bytes that are hashed are the ones decoded, even if the file changes meanwhile.
        with naming_failures(name):
            content = image.read_bytes()
        key, first_decoders_key = file_keys(content)
        if key not in cache and first_decoders_key in cache and not was_misread(image, name, content):
            return first_decoders_key, None
        return key, None if key in cache else recipe.apply(to_rgb(image, name, side, content), side)
    rgb = to_rgb(image, name, side)
    key = pixel_key(rgb.size, rgb.tobytes())
    return key, None if key in cache else recipe.apply(rgb, side)
