"""The rows that a training set is chosen from: all of a table or, if they do not fit in memory, as many as do."""

from typing import NamedTuple

import numpy as np

from fairselect._cli.files.table_file import Table, joined
from fairselect._cli.loading import count_rows
from fairselect._cli.table_job import TableJob
from fairselect._estimators.training.sampling import apportion, highest
from fairselect._estimators.training.space import WIDEST
from fairselect._inputs.labels import Labels
from fairselect._tables import table as compared
from fairselect._tables.profile import Profile
from fairselect._utils.arrays import Array
from fairselect._utils.memory import machine_memory

_PART_OF_MEMORY = 0.4
# What a fit holds for each row: its features, the teacher's columns and probabilities with their copies, and codes.
_BYTES_A_FEATURE, _BYTES_A_TEACHERS_COLUMN, _BYTES_A_CLASS, _BYTES_A_ROW = 12, 12, 32, 400
_BYTES_A_SELECTED_FEATURE = 24  # The model's copies of the subset.
_ROWS_TO_CHOOSE_FROM = 2  # at least, for each selected row
_ROWS_KEPT_OF_A_CLASS = 50  # in each group, however small its share


class TrainingRows(NamedTuple):
    positions: Array
    features: Array
    held_out_by: Table
    """Their cells of ``--keep-together`` and ``--time``."""
    columns: compared.Table
    """Their numbers, dates and categories, for the drift."""
    profile: Profile
    """The same columns, of all rows."""


def rows_that_fit(job: TableJob, groups: Labels, classes: Labels) -> Array:
    """Ascending positions. Groups and classes keep their proportions, but a rare class is not thinned out."""
    n_classes = len(classes.values)
    size = _most_rows(job, n_classes) if job.is_streamed else job.n_rows
    if size >= job.n_rows:
        return np.arange(job.n_rows)
    strata = groups.codes * n_classes + classes.codes
    sizes = np.bincount(strata, minlength=len(groups.values) * n_classes).reshape(-1, n_classes)
    by_group = apportion(size, sizes.sum(axis=1), sizes.sum(axis=1), least=(sizes > 0).sum(axis=1))
    counts = []
    for count, available in zip(by_group, sizes, strict=True):
        least = min(_ROWS_KEPT_OF_A_CLASS, max(1, count // (2 * n_classes)))
        counts.append(apportion(count, available, available, least))
    random = np.random.default_rng([job.options.seed or 0, 1])  # The selector must not reuse these numbers.
    return highest(random.random(job.n_rows), strata, np.ravel(counts))


def _most_rows(job: TableJob, n_classes: int) -> int:
    assert job.n_samples
    width = len(job.encoder.get_feature_names_out())
    row_bytes = _BYTES_A_FEATURE * width + _BYTES_A_TEACHERS_COLUMN * min(width, WIDEST)
    row_bytes += _BYTES_A_CLASS * n_classes + _BYTES_A_ROW
    pick_bytes, budget = _BYTES_A_SELECTED_FEATURE * width, int(_PART_OF_MEMORY * machine_memory())
    most = (budget - pick_bytes * job.n_samples) // row_bytes
    if most < min(_ROWS_TO_CHOOSE_FROM * job.n_samples, job.n_rows):
        largest = budget // (_ROWS_TO_CHOOSE_FROM * row_bytes + pick_bytes)
        raise ValueError(
            f"A training set of {job.n_samples:,} rows is too large to be tried in this machine's memory. "
            f"Lower -n to {largest:,}, or use fewer --columns."
        )
    return most


def read_training_rows(job: TableJob, positions: Array) -> TrainingRows:
    """In one pass, so that a text model sees only these rows, and only their features are held."""
    features = np.empty((len(positions), len(job.encoder.get_feature_names_out())), np.float32)
    names = [name for name in (job.roles.keep_together, job.roles.time) if name]
    held_out_by, columns, profile, start = [], [], None, 0
    for chunk in job.chunks("Encoding"):
        table = compared.read_table(job.encoder, job.as_X(chunk))
        profile = Profile.of(table) if profile is None else profile + Profile.of(table)
        first, last = np.searchsorted(positions, [start, start + count_rows(chunk)])
        rows, start = positions[first:last] - start, start + count_rows(chunk)
        if not len(rows):
            continue
        if len(rows) < count_rows(chunk):
            chunk, table = {name: column.take(rows) for name, column in chunk.items()}, table[rows]
        features[first:last] = job.features(chunk)
        held_out_by.append({name: chunk[name] for name in names})
        columns.append(table)
    assert profile
    return TrainingRows(positions, features, joined(held_out_by), compared.Table.join(columns), profile)
