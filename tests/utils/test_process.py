"""A fit leaves the process as it found it, and knows how much memory the process has."""

import ctypes
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

from fairselect._utils import memory
from fairselect._utils.memory import GIB, machine_memory
from fairselect._utils.threads import running


def blas_threads():
    return {pool["num_threads"] for pool in ThreadpoolController().select(threading_layer="pthreads").info()}


@pytest.fixture
def two_blas_threads():
    """Set from a thread that ends, so that no living thread has a claim on the limit."""
    if not blas_threads():
        pytest.skip("needs a BLAS with a pool of its own")
    with ThreadPoolExecutor(1) as pool:
        limits = pool.submit(threadpool_limits, 2, "blas").result()
    yield
    with limits:
        pass


def test_another_thread_can_limit_blas_after_a_fit(two_blas_threads):
    def limited():
        with threadpool_limits(1):
            return blas_threads()

    with running(1):
        assert blas_threads() == {1}
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(limited).result() == {1}
    assert blas_threads() == {2}


def test_the_last_of_two_overlapping_fits_restores_blas(two_blas_threads):
    second_began, first_ended = threading.Event(), threading.Event()

    def second():
        with running(1):
            second_began.set()
            first_ended.wait(60)
            return blas_threads()

    with ThreadPoolExecutor(1) as pool:
        with running(1):
            during = pool.submit(second)
            second_began.wait(60)
        first_ended.set()
        assert during.result() == {1}
    assert blas_threads() == {2}


def test_a_fit_inside_the_users_limit_keeps_it(two_blas_threads):
    with threadpool_limits(3):
        with running(1):
            assert blas_threads() == {1}
        assert blas_threads() == {3}
    assert blas_threads() == {2}


def test_a_fit_changes_no_global_state():
    script = """
import logging, multiprocessing, os, random, signal, threading
import numpy as np
from fairselect import FairCoverSelector
from fairselect.objectives import FacilityLocation

def state():
    return (
        dict(os.environ), random.getstate(), np.random.get_state()[1].tolist(), np.geterr(), threading.enumerate(),
        signal.getsignal(signal.SIGINT), list(logging.root.handlers), multiprocessing.get_start_method(True),
    )

X = np.random.default_rng(0).normal(size=(300, 4))
before = state()
for verbose, n_neighbors in ((False, None), (True, 8)):
    FairCoverSelector(FacilityLocation(n_neighbors=n_neighbors), n_samples=5, verbose=verbose, n_jobs=2).fit(X)
print([position for position, (old, new) in enumerate(zip(before, state())) if old != new])
multiprocessing.set_start_method("spawn")
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    monkeypatch.delenv("FAIRSELECT_MEMORY", raising=False)
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(os, "sysconf", {"SC_PHYS_PAGES": 64, "SC_PAGE_SIZE": GIB}.get, raising=False)
    memory._detected_memory.cache_clear()
    yield tmp_path
    memory._detected_memory.cache_clear()


@pytest.mark.parametrize(
    ("own", "limits", "expected"),
    [
        ("0::/job/step", {"job/memory.max": 4 * GIB, "job/step/memory.max": "max", "other/memory.max": GIB}, 4),
        ("0::/job/step", {"job/memory.max": 4 * GIB, "job/step/memory.max": 2 * GIB}, 2),
        ("5:cpu:/a\n4:memory:/slurm/job:1", {"memory/slurm/job:1/memory.limit_in_bytes": 3 * GIB}, 3),
        ("4:memory:/docker/abc", {"memory/memory.limit_in_bytes": 5 * GIB}, 5),
        ("", {"memory.max": 6 * GIB}, 6),
        ("0::/", {"memory.max": 100 * GIB}, 64),
    ],
)
@pytest.mark.skipif(sys.platform == "win32", reason="has no control groups")
def test_the_tightest_limit_above_the_process_counts(machine, own, limits, expected):
    for name, content in {"own": own, **limits}.items():
        (machine / name).parent.mkdir(parents=True, exist_ok=True)
        (machine / name).write_text(f"{content}\n" if content else "")
    assert machine_memory() == expected * GIB


def test_windows_is_asked_for_its_memory(machine, monkeypatch):
    class Status(ctypes.Structure):
        _fields_ = (("length", ctypes.c_uint32), ("load", ctypes.c_uint32), ("total", ctypes.c_uint64))

    def fill(buffer):
        status = Status.from_buffer(buffer)
        status.total = 7 * GIB if status.length == 64 else 0

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    assert machine_memory() == 7 * GIB


def test_the_user_may_state_the_memory(monkeypatch):
    for setting, expected in {"8G": 8 * GIB, "1.5 GiB": 1.5 * GIB, "512mb": GIB / 2, "1T": 1024 * GIB}.items():
        monkeypatch.setenv("FAIRSELECT_MEMORY", setting)
        assert machine_memory() == expected
    for setting in ("8", "0G", "-1G", "lots"):
        monkeypatch.setenv("FAIRSELECT_MEMORY", setting)
        with pytest.raises(ValueError, match="such as 8G"):
            machine_memory()
