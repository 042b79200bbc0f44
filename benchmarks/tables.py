"""Tables and text: topics found in Banking77, and the command on Parquet shards that are larger than its memory."""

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
from benchmarks.measure import header, in_new_process, row, run_chosen, timed
from fairselect import FairCoverSelector, TableEncoder

MEMORY_CAP = 2 * 2**30
SHARD_ROWS = 500_000


def topics():
    """The labels are used only to count the topics afterwards."""
    questions = banking77("test")
    header("77 of 3,080 questions, chosen by", "topics found, of 77")
    for name, model in (("all-MiniLM-L6-v2", "auto"), ("TF-IDF", "tfidf")):
        selector = FairCoverSelector(n_samples=77, features=TableEncoder(text_model=model)).fit(questions[["text"]])
        row(name, selector.transform(questions).category.nunique())
    at_random = [questions.sample(77, random_state=seed).category.nunique() for seed in range(200)]
    row("a random sample (mean of 200)", f"{np.mean(at_random):.1f}")


def write_customers(folder, n_rows):
    """An identifier, eight numbers in 30 clusters, a date, a weight, a category and two group columns."""
    random = np.random.default_rng(0)
    centres = 2 * random.normal(size=(30, 8))

    def block(start):
        numbers = centres[random.integers(30, size=SHARD_ROWS)] + random.normal(size=(SHARD_ROWS, 8))
        return pyarrow.table(
            {
                "id": np.arange(start, start + SHARD_ROWS),
                **{f"x{at}": column for at, column in enumerate(numbers.T)},
                "joined": np.datetime64("2020-01-01") + random.integers(1500, size=SHARD_ROWS),
                "weight": random.lognormal(size=SHARD_ROWS),
                "device": random.choice(["phone", "tablet", "desktop"], SHARD_ROWS, p=[0.7, 0.02, 0.28]),
                "plan": random.choice(["free", "basic", "plus", "team"], SHARD_ROWS),
                "region": random.choice(["north", "south", "east", "west"], SHARD_ROWS, p=[0.5, 0.3, 0.15, 0.05]),
            }
        )

    folder.mkdir()
    for start in range(0, n_rows, SHARD_ROWS):
        parquet.write_table(block(start), folder / f"part-{start // SHARD_ROWS}.parquet")


def read_all(folder):
    for path in folder.iterdir():
        parquet.read_table(path)


def run_capped(source, subset, objective):
    """Seconds, seconds of CPU, and the peak in GiB, under a cap on the address space. Linux only."""
    request = f"-n 1000 --group-by region,plan --marginals --weight-by weight --objective {objective} --quiet"
    options = [*request.split(), "-o", subset]
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "fairselect", source, *options],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP)),
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status or parquet.read_metadata(subset).num_rows != 1000:
        raise RuntimeError(f"The command failed on {source}.")
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20


def shards():
    header("Objective", "Rows", "Seconds", "CPU seconds", "Peak GiB", "Seconds for pyarrow to read them")
    with tempfile.TemporaryDirectory() as folder:
        subset = Path(folder, "subset.parquet")
        for n_rows in (2_000_000, 20_000_000):
            source = Path(folder, str(n_rows))
            in_new_process(write_customers, source, n_rows)
            reading = in_new_process(timed, read_all, source)[1]
            for objective in ("distribution", "facility_location"):
                if n_rows < 10_000_000:
                    run_capped(source, subset, objective)  # so that compiling is not timed
                seconds, cpu, peak = run_capped(source, subset, objective)
                row(objective, f"{n_rows:,}", f"{seconds:.0f}", f"{cpu:.0f}", f"{peak:.2f}", f"{reading:.1f}")


if __name__ == "__main__":
    run_chosen(__doc__, topics, shards)
