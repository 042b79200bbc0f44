"""A dataset as the X that a selector takes."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from sklearn.base import BaseEstimator
from torch.utils.data import IterableDataset

from fairselect._utils.warnings import warn_user
from fairselect.vision._backbones import library_of
from fairselect.vision._embedder import ResNet18Embedder
from fairselect.vision._image_embedder import ImageEmbedder
from fairselect.vision._items import in_words, input_of
from fairselect.vision._source import as_array

_FEATURES_ADVICE = "Pass features= with a row for each item, such as a TextEmbedder's vectors for texts"


def count_items(dataset: Any) -> int:
    if isinstance(dataset, IterableDataset) or not (hasattr(dataset, "__len__") and hasattr(dataset, "__getitem__")):
        raise TypeError(
            f"Selecting needs a Dataset with a length and items by position; got {type(dataset).__name__}. "
            "For a DataLoader, pass its `dataset`; collect a stream in a list first."
        )
    if isinstance(dataset, Mapping) and 0 not in dataset:
        raise TypeError(f"Expected one dataset; got a dict with the keys {list(dataset)[:5]}. Pass one of its splits.")
    if len(dataset) == 0:
        raise ValueError("The dataset is empty, so there is nothing to select.")
    return len(dataset)


def feature_maker(dataset: Any, features: Any, whole_frame: bool) -> Any:
    """A transformer for whatever ``features`` names, or else the ready rows."""
    if isinstance(features, torch.nn.Module):
        embedder = ImageEmbedder if library_of(features) else ResNet18Embedder
        return embedder(features, whole_frame=whole_frame)
    if not isinstance(features, str):
        return features
    if features == "flatten":
        return _Flatten()
    item = dataset[0]
    first = input_of(item)
    if isinstance(first, str) and not os.path.splitext(first)[1][1:].isalnum() and not os.path.exists(first):
        raise ValueError(
            f"The input was taken to be {in_words(item, first)}, but {first!r:.60} is not the path of an image. "
            f"{_FEATURES_ADVICE}."
        )
    if hasattr(first, "getbands") or isinstance(first, str | os.PathLike):  # a PIL image or its file
        return ResNet18Embedder(whole_frame=whole_frame)
    values = as_array(first)
    # Bytes are pixels. A tokenizer gives a text's ids as a matrix of one row.
    are_ids = values.dtype.kind in "iu" and values.dtype != np.uint8 and np.squeeze(values).ndim <= 1
    if are_ids:
        warn_user(
            f"The input was taken to be {in_words(item, first)}, and its whole numbers as coordinates. That makes no "
            f"sense for token ids or an index. {_FEATURES_ADVICE}, or features='flatten' if they are quantities."
        )
    if are_ids or (values.ndim <= 1 and values.dtype.kind in "buif"):
        return _Flatten()
    return ResNet18Embedder(whole_frame=whole_frame)


class _Flatten(BaseEstimator):
    def fit_transform(self, dataset: Any) -> np.ndarray:
        return self.transform(dataset)

    def transform(self, dataset: Any) -> np.ndarray:
        rows = [as_array(input_of(dataset[position])).flatten() for position in range(len(dataset))]
        for position, row in enumerate(rows):
            if row.dtype.kind not in "buif" or row.size != rows[0].size:
                raise ValueError(
                    f"Item {position} cannot be flattened to {rows[0].size:,} numbers like the first. "
                    "Pass features=ResNet18Embedder() for images, or an array with one row for each item."
                )
        return np.stack(rows)
