"""Rows that stand for the table: ``-n``, ``--coverage`` and ``--budget``."""

from dataclasses import replace
from typing import Any

import numpy as np

import fairselect
from fairselect._cli.files.table_file import Table
from fairselect._cli.loading import count_rows
from fairselect._cli.purposes.new_rows import new_rows
from fairselect._cli.purposes.outcome import Outcome
from fairselect._cli.selectors import build_selector
from fairselect._cli.table_job import TableJob
from fairselect._estimators.early_check import check_request
from fairselect._report.report import Report
from fairselect._utils.arrays import Array


def run(job: TableJob) -> Outcome:
    options = job.options
    if not (job.is_streamed or options.existing):  # Fitting the encoder may take seconds, and a mistake should not.
        check_request(build_selector(options, job.n_samples, job.shares()), job.n_rows, **job.per_row(job.table))
    others = job.other_tables()
    is_new, n_samples, shares, notes = new_rows(job, others.get("existing"))
    if is_new is not None and not is_new.any():
        totals = {"Selected": f"0 of {job.n_rows:,} rows"}
        return Outcome(np.empty(0, np.int64), Report("Nothing new to select", (), totals, tuple(notes)))

    selector = build_selector(options, n_samples, shares)
    selector.set_params(objective=options.objective or _default_objective(job), features=job.features_parameter)
    others = {argument: job.as_X(table) for argument, table in others.items()}
    has_limit = n_samples is not None or options.budget is not None
    if not job.is_streamed:
        selector.fit(job.as_X(job.table), candidates=is_new, **job.per_row(job.table), **others)
    elif has_limit and not options.scheduler:
        selector = _on_stream(job, selector, is_new, others)
    else:  # A target takes several passes.
        frame = job.on_dask()  # It lacks the columns that are left out, such as identifiers.
        others = {argument: {name: table[name] for name in frame.columns} for argument, table in others.items()}
        selector.fit(frame, candidates=is_new, **job.per_row_of_all(), **others)
    outcome = Outcome.of(selector)
    return replace(outcome, report=replace(outcome.report, notes=(*notes, *outcome.report.notes)))


def _default_objective(job: TableJob) -> str:
    """``-n`` on a table asks for rows that look like it. The other options ask for one row of each kind."""
    options = job.options
    if not options.n_samples or options.text or options.existing or options.certify:
        return "facility_location"
    return "distribution" if job.has_plain_columns else "facility_location"


def _on_stream(job: TableJob, selector: Any, is_new: Array | None, others: dict[str, Table]) -> Any:
    stream = fairselect.StreamingSelector(selector.set_params(verbose=False))
    start = 0
    for chunk in job.chunks("Selecting"):
        stop = start + count_rows(chunk)
        arguments = job.per_row(chunk) | others
        if is_new is not None:
            arguments["candidates"] = is_new[start:stop]
        stream.partial_fit(job.as_X(chunk), **arguments)
        start, others = stop, {}
    return stream
