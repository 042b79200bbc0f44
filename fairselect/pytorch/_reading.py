"""A dataset as the X and y that a selector takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from sklearn.base import clone
from torch.utils.data import IterableDataset

from fairselect.vision._datasets import labels_of
from fairselect.vision._embedder import ResNet18Embedder
from fairselect.vision._items import input_of
from fairselect.vision._source import as_array


def count_items(dataset: Any) -> int:
    if isinstance(dataset, IterableDataset) or not (hasattr(dataset, "__len__") and hasattr(dataset, "__getitem__")):
        raise TypeError(
            f"Selecting needs a Dataset with a length and items by position; got {type(dataset).__name__}. "
            "For a DataLoader, pass its `dataset`; collect a stream in a list first."
        )
    if len(dataset) == 0:
        raise ValueError("The dataset is empty, so there is nothing to select.")
    return len(dataset)


def read_labels(dataset: Any) -> list[Any] | None:
    labels = list(map(_plain_label, labels_of(dataset)))
    return None if all(label is None for label in labels) else labels


def _plain_label(label: Any) -> Any:
    if label is None or isinstance(label, str):
        return label
    array = as_array(label)
    if array.size != 1 or isinstance(label, Mapping):
        raise ValueError(
            "The dataset's targets are not one label for each item, so they cannot serve as groups. "
            "Pass labels=None, and groups=... if there are any."
        )
    return array.item()


def read_features(dataset: Any, features: Any) -> Any:
    if isinstance(features, str):
        if features == "flatten" or _is_vector(input_of(dataset[0])):
            return _flattened(dataset)
        features = ResNet18Embedder()
    if isinstance(features, torch.nn.Module):
        features = ResNet18Embedder(features)
    return clone(features).fit_transform(dataset) if hasattr(features, "fit_transform") else features


def _is_vector(value: Any) -> bool:
    array = as_array(value)
    return array.ndim <= 1 and array.dtype.kind in "buif"


def _flattened(dataset: Any) -> np.ndarray:
    rows = [as_array(input_of(dataset[position])).flatten() for position in range(len(dataset))]
    for position, row in enumerate(rows):
        if row.dtype.kind not in "buif" or row.size != rows[0].size:
            raise ValueError(
                f"Item {position} cannot be flattened to {rows[0].size:,} numbers like the first. "
                "Pass features=ResNet18Embedder() for images, or an array with one row for each item."
            )
    return np.stack(rows)
