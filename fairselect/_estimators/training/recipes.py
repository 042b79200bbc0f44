"""The ways to choose rows that a fit tries."""

from dataclasses import dataclass, replace

import numpy as np

from fairselect._estimators.training import judging
from fairselect._estimators.training.examples import Examples
from fairselect._estimators.training.judging import Judgement
from fairselect._estimators.training.student import Student
from fairselect._estimators.training.teacher import Teacher
from fairselect._utils.arrays import Array

_IMBALANCE = 1.5  # the largest class over the smallest, from which favouring the small ones is worth a try
_CLEAN = 0.05  # with fewer errors, the rows that the teacher gets wrong may be hard rather than mislabelled
_DOUBTED_BY_DIFFICULTY = (0.03, 0.12, 0.25)

_METHODS = {
    "random": "a stratified random sample",
    "cover": "typical rows, by facility location",
    "mistakes": "typical rows, then rows that the model still got wrong",
    "probabilities": "typical rows, then rows that bring the model's probabilities to the teacher's",
}
_DOUBTS = {
    "wrong": "without the rows that the teacher gets wrong",
    "unsure": "without the rows that the teacher gets wrong or is unsure of",
}


@dataclass(frozen=True)
class Recipe:
    method: str
    """A key of ``_METHODS``."""
    doubt: str | float = "none"
    """Which rows are set aside: a key of ``_DOUBTS``, or a fraction of them."""
    balance: float = 0.0
    """From 0 to 1: how far the teacher is moved towards classes of equal size."""
    focus: float = 1.0
    """A row is drawn in proportion to the model's error on it, to this power."""
    offsets: Array | None = None
    """Added to the teacher's log-odds, by group and class."""
    equal_strata: bool = False
    """Every combination of group and class counts the same, and groups do not keep their proportions."""

    def describe(self, examples: Examples) -> str:
        parts = [_METHODS[self.method]]
        if self.equal_strata:
            parts.append("with equal weight on each group and class")
        if isinstance(self.doubt, float):
            measure = "furthest from the teacher" if examples.difficulty is None else "of highest difficulty"
            parts.append(f"without the {self.doubt:.0%} of rows {measure}")
        elif self.doubt in _DOUBTS:
            parts.append(_DOUBTS[self.doubt])
        if self.offsets is not None:
            parts.append("with the teacher's thresholds moved in each group")
        elif self.balance:
            parts.append(f"favouring the small classes {'fully' if self.balance == 1 else 'partly'}")
        return ", ".join(parts)

    def teacher_scores(self, teacher: Teacher, examples: Examples) -> Array:
        """The teacher's log-odds, as this recipe moves them."""
        class_sizes = examples.table().sum(axis=0)
        scores = judging.log_odds(teacher.predicted) - (self.balance * np.log(class_sizes)).astype(np.float32)
        return scores if self.offsets is None else scores + self.offsets.astype(np.float32)[examples.groups.codes]

    def judge(self, teacher: Teacher | None, examples: Examples) -> Judgement:
        if isinstance(self.doubt, str):
            assert teacher
            return judging.judge_classes(self.teacher_scores(teacher, examples), examples, self.doubt)
        if examples.difficulty is not None:
            return judging.judge_by_difficulty(examples.difficulty, examples, self.doubt)
        assert teacher
        return judging.judge_quantities(teacher.predicted, examples, self.doubt)


def recipes_for(student: Student, teacher: Teacher | None, is_steered: bool) -> list[Recipe]:
    """Those worth a try. ``is_steered`` says that the best one's teacher will be moved for fairness."""
    examples = student.examples
    if teacher is None:
        recipes = [Recipe("mistakes", doubted) for doubted in _DOUBTED_BY_DIFFICULTY]
        recipes.append(Recipe("cover", _DOUBTED_BY_DIFFICULTY[1]))
    elif examples.is_regression:
        recipes = [Recipe("mistakes", 0.2), Recipe("mistakes", 0.6), Recipe("cover", 0.7)]
    else:
        recipes = _for_classes(student, teacher)[: 1 if is_steered else None]
    if examples.is_regression or student.scoring in (None, "accuracy"):
        return recipes

    sizes = examples.table().sum(axis=0)
    if sizes.max() > _IMBALANCE * sizes.min():
        recipes += [replace(recipes[0], balance=balance) for balance in (0.5, 1.0)]
    if student.has_probabilities:
        recipes.append(Recipe("probabilities") if teacher else Recipe("cover", 0.0))
    return recipes


def _for_classes(student: Student, teacher: Teacher) -> list[Recipe]:
    """The likeliest to win comes first."""
    gentle = [Recipe("mistakes", "unsure"), Recipe("cover", "wrong")]
    if student.estimator is None:
        # The rows nearest the boundary help only the model that chose them. The proxy would prefer them, wrongly.
        return gentle
    recipes = [Recipe("mistakes", "wrong", focus=2), *gentle]
    if np.mean(teacher.predicted.argmax(axis=1) != student.examples.target) < _CLEAN:
        recipes.append(Recipe("mistakes", focus=3))
    return recipes
