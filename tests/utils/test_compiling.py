"""The compile cache may be damaged, stale or out of reach, and the result is still right."""

import errno
import importlib
import shutil
import sys

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

HEADER = "from typing import NamedTuple\nfrom fairselect._utils.compiling import compiled\n"
SOURCES = {
    "toy_pair": "class Pair(NamedTuple):\n    left: int\n    right: int\n",
    "toy_inner": "@compiled\ndef inner(x):\n    return x + 1\n",
    "toy_middle": "from toy_inner import inner\n@compiled\ndef middle(x):\n    return inner(x)\n",
    "toy_outer": "from toy_middle import middle\nfrom toy_pair import Pair\n"
    "@compiled\ndef outer(pair):\n    return middle(pair.left)\ndef run():\n    return outer(Pair(10, 20))\n",
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    source = tmp_path / "source"
    source.mkdir()
    for name, text in SOURCES.items():
        (source / f"{name}.py").write_text(HEADER + text)
    monkeypatch.syspath_prepend(source)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    return source


def run_anew():
    """The result of a fresh import, and whether it came from the cache."""
    from fairselect._utils.compiling import _checksum_of_source

    _checksum_of_source.cache_clear()
    importlib.invalidate_caches()
    try:
        module = importlib.import_module("toy_outer")
        return module.run(), bool(module.outer.stats.cache_hits)
    finally:
        for name in SOURCES:
            sys.modules.pop(name, None)


def edit(folder, old, new):
    for file in folder.glob("*.py"):
        file.write_text(file.read_text().replace(old, new))


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_cut_off_cache_is_rebuilt(folder, pattern, kept):
    assert run_anew() == (11, False)
    for file in folder.rglob(pattern):
        file.write_bytes(file.read_bytes()[:kept])
    assert run_anew() == (11, False)
    assert run_anew() == (11, True)


def test_an_index_may_name_a_class_that_is_gone(folder):
    (folder / "toy_outer.py").write_text(
        HEADER + SOURCES["toy_pair"] + "@compiled\ndef outer(p):\n    return p.left\nrun = lambda: outer(Pair(1, 2))\n"
    )
    assert run_anew() == (1, False)
    edit(folder, "Pair", "Couple")
    assert run_anew() == (1, False)
    assert run_anew() == (1, True)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [("x + 1", "x + 200", 210), ("left: int\n    right: int", "right: int\n    left: int", 21)],
)
def test_a_change_in_another_file_is_noticed(folder, old, new, expected):
    assert run_anew() == (11, False)
    edit(folder, old, new)
    assert run_anew() == (expected, False)


def test_a_full_disk_costs_only_a_compilation(folder, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", refuse)
    assert run_anew() == (11, False)


@pytest.mark.parametrize("suffix", [".zip", ".pyz"])
def test_import_from_an_archive(folder, monkeypatch, suffix):
    archive = shutil.move(shutil.make_archive(folder.parent / "made", "zip", folder), folder.with_suffix(suffix))
    shutil.rmtree(folder)
    monkeypatch.syspath_prepend(archive)
    assert run_anew() == (11, False)
