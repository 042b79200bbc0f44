"""Counts the queries that the pseudo-code would make without lazy evaluation, which the paper's claims are about."""

import time
from contextlib import contextmanager
from dataclasses import dataclass
from unittest.mock import patch

from fairselect._constraints.usage import addable
from fairselect._solvers.queue import LazyQueue


@dataclass
class Count:
    queries: int = 0
    seconds: float = 0.0
    """Spent on counting, which is no part of the algorithm."""


_open_counts = []


def tally(usage, rows):
    """A plain algorithm would now ask for the gain of each of these rows that fits."""
    for count in _open_counts:
        start = time.thread_time()
        count.queries += len(addable(usage, rows))
        count.seconds += time.thread_time() - start


@contextmanager
def counting():
    """Every greedy step goes through `LazyQueue.best`, where a plain step would ask for all that is queued."""
    lazy_best = LazyQueue.best

    def best(queue, segment=0, useful_only=True, usage=None):
        queued = queue.rows[queue.starts[segment] :][: queue.lengths[segment]]
        tally(usage or queue.selection.usage, queued)
        return lazy_best(queue, segment, useful_only, usage)

    _open_counts.append(Count())
    try:
        with patch.object(LazyQueue, "best", best):
            yield _open_counts[-1]
    finally:
        _open_counts.pop()
