import numpy as np
import pytest
from PIL import Image


def make_photo(seed, size=(96, 72)):
    """Smooth colours that look different after every turn or flip."""
    coarse = np.random.default_rng(seed).integers(0, 256, (5, 6, 3), dtype=np.uint8)
    return Image.fromarray(coarse).resize(size, Image.Resampling.BICUBIC)


@pytest.fixture
def photo():
    return make_photo


@pytest.fixture
def folder(tmp_path):
    """Eight cats and four dogs."""
    for number in range(12):
        path = tmp_path / "photos" / ("cats" if number < 8 else "dogs") / f"{number:02}.png"
        path.parent.mkdir(parents=True, exist_ok=True)
        make_photo(number).save(path)
    return tmp_path / "photos"


@pytest.fixture
def embedder():
    """Makes the real embedder, at a size that is quick."""
    from fairselect.vision import ResNet18Embedder

    def make(*weights, **parameters):
        return ResNet18Embedder(*weights, **{"image_size": 32, "precision": "float32", **parameters})

    return make


@pytest.fixture
def embedded(monkeypatch):
    """The size of every batch that reaches the network."""
    from fairselect.vision._network import Network

    sizes, run = [], Network.__call__
    monkeypatch.setattr(Network, "__call__", lambda self, batch: sizes.append(len(batch)) or run(self, batch))
    return sizes
