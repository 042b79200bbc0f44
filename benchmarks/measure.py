"""Time, memory and tables, for the benchmark scripts."""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path


def timed(function, *arguments, repeats=1):
    """The function's result and its shortest time in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function(*arguments)
        times.append(time.perf_counter() - start)
    return result, min(times)


def timed_with_memory(function):
    """The result, the seconds, and the GiB by which the process's peak rose above its start. Linux only."""
    Path("/proc/self/clear_refs").write_text("5")
    before = _gib("VmRSS")
    return *timed(function), _gib("VmHWM") - before


def in_new_process(function, *arguments):
    """So that memory freed by one measurement cannot hide the next one's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _gib(field):
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith(field))
    return int(line.split()[1]) / 2**20


def header(*names):
    print()
    row(*names)
    print("|" + "---|" * len(names))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def run_chosen(description, *parts):
    """Run the parts named on the command line, or all of them."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(by_name)}")
    names = parser.parse_args().parts or list(by_name)
    if unknown := set(names) - set(by_name):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {list(by_name)}")
    for name in names:
        by_name[name]()
