"""Fashion-MNIST (Xiao, Rasul and Vollgraf; MIT licence) in the forms that the notebooks start from."""

import gzip
import os
from pathlib import Path

import numpy as np
from PIL import ImageOps
from torch.utils.data import Subset
from torchvision.datasets import FashionMNIST
from torchvision.transforms import ToTensor

ROOT = Path("data")


def even_datasets(per_class):
    """A training set and a test set, each with at most this many images of each class."""
    splits = (_fashion_mnist(train=train, transform=ToTensor()) for train in (True, False))
    return [Subset(split, _first_rows(split, dict.fromkeys(range(10), per_class))) for split in splits]


def photo_folder(n_images):
    """A folder of image files, with four subfolders of unequal size."""
    dataset, folder = _fashion_mnist(train=False), ROOT / f"photos_{n_images}"
    shares = {"Bag": 0.4, "Dress": 0.3, "Sandal": 0.2, "Coat": 0.1}
    counts = {dataset.class_to_idx[name]: round(share * n_images) for name, share in shares.items()}
    for row in _first_rows(dataset, counts):
        image, label = dataset[row]
        path = folder / dataset.classes[label] / f"{row}.png"
        path.parent.mkdir(parents=True, exist_ok=True)
        ImageOps.invert(image).save(path)
    return folder


def _fashion_mnist(**options):
    """From Debian's dataset-fashion-mnist if it is installed. Otherwise torchvision downloads 30 MB."""
    raw = ROOT / "FashionMNIST" / "raw"
    raw.mkdir(parents=True, exist_ok=True)
    for packed in Path(os.environ.get("FASHION_MNIST", "/usr/share/datasets/fashion-mnist")).glob("*-ubyte.gz"):
        if not (raw / packed.stem).exists():
            (raw / packed.stem).write_bytes(gzip.decompress(packed.read_bytes()))
    return FashionMNIST(ROOT, download=True, **options)


def _first_rows(dataset, counts):
    labels = dataset.targets.numpy()
    return np.concatenate([np.flatnonzero(labels == label)[:count] for label, count in counts.items()]).tolist()
