"""Rounds of swaps. Each looks at some selected rows and their likeliest replacements, which are called its focus."""

from typing import Any, NamedTuple

import numpy as np

from fairselect._core.oracle import HasNeighbours, Mismatch, Oracle
from fairselect._solvers.matching.annealing import CLOSED, anneal, rate_partners
from fairselect._solvers.matching.limits import Limits, mark_replacements, swap
from fairselect._solvers.problem import Problem
from fairselect._utils.arrays import Array, rank_within
from fairselect._utils.threads import show_progress

_MOST_LEAVING, _ENTERING = 512, 1024
_MOST_SCANNED, _FEWEST_SCANNED, _SCAN_WORK = 32768, 4096, 4e7
_PAIRS_RATED = 3e6
_RANDOM_PART = 0.125
"""Of the rows that may enter. The best ones alone may all mend the same fault."""
_MOST_COPIES = 4
_USUAL_ROUNDS, _FEWEST_ROUNDS, _PASSES_OVER_MANY = 12, 3, 2
_USUAL_WORK = 3e9
"""Nanoseconds. Slow objectives get fewer rounds."""
_STEPS_PER_ROW, _MOST_STEPS = 150, 20_000
_HEAT = 0.3
"""The loss that a swap may take in the first round, over the distance from a row to the nearest other."""
_ROUNDING = 1e-5
"""Of the mean distance. Rows closer than this are copies."""
_OFFERED, _MIXED_PASSES, _NEIGHBOURS_IN_FOCUS = 32, 2, 2048


class Focus(NamedTuple):
    rows: Array
    """The selected rows come first."""
    n_selected: int
    slopes: Array
    distances: Array


class SwapSearch:
    """Simulated annealing on a `Mismatch`. ``chances`` says how often each row should be looked at."""

    def __init__(
        self, problem: Problem, mismatch: Mismatch, rows: Array, limits: Limits, chances: Array,
        rng: np.random.Generator,
    ) -> None:  # fmt: skip
        self.problem, self.mismatch, self.limits, self.rng = problem, mismatch, limits, rng
        self.free = np.setdiff1d(rows, problem.ground.initial)
        self.is_open = problem.ground.is_candidate & (chances > 0)
        self.is_open[rows] = False
        self.running_chances = np.cumsum(chances * problem.ground.is_candidate)
        self.n_scanned = int(np.clip(_SCAN_WORK / mismatch.slope_cost, _FEWEST_SCANNED, _MOST_SCANNED))
        self.last_entering = self.free[:0]

    def rows(self) -> Array:
        return np.append(self.problem.ground.initial, self.free)

    def run(self, refine: float, goal: float = np.inf) -> Array:
        """The rows that it ends at."""
        if not len(self.free) or not self.is_open.any():
            return self.rows()
        n_rounds = self._n_rounds(refine)
        for done in range(n_rounds):
            places = self._places_to_leave()
            focus = self._focus(self.free[places])
            heats = _HEAT * (1 - np.array([done, done + 1]) / n_rounds)
            chosen = focus.rows[self._walk(focus, heats)]
            leaving, entering = np.setdiff1d(self.free[places], chosen), np.setdiff1d(chosen, self.free[places])
            self.mismatch.exchange(leaving, entering)
            self.is_open[leaving], self.is_open[entering] = True, False
            self.free[places], self.last_entering = chosen, focus.rows
            show_progress((done + 1) / n_rounds)
            if goal < np.inf and done >= n_rounds // 3 and self.mismatch.press_toward(goal, self.rows()):
                break
        return self.rows()

    def _n_rounds(self, refine: float) -> int:
        n_pairs = _PAIRS_RATED + (_MOST_LEAVING + _ENTERING) ** 2
        work = self.n_scanned * self.mismatch.slope_cost + n_pairs * self.mismatch.distance_cost
        usual = np.clip(_USUAL_WORK / work, _USUAL_ROUNDS / 2, _USUAL_ROUNDS)
        passes = _PASSES_OVER_MANY * (len(self.free) // _MOST_LEAVING)
        return max(_FEWEST_ROUNDS, round(refine * (usual + passes)))

    def _places_to_leave(self) -> Array:
        """Of many selected rows, the least useful and as many at random."""
        places = self.rng.permutation(len(self.free))[: self.n_scanned // 4]
        if len(places) <= _MOST_LEAVING:
            return places
        half = _MOST_LEAVING // 2
        return np.append(places[:half], _highest(places[half:], -self.mismatch.slopes(self.free[places[half:]]), half))

    def _focus(self, leaving: Array) -> Focus:
        others = self._drawn(leaving)
        slopes = self.mismatch.slopes(np.append(leaving, others))
        slopes = (slopes - slopes[0]).astype(np.float32)
        self.problem.n_queries += len(slopes)
        if len(others) > _ENTERING:
            entering = self._likeliest(leaving, slopes[: len(leaving)], others, slopes[len(leaving) :])
            others, slopes = others[entering], np.append(slopes[: len(leaving)], slopes[len(leaving) + entering])
        rows = np.append(leaving, others)
        return Focus(rows, len(leaving), slopes, self.mismatch.distances(rows, rows))

    def _drawn(self, leaving: Array) -> Array:
        if np.count_nonzero(self.is_open) <= self.n_scanned:
            return np.flatnonzero(self.is_open)
        marks = (np.arange(self.n_scanned) + self.rng.random(self.n_scanned)) / self.n_scanned
        rows = np.union1d(np.searchsorted(self.running_chances, marks * self.running_chances[-1]), self.last_entering)
        return rows[self.is_open[rows]]

    def _likeliest(self, leaving: Array, leaving_slopes: Array, others: Array, slopes: Array) -> Array:
        """The places, among the others, of those that would gain most in one swap."""
        shuffled, n_rated = self.rng.permutation(len(others)), int(_PAIRS_RATED / len(leaving))
        rated = np.union1d(shuffled[: n_rated // 2], _highest(shuffled, slopes[shuffled], n_rated // 2))
        if len(others) <= n_rated:
            rated = np.arange(len(others))
        distances, best = self.mismatch.distances(leaving, others[rated]), np.full(len(rated), CLOSED)
        least_distance = _ROUNDING * float(distances[0].mean())
        rate_partners(
            distances, leaving, leaving_slopes, others[rated], slopes[rated], self.limits, least_distance, best
        )
        copy_numbers = rank_within(np.unique(best, return_inverse=True)[1], self.rng.random(len(best)))
        best[copy_numbers >= _MOST_COPIES] = CLOSED
        n_random = int(_RANDOM_PART * _ENTERING)
        ties = self.rng.permutation(len(rated))
        return np.union1d(_highest(rated[ties], best[ties], _ENTERING - n_random), shuffled[-n_random:])

    def _walk(self, focus: Focus, heats: Array) -> Array:
        """The places in the focus that are selected in the end."""
        selected, closure = np.arange(focus.n_selected), np.zeros(len(focus.rows), np.float32)
        closure[selected] = CLOSED
        apart = focus.distances[: focus.n_selected]
        least_distance = _ROUNDING * float(apart.mean())
        nearest = apart.min(axis=1, where=apart > least_distance, initial=apart.max())
        n_steps = min(_STEPS_PER_ROW * len(focus.rows), _MOST_STEPS)
        # The last passes only descend.
        cooling = np.linspace(heats[0], heats[1], n_steps)
        temperatures = np.append(cooling, np.zeros(4 * len(selected))) * np.median(nearest)
        allowances = (temperatures * self.rng.exponential(size=len(temperatures))).astype(np.float32)
        anneal(focus.distances, focus.rows, focus.slopes, closure, selected, self.limits, least_distance, allowances)
        return selected


class MixedSearch(SwapSearch):
    """For a mismatch beside other terms, whose gains have to be asked for at each step."""

    def __init__(self, *arguments: Any, rest: Oracle, scale: float) -> None:
        """``rest`` holds the same rows, and ``scale`` is what a unit of the mismatch is worth in its units."""
        super().__init__(*arguments)
        self.rest, self.scale, self.near = rest, scale, self.free[:0]

    def _drawn(self, leaving: Array) -> Array:
        if isinstance(self.rest, HasNeighbours):
            near = np.unique(np.concatenate([leaving, *map(self.rest.neighbours, leaving.tolist())]))
            self.near = self.rng.permutation(near[self.is_open[near]])[:_NEIGHBOURS_IN_FOCUS]
        return np.union1d(super()._drawn(leaving), self.near)

    def _likeliest(self, leaving: Array, leaving_slopes: Array, others: Array, slopes: Array) -> Array:
        slopes = (slopes + self.rest.gains(others) / self.scale).astype(np.float32)
        likeliest = super()._likeliest(leaving, leaving_slopes, others, slopes)
        return np.union1d(likeliest, np.searchsorted(others, self.near))

    def _walk(self, focus: Focus, heats: Array) -> Array:
        rows, slopes, selected = focus.rows, focus.slopes, np.arange(focus.n_selected)
        is_open, last_gains = np.arange(len(rows)) >= len(selected), np.zeros(len(rows))
        last_gains[is_open] = self.rest.gains(rows[is_open])
        for turn in np.tile(selected, _MIXED_PASSES):
            old, may_enter = selected[turn], is_open.copy()
            mark_replacements(self.limits, rows[old], rows, may_enter)
            places, apart = np.flatnonzero(may_enter), focus.distances[old]
            changes = self.scale * (slopes - slopes[old] - apart).astype(float)
            promising = _highest(places, (changes + last_gains)[places], _OFFERED)
            offered = np.append(old, np.union1d(promising, _highest(places, -apart[places], _OFFERED)))
            self.rest.remove(int(rows[old]))
            new = offered[np.argmax(self.rest.gains(rows[offered]) + changes[offered])]
            self.rest.add(int(rows[new]))
            self.problem.n_queries += len(offered)
            if new != old:
                swap(self.limits, rows[old], rows[new])
                selected[turn], is_open[old], is_open[new] = new, True, False
                slopes += focus.distances[new] - apart
        return selected


def _highest(items: Array, scores: Array, count: int) -> Array:
    """In no particular order."""
    if len(items) <= count:
        return items
    return items[np.argpartition(-scores, count)[:count]]
