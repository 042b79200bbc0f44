from types import SimpleNamespace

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
