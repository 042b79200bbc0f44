"""Passes over the partitions of X, as Dask tasks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from uuid import uuid4

import dask
import numpy as np
from dask.utils import funcname

from fairselect._core.data import Data
from fairselect._core.ground_set import GroundSet
from fairselect._core.rows import Rows, join
from fairselect._dask.blocks import compute
from fairselect._inputs.features import as_matrix
from fairselect._utils.arrays import Array, Matrix, fixed_sample
from fairselect._utils.threads import running, slices

_FAN_IN = 8


@dataclass(frozen=True)
class Block:
    """What the first pass learned about a partition."""

    number: int
    n_rows: int
    row_bytes: float
    signature: Array


def signature(X: Matrix) -> Array:
    """Enough about a few rows to notice that they moved."""
    return X[fixed_sample(X.shape[0], 64)] @ np.linspace(1, 2, X.shape[1])


def features(block: Any, dropped: list[Any]) -> Matrix:
    return as_matrix(block.drop(columns=dropped) if dropped else block)


def task(function: Callable[..., Any], *arguments: Any, read: Callable[[Any], Rows] | None = None) -> Any:
    """A delayed call, named after the function. ``read`` converts its first argument."""
    key = f"{funcname(function).strip('_')}-{uuid4().hex}"
    return dask.delayed(partial(_on_one_thread, function, read))(*arguments, dask_key_name=key)


def shared(value: Any) -> Any:
    """An argument of many tasks, which the graph then holds only once."""
    return dask.delayed(value, traverse=False)


def _on_one_thread(function: Callable[..., Any], read: Any, first: Any, *others: Any) -> Any:
    """The scheduler shares out the cores."""
    with running(1):
        return function(read(first) if read else first, *others)


class Partitions:
    """The partitions that hold rows, and all that is known of those rows besides their features."""

    def __init__(
        self,
        blocks: list[tuple[Any, Block]],
        dropped: list[Any],
        data: Data,
        ground: GroundSet,
        options: dict[str, Any],
    ) -> None:
        self.data, self.ground, self.n_rows = data, ground, len(data)
        self._blocks, self._dropped, self._options = blocks, dropped, options
        stops = np.cumsum([block.n_rows for _, block in blocks]).tolist()
        self.spans = [slice(stop - block.n_rows, stop) for (_, block), stop in zip(blocks, stops, strict=True)]
        self.row_bytes = sum(block.n_rows * block.row_bytes for _, block in blocks) / self.n_rows

    def __len__(self) -> int:
        return len(self._blocks)

    def tasks(self, function: Callable[..., Any], *arguments: Any, each: Sequence[Any] = ()) -> list[Any]:
        """``function(shard, *arguments)`` for each partition, with its entry of ``each`` as a last argument."""
        arguments = tuple(map(shared, arguments))
        return [
            task(function, delayed, *arguments, *each[index : index + 1], read=read)
            for index, (delayed, read) in enumerate(self._readers())
        ]

    def pairs(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        arguments, readers, tasks = tuple(map(shared, arguments)), list(self._readers()), []
        for index, (delayed, read) in enumerate(readers):
            tasks.append(task(partial(_with_itself, function), delayed, *arguments, read=read))
            for other, read_other in readers[index + 1 :]:
                tasks.append(task(partial(_with_other, function, read_other), delayed, other, *arguments, read=read))
        return self.compute(tasks)

    def compute(self, tasks: Any) -> Any:
        return compute(tasks, **self._options)

    def fold(self, combine: Callable[[list[Any]], Any], function: Callable[..., Any], *arguments: Any) -> Any:
        """Combine the partitions' results in a fixed tree, so that sums repeat to the bit."""
        tasks = self.tasks(function, *arguments)
        while len(tasks) > 1:
            tasks = [task(combine, tasks[part]) for part in slices(len(tasks), _FAN_IN)]
        return self.compute(tasks[0])

    def take(self, positions: Array) -> Rows:
        return self.fold(join, _rows_at, np.sort(positions))

    def _readers(self) -> Iterator[tuple[Any, Callable[[Any], Rows]]]:
        """Each partition, and what makes a shard of it."""
        all_rows = Rows(**self.data.attributes())
        for (delayed, block), span in zip(self._blocks, self.spans, strict=True):
            rows = all_rows.take(span)  # type: ignore[arg-type]
            rows = replace(rows, groups=_compact(rows.groups), strata=_compact(rows.strata), positions=None)
            yield delayed, partial(_as_shard, block, self._dropped, span.start, rows)


def _with_itself(function: Callable[..., Any], shard: Rows, *arguments: Any) -> Any:
    return function(shard, shard, *arguments)


def _with_other(function: Callable[..., Any], read: Any, shard: Rows, other: Any, *arguments: Any) -> Any:
    return function(shard, read(other), *arguments)


def _rows_at(shard: Rows, positions: Array) -> Rows:
    first = shard.positions[0]
    return shard.take(positions[(positions >= first) & (positions <= shard.positions[-1])] - first)


def _compact(codes: Array) -> Array:
    return codes.astype(np.min_scalar_type(codes.max()))


def _as_shard(block: Block, dropped: list[Any], first: int, rows: Rows, data: Any) -> Rows:
    X = features(data, dropped) if data.shape[0] == block.n_rows else None
    if X is None or not np.allclose(
        signature(X), block.signature, 0, 1e-4 * np.ptp(block.signature) + 1e-9 * np.abs(block.signature).max()
    ):
        raise ValueError(
            f"Partition {block.number} of X held other rows, or the same rows in another order, when it was computed "
            "again, as after a shuffle or an unseeded sample. Row positions would mean nothing. Pass X.persist(), "
            "or write X to files and read it back."
        )
    groups, strata = rows.groups.astype(np.int64), rows.strata.astype(np.int64)
    return replace(rows, X=X, groups=groups, strata=strata, positions=first + np.arange(len(rows)))
