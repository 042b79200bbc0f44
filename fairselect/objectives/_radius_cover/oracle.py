"""A set cover on the stored edges, whose reported values and bounds are those of all pairs."""

import heapq
from dataclasses import replace

import numpy as np

from fairselect._core.data import Data
from fairselect._core.ground_set import GroundSet
from fairselect._core.oracle import Relaxation
from fairselect._core.values import Evaluation, ValueRange
from fairselect._utils.arrays import Array, rank_within, ratio
from fairselect._utils.warnings import warn_user
from fairselect._utils.wording import named
from fairselect.objectives._radius_cover.balls import Balls
from fairselect.objectives._set_cover.core import small_cover
from fairselect.objectives._set_cover.oracle import CoverOracle
from fairselect.objectives._set_cover.relaxation import CoverRelaxation

_MANY_ROWS = 10_000
"""From here on, adding rows one call at a time would take longer than finding their pairs."""


class RadiusOracle(CoverOracle):
    def __init__(self, balls: Balls, description: str, pool: tuple[Array, Data] | None = None) -> None:
        """With a ``pool``, the oracle's rows are only those at some positions, which still cover all clients."""
        edges, complete_rows = balls.edges()
        self.balls = balls
        self._reachable = balls.weights * (np.bincount(edges.indices, minlength=edges.shape[1]) > 0)
        self._lacks_edges = np.bincount(complete_rows, minlength=balls.data.n_rows) == 0
        is_surrogate = edges is not balls.whole
        self._positions: Array | None = None
        data = balls.data
        if pool:
            self._positions, data = pool
            edges, self._lacks_edges = edges[self._positions], self._lacks_edges[self._positions]
        super().__init__(data, edges, balls.weights)
        plan = f"a graph of {edges.nnz:,} pairs within the radius"
        self.traits = replace(self.traits, plan=plan, surrogate=is_surrogate, similarity=description)
        self.notes += balls.notes
        if n_unreachable := np.count_nonzero(balls.weights) - np.count_nonzero(self._reachable):
            self.notes.append(f"Coverage leaves out {n_unreachable:,} rows that have no candidate within the radius.")
        if balls.is_overlap.all() and not balls.data.is_part:
            warn_user(
                "Every row is within the radius of an existing row, so whatever is selected adds nothing. "
                f"Check that {named('existing')} is not {named('X')} itself, or lower the radius."
            )
        if balls.is_overlap.any():
            self.notes.append(f"{balls.is_overlap.sum():,} rows are within the radius of an existing row.")

    def clear(self) -> None:
        super().clear()
        self._is_value_true = True

    def add(self, row: int) -> None:
        super().add(row)
        self._is_value_true &= not self._lacks_edges[row]

    def value_range(self) -> ValueRange:
        return ValueRange(0.0, float(self._reachable.sum()))

    def evaluate(self, order: Array) -> Evaluation:
        balls, weights = self.balls, self._reachable
        if self._positions is not None:
            order = self._positions[order]
        first, nearest = balls.serve(order)
        is_covered, coverage, stakes = first >= 0, None, None
        nearest[balls.is_overlap] = -1
        if not balls.are_queries:
            nearest[order] = np.arange(len(order))  # among copies, each stands for itself
            stakes = np.bincount(balls.data.groups, weights)
            coverage = ratio(np.bincount(balls.data.groups, weights * is_covered), stakes)
        gains = np.bincount(first[is_covered], weights[is_covered], len(order)).astype(float)
        stands_for = np.bincount(nearest[nearest >= 0], weights[nearest >= 0], len(order)).astype(float)
        return Evaluation(
            float((weights * is_covered).sum()), gains, stands_for, coverage, nearest, group_stakes=stakes
        )

    def full_cover(self, ground: GroundSet, refine: float, seed: int) -> Array | None:
        if self.data.n_rows < _MANY_ROWS or self._positions is not None:
            return None
        return small_cover(self, ground, refine, seed)

    def ranked(self, rows: Array) -> Array | None:
        """Greedy's order, with the groups then interleaved in proportion."""
        if len(rows) < _MANY_ROWS:
            return None
        rows = np.sort(rows)
        sets = self.sets[rows]
        gains, is_shared = sets @ self.weights, np.bincount(sets.indices, minlength=sets.shape[1]) > 1
        # Only a row that shares a client with another gains less for coming later.
        overlapping = np.flatnonzero(sets @ is_shared)
        queue, state = list(zip((-gains[overlapping]).tolist(), overlapping.tolist(), strict=True)), self.at()
        heapq.heapify(queue)
        while queue:
            _, index = heapq.heappop(queue)
            gains[index] = state.gains(rows[index : index + 1])[0]
            if queue and (-gains[index], index) > queue[0]:
                heapq.heappush(queue, (-gains[index], index))
            else:
                state.add(rows[index])
        rows = rows[np.argsort(-gains, kind="stable")]
        groups = self.data.groups[rows]
        if np.ptp(groups) == 0:
            return rows
        turns = (rank_within(groups, -np.arange(len(rows))) + 0.5) / np.bincount(groups)[groups]
        return rows[np.argsort(turns, kind="stable")]

    def gain_bounds(self, candidates: Array) -> Array | None:
        """The uncovered weight within each row's radius. On top of an understated value, it would bound nothing."""
        if not self._is_value_true:
            return None
        return self.balls.gains(candidates, self.weights * (self.times_covered == 0))

    def relaxation(self, selected: Array) -> Relaxation:
        """The clients that are not in the sample count as covered."""
        sets, is_kept = self.balls.sample()
        return CoverRelaxation(sets, self.weights[is_kept], float(self.weights[~is_kept].sum()))
