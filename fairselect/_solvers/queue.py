"""Lazy evaluation: gains only shrink, so an old gain is a bound, and few rows need a new one."""

import numpy as np

from fairselect._constraints.usage import Usage, can_add
from fairselect._core.oracle import RefreshesGains
from fairselect._solvers.selection import Selection
from fairselect._utils.arrays import Array
from fairselect._utils.compiling import inlined, uncounted

_FIRST_BATCH, _LARGEST_BATCH = 4, 4096


class LazyQueue:
    """Heaps of candidates, all in one or one for each group. Picks equal plain greedy's, ties to the lower index."""

    def __init__(self, selection: Selection, candidates: Array, by_group: bool, prices: Array) -> None:
        self.selection, self.prices = selection, prices
        segments = selection.problem.ground.groups[candidates] if by_group else np.zeros(len(candidates), np.int64)
        keys, is_short = selection.bounds[candidates] / prices[candidates], len(candidates) <= _LARGEST_BATCH
        # A sorted list is a heap, and sorting a short one spares a first small fit some compiling.
        order = np.lexsort((candidates, -keys, segments)) if is_short else np.argsort(segments, kind="stable")
        self.rows, self.keys = candidates[order], keys[order]
        self.lengths = np.bincount(segments, minlength=selection.problem.n_groups)
        self.starts = np.cumsum(self.lengths) - self.lengths
        self._refreshing = selection.state if isinstance(selection.state, RefreshesGains) else None
        self._is_queued = np.zeros(selection.problem.n_rows, bool)
        self._is_queued[candidates] = True
        self._batch = np.empty(_LARGEST_BATCH, np.int64)
        if not is_short:
            _heapify(self.rows, self.keys, self.starts, self.lengths)

    def best(self, segment: int = 0, useful_only: bool = True, usage: Usage | None = None) -> int:
        """The row of highest gain for its price that fits, or -1. Rows that do not fit are dropped for good."""
        selection, n_measured, batch = self.selection, 0, _FIRST_BATCH
        while True:
            row, n_measured = _exchange(
                self.rows, self.keys, self.starts[segment], self.lengths, segment, usage or selection.usage,
                selection.bounds, self.prices, selection.stamps, selection.version, useful_only, self._batch,
                n_measured, batch,
            )  # fmt: skip
            if not n_measured:
                return row
            selection.measure(self._batch[:n_measured])
            batch = min(2 * batch, _LARGEST_BATCH)

    def note_pick(self, row: int) -> None:
        """Lets the objective hand over many gains at once, if it can."""
        selection, self._is_queued[row] = self.selection, False
        if self._refreshing is None or (refreshed := self._refreshing.refreshed_gains(self._is_queued)) is None:
            return
        rows, gains = refreshed
        selection.bounds[rows], selection.stamps[rows] = gains, selection.version
        selection.problem.n_queries += len(rows)
        self.keys = selection.bounds[self.rows] / self.prices[self.rows]
        _heapify(self.rows, self.keys, self.starts, self.lengths)

    def top_row(self, segment: int) -> int:
        return self.rows[self.starts[segment]]

    def top_key(self, segment: int) -> float:
        return float(self.keys[self.starts[segment]]) if self.lengths[segment] else -np.inf


@inlined
def _precedes(key: float, row: int, other_key: float, other_row: int) -> bool:
    return (key > other_key) | ((key == other_key) & (row < other_row))


@inlined
def _sink(rows: Array, keys: Array, length: int, at: int | np.int64, row: int, key: float) -> None:
    while 2 * at + 1 < length:
        child = 2 * at + 1
        if child + 1 < length:
            child += _precedes(keys[child + 1], rows[child + 1], keys[child], rows[child])
        if not _precedes(keys[child], rows[child], key, row):
            break
        rows[at], keys[at], at = rows[child], keys[child], child
    rows[at], keys[at] = row, key


@uncounted
def _heapify(all_rows: Array, all_keys: Array, starts: Array, lengths: Array) -> None:
    for segment, start in enumerate(starts):
        rows, keys = all_rows[start:], all_keys[start:]
        for at in range(lengths[segment] // 2 - 1, -1, -1):
            _sink(rows, keys, lengths[segment], at, rows[at], keys[at])


@uncounted
def _exchange(
    all_rows: Array, all_keys: Array, start: int, lengths: Array, segment: int, usage: Usage, bounds: Array,
    prices: Array, stamps: Array, version: int, useful_only: bool, batch: Array, n_measured: int, batch_size: int,
) -> tuple[int, int]:  # fmt: skip
    """Take the measured batch back. Return the best fresh row or -1, and how many stale rows went into ``batch``."""
    rows, keys, length = all_rows[start:], all_keys[start:], lengths[segment]
    for row in batch[:n_measured]:
        stamps[row], key, at = version, bounds[row] / prices[row], length
        while at and _precedes(key, row, keys[(at - 1) // 2], rows[(at - 1) // 2]):
            rows[at], keys[at], at = rows[(at - 1) // 2], keys[(at - 1) // 2], (at - 1) // 2
        rows[at], keys[at] = row, key
        length += 1
    n_stale, best = 0, -1
    while length and n_stale < batch_size and (keys[0] > 0 or not useful_only):
        row = rows[0]
        if can_add(usage, row):
            if stamps[row] == version:
                best = row
                break
            batch[n_stale] = row
            n_stale += 1
        length -= 1
        _sink(rows, keys, length, np.int64(0), rows[length], keys[length])
    lengths[segment] = length
    return best, n_stale
