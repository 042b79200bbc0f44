"""From a partition as Dask computes it to its features, on a worker."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from fairselect._containers.kinds import take_rows
from fairselect._inputs.features import as_matrix, split_columns
from fairselect._inputs.tables import split_table, table_of
from fairselect._tables.encoder import TableEncoder
from fairselect._tables.table import Table, read_columns, read_table
from fairselect._utils.arrays import Array, Matrix, fixed_sample

_SIGNED_ROWS = 64


@dataclass(frozen=True)
class Block:
    """What the first pass learned about a partition."""

    number: int
    n_rows: int
    signature: Array


@dataclass(frozen=True)
class Features:
    X: Matrix
    table: Table | None


@dataclass(frozen=True)
class FeatureReader:
    group_by: Any
    cost_by: Any
    is_numeric: bool
    encoder: TableEncoder | None = None
    """Fitted on a sample, so that every partition is encoded alike."""

    def read(self, block: Block, source: Any, rows: Array | None = None) -> Features:
        """``source`` is the partition, or its features if they were kept."""
        if isinstance(source, Features):
            return source if rows is None else Features(source.X[rows], source.table and source.table[rows])
        columns, apart = self.split(block, source, rows)
        with blaming(block.number):
            if self.encoder:
                columns = read_columns(columns)
            X = as_matrix(self.encoder.transform(columns) if self.encoder else columns)
            return Features(X, table_of(columns, X, self.encoder, apart))

    def read_table(self, block: Block, source: Any) -> Table | None:
        """The table alone, which needs no encoding."""
        if self.encoder is None or isinstance(source, Features):
            return self.read(block, source).table
        with blaming(block.number):
            return read_table(self.encoder, *self.split(block, source))

    def split(self, block: Block, source: Any, rows: Array | None = None) -> tuple[Any, dict[Any, Any]]:
        """The feature columns and the others, once it is sure that the partition is what it was."""
        if source.shape[0] != block.n_rows or not _is_close(self.signature(source), block.signature):
            raise ValueError(
                f"Partition {block.number} of X held other rows, or the same rows in another order, when it was "
                "computed again, as after a shuffle or an unseeded sample. Row positions would mean nothing. Pass "
                "X.persist(), or write X to files and read it back."
            )
        return split_table(source if rows is None else take_rows(source, rows), self.group_by, self.cost_by)

    def signature(self, source: Any) -> Array:
        """Enough about a few rows to notice that they moved."""
        rows = take_rows(source, fixed_sample(source.shape[0], _SIGNED_ROWS))
        columns = split_columns(rows, self.group_by, self.cost_by)[0]
        if not self.is_numeric:
            return np.array([zlib.crc32(ascii(row).encode()) for row in np.asarray(columns, object).tolist()], float)
        X = as_matrix(columns)
        return X @ np.linspace(1, 2, X.shape[1])


@contextmanager
def blaming(number: int) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"In partition {number}: {error}") from None


def _is_close(signature: Array, earlier: Array) -> bool:
    return np.allclose(signature, earlier, 0, 1e-4 * np.ptp(earlier) + 1e-9 * np.abs(earlier).max())
