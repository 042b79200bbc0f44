"""The tree of tasks that turns the partitions into one pool of candidates."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fairselect._core.data import TASK_MEMORY
from fairselect._core.rows import Rows
from fairselect._core.shard import ShardedObjective, add_up, sample_size
from fairselect._dask.partitions import Partitions, shared, task
from fairselect._solvers.reduce import Reducer, has_clients, merge_and_reduce, merged, reduce_shard
from fairselect._solvers.sampling import Ladders, Resemblance, draws, importance_of, priority_sample, sample_quotas
from fairselect._utils.arrays import Array, fixed_sample, ratio, row_chunks
from fairselect._utils.memory import refuse_if_too_large
from fairselect._utils.threads import begin_stage

_CANDIDATES_PER_PICK = 4
_MERGE_ROWS = 32768
_LEAST_QUOTA = 8
_LEAST_PER_COMBINATION = 2
_COMPARED_ROWS = 8192
_SLACK = 1.25
"""A pool of up to this many times the wanted size needs no further merge."""


class Pool(NamedTuple):
    rows: Rows
    n_queries: int
    plan: str
    is_greedy: bool = False


class _Node(NamedTuple):
    task: Any
    under: Array
    """The rows in the partitions that feed this node, as `_counts` gives them."""
    kept: Array


class _Quotas:
    """How many candidates and barred rows of each group a task keeps.

    It keeps its share of the pool, but at least twice the whole selection where a merge can hold
    that, since all the best rows may lie in one partition.
    """

    def __init__(self, partitions: Partitions, least_pool: int, picks: Array) -> None:
        ground = partitions.ground
        self.sizes = sizes = _counts(partitions, slice(None))
        merge_rows = int(np.clip(TASK_MEMORY / 2 / partitions.row_bytes, 256, _MERGE_ROWS))
        by_share = min(least_pool, merge_rows) * ground.masses / ground.masses.sum()
        fewest = _LEAST_PER_COMBINATION if ground.marginals else _LEAST_QUOTA
        wanted = np.maximum(np.maximum(by_share, _CANDIDATES_PER_PICK * picks), 2 * fewest)
        # Half of the rows that will not be selected always stay behind.
        self.pool = np.ceil(np.minimum(wanted, (ground.sizes + picks) / 2)).clip(max=sizes)
        self.merge_rows = min(merge_rows, partitions.n_rows * 3 // 4)
        least = np.minimum(np.maximum(2 * picks, fewest), self.pool / 2)
        self.least = np.ceil(least * min(1, self.merge_rows / 3 / least.sum()))

    def of(self, under: Array, given: Array) -> Array:
        by_share = np.ceil(self.pool * under / self.sizes.clip(1))
        return np.minimum(given, np.maximum(self.least, by_share)).astype(np.int64)


def _counts(partitions: Partitions, span: slice) -> Array:
    """Each group's candidates, and then its barred rows."""
    ground = partitions.ground
    candidates = np.bincount(ground.groups[span][ground.is_candidate[span]], minlength=len(ground.labels))
    return np.stack([candidates, ground.counts(span) - candidates])


def gather_pool(objective: ShardedObjective, partitions: Partitions, picks: Array, dearest: Array) -> Pool:
    """Candidates for a selection of up to ``picks`` rows of each group. The pool holds at least that many."""
    if (rows := objective.own_pool()) is not None:
        return Pool(rows, 0, f"Dask: {_counted(len(partitions), 'partition')}")
    if size := objective.objective._sample_size(picks.sum()):
        rows = _random_pool(partitions, sample_quotas(size, partitions.row_bytes, partitions.ground.masses, picks))
        return Pool(rows, 0, f"Dask: a sample of {len(rows):,} rows from {_counted(len(partitions), 'partition')}")
    return _greedy_pool(objective, partitions, picks, dearest)


def _random_pool(partitions: Partitions, quotas: Array) -> Rows:
    data, n_groups = partitions.data, len(quotas)
    cells, quotas = data.groups + n_groups * data.is_barred, np.tile(quotas, 2)
    if (np.bincount(cells, minlength=len(quotas)) <= quotas).all():
        return partitions.take(data.positions)
    wanted = data.weights
    if data.query is not None:
        sample = partitions.take(fixed_sample(len(data), sample_size(partitions, _COMPARED_ROWS)))
        resemblance = Resemblance.of(data.query, sample.X, np.ones(len(sample)))
        wanted = np.concatenate(*partitions.fold(add_up, _importance, resemblance))
    by_cell = replace(data, strata=cells, sample_weight=None)
    importance = importance_of(wanted, cells) * Ladders.of(by_cell).importance(by_cell)
    chances = priority_sample(importance, draws(data.positions, seed=0), cells, quotas)
    chances[data.initial] = 1
    pool = partitions.take(np.flatnonzero(chances))
    weights, cells_kept = pool.weights / chances[pool.positions], cells[pool.positions]
    weights *= ratio(np.bincount(cells, data.weights), np.bincount(cells_kept, weights))[cells_kept]
    return replace(pool, sample_weight=weights)


def _importance(shard: Rows, resemblance: Resemblance) -> tuple[list[Array]]:
    return ([resemblance.importance(shard.X[part]) for part in row_chunks(shard.X)],)


def _greedy_pool(objective: ShardedObjective, partitions: Partitions, picks: Array, dearest: Array) -> Pool:
    quotas = _Quotas(partitions, objective.least_pool, picks)
    refuse_if_too_large(
        quotas.pool.sum() * (3 * partitions.row_bytes + 1000),
        f"The {quotas.pool.sum():,.0f} candidates for a selection of up to {picks.sum():,.0f} rows",
        "Select fewer rows, lower the target, or reduce the number of columns.",
    )
    begin_stage("Choosing candidates")
    data = replace(partitions.data.take(np.empty(0, np.int64)), constant=objective.constant)
    reducer = Reducer(objective.local._prepare, data, dearest, has_clients(objective.objective, data.query))
    counts = [_counts(partitions, span) for span in partitions.spans]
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
    return Pool(rows, n_queries, plan, is_greedy=True)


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
