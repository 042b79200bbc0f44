"""A set cover on the stored edges, whose reported values and bounds are those of all pairs."""

from dataclasses import replace

import numpy as np

from fairselect._core.oracle import Relaxation
from fairselect._core.values import Evaluation
from fairselect._utils.arrays import Array, ratio
from fairselect._utils.warnings import warn_user
from fairselect.objectives._radius_cover.balls import Balls
from fairselect.objectives._set_cover.oracle import CoverOracle
from fairselect.objectives._set_cover.relaxation import CoverRelaxation

_LONGEST_PASS = 2e9
"""Nanoseconds. A certificate takes several passes over all pairs, if they are not stored."""
_LINKED_PAIR_COST = 20
_THINNED = (
    "The radius links too many pairs to store, so in crowded regions a sample of the rows was tried. "
    "Value, coverage and representatives are exact."
)


class RadiusOracle(CoverOracle):
    def __init__(self, balls: Balls) -> None:
        edges, complete_rows = balls.edges()
        super().__init__(balls.data, edges, balls.weights)
        self.balls, self._lacks_edges = balls, np.bincount(complete_rows, minlength=balls.data.n_rows) == 0
        plan = f"a graph of {edges.nnz:,} pairs within the radius"
        self.traits = replace(self.traits, plan=plan, surrogate=edges is not balls.whole, similarity=balls.description)
        if balls.whole is None:
            self.notes.append(_THINNED)
        if n_unreachable := np.count_nonzero(balls.weights) - np.count_nonzero(self.weights):
            self.notes.append(f"Coverage leaves out {n_unreachable:,} rows that have no candidate within the radius.")
        if balls.is_overlap.all():
            warn_user(
                "Every row is within the radius of an existing row, so whatever is selected adds nothing. "
                "Check that existing is not X itself, or lower the radius."
            )
        if balls.is_overlap.any():
            self.notes.append(f"{balls.is_overlap.sum():,} rows are within the radius of an existing row.")

    def clear(self) -> None:
        super().clear()
        self._is_value_true = True

    def add(self, row: int) -> None:
        super().add(row)
        self._is_value_true &= not self._lacks_edges[row]

    def evaluate(self, order: Array) -> Evaluation:
        balls, weights = self.balls, self.weights
        first, nearest = balls.serve(order)
        is_covered, coverage, stakes = first >= 0, None, None
        nearest[balls.is_overlap] = -1
        if not balls.are_queries:
            nearest[order] = np.arange(len(order))  # among copies, each stands for itself
            stakes = np.bincount(self.data.groups, weights)
            coverage = ratio(np.bincount(self.data.groups, weights * is_covered), stakes)
        gains = np.bincount(first[is_covered], weights[is_covered], len(order)).astype(float)
        stands_for = np.bincount(nearest[nearest >= 0], weights[nearest >= 0], len(order)).astype(float)
        return Evaluation(
            float((weights * is_covered).sum()), gains, stands_for, coverage, nearest, group_stakes=stakes
        )

    def gain_bounds(self, candidates: Array) -> Array | None:
        """The uncovered weight within each row's radius. On top of an understated value, it would bound nothing."""
        if not self._is_value_true:
            return None
        balls, left = self.balls, self.weights * (self.times_covered == 0)
        if balls.whole is not None:
            return (balls.whole @ left)[candidates]
        if len(candidates) * len(left) * (balls.search.pair_cost + _LINKED_PAIR_COST) > _LONGEST_PASS:
            return None
        return balls.search.weight_within(candidates, balls.clients[left > 0], left[left > 0])

    def relaxation(self, selected: Array) -> Relaxation:
        balls, candidates = self.balls, self.data.candidates
        if balls.whole is not None:
            return CoverRelaxation(balls.whole, self.weights)
        # A sample of the clients with all their edges. The other clients count as covered.
        is_kept = balls.thinned(balls.clients, candidates)
        sets = balls.by_row(balls.search.graph(candidates, balls.clients[is_kept]), candidates)
        return CoverRelaxation(sets, self.weights[is_kept], float(self.weights[~is_kept].sum()))
