"""Reads a table whole or, if it is too large for that, a sample of it."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from fairselect._cli.files.table_file import Table, TableFile, joined
from fairselect._cli.options import Options
from fairselect._utils.memory import GIB, machine_memory
from fairselect._utils.progress import progress_bar

_MOST_ROWS_TO_HOLD = 1_000_000
# A cell as a label, as features, and as the copies of those that a fit makes.
_BYTES_PER_CELL = 100
_BYTES_PER_FILE_BYTE = 4
_COMFORTABLE_PART = 0.25


def should_stream(source: TableFile, names: Sequence[str], options: Options) -> bool:
    n_rows, used_bytes = source.n_rows_at_most, source.n_bytes * len(names) / len(source.names)
    needed = _BYTES_PER_CELL * n_rows * len(names) + _BYTES_PER_FILE_BYTE * used_bytes
    memory = machine_memory()
    if options.certify:
        if needed > memory:
            raise ValueError(
                f"'{source.path}' would take about {needed / GIB:,.0f} GiB of memory, and --certify needs all of it at "
                "once. Leave out --certify, or use fewer --columns."
            )
        return False
    if options.stream or options.scheduler or needed > _COMFORTABLE_PART * memory:
        return True
    # A long table that fits is streamed only where that is the quicker way to the same end.
    is_for_more_than_size = options.dedupe or options.label or options.evaluate
    return bool(options.n_samples) and not is_for_more_than_size and n_rows > _MOST_ROWS_TO_HOLD


def chunks_with_progress(source: TableFile, names: Sequence[str], task: str, options: Options) -> Iterator[Table]:
    with progress_bar(options.progress, task, source.n_rows_at_most, "row") as bar:
        for chunk in source.chunks(names):
            yield chunk
            bar.update(count_rows(chunk))
        bar.total = bar.n  # Lines were counted, and some are no rows.


def load(
    source: TableFile, names: Sequence[str], options: Options, is_sample: bool, observe: Callable[[Table], None]
) -> Table:
    """All rows, or about one chunk's worth from all over the file. ``observe`` sees every chunk."""
    rate = source.chunk_rows / source.n_rows_at_most if is_sample else 1
    random = np.random.default_rng(options.seed or 0)
    parts = []
    for chunk in chunks_with_progress(source, names, "Reading", options):
        observe(chunk)
        if rate < 1:
            n_rows = count_rows(chunk)
            rows = np.sort(random.choice(n_rows, int(np.ceil(rate * n_rows)), replace=False))
            chunk = {name: column.take(rows) for name, column in chunk.items()}
        parts.append(chunk)
    return joined(parts)


def count_rows(table: Table) -> int:
    return len(next(iter(table.values())).values)
