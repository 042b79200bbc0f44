"""Tables and text: topics found in Banking77, and the command on a Parquet file that is larger than its memory."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow
from pyarrow import parquet

from benchmarks.datasets import banking77
from benchmarks.measure import header, in_new_process, row, run_chosen
from fairselect import FairCoverSelector, TableEncoder

MEMORY_CAP = 2 * 2**30
ROW_GROUP = 1_000_000


def topics():
    """The labels are used only to count the topics afterwards."""
    questions = banking77("test")
    header("77 of 3,080 questions, chosen by", "topics found, of 77")
    for name, model in (("all-MiniLM-L6-v2", "auto"), ("TF-IDF", "tfidf")):
        selector = FairCoverSelector(n_samples=77, features=TableEncoder(text_model=model)).fit(questions[["text"]])
        row(name, selector.transform(questions).category.nunique())
    at_random = [questions.sample(77, random_state=seed).category.nunique() for seed in range(200)]
    row("a random sample (mean of 200)", f"{np.mean(at_random):.1f}")


def write_customers(path, n_rows):
    """An identifier, eight numbers in 30 clusters, a date, a category and the groups."""
    random = np.random.default_rng(0)
    centres = 2 * random.normal(size=(30, 8))

    def block(start):
        numbers = centres[random.integers(30, size=ROW_GROUP)] + random.normal(size=(ROW_GROUP, 8))
        return pyarrow.table(
            {
                "id": np.arange(start, start + ROW_GROUP),
                **{f"x{at}": column for at, column in enumerate(numbers.T)},
                "joined": np.datetime64("2020-01-01") + random.integers(1500, size=ROW_GROUP),
                "plan": random.choice(["free", "basic", "plus", "team"], ROW_GROUP),
                "region": random.choice(["north", "south", "east", "west"], ROW_GROUP, p=[0.5, 0.3, 0.15, 0.05]),
            }
        )

    first = block(0)
    with parquet.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for start in range(ROW_GROUP, n_rows, ROW_GROUP):
            writer.write_table(block(start))


def run_capped(source, subset):
    """Seconds, seconds of CPU, and the peak in GiB, under a cap on the address space. Linux only."""
    options = ["-n", "1000", "--group-by", "region", "-o", subset, "--quiet"]
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "fairselect", source, *options],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP)),
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status or parquet.read_metadata(subset).num_rows != 1000:
        raise RuntimeError(f"The command failed on {source}.")
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20


def large_file():
    header("rows", "file, GiB", "seconds", "CPU seconds", "peak memory, GiB", "time over the first line's")
    with tempfile.TemporaryDirectory() as folder:
        source, subset, times = Path(folder, "customers.parquet"), Path(folder, "subset.parquet"), []
        for n_rows in (2_000_000, 20_000_000):
            in_new_process(write_customers, source, n_rows)
            if not times:
                run_capped(source, subset)  # so that compiling is not timed
            seconds, cpu_seconds, peak = run_capped(source, subset)
            times.append(seconds)
            size = f"{source.stat().st_size / 2**30:.2f}"
            row(f"{n_rows:,}", size, f"{seconds:.0f}", f"{cpu_seconds:.0f}", f"{peak:.2f}", f"{seconds / times[0]:.1f}")


if __name__ == "__main__":
    run_chosen(__doc__, topics, large_file)
