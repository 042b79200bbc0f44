"""The most that a weighted sum of rows can be under bounds on the labels' counts.

A certificate asks this a thousand times, for weights that change little. So each answer starts from the last one's
prices, and HiGHS sees only the rows that those leave in doubt. Any prices prove a bound, so none rests on HiGHS.
"""

from dataclasses import replace

import numpy as np

from fairselect._constraints.marginal.programs import Program
from fairselect._utils.arrays import Array

_IN_DOUBT, _IN_DOUBT_PER_PRICE = 200, 3
_MOST_ROUNDS = 12
_CLOSE_ENOUGH, _ROUNDING = 1e-5, 1e-13
_PENALTY = 100.0
"""For each row by which a bound is missed, in units of the largest weight."""


class LinearPeak:
    def __init__(self, program: Program) -> None:
        """``program`` has an item for each row, and the size as its last sum. Its values do not matter."""
        is_used = (program.sums @ program.most > 0) | (np.arange(len(program.low)) == len(program.low) - 1)
        used = np.flatnonzero(is_used)
        self.program = replace(program, sums=program.sums[used], low=program.low[used], high=program.high[used])
        self.prices: Array | None = None

    def amounts(self, weights: Array) -> Array:
        """Of each row. Their total weight is at least that of any solution."""
        if not weights.any():
            return np.zeros(len(weights))
        prices = self._first_prices(weights) if self.prices is None else self.prices
        margins = weights - self.program.sums.T @ prices
        amounts, lowest = (margins > 0).astype(float), self._bound(prices, margins)
        count = _IN_DOUBT + _IN_DOUBT_PER_PRICE * int(np.count_nonzero(prices))
        is_free, self.prices = np.zeros(len(weights), bool), prices
        is_free[_smallest(np.abs(margins), count)] = True
        for _ in range(_MOST_ROUNDS):
            free = np.flatnonzero(is_free)
            part = replace(self.program, values=weights).among(free, amounts)
            found = part.elastic(np.full(len(prices), _PENALTY * np.abs(weights).max())).fractional()
            if found is None:
                break
            amounts[free], margins = found.amounts[: len(free)], weights - self.program.sums.T @ found.prices
            if (bound := self._bound(found.prices, margins)) < lowest:
                lowest, self.prices = bound, found.prices
            regrets = np.where(is_free, 0, margins.clip(0) - margins * amounts)
            if regrets.sum() <= _CLOSE_ENOUGH * abs(lowest):
                break
            is_free[_smallest(-regrets, min(count, int(np.count_nonzero(regrets))))] = True
            count *= 2
        # What the rounds left undecided is charged to one row, so that the total is the proven bound.
        heaviest = np.abs(weights).argmax()
        amounts[heaviest] += max(lowest - weights @ amounts, 0) / weights[heaviest]
        return amounts

    def _first_prices(self, weights: Array) -> Array:
        """As if only the size mattered."""
        prices = np.zeros(len(self.program.low))
        prices[-1] = np.sort(weights)[-int(np.clip(self.program.high[-1], 1, len(weights)))]
        return prices

    def _bound(self, prices: Array, margins: Array) -> float:
        terms = np.append(prices * np.where(prices > 0, self.program.high, self.program.low), margins.clip(0).sum())
        return float(terms.sum() + _ROUNDING * np.abs(terms).sum())


def _smallest(values: Array, count: int) -> Array:
    return np.argpartition(values, count)[:count] if count < len(values) else np.arange(len(values))
