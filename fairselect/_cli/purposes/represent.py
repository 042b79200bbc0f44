"""Rows that stand for the table: ``-n``, ``--coverage`` and ``--budget``."""

import fairselect
from fairselect._cli.purposes.outcome import Outcome
from fairselect._cli.selectors import build_selector
from fairselect._cli.table_job import TableJob
from fairselect._estimators.early_check import check_request


def run(job: TableJob) -> Outcome:
    selector = build_selector(job.options, job.n_samples, job.shares())
    if job.is_streamed:
        stream = fairselect.StreamingSelector(selector.set_params(verbose=False))
        for chunk in job.chunks("Selecting"):
            stream.partial_fit(job.features(chunk), **job.per_row(chunk))
        return Outcome.of(stream)
    per_row = job.per_row(job.table)
    check_request(selector, job.n_rows, **per_row)
    others = {argument: job.features(rows) for argument, rows in job.other_tables().items()}
    return Outcome.of(selector.fit(job.features(job.table), **per_row, **others))
