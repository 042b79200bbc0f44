"""The tree of tasks that turns the partitions into one pool of candidates."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fairselect._core.data import TASK_MEMORY
from fairselect._core.rows import Rows
from fairselect._core.shard import ShardedObjective
from fairselect._dask.partitions import Partitions, shared, task
from fairselect._solvers.reduce import Reducer, merge_and_reduce, merged, reduce_shard
from fairselect._utils.arrays import Array
from fairselect._utils.memory import refuse_if_too_large
from fairselect._utils.threads import begin_stage

_CANDIDATES_PER_PICK = 4
_MERGE_ROWS = 32768
_LEAST_QUOTA = 8
_SLACK = 1.25
"""A pool of up to this many times the wanted size needs no further merge."""


class Pool(NamedTuple):
    rows: Rows
    n_queries: int
    plan: str


class _Node(NamedTuple):
    task: Any
    under: Array
    """Each group's rows in the partitions that feed this node."""
    kept: Array


class _Quotas:
    """How many candidates of each group a task keeps.

    It keeps its share of the pool, but at least twice the whole selection where a merge can hold
    that, since all the best rows may lie in one partition.
    """

    def __init__(self, partitions: Partitions, least_pool: int, picks: Array) -> None:
        self.sizes = sizes = partitions.ground.sizes
        merge_rows = int(np.clip(TASK_MEMORY / 2 / partitions.row_bytes, 256, _MERGE_ROWS))
        wanted = np.maximum(min(least_pool, merge_rows) * sizes / sizes.sum(), _CANDIDATES_PER_PICK * picks)
        # Half of the rows that will not be selected always stay behind.
        self.pool = np.ceil(np.minimum(np.maximum(wanted, 2 * _LEAST_QUOTA), (sizes + picks) / 2))
        self.merge_rows = min(merge_rows, partitions.n_rows * 3 // 4)
        least = np.minimum(np.maximum(2 * picks, _LEAST_QUOTA), self.pool / 2)
        self.least = np.ceil(least * min(1, self.merge_rows / 3 / least.sum()))

    def of(self, under: Array, given: Array) -> Array:
        return np.minimum(given, np.maximum(self.least, np.ceil(self.pool * under / self.sizes))).astype(np.int64)


def gather_pool(objective: ShardedObjective, partitions: Partitions, picks: Array, dearest: Array) -> Pool:
    """Candidates for a selection of up to ``picks`` rows of each group. The pool holds at least that many."""
    if (rows := objective.own_pool()) is not None:
        return Pool(rows, 0, f"Dask: {_counted(len(partitions), 'partition')}")
    ground, quotas = partitions.ground, _Quotas(partitions, objective.least_pool, picks)
    refuse_if_too_large(
        quotas.pool.sum() * (3 * partitions.row_bytes + 1000),
        f"The {quotas.pool.sum():,.0f} candidates for a selection of up to {picks.sum():,.0f} rows",
        "Select fewer rows, lower the target, or reduce the number of columns.",
    )
    begin_stage("Choosing candidates")
    without_rows = partitions.data.take(np.empty(0, np.int64))
    reducer = Reducer(objective.local._prepare, replace(without_rows, constant=objective.constant), dearest)
    counts = [ground.counts(span) for span in partitions.spans]
    kept = [quotas.of(under, under) for under in counts]
    tasks = partitions.tasks(reduce_shard, reducer, each=kept)
    nodes, n_levels, shared_reducer = list(map(_Node, tasks, counts, kept)), 0, shared(reducer)
    while _n_kept(nodes) > _SLACK * quotas.pool.sum():
        fewer = [_merged(batch, quotas, shared_reducer) for batch in _batches(nodes, quotas.merge_rows)]
        if len(fewer) == len(nodes):
            break
        nodes, n_levels = fewer, n_levels + 1
    rows, n_queries = merged(partitions.compute([node.task for node in nodes]))
    plan = f"Dask: {_counted(len(rows), 'candidate')} from {_counted(len(partitions), 'partition')}"
    if n_levels:
        plan += f" through {_counted(n_levels, 'level')} of merges"
    return Pool(rows, n_queries, plan)


def _n_kept(nodes: list[_Node]) -> int:
    return sum(int(node.kept.sum()) for node in nodes)


def _batches(nodes: list[_Node], most_rows: int) -> list[list[_Node]]:
    """Runs of neighbours, so that rows stay in order."""
    batches: list[list[_Node]] = []
    room = -1
    for node in nodes:
        if node.kept.sum() > room:
            batches.append([])
            room = most_rows
        batches[-1].append(node)
        room -= node.kept.sum()
    return batches


def _merged(nodes: list[_Node], quotas: _Quotas, reducer: Any) -> _Node:
    if len(nodes) == 1:
        return nodes[0]
    tasks, under, given = zip(*nodes, strict=True)
    total = np.sum(under, axis=0)
    kept = quotas.of(total, np.sum(given, axis=0))
    return _Node(task(merge_and_reduce, list(tasks), reducer, kept), total, kept)


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
