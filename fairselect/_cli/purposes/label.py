"""``--label`` where some cells are empty: the rows to label next."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import RidgeCV
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.preprocessing import StandardScaler

from fairselect._cli.console import tell
from fairselect._cli.options import given_options
from fairselect._cli.purposes.outcome import Outcome
from fairselect._cli.repeats import Repeats
from fairselect._cli.table_job import TableJob
from fairselect._cli.targets import is_unlabelled
from fairselect._cli.wording import flag
from fairselect._estimators.labeling.known import Known, looks_like_quantity
from fairselect._estimators.labeling.selector import LabelingSelector
from fairselect._estimators.labeling.source import InMemory, Source
from fairselect._estimators.labeling.summary import fitted_attributes, warn_of_shortfalls
from fairselect._inputs import read_inputs
from fairselect._tables.profile import Profile
from fairselect._tables.spelling import is_gap, parse_numbers
from fairselect._tables.table import Table, read_table
from fairselect._utils.arrays import Array, row_keys
from fairselect._utils.threads import running

_ONLY_FOR_TRAINING = ("fairness", "keep_together", "time")
_NETWORK = {"learning_rate_init": 0.01, "alpha": 0.1, "tol": 1e-3, "max_iter": 1000}


def run(job: TableJob, y: Array) -> Outcome:
    """``y`` is what `read_targets` gives."""
    options, known = job.options, _known(job, y)
    for option in given_options(options, *_ONLY_FOR_TRAINING):
        raise ValueError(
            f"{flag(option)} is for a training set, but {job.roles.label!r} is empty in {len(y) - len(known.rows):,} "
            f"rows, which asks for the rows to label next. Leave out {flag(option)}, or fill in or remove those rows."
        )
    if options.tolerance is not None and not job.roles.groups:
        raise ValueError("--tolerance needs --group-by, to say which column holds the groups.")
    selector = LabelingSelector(
        _model(options.model, known.is_quantity),
        n_samples=job.n_samples,
        shares=job.shares(),
        random_state=options.seed or 0,
        **given_options(options, "tolerance"),
    )
    groups = (job.per_row_of_all() if job.is_streamed else job.per_row(job.table)).get("groups")
    inputs = read_inputs(np.zeros((job.n_rows, 1), np.float32), groups=groups)
    selector._counts(inputs.ground, known)  # Encoding may take minutes, and a mistake should not wait for it.

    source, keys, profile = _read_features(job)
    with running(None, False if job.is_streamed else options.progress):  # A stream shows a bar of its own.
        done = selector._select([source], keys, inputs.ground, known)
    batch = _plain_columns(job, np.sort(done.ranking)) if len(done.ranking) else None
    selector._store(fitted_attributes(done, inputs.grouping, profile, batch))
    warn_of_shortfalls(done)
    return Outcome.of(selector)


def _known(job: TableJob, y: Array) -> Known:
    """A few labels tell numbered classes from a quantity by other signs than a full column does."""
    rows = np.flatnonzero(~is_unlabelled(y))
    labels = numbers = y[rows]
    if y.dtype == object:
        numbers = parse_numbers(labels.tolist())
    if not np.isnan(numbers).any() and looks_like_quantity(numbers):
        return Known(rows, numbers, is_quantity=True)
    classes, codes = np.unique(labels, return_inverse=True)
    for name in filter(is_gap, map(str, classes)):
        tell("note", f"In {job.roles.label!r}, {name!r} was counted as a class. If it means no label, empty its cells.")
    return Known(rows, codes, is_quantity=False)


def _model(name: str | None, is_quantity: bool) -> Any:
    """None is the selector's own: linear for classes, and trees for a quantity. Boosting would need more rows."""
    if name == "network" and is_quantity:
        return TransformedTargetRegressor(MLPRegressor(**_NETWORK), transformer=StandardScaler())
    if name == "network":
        return MLPClassifier(**_NETWORK)
    if name == "linear" and is_quantity:
        return RidgeCV()
    if name == "trees" and not is_quantity:
        return RandomForestClassifier()
    return None


def _read_features(job: TableJob) -> tuple[Source, Array, Profile]:
    """The rows, a key that copies share, and the columns' distributions."""
    if not job.is_streamed:
        features = job.features(job.table)
        return InMemory(features), row_keys(features), Profile.of(read_table(job.encoder, job.as_X(job.table)))
    # The keys come from the cells, since a text model may round one text differently in two chunks.
    roles = job.encoder._roles()
    names = [name for name, role in roles.items() if not role.is_left_out] or list(roles)
    repeats = Repeats({name: job.table[name] for name in names}, job.quantity_styles)
    keys, profile = [], None
    for chunk in job.chunks("Finding copies"):
        keys.append(repeats._row_keys(chunk))
        part = Profile.of(read_table(job.encoder, job.as_X(chunk)))
        profile = part if profile is None else profile + part
    assert profile
    return _Streamed(job), np.concatenate(keys), profile


def _cells(job: TableJob, rows: Array) -> Any:
    if job.is_streamed:
        return job.styles.applied(job.source.columns_at(rows, job.roles.features))
    return {name: column.take(rows) for name, column in job.table.items()}


def _plain_columns(job: TableJob, rows: Array) -> Table | None:
    return read_table(job.encoder, job.as_X(_cells(job, rows)))


@dataclass(frozen=True)
class _Streamed:
    """The model judges every row of the file, and only the labelled rows and the pool are held."""

    job: TableJob

    def take(self, rows: Array) -> Array:
        return self.job.features(_cells(self.job, rows))

    def parts(self) -> Iterator[Array]:
        return map(self.job.features, self.job.chunks("Finding the doubtful rows"))
