"""Readers for the public data that benchmarks and tests use. docs/benchmarks.md lists the sources."""

import gzip
import os
from pathlib import Path

import numpy as np
from scipy import sparse

ORLIB_OPTIMA = {
    "scp41": 429, "scp42": 512, "scp51": 253, "scp61": 138, "scpa1": 253,
    "scpb1": 69, "scpc1": 227, "scpd1": 60, "scpnre1": 29,
}  # fmt: skip
GSET_BEST_KNOWN = {"G1": 11624, "G14": 3064, "G22": 13359}
ADULT_COLUMNS = [
    "age", "workclass", "fnlwgt", "education", "education_num", "marital_status", "occupation",
    "relationship", "race", "sex", "capital_gain", "capital_loss", "hours_per_week", "country", "income",
]  # fmt: skip


class MissingData(FileNotFoundError):
    """A data set is not on this machine. Tests skip on it."""


def data_path(*parts):
    root = os.environ.get("FAIRSELECT_DATA")
    if not root or not Path(root, *parts).exists():
        raise MissingData(f"Set FAIRSELECT_DATA to a folder that holds {'/'.join(parts)}.")
    return Path(root, *parts)


def fashion_mnist(split="train"):
    """Images (n, 28, 28) of uint8 and their labels; ``split`` is "train" or "t10k"."""
    folder = Path(os.environ.get("FASHION_MNIST", "/usr/share/datasets/fashion-mnist"))
    if not folder.exists():
        raise MissingData("Install Debian's dataset-fashion-mnist, or set FASHION_MNIST to its folder.")

    def read(name, header):
        with gzip.open(folder / f"{split}-{name}-ubyte.gz") as file:
            return np.frombuffer(file.read(), np.uint8, offset=header).copy()

    return read("images-idx3", 16).reshape(-1, 28, 28), read("labels-idx1", 8).astype(np.int64)


def fashion_pixels(split="train"):
    images, labels = fashion_mnist(split)
    return images.reshape(len(images), -1) / np.float32(255), labels


def adult(split="data"):
    """The census frame, with ``income`` as a boolean; ``split`` is "data" or "test"."""
    import pandas as pd

    path = data_path("adult", f"adult.{split}.gz")
    frame = pd.read_csv(path, names=ADULT_COLUMNS, skipinitialspace=True, skiprows=int(split == "test"))
    return frame.assign(income=frame["income"].str.startswith(">"))


def corel5k():
    """Which of the 374 tags each of the 4,500 images has."""
    with gzip.open(data_path("corel5k", "Corel5k-train-sparse.arff.gz"), "rt") as file:
        lines = [line.strip("{}\n") for line in file if line.startswith("{")]
    attributes = sparse.lil_array((len(lines), 873))
    for row, line in enumerate(lines):
        attributes[row, [int(entry.split()[0]) for entry in line.split(",")]] = 1
    return attributes.tocsr()[:, 499:]


def orlib(name):
    """A matrix of sets by items, and each set's cost."""
    with gzip.open(data_path("orlib", f"{name}.txt.gz"), "rt") as file:
        numbers = np.array(file.read().split(), dtype=int)
    n_items, n_sets = numbers[:2]
    items, at = sparse.lil_array((n_items, n_sets)), 2 + n_sets
    for item in range(n_items):
        items[item, numbers[at + 1 : at + 1 + numbers[at]] - 1] = 1
        at += 1 + numbers[at]
    return items.T.tocsr(), numbers[2 : 2 + n_sets].astype(float)


def adjacency(edges, n_nodes=None, weights=None):
    """The symmetric matrix of an edge list, whichever way round and however often an edge is listed."""
    n_nodes = n_nodes or edges.max() + 1
    edges, first = np.unique(edges, axis=0, return_index=True)
    weights = np.ones(len(edges)) if weights is None else weights[first]
    matrix = sparse.csr_array((weights, (edges[:, 0], edges[:, 1])), shape=(n_nodes, n_nodes))
    return matrix.maximum(matrix.T).tocsr()


def gset(name):
    with gzip.open(data_path("gset", f"{name}.txt.gz"), "rt") as file:
        n_nodes = int(file.readline().split()[0])
        table = np.loadtxt(file, dtype=int)
    return adjacency(table[:, :2] - 1, n_nodes, table[:, 2].astype(float))


def email_enron():
    return adjacency(np.loadtxt(data_path("email_enron", "email-enron.txt.gz"), dtype=int))


def twitch(language):
    path = data_path("twitch", f"{language}_edges.csv.gz")
    return adjacency(np.loadtxt(path, dtype=int, delimiter=",", skiprows=1))


def banking77(split="test"):
    """Customers' questions in ``text``, and one of 77 topics in ``category``; ``split`` is "train" or "test"."""
    import pandas as pd

    return pd.read_csv(data_path("banking77", f"{split}.csv.gz"))


def uci_table(name):
    """The features and the last column of "credit", "letter" or "magic", as a frame and a series."""
    import pandas as pd

    frame = pd.read_csv(data_path(name, f"{name}.csv.gz"), header=0 if name == "credit" else None)
    return frame.iloc[:, :-1], frame.iloc[:, -1]
