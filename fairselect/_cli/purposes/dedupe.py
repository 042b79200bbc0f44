"""``--dedupe``: one row of each set of near-duplicates."""

from fairselect._cli.purposes.outcome import Outcome
from fairselect._cli.selectors import build_selector
from fairselect._cli.table_job import TableJob
from fairselect._estimators.early_check import check_request

_TEXT_RADIUS = 0.1  # 1 minus the cosine
_TABLE_RADIUS = 0.1  # standard deviations


def run(job: TableJob) -> Outcome:
    is_text = job.roles.text == job.roles.features
    metric, radius = ("cosine", _TEXT_RADIUS) if is_text else ("euclidean", _TABLE_RADIUS)
    selector = build_selector(job.options, job.n_samples, job.shares(), metric, radius)
    per_row = job.per_row(job.table)
    check_request(selector, job.n_rows, **per_row)
    others = {argument: job.features(rows) for argument, rows in job.other_tables().items()}
    return Outcome.of(selector.fit(job.features(job.table), **per_row, **others))
