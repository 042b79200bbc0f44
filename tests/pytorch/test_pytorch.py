import pickle
import subprocess
import sys

import numpy as np
import pytest
import torch
from matplotlib.figure import Figure
from PIL import Image
from sklearn.datasets import load_digits
from torch.utils.data import DataLoader, Dataset, IterableDataset, Subset, TensorDataset, random_split
from torchvision import transforms
from torchvision.datasets import MNIST, QMNIST, ImageFolder

from fairselect import FairCoverSelector, KnapsackPartitionSelector, plot
from fairselect.objectives import FacilityLocation
from fairselect.pytorch import SelectedSampler, SelectedSubset, select_sampler, select_subset
from fairselect.vision import ResNet18Embedder


@pytest.fixture(scope="module")
def digits():
    X, y = load_digits(return_X_y=True)
    return torch.tensor(X / 16, dtype=torch.float32), torch.tensor(y)


@pytest.fixture(scope="module")
def train(digits):
    return TensorDataset(digits[0][:600], digits[1][:600])


@pytest.fixture(scope="module")
def expected(train):
    X, y = train.tensors
    return FairCoverSelector(n_samples=50).fit(X.numpy(), y.numpy())


def test_the_subset_is_the_selectors_own_choice(train, expected):
    selector = FairCoverSelector(n_samples=50)
    subset = select_subset(train, selector)
    assert isinstance(subset, Subset) and not hasattr(selector, "indices_")
    assert subset.indices == expected.indices_.tolist()
    assert subset.selector.group_counts_ == expected.group_counts_
    np.testing.assert_allclose(subset.weights, expected.weights_, rtol=1e-6)
    image, label = subset[7]
    assert torch.equal(image, train[subset.indices[7]][0]) and label == expected.selected_groups_[7]


def test_training_through_a_loader_with_workers(digits, train, expected):
    torch.manual_seed(0)
    subset = pickle.loads(pickle.dumps(select_subset(train, FairCoverSelector(n_samples=50), with_weights=True)))
    loader = DataLoader(subset, batch_size=25, shuffle=True, num_workers=2, persistent_workers=True)
    weight_of = {train[at][0].numpy().tobytes(): w for at, w in zip(expected.indices_, expected.weights_, strict=True)}
    model = torch.nn.Linear(64, 10)
    optimiser = torch.optim.Adam(model.parameters(), lr=0.05)
    for _ in range(30):
        for inputs, labels, weights in loader:
            np.testing.assert_allclose(weights, [weight_of[row.numpy().tobytes()] for row in inputs], rtol=1e-6)
            loss = (weights * torch.nn.functional.cross_entropy(model(inputs), labels, reduction="none")).mean()
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
    assert (model(digits[0][600:]).argmax(1) == digits[1][600:]).float().mean() > 0.8


def test_the_sampler_shuffles_the_selection_each_epoch(train, expected):
    sampler = select_sampler(train, FairCoverSelector(n_samples=50), generator=torch.Generator().manual_seed(0))
    loader = DataLoader(range(600), batch_size=16, sampler=sampler, num_workers=1)
    first, second = (torch.cat(list(loader)).tolist() for _ in range(2))
    assert sorted(first) == sorted(second) == expected.indices_.tolist()
    assert first != second and len(loader) == 4
    assert list(SelectedSampler(expected, generator=torch.Generator().manual_seed(0))) == first


def test_the_weighted_sampler_draws_in_proportion(expected):
    sampler = SelectedSampler(expected, weighted=True, generator=torch.Generator().manual_seed(0))
    draws = np.bincount([at for _ in range(2000) for at in sampler], minlength=600) / 2000
    assert expected.weights_.std() > 0.2
    np.testing.assert_allclose(draws[expected.indices_], expected.weights_, atol=0.12)
    assert draws[expected.indices_].sum() == pytest.approx(50)


@pytest.fixture
def image_folder(tmp_path, digits):
    for number in np.flatnonzero(digits[1][:100] < 2):
        path = tmp_path / f"digit {digits[1][number]}" / f"{number:03}.png"
        path.parent.mkdir(exist_ok=True)
        Image.fromarray(np.uint8(255 * digits[0][number].numpy().reshape(8, 8))).save(path)
    augment = [transforms.RandomResizedCrop(6), transforms.ToTensor(), transforms.Normalize(0.5, 0.5)]
    return ImageFolder(tmp_path, transforms.Compose(augment), target_transform=lambda label: label + 10)


def test_images_are_embedded_without_their_augmentation(image_folder):
    part, _ = random_split(image_folder, [8, len(image_folder) - 8], torch.Generator().manual_seed(0))
    paths, labels = zip(*(image_folder.samples[at] for at in part.indices), strict=True)
    direct = FairCoverSelector(n_samples=4).fit(ResNet18Embedder().transform(paths), np.add(labels, 10))
    subset = select_subset(part, FairCoverSelector(n_samples=4))
    assert subset.indices == direct.indices_.tolist() and subset.selector.value_ == direct.value_
    assert subset.selector.selected_groups_ == [label for _, label in subset]
    assert subset[0][0].shape == (3, 6, 6)


def test_a_selected_subset_is_read_without_augmentation_too(image_folder):
    embedder = ResNet18Embedder(image_size=32, precision="float32")
    subset = select_subset(image_folder, FairCoverSelector(n_samples=8), features=embedder, with_weights=True)
    paths = [image_folder.samples[at][0] for at in subset.indices]
    np.testing.assert_array_equal(embedder.transform(subset), embedder.transform(paths))
    assert select_subset(subset, FairCoverSelector(n_samples=2), features=embedder).selector.selected_groups_ == [
        10,
        11,
    ]
    assert plot.share_bars(subset, ax=Figure().subplots()).containers[0].datavalues.tolist() == [0.5, 0.5]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"shares": {"digit 0": 1, "digit 1": 1}}, r"The groups are \[10, 11\]"),
        ({"n_samples": 500}, "500"),
        ({"n_samples": 5, "coverage": 0.5}, "both set"),
    ],
)
def test_a_bad_request_is_refused_before_any_embedding(image_folder, parameters, message):
    with pytest.raises(ValueError, match=message):
        select_subset(image_folder, FairCoverSelector(**parameters), features=ResNet18Embedder("never read.pth"))


def test_every_way_to_give_features(train):
    X, y = train[:60]
    images = TensorDataset(X.reshape(-1, 1, 8, 8), y)
    pool = torch.nn.AdaptiveAvgPool2d(4)
    embedder = ResNet18Embedder(pool, image_size=16)
    selector = FairCoverSelector(n_samples=20)
    for features, rows in [("flatten", X), (X[:, :9], X[:, :9]), (embedder, embedder.transform(images))]:
        found = select_subset(images, selector, features=features)
        assert found.indices == selector.fit(rows, y).indices_.tolist()


class Records(Dataset):
    def __init__(self, make):
        self.make = make

    def __len__(self):
        return 30

    def __getitem__(self, position):
        return self.make(np.array([position, position % 7.0]), "ab"[position % 3 == 0])


@pytest.mark.parametrize(
    ("make", "counts"),
    [
        (lambda x, y: {"x": x, "label": y}, {"a": 4, "b": 2}),
        (lambda x, y: [x, torch.tensor([y == "a"]), "extra"], {True: 4, False: 2}),
        (lambda x, y: x, {"all": 6}),
    ],
)
def test_labels_and_weights_for_each_kind_of_item(make, counts):
    subset = select_subset(Records(make), FairCoverSelector(n_samples=6), with_weights=True)
    assert subset.selector.group_counts_ == counts
    batch = next(iter(DataLoader(subset, batch_size=6)))
    assert torch.equal(batch["weight"] if isinstance(batch, dict) else batch[-1], subset.weights)


def test_groups_and_costs_reach_the_selector(train):
    groups, costs = np.arange(600) % 2, 1.0 + np.arange(600) % 3
    selector = KnapsackPartitionSelector(budget=20, shares={0: 0.75, 1: 0.25})
    chosen = select_subset(train, selector, labels=None, groups=groups, costs=costs, initial=[5]).indices
    spent = np.bincount(groups[chosen], costs[chosen])
    assert 5 in chosen and 12 < spent[0] <= 15 and 3 <= spent[1] <= 5


class Stream(IterableDataset):
    def __iter__(self):
        yield from range(3)


def test_mistakes_are_named(train, expected):
    selector = FairCoverSelector(n_samples=5)
    for dataset in [Stream(), DataLoader(train)]:
        with pytest.raises(TypeError, match="length and items by position"):
            select_subset(dataset, selector)
    with pytest.raises(TypeError, match="Expected a selector"):
        select_subset(train, 100)
    with pytest.raises(TypeError, match="takes no 'costs'"):
        select_subset(train, selector, costs=np.ones(600))
    for name in ["groups", "labels", "features"]:
        with pytest.raises(ValueError, match=f"{name} has 3 rows.*600 items"):
            select_subset(train, selector, **{name: np.ones((3, 1))})
    with pytest.raises(ValueError, match="labels=None"):
        select_subset(TensorDataset(train.tensors[0], train.tensors[0]), selector)
    with pytest.raises(ValueError, match=r"fitted on 600 rows.*10 items"):
        SelectedSubset(Subset(train, range(10)), expected)


IMPORT_ORDER = """
import importlib, sys
for name in sys.argv[1:]:
    importlib.import_module(name)
import numpy as np, torch
from fairselect import FairCoverSelector
from fairselect.objectives import FacilityLocation
from fairselect.vision import ResNet18Embedder
X = np.random.default_rng(0).normal(size=(300, 8)).astype(np.float32)
embed = lambda: ResNet18Embedder(image_size=32).transform(np.abs(X).reshape(4, 20, 30)).tolist()
before = embed(), torch.get_num_threads()
chosen = FairCoverSelector(FacilityLocation(n_neighbors=10), n_samples=8).fit(X).indices_
assert before == (embed(), torch.get_num_threads())
print(chosen.tolist())
"""


# Each pair comes both ways round, and each of the two that bring an OpenMP runtime comes first once.
@pytest.mark.parametrize("order", ["torch numba faiss", "faiss numba torch"])
def test_any_import_order_works(order):
    X = np.random.default_rng(0).normal(size=(300, 8)).astype(np.float32)
    chosen = FairCoverSelector(FacilityLocation(n_neighbors=10), n_samples=8).fit(X).indices_
    result = subprocess.run([sys.executable, "-c", IMPORT_ORDER, *order.split()], capture_output=True, text=True)
    assert result.stdout.strip() == str(chosen.tolist()), result.stderr


def assert_selects_by_the_labels_it_yields(dataset):
    subset = select_subset(dataset, FairCoverSelector(n_samples=len(dataset)), features=np.eye(len(dataset)))
    assert subset.selector.selected_groups_ == [dataset[position][1] for position in range(len(dataset))]


def test_an_image_folder_may_be_filtered_or_relabelled(image_folder):
    image_folder.samples = [(path, position % 3) for position, (path, _) in enumerate(image_folder.samples)]
    assert_selects_by_the_labels_it_yields(image_folder)
    image_folder.samples = image_folder.samples[1::2]
    for dataset in (image_folder, Subset(image_folder, [5, 0, 1]), image_folder + image_folder):
        assert_selects_by_the_labels_it_yields(dataset)


@pytest.mark.parametrize("target_transform", [None, lambda label: label % 2])
def test_mnist_and_qmnist_give_the_labels_they_yield(target_transform):
    for kind, targets in ((MNIST, torch.arange(12) % 3), (QMNIST, torch.arange(96).reshape(12, 8) % 3)):
        dataset = kind.__new__(kind)  # without its files
        dataset.data, dataset.targets = torch.zeros(9, 28, 28, dtype=torch.uint8), targets
        dataset.transform, dataset.target_transform, dataset.compat = None, target_transform, True
        assert_selects_by_the_labels_it_yields(dataset)
