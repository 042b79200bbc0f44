"""Passes over the partitions of X, as Dask tasks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any
from uuid import uuid4

import dask
import numpy as np
from dask.utils import funcname

from fairselect._core.data import Data
from fairselect._core.ground_set import GroundSet
from fairselect._core.rows import Rows
from fairselect._dask.blocks import compute
from fairselect._dask.features import Block, FeatureReader, Features
from fairselect._tables.table import Table
from fairselect._utils.arrays import Array, stack
from fairselect._utils.threads import running, slices

_FAN_IN = 8


def task(function: Callable[..., Any], *arguments: Any, read: Callable[[Any], Any] | None = None) -> Any:
    """A delayed call, named after the function. ``read`` converts its first argument."""
    key = f"{funcname(function).strip('_')}-{uuid4().hex}"
    return dask.delayed(partial(_on_one_thread, function, read))(*arguments, dask_key_name=key)


def shared(value: Any) -> Any:
    """An argument of many tasks, which the graph then holds only once."""
    return dask.delayed(value, traverse=False)


def in_a_tree(combine: Callable[[list[Any]], Any], tasks: list[Any]) -> Any:
    """The tree is fixed, so that sums repeat to the bit."""
    while len(tasks) > 1:
        tasks = [task(combine, tasks[part]) for part in slices(len(tasks), _FAN_IN)]
    return tasks[0]


def spans_of(blocks: Sequence[Block]) -> list[slice]:
    stops = np.cumsum([block.n_rows for block in blocks]).tolist()
    return [slice(stop - block.n_rows, stop) for block, stop in zip(blocks, stops, strict=True)]


def within(span: slice, positions: Array) -> Array:
    """Those of these ascending positions that lie in the span, counted from its start."""
    return positions[slice(*np.searchsorted(positions, [span.start, span.stop]))] - span.start


def _on_one_thread(function: Callable[..., Any], read: Any, first: Any, *others: Any) -> Any:
    """The scheduler shares out the cores."""
    with running(1):
        return function(read(first) if read else first, *others)


class Partitions:
    """The partitions that hold rows, and all that is known of those rows besides their features."""

    def __init__(
        self,
        sources: list[Any],
        blocks: Sequence[Block],
        reader: FeatureReader,
        data: Data,
        ground: GroundSet,
        row_bytes: float,
        options: dict[str, Any],
    ) -> None:
        self.data, self.ground, self.n_rows, self.row_bytes = data, ground, len(data), row_bytes
        self.spans = spans_of(blocks)
        self._sources, self._blocks, self._reader, self._options = sources, blocks, reader, options

    def __len__(self) -> int:
        return len(self._blocks)

    def tasks(self, function: Callable[..., Any], *arguments: Any, each: Sequence[Any] = ()) -> list[Any]:
        """``function(shard, *arguments)`` for each partition, with its entry of ``each`` as a last argument."""
        arguments = tuple(map(shared, arguments))
        return [
            task(function, source, *arguments, *each[index : index + 1], read=read)
            for index, (source, read) in enumerate(self._readers())
        ]

    def compute(self, tasks: Any) -> Any:
        return compute(tasks, **self._options)

    def fold(self, combine: Callable[[list[Any]], Any], function: Callable[..., Any], *arguments: Any) -> Any:
        return self.compute(in_a_tree(combine, self.tasks(function, *arguments)))

    def pairs(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        arguments, readers, tasks = tuple(map(shared, arguments)), list(self._readers()), []
        for index, (source, read) in enumerate(readers):
            tasks.append(task(partial(_with_itself, function), source, *arguments, read=read))
            for other, read_other in readers[index + 1 :]:
                tasks.append(task(partial(_with_other, function), source, other, read_other, *arguments, read=read))
        return self.compute(tasks)

    def take(self, positions: Array) -> Rows:
        """Only these rows are encoded, and only their partitions read."""
        positions = np.sort(positions)
        tasks = [
            task(partial(self._reader.read, block, rows=rows), source)
            for source, block, span in zip(self._sources, self._blocks, self.spans, strict=True)
            if len(rows := within(span, positions))
        ]
        parts = self.compute(tasks)
        table = parts[0].table and Table.join([part.table for part in parts])
        return replace(Rows(**self.data.attributes()).take(positions), X=stack([part.X for part in parts]), table=table)

    def _readers(self) -> Iterator[tuple[Any, Callable[[Any], Rows]]]:
        """Each partition, and what makes a shard of it."""
        all_rows = Rows(**self.data.attributes())
        for source, block, span in zip(self._sources, self._blocks, self.spans, strict=True):
            rows = all_rows.take(span)
            rows = replace(rows, groups=_compact(rows.groups), strata=_compact(rows.strata), positions=None)
            yield source, partial(_as_shard, partial(self._reader.read, block), span.start, rows)


def _with_itself(function: Callable[..., Any], shard: Rows, *arguments: Any) -> Any:
    return function(shard, shard, *arguments)


def _with_other(function: Callable[..., Any], shard: Rows, other: Any, read: Any, *arguments: Any) -> Any:
    return function(shard, read(other), *arguments)


def _compact(codes: Array) -> Array:
    return codes.astype(np.min_scalar_type(codes.max()))


def _as_shard(read: Callable[[Any], Features], first: int, rows: Rows, source: Any) -> Rows:
    features, positions = read(source), first + np.arange(len(rows))
    groups, strata = rows.groups.astype(np.int64), rows.strata.astype(np.int64)
    return replace(rows, X=features.X, table=features.table, groups=groups, strata=strata, positions=positions)
