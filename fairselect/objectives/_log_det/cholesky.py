"""An incremental Cholesky factor of I + K that updates a row only when its gain is asked for."""

from typing import Any

import numpy as np

from fairselect._core.data import Data
from fairselect._similarity.distances import Cosine, Rbf
from fairselect._similarity.kernels import Kernel
from fairselect._utils.arrays import Array, rank_within
from fairselect._utils.compiling import vectorised
from fairselect._utils.memory import refuse_if_too_large
from fairselect._utils.threads import parallel_for, share_out, slices
from fairselect._utils.wording import advice
from fairselect.objectives._log_det.determinants import NOT_PSD, inverse_of

_SHORTLISTED = "To fit in memory, rows with low gains were dropped from the candidates along the way."
_NO_SLOT, _DROPPED = -1, -2
_TILE = 16
_BLOCK_ROWS = 512
_BLOCK_SPEED = 12
"""How many times faster a matrix product brings rows up to date than substitution row by row."""
_LEAST_LAG = 16


class LazyCholesky:
    """``residual[row]`` is the Schur complement of the first ``level[row]`` pivots: the gain's exponential.

    A row's part of the factor takes a slot in ``parts``. When memory runs out of slots, the rows of
    least residual are dropped: they report no gain from then on, though they can still be added.
    """

    def __init__(self, kernel: Kernel, data: Data, notes: list[str]) -> None:
        self.kernel, self.data, self.notes = kernel, data, notes
        # The compiled loop makes these kernels' entries itself; others are handed to it in blocks.
        self.points = kernel.points if isinstance(kernel, Rbf | Cosine) and not kernel.points.is_sparse else None
        self.gamma = kernel.gamma if isinstance(kernel, Rbf) else 0.0
        self.dtype: Any = self.points.dtype if self.points else np.float64
        self.residual = 1 + kernel.diagonal[: data.n_rows]
        self.level, self.slot = np.zeros(data.n_rows, np.int64), np.full(data.n_rows, _NO_SLOT)
        if data.is_candidate is not None:
            self.slot[~data.is_candidate] = _DROPPED
        self.size = self.n_slots_used = 0
        self._lazy_steps = self._refreshed_at = 0
        """Entries computed row by row since all rows were last brought up to date, and the size then."""
        self.rows = np.empty(0, np.int64)
        self.parts, self.pivot_parts = np.empty((2, 0, 0), self.dtype)
        self.pivot_points = np.empty((0, self.points.n_columns if self.points else 0), self.dtype)
        self.pivot_norms = np.empty(0)
        if data.picks is not None:
            self.check_memory(int(data.picks.sum()))

    def pivots(self) -> Array:
        return self.rows[: self.size]

    def residuals(self, rows: Array) -> Array:
        if self.size:
            self._assign_slots(rows[self.slot[rows] == _NO_SLOT])
            self._catch_up(rows[(self.slot[rows] >= 0) & (self.level[rows] < self.size)])
        return np.where(self.slot[rows] == _DROPPED, 1.0, self.residual[rows])

    def append(self, row: int) -> float:
        at, rows = self.size, np.array([row])
        if at == len(self.rows):
            self._grow()
        if self.slot[row] < 0:  # slot 0 is scratch space
            self.slot[row], self.level[row], self.residual[row] = 0, 0, 1 + self.kernel.diagonal[row]
        if self.level[row] < at:
            self._catch_up(rows)
        self.rows[at] = row
        self.pivot_parts[at, :at] = self.parts[self.slot[row], :at]
        self.pivot_parts[at, at] = np.sqrt(self.residual[row])
        if self.points:
            self.pivot_points[at], self.pivot_norms[at] = (part[0] for part in self.points.take(rows))
        self.slot[row], self.size = _DROPPED, at + 1
        return self.residual[row]

    def start_with(self, rows: Array, factor: Array) -> None:
        """Append many pivots to an empty factor, given their own lower Cholesky factor."""
        self._grow(len(rows))
        self.size = self._refreshed_at = len(rows)
        self.rows[: self.size], self.pivot_parts[: self.size, : self.size] = rows, factor
        if self.points:
            self.pivot_points[: self.size], self.pivot_norms[: self.size] = self.points.take(rows)
        self.slot[rows] = _DROPPED

    def refresh(self) -> Array | None:
        """Bring all rows with a slot up to date, once the lazy updates have cost as much. Returns those rows."""
        lag = self.size - self._refreshed_at
        if lag < _LEAST_LAG or self._lazy_steps * _BLOCK_SPEED < lag * (self.n_slots_used - self.size):
            return None
        rows = np.flatnonzero(self.slot > 0)
        is_recent = self.level[rows] >= self._refreshed_at
        for part in (rows[is_recent], rows[~is_recent]):
            self._catch_up_in_blocks(part)
        self._lazy_steps, self._refreshed_at = 0, self.size
        return rows

    def _catch_up_in_blocks(self, rows: Array) -> None:
        """From the lowest level among the rows, by matrix products."""
        first, size = int(self.level[rows].min(initial=self.size)), self.size
        if first == size:
            return
        pivots = self.kernel.take(self.rows[first:size])
        earlier, inverse = (
            self.pivot_parts[first:size, :first],
            inverse_of(np.tril(self.pivot_parts[first:size, first:size])),
        )

        def update(part: slice) -> None:
            batch = rows[part]
            slots = self.slot[batch]
            block = self.kernel.similarity(self.kernel.take(batch), pivots).astype(self.dtype, copy=False)
            block -= self.parts[slots, :first] @ earlier.T
            entries = block @ inverse.T
            self.parts[slots, first:size] = entries
            entries[np.arange(first, size) < self.level[batch, None]] = 0  # those are in the residual already
            self.residual[batch] -= np.einsum("ij,ij->i", entries, entries, dtype=float)
            self.level[batch] = size

        parallel_for(update, slices(len(rows), _BLOCK_ROWS))
        self._check_residuals(rows)

    def _check_residuals(self, rows: Array) -> None:
        if not self.points and (self.residual[rows] < 1 - 1e-4 * (1 + self.kernel.diagonal[rows])).any():
            raise ValueError(NOT_PSD)
        self.residual[rows] = np.maximum(self.residual[rows], 1)

    def _catch_up(self, rows: Array) -> None:
        if not len(rows):
            return
        if len(rows) > _TILE:
            rows = rows[np.argsort(self.level[rows], kind="stable")]
        lag = self.size - self.level[rows].mean()
        if len(rows) > _BLOCK_ROWS / 4 and lag > max(_LEAST_LAG, (self.size - self.level[rows].min()) / 4):
            self._catch_up_in_blocks(rows)
            return
        self._lazy_steps += int(lag * len(rows))

        def update(share: slice) -> None:
            for part in slices(share.stop - share.start, 1024):
                batch = rows[share][part]
                if self.points:
                    given, norms = self.points.take(batch)
                else:
                    given, norms = (
                        self.kernel.between(batch, self.pivots()[self.level[batch].min() :]),
                        self.pivot_norms,
                    )
                _substitute(
                    batch, given, norms, self.pivot_points, self.pivot_norms, self.gamma, self.pivot_parts[: self.size],
                    self.parts, self.slot, self.level, self.residual,
                )  # fmt: skip

        share_out(update, len(rows), 100 + lag * (15 + (self.size + self.pivot_points.shape[1]) / 12))
        self._check_residuals(rows)

    def check_memory(self, n_pivots: int, what: str = "", cure: str = "") -> None:
        cure = cure or f"Select fewer rows, or use {other_objective()}, which has no such limit."
        n_bytes = 2.0 * n_pivots * (n_pivots + min(self.data.n_rows, 2 * n_pivots)) * self.dtype().itemsize
        refuse_if_too_large(n_bytes, what or f"LogDet with {n_pivots:,} selected rows", cure)

    def _grow(self, needed: int = 0) -> None:
        n_rows, budget = self.data.n_rows, self.data.memory // 3 // self.dtype().itemsize
        expected = n_rows if self.data.picks is None else int(self.data.picks.sum()) + 1
        capacity = max(64, 2 * self.size)
        if self.size < expected and (
            (self.data.picks is not None and n_rows * expected <= budget) or capacity > expected
        ):
            capacity = expected
        capacity = min(max(capacity, needed), n_rows)
        self.check_memory(capacity)
        self.rows, self.pivot_norms = np.resize(self.rows, capacity), np.resize(self.pivot_norms, capacity)
        self.pivot_points = _enlarged(self.pivot_points, (capacity, self.pivot_points.shape[1]))
        self.pivot_parts = _enlarged(self.pivot_parts, (capacity, capacity))
        self._move_to(min(n_rows, max(budget // capacity, 2 * capacity)), capacity, needed=0)

    def _assign_slots(self, rows: Array) -> None:
        if self.n_slots_used + len(rows) >= len(self.parts):
            self._move_to(len(self.parts) - 1, self.parts.shape[1], needed=len(rows))
            rows = rows[self.slot[rows] == _NO_SLOT]
        self.slot[rows] = 1 + self.n_slots_used + np.arange(len(rows))
        self.n_slots_used += len(rows)

    def _move_to(self, n_slots: int, capacity: int, needed: int) -> None:
        if np.count_nonzero(self.slot > 0) + needed > n_slots:
            self._drop_all_but(n_slots)
        holders, parts = np.flatnonzero(self.slot > 0), np.empty((n_slots + 1, capacity), self.dtype)
        for part in slices(len(holders), 4096):
            parts[1:][part, : self.size] = self.parts[self.slot[holders[part]], : self.size]
        self.parts, self.n_slots_used = parts, len(holders)
        self.slot[holders] = 1 + np.arange(len(holders))

    def _drop_all_but(self, count: int) -> None:
        alive = np.random.default_rng(0).permutation(np.flatnonzero(self.slot != _DROPPED))
        groups = self.data.groups[alive]
        demand = np.bincount(groups) if self.data.picks is None else self.data.picks + 1e-3
        turn = rank_within(groups, self.residual[alive]) / demand[groups]
        self.slot[alive[np.argsort(turn, kind="stable")[count:]]] = _DROPPED
        if _SHORTLISTED not in self.notes:
            self.notes.append(_SHORTLISTED)


def other_objective() -> str:
    return advice(python="FacilityLocation", command="--objective facility_location")


def _enlarged(matrix: Array, shape: tuple[int, int]) -> Array:
    larger = np.empty(shape, matrix.dtype)
    larger[: matrix.shape[0], : matrix.shape[1]] = matrix
    return larger


@vectorised
def _dot(left: Array, right: Array, length: int) -> float:
    total = left.dtype.type(0)
    for index in range(length):
        total += left[index] * right[index]
    return total


@vectorised
def _substitute(
    rows: Array, given: Array, norms: Array, pivot_points: Array, pivot_norms: Array, gamma: float, pivot_parts: Array,
    parts: Array, slot: Array, level: Array, residual: Array,
) -> None:  # fmt: skip
    """Forward substitution up to the last pivot, a few rows at a time so that each pivot is read once.

    ``given`` holds the rows' points or, if the pivots have none, their similarities to the last pivots.
    """
    size, n_columns = len(pivot_parts), pivot_points.shape[1]
    for tile in range(0, len(rows), _TILE):
        members = rows[tile : tile + _TILE]
        first = size
        for row in members:
            first = min(first, level[row])
        for pivot in range(first, size):
            for index, row in enumerate(members):
                if level[row] > pivot:
                    continue
                if n_columns:
                    product = _dot(given[tile + index], pivot_points[pivot], n_columns)
                    distance = max(norms[tile + index] + pivot_norms[pivot] - 2 * product, 0.0)
                    similarity = np.exp(-gamma * distance) if gamma else 1 - distance / 2
                else:
                    similarity = given[tile + index, pivot - size]
                part = parts[slot[row]]
                entry = (similarity - _dot(part, pivot_parts[pivot], pivot)) / pivot_parts[pivot, pivot]
                part[pivot] = entry
                residual[row] -= entry * entry
        for row in members:
            level[row] = size
