"""Data sets as people keep them: other elements, other label names, concatenations and detection targets."""

import json
import pickle
import warnings
from collections import OrderedDict
from typing import NamedTuple

import datasets
import numpy as np
import pytest
import torch
from PIL import Image
from sklearn.base import clone
from torch.utils.data import ConcatDataset, DataLoader, Subset, TensorDataset
from torchvision.datasets import CocoDetection, ImageFolder, VOCDetection, wrap_dataset_for_transforms_v2

from fairselect import EvaluationSelector, FairCoverSelector, KnapsackPartitionSelector, LabelingSelector, plot
from fairselect.objectives import RadiusCover
from fairselect.pytorch import select_subset

X = torch.tensor(np.random.default_rng(0).normal(size=(40, 4)), dtype=torch.float32)
Y = (torch.arange(40) % 4 == 0).long()
IDS, MASK = (100 * X.abs()).long(), torch.ones(40, 4, dtype=torch.long)
SELECTOR, EQUAL = FairCoverSelector(n_samples=8), FairCoverSelector(n_samples=8, shares="equal")


@pytest.fixture(autouse=True)
def no_unexpected_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield


@pytest.mark.parametrize(
    "dataset",
    [
        TensorDataset(IDS, MASK, Y),
        TensorDataset(IDS[:, None].int(), MASK, Y),
        [(at, X[at], int(Y[at])) for at in range(40)],
        [[at, X[at], Y[at]] for at in range(40)],
    ],
)
def test_ids_and_indices_are_not_taken_for_coordinates_in_silence(dataset):
    with pytest.raises(ValueError, match=r"label was .* element 1 \(.*input element 0 \(int.*labels=.*element 2"):
        select_subset(dataset, SELECTOR)
    for labels in (None, Y):
        with pytest.warns(UserWarning, match="element 0.*features="):
            select_subset(dataset, SELECTOR, labels=labels)
    select_subset(dataset, SELECTOR, labels=Y, features="flatten")
    assert select_subset(dataset, EQUAL, labels=Y, features=X).selector.group_counts_ == {0: 4, 1: 4}


def test_other_misplaced_elements_are_named():
    with pytest.warns(UserWarning) as raised:
        select_subset(TensorDataset(X, torch.arange(40), Y), SELECTOR)
    assert "own position" in str(raised[0].message) and "element 2" in str(raised[0].message)
    with pytest.raises(ValueError, match=r"element 0 \(str\).*features="):
        select_subset([("A fine film.", 1)] * 20, SELECTOR)
    with pytest.raises(ValueError, match=r"input_ids.*features="):
        select_subset([{"input_ids": ids, "labels": 0} for ids in IDS], SELECTOR)


def hugging_face(**columns):
    dataset = datasets.Dataset.from_dict({"x": X.tolist(), **columns})
    for name, values in columns.items():
        dataset = dataset.cast_column(name, datasets.ClassLabel(num_classes=max(values) + 1))
    return dataset


@pytest.mark.parametrize("name", ["fine_label", "class", "label"])
def test_a_class_label_column_of_any_name_gives_the_groups(name):
    plain = hugging_face(**{name: Y.tolist()})
    transformed = plain.with_transform(lambda batch: {"x": batch["x"]})
    for dataset in (plain, plain.shuffle(0), plain.with_format("torch"), transformed, Subset(plain, range(3, 40))):
        assert select_subset(dataset, EQUAL).selector.group_counts_ == {0: 4, 1: 4}
    shuffled = plain.shuffle(0)
    assert sum(item[name] for item in select_subset(shuffled, EQUAL)) == 4


def test_a_choice_among_label_columns_and_shares_without_labels_are_told():
    dataset = hugging_face(coarse=Y.tolist(), fine=[at % 4 for at in range(40)])
    with pytest.warns(UserWarning, match="'fine'.*'coarse'"):
        assert select_subset(dataset, EQUAL).selector.group_counts_ == dict.fromkeys(range(4), 2)
    assert select_subset(dataset, EQUAL, labels=dataset["coarse"]).selector.group_counts_ == {0: 4, 1: 4}
    for unlabelled in (hugging_face(), TensorDataset(X), TensorDataset(X, torch.full((40,), -1))):
        with pytest.warns(UserWarning, match="shares='equal' has no effect"):
            select_subset(unlabelled, EQUAL)
        select_subset(unlabelled, EQUAL, groups=Y)
    with pytest.raises(TypeError, match="one of its splits"):
        select_subset(datasets.DatasetDict(train=dataset), EQUAL)


def image_folder(root, classes, **options):
    for name in classes:
        (root / name).mkdir(parents=True, exist_ok=True)
        for number in range(4):
            Image.new("RGB", (4, 4)).save(root / name / f"{number}.png")
    return ImageFolder(root, **options)


@pytest.mark.parametrize(("first", "second"), [("abc", "ac"), ("bc", "abc"), ("ab", "ac")])
def test_folders_that_number_their_classes_differently_draw_a_warning(first, second, tmp_path):
    one, two = image_folder(tmp_path / "1", first), image_folder(tmp_path / "2", second)
    for dataset in (one + two, Subset(ConcatDataset([one + one, Subset(two, range(8))]), range(12))):
        with pytest.warns(UserWarning, match="class_to_idx"):
            subset = select_subset(dataset, SELECTOR, features=X[: len(dataset)])
        assert not hasattr(subset, "classes")
    for part in (one, two):
        part.target_transform = lambda label, names=part.classes: "abc".index(names[label])
    select_subset(one + two, SELECTOR, features=X[: len(one + two)])


def test_a_subset_has_its_targets_and_the_classes(tmp_path):
    folder = image_folder(tmp_path, "abc")
    for dataset in (folder, Subset(folder, range(11, 1, -1)), folder + folder):
        subset = select_subset(dataset, SELECTOR, features=X[: len(dataset)])
        assert subset.targets == [label for _, label in subset]
        assert subset.classes == ["a", "b", "c"] and subset.class_to_idx == folder.class_to_idx
    tensors = TensorDataset(X, Y)
    subset = select_subset(tensors, SELECTOR)
    assert not hasattr(subset, "targets") and not hasattr(subset, "classes")
    tensors.targets = Y
    assert torch.equal(subset.targets, Y[subset.indices])


class Pair(NamedTuple):
    point: torch.Tensor
    label: int

    def doubled(self):
        return 2 * self.point


class Weighed(NamedTuple):
    point: torch.Tensor
    label: int
    weight: float


def test_weighted_items_keep_their_type():
    subset = select_subset([Pair(*item) for item in zip(X, Y, strict=True)], SELECTOR, with_weights=True)
    batch = pickle.loads(pickle.dumps(next(iter(DataLoader(subset, batch_size=8)))))  # as a worker sends it
    assert isinstance(batch, Pair) and torch.equal(batch.doubled(), 2 * X[subset.indices])
    assert torch.equal(batch.weight, subset.weights) and batch[2] is batch.weight

    subset = select_subset([Weighed(point, 0, 7.0) for point in X], SELECTOR, with_weights=True)
    assert (subset[1].weight, subset[1].selection_weight) == (7, subset.weights[1])
    items = [OrderedDict(x=point) for point in X]
    assert type(select_subset(items, SELECTOR, with_weights=True)[0]) is OrderedDict
    assert not any("weight" in item for item in items)


# Of 40 images, 30 have cars, 20 have dogs, 5 have owls, and some have nothing.
NAMES = ["car", "dog", "owl"]
HAS = np.array([[at % 4 > 0, at >= 20, at % 8 == 1] for at in range(40)])
OBJECTS = [2 * np.flatnonzero(row).tolist() for row in HAS]


def voc(root, **options):
    folder = root / "VOCdevkit/VOC2012"
    for name in ("JPEGImages", "Annotations", "ImageSets/Main"):
        (folder / name).mkdir(parents=True)
    box = "<bndbox><xmin>4</xmin><ymin>4</ymin><xmax>12</xmax><ymax>12</ymax></bndbox>"
    for at, codes in enumerate(OBJECTS):
        Image.new("RGB", (16, 16)).save(folder / f"JPEGImages/{at}.jpg")
        objects = "".join(f"<object><name>{NAMES[code]}</name>{box}</object>" for code in codes)
        (folder / f"Annotations/{at}.xml").write_text(f"<annotation><filename>a</filename>{objects}</annotation>")
    (folder / "ImageSets/Main/train.txt").write_text("\n".join(map(str, range(40))))
    return VOCDetection(root, **options)


def coco(root):
    pairs = [(at, code) for at, codes in enumerate(OBJECTS) for code in codes]
    content = {
        "images": [{"id": at + 100, "file_name": f"{at}.jpg"} for at in range(40)],
        "categories": [{"id": code + 1, "name": name} for code, name in enumerate(NAMES)],
        "annotations": [
            {"id": number, "image_id": at + 100, "category_id": code + 1, "bbox": [4, 4, 8, 8]}
            for number, (at, code) in enumerate(pairs)
        ],
    }
    for at in range(40):
        Image.new("RGB", (16, 16)).save(root / f"{at}.jpg")
    (root / "coco.json").write_text(json.dumps(content))
    return CocoDetection(root, root / "coco.json")


def targets(_):
    return [(X[at], {"boxes": torch.ones(len(own), 4), "labels": torch.tensor(own)}) for at, own in enumerate(OBJECTS)]


DETECTION_SETS = {
    "VOC": voc,
    "VOC with a transform": lambda root: voc(root, target_transform=lambda target: torch.ones(2, 5)),
    "VOC's items": lambda root: list(voc(root)),
    "COCO": coco,
    "COCO's items": lambda root: list(coco(root)),
    "COCO for v2": lambda root: wrap_dataset_for_transforms_v2(coco(root)),
    "COCO for v2's items": lambda root: [*map(wrap_dataset_for_transforms_v2(coco(root)).__getitem__, range(40))],
    "labels": targets,
    "one dict": lambda root: [{"image": image, **target} for image, target in targets(root)],
    "Hugging Face": lambda _: datasets.Dataset.from_dict({"objects": [{"category": own} for own in OBJECTS]}),
}


@pytest.mark.parametrize("kind", DETECTION_SETS)
def test_each_object_class_keeps_its_share(kind, tmp_path):
    selector = FairCoverSelector(n_samples=8, tolerance=0)
    subset = select_subset(DETECTION_SETS[kind](tmp_path), selector, features=X)
    assert HAS[subset.indices].sum(0).tolist() == [6, 4, 1]
    assert [count for (_, has), count in subset.selector.group_counts_.items() if has] == [6, 4, 1]
    assert not selector.marginals


def test_object_classes_beside_groups_and_for_selectors_without_marginals(tmp_path):
    dataset, site = voc(tmp_path), np.arange(40) % 2
    both = select_subset(dataset, FairCoverSelector(n_samples=8, marginals=True, tolerance=0), features=X, groups=site)
    assert site[both.indices].sum() == 4 and both.selector.group_counts_["owl", 1] == 1
    with pytest.warns(UserWarning, match="not to the object classes"):
        assert select_subset(dataset, SELECTOR, features=X, groups=site).selector.group_counts_ == {0: 4, 1: 4}
    with pytest.warns(UserWarning, match="rarest"):
        subset = select_subset(dataset, KnapsackPartitionSelector(budget=16), features=X)
    rarest = [NAMES[max(OBJECTS[at])] if OBJECTS[at] else "no objects" for at in subset.indices]
    assert subset.selector.selected_groups_ == rarest


def test_group_columns_may_come_in_a_list(tmp_path):
    selector, columns = FairCoverSelector(n_samples=8, marginals=True, tolerance=0), [np.arange(40) % 2, Y.numpy()]
    for dataset in (TensorDataset(X), voc(tmp_path)):
        chosen = select_subset(dataset, selector, features=X, groups=columns).indices
        assert [column[chosen].sum() for column in columns] == [4, 2]


def test_labeling_selector_takes_only_unlabelled_items(tmp_path):
    selector, known = LabelingSelector(n_samples=4), torch.where(torch.arange(40) < 20, Y, -1)
    expected = clone(selector).fit(X.numpy(), known.numpy()).indices_.tolist()
    gaps = [None if label < 0 else label for label in known.tolist()]
    for dataset in (
        TensorDataset(X, known),
        list(zip(X, gaps, strict=True)),
        datasets.Dataset.from_dict({"x": X.tolist(), "label": gaps}),
        hugging_face(**{"class": known.tolist()}),
        TensorDataset(X[:20], Y[:20]) + TensorDataset(X[20:]),
    ):
        assert select_subset(dataset, selector).indices == expected and min(expected) >= 20

    probabilities = (3 * X[:, :2]).requires_grad_().softmax(1)
    doubted = clone(selector).fit(X.numpy(), known.numpy(), probabilities=probabilities.detach().numpy()).indices_
    assert select_subset(TensorDataset(X, known), selector, probabilities=probabilities).indices == doubted.tolist()
    with pytest.warns(UserWarning, match="without objects count as unlabelled"):
        chosen = select_subset(voc(tmp_path), selector, features=X).indices
    assert len(chosen) == 4 and not HAS[chosen].any()


def test_evaluation_selector_estimates_from_the_subsets_items():
    selector, guess = EvaluationSelector(n_samples=20, shares="equal"), X[:, 0].sigmoid()
    subset = select_subset(TensorDataset(X, Y), selector, expected=guess)
    direct = clone(selector).fit(X.numpy(), Y.numpy(), expected=guess.numpy())
    assert subset.indices == direct.indices_.tolist() and subset.selector.group_counts_ == {0: 10, 1: 10}
    is_right = torch.cat([points[:, 0] > 0 for points, _ in DataLoader(subset, batch_size=8)])
    assert subset.selector.estimate(is_right).value == direct.estimate(X.numpy()[direct.indices_, 0] > 0).value


@pytest.mark.parametrize("make", [voc, coco])
def test_the_gallery_draws_a_detection_sets_boxes(make, tmp_path):
    part = Subset(make(tmp_path), [0, 33])
    page = plot.gallery(select_subset(part, FairCoverSelector(n_samples=2), features=X[:2], labels=None), part)
    assert page._repr_html_().count("<small>2 car, 2 dog, 2 owl</small>") == 1


def test_near_duplicates_are_judged_on_the_whole_frame():
    frames = torch.zeros(3, 3, 32, 96)
    frames[1, 0, :, :20] = frames[2, 1, :, -20:] = 1
    selector = FairCoverSelector(RadiusCover(0.01), coverage=1.0)
    assert len(select_subset(TensorDataset(frames), selector, features=torch.nn.AdaptiveAvgPool2d(2))) == 3
