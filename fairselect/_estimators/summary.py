"""An outcome in the user's terms: fitted attributes, the report's contents, and warnings."""

from typing import Any

import numpy as np

from fairselect._constraints.budget import BudgetShares
from fairselect._constraints.fair import FairShares
from fairselect._constraints.partition import GroundSet
from fairselect._estimators.task import FitResult, Request, SolverOptions
from fairselect._inputs import Inputs
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import TargetNotReachedWarning, listing, warn_user


def fitted_attributes(inputs: Inputs, request: Request, result: FitResult, has_costs: bool) -> dict[str, Any]:
    ground, ranking, evaluation = inputs.ground, result.ranking, result.evaluation
    indices, labels = np.sort(ranking), ground.labels
    attributes = {
        "n_rows_in_": len(ground.groups),
        "n_features_in_": inputs.n_columns,
        "indices_": indices,
        "ranking_": ranking,
        "gains_": evaluation.gains,
        "weights_": _weights(ground, ranking, evaluation.stands_for)[np.argsort(ranking)],
        "value_": float(evaluation.value),
        "coverage_": float(result.coverage(evaluation.value)),
        "coverage_path_": result.coverage(
            evaluation.value - (np.cumsum(evaluation.gains[::-1]) - evaluation.gains[::-1])[::-1]
        ),
        "reached_": result.reached,
        "group_counts_": dict(zip(labels, ground.counts(indices).tolist(), strict=True)),
        "selected_groups_": [labels[group] for group in ground.groups[indices].tolist()],
        "n_queries_": int(result.n_queries),
    }
    if inputs.column_names is not None:
        attributes["feature_names_in_"] = inputs.column_names
    if has_costs:
        attributes["group_costs_"] = dict(zip(labels, ground.spent(indices).tolist(), strict=True))
    if isinstance(request.path, BudgetShares):
        attributes["budget_"] = result.size_or_budget
    if result.bound is not None:
        attributes["bound_"], attributes["gap_"] = result.bound, _gap(result, result.bound)
    return attributes


def _weights(ground: GroundSet, rows: Array, stands_for: Array | None) -> Array:
    if stands_for is None:
        return np.ones(len(rows))
    # A row whose duplicate was selected too still stands for itself.
    groups, stands_for = ground.groups[rows], np.maximum(stands_for, 1)
    return stands_for * np.bincount(groups)[groups] / np.bincount(groups, stands_for)[groups]


def _gap(result: FitResult, bound: float) -> float:
    if result.target is None:
        larger, smaller = bound - result.scale.floor, result.evaluation.value - result.scale.floor
    elif np.isinf(bound):
        return np.nan
    else:
        larger, smaller = result.size_or_budget or 0.0, bound
    return float(larger / smaller - 1) if smaller > 0 else 0.0 if larger <= smaller else np.inf


def report_contents(
    title: str,
    inputs: Inputs,
    request: Request,
    result: FitResult,
    budget: float | None,
    has_costs: bool,
) -> dict[str, Any]:
    """Only built-in types, so that pickles do not depend on this package's classes."""
    ground, path, rows = inputs.ground, request.path, result.ranking
    counts = ground.counts(rows)
    columns = {
        "rows": ground.sizes,
        "selected": counts,
        "share": counts / max(len(rows), 1),
        "population_share": ground.sizes / ground.sizes.sum(),
        "coverage": result.evaluation.group_coverage,
    }
    if isinstance(path, FairShares):
        columns["low"], columns["high"] = (
            bounds[0] / max(len(rows), 1) for bounds in path.intervals(np.array([max(len(rows), 1)]))
        )
    elif isinstance(path, BudgetShares):
        columns["cost_limit"] = path.shares * (result.size_or_budget if budget is None else float(budget))
    elif request.constraint:
        columns["cost_limit"] = request.constraint.cap
    if has_costs:
        columns["cost"] = ground.spent(rows)
    lists = {name: values.tolist() for name, values in columns.items() if values is not None}
    groups = [
        {"label": label} | {name: values[code] for name, values in lists.items()}
        for code, label in enumerate(ground.labels)
    ]
    return {
        "title": title,
        "groups": groups,
        "totals": _totals(inputs, request, result),
        "notes": (*result.notes, *_rounding_note(columns), *_negative_coverage_note(columns)),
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


def _totals(inputs: Inputs, request: Request, result: FitResult) -> dict[str, str]:
    size, n_rows, value = len(result.ranking), len(inputs.ground.groups), result.evaluation.value
    has_budget = isinstance(request.path, BudgetShares)
    totals = {"Selected": f"{size:,} of {n_rows:,} rows ({100 * size / n_rows:.3g}%)", "Groups": inputs.grouping}
    if has_budget:
        totals["Budget"] = f"{result.size_or_budget:,.6g}"
    totals["Value"] = f"{value:,.8g}"
    totals["Coverage"] = f"{result.coverage(value):.4f}" + ("" if result.scale.is_exact else " (estimated)")
    if result.target is not None:
        verdict = "reached" if result.reached else "NOT reached"
        totals["Target"] = f"{verdict} ({_both_numbers(result, result.target)})"
    if (bound := result.bound) is not None:
        if result.target is None:
            coverage = min(1.0, float(result.coverage(bound)))
            claim = f"no valid selection has a value above {bound:,.8g} (coverage {coverage:.4f})"
        else:
            least = f"a budget of at least {bound:,.6g}" if has_budget else f"at least {bound:,.0f} rows"
            claim = f"the target needs {least}" if bound < np.inf else "no valid selection reaches the target"
        totals["Bound"] = claim + (f"; gap {_gap(result, bound):.2%}" if result.reached else "")
    return totals | {"Plan": result.plan, "Queries": f"{result.n_queries:,}"}


def _both_numbers(result: FitResult, value: float) -> str:
    return f"value {value:,.8g}, coverage {result.coverage(value):.4g}"


def warn_of_shortfalls(
    options: SolverOptions, ground: GroundSet, request: Request, result: FitResult, monotone: bool
) -> None:
    if options.use_blocks and result.target is not None:
        return  # the paper's result stands as it is
    path, counts = request.path, ground.counts(result.ranking)
    if result.target is not None and not result.reached:
        wanted, found = (_both_numbers(result, value) for value in (result.target, result.evaluation.value))
        warn_user(
            f"The target ({wanted}) was not reached: the best valid selection found has {found}. "
            + _likely_cause(ground, path, result, monotone),
            TargetNotReachedWarning,
        )
    if path and (left_out := np.flatnonzero(path.is_owed_rows & (counts == 0))).size:
        if isinstance(path, FairShares):
            cause = f"The bounds allow that at {counts.sum()} rows. Select more rows, or raise these groups' shares."
        elif result.coverage(result.evaluation.value) >= 1:
            cause = "None of their rows adds value. For rows from every group, use FairCoverSelector."
        else:
            cause = "None of their rows was both affordable and needed. Raise the budget or the target."
        labels = listing((ground.labels[group] for group in left_out), 30)
        warn_user(f"No row was selected from the groups {labels}. {cause}")


def _likely_cause(ground: GroundSet, path: Any, result: FitResult, monotone: bool) -> str:
    if not monotone:
        return "More rows lower this objective, and no higher value was found at any budget. Lower the target."
    if result.target is not None and result.target > result.scale.ceiling:
        return f"All rows together reach only {result.scale.ceiling:,.8g}. Lower the target."
    if isinstance(path, FairShares) and path.low.any():
        scarce = ground.labels[int(np.argmin(ground.sizes / np.maximum(path.low, 1e-12)))]
        return (
            f"The shares allow at most {path.largest} rows, since group {scarce!r} runs out. "
            "Lower the target, or use shares='balanced'."
        )
    return "The shares keep out rows that the target needs. Lower the target, or widen the shares."
