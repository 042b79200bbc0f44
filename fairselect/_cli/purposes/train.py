"""``--label``: the rows on which a model learns best."""

from typing import Any

import numpy as np

import fairselect
from fairselect._cli.files.table_file import Table
from fairselect._cli.names import find_name
from fairselect._cli.options import Options, given_options
from fairselect._cli.purposes.outcome import Outcome
from fairselect._cli.roles import MISSING, Spellings, cells_as_text
from fairselect._cli.table_job import TableJob
from fairselect._tables.kinds import parsed
from fairselect._utils.arrays import Array

_MOST_NUMBERED_CLASSES = 20
_ROWS_IN_A_NUMBERED_CLASS = 30


def run(job: TableJob) -> Outcome:
    label = job.roles.label
    assert label and job.n_samples
    y = targets(job.table, label, job.styles.by_column.get(label))
    selector = _selector(job.options, job.n_samples, y)
    return Outcome.of(selector.fit(job.features(job.table), y, **job.per_row(job.table)))


def _selector(options: Options, n_samples: int, y: Array) -> Any:
    """Labels that are floats are a quantity to predict, and all others are classes."""
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
    from sklearn.linear_model import LogisticRegression, Ridge

    seed, is_quantity = options.seed or 0, np.issubdtype(y.dtype, np.floating)
    models = {
        "trees": (HistGradientBoostingRegressor if is_quantity else HistGradientBoostingClassifier)(random_state=seed),
        "linear": Ridge() if is_quantity else LogisticRegression(max_iter=1000),
        "network": None,
    }
    return fairselect.TrainingSelector(
        models[options.model or "trees"],
        n_samples=n_samples,
        pos_label=options.positive and find_name(options.positive, sorted(set(map(str, y))), "label"),
        random_state=seed,
        verbose=options.progress,
        **given_options(options, "fairness", "max_gap"),
    )


def targets(table: Table, name: str, style: str | None) -> Array:
    """What a model is to learn: floats for a quantity, and strings for classes."""
    column = table[name]
    numbers = parsed(column, style or ".").values if style or not column.labels else None
    is_quantity = numbers is not None and _is_quantity(numbers[~np.isnan(numbers)])
    classes = cells_as_text(Spellings().unified(column))
    is_absent = np.isnan(numbers) if numbers is not None and is_quantity else classes == MISSING
    if is_absent.any():
        raise ValueError(
            f"The --label {name!r} is missing in {is_absent.sum():,} rows, the first being data row "
            f"{is_absent.argmax() + 1:,}. Fill these in, or remove their rows."
        )
    return numbers if numbers is not None and is_quantity else classes


def _is_quantity(values: Array) -> bool:
    """Whole numbers are classes if they are few, or if they count up from 0 or 1 and each has many rows."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= 2 or (distinct % 1).any():
        return len(distinct) > 2
    is_numbering = distinct[0] in (0, 1) and (np.diff(distinct) == 1).all()
    return len(distinct) > _MOST_NUMBERED_CLASSES and not (is_numbering and counts.min() >= _ROWS_IN_A_NUMBERED_CLASS)
