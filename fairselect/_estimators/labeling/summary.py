"""A round's result in the user's terms: fitted attributes, the report's contents, and warnings."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.metrics import r2_score

from fairselect._core.ground_set import GroundSet
from fairselect._estimators.labeling.counts import Counts
from fairselect._estimators.labeling.known import Known
from fairselect._estimators.labeling.learner import FOLDS
from fairselect._report.contents import report_contents
from fairselect._report.drift import drift_contents
from fairselect._tables.profile import Profile
from fairselect._tables.table import Table
from fairselect._utils.arrays import Array, split_by
from fairselect._utils.warnings import listing, warn_user
from fairselect._utils.wording import advice


@dataclass(frozen=True)
class Round:
    ground: GroundSet
    """Its candidates are the rows that could be chosen."""
    known: Known
    learnt: Known
    """The labelled rows that the model saw: all, unless they are very many."""
    n_asked: int
    counts: Counts
    ranking: Array
    pool_size: int
    model: str
    """In words."""
    predicted: Array | None
    """For each learnt row, by cross-validation."""
    has_probabilities: bool


def fitted_attributes(done: Round, grouping: str, profile: Profile | None, batch: Table | None) -> dict[str, Any]:
    """For a table, ``profile`` describes the columns of all rows, and ``batch`` holds those of the selected ones."""
    ground, known, indices = done.ground, done.known, np.sort(done.ranking)
    by_group = split_by(ground.groups[done.learnt.rows], len(ground.labels))
    score, scores = _score(done, np.arange(len(done.learnt.rows))), [_score(done, places) for places in by_group]
    totals = {"Labelled": f"{len(known.rows):,} rows{_labels_in_words(known)}"}
    if not np.isnan(score):
        totals["Cross-validated"] = f"{'R²' if known.is_quantity else 'accuracy'} {score:.3f}, of {done.model}"
    contents = report_contents(
        "LabelingSelector: the rows to label next",
        labels=ground.labels,
        rows=ground.sizes,
        selected=ground.counts(indices),
        n_rows=len(ground.groups),
        n_selected=len(indices),
        grouping=grouping,
        by_group={"labelled": ground.counts(known.rows), "score": None if np.isnan(score) else np.array(scores)},
        totals=totals,
        notes=_notes(done),
        # A batch is not meant to keep each value's share.
        **(drift_contents(profile, batch, is_skewed=True) | {"erased": []}),
    )
    return {
        "n_rows_in_": len(ground.groups),
        "indices_": indices,
        "ranking_": done.ranking,
        "weights_": np.ones(len(indices)),
        "group_counts_": dict(zip(ground.labels, ground.counts(indices).tolist(), strict=True)),
        "selected_groups_": [ground.labels[group] for group in ground.groups[indices].tolist()],
        "score_": score,
        "group_scores_": dict(zip(ground.labels, scores, strict=True)),
        "_report_contents": contents,
    }


def _score(done: Round, places: Array) -> float:
    """On some of the labelled rows."""
    if done.predicted is None or not len(places):
        return np.nan
    target, predicted = done.learnt.target[places], done.predicted[places]
    if not done.known.is_quantity:
        return float(np.mean(target == predicted))
    return float(r2_score(target, predicted)) if np.ptp(target) else np.nan


def _labels_in_words(known: Known) -> str:
    if not len(known.rows):
        return ""
    if known.is_quantity:
        return ", with a quantity to predict"
    return f", in {known.n_values:,} classes" if known.n_values > 1 else ", all in one class"


def _notes(done: Round) -> Iterator[str]:
    ground, known = done.ground, done.known
    if done.has_probabilities:
        yield "The doubt is that of the given probabilities."
    elif known.n_values < 2:
        yield "A model needs two different labels, so this batch shows each kind of row that has no label yet."
    if done.predicted is not None:
        yield (
            f"The cross-validated figures are not test scores: they come from {FOLDS} folds of the labelled rows, "
            "which are no random sample. For a test score, label a sample from "
            + advice(python="EvaluationSelector.", command="--evaluate.")
        )
    elif known.n_values >= 2:
        yield "The model could not be cross-validated, as it failed on a part of the labelled rows."
    if len(done.learnt.rows) < len(known.rows):
        yield f"The model, its figures and the batch rest on a random {len(done.learnt.rows):,} of the labelled rows."
    if len(known.rows) and len(ground.labels) > 1:
        yield "The shares asked for hold for the labelled and the selected rows together, and not for this batch."
        if off := _groups_off_share(done):
            yield f"The groups {listing(off)} are still outside their shares after this batch."
    if n_copies := len(ground.groups) - len(known.rows) - len(ground.candidates):
        yield f"{n_copies:,} rows were passed over as copies of a labelled row or of another candidate."
    if 0 < done.pool_size < ground.supply[done.counts.constraint.cap > 0].sum():
        how = "at random"
        if done.has_probabilities or known.n_values >= 2:
            how = "by the model's doubt of each"
        yield f"The batch was chosen among {done.pool_size:,} of the {len(ground.candidates):,} new rows, drawn {how}."
    if len(done.ranking):
        yield advice(
            python="Put these rows' labels into y, and fit again for the next batch.",
            command="Fill in these rows' labels in the input, or append the filled-in rows to it, and run this again.",
        )


def _groups_off_share(done: Round) -> list[Any]:
    held = done.ground.counts(np.append(done.known.rows, done.ranking))
    is_off = (held < done.counts.least) | (held > done.counts.most)
    return [done.ground.labels[group] for group in np.flatnonzero(is_off)]


def warn_of_shortfalls(done: Round) -> None:
    ground, size = done.ground, len(done.ranking)
    if len(done.known.rows) == len(ground.groups):
        cure = advice(
            python=" Mark unlabelled rows with -1, NaN or None, or use TrainingSelector to choose among labelled ones.",
            command="",
        )
        warn_user(f"No row was selected, as every row has a label.{cure}")
    elif size < done.n_asked:
        warn_user(
            f"Only {size:,} of the {done.n_asked:,} rows asked for were selected. The others have a label, are copies, "
            "or are in a group whose share is 0."
            + advice(python="", command=" For a training set instead, leave no cell of the --label empty.")
        )
    elif len(short := np.flatnonzero(ground.counts(done.known.rows) + ground.supply < done.counts.least)):
        warn_user(
            f"The groups {listing(ground.labels[group] for group in short)} have too few new rows for their shares, "
            "so the others got more."
        )
