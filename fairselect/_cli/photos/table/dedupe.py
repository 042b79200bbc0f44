"""``--dedupe`` for a table with photos. As in a folder, their pixels decide."""

from collections import Counter, defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fairselect._cli.files.writing import check_format, save_table
from fairselect._cli.outputs import as_path
from fairselect._cli.photos.dropped import DroppedPhotos
from fairselect._cli.photos.duplicates import Duplicates, find_duplicates
from fairselect._cli.photos.keepers import TITLE, keeper_selector, warn_of_idle_options
from fairselect._cli.photos.table.photos import TablePhotos
from fairselect._cli.purposes.new_rows import within_reach
from fairselect._cli.purposes.outcome import Outcome
from fairselect._cli.selectors import build_selector
from fairselect._cli.table_job import TableJob
from fairselect._containers.column import factorise
from fairselect._estimators.early_check import check_request
from fairselect._report.report import GroupReport, Report
from fairselect._tables.kinds import is_identifier, is_text
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import listing

_MOST_CROSSINGS_NAMED = 10


def run(job: TableJob) -> Outcome:
    photos, options, dropped_path = job.photos, job.options, as_path(job.options.dropped)
    assert photos
    check_format(dropped_path)
    per_row = job.per_row(job.table)
    if job.n_samples:
        check_request(build_selector(options, job.n_samples, job.shares()), job.n_rows, **per_row)
    else:
        warn_of_idle_options(options)

    # Rows without a photo are no copies, and stay out of the search.
    rows = np.flatnonzero([path is not None for path in photos.paths])
    existing = list(filter(None, photos.others.get("existing", ())))
    paths = [*filter(None, photos.paths), *existing]
    features, compared = photos.features_of(paths), _compared_columns(job, photos)
    duplicates = find_duplicates(
        paths,
        features,
        options,
        groups=np.pad(_codes(job, compared)[rows], (0, len(existing))),
        priority=np.pad(-per_row.get("costs", np.zeros(job.n_rows))[rows], (0, len(existing))),
        n_existing=len(existing),
    )
    places = np.append(rows, job.n_rows + np.arange(len(existing)))
    keepers = np.arange(job.n_rows)
    keepers[rows] = places[duplicates.keepers[: len(rows)]]

    outcome = _select(job, keepers, per_row)
    notes = [*outcome.report.notes, *duplicates.notes(len(rows), options), *_crossings(job, photos, duplicates, rows)]
    if compared:
        notes.append(f"Rows are copies only if they also agree in {listing(compared)}. --images goes by photos alone.")
    pairs = DroppedPhotos(duplicates, paths, features, [photos.name_of(path) for path in paths])
    write = partial(_write_dropped, pairs, places[duplicates.dropped], keepers)
    return replace(
        outcome,
        report=replace(outcome.report, notes=tuple(notes)),
        sections=[pairs.section()] if options.report else [],
        other_files={dropped_path: write} if dropped_path else {},
    )


def _compared_columns(job: TableJob, photos: TablePhotos) -> list[str]:
    def counts(name: str) -> bool:
        column = job.table[name]
        is_asked_for = name in (*job.roles.named, *job.roles.text)
        return is_asked_for or bool(column.labels and is_text(column)) or not is_identifier(name, column)

    return [name for name in job.roles.features if name != photos.name and counts(name)]


def _codes(job: TableJob, compared: list[str]) -> Array:
    """The same for rows of one group that agree in these columns."""
    columns = [_group_codes(job), *(job.table[name].labelled().values for name in compared)]
    return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()


def _group_codes(job: TableJob) -> Array:
    labels = job.grouping.labels(job.table)
    if labels is None:
        return np.zeros(job.n_rows, int)
    return factorise(list(map(str, labels.tolist())))[0]


def _select(job: TableJob, keepers: Array, per_row: dict[str, Any]) -> Outcome:
    """A keeper from ``n_rows`` on is an existing photo."""
    is_kept = keepers == np.arange(job.n_rows)
    if not is_kept.any():
        totals = {"Selected": f"0 of {job.n_rows:,} rows"}
        return Outcome(np.empty(0, np.int64), Report("Nothing new to select", (), totals, ()))
    if job.n_samples:
        return _select_among(job, is_kept, per_row)

    had = np.unique(keepers[keepers >= job.n_rows])
    selector = keeper_selector(job.options, None).fit(
        keepers[:, None].astype(float),
        candidates=is_kept,
        existing=had[:, None].astype(float) if len(had) else None,
        sample_weight=per_row.get("sample_weight"),
    )
    outcome = Outcome.of(selector)
    totals = {name: text for name, text in outcome.report.totals.items() if name in ("Selected", "Coverage")}
    groups = _group_lines(job, outcome.ranking)
    return replace(outcome, report=replace(outcome.report, title=TITLE, groups=groups, totals=totals, notes=()))


def _select_among(job: TableJob, is_kept: Array, per_row: dict[str, Any]) -> Outcome:
    n_samples, notes = min(job.n_samples or 0, int(is_kept.sum())), []
    if n_samples != job.n_samples:
        notes.append(f"Only {n_samples:,} rows are no copies, so all of them are chosen.")
    masses = Counter(job.grouping.tally(job.table, per_row.get("sample_weight")))
    shares, spent = within_reach(job, n_samples, masses, Counter(job.grouping.tally(job.table, is_kept)))
    if spent and job.roles.groups:
        notes.append(f"The groups {listing(spent)} ran out of distinct rows, so the others got more than their shares.")
    # The duplicates are gone by now, so the objective of --dedupe would find all rows equally good.
    selector = build_selector(job.options, n_samples, shares).set_params(objective="facility_location")
    others = {argument: job.features(rows) for argument, rows in job.other_tables().items()}
    outcome = Outcome.of(selector.fit(job.features(job.table), candidates=is_kept, **per_row, **others))
    return replace(outcome, report=replace(outcome.report, notes=(*notes, *outcome.report.notes)))


def _group_lines(job: TableJob, chosen: Array) -> tuple[GroupReport, ...]:
    selected = job.grouping.tally(job.table, np.isin(np.arange(job.n_rows), chosen))
    return tuple(
        GroupReport(label, size, int(selected[label]), selected[label] / len(chosen), size / job.n_rows)
        for label, size in sorted(job.grouping.sizes.items())
    )


def _crossings(job: TableJob, photos: TablePhotos, duplicates: Duplicates, rows: Array) -> list[str]:
    families, codes = defaultdict(list), _group_codes(job)
    for row, family in zip(rows.tolist(), duplicates.families.tolist(), strict=False):
        families[family].append(row)
    crossings = [members for members in families.values() if len(set(codes[members])) > 1]
    notes = [
        "The same photo is in several groups: "
        + " = ".join(f"{photos.name_of(photos.paths[row])} (row {row + 1:,})" for row in members)
        for members in crossings[:_MOST_CROSSINGS_NAMED]
    ]
    if len(crossings) > len(notes):
        notes.append(f"In all, {len(crossings):,} photos are in several groups.")
    return notes


def _write_dropped(pairs: DroppedPhotos, dropped: Array, keepers: Array, path: Path) -> None:
    """Rows count from 1, as on the page. An existing photo has no row."""
    keeper_rows = [keeper + 1 if keeper < len(keepers) else None for keeper in keepers[dropped].tolist()]
    save_table(pairs.table() | {"dropped_row": dropped + 1, "keeper_row": keeper_rows}, path)
