"""The threads and the progress bar of one fit.

BLAS and FAISS run on one thread each, and all parallel work goes through `parallel_map` in short
tasks. So ``n_jobs`` limits every library alike, results do not depend on it, and Ctrl-C gets through.
"""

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
            if len(pending) > 2 * runtime.n_threads:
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
    if work < 6e5:
        function(slice(0, length))
        return
    n_parts = max(min(runtime.n_threads, work // 3e5), work // 5e7)
    # Loops may take four entries together, so whole fours keep rounding the same on any number of threads.
    parts = slices(length, 4 * -(-length // (4 * n_parts)))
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
        self._blas: Any = None
        self._limits: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._blas is None:
                # OpenMP builds count threads per caller; FAISS's is limited where it is called.
                found = ThreadpoolController().select(user_api="blas")
                paths = [lib["filepath"] for lib in found.info() if lib.get("threading_layer") != "openmp"]
                self._blas = found.select(filepath=paths)
            if not self._users:
                self._limits = self._blas.limit(limits=1)
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.restore_original_limits()


_one_blas_thread = _OneBlasThread()
