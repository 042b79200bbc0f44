"""Reading a folder of Parquet shards in chunks, beside pyarrow alone."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow
from pyarrow import parquet

from benchmarks.measure import header, in_new_process, row, run_chosen, timed_with_memory
from fairselect._cli.files.formats import open_table
from fairselect._cli.files.writing import save_rows

N_SHARDS = 40
ROWS_IN_A_SHARD = 500_000
N_SELECTED = 1000


def write_shards(folder):
    """An identifier, eight numbers, a date and two categories, in a folder for each of four years."""
    random = np.random.default_rng(0)
    for shard in range(N_SHARDS):
        columns = {"id": shard * ROWS_IN_A_SHARD + np.arange(ROWS_IN_A_SHARD)}
        columns |= {f"x{at}": random.normal(size=ROWS_IN_A_SHARD) for at in range(8)}
        columns["joined"] = np.datetime64("2020-01-01") + random.integers(1500, size=ROWS_IN_A_SHARD)
        for name, labels in (("plan", "free basic plus team"), ("region", "north south east west")):
            columns[name] = pyarrow.array(labels.split()).take(random.integers(4, size=ROWS_IN_A_SHARD))
        path = Path(folder, f"year={2020 + shard % 4}", f"part-{shard}.parquet")
        path.parent.mkdir(exist_ok=True)
        parquet.write_table(pyarrow.table(columns), path)


def read_with_pyarrow(folder):
    for path in folder.rglob("*.parquet"):
        for _ in parquet.ParquetFile(path).iter_batches(use_threads=False):
            pass


def read_chunks(folder):
    source = open_table(folder)
    for _ in source.chunks(source.names):
        pass


def write_subset(folder):
    source = open_table(folder)
    positions = np.sort(np.random.default_rng(0).choice(source.n_rows, N_SELECTED, replace=False))
    save_rows(source, positions, folder / "_subset.parquet")


def measured(task, folder):
    start = time.process_time()
    _, _, memory = timed_with_memory(lambda: task(folder))
    return time.process_time() - start, memory


def shards():
    tasks = {
        "pyarrow's batches": read_with_pyarrow,
        "fairselect's chunks": read_chunks,
        f"taking and writing {N_SELECTED:,} scattered rows": write_subset,
    }
    header("20 million rows in 40 shards", "CPU seconds", "over pyarrow's", "memory added, GiB")
    with tempfile.TemporaryDirectory() as folder:
        in_new_process(write_shards, folder)
        times = []
        for name, task in tasks.items():
            seconds, memory = in_new_process(measured, task, Path(folder))
            times.append(seconds)
            row(name, f"{seconds:.1f}", f"{seconds / times[0]:.1f}", f"{memory:.2f}")


if __name__ == "__main__":
    run_chosen(__doc__, shards)
