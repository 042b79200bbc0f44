"""Threads, interrupts, memory maps and the compile cache."""

import os
import signal
import subprocess
import sys
import threading
import tracemalloc

import faiss
import numba
import numpy as np
import pytest
from sklearn.datasets import load_digits
from threadpoolctl import threadpool_info

from fairselect import FairCoverSelector
from fairselect._utils.threads import parallel_for, running
from fairselect.objectives import FacilityLocation, LogDet

X, y = load_digits(return_X_y=True)


def thread_settings():
    pools = {library["filepath"]: library["num_threads"] for library in threadpool_info()}
    return pools, faiss.omp_get_max_threads(), numba.get_num_threads(), threading.active_count()


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_n_jobs_limits_the_threads_that_work(n_jobs):
    workers, blas_threads = set(), set()

    def watch(task):
        if not workers or threading.current_thread() is not threading.main_thread():
            blas_threads.update(
                pool["num_threads"] for pool in threadpool_info() if pool.get("threading_layer") == "pthreads"
            )
        workers.add(threading.current_thread())

    with running(n_jobs):
        parallel_for(watch, range(8))
    assert blas_threads <= {1}
    assert len(workers - {threading.main_thread()}) in ([0] if n_jobs == 1 else [1, 2])


@pytest.mark.parametrize("objective", [FacilityLocation(), FacilityLocation(n_neighbors=16), LogDet()])
def test_threads_change_neither_the_result_nor_the_process(objective):
    thread_settings()  # loads numba's own pool
    before = thread_settings()
    one, three = (FairCoverSelector(objective, n_samples=40, refine=0.1, n_jobs=n_jobs).fit(X) for n_jobs in (1, 3))
    assert one.ranking_.tolist() == three.ranking_.tolist()
    assert thread_settings() == before


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize("objective", ["facility_location", "feature_based", "log_det"])
def test_ctrl_c_ends_a_search_that_would_take_days(objective):
    selector = FairCoverSelector(objective, n_samples=30, refine=0.01).fit(X, y)
    rows, before = selector.indices_, thread_settings()
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs start with it ignored
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            selector.set_params(refine=1e6).fit(X, y)
    finally:
        timer.cancel()
        timer.join()
        signal.signal(signal.SIGINT, handler)
    assert selector.indices_ is rows
    assert thread_settings() == before


@pytest.mark.parametrize("objective", [FacilityLocation(n_neighbors=8), LogDet()])
def test_a_memory_map_is_never_copied_whole(tmp_path, objective):
    wide = np.lib.format.open_memmap(tmp_path / "rows.npy", "w+", np.float32, (100_000, 512))
    for start in range(0, len(wide), 1000):
        wide[start : start + 1000] = np.tile(X[:1000] + start / 1e4, 8)
    mapped = np.load(tmp_path / "rows.npy", mmap_mode="r")
    tracemalloc.start()
    try:
        selector = FairCoverSelector(objective, n_samples=10, refine=0, n_jobs=1).fit(mapped)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(selector.indices_) == 10
    assert peak < 0.9 * mapped.nbytes


def test_a_second_process_compiles_nothing_and_loads_no_extra():
    script = """
import sys
from numba.core import event
from sklearn.datasets import load_iris
from fairselect import FairCoverSelector
with event.install_recorder("numba:compile") as compiles:
    for objective in ("facility_location", "log_det", "set_cover", "feature_based"):
        FairCoverSelector(objective, n_samples=15).fit(*load_iris(return_X_y=True))
print(len(compiles.buffer), *sorted({"torch", "dask", "matplotlib", "PIL"} & set(sys.modules)))
"""
    outputs = [subprocess.check_output([sys.executable, "-c", script], text=True) for _ in range(2)]
    assert outputs[1].split() == ["0"]
