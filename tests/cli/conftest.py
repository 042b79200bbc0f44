from types import SimpleNamespace

import numpy as np
import pytest

from fairselect.__main__ import main
from tests.vision.conftest import embedded, embedder, folder, photo  # noqa: F401


@pytest.fixture
def command(tmp_path, monkeypatch, capsysbinary):
    """Runs a command line in an empty folder. Gives its exit code, its output, and the lines of standard error."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        try:
            code = main([*line.split(), *more])
        except SystemExit as stop:
            code = stop.code
        out, err = capsysbinary.readouterr()
        return SimpleNamespace(code=code, out=out, errors=err.decode().splitlines())

    return run


@pytest.fixture
def thumbnail_features(monkeypatch):
    """Puts thumbnails in place of a network's features, and lists the embedders that were asked."""
    from PIL import Image

    from fairselect.vision._base import Embedder

    def transform(self, paths):
        asked.append(self)
        return np.array([np.ravel(Image.open(path).convert("RGB").resize((4, 4))) for path in paths], np.float32) - 99

    asked = []
    monkeypatch.setattr(Embedder, "transform", transform)
    return asked
