"""Local search for a mixture: plain moves, on rows that change from time to time if a term can hold only a few."""

from typing import TYPE_CHECKING

import numpy as np

from fairselect._core.oracle import HasSearchState, Oracle
from fairselect._solvers.search.driver import allowance
from fairselect._solvers.search.moves import Record
from fairselect._solvers.search.plain import PlainMoves
from fairselect._solvers.selection import Selection
from fairselect._utils.arrays import Array

if TYPE_CHECKING:
    from fairselect.objectives._mixture.oracle import MixtureOracle

_LEAST_WORK_PER_FOCUS = 4e7
_FOCUS_COST = 0.1
"""Nanoseconds for a new focus, over the cube of its rows."""
_RUNNERS_UP_PER_PICK, _LEAST_RUNNERS_UP = 2, 256
_SHARES = (0.6, 0.3, 0.1)
"""Of a focus: neighbours of the selected rows, greedy's runners-up, and any rows."""


class Focus:
    """The rows that every term's search state knows. Log-det's, for one, holds a matrix of all their pairs."""

    def __init__(self, oracles: list[Oracle], selected: Array, promise: Array, work: float) -> None:
        self.oracles, self.promise, self.work = oracles, promise, work
        self.is_selected = np.bincount(selected, minlength=len(promise)) > 0
        self.is_known = np.ones(len(promise), bool)

    def turn_to(self, promise: Array, states: list[Oracle]) -> bool:
        """Replace those states by new ones on the most promising rows. False if that would take too long."""
        selected, is_known, new_states = np.flatnonzero(self.is_selected), np.ones(len(promise), bool), list(states)
        for place, oracle in enumerate(self.oracles):
            if isinstance(oracle, HasSearchState):
                if (prepared := oracle.search_state(selected, promise, self.work)) is None:
                    return False
                new_states[place], pool = prepared
                if pool is not None:
                    is_known &= np.bincount(pool, minlength=len(promise)) > 0
        states[:], self.is_known, self.work = new_states, is_known, np.inf
        return True

    def admit(self, row: int, states: list[Oracle]) -> None:
        if not self.is_known[row]:
            self.turn_to(np.where(np.arange(len(self.promise)) == row, np.inf, self.promise), states)
        self.is_selected[row] = True

    def release(self, row: int) -> None:
        self.is_selected[row] = False


class MixtureMoves(PlainMoves):
    def __init__(self, selection: Selection, seed: int, state: "MixtureOracle") -> None:
        pool = np.flatnonzero(state.focus.is_known) if state.focus else None
        super().__init__(selection, seed, pool, allowance(selection.problem))
        self.state, self.work_on_focus = state, 0.0

    def advance(self, record: Record, work: float, goal: float) -> float:
        spent, focus = super().advance(record, work, goal), self.state.focus
        self.work_on_focus += spent
        cost = _FOCUS_COST * len(self.pool) ** 3 + 100 * self.selection.problem.n_rows
        knows_all = len(self.pool) >= len(self.selection.problem.ground.candidates)
        if focus is None or knows_all or self.work_on_focus < max(_LEAST_WORK_PER_FOCUS, 2 * cost):
            return spent
        focus.turn_to(self._drawn_promise(focus), self.state.states)
        self.pool, self.work_on_focus = np.flatnonzero(focus.is_known), 0.0
        self.promising = self.pool[:0]
        return spent + cost

    def _drawn_promise(self, focus: Focus) -> Array:
        """A random order of the rows, in which the likely replacements tend to come first."""
        rows, n_rows = self.selection.free_rows, len(focus.promise)
        neighbours = np.concatenate([rows, *map(self.state.neighbours, rows)])
        runners_up = np.argsort(-focus.promise)[: max(_LEAST_RUNNERS_UP, _RUNNERS_UP_PER_PICK * len(rows))]
        chances = np.zeros(n_rows)
        for share, some in zip(_SHARES, (neighbours, runners_up, np.arange(n_rows)), strict=True):
            chances[some] += share / max(len(some), 1)
        return chances / self.rng.exponential(size=n_rows)
