"""Facility location less a charge for similar pairs of selected rows."""

from dataclasses import replace

import numpy as np

from fairselect._similarity.edges import Edges
from fairselect._similarity.forecast import loss_curve
from fairselect._similarity.kernels import Kernel
from fairselect._utils.arrays import Array, fixed_sample, split_by
from fairselect._utils.compiling import compiled
from fairselect._utils.threads import slices
from fairselect.objectives._base import Evaluation, ModularBound, Oracle, Relaxation, ValueRange
from fairselect.objectives._facility_location.oracle import FacilityOracle

_SEARCHED_ROWS = 2000
_CHARGED_PICKS = 256


class RedundancyOracle(Oracle):
    """A graph would miss the many distant pairs, so there the charge comes from the picks, or a sample of them."""

    monotone = False

    def __init__(self, facility: FacilityOracle, strata: Array, redundancy: float) -> None:
        super().__init__(facility.data)
        self.facility, self.strata, self.kernel = facility, strata, facility.kernel
        self.notes, self.plan, self.top_value = facility.notes, facility.plan, facility.top_value
        self.separable, self.approximate = facility.separable, facility.approximate
        self.query_cost = (facility.query_cost or 0) + (2000 if self.approximate else 0)
        self.move_cost = 15 * self.query_cost
        self.redundancy, self.own = redundancy, self.kernel.diagonal.clip(0)
        self.rate = (redundancy / np.bincount(strata, facility.weights))[strata]
        self.clear()

    def clear(self) -> None:
        self.facility = self.facility.at()
        self._similarity_to_selected = np.zeros(self.data.n_rows)
        self._selected_off_edges: dict[int, list[int]] = {}
        self.value = 0.0

    def gains(self, candidates: Array) -> Array:
        return self.facility.gains(candidates) - self._charges(candidates, 1)

    def losses(self, rows: Array) -> Array:
        return self.facility.losses(rows) - self._charges(rows, -1)

    def add(self, row: int) -> None:
        self.value -= self.facility.value + self._charges(np.array([row]), 1)[0]
        self.facility.add(row)
        self.value += self.facility.value
        if self.facility.is_whole[self.strata[row]]:
            _spread(self.facility.edges, row, self.kernel.top, 1.0, self._similarity_to_selected)
        else:
            self._selected_off_edges.setdefault(self.strata[row], []).append(row)

    def remove(self, row: int) -> None:
        self.value -= self.facility.value - self._charges(np.array([row]), -1)[0]
        self.facility.remove(row)
        self.value += self.facility.value
        if self.facility.is_whole[self.strata[row]]:
            _spread(self.facility.edges, row, self.kernel.top, -1.0, self._similarity_to_selected)
        else:
            self._selected_off_edges[self.strata[row]].remove(row)

    def related(self, row: int) -> Array:
        return self.facility.related(row)

    def tolerance(self, value: float) -> float:
        return self.facility.tolerance(value)

    def scale(self) -> ValueRange:
        floor, ceiling, _ = self.facility.scale()
        floor -= self.redundancy * self.own.max() / self.facility.weights.sum()
        # The best value takes about a quarter of the rows, which a graph made for a few picks cannot find.
        if self.approximate and self.data.n_rows > _SEARCHED_ROWS and self.data.multiplicity is None:
            self.notes.append("Coverage is an estimate: the best value with no budget is forecast from random rows.")
            return ValueRange(floor, sum(map(self._forecast_best_value, self.facility.strata)), is_exact=False)
        return ValueRange(floor, ceiling)

    def evaluate(self, order: Array) -> Evaluation:
        served = self.facility.evaluate(order)
        charges = self.rate[order] * pair_similarities(self.kernel, order, self.strata[order])
        return replace(served, value=served.value - float(charges.sum()), gains=served.gains - charges)

    def relaxation(self, selected: Array) -> Relaxation | None:
        inner = self.facility.relaxation(selected)
        return inner and _LessOwnCharge(inner, self.rate * self.own)

    def _forecast_best_value(self, rows: Array) -> float:
        sample = rows[fixed_sample(len(rows), 256)]
        own, mean = self.own[rows].mean(), self.kernel.between(sample, sample).clip(0).mean()
        return max(
            len(rows) * (self.kernel.top - loss) - self.rate[rows[0]] * picks * (own + (picks - 1) * mean)
            for picks, loss in loss_curve(self.kernel, rows)
        )

    def _charges(self, rows: Array, sign: int) -> Array:
        """``sign`` is 1 for unselected rows, and -1 for selected ones, whose sums include themselves."""
        similarity = self._similarity_to_selected[rows]
        if self._selected_off_edges:
            strata = self.strata[rows]
            for stratum in self._selected_off_edges.keys() & set(strata.tolist()):
                if selected := self._selected_off_edges[stratum]:
                    sample = np.array(selected[:: -(-len(selected) // _CHARGED_PICKS)])
                    sums = self.kernel.losses_to(rows[strata == stratum], sample, lambda _, block: block.sum(1, float))
                    mean_losses = np.concatenate(list(sums)) / len(sample)
                    similarity[strata == stratum] = len(selected) * (self.kernel.top - mean_losses)
        return self.rate[rows] * (2 * similarity + sign * self.own[rows])


def pair_similarities(kernel: Kernel, order: Array, strata: Array) -> Array:
    """What each row adds to the similarity summed over ordered pairs, within cells, of the rows so far."""
    added = np.zeros(len(order))
    for turns in split_by(strata):
        for part in slices(len(turns), 512):
            rows, earlier = order[turns[part]], order[turns[: part.start]]
            block = np.tril(kernel.between(rows, rows).clip(0))
            losses = sum(kernel.losses_to(earlier, rows, lambda _, block: block.sum(axis=0, dtype=float)))
            added[turns[part]] = 2 * (block.sum(axis=1) + kernel.top * len(earlier) - losses) - block.diagonal()
    return added


class _LessOwnCharge(Relaxation):
    """Of the charge, a plane can keep only each row's pair with itself."""

    def __init__(self, inner: Relaxation, own_charges: Array) -> None:
        self.inner, self.own_charges = inner, own_charges
        self.start, self.low, self.high, self.cost = inner.start, inner.low, inner.high, inner.cost

    def plane(self, multipliers: Array) -> ModularBound:
        constant, weights = self.inner.plane(multipliers)
        return ModularBound(constant, weights - self.own_charges)

    def slope(self, multipliers: Array, rows: Array, amounts: Array) -> Array:
        return self.inner.slope(multipliers, rows, amounts)


@compiled
def _spread(edges: Edges, row: int, top: float, sign: float, totals: Array) -> None:
    start, first = edges.start[row], edges.first[row]
    for edge in range(start, edges.stop[row]):
        i = first + edge - start if first >= 0 else edges.client[edge]
        totals[edges.row_of[i]] += sign * (top - edges.loss[edge])
