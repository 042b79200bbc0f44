"""``--dedupe``: one row of each set of near-duplicates."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from fairselect._cli.cluster import on_workers
from fairselect._cli.duplicates.comparison import Comparison, Signatures
from fairselect._cli.duplicates.dropped import Dropped
from fairselect._cli.duplicates.search import Copies, CopySearch, Links
from fairselect._cli.duplicates.store import Store
from fairselect._cli.files.table_file import NoRowsError
from fairselect._cli.files.writing import check_format
from fairselect._cli.loading import count_rows
from fairselect._cli.other_table import OtherTable
from fairselect._cli.outputs import as_path
from fairselect._cli.purposes.new_rows import within_reach
from fairselect._cli.purposes.outcome import Outcome
from fairselect._cli.selectors import build_selector
from fairselect._cli.table_job import TableJob
from fairselect._estimators.early_check import check_request
from fairselect._report.contents import report_contents
from fairselect._report.report import GroupReport, Report
from fairselect._utils.arrays import Array
from fairselect._utils.threads import running
from fairselect._utils.warnings import listing
from fairselect.objectives._radius_cover.balls import APPROXIMATE
from fairselect.objectives._radius_cover.listed import ListedCover

_TITLE = "Rows without their near-duplicates"


def run(job: TableJob) -> Outcome:
    options, dropped_path = job.options, as_path(job.options.dropped)
    if dropped_path:
        check_format(dropped_path)
    per_row = job.per_row_of_all() if job.is_streamed else job.per_row(job.table)
    if _has_shares(job):
        check_request(build_selector(options, job.n_samples, job.shares()), job.n_rows, **per_row)
    comparison = Comparison(job)
    existing = _open_existing(job, comparison)
    with ExitStack() as files:
        parts = chain(_signatures(job, comparison), map(comparison.of_existing, existing.chunks() if existing else ()))
        store = Store(parts, files if job.is_streamed else None)
        with running(None, options.progress):
            copies = CopySearch(store, comparison.likenesses, job.n_rows).find(per_row.get("costs"))

    outcome, keepers = _select(job, copies, per_row)
    links = copies.dropped_for(keepers)
    notes = (*_notes(job, comparison, copies, links), *outcome.report.notes)
    totals = outcome.report.totals | {"Dropped": _count_in_words(links, job.n_rows)}
    outcome = replace(outcome, report=replace(outcome.report, totals=totals, notes=notes, columns=comparison.notes))
    dropped = Dropped(links, job.source, existing, job.n_rows)
    if options.report:
        outcome = replace(outcome, sections=[dropped.section([name for name in job.shown if name in comparison.notes])])
    if dropped_path:
        names = [name for name in job.source.names if name not in comparison.vector_names]
        outcome = replace(outcome, other_files={dropped_path: partial(dropped.write, names=names)})
    return outcome


def _has_shares(job: TableJob) -> bool:
    """Unless shares or a size are asked for, groups only keep their rows apart."""
    options = job.options
    return bool(options.n_samples or options.coverage or options.shares or options.tolerance is not None)


def _open_existing(job: TableJob, comparison: Comparison) -> OtherTable | None:
    if not (path := as_path(job.options.existing)):
        return None
    try:
        existing = OtherTable(path, job.source.names, comparison.needed, comparison.quantities, job.options)
    except NoRowsError:
        return None
    comparison.absent = set(comparison.equal) - set(existing.names) - set(comparison.constants)
    return existing


def _signatures(job: TableJob, comparison: Comparison) -> Iterator[Signatures]:
    if job.options.scheduler:
        return on_workers(comparison.of_piece, job.source.pieces(job.source.chunk_rows), job.options.progress)
    return map(comparison.of_input, job.chunks("Comparing", comparison.names))


def _select(job: TableJob, copies: Copies, per_row: dict[str, Any]) -> tuple[Outcome, Array]:
    """The outcome, and for each row the selected row that stands for it, or -1."""
    options, is_old = job.options, copies.is_in_existing
    if is_old.all():
        return Outcome(np.empty(0, np.int64), _report_on(job, ~is_old)), np.full(job.n_rows, -1)

    def fit(selector: Any, candidates: Array, **arguments: Any) -> Any:
        selector.set_params(objective=ListedCover(*copies.links, is_old))
        return selector.fit(np.zeros((job.n_rows, 1), np.float32), candidates=candidates, **arguments)

    plain = build_selector(options, None, "proportional").set_params(coverage=1.0, marginals=False)
    plain = fit(plain, ~is_old, costs=per_row["costs"]) if options.cost else fit(plain, ~is_old)
    is_kept = plain.representative_ == np.arange(job.n_rows)
    if not _has_shares(job):
        outcome = Outcome.of(plain)
        report = _report_on(job, is_kept)
        totals = report.totals | {
            name: text for name, text in outcome.report.totals.items() if name in ("Budget", "Bound")
        }
        selection: dict[str, Any] = (outcome.report._selection or {}) | {"coverage_path": []}
        return replace(outcome, report=replace(report, totals=totals, _selection=selection)), plain.representative_

    # Only a full cover with shares may need copies, to fill the share of a group that has few other rows.
    candidates = is_kept if job.n_samples or options.coverage else ~is_old
    n_samples, notes = job.n_samples, []
    if n_samples and n_samples > is_kept.sum():
        n_samples = int(is_kept.sum())
        notes.append(f"Only {n_samples:,} rows are no copies, so all of them are chosen.")
    shares, spent = within_reach(job, n_samples, _tally(job, per_row.get("sample_weight")), _tally(job, candidates))
    if spent and job.roles.groups:
        notes.append(f"The groups {listing(spent)} ran out of distinct rows, so the others got more than their shares.")
    selector = fit(build_selector(options, n_samples, shares), candidates, **per_row)
    if (n_extra := len(selector.indices_) - is_kept.sum()) > 0:
        notes.append(
            f"{n_extra:,} copies were kept to meet the shares. Leave out --shares and --tolerance to drop them."
        )
    outcome = Outcome.of(selector)
    report = replace(outcome.report, title=_TITLE, notes=(*notes, *outcome.report.notes))
    return replace(outcome, report=report), selector.representative_


def _tally(job: TableJob, amounts: Array | None) -> Counter[Any]:
    """For each group, the sum of its rows' amounts."""
    if amounts is None:
        return job.grouping.sizes
    if not job.roles.groups:
        return Counter(dict.fromkeys(job.grouping.sizes, amounts.sum()))
    totals: Counter[Any] = Counter()
    start = 0
    for chunk in job.chunks("Counting", job.roles.groups):
        stop = start + count_rows(chunk)
        totals.update(job.grouping.tally(chunk, amounts[start:stop]))
        start = stop
    return totals


def _report_on(job: TableJob, is_kept: Array) -> Report:
    sizes, kept = job.grouping.sizes, _tally(job, is_kept)
    if job.options.marginals:
        sizes, kept = (_by_label(job.grouping.by_column(amounts)) for amounts in (sizes, kept))
    labels = sorted(sizes)
    contents = report_contents(
        _TITLE,
        labels=labels,
        rows=np.array([sizes[label] for label in labels]),
        selected=np.array([kept[label] for label in labels], int),
        n_rows=job.n_rows,
        n_selected=int(is_kept.sum()),
        grouping="none",
    )
    return Report(_TITLE, tuple(GroupReport(**group) for group in contents["groups"]), contents["totals"], ())


def _by_label(by_column: dict[str, Counter[str]]) -> Counter[Any]:
    return Counter({(name, label): n for name, own in by_column.items() for label, n in own.items()})


def _count_in_words(dropped: Links, n_rows: int) -> str:
    is_old = dropped.keepers >= n_rows
    n_exact = np.count_nonzero(~is_old & (dropped.distances == 0))
    words = f"{n_exact:,} as copies, {np.count_nonzero(~is_old) - n_exact:,} as near-copies"
    if is_old.any():
        words += f", {is_old.sum():,} as being in --existing"
    return words


def _notes(job: TableJob, comparison: Comparison, copies: Copies, dropped: Links) -> Iterator[str]:
    if n_told_apart := len(np.setdiff1d(np.flatnonzero(copies.is_told_apart), dropped.rows)):
        yield (
            f"{n_told_apart:,} rows lie within the radius of another but were not dropped for it, as their cells "
            "differ in a number, a name, a negation or a passage."
        )
    if copies.n_blank:
        yield f"{copies.n_blank:,} rows have nothing in the compared columns, so none of them counts as a copy."
    if comparison.row_ids and len(dropped.rows):
        yield f"Copies may differ in {listing(comparison.row_ids)}. To compare an identifier, name it in --columns."
    if comparison.has_default_number_radius:
        yield "To drop rows whose numbers and dates differ a little too, add --radius 0.1 (standard deviations)."
    if copies.is_approximate:
        yield APPROXIMATE
