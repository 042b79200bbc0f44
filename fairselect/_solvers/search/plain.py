"""Moves for any objective: take a few rows out, refill greedily, and undo unless it is about as good."""

import numpy as np

from fairselect._core.oracle import HasNeighbours
from fairselect._solvers.search.moves import Moves, Record, keep, note_change
from fairselect._solvers.selection import Selection
from fairselect._utils.arrays import Array

_CALL_COST = 4e4
_STEP_WORK = 1e5
_RISK = 0.3
"""A stuck search accepts losses of about this fraction of the typical one."""
_RIVALS = (1, 3, 12)
"""A row that leaves is the least useful of one of these many, drawn at random."""
_BY_DENSITY = 0.8


def query_cost(selection: Selection, unit: float) -> float:
    """A user's objective has an unknown cost, so ``refine=1`` gets about as many queries as greedy took."""
    return selection.state.traits.query_cost or unit / max(0.7 * selection.problem.n_queries, 500)


class PlainMoves(Moves):
    def __init__(self, selection: Selection, seed: int, pool: Array | None, unit: float) -> None:
        super().__init__(selection, seed)
        self.pool = selection.problem.ground.candidates if pool is None else pool
        self.query_cost = query_cost(selection, unit)
        self.move_cost = _CALL_COST + selection.state.traits.move_cost + self.query_cost
        self.n_sampled = int(max(16, _STEP_WORK / self.query_cost))
        self.promising = self.pool[:0]
        """Runners-up of recent steps, and at first of greedy."""
        if (gains := selection.problem.latest_gains) is not None:
            self.promising = self.pool[np.argsort(-gains[self.pool], kind="stable")[: self.n_sampled]]
        self._neighbours = selection.state.neighbours if isinstance(selection.state, HasNeighbours) else None
        self.typical_change = 0.0
        self.n_failures = 0

    def advance(self, record: Record, work: float, goal: float) -> float:
        self.spent = 0.0
        while self.spent < work and record.value[0] < goal:
            self._step(record)
        return self.spent

    def _step(self, record: Record) -> None:
        selection = self.selection
        before = selection.value
        removed = self._ruin()
        added = self._recreate(removed)
        for row in removed + added:
            note_change(record, row)
        change = selection.value - before
        self.n_failures += 1
        if selection.value > record.value[0]:
            keep(record, selection.usage, selection.value)
            self.n_failures = 0 if change > 1e-12 * abs(before) else self.n_failures
        if change < 0:
            # A slow running median: the scale at which a step down is worth the risk.
            self.typical_change = (self.typical_change or -change) * (1.05 if -change > self.typical_change else 0.95)
        is_stuck = self.n_failures > selection.size and selection.value >= record.value[0] - self.typical_change
        if change < (_RISK * self.typical_change * np.log(self.rng.random()) if is_stuck else 0):
            for row in added:
                selection.remove(row)
            for row in removed:
                selection.add(row)
            self.spent += len(added + removed) * self.move_cost
        self.spent += _CALL_COST + len(added + removed) * self.move_cost

    def _ruin(self) -> list[int]:
        selection = self.selection
        free = selection.free_rows
        if not len(free):
            return []
        count = int(self.rng.geometric(0.5)) if self.n_failures > len(free) else 1
        drawn = np.unique(free[self.rng.integers(len(free), size=count * int(self.rng.choice(_RIVALS)))])
        if len(drawn) > count:
            drawn = drawn[np.argsort(selection.state.losses(drawn) / selection.problem.prices[drawn])[:count]]
            self.spent += _CALL_COST + 8 * self.query_cost
        for row in drawn:
            selection.remove(row)
        return drawn.tolist()

    def _recreate(self, removed: list[int]) -> list[int]:
        selection, added = self.selection, []
        candidates = self._candidates(removed)
        prices = selection.problem.prices if self.rng.random() < _BY_DENSITY else None
        # The first new row is another one, or most steps would put back what they took.
        barred = removed
        while len(candidates := selection.addable(candidates)):
            gains = selection.measure(candidates)
            self.spent += _CALL_COST + len(candidates) * self.query_cost
            scores = gains if prices is None else gains / prices[candidates]
            for row in barred:
                scores[candidates == row] = min(0, scores.min())
            best = int(scores.argmax())
            if scores[best] <= 0:
                if not barred:
                    break
            else:
                selection.add(candidates[best])
                added.append(int(candidates[best]))
                self._remember(candidates, scores)
            barred = []
        return added

    def _candidates(self, removed: list[int]) -> Array:
        if len(self.pool) <= 2 * self.n_sampled:
            return self.pool
        drawn = self.pool[self.rng.integers(len(self.pool), size=self.n_sampled)]
        related = [self._neighbours(row) for row in removed] if self._neighbours else []
        self.spent += _CALL_COST + 100 * self.n_sampled
        return np.unique(np.concatenate([drawn, self.promising, np.array(removed, np.int64), *related]))

    def _remember(self, candidates: Array, scores: Array) -> None:
        if len(self.promising) and len(candidates) > 1:
            runner_up = candidates[np.argpartition(scores, -2)[-2]]
            self.promising[self.rng.integers(len(self.promising))] = runner_up
