"""Log-det's state: a Cholesky factor that grows with the selection."""

from collections.abc import Iterable

import numpy as np

from fairselect._core.data import Data
from fairselect._core.oracle import Oracle, Traits
from fairselect._core.values import Evaluation, ValueRange
from fairselect._similarity.distances import DistanceKernel
from fairselect._similarity.kernels import Kernel
from fairselect._utils.arrays import Array, rank_within
from fairselect._utils.warnings import warn_user
from fairselect._utils.wording import named
from fairselect.objectives._log_det.cholesky import LazyCholesky, other_objective
from fairselect.objectives._log_det.determinants import (
    QUICK_SAMPLE_ROWS,
    SAMPLE_ROWS,
    estimate_note,
    extrapolated_values,
    gains_in_order,
    kernel_factor,
)
from fairselect.objectives._log_det.swept import SweptOracle

_EXACT_ROWS = 2048
_EXACT_ROWS_FOR_TARGET = 4096
_SLOW_PICKS = 1000
_RANDOM_ROWS_PER_PICK = 8
"""Greedy needs fewer rows than random ones do, but rarely by more than this factor."""
_FLOAT32_MARGIN = 1e-4
_PROBES_PER_GROUP = 256
_LEAST_SPARE = 256
_FEWEST_AT_ONCE = 256


class LogDetOracle(Oracle):
    def __init__(self, data: Data, kernel: Kernel) -> None:
        super().__init__(data)
        self.kernel, self._evaluated = kernel, (np.empty(0, np.int64), np.empty(0))
        self.clear()
        self.traits = Traits(
            "lazy incremental Cholesky",
            query_cost=100 + 4 * kernel.entry_cost,
            surrogate=self.factor.dtype == np.float32,
            rewards_copies=True,
            similarity=kernel.description,
        )

    def clear(self) -> None:
        self.factor = LazyCholesky(self.kernel, self.data, self.notes)
        self.value = 0.0

    def gains(self, candidates: Array) -> Array:
        return np.log(self.factor.residuals(candidates))

    def at(self, rows: Iterable[int] = ()) -> "LogDetOracle":
        rows = np.fromiter(rows, np.int64)
        if len(rows) < _FEWEST_AT_ONCE:
            return super().at(rows)
        state, factor = super().at(), kernel_factor(self.kernel, rows, self.factor.dtype)
        state.factor.start_with(rows, factor)
        state.value = float(2 * np.log(factor.diagonal(), dtype=float).sum())
        return state

    def refreshed_gains(self, is_queued: Array) -> tuple[Array, Array] | None:
        rows = self.factor.refresh()
        if rows is None:
            return None
        rows = rows[is_queued[rows]]
        return rows, np.log(self.factor.residual[rows])

    def gain_bounds(self, candidates: Array) -> Array:
        self.factor.residuals(candidates)
        return np.log(self.factor.residual[candidates]) + _FLOAT32_MARGIN * self.traits.surrogate

    def add(self, row: int) -> None:
        self.value += float(np.log(self.factor.append(row)))

    def remove(self, row: int) -> None:
        kept = self.at(other for other in self.factor.pivots() if other != row)
        self.factor, self.value = kept.factor, kept.value

    def tolerance(self, value: float) -> float:
        return 1e-9 * abs(value)

    def value_range(self) -> ValueRange:
        rows, has_target = self.data.candidates, self.data.picks is None
        if len(rows) <= (_EXACT_ROWS_FOR_TARGET if has_target else _EXACT_ROWS):
            return ValueRange(0.0, float(gains_in_order(self.kernel, rows).sum()))
        sample = self.kernel.sample(rows, SAMPLE_ROWS if has_target else QUICK_SAMPLE_ROWS)
        self.notes.append(estimate_note(len(sample)))
        sizes, values = extrapolated_values(self.kernel, sample, len(rows))
        if has_target:
            target = self.data.threshold or (self.data.coverage or 0) * values[-1]
            self._forecast_work(float(np.interp(target, values, sizes, left=0)))
        return ValueRange(0.0, float(values[-1]), is_exact=False)

    def _forecast_work(self, n_random_rows: float) -> None:
        least = int(n_random_rows / _RANDOM_ROWS_PER_PICK)
        cure = f"Set {named('n_samples')} or a budget, lower the target, or use {other_objective()}."
        self.factor.check_memory(least, f"This target needs {least:,} rows or more, for which LogDet", cure)
        if least > _SLOW_PICKS:
            warn_user(
                f"This target needs {least:,} rows or more, and LogDet's time grows with their cube: "
                f"expect many minutes, or hours. {cure}"
            )

    def evaluate(self, order: Array) -> Evaluation:
        if not len(order):
            return super().evaluate(order)
        known_order, known_gains = self._evaluated
        if not np.array_equal(order, known_order[: len(order)]):  # a cover asks for prefixes of one order
            known_order, known_gains = self._evaluated = order.copy(), gains_in_order(self.kernel, order)
        gains = known_gains[: len(order)].copy()
        return Evaluation(float(gains.sum()), gains, group_coverage=self.group_coverage(order))

    def group_coverage(self, selected: Array) -> Array | None:
        """The mean similarity to the most similar selected row, on a sample of each group."""
        if not isinstance(self.kernel, DistanceKernel) or not len(selected):
            return None
        groups = self.data.groups
        rows = np.flatnonzero(rank_within(groups, np.random.default_rng(0).random(len(groups))) < _PROBES_PER_GROUP)
        dissimilarities = self.kernel.least_dissimilarities(rows, selected)
        return 1 - np.bincount(groups[rows], dissimilarities) / np.bincount(groups[rows]) / self.kernel.top

    def search_state(self, selected: Array, promise: Array, work: float) -> tuple[Oracle, Array] | None:
        n_spare = max(_LEAST_SPARE, len(selected) // 2)
        if (len(selected) + n_spare) ** 3 / 15 > work / 2 and len(selected) > _LEAST_SPARE:
            return None
        others = np.setdiff1d(self.data.candidates, selected)
        groups, picks = self.data.groups[others], np.bincount(self.data.groups[selected], minlength=self.data.n_groups)
        turn = rank_within(groups, promise[others]) / (1 + picks[groups])
        pool = np.union1d(selected, others[np.argsort(turn, kind="stable")[:n_spare]])
        return SweptOracle(self.data, self.kernel, pool, selected), pool
