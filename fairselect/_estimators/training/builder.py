"""Following a recipe: a start of typical rows, then rounds in which the model shows which rows it needs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fairselect._estimators.training.examples import Examples
from fairselect._estimators.training.judging import Judgement
from fairselect._estimators.training.recipes import Recipe
from fairselect._estimators.training.sampling import apportion, apportion_table, cover, highest, lottery
from fairselect._estimators.training.student import Student
from fairselect._utils.arrays import Array

_START = 0.3  # of the subset
_LEAST_START_A_CLASS = 3
_ROUNDS = 6
_ROW_POWER = 0.25  # of hardness, in a row's weight
_CLASS_POWER = 0.6  # of a class's total hardness, in its count
_ROWS_A_PICK = 8  # that facility location looks at, for the start
_LEAST_SHORTLIST = 4000
_DRAWN_A_PICK = 2  # in a round. Facility location then leaves out those that repeat each other.
_MOST_ASKED = 20_000  # rows that the model predicts in a round
_ASKED_A_PICK = 20  # unless the round is large
_LEAST_PROBABILITY = 0.01
_SURPRISE_POWER = 0.25
_LEAST_SHARE = 0.5  # of an equal one, for a group whose rate the model must learn
_UNTRUSTED = -1000.0  # below any priority that the lottery gives


@dataclass(frozen=True)
class Builder:
    student: Student
    space: Array
    candidates: Array
    """The rows that may be chosen."""
    size: int

    @property
    def examples(self) -> Examples:
        return self.student.examples

    def random(self, recipe: Recipe, rng: np.random.Generator) -> Array:
        counts = self._counts(self.size, self.examples.table(), recipe)
        return self.candidates[highest(rng.random(len(self.candidates)), self.examples.strata[self.candidates], counts)]

    def build(self, recipe: Recipe, judgement: Judgement, rng: np.random.Generator) -> Array:
        start = max(round(_START * self.size), _LEAST_START_A_CLASS * self.examples.n_classes)
        if recipe.method == "cover" or start >= self.size:
            return self._typical(self.size, recipe, judgement, rng)
        rows = self._typical(start, recipe, judgement, rng)
        for size in np.unique(np.linspace(start, self.size, _ROUNDS + 1).round().astype(int))[1:]:
            rows = np.r_[rows, self._needed(rows, size, recipe, judgement, rng)]
        return rows

    def _group_counts(self, size: int, recipe: Recipe, taken: Array | int = 0) -> Array:
        """On the way to the whole subset's counts, which are proportional unless the teacher was moved."""
        sizes, available = self.examples.table().sum(axis=1), self.examples.table(self.candidates).sum(axis=1)
        if recipe.offsets is None:
            return apportion(size, sizes, apportion(self.size, sizes, available), taken)
        least = np.minimum(int(_LEAST_SHARE * self.size / len(sizes)), available // 2)
        final = apportion(self.size, sizes, available, least)
        return apportion(size, final, final, taken)

    def _counts(self, size: int, weights: Array, recipe: Recipe) -> Array:
        """By stratum."""
        available = self.examples.table(self.candidates)
        if recipe.equal_strata:
            return apportion(size, np.ones(available.size), available.ravel())
        return apportion_table(self._group_counts(size, recipe), weights, available).ravel()

    def _typical(self, size: int, recipe: Recipe, judgement: Judgement, rng: np.random.Generator) -> Array:
        examples, candidates = self.examples, self.candidates
        strata, hardness = examples.strata[candidates], judgement.hardness[candidates]
        if recipe.method == "probabilities":
            # Typical rows are purer than the data, and would make the model too sure.
            counts = self._counts(size, examples.table(candidates, self._class_weights(recipe, candidates)), recipe)
            return candidates[highest(rng.random(len(candidates)), strata, counts)]

        class_weights = examples.table(candidates, hardness * self._class_weights(recipe, candidates)) ** _CLASS_POWER
        counts = self._counts(size, class_weights, recipe)
        is_trusted, weights = judgement.is_trusted[candidates], hardness**_ROW_POWER
        n_trusted = examples.table(candidates[is_trusted]).ravel()
        wanted = np.ceil(counts * max(_ROWS_A_PICK, _LEAST_SHORTLIST / size))
        listed = np.maximum(np.minimum(wanted, n_trusted), counts)
        shortlist = highest(self._priorities(candidates, weights, judgement, rng), strata, listed)
        # Drawing has favoured the heavy rows already, except where it had to take nearly all.
        per_draw = examples.table(candidates, weights * is_trusted).ravel() / listed.clip(1)
        weights = np.maximum(weights, per_draw[strata])[shortlist]
        return candidates[shortlist[cover(self.space[candidates[shortlist]], strata[shortlist], counts, weights)]]

    def _needed(self, taken: Array, size: int, recipe: Recipe, judgement: Judgement, rng: np.random.Generator) -> Array:
        """The rows to add, to reach this size."""
        examples = self.examples
        if recipe.equal_strata:  # all groups compete for the rows
            groups, counts = np.zeros(examples.n_rows, np.int64), np.array([size - len(taken)])
        else:
            groups, before = examples.groups.codes, examples.table(taken).sum(axis=1)
            counts = self._group_counts(size, recipe, before) - before

        free = np.setdiff1d(self.candidates, taken, assume_unique=True)
        n_asked = np.ceil(counts * max(_ASKED_A_PICK, _MOST_ASKED / counts.sum()))
        n_trusted = np.bincount(groups[free], judgement.is_trusted[free], len(counts))
        n_asked = np.maximum(np.minimum(n_asked, n_trusted), counts)
        asked = free[highest(self._priorities(free, np.ones(len(free)), judgement, rng), groups[free], n_asked)]

        errors = self._errors(self.student.fit(taken), asked, recipe, judgement)
        weights = errors**recipe.focus * self._class_weights(recipe, asked)
        if recipe.doubt == "unsure":
            # The hardest class loses the most rows, and the model would give up on it.
            trusted = examples.table(weights=judgement.is_trusted).sum(axis=0) / examples.table().sum(axis=0)
            weights = weights / trusted[examples.classes.codes[asked]]
        drawn = asked[highest(lottery(weights, rng), groups[asked], _DRAWN_A_PICK * counts)]

        offered = examples.table(drawn).reshape(len(counts), -1)
        by_stratum = np.ravel([apportion(count, row, row) for count, row in zip(counts, offered, strict=True)])
        return drawn[cover(self.space[drawn], examples.strata[drawn], by_stratum)]

    def _errors(self, model: Any, rows: Array, recipe: Recipe, judgement: Judgement) -> Array:
        """How much the model has yet to learn from each row."""
        expected = None if judgement.expected is None else judgement.expected[rows]
        if self.examples.is_regression:
            target = self.examples.target[rows]
            noise = 0.0 if expected is None else abs(expected - target)
            return np.maximum(abs(self.student.predict(model, rows) - target) - noise, 0)
        belief = self.student.probabilities(model, rows)[np.arange(len(rows)), self.examples.target[rows]]
        if recipe.method == "probabilities":
            assert expected is not None
            # Log-loss counts the same shortfall for more where the model's probability is small.
            return np.maximum(expected - belief, 0) / (belief + _LEAST_PROBABILITY) ** _SURPRISE_POWER
        return np.maximum(1 - belief, 0)

    def _class_weights(self, recipe: Recipe, rows: Array) -> Array:
        """What an error on each row costs."""
        sizes = self.examples.table()
        if recipe.equal_strata:
            return 1 / sizes.ravel()[self.examples.strata[rows]]
        return sizes.sum(axis=0)[self.examples.classes.codes[rows]] ** -float(recipe.balance)

    def _priorities(self, rows: Array, weights: Array, judgement: Judgement, rng: np.random.Generator) -> Array:
        """The trusted rows by lot, then the others, the most credible first."""
        order = np.argsort(np.argsort(judgement.credibility[rows])) / len(rows)
        return np.where(judgement.is_trusted[rows], lottery(weights, rng), _UNTRUSTED + order)
