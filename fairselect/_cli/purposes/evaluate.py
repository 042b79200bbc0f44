"""``--evaluate``: the rows to check."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fairselect._cli.files.table_file import Cells, Table, joined
from fairselect._cli.loading import count_rows
from fairselect._cli.options import Options
from fairselect._cli.purposes.estimate import estimate_from_file
from fairselect._cli.purposes.outcome import Outcome
from fairselect._cli.roles import cells_as_text
from fairselect._cli.table_job import TableJob
from fairselect._cli.tickets import CHANCE_COLUMN, TICKET_COLUMN, write_tickets
from fairselect._containers.column import factorise
from fairselect._estimators.evaluation.means import Sample
from fairselect._estimators.evaluation.selector import EvaluationSelector
from fairselect._estimators.evaluation.sizes import counts_by_shares
from fairselect._tables.kinds import parsed
from fairselect._tables.spelling import is_gap
from fairselect._utils.arrays import Array, split_by

__all__ = ["added_columns", "estimate_from_file", "run", "selector_for"]

_ROWS_TO_CHOOSE_FROM = 5
"""A streamed table is cut to no fewer than this many rows for each that is drawn."""


def run(job: TableJob) -> Outcome:
    if taken := [name for name in (TICKET_COLUMN, CHANCE_COLUMN) if name in job.source.names]:
        raise ValueError(
            f"The table has a column {taken[0]!r}, so its rows were drawn already. To get their score, use --estimate "
            "COLUMN. To draw anew, give the whole table."
        )
    selector = selector_for(job.options, job.n_samples, job.shares())
    if job.is_streamed:
        return _from_stream(job, selector)
    selector._check_request(job.n_rows, None, **job.per_row(job.table))
    _fit(job, selector, job.table, np.arange(job.n_rows))
    return Outcome.of(selector, added_columns=added_columns(selector, job.roles.expected, job.roles.groups))


def selector_for(options: Options, n_samples: int | None, shares: Any) -> EvaluationSelector:
    seed = options.seed or 0
    return EvaluationSelector(
        n_samples=n_samples, margin=options.margin, shares=shares, random_state=seed, verbose=options.progress
    )


def added_columns(selector: Any, expected: str | None = None, group_by: Sequence[str] = ()) -> Cells:
    """Aligned with ``indices_``. The chances are for the user: ``--estimate`` reads only the tickets."""
    return {
        CHANCE_COLUMN: [float(f"{chance:.6g}") for chance in selector.chances_],
        TICKET_COLUMN: write_tickets(Sample(**selector._sample), selector.indices_, expected, group_by),
    }


def _fit(job: TableJob, selector: Any, table: Table, positions: Array, sizes: Mapping[Any, int] | None = None) -> None:
    expected = _expected(job, table, positions)
    selector.set_params(features=job.features_parameter)
    selector._fit(job.as_X(table), None, job.per_row(table).get("groups"), expected, sizes)


def _expected(job: TableJob, table: Table, positions: Array) -> Array | None:
    name = job.roles.expected
    if name is None:
        return None
    column = table[name]
    if column.kind in ("dates", "vectors"):
        raise ValueError(f"--expected needs one number a row, but {name!r} holds {column.kind}. Give another column.")
    values = parsed(column, job.styles.by_column.get(name, ".")).values
    if column.labels:
        cells = cells_as_text(column)
        for at in np.flatnonzero(np.isnan(values)).tolist():
            if not is_gap(cells[at]):
                raise ValueError(
                    f"--expected needs numbers, but {name!r} has {cells[at][:60]!r} in data row {positions[at] + 1:,}. "
                    "Give a column with a guess of each row's result, such as a model's confidence."
                )
    return values


def _from_stream(job: TableJob, selector: Any) -> Outcome:
    """In two steps: a simple random sample of each group that fits in memory, and the usual draw from that."""
    labels, sizes = list(job.grouping.sizes), np.array(list(job.grouping.sizes.values()))
    counts = np.ones(len(labels), np.int64)
    if job.n_samples:
        counts, _ = counts_by_shares(job.n_samples, selector.shares, labels, sizes)
    kept = np.zeros_like(sizes)
    # How many rows a margin needs shows only in the fit, and may be too many for the first cut.
    while (kept < np.minimum(_ROWS_TO_CHOOSE_FROM * counts, sizes)).any():
        kept = np.minimum(max(2 * _ROWS_TO_CHOOSE_FROM, job.source.chunk_rows // counts.sum()) * counts, sizes)
        table, positions = _random_rows(job, dict(zip(labels, kept.tolist(), strict=True)))
        _fit(job, selector, table, positions, job.grouping.sizes)
        counts = np.array([selector.group_counts_[label] for label in labels])

    added = added_columns(selector, job.roles.expected, job.roles.groups)
    selector.indices_, selector.n_rows_in_ = positions[selector.indices_], job.n_rows
    outcome = Outcome.of(selector, added_columns=added)
    if len(positions) == job.n_rows:
        return outcome
    note = (
        f"The table was streamed, so the rows were drawn from a random {len(positions):,} of all {job.n_rows:,}. "
        "The chances and the intervals allow for both steps."
    )
    return replace(outcome, report=replace(outcome.report, notes=(note, *outcome.report.notes)))


def _random_rows(job: TableJob, counts: Mapping[Any, int]) -> tuple[Table, Array]:
    """This many rows of each group, and their positions."""
    random = np.random.default_rng([job.options.seed or 0, 1])  # The draw itself must not reuse these numbers.
    unread, wanted = dict(job.grouping.sizes), dict(counts)
    parts, positions, start = [], [], 0
    for chunk in job.chunks("Drawing"):
        taken = []
        for label, members in _members(job, chunk).items():
            unread[label] -= len(members)
            count = random.hypergeometric(len(members), unread[label], wanted[label])
            wanted[label] -= count
            taken.append(random.choice(members, count, replace=False))
        rows = np.sort(np.concatenate(taken))
        if len(rows):
            parts.append({name: column.take(rows) for name, column in chunk.items()})
            positions.append(start + rows)
        start += count_rows(chunk)
    return joined(parts), np.concatenate(positions)


def _members(job: TableJob, chunk: Table) -> dict[Any, Array]:
    groups = job.grouping.labels(chunk)
    if groups is None:
        return dict.fromkeys(job.grouping.sizes, np.arange(count_rows(chunk)))
    cells = groups.tolist()
    if groups.ndim > 1:
        cells = list(map(tuple, cells))
    codes, labels = factorise(cells)
    return dict(zip(labels, split_by(codes), strict=True))
