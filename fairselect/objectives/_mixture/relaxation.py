"""A bound on a mixture is the weighted sum of bounds on its terms."""

from itertools import pairwise

import numpy as np

from fairselect._core.oracle import HasRelaxation, Relaxation
from fairselect._core.values import ModularBound
from fairselect._utils.arrays import Array
from fairselect.objectives._mixture.terms import Term

_SURROGATE_MARGIN = 1e-5


class _JointRelaxation(Relaxation):
    """Each term's multipliers get a unit in which its first slope has length 1, so that one step size suits all."""

    def __init__(self, parts: list[tuple[float, Relaxation]], fixed: ModularBound, selected: Array) -> None:
        self.parts, self.fixed, self.cost = parts, fixed, sum(part.cost for _, part in parts)
        ends = np.cumsum([0, *(len(part.start) for _, part in parts)])
        self.spans = [slice(start, stop) for start, stop in pairwise(ends)]
        self.start, self.low, self.high, self.units = np.empty((4, ends[-1]))
        for (scale, part), span in zip(parts, self.spans, strict=True):
            length = np.linalg.norm(part.slope(part.start, selected, np.ones(len(selected))))
            self.units[span] = unit = scale * (length or 1.0)
            self.start[span], self.low[span], self.high[span] = part.start * unit, part.low * unit, part.high * unit

    def bound(self, multipliers: Array) -> ModularBound:
        constant, weights = self.fixed
        for (scale, part), own in zip(self.parts, self._own(multipliers), strict=True):
            bound = part.bound(own)
            constant, weights = constant + scale * bound.constant, weights + scale * bound.weights
        return ModularBound(constant, weights)

    def slope(self, multipliers: Array, rows: Array, amounts: Array) -> Array:
        pairs = zip(self.parts, self._own(multipliers), strict=True)
        slopes = [scale * part.slope(own, rows, amounts) for (scale, part), own in pairs]
        return np.concatenate([np.empty(0), *slopes]) / self.units

    def _own(self, multipliers: Array) -> list[Array]:
        """Clipped, since changing the unit rounds."""
        pairs = zip(self.parts, self.spans, strict=True)
        return [np.clip(multipliers[span] / self.units[span], part.low, part.high) for (_, part), span in pairs]


def joint_relaxation(terms: list[Term], selected: Array) -> Relaxation | None:
    """None if nothing bounds some term."""
    parts, constant, weights = [], 0.0, np.zeros(terms[0].oracle.data.n_rows)
    for term in terms:
        if isinstance(term.oracle, HasRelaxation) and (relaxation := term.oracle.relaxation(selected)):
            parts.append((term.scale, relaxation))
        elif bound := _fixed_bound(term, selected):
            constant, weights = constant + term.scale * bound.constant, weights + term.scale * bound.weights
        else:
            return None
    return _JointRelaxation(parts, ModularBound(constant, weights), selected)


def _fixed_bound(term: Term, selected: Array) -> ModularBound | None:
    """By the gains on no rows, which is exact for scores, by those on the selection, or by the value of all rows."""
    oracle, bounds = term.oracle, []
    n_rows, is_monotone = oracle.data.n_rows, oracle.traits.monotone
    for held in (selected[:0], selected) if is_monotone else (selected[:0],):
        state, others, weights = oracle.at(held), np.setdiff1d(oracle.data.candidates, held), np.zeros(n_rows)
        if (gains := state.gain_bounds(others)) is not None:
            weights[others] = gains
            margin = _SURROGATE_MARGIN * abs(state.value) * oracle.traits.surrogate
            bounds.append(ModularBound(state.value + margin, weights))
    if is_monotone and term.value_range.is_exact:
        bounds.append(ModularBound(term.value_range.ceiling, np.zeros(n_rows)))
    return min(
        bounds, key=lambda bound: bound.constant + np.sort(bound.weights)[::-1][: len(selected)].sum(), default=None
    )
