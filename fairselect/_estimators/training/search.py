"""Trying recipes, and choosing among them by rows that none of them could take."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fairselect._estimators.training.builder import Builder
from fairselect._estimators.training.examples import Examples
from fairselect._estimators.training.fairness import (
    Parity,
    ParitySteering,
    Rates,
    WorstGroupSteering,
    stratum_accuracies,
)
from fairselect._estimators.training.recipes import Recipe, recipes_for
from fairselect._estimators.training.sampling import apportion, highest
from fairselect._estimators.training.student import Student
from fairselect._estimators.training.teacher import Teacher
from fairselect._utils.arrays import Array
from fairselect._utils.threads import begin_stage, show_progress

_MOST_HELD_OUT = 10_000
_LEAST_HELD_OUT = 10
_LARGEST_PART_OF_POOL = 0.6  # a larger subset is tried at a smaller scale, or recipes would have no rows to refuse
_RANDOM_DRAWS = 3
_PARTS = 8  # of the held-out rows, for a standard error
_STEERING_STEPS = (3, 7)  # at least and at most
_AIM = 0.5  # of max_gap. Measured gaps are noisy, so aiming at the limit would miss it every other time.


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
    score: float
    part_scores: Array
    rates: Rates | None


@dataclass
class Outcome:
    rows: Array
    recipe: Recipe
    n_held_out: int = 0
    chosen: Trial | None = None
    """None if nothing was tried."""
    baselines: list[Trial] = field(default_factory=list)
    trials: list[Trial] = field(default_factory=list)
    is_doubted: Array | None = None
    notes: list[str] = field(default_factory=list)


class Search:
    def __init__(self, student: Student, space: Array, size: int, goal: Goal, held_out_fraction: float) -> None:
        self._student, self._examples, self._goal = student, student.examples, goal
        self._rng = np.random.default_rng(student.seed)
        everything = np.arange(self._examples.n_rows)
        self._held_out = _hold_out(self._examples, held_out_fraction, self._rng)
        self._pool = np.setdiff1d(everything, self._held_out, assume_unique=True)
        self._on_all_rows = Builder(student, space, everything, size)
        is_small = size <= _LARGEST_PART_OF_POOL * len(self._pool)
        tried_size = size if is_small else round(size * len(self._pool) / len(everything))
        self._builder = Builder(student, space, self._pool, tried_size)
        self._teacher: Teacher | None = None
        self._trials: list[Trial] = []
        self._notes: list[str] = []

    def run(self, teach: Callable[[Array], Teacher]) -> Outcome:
        random = Recipe("random", equal_strata=self._goal.worst_group)
        if obstacle := self._obstacle():
            return Outcome(self._on_all_rows.random(random.equal_strata, self._rng), random, notes=[obstacle])
        # These come first, so that an estimator or a scoring that does not work fails before the teacher trains.
        begin_stage("Trying random samples")
        baselines = [self._baseline(random) for _ in range(_RANDOM_DRAWS)]
        if self._examples.difficulty is None or self._goal.is_fair:
            self._teacher = teach(self._pool)
        if self._teacher is None or self._teacher.has_skill:
            self._try_recipes()
        else:
            self._notes.append("The teacher predicts y no better than chance, so no other recipe was tried.")
        chosen = self._choose(baselines)
        return self._outcome(chosen, baselines)

    def _obstacle(self) -> str | None:
        if self._on_all_rows.size == self._examples.n_rows:
            return "All rows were asked for, so nothing was tried."
        is_unmeasurable = self._goal.parity is not None and not self._goal.parity.counted(self._held_out).any()
        if len(self._held_out) < _LEAST_HELD_OUT or is_unmeasurable:
            return "There are too few rows to hold some out and compare recipes, so this is a random sample."
        return None

    def _baseline(self, random: Recipe) -> Trial:
        rows = self._builder.random(random.equal_strata, self._rng)
        try:
            return self._evaluate(random, rows)
        except ValueError as error:
            raise ValueError(
                f"The estimator could not be fitted on a random sample of {len(rows):,} rows and scored on "
                f"{len(self._held_out):,} others: {error}\nIt gets all columns of X as they are, so text needs a "
                "Pipeline that encodes it. Check also that scoring fits the estimator and y, that n_samples is "
                "enough for the estimator, and that no class has a single row."
            ) from error

    def _try_recipes(self) -> None:
        goal, teacher = self._goal, self._teacher
        recipes = recipes_for(self._student, teacher is not None, goal.is_fair)
        if goal.worst_group:
            assert teacher
            recipe = replace(recipes[0], equal_strata=True)
            scores = recipe.teacher_scores(teacher, self._examples)
            self._steer(recipe, WorstGroupSteering(self._examples, scores, self._pool, self._rng))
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
                self._steer(best.recipe, ParitySteering(goal.parity, scores, self._pool, _AIM * goal.max_gap))

    def _steer(self, recipe: Recipe, steering: ParitySteering | WorstGroupSteering) -> None:
        begin_stage("Making it fairer")
        least, most = _STEERING_STEPS
        for step in range(1, most + 1):
            trial = self._try(replace(recipe, offsets=steering.offsets()))
            if trial is None or (self._goal.parity and step >= least and not min(map(self._excess, self._trials))):
                return
            assert trial.rates
            steering.correct(trial.rates)
            show_progress(step / most)

    def _try(self, recipe: Recipe) -> Trial | None:
        try:
            rows = self._builder.build(recipe, recipe.judge(self._teacher, self._examples), self._rng)
            self._trials.append(self._evaluate(recipe, rows))
        except (ValueError, np.linalg.LinAlgError) as error:  # such as too few rows of a class in an early round
            self._notes.append(f"A recipe was left out, as the estimator failed on its rows: {error}")
            return None
        return self._trials[-1]

    def _evaluate(self, recipe: Recipe, rows: Array) -> Trial:
        student, held_out = self._student, self._held_out
        model = student.fit(rows)
        if not np.isfinite(score := student.score(model, held_out)):
            raise ValueError(f"Its score is {score}.")
        rates = None
        if self._goal.parity:
            rates = self._goal.parity.measure(student.predict(model, held_out), held_out)
        elif self._goal.worst_group:
            rates = stratum_accuracies(self._examples, student.predict(model, held_out), held_out)
        return Trial(recipe, rows, score, self._part_scores(model), rates)

    def _part_scores(self, model: Any) -> Array:
        with suppress(ValueError):  # some scores need every class, and a part may lack one
            return np.array([self._student.score(model, self._held_out[part::_PARTS]) for part in range(_PARTS)])
        return np.full(_PARTS, np.nan)

    def _excess(self, trial: Trial) -> float:
        """How far the gap is from being safely within its limit."""
        if self._goal.parity is None:
            return 0.0
        assert trial.rates
        limit = self._goal.max_gap
        safe = max(limit - trial.rates.gap_error, (1 + _AIM) / 2 * limit)
        return max(trial.rates.gap - safe, 0.0)

    def _choose(self, baselines: list[Trial]) -> Trial:
        random = baselines[0]
        if not self._trials:
            return random
        if self._goal.worst_group:
            best = max(self._trials, key=lambda trial: (lowest_rate(trial), trial.score))
            return best if lowest_rate(best) > np.mean(list(map(lowest_rate, baselines))) else random
        best = min(self._trials, key=lambda trial: (self._excess(trial), -trial.score))
        if self._excess(best) != self._excess(random):
            return min(best, random, key=self._excess)
        gain, error = gain_over(best, baselines)
        return best if gain > error else random

    def _outcome(self, chosen: Trial, baselines: list[Trial]) -> Outcome:
        recipe, rows, final = chosen.recipe, chosen.rows, self._on_all_rows
        judgement = None if recipe.method == "random" else recipe.judge(self._teacher, self._examples)
        if len(rows) < final.size:
            self._notes.append(
                f"The scores are for subsets of {len(rows):,} rows, the same part of those that were not held out. "
                "The best recipe was then followed on all rows."
            )
            rows = (
                final.build(recipe, judgement, self._rng) if judgement else final.random(recipe.equal_strata, self._rng)
            )
        is_doubted = None if judgement is None else ~judgement.is_trusted
        notes = list(dict.fromkeys(self._notes))
        return Outcome(rows, recipe, len(self._held_out), chosen, baselines, self._trials, is_doubted, notes)


def lowest_rate(trial: Trial) -> float:
    assert trial.rates
    return trial.rates.lowest


def gain_over(trial: Trial, baselines: list[Trial]) -> tuple[float, float]:
    """The score above the baselines' mean, and its standard error from the held-out rows and from the draws."""
    scores = [baseline.score for baseline in baselines]
    differences = trial.part_scores - np.mean([baseline.part_scores for baseline in baselines], axis=0)
    from_rows = np.var(differences, ddof=1) / _PARTS if np.isfinite(differences).all() else np.var(scores, ddof=1)
    return trial.score - float(np.mean(scores)), float(np.sqrt(from_rows + np.var(scores, ddof=1) / len(scores)))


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
