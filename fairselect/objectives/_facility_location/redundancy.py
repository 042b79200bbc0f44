"""Facility location less a charge for similar pairs of selected rows."""

from dataclasses import replace

import numpy as np

from fairselect._core.clients import Stratum
from fairselect._core.oracle import Oracle, Relaxation
from fairselect._core.values import Evaluation, ModularBound, ValueRange
from fairselect._similarity.edges import Edges
from fairselect._similarity.forecast import dissimilarity_curve
from fairselect._similarity.kernels import Kernel
from fairselect._utils.arrays import Array, ratio, split_by
from fairselect._utils.compiling import compiled
from fairselect._utils.threads import slices
from fairselect.objectives._facility_location.instance import FacilityInstance
from fairselect.objectives._facility_location.oracle import FacilityOracle

_SEARCHED_ROWS = 2000
"""Up to this many rows, the best value is found on all pairs even if the fit uses a graph."""
_CHARGED_PICKS = 256
_FORECAST_ROWS = 256
_PAIR_BLOCK = 512


class RedundancyOracle(Oracle):
    """A graph would miss the many distant pairs, so there the charge comes from the picks, or a sample of them."""

    def __init__(self, facility: FacilityOracle, redundancy: float) -> None:
        super().__init__(facility.data)
        self.facility, self.instance, self.notes = facility, facility.instance, facility.notes
        self.kernel, clients = self.instance.kernel, self.instance.clients
        query_cost = (facility.traits.query_cost or 0) + (2000 if facility.traits.surrogate else 0)
        self.traits = replace(facility.traits, monotone=False, query_cost=query_cost, move_cost=15 * query_cost)
        self.redundancy, self.own, self.strata = redundancy, self.kernel.diagonal.clip(0), clients.stratum_of
        stratum_weights = np.bincount(self.strata[clients.rows], clients.weights)
        self.rate = redundancy * ratio(np.ones(len(stratum_weights)), stratum_weights)[self.strata]
        self.clear()

    def clear(self) -> None:
        self.facility = self.facility.at()
        self._similarity_to_selected = np.zeros(self.data.n_rows)
        self._selected_off_edges: dict[int, list[int]] = {}
        self._charged, self.value = 0.0, self.facility.value

    def gains(self, candidates: Array) -> Array:
        return self.facility.gains(candidates) - self._charges(candidates, 1)

    def losses(self, rows: Array) -> Array:
        return self.facility.losses(rows) - self._charges(rows, -1)

    def add(self, row: int) -> None:
        self.facility.add(row)
        self._charge_for(row, 1)

    def remove(self, row: int) -> None:
        self.facility.remove(row)
        self._charge_for(row, -1)

    def neighbours(self, row: int) -> Array:
        return self.facility.neighbours(row)

    def tolerance(self, value: float) -> float:
        return self.facility.tolerance(value)

    def value_range(self) -> ValueRange:
        floor, ceiling, _ = self.facility.value_range()
        floor -= self.redundancy * self.own.max() / self.instance.weights.sum()
        # The best value takes about a quarter of the rows, which a graph made for a few picks cannot find.
        if self.traits.surrogate and self.data.n_rows > _SEARCHED_ROWS and not self.data.is_part:
            self.notes.append("Coverage is an estimate: the best value with no budget is forecast from random rows.")
            reachable = [stratum for stratum in self.instance.clients.strata if len(stratum.candidates)]
            return ValueRange(floor, sum(map(self._forecast_best_value, reachable)), is_exact=False)
        return ValueRange(floor, ceiling)

    def reference(self) -> Oracle:
        if not self.traits.surrogate or self.data.is_part:
            return self
        dense = FacilityInstance(self.data, self.kernel, self.instance.clients, n_neighbors=None, monotone=False)
        return RedundancyOracle(FacilityOracle(dense, self.traits.separable), self.redundancy)

    def evaluate(self, order: Array) -> Evaluation:
        served = self.facility.evaluate(order)
        charges = self.rate[order] * _pair_similarities(self.kernel, order, self.strata[order])
        return replace(served, value=served.value - float(charges.sum()), gains=served.gains - charges)

    def relaxation(self, selected: Array) -> Relaxation | None:
        inner = self.facility.relaxation(selected)
        return inner and _LessOwnCharge(inner, self.rate * self.own)

    def _forecast_best_value(self, stratum: Stratum) -> float:
        kernel, weight = self.kernel, self.instance.weights[stratum.span].sum()
        clients, candidates = (kernel.sample(rows, len(rows)) for rows in stratum[:2])
        sample, rate = candidates[:_FORECAST_ROWS], self.rate[candidates[0]]
        own, typical = self.own[candidates].mean(), kernel.between(sample, sample).clip(0).mean()
        curve = dissimilarity_curve(kernel, clients, candidates, self.instance.least[stratum.span].mean())
        return max(-weight * left - rate * picks * (own + (picks - 1) * typical) for picks, left in curve)

    def _charge_for(self, row: int, sign: int) -> None:
        self._charged += sign * self._charges(np.array([row]), sign)[0]
        self.value, stratum = self.facility.value - self._charged, self.strata[row]
        if self.instance.plan.is_whole[stratum]:
            instance = self.instance
            _spread(instance.edges, instance.clients.rows, instance.unserved, row, sign, self._similarity_to_selected)
        elif sign > 0:
            self._selected_off_edges.setdefault(stratum, []).append(row)
        else:
            self._selected_off_edges[stratum].remove(row)

    def _charges(self, rows: Array, sign: int) -> Array:
        """``sign`` is 1 for unselected rows, and -1 for selected ones, whose sums include themselves."""
        similarity = self._similarity_to_selected[rows]
        if self._selected_off_edges:
            strata = self.strata[rows]
            for stratum in self._selected_off_edges.keys() & set(strata.tolist()):
                if selected := self._selected_off_edges[stratum]:
                    sample = np.array(selected[:: -(-len(selected) // _CHARGED_PICKS)])
                    sums = _similarity_sums(self.kernel, rows[strata == stratum], sample)
                    similarity[strata == stratum] = sums * len(selected) / len(sample)
        return self.rate[rows] * (2 * similarity + sign * self.own[rows])


def _similarity_sums(kernel: Kernel, rows: Array, others: Array) -> Array:
    sums = kernel.map_blocks(rows, others, lambda _, block: block.sum(axis=1, dtype=float))
    return len(others) * kernel.tops[rows] - np.concatenate(list(sums))


def _pair_similarities(kernel: Kernel, order: Array, strata: Array) -> Array:
    """What each row adds to the similarity summed over ordered pairs, within strata, of the rows so far."""
    added = np.zeros(len(order))
    for turns in split_by(strata):
        for part in slices(len(turns), _PAIR_BLOCK):
            rows, earlier = order[turns[part]], order[turns[: part.start]]
            block = np.tril(kernel.between(rows, rows).clip(0))
            to_earlier = _similarity_sums(kernel, rows, earlier) if len(earlier) else 0.0
            added[turns[part]] = 2 * (block.sum(axis=1) + to_earlier) - block.diagonal()
    return added


class _LessOwnCharge(Relaxation):
    """Of the charge, a modular bound can keep only each row's pair with itself."""

    def __init__(self, inner: Relaxation, own_charges: Array) -> None:
        self.inner, self.own_charges = inner, own_charges
        self.start, self.low, self.high, self.cost = inner.start, inner.low, inner.high, inner.cost

    def bound(self, multipliers: Array) -> ModularBound:
        constant, weights = self.inner.bound(multipliers)
        return ModularBound(constant, weights - self.own_charges)

    def slope(self, multipliers: Array, rows: Array, amounts: Array) -> Array:
        return self.inner.slope(multipliers, rows, amounts)

    def long_step(self, slope: Array) -> Array | None:
        return self.inner.long_step(slope)


@compiled
def _spread(edges: Edges, clients: Array, tops: Array, row: int, sign: int, totals: Array) -> None:
    start, first = edges.start[row], edges.first[row]
    for edge in range(start, edges.stop[row]):
        i = first + edge - start if first >= 0 else edges.client[edge]
        totals[clients[i]] += sign * (tops[i] - edges.dissimilarity[edge])
