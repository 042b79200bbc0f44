"""Reading images and boxes from a torch ``Dataset`` that was set up for training."""

import copy
from bisect import bisect_right
from typing import Any

from fairselect._images.boxes import Box
from fairselect._utils.extras import needs_extra

with needs_extra("vision"):
    import torch
    from torch.utils.data import ConcatDataset, Subset
    from torchvision import transforms
    from torchvision.datasets import DatasetFolder
    from torchvision.datasets.folder import default_loader
    from torchvision.transforms import v2

from fairselect.vision._detection import StoredObjects
from fairselect.vision._items import input_of


def plain_images(dataset: Any) -> Any:
    """A sequence of the dataset's images, as close to the stored ones as can safely be had.

    Augmentation would make features differ from run to run, and normalisation would be applied twice.
    """
    if is_subset(dataset):
        images = plain_images(dataset.dataset)
        positions = [int(position) for position in dataset.indices]
        return [images[at] for at in positions] if isinstance(images, list) else Subset(images, positions)
    if type(dataset) is ConcatDataset:
        return ConcatDataset([plain_images(part) for part in dataset.datasets])
    if StoredObjects.can_read(unwrapped(dataset)):
        return StoredObjects(unwrapped(dataset)).paths()
    if not _is_from_torchvision(dataset):
        normalize = _last_step(getattr(dataset, "transform", None))
        is_normalised = isinstance(normalize, transforms.Normalize | v2.Normalize)
        return _Denormalised(dataset, normalize) if is_normalised else dataset
    if isinstance(dataset, DatasetFolder) and dataset.loader is default_loader:
        return [path for path, _ in dataset.samples[: len(dataset)]]
    return _without_transform(dataset)


def stored_boxes(dataset: Any, position: int, codes: dict[str, int]) -> list[Box]:
    """Those of the image that `plain_images` has there."""
    if is_subset(dataset):
        return stored_boxes(dataset.dataset, int(dataset.indices[position]), codes)
    if type(dataset) is ConcatDataset:
        part = bisect_right(dataset.cumulative_sizes, position)
        return stored_boxes(dataset.datasets[part], position - [0, *dataset.cumulative_sizes][part], codes)
    if StoredObjects.can_read(unwrapped(dataset)):
        return StoredObjects(unwrapped(dataset)).boxes(position, codes)
    return []


def unwrapped(dataset: Any) -> Any:
    """The dataset inside torchvision's ``wrap_dataset_for_transforms_v2``, if it is a detection set."""
    if _reads_items_as(dataset, "torchvision.tv_tensors.") and StoredObjects.can_read(dataset._dataset):
        return dataset._dataset
    return dataset


def _is_from_torchvision(dataset: Any) -> bool:
    return _reads_items_as(dataset, "torchvision.datasets.")


def is_subset(dataset: Any) -> bool:
    return isinstance(dataset, Subset) and _reads_items_as(dataset, "torch.utils.data.", "fairselect.pytorch.")


def _reads_items_as(dataset: Any, *packages: str) -> bool:
    """Only then is it known what the attributes mean: a subclass may read its items in its own way."""
    return getattr(type(dataset).__getitem__, "__module__", "").startswith(packages)


def _without_transform(dataset: Any) -> Any:
    plain = copy.copy(dataset)
    plain.transform = plain.transforms = None
    return plain


def _last_step(transform: Any) -> Any:
    while isinstance(transform, transforms.Compose | v2.Compose) and transform.transforms:
        transform = transform.transforms[-1]
    return transform


class _Denormalised:
    def __init__(self, dataset: Any, normalize: Any) -> None:
        self._dataset = dataset
        self._mean = torch.as_tensor(normalize.mean).reshape(-1, 1, 1)
        self._std = torch.as_tensor(normalize.std).reshape(-1, 1, 1)

    def __len__(self) -> int:
        return len(self._dataset)

    def __getitem__(self, position: int) -> torch.Tensor:
        return input_of(self._dataset[position]) * self._std + self._mean
