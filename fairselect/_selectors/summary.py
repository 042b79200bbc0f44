"""An outcome in the user's terms: fitted attributes, the report's contents, and warnings."""

from typing import Any

import numpy as np

from fairselect._constraints.budget import BudgetShares
from fairselect._constraints.fair import FairShares
from fairselect._constraints.limit import Population
from fairselect._data import Array
from fairselect._inputs import Inputs
from fairselect._inputs.alerts import listing, warn_user
from fairselect._selectors.task import Constraint, Outcome, Task
from fairselect._warnings import TargetNotReachedWarning


def fitted_attributes(inputs: Inputs, constraint: Constraint, outcome: Outcome, has_costs: bool) -> dict[str, Any]:
    population, ranking, evaluation = inputs.population, outcome.ranking, outcome.evaluation
    indices, labels = np.sort(ranking), population.labels
    attributes = {
        "n_rows_in_": len(population.groups),
        "n_features_in_": inputs.n_columns,
        "indices_": indices,
        "ranking_": ranking,
        "gains_": evaluation.gains,
        "weights_": _weights(population, ranking, evaluation.stands_for)[np.argsort(ranking)],
        "value_": float(evaluation.value),
        "coverage_": float(outcome.coverage(evaluation.value)),
        "coverage_path_": outcome.coverage(
            evaluation.value - (np.cumsum(evaluation.gains[::-1]) - evaluation.gains[::-1])[::-1]
        ),
        "reached_": outcome.reached,
        "group_counts_": dict(zip(labels, population.counts(indices).tolist(), strict=True)),
        "selected_groups_": [labels[group] for group in population.groups[indices].tolist()],
        "n_queries_": int(outcome.n_queries),
    }
    if inputs.column_names is not None:
        attributes["feature_names_in_"] = inputs.column_names
    if has_costs:
        attributes["group_costs_"] = dict(zip(labels, population.spent(indices).tolist(), strict=True))
    if isinstance(constraint.family, BudgetShares):
        attributes["budget_"] = outcome.size_or_budget
    if outcome.bound is not None:
        attributes["bound_"], attributes["gap_"] = outcome.bound, _gap(outcome, outcome.bound)
    return attributes


def _weights(population: Population, rows: Array, stands_for: Array | None) -> Array:
    if stands_for is None:
        return np.ones(len(rows))
    # A row whose duplicate was selected too still stands for itself.
    groups, stands_for = population.groups[rows], np.maximum(stands_for, 1)
    return stands_for * np.bincount(groups)[groups] / np.bincount(groups, stands_for)[groups]


def _gap(outcome: Outcome, bound: float) -> float:
    if outcome.target is None:
        larger, smaller = bound - outcome.scale.floor, outcome.evaluation.value - outcome.scale.floor
    elif np.isinf(bound):
        return np.nan
    else:
        larger, smaller = outcome.size_or_budget or 0.0, bound
    return float(larger / smaller - 1) if smaller > 0 else 0.0 if larger <= smaller else np.inf


def report_contents(
    title: str,
    inputs: Inputs,
    constraint: Constraint,
    outcome: Outcome,
    budget: float | None,
    has_costs: bool,
) -> dict[str, Any]:
    """Only built-in types, so that pickles do not depend on this package's classes."""
    population, family, rows = inputs.population, constraint.family, outcome.ranking
    counts = population.counts(rows)
    columns = {
        "rows": population.sizes,
        "selected": counts,
        "share": counts / max(len(rows), 1),
        "population_share": population.sizes / population.sizes.sum(),
        "coverage": outcome.evaluation.group_coverage,
    }
    if isinstance(family, FairShares):
        columns["low"], columns["high"] = (
            bounds[0] / max(len(rows), 1) for bounds in family.intervals(np.array([max(len(rows), 1)]))
        )
    elif isinstance(family, BudgetShares):
        columns["cost_limit"] = family.shares * (outcome.size_or_budget if budget is None else float(budget))
    elif constraint.limit:
        columns["cost_limit"] = constraint.limit.cap
    if has_costs:
        columns["cost"] = population.spent(rows)
    lists = {name: values.tolist() for name, values in columns.items() if values is not None}
    groups = [
        {"label": label} | {name: values[code] for name, values in lists.items()}
        for code, label in enumerate(population.labels)
    ]
    return {
        "title": title,
        "groups": groups,
        "totals": _totals(inputs, constraint, outcome),
        "notes": (*outcome.notes, *_rounding_note(columns), *_negative_coverage_note(columns)),
    }


def _rounding_note(columns: dict[str, Any]) -> list[str]:
    if "low" not in columns:
        return []
    outside = (
        np.maximum(columns["low"] - columns["share"], columns["share"] - columns["high"]) * columns["selected"].sum()
    )
    is_rounded = 1e-6 < outside.max() < 1
    return ["Rows are whole, so a share may lie outside its bounds by less than one row."] * bool(is_rounded)


def _negative_coverage_note(columns: dict[str, Any]) -> list[str]:
    if columns["coverage"] is None or not (columns["coverage"] < -5e-4).any():
        return []
    return ["Coverage can fall below 0 where a group, or a class within it, has too few selected rows or none."]


def _totals(inputs: Inputs, constraint: Constraint, outcome: Outcome) -> dict[str, str]:
    size, n_rows, value = len(outcome.ranking), len(inputs.population.groups), outcome.evaluation.value
    has_budget = isinstance(constraint.family, BudgetShares)
    totals = {"Selected": f"{size:,} of {n_rows:,} rows ({100 * size / n_rows:.3g}%)", "Groups": inputs.grouping}
    if has_budget:
        totals["Budget"] = f"{outcome.size_or_budget:,.6g}"
    totals["Value"] = f"{value:,.8g}"
    totals["Coverage"] = f"{outcome.coverage(value):.4f}" + ("" if outcome.scale.is_exact else " (estimated)")
    if outcome.target is not None:
        verdict = "reached" if outcome.reached else "NOT reached"
        totals["Target"] = f"{verdict} ({_both_numbers(outcome, outcome.target)})"
    if (bound := outcome.bound) is not None:
        if outcome.target is None:
            coverage = min(1.0, float(outcome.coverage(bound)))
            claim = f"no valid selection has a value above {bound:,.8g} (coverage {coverage:.4f})"
        else:
            least = f"a budget of at least {bound:,.6g}" if has_budget else f"at least {bound:,.0f} rows"
            claim = f"the target needs {least}" if bound < np.inf else "no valid selection reaches the target"
        totals["Bound"] = claim + (f"; gap {_gap(outcome, bound):.2%}" if outcome.reached else "")
    return totals | {"Plan": outcome.plan, "Queries": f"{outcome.n_queries:,}"}


def _both_numbers(outcome: Outcome, value: float) -> str:
    return f"value {value:,.8g}, coverage {outcome.coverage(value):.4g}"


def warn_of_shortfalls(
    task: Task, population: Population, constraint: Constraint, outcome: Outcome, monotone: bool
) -> None:
    if task.use_blocks and outcome.target is not None:
        return  # the paper's result stands as it is
    family, counts = constraint.family, population.counts(outcome.ranking)
    if outcome.target is not None and not outcome.reached:
        wanted, found = (_both_numbers(outcome, value) for value in (outcome.target, outcome.evaluation.value))
        warn_user(
            f"The target ({wanted}) was not reached: the best valid selection found has {found}. "
            + _likely_cause(population, family, outcome, monotone),
            TargetNotReachedWarning,
        )
    if family and (left_out := np.flatnonzero(family.is_owed_rows & (counts == 0))).size:
        if isinstance(family, FairShares):
            cause = f"The bounds allow that at {counts.sum()} rows. Select more rows, or raise these groups' shares."
        elif outcome.coverage(outcome.evaluation.value) >= 1:
            cause = "None of their rows adds value. For rows from every group, use FairCoverSelector."
        else:
            cause = "None of their rows was both affordable and needed. Raise the budget or the target."
        labels = listing((population.labels[group] for group in left_out), 30)
        warn_user(f"No row was selected from the groups {labels}. {cause}")


def _likely_cause(population: Population, family: Any, outcome: Outcome, monotone: bool) -> str:
    if not monotone:
        return "More rows lower this objective, and no higher value was found at any budget. Lower the target."
    if outcome.target is not None and outcome.target > outcome.scale.ceiling:
        return f"All rows together reach only {outcome.scale.ceiling:,.8g}. Lower the target."
    if isinstance(family, FairShares) and family.low.any():
        scarce = population.labels[int(np.argmin(population.sizes / np.maximum(family.low, 1e-12)))]
        return (
            f"The shares allow at most {family.largest} rows, since group {scarce!r} runs out. "
            "Lower the target, or use shares='balanced'."
        )
    return "The shares keep out rows that the target needs. Lower the target, or widen the shares."
