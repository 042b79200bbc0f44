"""The ``--label`` column as what a model is to learn, and the model that ``--model`` names."""

from typing import Any

import numpy as np

from fairselect._cli.console import tell
from fairselect._cli.files.table_file import joined
from fairselect._cli.options import Options
from fairselect._cli.roles import MISSING, Spellings, cells_as_text
from fairselect._cli.table_job import TableJob
from fairselect._tables.columns import Column
from fairselect._tables.kinds import parsed
from fairselect._tables.spelling import is_gap
from fairselect._utils.arrays import Array

_MOST_NUMBERED_CLASSES = 20
_ROWS_IN_A_NUMBERED_CLASS = 30
_MOST_MERGES_NAMED = 5


def read_targets(job: TableJob) -> Array:
    """For all rows, also of a streamed table: floats for a quantity, and strings for classes. Gaps are NaN or None."""
    name = job.roles.label
    assert name
    column = joined([{name: chunk[name]} for chunk in job.chunks("Reading labels", [name])])[name]
    if column.kind == "vectors":
        raise ValueError(f"--label needs one class or number a row, but {name!r} holds vectors. Give another column.")
    style = job.styles.by_column.get(name)
    if style or not column.labels:
        numbers = parsed(column, style or ".").values
        if _is_quantity(numbers[~np.isnan(numbers)]):
            _refuse_words(name, column, numbers)
            return numbers

    spellings = Spellings()
    classes = cells_as_text(spellings.unified(column))
    for odd, usual in list(spellings.merged.items())[:_MOST_MERGES_NAMED]:
        tell("note", f"In {name!r}, {odd!r} was counted as {usual!r}.")
    classes[classes == MISSING] = None
    return classes


def is_unlabelled(y: Array) -> Array:
    return np.equal(y, np.array(None)) if y.dtype == object else np.isnan(y)


def model_for(options: Options, y: Array) -> Any:
    """None stands for the selector's own small network."""
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
    from sklearn.linear_model import LogisticRegression, Ridge

    is_quantity = y.dtype != object
    if options.model == "network":
        return None
    if options.model == "linear":
        return Ridge() if is_quantity else LogisticRegression(max_iter=1000)
    trees = HistGradientBoostingRegressor if is_quantity else HistGradientBoostingClassifier
    return trees(random_state=options.seed or 0)


def _is_quantity(values: Array) -> bool:
    """Whole numbers are classes if they are few, or if they count up from 0 or 1 and each has many rows."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= 2 or (distinct % 1).any():
        return len(distinct) > 2
    is_numbering = distinct[0] in (0, 1) and (np.diff(distinct) == 1).all()
    return len(distinct) > _MOST_NUMBERED_CLASSES and not (is_numbering and counts.min() >= _ROWS_IN_A_NUMBERED_CLASS)


def _refuse_words(name: str, column: Column, numbers: Array) -> None:
    """Else a cell such as ">500" would pass for an empty one."""
    if not column.labels:
        return
    for row in np.flatnonzero(np.isnan(numbers)).tolist():
        if not is_gap(cell := column.labels[column.values[row]]):
            raise ValueError(
                f"The --label {name!r} holds numbers, but data row {row + 1:,} has {cell[:60]!r}. Mend or remove it."
            )
