"""Parquet, a batch at a time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from fairselect._cli.files.table_file import Cells, Table, TableFile
from fairselect._tables.columns import columns_of, read_column
from fairselect._utils.arrays import Array
from fairselect._utils.extras import needs_extra

with needs_extra("tables"):
    import pyarrow
    from pyarrow import parquet

_READ_BUFFER = 2**20
_CODECS = ("SNAPPY", "GZIP", "BROTLI", "ZSTD", "LZ4")


class ParquetFile(TableFile):
    format = "parquet"

    def __init__(self, path: Path) -> None:
        self.path, self.remarks = path, []
        with self._opened() as file:
            self._schema, metadata = file.schema_arrow, file.metadata
        self._row_groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
        self.n_rows_at_most = metadata.num_rows
        self.n_bytes = sum(group.total_byte_size for group in self._row_groups)
        self.names = list(_flattened(self._schema.empty_table()))
        if not metadata.num_rows:
            raise ValueError(f"'{path}' has no rows.")

    def chunks(self, names: Sequence[str]) -> Iterator[Table]:
        stored = [field for field in self._schema.names if any(f"{name}.".startswith(f"{field}.") for name in names)]
        with self._opened() as file:
            for at in range(len(self._row_groups)):  # Asked for all at once, the reader keeps what it has read.
                for batch in file.iter_batches(self.chunk_rows, [at], stored, use_threads=False):
                    columns = _flattened(pyarrow.Table.from_batches([batch]))
                    yield {name: read_column(columns[name]) for name in names}

    def take(self, positions: Array) -> Cells:
        return {name: cells.to_pylist() for name, cells in _flattened(self._rows(positions)).items()}

    def copy_rows(self, positions: Array, output: BinaryIO) -> None:
        codec = self._row_groups[0].column(0).compression
        parquet.write_table(self._rows(positions), output, compression=codec if codec in _CODECS else "NONE")

    def _rows(self, positions: Array) -> Any:
        batches, start = [], 0
        with self._opened() as file:
            for at, group in enumerate(self._row_groups):
                wanted = positions[(positions >= start) & (positions < start + group.num_rows)] - start
                start += group.num_rows
                for batch in file.iter_batches(self.chunk_rows, [at], use_threads=False) if len(wanted) else ():
                    here, wanted = np.split(wanted, [np.searchsorted(wanted, len(batch))])
                    batches += _taken(batch, here)
                    wanted = wanted - len(batch)
                    if not len(wanted):
                        break
        return pyarrow.Table.from_batches(batches, self._schema)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        try:
            with self.path.open("rb") as raw:
                yield parquet.ParquetFile(raw, buffer_size=_READ_BUFFER, pre_buffer=False)
        except MemoryError:
            raise
        except (pyarrow.ArrowException, OSError) as error:
            raise ValueError(
                f"Cannot read '{self.path}' as Parquet. It may be damaged or cut short: {error}"
            ) from error


def _taken(batch: Any, rows: Array) -> list[Any]:
    try:
        return [batch.take(rows)] if len(rows) else []
    except pyarrow.ArrowNotImplementedError:  # for string views
        return [batch.slice(row, 1) for row in rows.tolist()]


def _flattened(table: Any) -> dict[str, Any]:
    """The fields of a struct become columns with names such as ``user.age``."""
    while any(map(pyarrow.types.is_struct, table.schema.types)):
        table = table.flatten()
    return columns_of(table.replace_schema_metadata())


def write_parquet(cells: Cells, output: BinaryIO) -> None:
    def as_array(values: list[Any]) -> Any:
        try:
            return pyarrow.array(values)
        except (pyarrow.ArrowException, OverflowError):  # A column holds one type, and text can hold them all.
            return pyarrow.array([None if value is None else str(value) for value in values])

    parquet.write_table(pyarrow.table({name: as_array(values) for name, values in cells.items()}), output)
