"""A Dask collection as a list of blocks of whole rows."""

import sys
from typing import Any

import dask
import numpy as np

from fairselect._containers.kinds import is_from, take_rows
from fairselect._utils.arrays import Array

_GRAPH_WARNING = "distributed.admin.large-graph-warning-threshold"


def row_blocks(X: Any) -> list[Any]:
    """Delayed blocks, in row order."""
    if not is_from(X, "dask.array", "Array"):
        return X.to_delayed()
    if max(X.numblocks[1:], default=1) > 1:
        # Joining columns makes blocks larger, so rows are cut anew where their number is known.
        X = X.rechunk(dict.fromkeys(range(1, X.ndim), -1) | ({} if np.isnan(X.shape[0]) else {0: "auto"}))
    return X.to_delayed().ravel().tolist()


def compute(tasks: Any, **options: Any) -> Any:
    """Run a delayed value, or a list of them, on the user's current scheduler."""
    # The graph carries each row's group, so it is large on purpose: scattered data would die with its worker.
    # Leaving the block would delete settings that distributed adds when it is first imported inside it.
    with dask.config.set({_GRAPH_WARNING: "1 TB"} if "distributed" in sys.modules else {}):
        return dask.delayed(tasks).compute(**options)


def take_lazily(X: Any, rows: Array) -> Any:
    """The rows at these ascending positions, as a Dask collection of X's kind."""
    if is_from(X, "dask.array", "Array"):
        return (X.copy().compute_chunk_sizes() if np.isnan(X.shape).any() else X)[rows]
    from dask.dataframe import from_delayed

    # Dask may partition a frame differently for each question, so the same blocks are counted and cut.
    blocks = row_blocks(X)
    starts = np.cumsum([0, *compute([dask.delayed(len)(block) for block in blocks])])
    parts = np.split(rows, np.searchsorted(rows, starts[1:-1]))
    taken = [
        dask.delayed(take_rows)(block, part - start)
        for block, part, start in zip(blocks, parts, starts, strict=False)
        if len(part) or not len(rows)
    ]
    with dask.config.set({"dataframe.convert-string": False}):
        return from_delayed(taken, meta=X._meta, verify_meta=False)
