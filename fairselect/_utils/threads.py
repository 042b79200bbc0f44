"""The threads and the progress bar of one fit.

BLAS and FAISS run on one thread each, and all parallel work goes through `parallel_map` in short
tasks. So ``n_jobs`` limits every library alike, results do not depend on it, and Ctrl-C gets through.
"""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

from joblib import cpu_count
from threadpoolctl import ThreadpoolController

from fairselect._utils.progress import progress_bar

Task = TypeVar("Task")
Result = TypeVar("Result")

_TASKS_AHEAD_PER_THREAD = 2
_SHORTEST_TASK_NS = 3e5  # less work does not repay waking a thread
_LONGEST_TASK_NS = 5e7  # Ctrl-C waits for the running tasks
_ALIGNMENT = 4  # loops may take four entries together, so whole fours round alike on any number of threads


@dataclass(frozen=True)
class _Runtime:
    n_threads: int
    pool: ThreadPoolExecutor | None
    bar: Any


_SERIAL = _Runtime(1, None, None)
_current = ContextVar("fairselect_runtime", default=_SERIAL)


@contextmanager
def running(n_jobs: int | None, verbose: bool | int | str = False) -> Iterator[None]:
    count = _thread_count(n_jobs)
    with ExitStack() as stack:
        stack.enter_context(_one_blas_thread)
        bar = stack.enter_context(progress_bar(verbose, "Selecting", None))
        bar.bar_format = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
        pool = ThreadPoolExecutor(count, "fairselect", _current.set, (_SERIAL,)) if count > 1 else None
        if pool:
            stack.callback(pool.shutdown, cancel_futures=True)
        stack.callback(_current.reset, _current.set(_Runtime(count, pool, None if bar.disable else bar)))
        yield


def n_threads() -> int:
    return _current.get().n_threads


def parallel_map(function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
    """Results in task order. Few tasks run ahead, so memory stays flat and stopping is quick."""
    runtime, tasks = _current.get(), list(tasks)
    if runtime.pool is None or len(tasks) < 2:
        yield from map(function, tasks)
        return
    pending: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            pending.append(runtime.pool.submit(function, task))
            if len(pending) > _TASKS_AHEAD_PER_THREAD * runtime.n_threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def parallel_for(function: Callable[[Task], object], tasks: Iterable[Task]) -> None:
    deque(parallel_map(function, tasks), maxlen=0)


def slices(length: int, size: float) -> list[slice]:
    step = max(1, int(size))
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def share_out(function: Callable[[slice], object], length: int, nanoseconds_each: float) -> None:
    """Run over ``range(length)`` in slices, on several threads when the work repays waking them."""
    runtime, work = _current.get(), length * nanoseconds_each
    if work < 2 * _SHORTEST_TASK_NS:
        function(slice(0, length))
        return
    n_parts = max(min(runtime.n_threads, work // _SHORTEST_TASK_NS), work // _LONGEST_TASK_NS)
    parts = slices(length, _ALIGNMENT * math.ceil(length / (_ALIGNMENT * n_parts)))
    if runtime.pool is None or not 1 < len(parts) <= runtime.n_threads:
        parallel_for(function, parts)
        return
    others = [runtime.pool.submit(function, part) for part in parts[1:]]
    function(parts[0])
    for future in others:
        future.result()


def begin_stage(description: str) -> None:
    if (bar := _current.get().bar) is not None:
        bar.set_description_str(description, refresh=False)
        bar.total, bar.miniters = 1.0, 0
        show_progress(0.0)


def show_progress(fraction: float) -> None:
    if (bar := _current.get().bar) is not None:
        bar.n = bar.last_print_n = min(max(fraction, 0.0), 1.0)
        bar.update(0)


def _thread_count(n_jobs: int | None) -> int:
    if n_jobs is not None:
        return n_jobs if n_jobs > 0 else max(1, _cores() + 1 + n_jobs)
    # joblib and Dask set this in their workers, to share the cores out.
    allowed = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(int(allowed), _cores())) if allowed.isdecimal() else _cores()


_cores = cache(cpu_count)


class _OneBlasThread:
    """BLAS limits are process-wide, so the last of several concurrent fits restores them."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._original_counts: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._original_counts = [(library, library.num_threads) for library in _shared_blas().lib_controllers]
                _set_thread_counts([(library, 1) for library, _ in self._original_counts])
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                # A count that somebody else has changed meanwhile stays as they set it.
                _set_thread_counts([(library, n) for library, n in self._original_counts if library.num_threads == 1])


@cache
def _shared_blas() -> ThreadpoolController:
    """OpenMP builds are left out, as they count threads for each caller. FAISS's is limited where it is called."""
    found = ThreadpoolController().select(user_api="blas")
    paths = [library["filepath"] for library in found.info() if library.get("threading_layer") != "openmp"]
    return found.select(filepath=paths)


def _set_thread_counts(counts: list[tuple[Any, int]]) -> None:
    # From threadpoolctl 3.8, a thread that sets OpenBLAS's limit locks the others out until it leaves a limiter.
    # Leaving one over no library at all lifts that lock, and keeps the new counts.
    with _shared_blas().select(filepath=[]).limit():
        for library, count in counts:
            library.set_num_threads(count)


_one_blas_thread = _OneBlasThread()
