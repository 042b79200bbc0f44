"""Reading images and labels from a torch ``Dataset`` that was set up for training."""

import copy
from typing import Any

from fairselect._utils.extras import needs_extra

with needs_extra("vision"):
    import torch
    from torch.utils.data import ConcatDataset, Subset, TensorDataset
    from torchvision import transforms
    from torchvision.datasets import DatasetFolder
    from torchvision.datasets.folder import default_loader
    from torchvision.transforms import v2

from fairselect.vision._items import input_of, label_of


def plain_images(dataset: Any) -> Any:
    """A sequence of the dataset's images, as close to the stored ones as can safely be had.

    Augmentation would make features differ from run to run, and normalisation would be applied twice.
    """
    if _is_subset(dataset):
        images = plain_images(dataset.dataset)
        positions = [int(position) for position in dataset.indices]
        return [images[at] for at in positions] if isinstance(images, list) else Subset(images, positions)
    if type(dataset) is ConcatDataset:
        return ConcatDataset([plain_images(part) for part in dataset.datasets])
    if not _is_from_torchvision(dataset):
        normalize = _last_step(getattr(dataset, "transform", None))
        is_normalised = isinstance(normalize, transforms.Normalize | v2.Normalize)
        return _Denormalised(dataset, normalize) if is_normalised else dataset
    if isinstance(dataset, DatasetFolder) and dataset.loader is default_loader:
        return [path for path, _ in dataset.samples]
    return _without_transform(dataset)


def labels_of(dataset: Any) -> list[Any]:
    """Each item's label (None where it has none), without loading the items where that can be avoided."""
    if _is_subset(dataset) and (_is_subset(dataset.dataset) or _lists_labels(dataset.dataset)):
        labels = labels_of(dataset.dataset)
        return [labels[int(position)] for position in dataset.indices]
    if type(dataset) is ConcatDataset:
        return [label for part in dataset.datasets for label in labels_of(part)]
    if type(dataset) is TensorDataset and _lists_labels(dataset):
        return dataset.tensors[1].tolist()
    if _lists_labels(dataset):
        return list(map(dataset.target_transform or (lambda label: label), _as_list(dataset.targets)))
    return [label_of(dataset[position]) for position in range(len(dataset))]


def _lists_labels(dataset: Any) -> bool:
    if type(dataset) is TensorDataset:
        return len(dataset.tensors) > 1 and dataset.tensors[1].ndim == 1
    # In segmentation data sets, `targets` names the mask files instead.
    return _is_from_torchvision(dataset) and hasattr(dataset, "targets") and hasattr(dataset, "class_to_idx")


def _is_from_torchvision(dataset: Any) -> bool:
    return _reads_items_as(dataset, "torchvision.datasets.")


def _is_subset(dataset: Any) -> bool:
    return isinstance(dataset, Subset) and _reads_items_as(dataset, "torch.utils.data.", "fairselect.pytorch.")


def _reads_items_as(dataset: Any, *packages: str) -> bool:
    """Only then is it known what the attributes mean: a subclass may read its items in its own way."""
    return getattr(type(dataset).__getitem__, "__module__", "").startswith(packages)


def _as_list(values: Any) -> list[Any]:
    return values.tolist() if hasattr(values, "tolist") else list(values)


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
