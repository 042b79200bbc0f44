"""The labelled rows of one fit, and the checks that need no features."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import is_classifier

from fairselect._inputs.arguments import read_numbers
from fairselect._inputs.labels import Labels, as_classes, as_columns, encode, holds_classes
from fairselect._utils.arrays import Array


@dataclass(frozen=True)
class Examples:
    """A regression has one class, and data without groups has one group."""

    classes: Labels
    groups: Labels
    has_groups: bool
    quantity: Array | None
    """The target of a regression."""
    difficulty: Array | None

    @property
    def n_rows(self) -> int:
        return len(self.classes.codes)

    @property
    def n_classes(self) -> int:
        return len(self.classes.values)

    @property
    def n_groups(self) -> int:
        return len(self.groups.values)

    @property
    def is_regression(self) -> bool:
        return self.quantity is not None

    @property
    def target(self) -> Array:
        return self.classes.codes if self.quantity is None else self.quantity

    @cached_property
    def strata(self) -> Array:
        """Each row's group and class as one code: a position in the flattened result of `table`."""
        return self.groups.codes * self.n_classes + self.classes.codes

    def table(self, rows: Any = slice(None), weights: Array | None = None) -> Array:
        """The count, or total weight, of these rows by group and class."""
        totals = np.bincount(self.strata[rows], weights, minlength=self.n_groups * self.n_classes)
        return totals.reshape(self.n_groups, self.n_classes)


def read_examples(y: Any, estimator: Any, groups: Labels | None, difficulty: Any) -> Examples:
    column = _one_column(y)
    everyone = Labels(np.zeros(len(column), np.int64), ["all"])
    if holds_classes(y) if estimator is None else is_classifier(estimator):
        classes, quantity = _read_classes(y), None
    else:
        classes, quantity = everyone, _read_quantity(column)
    if difficulty is not None:
        difficulty = read_numbers(difficulty, "difficulty", may_be_negative=True)
        if not np.ptp(difficulty):
            raise ValueError("difficulty is the same for every row, so it tells none apart. Leave it out.")
    return Examples(classes, groups or everyone, groups is not None, quantity, difficulty)


def require_y(y: Any) -> None:
    if y is None:
        raise ValueError(
            "TrainingSelector requires y to be passed, but the target y is None. "
            "To select rows that have no labels, use FairCoverSelector."
        )


def _one_column(y: Any) -> Array:
    if sparse.issparse(y) or len(columns := as_columns(y)) != 1:
        raise ValueError(
            "TrainingSelector needs one class or one number for each row, but y has several columns. Pass one of "
            "them, or the argmax of one-hot labels. For rows with several tags, use FairCoverSelector."
        )
    return columns[0]


def _read_classes(y: Any) -> Labels:
    classes = encode(y, "y")
    if not holds_classes(as_classes(y)):
        raise ValueError("y holds continuous values, but the estimator is a classifier. Pass a regressor, or classes.")
    if len(classes.values) < 2:
        raise ValueError(
            f"y has only one class, {classes.values[0]!r}, so a model has nothing to learn. "
            "To select rows of one class, use FairCoverSelector."
        )
    return classes


def _read_quantity(column: Array) -> Array:
    quantity = read_numbers(column, "y", may_be_negative=True)
    if not np.ptp(quantity):
        raise ValueError("y is the same for every row, so a model has nothing to learn. Use FairCoverSelector.")
    return quantity
