"""Trying recipes, and choosing among them by rows that none of them could take."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from fairselect._estimators.training.builder import Builder
from fairselect._estimators.training.failures import TrialFailed
from fairselect._estimators.training.fairness import ParitySteering, Rates, WorstGroupSteering
from fairselect._estimators.training.held_out import Split, split_rows
from fairselect._estimators.training.near_copies import share_with_near_copies
from fairselect._estimators.training.recipes import Recipe, recipes_for
from fairselect._estimators.training.student import Student
from fairselect._estimators.training.teacher import Teacher
from fairselect._estimators.training.trials import Examiner, Goal, Trial
from fairselect._utils.arrays import Array
from fairselect._utils.threads import begin_stage, show_progress

_LARGEST_PART_OF_CANDIDATES = 0.6  # a larger subset is tried at a smaller scale, so that recipes can refuse rows
_RANDOM_DRAWS = 3
_PARITY_STEPS = (3, 7)  # at least, and at most
_WORST_GROUP_STEPS = 5
_AIM = 0.5  # of max_gap. Measured gaps are noisy, so aiming at the limit would miss it every other time.


@dataclass
class Outcome:
    rows: Array
    recipe: Recipe
    split: Split
    chosen: Trial | None = None
    """None if nothing was tried."""
    baselines: list[Trial] = field(default_factory=list)
    trials: list[Trial] = field(default_factory=list)
    is_doubted: Array | None = None
    gain: tuple[float, float] | None = None
    """Over the random samples, and its standard error."""
    audit: Rates | None = None
    """The chosen trial's rates on the audit rows."""
    random_audits: list[Rates] = field(default_factory=list)
    share_with_near_copies: float = 0.0
    """Of the validation rows."""
    notes: list[str] = field(default_factory=list)


class Search:
    def __init__(self, student: Student, space: Array, size: int, goal: Goal, held_out_fraction: float) -> None:
        self._student, self._examples, self._goal = student, student.examples, goal
        self._rng = np.random.default_rng(student.seed)
        everything = np.arange(self._examples.n_rows)
        self._split = split_rows(self._examples, held_out_fraction, goal.is_fair, self._rng)
        self._examiner = Examiner(student, goal, self._split, self._rng)
        self._candidates = self._split.candidates
        self._on_all_rows = Builder(student, space, everything, size)
        self._builder = Builder(student, space, self._candidates, self._tried_size(size))
        self._teacher: Teacher | None = None
        self._trials: list[Trial] = []
        self._notes: list[str] = []

    def run(self, teach: Callable[[Array], Teacher], rows_with_gaps: Array) -> Outcome:
        random = Recipe("random", equal_strata=self._goal.worst_group)
        if obstacle := self._obstacle():
            return Outcome(self._on_all_rows.random(random, self._rng), random, self._split, notes=[obstacle])
        # These come first, so that an estimator or a scoring that does not work fails before the teacher trains.
        begin_stage("Trying random samples")
        baselines = [self._baseline(random) for _ in range(_RANDOM_DRAWS)]
        self._check_gaps(baselines[0], rows_with_gaps)
        if self._examples.difficulty is None or self._goal.is_fair:
            self._teacher = teach(self._candidates)
        if self._teacher is None or self._teacher.has_skill:
            self._try_recipes()
        else:
            self._notes.append("The teacher predicts the labels no better than chance, so no other recipe was tried.")
        chosen = self._choose(baselines)
        return self._outcome(chosen, baselines)

    def _tried_size(self, size: int) -> int:
        """Below ``size`` if the candidates are too few for it, in all or in a group."""
        examples = self._examples
        owed = size * examples.table().sum(axis=1) // examples.n_rows
        has_every_group = (examples.table(self._candidates).sum(axis=1) >= owed).all()
        if has_every_group and size <= _LARGEST_PART_OF_CANDIDATES * len(self._candidates):
            return size
        return max(size * len(self._candidates) // examples.n_rows, min(size, examples.n_classes))

    def _obstacle(self) -> str | None:
        if self._on_all_rows.size == self._examples.n_rows:
            return "All rows were asked for, so nothing was tried."
        if not self._examiner.has_enough_rows:
            return "There are too few rows to hold some out and compare recipes, so this is a random sample."
        return None

    def _baseline(self, random: Recipe) -> Trial:
        rows = self._builder.random(random, self._rng)
        try:
            return self._examiner.examine(random, rows)
        except TrialFailed as error:
            raise ValueError(
                f"The estimator could not be fitted on a random sample of {len(rows):,} rows and scored on "
                f"{len(self._split.validation):,} others: {error}"
            ) from error

    def _check_gaps(self, baseline: Trial, rows: Array) -> None:
        """The random samples may have missed a few gaps, on which every recipe would then fail."""
        if not len(rows):
            return
        try:
            self._student.predict(baseline.model, rows)
        except TrialFailed as error:
            raise ValueError(f"X contains NaN, first in row {rows[0]}, and the estimator failed: {error}") from error

    def _try_recipes(self) -> None:
        goal, teacher = self._goal, self._teacher
        recipes = recipes_for(self._student, teacher, goal.is_fair)
        if goal.worst_group:
            assert teacher
            recipe = replace(recipes[0], equal_strata=True)
            scores = recipe.teacher_scores(teacher, self._examples)
            self._steer(recipe, WorstGroupSteering(self._examples, scores, self._candidates, self._rng))
            return
        begin_stage("Trying recipes")
        for done, recipe in enumerate(recipes, 1):
            self._try(recipe)
            show_progress(done / len(recipes))
        if goal.parity and self._trials:
            assert teacher
            best = max(self._trials, key=lambda trial: trial.score)
            if self._excess(best):
                scores = best.recipe.teacher_scores(teacher, self._examples)
                self._steer(best.recipe, ParitySteering(goal.parity, scores, self._candidates, _AIM * goal.max_gap))

    def _steer(self, recipe: Recipe, steering: ParitySteering | WorstGroupSteering) -> None:
        begin_stage("Making it fairer")
        least, most = _PARITY_STEPS if self._goal.parity else (_WORST_GROUP_STEPS, _WORST_GROUP_STEPS)
        for step in range(1, most + 1):
            trial = self._try(replace(recipe, offsets=steering.offsets()))
            if trial is None or (step >= least and any(map(self._is_settled, self._trials))):
                return
            assert trial.rates
            steering.correct(trial.rates)
            show_progress(step / most)

    def _try(self, recipe: Recipe) -> Trial | None:
        try:
            rows = self._builder.build(recipe, recipe.judge(self._teacher, self._examples), self._rng)
            self._trials.append(self._examiner.examine(recipe, rows))
        except TrialFailed as error:  # such as too few rows of a class in an early round
            self._notes.append(f"A recipe was left out, as the estimator failed on its rows: {error}")
            return None
        return self._trials[-1]

    def _excess(self, trial: Trial) -> float:
        """How far the gap is from being safely within its limit."""
        if self._goal.parity is None:
            return 0.0
        assert trial.rates
        limit = self._goal.max_gap
        safe = max(limit - trial.rates.gap_error, (1 + _AIM) / 2 * limit)
        return max(trial.rates.gap - safe, 0.0)

    def _is_settled(self, trial: Trial) -> bool:
        """Whether the gap is within its limit, but not so far within that it costs more of the score than it must."""
        assert trial.rates
        return not self._excess(trial) and trial.rates.gap > _AIM / 2 * self._goal.max_gap

    def _merit(self, trial: Trial) -> tuple[float, float]:
        return trial.lowest_rate if self._goal.worst_group else -self._excess(trial), trial.score

    def _choose(self, baselines: list[Trial]) -> Trial:
        random = max(baselines, key=self._merit)
        best = max([random, *self._trials], key=self._merit)
        if best is random or self._merit(best)[0] > self._merit(random)[0]:
            return best
        gain, error = self._examiner.gain(best, baselines)
        return best if gain > error else random

    def _outcome(self, chosen: Trial, baselines: list[Trial]) -> Outcome:
        recipe, final = chosen.recipe, self._on_all_rows
        outcome = Outcome(chosen.rows, recipe, self._split, chosen, baselines, self._trials)
        outcome.share_with_near_copies = share_with_near_copies(final.space, self._examples, self._split)
        outcome.notes = list(dict.fromkeys(self._notes))
        judgement = None
        if recipe.method != "random":
            judgement = recipe.judge(self._teacher, self._examples)
            outcome.is_doubted, outcome.gain = ~judgement.is_trusted, self._examiner.gain(chosen, baselines)
        outcome.audit = self._examiner.audit(chosen)
        outcome.random_audits = [rates for rates in map(self._examiner.audit, baselines) if rates]
        if len(chosen.rows) < final.size:
            outcome.rows = final.build(recipe, judgement, self._rng) if judgement else final.random(recipe, self._rng)
            outcome.notes.append(
                f"The figures are for subsets of {len(chosen.rows):,} rows, the same part of those that were not held "
                "out. The best recipe was then followed on all rows."
            )
        return outcome
