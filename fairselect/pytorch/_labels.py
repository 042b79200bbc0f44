"""A dataset's labels, read without loading its items where that can be avoided."""

from collections.abc import Iterator, Mapping
from numbers import Number
from typing import Any

import numpy as np
import pandas
import torch
from torch.utils.data import ConcatDataset, TensorDataset
from torchvision.datasets import CIFAR10, MNIST, QMNIST, DatasetFolder, Places365

from fairselect._containers.kinds import is_from, is_hugging_face, take_rows
from fairselect._utils.warnings import listing, warn_user
from fairselect.vision._datasets import is_subset, unwrapped
from fairselect.vision._detection import StoredObjects, object_classes
from fairselect.vision._items import LABEL_KEYS, in_words, input_of, is_record, label_of
from fairselect.vision._source import as_array


class ObjectClasses:
    """The labels of a detection set. ``presence`` has a 0/1 column for each class."""

    def __init__(self, by_image: list[list[Any]]) -> None:
        names = sorted({name for names in by_image for name in names}, key=lambda name: (isinstance(name, str), name))
        codes = {name: code for code, name in enumerate(names)}
        presence = np.zeros((len(by_image), len(names)), np.uint8)
        for image, own in enumerate(by_image):
            presence[image, [codes[name] for name in own]] = 1
        self.presence = pandas.DataFrame(presence, columns=names)

    def rarest(self, without_objects: str | None) -> list[str | None]:
        """For each image, the class that the fewest images have."""
        presence = self.presence[self.presence.sum().sort_values(kind="stable").index]
        found = zip(presence.idxmax(axis=1), presence.any(axis=1), strict=True)
        return [str(name) if has_objects else without_objects for name, has_objects in found]


def read_labels(dataset: Any) -> list[Any] | ObjectClasses | None:
    _warn_of_clashing_classes(dataset)
    labels, objects, is_detection = [], [], False
    for position, target in enumerate(_targets(dataset)):
        if _lists_objects(target):
            is_detection = True
            classes = object_classes(target)
            if classes is None and target and "image_id" not in target:  # torchvision's target without objects
                raise _not_one_label(dataset, position)
            objects.append(classes or [])
        else:
            labels.append(_plain_label(target, dataset, position))
            objects.append([] if labels[-1] is None else labels[-1:])
    if is_detection:
        return ObjectClasses(objects) if any(objects) else None
    if len(labels) > 1 and labels == list(range(len(labels))) and _other_scalars(dataset[0]):
        warn_user(f"The label was taken to be each item's own position. {_label_advice(dataset[0])}")
    return None if all(label is None for label in labels) else labels


def _lists_objects(target: Any) -> bool:
    return isinstance(target, Mapping) or (isinstance(target, list) and all(isinstance(o, Mapping) for o in target))


def _plain_label(target: Any, dataset: Any, position: int) -> Any:
    if target is None or isinstance(target, str):
        return target
    if as_array(target).size != 1:
        raise _not_one_label(dataset, position)
    return as_array(target).item()


def _not_one_label(dataset: Any, position: int) -> ValueError:
    item = dataset[position]
    taken = "The dataset's targets are"
    if (label := label_of(item)) is not None:
        taken = f"The label was taken to be {in_words(item, label)}"
        if is_record(item):
            taken += f", and the input {in_words(item, input_of(item))}"
        taken += ". That is"
    return ValueError(f"{taken} not one label for each item, so it cannot serve as a group. {_label_advice(item)}")


def _label_advice(item: Any) -> str:
    hint = "".join(f", such as its element {at}" for at in _other_scalars(item)[:1])
    return f"Pass labels= with one for each item{hint}, or labels=None. If the input is wrong too, pass features=."


def _other_scalars(item: Any) -> list[int]:
    """The later elements of a record that could be its label."""
    if not is_record(item):
        return []
    return [at for at in range(2, len(item)) if _is_scalar(item[at])]


def _is_scalar(value: Any) -> bool:
    return isinstance(value, str | Number) or getattr(value, "ndim", None) == 0


def _targets(dataset: Any) -> Iterator[Any]:
    """One at a time, so that a wrong one stops the reading at once."""
    listed = _listed(dataset)
    if listed is not None:
        yield from listed
    elif type(dataset) is ConcatDataset:
        for part in dataset.datasets:
            yield from _targets(part)
    else:
        for position in range(len(dataset)):
            item = dataset[position]
            if isinstance(item, Mapping) and "boxes" in item and object_classes(item) is not None:
                yield item  # a detection target with its image inside
            else:
                yield label_of(item)


def _listed(dataset: Any) -> list[Any] | None:
    """Labels from the very attribute that ``__getitem__`` reads. Any other, such as ``targets``, may be stale."""
    reader = type(dataset).__getitem__
    if is_subset(dataset):
        labels = _listed(dataset.dataset)
        return None if labels is None else [labels[int(position)] for position in dataset.indices]
    if type(dataset) is ConcatDataset:
        parts = [_listed(part) for part in dataset.datasets]
        return None if None in parts else [label for part in parts for label in part or ()]
    if len(dataset) == 0:
        return []
    if is_hugging_face(dataset):
        return _hugging_face_labels(dataset)
    if StoredObjects.can_read(unwrapped(dataset)):
        if _is_scalar(label_of(dataset[0])):  # A transform has made it a classification set.
            return None
        return list(map(StoredObjects(unwrapped(dataset)).target, range(len(dataset))))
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


def _hugging_face_labels(dataset: Any) -> list[Any] | None:
    if dataset.format["type"] == "custom" and label_of(dataset[0]) is not None:
        return None  # Its transform may change them.
    columns = _label_columns(dataset)
    if not columns or "boxes" in dataset.column_names:
        return None
    column, *rivals = columns
    if rivals:
        warn_user(
            f"The labels were taken from the column {column!r}, which has the most classes, and not from "
            f"{listing(rivals)}. To choose, pass labels=dataset[name]."
        )
    return dataset.with_format(None).select_columns([column])[:][column]


def _label_columns(dataset: Any) -> list[str]:
    """The column with a label's usual name, or else the ``ClassLabel`` columns, the finest first."""
    if usual := [key for key in LABEL_KEYS if key in dataset.column_names]:
        return usual[:1]
    found = [name for name, kind in dataset.features.items() if is_from(kind, "datasets.features", "ClassLabel")]
    return sorted(found, key=lambda name: -dataset.features[name].num_classes)


def _warn_of_clashing_classes(dataset: Any) -> None:
    """Each ``ImageFolder`` numbers the classes that it has, so a missing folder shifts those after it."""
    number_of: dict[Any, Any] = {}
    name_of: dict[Any, Any] = {}
    for part in _parts(dataset):
        own = _class_numbers(part)
        for name, number in own.items():
            if number_of.get(name, number) != number:
                clash = f"{name!r} is {number_of[name]} in one and {number} in another"
            elif number in name_of and name_of[number] not in own and not getattr(part, "target_transform", None):
                clash = f"{number} means {name_of[number]!r} in one and {name!r} in another"
            else:
                continue
            warn_user(
                f"The parts of the ConcatDataset differ in class_to_idx: {clash}. So its labels mix classes, in the "
                "shares and in training. Give each part a target_transform to one numbering."
            )
            return
        number_of |= own
        name_of |= {number: name for name, number in own.items()}


def _parts(dataset: Any) -> list[Any]:
    if is_subset(dataset):
        return _parts(dataset.dataset)
    if isinstance(dataset, ConcatDataset):
        return [inner for part in dataset.datasets for inner in _parts(part)]
    return [dataset]


def _class_numbers(dataset: Any) -> dict[Any, Any]:
    """The label that the items of each class have, as text, since it may be a tensor."""
    if is_hugging_face(dataset):
        kinds = [dataset.features[column] for column in _label_columns(dataset)[:1]]
        return {name: str(number) for kind in kinds for number, name in enumerate(getattr(kind, "names", ()))}
    numbers = getattr(dataset, "class_to_idx", None)
    if not isinstance(numbers, Mapping):
        return {}
    transform = getattr(dataset, "target_transform", None)
    if transform is None:
        return {name: str(number) for name, number in numbers.items()}
    if not isinstance(dataset, DatasetFolder):  # Which labels its transform accepts is not known.
        return {}
    used = {label for _, label in dataset.samples}
    return {name: str(as_array(transform(number))) for name, number in numbers.items() if number in used}


def stored_targets(dataset: Any) -> Any:
    """A dataset's ``targets``, also through a ``Subset`` or ``ConcatDataset``. Raises AttributeError for none."""
    if is_subset(dataset):
        return take_rows(stored_targets(dataset.dataset), np.array(dataset.indices, np.int64))
    if type(dataset) is ConcatDataset:
        parts = [stored_targets(part) for part in dataset.datasets]
        if all(isinstance(part, torch.Tensor) for part in parts):
            return torch.cat(parts)
        return [target for part in parts for target in part]
    if isinstance(dataset, DatasetFolder):  # Filtering its samples leaves its targets stale.
        return [target for _, target in dataset.samples]
    return dataset.targets


def class_attribute(dataset: Any, name: str) -> Any:
    """The one that all parts of the dataset share. Raises AttributeError for none."""
    first, *others = (getattr(part, name) for part in _parts(dataset))
    if not all(np.array_equal(first, other) for other in others):
        raise AttributeError(f"The parts of the ConcatDataset differ in {name}.")
    return first
