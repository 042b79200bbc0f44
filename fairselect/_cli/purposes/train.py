"""``--label``: the rows on which a model learns best."""

from typing import Any

import numpy as np

from fairselect._cli.files.table_file import Table
from fairselect._cli.names import find_name
from fairselect._cli.purposes import label
from fairselect._cli.purposes.outcome import Outcome
from fairselect._cli.purposes.training_rows import TrainingRows, read_training_rows, rows_that_fit
from fairselect._cli.roles import MISSING, Spellings, cells_as_text
from fairselect._cli.table_job import TableJob
from fairselect._cli.targets import is_unlabelled, model_for, read_targets
from fairselect._estimators.training.selector import TrainingSelector
from fairselect._inputs.labels import Labels, encode, holds_classes
from fairselect._report.contents import report_contents
from fairselect._report.drift import drift_contents
from fairselect._tables.kinds import parsed
from fairselect._utils.arrays import Array


def run(job: TableJob) -> Outcome:
    y = read_targets(job)
    if is_unlabelled(y).any():
        return label.run(job, y)
    _refuse_other_options(job)
    selector = _selector(job, y)
    if selector.estimator is None and y.dtype != object and holds_classes(y):
        y = y + 0.5  # Without a model to tell it, the selector would take these whole numbers for classes.
    groups = (job.per_row_of_all() if job.is_streamed else job.per_row(job.table)).get("groups")
    everyone = Labels(np.zeros(len(y), np.int64), ["all"])
    classes = encode(y, "y") if y.dtype == object else everyone
    grouping = everyone if groups is None else encode(groups, "groups")
    # Encoding may take minutes, and a mistake should not wait for it.
    if not job.is_streamed:
        _held_out_by(job, job.table, np.arange(len(y)))
    selector._check_request(len(y), y, groups=groups)

    rows = read_training_rows(job, rows_that_fit(job, grouping, classes))
    arguments = _held_out_by(job, rows.held_out_by, rows.positions)
    if groups is not None:
        arguments["groups"] = groups[rows.positions]
    selector.fit(rows.features, y[rows.positions], **arguments)
    return _outcome(job, selector, rows, classes if groups is None else grouping)


def _refuse_other_options(job: TableJob) -> None:
    options, roles = job.options, job.roles
    has_other_shares = options.shares is not None and job.shares() != "proportional"
    if has_other_shares or options.tolerance is not None:
        raise ValueError(
            f"{'--shares' if has_other_shares else '--tolerance'} does not apply to a training set, in which the "
            "groups keep their proportions. Leave it out. For a model that treats the groups alike, add --fairness."
        )
    if options.fairness == "worst_group" and options.max_gap is not None:
        raise ValueError("--max-gap does not apply to --fairness worst_group, which has no gap to keep. Leave it out.")
    for flag, name in (("--keep-together", roles.keep_together), ("--time", roles.time)):
        if name == roles.label:
            raise ValueError(f"{name!r} is the --label, so it cannot also be {flag}. Give {flag} another column.")


def _selector(job: TableJob, y: Array) -> TrainingSelector:
    options = job.options
    selector = TrainingSelector(
        model_for(options, y),
        n_samples=job.n_samples,
        fairness=options.fairness,
        random_state=options.seed or 0,
        verbose=options.progress,
    )
    if options.max_gap is not None:
        selector.set_params(max_gap=options.max_gap)
    if options.positive and y.dtype == object:  # The selector refuses fairness for a quantity.
        selector.set_params(pos_label=find_name(options.positive, sorted(set(y)), "label"))
    return selector


def _held_out_by(job: TableJob, table: Table, positions: Array) -> dict[str, Any]:
    """``--keep-together`` and ``--time`` for the rows at these positions, as arguments of ``fit``."""
    arguments = {}
    if name := job.roles.keep_together:
        ids = arguments["keep_together"] = cells_as_text(Spellings().unified(table[name]))
        if (is_empty := ids == MISSING).any():
            raise ValueError(
                f"--keep-together needs an id in every row, but {name!r} is empty in data row "
                f"{positions[is_empty.argmax()] + 1:,}. Fill such cells in, or remove their rows."
            )
    if name := job.roles.time:
        times = arguments["time"] = parsed(table[name], job.styles.by_column.get(name, ".")).values
        if (is_unread := np.isnan(times)).any():
            at = is_unread.argmax()
            cell = cells_as_text(table[name].labelled())[at]
            raise ValueError(
                f"--time needs a date or a number in every row, but {name!r} has {repr(cell[:60]) if cell else 'none'} "
                f"in data row {positions[at] + 1:,}. Mend or remove such rows, or give another column."
            )
    return arguments


def _outcome(job: TableJob, selector: TrainingSelector, rows: TrainingRows, shown: Labels) -> Outcome:
    """The selector saw only the features of some rows, and the report speaks of the columns of all."""
    fitted, chosen = selector._report_contents, rows.positions[selector.indices_]
    notes = list(fitted["notes"])
    if len(rows.positions) < job.n_rows:
        notes.insert(
            0,
            f"Not all rows fit in memory, so the subset was chosen from {len(rows.positions):,} of all {job.n_rows:,}, "
            "drawn at random from each group and class. The scores and the doubtful rows are of those.",
        )
    selector._report_contents = report_contents(
        fitted["title"],
        labels=shown.values,
        rows=np.bincount(shown.codes),
        selected=np.bincount(shown.codes[chosen], minlength=len(shown.values)),
        n_rows=job.n_rows,
        n_selected=len(chosen),
        grouping=fitted["totals"]["Groups"],
        totals={name: text for name, text in fitted["totals"].items() if name != "Selected"},
        notes=notes,
        **drift_contents(rows.profile, rows.columns[selector.indices_], is_skewed=True),
    )
    selector.indices_, selector.n_rows_in_ = chosen, job.n_rows
    return Outcome.of(selector)
