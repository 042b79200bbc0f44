"""The labelled rows of one fit, and the checks that need no features."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import is_classifier

from fairselect._containers.kinds import is_pandas_na
from fairselect._inputs.arguments import read_numbers
from fairselect._inputs.labels import Labels, as_classes, as_columns, encode, holds_classes
from fairselect._tables.columns import read_column
from fairselect._tables.kinds import readings
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import warn_user
from fairselect._utils.wording import advice, named

_SUSPECT_SHARE = 0.05  # of a quantity's values that are -1, where no other is negative


@dataclass(frozen=True)
class Examples:
    """A regression has one class, and data without groups has one group."""

    classes: Labels
    groups: Labels
    has_groups: bool
    quantity: Array | None
    """The target of a regression."""
    difficulty: Array | None
    ids: Array
    """Codes of the rows that are held out together. Without ``keep_together``, each row has its own."""
    has_ids: bool
    times: Array | None
    """Only their order counts."""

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


def read_examples(
    y: Any, estimator: Any, groups: Labels | None, difficulty: Any = None, keep_together: Any = None, time: Any = None
) -> Examples:
    column = one_column(y, "TrainingSelector")
    if (is_absent := missing_labels(column)).any():
        raise ValueError(
            f"y is NaN or missing in {is_absent.sum():,} rows, the first being row {is_absent.argmax()}. "
            "Drop those rows, or use LabelingSelector to choose which of them to label."
        )
    everyone = Labels(np.zeros(len(column), np.int64), ["all"])
    if holds_classes(y) if estimator is None else is_classifier(estimator):
        classes, quantity = _read_classes(y), None
    else:
        classes, quantity = everyone, _read_quantity(column)
    if difficulty is not None:
        difficulty = read_numbers(difficulty, "difficulty", may_be_negative=True)
        if not np.ptp(difficulty):
            raise ValueError("difficulty is the same for every row, so it tells none apart. Leave it out.")
    return Examples(
        classes,
        groups or everyone,
        has_groups=groups is not None,
        quantity=quantity,
        difficulty=difficulty,
        ids=np.arange(len(column)) if keep_together is None else _read_ids(keep_together),
        has_ids=keep_together is not None,
        times=None if time is None else _read_times(time),
    )


def require_y(y: Any) -> None:
    if y is None:
        raise ValueError(
            "TrainingSelector requires y to be passed, but the target y is None. "
            "To select the rows to label, use LabelingSelector."
        )


def warn_of_unlabelled(examples: Examples) -> None:
    """scikit-learn's semi-supervised estimators mark a row without a label by -1."""
    if examples.is_regression:
        is_marked = examples.target == -1
        is_suspect = is_marked.mean() >= _SUSPECT_SHARE and (examples.target[~is_marked] >= 0).all()
    else:
        labels = [label for label in examples.classes.values if label not in (-1, "-1")]
        is_marked = np.array([label in (-1, "-1") for label in examples.classes.values])[examples.target]
        is_suspect = is_marked.any() and labels not in ([1], ["1"], ["+1"])
    if is_suspect:
        cure = advice(
            python="drop them, or use LabelingSelector to choose which of them to label",
            command="empty their cells, and the rows to label next are chosen",
        )
        warn_user(
            f"{named('y')} is -1 in {is_marked.sum():,} rows, and that is learnt like any other label. "
            f"If it means that they have no label, {cure}."
        )


def _read_ids(keep_together: Any) -> Array:
    ids = encode(keep_together, named("keep_together"))
    if len(ids.values) < 2:
        raise ValueError(
            f"{named('keep_together')} is the same for every row, so none could be held out. "
            "Give the id of each row's patient, customer or the like."
        )
    return ids.codes


def _read_times(time: Any) -> Array:
    name, columns = named("time"), as_columns(time)
    if len(columns) != 1:
        raise ValueError(f"{name} has {len(columns)} columns, but a row has one date or number. Combine them.")
    column = read_column(columns[0])
    options = [reading.column for reading in readings(column)] if column.labels else [column]
    if not options or options[0].kind == "vectors":
        raise ValueError(f"{name} must hold dates or numbers, but holds {columns[0][0]!r:.60}. Convert them first.")
    if (is_unread := ~np.isfinite(options[0].values)).any():
        row = is_unread.argmax()
        raise ValueError(
            f"{name} has no date or number in {is_unread.sum():,} rows, such as {columns[0][row]!r:.60}. "
            "Fill these in, or drop their rows."
        )
    order, *other_orders = (np.unique(option.values, return_inverse=True)[1] for option in options)
    if any((order != other).any() for other in other_orders):
        raise ValueError(
            f"{name} can be read in two ways that order the rows differently, as with the day or the month first. "
            "Convert it to dates, or spell them as in 2024-12-31."
        )
    if not order.any():
        raise ValueError(f"{name} is the same for every row, so none is later than another. Leave it out.")
    return order


def missing_labels(column: Array) -> Array:
    if column.dtype != object:
        return column != column
    return np.array([label is None or is_pandas_na(label) or np.any(label != label) for label in column], bool)


def one_column(y: Any, user: str) -> Array:
    if sparse.issparse(y) or len(columns := as_columns(y)) != 1:
        raise ValueError(
            f"{user} needs one class or one number for each row, but y has several columns. Pass one of "
            "them, or the argmax of one-hot labels. For rows with several tags, use FairCoverSelector."
        )
    return columns[0]


def _read_classes(y: Any) -> Labels:
    classes = encode(y, "y")
    if not holds_classes(as_classes(y)):
        raise ValueError("y holds continuous values, but the estimator is a classifier. Pass a regressor, or classes.")
    if len(classes.values) < 2:
        raise _nothing_to_learn(f"has only one class, {classes.values[0]!r}")
    return classes


def _read_quantity(column: Array) -> Array:
    quantity = read_numbers(column, "y", may_be_negative=True)
    if not np.ptp(quantity):
        raise _nothing_to_learn("is the same for every row")
    return quantity


def _nothing_to_learn(cause: str) -> ValueError:
    cure = advice(python="use FairCoverSelector", command="leave out --label")
    return ValueError(f"{named('y')} {cause}, so a model has nothing to learn. To select such rows, {cure}.")
