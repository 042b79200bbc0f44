"""A search's outcome in the user's terms: fitted attributes, the report's contents, and warnings."""

from typing import Any

import numpy as np

from fairselect._estimators.training.examples import Examples
from fairselect._estimators.training.search import Outcome
from fairselect._estimators.training.trials import Goal, Trial
from fairselect._inputs.labels import Labels
from fairselect._report.contents import report_contents
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import TargetNotReachedWarning, listing, warn_user

_MOST_DOUBT_LINES = 12
_MOST_CLASSES_A_LINE = 30


def fitted_attributes(outcome: Outcome, examples: Examples, goal: Goal) -> dict[str, Any]:
    indices, shown = np.sort(outcome.rows), _shown_groups(examples)
    counts = np.bincount(shown.codes[indices], minlength=len(shown.values))
    chosen = _measures(outcome.chosen, goal)
    attributes = {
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
    }
    attributes |= {f"{name}_": value for name, value in chosen.items()}
    return attributes | {"reached_": goal.parity is None or chosen["fairness_gap"] <= goal.max_gap}


def _measures(trial: Trial | None, goal: Goal) -> dict[str, float]:
    rates = trial.rates if trial else None
    measures = {"score": trial.score if trial else np.nan}
    if goal.parity:
        measures["fairness_gap"] = rates.gap if rates else np.nan
    if goal.worst_group:
        measures["worst_accuracy"] = rates.lowest if rates else np.nan
    return measures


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
    outcome: Outcome, examples: Examples, goal: Goal, *, model: str, score_name: str, grouping: str
) -> dict[str, Any]:
    shown = _shown_groups(examples)
    totals = {"Recipe": _recipe_in_words(outcome, examples)}
    notes = list(outcome.notes)
    if outcome.chosen:
        totals |= _score_lines(outcome, outcome.chosen, score_name) | _fairness_lines(outcome, examples, goal)
        totals |= _doubt_lines(outcome, examples)
        notes += _measurement_notes(outcome, examples, goal)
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
    )


def _score_lines(outcome: Outcome, chosen: Trial, score_name: str) -> dict[str, str]:
    scores = [trial.score for trial in outcome.baselines]
    samples = f"{len(scores)} samples" + (" with equal cells" if outcome.baselines[0].recipe.equal_strata else "")
    lines = {
        "Score": f"{chosen.score:.4g} ({score_name}, on {outcome.n_held_out:,} held-out rows)",
        "Random": f"{np.mean(scores):.4g} ± {np.std(scores, ddof=1):.2g} (mean and spread of {samples})",
    }
    if outcome.gain:
        lines["Gain"] = "{:+.3g} ± {:.2g} (standard error)".format(*outcome.gain)
    return lines


def _fairness_lines(outcome: Outcome, examples: Examples, goal: Goal) -> dict[str, str]:
    if not (outcome.chosen and (rates := outcome.chosen.rates)):
        return {}
    if goal.parity is None:
        group, label = divmod(int(np.nanargmin(rates.values)), examples.n_classes)
        where = f"group {examples.groups.values[group]!r}, class {examples.classes.values[label]!r}"
        random = np.mean([trial.lowest_rate for trial in outcome.baselines])
        return {"Worst accuracy": f"{rates.lowest:.3f} ({where}); random {random:.3f}"}
    verdict = "within" if rates.gap <= goal.max_gap else "NOT within"
    random = np.mean([trial.rates.gap for trial in outcome.baselines if trial.rates])
    name = "True positive rates" if goal.parity.among_positives else "Positive rates"
    ends = (np.nanargmin(rates.values), np.nanargmax(rates.values))
    low, high = (f"{rates.values[group]:.3f} in {examples.groups.values[group]!r}" for group in ends)
    return {
        "Fairness gap": f"{rates.gap:.3f} ± {rates.gap_error:.3f}, {verdict} {goal.max_gap:g}; random {random:.3f}",
        name: f"from {low} to {high}, for class {examples.classes.values[goal.parity.positive]!r}",
    }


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
        lines["Other groups"] = "see doubtful_"
    return lines


def _measurement_notes(outcome: Outcome, examples: Examples, goal: Goal) -> list[str]:
    notes = ["The held-out rows also chose this subset, so expect slightly worse figures on new rows."]
    if outcome.recipe.method != "random":
        notes.append("The subset is biased by design. Train on it, but do not test on it or estimate from it.")
    if outcome.chosen and (rates := outcome.chosen.rates):
        is_unmeasured = (rates.counts == 0) & (True if goal.parity else examples.table().ravel() > 0)
        if len(groups := np.flatnonzero(is_unmeasured.reshape(examples.n_groups, -1).any(axis=1))):
            names = listing(examples.groups.values[group] for group in groups)
            notes.append(f"The fairness of the groups {names} was not fully measured, for lack of held-out rows.")
    return notes


def warn_of_shortfalls(outcome: Outcome, examples: Examples, goal: Goal) -> None:
    counts = examples.table(outcome.rows)
    for name, labels, totals in (
        ("groups", examples.groups.values, counts.sum(axis=1)),
        ("classes", examples.classes.values, counts.sum(axis=0)),
    ):
        if not totals.all():
            left_out = listing((labels[code] for code in np.flatnonzero(totals == 0)), 30)
            warn_user(f"No row was selected from the {name} {left_out}. Select more rows.")
    if goal.parity is None:
        return
    rates = outcome.chosen.rates if outcome.chosen else None
    if rates is None:
        warn_user(f"max_gap={goal.max_gap:g} was not checked. {outcome.notes[0]}", TargetNotReachedWarning)
    elif rates.gap > goal.max_gap:
        if rates.gap - goal.max_gap < 2 * rates.gap_error:
            cure = (
                f"A group is measured on too few rows ({rates.counts[rates.counts > 0].min():,}) to tell "
                "so small a gap. Raise max_gap or validation_fraction, or merge small groups."
            )
        else:
            cure = "Raise max_gap or n_samples. A model that cannot see the groups among X's columns may not get there."
        warn_user(
            f"max_gap={goal.max_gap:g} was not reached: the fairest subset found has a measured gap of "
            f"{rates.gap:.3f} ± {rates.gap_error:.3f}. {cure}",
            TargetNotReachedWarning,
        )
