"""What is known before a round: the labels so far, and the user's own probabilities."""

from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import is_classifier

from fairselect._containers.column import is_missing
from fairselect._inputs.arguments import read_numbers
from fairselect._inputs.labels import as_columns, encode, holds_classes
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import warn_user

# What NumPy makes of the marks for "no label" in an array of strings.
_BLANK_TEXTS = ("", "nan")
_MINUS_ONES = (-1, "-1", "-1.0")
_HIGHEST_CLASS_NUMBER = 1000
_STEPS_TO_ZERO = 4
_ROUNDING_OF_A_SUM = 0.02  # half precision, or two decimals


@dataclass(frozen=True)
class Known:
    rows: Array
    """Ascending positions of the labelled rows."""
    target: Array
    """Their labels, in a form that scikit-learn takes."""
    is_quantity: bool

    @cached_property
    def n_values(self) -> int:
        return len(np.unique(self.target))

    def at_most(self, size: int, rng: np.random.Generator) -> "Known":
        """A random part of the labelled rows if they are more. One row of each class is always among them."""
        if len(self.rows) <= size:
            return self
        kept = np.sort(rng.choice(len(self.rows), size, replace=False))
        if not self.is_quantity:
            kept = np.union1d(kept, np.unique(self.target, return_index=True)[1])
        return Known(self.rows[kept], self.target[kept], self.is_quantity)


def read_known(y: Any, estimator: Any) -> Known:
    if y is None:
        return Known(np.empty(0, np.int64), np.empty(0), is_quantity=False)
    if sparse.issparse(y) or len(columns := as_columns(y)) != 1:
        raise ValueError(
            "LabelingSelector needs one class or one number for each row, but y has several columns. Pass one of "
            "them, or the argmax of one-hot labels with -1 for the rows that have none."
        )
    cells = columns[0]
    is_blank, is_minus_one = _marks(cells)
    if estimator is None:
        is_quantity = looks_like_quantity(cells[~(is_blank | is_minus_one)])
    else:
        is_quantity = not is_classifier(estimator)

    if is_blank.any() and is_minus_one.any():
        if is_quantity:  # The gaps mark the rows, so -1 is a value like any other.
            is_minus_one[:] = False
        else:
            warn_user(
                f"y has both gaps and -1, and all these rows count as unlabelled. If -1 is a class in "
                f"{is_minus_one.sum():,} rows, give it another name."
            )
    rows = np.flatnonzero(~(is_blank | is_minus_one))
    if not len(rows):
        return Known(rows, np.empty(0), is_quantity)
    if is_quantity:
        return Known(rows, read_numbers(cells[rows], "y", may_be_negative=True), is_quantity)
    return Known(rows, _classes(cells[rows]), is_quantity)


def _marks(cells: Array) -> tuple[Array, Array]:
    """Which cells are gaps, and which are -1."""
    if cells.dtype.kind in "biuf":
        return np.isnan(cells), cells.astype(float) == -1
    listed = cells.tolist()
    is_blank = np.array([is_missing(cell) or cell in _BLANK_TEXTS for cell in listed], bool)
    is_minus_one = np.array([not is_missing(cell) and cell in _MINUS_ONES for cell in listed], bool)
    return is_blank, is_minus_one


def looks_like_quantity(labels: Array) -> bool:
    """Early on, most of many classes have been seen once or never, so their numbers need not repeat."""
    if not len(labels) or not all(isinstance(label, Real | Decimal) for label in labels.tolist()):
        return False
    numbers = labels.astype(float)
    if holds_classes(numbers):
        return False
    distinct = np.unique(numbers)
    if (distinct % 1).any() or distinct[0] < 0 or distinct[-1] > _HIGHEST_CLASS_NUMBER:
        return True
    usual_step = (distinct[-1] - distinct[0]) / max(len(distinct) - 1, 1)
    return bool(distinct[0] > _STEPS_TO_ZERO * usual_step)  # classes are numbered from 0 or 1


def _classes(cells: Array) -> Array:
    """The user's own labels where possible, since an estimator's ``class_weight`` may name them."""
    codes, labels = encode(cells, "y")
    if all(isinstance(label, str) for label in labels) or all(isinstance(label, int) for label in labels):
        return np.array(labels)[codes]
    if not all(isinstance(label, Real) for label in labels):
        return codes
    if any(label % 1 for label in labels):
        raise ValueError("y holds continuous values, but the estimator is a classifier. Pass a regressor, or classes.")
    return np.array(labels, np.int64)[codes]


def read_probabilities(probabilities: Any, known: Known) -> Array:
    """A column for each class. Those of labelled rows are never used, so they may be anything."""
    try:
        table = np.column_stack(as_columns(probabilities)).astype(np.float32)
    except (TypeError, ValueError):
        raise TypeError("probabilities must be numbers, with a column for each class.") from None
    if table.shape[1] == 1:
        table = np.column_stack([1 - table, table])
    is_valid = (table >= 0).all(axis=1) & (np.abs(table.sum(axis=1) - 1) <= _ROUNDING_OF_A_SUM)
    is_valid[known.rows] = True
    if not is_valid.all():
        raise ValueError(
            f"probabilities must lie between 0 and 1 and add up to 1 in each row, but {np.sum(~is_valid):,} rows do "
            f"not, the first being row {is_valid.argmin()}. If these are logits, apply softmax first."
        )
    table[known.rows] = 1 / table.shape[1]
    return table
