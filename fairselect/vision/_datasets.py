"""Reading images and labels from a torch ``Dataset`` that was set up for training."""

import copy
from typing import Any

from fairselect._utils.extras import needs_extra

with needs_extra("vision"):
    import torch
    from torch.utils.data import ConcatDataset, Subset, TensorDataset
    from torchvision import transforms
    from torchvision.datasets import CIFAR10, MNIST, QMNIST, DatasetFolder, Places365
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
        return [path for path, _ in dataset.samples[: len(dataset)]]
    return _without_transform(dataset)


def labels_of(dataset: Any) -> list[Any]:
    """The label that each item has (None where it has none), without loading the items where that can be avoided."""
    if type(dataset) is ConcatDataset:
        return [label for part in dataset.datasets for label in labels_of(part)]
    listed = _listed_labels(dataset)
    return [label_of(dataset[position]) for position in range(len(dataset))] if listed is None else listed


def _listed_labels(dataset: Any) -> list[Any] | None:
    """Labels from the very attribute that ``__getitem__`` reads. Any other, such as ``targets``, may be stale."""
    reader = type(dataset).__getitem__
    if _is_subset(dataset):
        labels = _listed_labels(dataset.dataset)
        return None if labels is None else [labels[int(position)] for position in dataset.indices]
    if reader is TensorDataset.__getitem__ and len(dataset.tensors) > 1 and dataset.tensors[1].ndim == 1:
        return dataset.tensors[1].tolist()[: len(dataset)]
    if reader is DatasetFolder.__getitem__:
        labels = [label for _, label in dataset.samples]
    elif reader is Places365.__getitem__:
        labels = [label for _, label in dataset.imgs]
    elif reader is QMNIST.__getitem__ and dataset.compat:
        labels = dataset.targets[:, 0].tolist()
    elif reader in (MNIST.__getitem__, CIFAR10.__getitem__):
        labels = dataset.targets.tolist() if hasattr(dataset.targets, "tolist") else list(dataset.targets)
    else:
        return None
    labels = labels[: len(dataset)]
    return labels if dataset.target_transform is None else list(map(dataset.target_transform, labels))


def _is_from_torchvision(dataset: Any) -> bool:
    return _reads_items_as(dataset, "torchvision.datasets.")


def _is_subset(dataset: Any) -> bool:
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
