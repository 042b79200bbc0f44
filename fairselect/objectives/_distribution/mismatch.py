"""What the search lowers: how far the selected rows' features add up to something else than they should."""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fairselect._core.oracle import Mismatch
from fairselect._utils.arrays import Array, split_by
from fairselect._utils.compiling import vectorised
from fairselect.objectives._distribution.columns import Columns
from fairselect.objectives._distribution.view import View

_WITHIN_PARTS = 0.5
"""The weight of each part's own mismatch, beside 1 for that of the whole."""
_EMPHASIS = 2.0
_ROW_COST = 50.0


class Means(NamedTuple):
    """The features' means in the rows to look like. A part is a group, a class within it, or several small ones."""

    part_of: Array
    """For each row of X."""
    shares: Array
    by_view: list[Array]
    """With a row for each part."""


class Excess(Mismatch):
    def __init__(
        self, views: list[View], means: Means, size: float, rows: Array, judge: Callable[[Array], tuple[float, Array]]
    ) -> None:
        """``rows`` should add up to ``size`` typical ones. ``judge`` gives rows' value, and each column's alone."""
        self.views, self.means, self.judge = [copy.copy(view) for view in views], means, judge
        self.excess = [-size * means.shares[:, None] * mean for mean in means.by_view]
        self.has_parts = len(means.shares) > 1
        self.slope_cost = _ROW_COST + sum(view.potential_cost for view in views)
        self.distance_cost = sum(view.distance_cost for view in views)
        self.exchange(rows[:0], rows)

    def exchange(self, leaving: Array, entering: Array) -> None:
        rows, signs = np.append(leaving, entering), np.repeat([-1.0, 1.0], [len(leaving), len(entering)])
        for part, places in self._by_part(rows):
            for view, excess in zip(self.views, self.excess, strict=True):
                excess[part] += view.sums(rows[places], signs[places])

    def slopes(self, rows: Array) -> Array:
        potentials, parts = np.zeros(len(rows)), self._by_part(rows)
        for view, excess in zip(self.views, self.excess, strict=True):
            whole = excess.sum(axis=0)
            for part, places in parts:
                sums = whole + _WITHIN_PARTS * excess[part] if self.has_parts else whole
                potentials[places] += view.potentials(rows[places], sums)
        return -2 * potentials

    def distances(self, rows: Array, others: Array) -> Array:
        distances = np.zeros((len(rows), len(others)), np.float32)
        for view in self.views:
            view.add_distances(rows, others, distances)
        if self.has_parts:
            # The features of different parts are at right angles.
            left, right = self._lengths(rows), self._lengths(others)
            parts = self.means.part_of
            _add_within_parts(distances, parts[rows], parts[others], left, right)
        return distances

    def press_toward(self, goal: float, rows: Array) -> bool:
        value, by_column = self.judge(rows)
        if value < goal and len(by_column):
            columns = self.views[0]
            assert isinstance(columns, Columns)
            factors = np.ones(len(columns.reaches))
            factors[np.flatnonzero(by_column < goal)] = _EMPHASIS
            columns.emphasise(factors)
        return value >= goal

    def _lengths(self, rows: Array) -> Array:
        return np.asarray(sum(view.lengths(rows) for view in self.views), np.float32)

    def _by_part(self, rows: Array) -> list[tuple[int, Array]]:
        parts = self.means.part_of[rows] if self.has_parts else np.zeros(len(rows), np.int64)
        return [(part, places) for part, places in enumerate(split_by(parts)) if len(places)]


@vectorised
def _add_within_parts(distances: Array, parts: Array, other_parts: Array, lengths: Array, other_lengths: Array) -> None:
    weight = np.float32(_WITHIN_PARTS)
    for row in range(len(parts)):
        found, part, length = distances[row], parts[row], lengths[row]
        for at in range(len(found)):
            apart, across = found[at], length + other_lengths[at]
            found[at] = apart + weight * (apart if part == other_parts[at] else across)
