"""The command on Dask: on the cluster that ``--scheduler`` names, or else on this machine's threads."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any
from uuid import uuid4

import numpy as np

from fairselect._cli.files.table_file import Piece, Table, TableFile
from fairselect._tables.columns import Column
from fairselect._utils.extras import needs_extra
from fairselect._utils.progress import progress_bar

_SECONDS_TO_CONNECT = 10
_PIECES_AHEAD_PER_THREAD = 2


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Makes the cluster Dask's default. It connects before any file is read, so that a wrong address shows at once."""
    if address is None:
        yield
        return
    with needs_extra("dask"):
        from distributed import Client

    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError) as error:
        raise OSError(
            f"No Dask scheduler answers at {address!r}. Give the address that `dask scheduler` prints, such as "
            "tcp://host:8786."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_SECONDS_TO_CONNECT)
        except TimeoutError:
            raise OSError(f"The cluster at {address!r} has no worker. Start one with `dask worker`.") from None
        yield


def on_workers(function: Callable[[Piece], Any], pieces: Sequence[Piece], verbose: Any) -> Iterator[Any]:
    """The results in order. Few tasks run ahead, so that the results need not fit in the cluster's memory."""
    from distributed import get_client

    client = get_client()
    most_ahead = _PIECES_AHEAD_PER_THREAD * max(sum(client.nthreads().values()), 1)
    pending: deque[Any] = deque()
    with progress_bar(verbose, "Reading", len(pieces), "piece") as bar:
        for number, piece in enumerate(pieces, 1):
            pending.append(client.submit(partial(function, piece), key=f"read-{uuid4().hex}"))
            while pending and (len(pending) > most_ahead or number == len(pieces)):
                yield pending.popleft().result()
                bar.update()


def dask_frame(source: TableFile, names: Sequence[str], prepare: Callable[[Table], Table], sample: Table) -> Any:
    """These columns of all rows. Each worker reads its own pieces of the file, and passes them through ``prepare``."""
    with needs_extra("dask"):
        import dask
        import dask.dataframe

    shared = dask.delayed(prepare, traverse=False)
    parts = [dask.delayed(_read)(dask.delayed(piece, traverse=False), list(names), shared) for piece in source.pieces()]
    with dask.config.set({"dataframe.convert-string": False}):
        return dask.dataframe.from_delayed(parts, meta=_as_frame(prepare(sample))[:0], verify_meta=False)


def _read(piece: Piece, names: list[str], prepare: Callable[[Table], Table]) -> Any:
    return _as_frame(prepare(piece.read(names)))


def _as_frame(table: Table) -> Any:
    import pandas as pd

    return pd.DataFrame({name: _as_cells(column) for name, column in table.items()})


def _as_cells(column: Column) -> Any:
    import pandas as pd

    if column.kind == "numbers":
        return column.values
    if column.kind == "dates":
        return np.round(column.values * 1e6).astype("datetime64[us]")
    if column.kind == "vectors":
        return pd.Series(list(column.values), dtype=object)
    labels = np.array([label or None for label in column.labels], object)
    return pd.Series(labels[column.values], dtype="category" if column.kind == "categories" else object)
