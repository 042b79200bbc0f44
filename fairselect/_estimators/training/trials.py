"""Judging a subset by rows that it could not take."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fairselect._estimators.training.examples import Examples
from fairselect._estimators.training.fairness import Parity, Rates, stratum_accuracies
from fairselect._estimators.training.recipes import Recipe
from fairselect._estimators.training.sampling import apportion, highest
from fairselect._estimators.training.student import Student, TrialFailed
from fairselect._utils.arrays import Array

_MOST_HELD_OUT = 10_000
_LEAST_HELD_OUT = 10
_PARTS = 8  # of the held-out rows, for a standard error
_ROWS_FOR_A_RATE = 1000
_SMALL_SUBSET = 0.15  # of the pool: what it leaves is still much like the data


@dataclass(frozen=True)
class Goal:
    parity: Parity | None
    max_gap: float
    worst_group: bool

    @property
    def is_fair(self) -> bool:
        return self.worst_group or self.parity is not None


@dataclass(frozen=True)
class Trial:
    recipe: Recipe
    rows: Array
    model: Any
    score: float
    rates: Rates | None

    @property
    def lowest_rate(self) -> float:
        assert self.rates
        return self.rates.lowest


class Examiner:
    def __init__(self, student: Student, goal: Goal, fraction: float, rng: np.random.Generator) -> None:
        examples = student.examples
        self._student, self._goal = student, goal
        self.held_out = _hold_out(examples, fraction, rng)
        self.pool = np.setdiff1d(np.arange(examples.n_rows), self.held_out, assume_unique=True)
        lacking = _ROWS_FOR_A_RATE - examples.table(self.held_out).sum(axis=1)
        self._top_up = self.pool[highest(rng.random(len(self.pool)), examples.groups.codes[self.pool], lacking)]

    @property
    def has_enough_rows(self) -> bool:
        parity = self._goal.parity
        if parity and len(np.unique(parity.examples.groups.codes[self.held_out[parity.counted(self.held_out)]])) < 2:
            return False
        return len(self.held_out) >= _LEAST_HELD_OUT

    def examine(self, recipe: Recipe, rows: Array) -> Trial:
        model = self._student.fit(rows)
        return Trial(recipe, rows, model, self._student.score(model, self.held_out), self._rates(model, rows))

    def gain(self, trial: Trial, baselines: list[Trial]) -> tuple[float, float]:
        """The score above the baselines' mean, and its standard error from the held-out rows and from the draws."""
        scores = [baseline.score for baseline in baselines]
        between_draws = np.var(scores, ddof=1)
        try:
            differences = self._part_scores(trial) - np.mean(list(map(self._part_scores, baselines)), axis=0)
            from_rows = np.var(differences, ddof=1) / _PARTS
        except TrialFailed:  # some scores need every class, and a part may lack one
            from_rows = between_draws
        return trial.score - float(np.mean(scores)), float(np.sqrt(from_rows + between_draws / len(scores)))

    def _part_scores(self, trial: Trial) -> Array:
        return np.array([self._student.score(trial.model, self.held_out[part::_PARTS]) for part in range(_PARTS)])

    def _rates(self, model: Any, selected: Array) -> Rates | None:
        student, parity, rows = self._student, self._goal.parity, self.held_out
        if self._goal.worst_group:
            return stratum_accuracies(student.examples, student.predict(model, rows), rows)
        if parity is None:
            return None
        # A small group's held-out rows give a rate that is mostly noise. Its other unselected rows may help where
        # labels play no part: recipes choose by label, so what they leave of one class is not like that class.
        if not parity.among_positives and len(selected) <= _SMALL_SUBSET * len(self.pool):
            rows = np.r_[rows, np.setdiff1d(self._top_up, selected)]
        return parity.measure(student.predict(model, rows), rows)


def _hold_out(examples: Examples, fraction: float, rng: np.random.Generator) -> Array:
    """A stratified sample, in the order of its strata. It has a row of each class that can spare one."""
    sizes = examples.table()
    most = np.maximum(sizes - 1, 0)
    least = np.zeros_like(sizes)
    least[sizes.argmax(axis=0), np.arange(examples.n_classes)] = 1
    total = min(round(fraction * examples.n_rows), _MOST_HELD_OUT, most.sum())
    counts = apportion(total, sizes.ravel(), most.ravel(), least.ravel())
    rows = rng.permutation(highest(rng.random(examples.n_rows), examples.strata, counts))
    return rows[np.argsort(examples.strata[rows], kind="stable")]
