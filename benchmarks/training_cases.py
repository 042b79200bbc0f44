"""The data and the models of the training benchmarks."""

from dataclasses import dataclass

import numpy as np
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils import resample

from benchmarks import datasets


@dataclass
class Split:
    X: np.ndarray
    y: np.ndarray
    groups: np.ndarray

    def take(self, rows):
        return Split(self.X[rows], self.y[rows], self.groups[rows])


def fashion():
    return [Split(X, y, np.zeros_like(y)) for X, y in map(datasets.fashion_pixels, ["train", "t10k"])]


def adult(group_by="sex"):
    frames = [datasets.adult(split).drop(columns="fnlwgt") for split in ["data", "test"]]  # A survey weight.
    encode = make_column_transformer(
        (StandardScaler(), make_column_selector(dtype_include="number")),
        remainder=OneHotEncoder(handle_unknown="ignore", sparse_output=False),
    ).fit(frames[0].drop(columns="income"))
    return [
        Split(
            np.float32(encode.transform(f)), f["income"].to_numpy(int), np.unique(f[group_by], return_inverse=True)[1]
        )
        for f in frames
    ]


def table(name):
    """A quarter of the rows are for testing. The groups of "credit" are the sexes."""
    frame, labels = datasets.uci_table(name)
    groups = (frame["SEX"] == 1).to_numpy(int) if name == "credit" else np.zeros(len(frame), int)
    rows = Split(frame.to_numpy(np.float32), np.unique(labels, return_inverse=True)[1], groups)
    parts = train_test_split(np.arange(len(frame)), test_size=0.25, stratify=rows.y, random_state=0)
    return [rows.take(part) for part in parts]


def stratified(train, size, seed):
    """Every combination of group and class in proportion."""
    strata = train.groups * (train.y.max() + 1) + train.y if train.y.dtype.kind == "i" else None
    return resample(np.arange(len(train.y)), replace=False, n_samples=size, stratify=strata, random_state=seed)


def accuracies(predicted, test):
    """In percent: on all rows, and in the worst combination of group and class."""
    is_right = predicted == test.y
    strata = np.unique(test.groups * (test.y.max() + 1) + test.y, return_inverse=True)[1]
    return 100 * is_right.mean(), 100 * (np.bincount(strata, is_right) / np.bincount(strata)).min()


def spreads(figures, digits=1):
    """For each column, its mean and standard deviation over the rows."""
    figures = np.reshape(figures, (len(figures), -1))
    return [f"{column.mean():.{digits}f} ± {column.std(ddof=1):.{digits}f}" for column in figures.T]


def small_cnn(X, y, seed):
    """Two strided convolutions and a linear layer."""
    from torch import manual_seed, nn

    manual_seed(seed)
    layers = [
        *(nn.Conv2d(1, 16, 5, stride=2, padding=2), nn.BatchNorm2d(16), nn.ReLU()),
        *(nn.Conv2d(16, 32, 3, stride=2, padding=1), nn.BatchNorm2d(32), nn.ReLU()),
        *(nn.Flatten(), nn.Dropout(0.3), nn.Linear(32 * 7 * 7, 10)),
    ]
    return _trained(layers, X, y)


def lenet(X, y, seed):
    """Two pooled convolutions and two linear layers, without normalisation or dropout."""
    from torch import manual_seed, nn

    manual_seed(seed)
    layers = [
        *(nn.Conv2d(1, 8, 5), nn.MaxPool2d(2), nn.ReLU()),
        *(nn.Conv2d(8, 16, 3), nn.MaxPool2d(2), nn.ReLU()),
        *(nn.Flatten(), nn.Linear(16 * 5 * 5, 64), nn.ReLU(), nn.Linear(64, 10)),
    ]
    return _trained(layers, X, y)


def _trained(layers, X, y, steps=500):
    """The network's ``predict``. Every size gets the same number of steps."""
    import torch
    from torch import nn

    torch.set_num_threads(1)
    model = nn.Sequential(nn.Unflatten(1, (1, 28, 28)), *layers).to(memory_format=torch.channels_last)
    optimiser = torch.optim.AdamW(model.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.005, total_steps=steps)
    X, y = torch.tensor(X), torch.tensor(y)
    order = torch.cat([torch.randperm(len(y)) for _ in range(steps * 50 // len(y) + 1)])
    for batch in order.split(50)[:steps]:
        loss = nn.functional.cross_entropy(model(X[batch]), y[batch])
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()

    @torch.inference_mode()
    def predict(X):
        return torch.cat([model.eval()(part).argmax(1) for part in torch.tensor(X).split(100)]).numpy()

    return predict
