"""A search's outcome in the user's terms: fitted attributes, the report's contents, and warnings."""

from typing import Any

import numpy as np

from fairselect._estimators.training.examples import Examples
from fairselect._estimators.training.fairness import Rates
from fairselect._estimators.training.search import Outcome
from fairselect._estimators.training.trials import Goal, Trial
from fairselect._inputs.labels import Labels
from fairselect._report.contents import report_contents
from fairselect._report.drift import drift_contents
from fairselect._tables.profile import Profile
from fairselect._tables.table import Table
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import TargetNotReachedWarning, listing, warn_user
from fairselect._utils.wording import advice, named, setting

_MOST_DOUBT_LINES = 12
_MOST_CLASSES_A_LINE = 30


def fitted_attributes(outcome: Outcome, examples: Examples, goal: Goal) -> dict[str, Any]:
    indices, shown = np.sort(outcome.rows), _shown_groups(examples)
    counts = np.bincount(shown.codes[indices], minlength=len(shown.values))
    attributes: dict[str, Any] = {
        "indices_": indices,
        "weights_": np.ones(len(indices)),
        "group_counts_": dict(zip(shown.values, counts.tolist(), strict=True)),
        "selected_groups_": [shown.values[code] for code in shown.codes[indices].tolist()],
        "recipe_": _recipe_in_words(outcome, examples),
        "doubtful_": np.flatnonzero(_is_set_aside(outcome, examples)),
        "random_scores_": np.array([trial.score for trial in outcome.baselines]),
        "trials_": [
            {"recipe": trial.recipe.describe(examples), "chosen": trial is outcome.chosen} | _measures(trial, goal)
            for trial in outcome.baselines + outcome.trials
        ],
        "score_": outcome.chosen.score if outcome.chosen else np.nan,
        "reached_": True,
    }
    audit, unknown = outcome.audit, (np.nan, np.nan)
    if goal.parity:
        attributes["fairness_gap_"] = audit.gap if audit else np.nan
        attributes["fairness_gap_interval_"] = audit.gap_interval if audit else unknown
        attributes["reached_"] = attributes["fairness_gap_"] <= goal.max_gap
    if goal.worst_group:
        attributes["worst_accuracy_"] = audit.lowest if audit else np.nan
        attributes["worst_accuracy_interval_"] = audit.lowest_interval if audit else unknown
    return attributes


def _measures(trial: Trial, goal: Goal) -> dict[str, float]:
    if trial.rates is None:
        return {"score": trial.score}
    if goal.parity:
        return {"score": trial.score, "fairness_gap": trial.rates.gap}
    return {"score": trial.score, "worst_accuracy": trial.rates.lowest}


def _shown_groups(examples: Examples) -> Labels:
    """As with the other selectors, the classes serve as the groups if there are no others."""
    return examples.groups if examples.has_groups else examples.classes


def _is_set_aside(outcome: Outcome, examples: Examples) -> Array:
    is_set_aside = np.zeros(examples.n_rows, bool) if outcome.is_doubted is None else outcome.is_doubted.copy()
    is_set_aside[outcome.rows] = False  # a large subset needs some of them
    return is_set_aside


def _recipe_in_words(outcome: Outcome, examples: Examples) -> str:
    words = outcome.recipe.describe(examples)
    has_won = outcome.recipe.method == "random" and outcome.chosen is not None
    return f"{words} (the best of {len(outcome.baselines)}), as nothing else clearly beat it" if has_won else words


def training_report(
    outcome: Outcome, examples: Examples, goal: Goal, table: Table | None, *, model: str, score_name: str, grouping: str
) -> dict[str, Any]:
    shown = _shown_groups(examples)
    totals = {"Recipe": _recipe_in_words(outcome, examples)}
    notes = list(outcome.notes)
    if outcome.chosen:
        totals |= _score_lines(outcome, outcome.chosen, examples, score_name)
        totals |= _fairness_lines(outcome, examples, goal) | _doubt_lines(outcome, examples)
        notes += _measurement_notes(outcome, examples, goal)
    drift = {}
    if table is not None:
        drift = drift_contents(Profile.of(table), table[outcome.rows], is_skewed=True)
    return report_contents(
        f"TrainingSelector for {model}",
        labels=shown.values,
        rows=np.bincount(shown.codes),
        selected=np.bincount(shown.codes[outcome.rows], minlength=len(shown.values)),
        n_rows=examples.n_rows,
        n_selected=len(outcome.rows),
        grouping=grouping,
        totals=totals,
        notes=notes,
        **drift,
    )


def _score_lines(outcome: Outcome, chosen: Trial, examples: Examples, score_name: str) -> dict[str, str]:
    scores = [trial.score for trial in outcome.baselines]
    samples = f"{len(scores)} samples" + (" with equal cells" if outcome.baselines[0].recipe.equal_strata else "")
    lines = {
        "Score": f"{chosen.score:.4g} ({score_name}, on {_held_out(outcome.split.validation, examples)})",
        "Random": f"{np.mean(scores):.4g} ± {np.std(scores, ddof=1):.2g} (mean and spread of {samples})",
    }
    if outcome.gain:
        lines["Gain"] = "{:+.3g} ± {:.2g} (standard error)".format(*outcome.gain)
    return lines


def _held_out(rows: Array, examples: Examples, kind: str = "held-out") -> str:
    words = f"{len(rows):,} {kind} rows"
    if examples.has_ids:
        words += f" of {len(np.unique(examples.ids[rows])):,} other ids"
    if examples.times is not None:
        words += ", later than those trained on"
    return words


def _fairness_lines(outcome: Outcome, examples: Examples, goal: Goal) -> dict[str, str]:
    if not (rates := outcome.audit):
        return {}
    source = {"Fairness from": _held_out(outcome.split.audit, examples, "further") + ", which chose nothing"}
    if goal.parity is None:
        group, label = divmod(int(np.nanargmin(rates.values)), examples.n_classes)
        where = f"group {examples.groups.values[group]!r}, class {examples.classes.values[label]!r}"
        random = np.mean([audit.lowest for audit in outcome.random_audits])
        worst = _with_interval(rates.lowest, rates.lowest_interval)
        return {"Worst accuracy": f"{worst} in {where}; random {random:.3f}"} | source

    if rates.gap > goal.max_gap:
        verdict = "NOT within"
    elif rates.gap_interval[1] > goal.max_gap:
        verdict = "within, but not surely within"
    else:
        verdict = "within"
    random = np.mean([audit.gap for audit in outcome.random_audits])
    name = "True positive rates" if goal.parity.among_positives else "Positive rates"
    ends = (np.nanargmin(rates.values), np.nanargmax(rates.values))
    low, high = (f"{rates.values[group]:.3f} in {examples.groups.values[group]!r}" for group in ends)
    gap = _with_interval(rates.gap, rates.gap_interval)
    return {
        "Fairness gap": f"{gap}, {verdict} {goal.max_gap:g}; random {random:.3f}",
        name: f"from {low} to {high}, for class {examples.classes.values[goal.parity.positive]!r}",
    } | source


def _with_interval(value: float, interval: tuple[float, float]) -> str:
    return f"{value:.3f} (95% interval {interval[0]:.3f} to {interval[1]:.3f})"


def _doubt_lines(outcome: Outcome, examples: Examples) -> dict[str, str]:
    doubted, sizes = examples.table(_is_set_aside(outcome, examples)), examples.table()
    lines = {"Set aside": f"{doubted.sum():,} doubtful rows"}
    if not doubted.any() or sizes.size == 1:
        return lines
    for group in range(min(examples.n_groups, _MOST_DOUBT_LINES)):
        labels = np.flatnonzero(sizes[group])
        parts = [
            f"{doubted[group, label]:,} of {sizes[group, label]:,}"
            + ("" if examples.is_regression else f" in class {examples.classes.values[label]!r}")
            for label in labels[:_MOST_CLASSES_A_LINE]
        ]
        name = f"Set aside in {examples.groups.values[group]!r}" if examples.has_groups else "By class"
        lines[name] = ", ".join(parts) + (", ..." if len(labels) > len(parts) else "")
    if examples.n_groups > _MOST_DOUBT_LINES:
        lines["Other groups"] = advice(python="see doubtful_", command="not shown")
    return lines


def _measurement_notes(outcome: Outcome, examples: Examples, goal: Goal) -> list[str]:
    notes = ["The held-out rows also chose this subset, so expect a slightly worse score on new rows."]
    if outcome.share_with_near_copies:
        notes.append(_near_copies(outcome, examples))
    if examples.times is not None:
        notes += _time_notes(outcome, examples.times)
    if outcome.recipe.method != "random":
        notes.append("The subset is biased by design. Train on it, but do not test on it or estimate from it.")
    if rates := outcome.audit:
        is_unmeasured = (rates.counts == 0) & (True if goal.parity else examples.table().ravel() > 0)
        if len(groups := np.flatnonzero(is_unmeasured.reshape(examples.n_groups, -1).any(axis=1))):
            names = listing(examples.groups.values[group] for group in groups)
            notes.append(f"The fairness of the groups {names} was not fully measured, for lack of held-out rows.")
    return notes


def _time_notes(outcome: Outcome, times: Array) -> list[str]:
    split = outcome.split
    first_held_out = times[np.r_[split.validation, split.audit]].min()
    if times[split.candidates].max() >= first_held_out:
        return ["Some classes occur only among the latest rows. Their rows were not held out, so the score omits them."]
    if times[outcome.rows].max() < first_held_out:
        return [f"The subset has none of the {np.sum(times >= first_held_out):,} latest rows, as they were held out."]
    return []


def _near_copies(outcome: Outcome, examples: Examples) -> str:
    where = "under other ids " if examples.has_ids else ""
    return (
        f"At least {outcome.share_with_near_copies:.0%} of the held-out rows have near-copies {where}among the rows to "
        "train on, so the score may be far too high for new cases. If these are rows of one person, or versions of "
        f"one item, give them one id in {named('keep_together')}."
    )


def warn_of_shortfalls(outcome: Outcome, examples: Examples, goal: Goal) -> None:
    counts = examples.table(outcome.rows)
    for name, labels, totals in (
        ("groups", examples.groups.values, counts.sum(axis=1)),
        ("classes", examples.classes.values, counts.sum(axis=0)),
    ):
        if not totals.all():
            left_out = listing((labels[code] for code in np.flatnonzero(totals == 0)), 30)
            warn_user(f"No row was selected from the {name} {left_out}. Select more rows.")
    if outcome.share_with_near_copies:
        warn_user(_near_copies(outcome, examples))
    if goal.parity is None:
        return
    limit = setting("max_gap", goal.max_gap)
    if outcome.audit is None:
        warn_user(f"{limit} was not checked. {outcome.notes[0]}", TargetNotReachedWarning)
    elif outcome.audit.gap > goal.max_gap:
        warn_user(f"{limit} was not reached: {_miss(outcome.audit, goal)}", TargetNotReachedWarning)


def _miss(audit: Rates, goal: Goal) -> str:
    if audit.gap_interval[0] <= goal.max_gap:
        levers = advice(python="max_gap or validation_fraction", command="--max-gap")
        cure = (
            f"A group is measured on too few rows ({audit.counts[audit.counts > 0].min():,}) to tell so small a gap. "
            f"Raise {levers}, or merge small groups."
        )
    else:
        cure = (
            f"Raise {named('max_gap')} or {named('n_samples')}. "
            "A model that cannot see the groups among its columns may not get there."
        )
    gap = _with_interval(audit.gap, audit.gap_interval)
    return f"on rows that chose nothing, the subset's model has a gap of {gap}. {cure}"
