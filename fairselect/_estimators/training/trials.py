"""Judging a subset by rows that it could not take."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from fairselect._estimators.training.failures import TrialFailed
from fairselect._estimators.training.fairness import Parity, Rates, stratum_accuracies
from fairselect._estimators.training.held_out import Split, dealt
from fairselect._estimators.training.recipes import Recipe
from fairselect._estimators.training.sampling import highest
from fairselect._estimators.training.student import Student
from fairselect._utils.arrays import Array

_LEAST_HELD_OUT = 10
_PARTS = 8  # of the held-out rows, for a standard error
_ROWS_FOR_A_RATE = 3000
_FOLDS = 4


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
    """On the rows that steer and choose, so the chosen trial's are too good."""

    @property
    def lowest_rate(self) -> float:
        assert self.rates
        return self.rates.lowest


class Examiner:
    def __init__(self, student: Student, goal: Goal, split: Split, rng: np.random.Generator) -> None:
        self._student, self._examples, self._goal, self._split = student, student.examples, goal, split
        self._top_up = self._more_rows_for_rates(rng.random(len(split.candidates)))

    @property
    def has_enough_rows(self) -> bool:
        parity, split = self._goal.parity, self._split
        if parity:
            for rows in (np.r_[split.validation, self._top_up], split.audit):
                if len(np.unique(self._examples.groups.codes[rows[parity.counted(rows)]])) < 2:
                    return False
        return len(split.validation) >= _LEAST_HELD_OUT

    def examine(self, recipe: Recipe, rows: Array) -> Trial:
        model = self._student.fit(rows)
        return Trial(recipe, rows, model, self._student.score(model, self._split.validation), self._rates(model, rows))

    def audit(self, trial: Trial) -> Rates | None:
        """The trial's rates on rows that played no part in making or choosing it."""
        if not self._goal.is_fair:
            return None
        return self._measure(self._student.predict(trial.model, self._split.audit), self._split.audit)

    def gain(self, trial: Trial, baselines: list[Trial]) -> tuple[float, float]:
        """The score above the baselines' mean, and its standard error from the held-out rows and from the draws."""
        scores = [baseline.score for baseline in baselines]
        from_rows = between_draws = np.var(scores, ddof=1)
        with suppress(TrialFailed):  # some scores need every class, and a part may lack one
            differences = self._part_scores(trial) - np.mean(list(map(self._part_scores, baselines)), axis=0)
            if len(differences) > 1:
                from_rows = np.var(differences, ddof=1) / len(differences)
        return trial.score - float(np.mean(scores)), float(np.sqrt(from_rows + between_draws / len(scores)))

    def _part_scores(self, trial: Trial) -> Array:
        rows = self._split.validation
        parts = dealt(self._examples, rows, _PARTS)
        return np.array([self._student.score(trial.model, rows[parts == part]) for part in np.unique(parts)])

    def _more_rows_for_rates(self, priorities: Array) -> Array:
        """Candidates for the groups whose validation rows alone would give a rate that is mostly noise."""
        parity, candidates, validation = self._goal.parity, self._split.candidates, self._split.validation
        if parity is None or self._examples.times is not None:  # earlier rows may have other rates
            return candidates[:0]
        groups = self._examples.groups.codes
        present = np.bincount(groups[validation], parity.counted(validation), self._examples.n_groups)
        counted = parity.counted(candidates)
        return candidates[counted][
            highest(priorities[counted], groups[candidates[counted]], _ROWS_FOR_A_RATE - present)
        ]

    def _rates(self, model: Any, selected: Array) -> Rates | None:
        if not self._goal.is_fair:
            return None
        rows = np.r_[self._split.validation, self._top_up]
        predicted = self._student.predict(model, rows)
        # Recipes choose by label, so the rows that they leave are not like the group. The selected ones must count
        # too, and are predicted by models that did not see them.
        ids = self._examples.ids
        is_seen = np.isin(ids[rows], ids[selected])
        fold_of_id = np.empty(ids.max() + 1, np.int64)
        fold_of_id[ids[selected]] = dealt(self._examples, selected, _FOLDS)
        for fold in np.unique(fold_of_id[ids[rows[is_seen]]]):
            asked = is_seen & (fold_of_id[ids[rows]] == fold)
            with suppress(TrialFailed):  # a tiny subset may lose a class with the fold
                other_model = self._student.fit(selected[fold_of_id[ids[selected]] != fold])
                predicted[asked] = self._student.predict(other_model, rows[asked])
        return self._measure(predicted, rows)

    def _measure(self, predicted: Array, rows: Array) -> Rates:
        if self._goal.parity:
            return self._goal.parity.measure(predicted, rows)
        return stratum_accuracies(self._examples, predicted, rows)
