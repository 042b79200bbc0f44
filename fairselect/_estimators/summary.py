"""A fit's result in the user's terms: fitted attributes, and the report's contents."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from fairselect._constraints.budget import BudgetShares
from fairselect._constraints.fair import FairShares
from fairselect._constraints.marginal.raking import raked
from fairselect._constraints.marginal.shares import MarginalShares
from fairselect._core.ground_set import GroundSet
from fairselect._core.request import Request
from fairselect._core.values import Evaluation
from fairselect._inputs import Inputs
from fairselect._report.contents import report_contents
from fairselect._report.drift import drift_contents
from fairselect._solvers.fit import FitResult
from fairselect._tables.profile import Profile
from fairselect._utils.arrays import Array, ratio
from fairselect._utils.wording import named

_RAKING_STEPS = 500
_BY_COLUMN = "Each line is a column and one of its labels, so the shares add up to 100% within each column."


def fitted_attributes(inputs: Inputs, request: Request, result: FitResult, has_costs: bool) -> dict[str, Any]:
    ground, ranking, evaluation = inputs.ground, result.ranking, result.evaluation
    indices, labels = np.sort(ranking), ground.labels
    label_of = cache(ground.marginals.combination) if ground.marginals else labels.__getitem__
    attributes = {
        "n_rows_in_": int(ground.sizes.sum()),
        "n_features_in_": inputs.n_columns,
        "indices_": indices,
        "ranking_": ranking,
        "gains_": evaluation.gains,
        "weights_": _weights(ground, ranking, evaluation.stands_for)[np.argsort(ranking)],
        "value_": result.reported(evaluation.value),
        "coverage_": float(result.coverage(evaluation.value)),
        "coverage_path_": result.coverage(evaluation.prefix_values()),
        "reached_": result.reached,
        "group_counts_": dict(zip(ground.keys, ground.by_label(ground.counts(indices)).tolist(), strict=True)),
        "selected_groups_": [label_of(group) for group in ground.groups[indices].tolist()],
        "n_queries_": int(result.n_queries),
    }
    if inputs.column_names is not None:
        attributes["feature_names_in_"] = inputs.column_names
    if evaluation.representatives is not None:
        attributes["representative_"] = np.append(ranking, -1)[evaluation.representatives]
    if has_costs:
        attributes["group_costs_"] = dict(zip(labels, ground.spent(indices).tolist(), strict=True))
    if isinstance(request.path, BudgetShares):
        attributes["budget_"] = result.level
    if result.bound is not None:
        attributes["bound_"], attributes["gap_"] = result.reported_bound(result.bound), _gap(result, result.bound)
    return attributes


def _weights(ground: GroundSet, rows: Array, stands_for: Array | None) -> Array:
    if stands_for is None:
        return np.ones(len(rows))
    # A row that represents no row of positive weight counts like the lightest that does.
    stands_for = np.where(stands_for > 0, stands_for, min(1, stands_for[stands_for > 0].min(initial=1)))
    groups = ground.groups[rows]
    if ground.marginals:
        return raked(stands_for, ground.marginals.members[groups], np.ones(len(rows)), _RAKING_STEPS)
    return stands_for * np.bincount(groups)[groups] / np.bincount(groups, stands_for)[groups]


def _gap(result: FitResult, bound: float) -> float:
    if result.target is None:
        larger, smaller = bound - result.value_range.floor, result.evaluation.value - result.value_range.floor
    elif np.isinf(bound):
        return np.nan
    else:
        larger, smaller = result.level or 0.0, bound
    return float(larger / smaller - 1) if smaller > 0 else 0.0 if larger <= smaller else np.inf


def fit_report(
    title: str,
    inputs: Inputs,
    request: Request,
    result: FitResult,
    budget: float | None,
    has_costs: bool,
) -> dict[str, Any]:
    ground, path, rows = inputs.ground, request.path, result.ranking
    counts = ground.by_label(ground.counts(rows))
    columns = {
        "share": counts / max(len(rows), 1),
        "population_share": ground.by_label(ground.masses).clip(0) / ground.masses.sum(),
        "coverage": _coverage_by_label(ground, result.evaluation),
    }
    if isinstance(path, FairShares | MarginalShares):
        columns["low"], columns["high"] = (
            bounds[0] / max(len(rows), 1) for bounds in path.intervals(np.array([max(len(rows), 1)]))
        )
    elif isinstance(path, BudgetShares):
        columns["cost_limit"] = path.shares * (result.level if budget is None else float(budget))
    elif request.constraint:
        columns["cost_limit"] = request.constraint.cap
    if has_costs:
        columns["cost"] = ground.spent(rows)
    notes = (
        *result.notes,
        *([_BY_COLUMN] if ground.marginals else []),
        *_input_notes(inputs, result.traits.depends_on_size),
        *_share_notes(columns, len(rows)),
        *_pool_notes(inputs),
        *inputs.notes,
    )
    return report_contents(
        title,
        labels=ground.keys,
        rows=ground.by_label(ground.sizes),
        selected=counts,
        n_rows=int(ground.sizes.sum()),
        n_selected=len(rows),
        grouping=inputs.grouping,
        by_group=columns,
        totals=_totals(request, result, _is_on_pool(inputs)),
        notes=notes,
        arguments=_shaping_arguments(inputs),
        group_columns=list(ground.marginals.columns) if ground.marginals else [],
        columns=dict(inputs.encoder.notes_) if inputs.encoder else {},
        **_drift(inputs, result),
    )


def _drift(inputs: Inputs, result: FitResult) -> dict[str, Any]:
    data = inputs.data
    subset = inputs.selected_table if data.table is None else data.table[result.ranking]
    if subset is None:
        return {}
    if data.query is None:
        profile = data.profile or Profile.of(data.table, data.sample_weight)
    else:
        profile = data.query_table and Profile.of(data.query_table)
    return drift_contents(profile, subset, data.existing_table, result.traits.depends_on_size)


def _shaping_arguments(inputs: Inputs) -> list[str]:
    """Those that change what shares and coverage mean, so that the plots name them."""
    others = [name for name in ("query", "existing") if getattr(inputs.data, name) is not None]
    return ["sample_weight", *others] if inputs.is_weighted else others


def _coverage_by_label(ground: GroundSet, evaluation: Evaluation) -> Array | None:
    """With marginals, only an objective that says how its groups' coverage adds up has any."""
    coverage, stakes = evaluation.group_coverage, evaluation.group_stakes
    if not ground.marginals or coverage is None:
        return coverage
    if stakes is None:
        return None
    covered = coverage * stakes if evaluation.group_remainders is None else stakes - evaluation.group_remainders
    return ratio(ground.by_label(covered), ground.by_label(stakes))


def _input_notes(inputs: Inputs, depends_on_size: bool) -> Iterator[str]:
    data = inputs.data
    if data.query is not None:
        yield f"Value and coverage are those of the {data.query.shape[0]:,} query rows."
    if data.existing is not None:
        existing = f"the {data.existing.shape[0]:,} existing rows"
        if depends_on_size:
            yield f"The selected rows are measured together with {existing}."
        else:
            yield f"Value and coverage are the gain over {existing}."
            if data.existing_table is not None:
                yield "Drift is that of the selected and the existing rows together."
    if inputs.n_candidates is not None:
        scale = "" if depends_on_size else ", and coverage 1 is what those can reach"
        yield f"Only {inputs.n_candidates:,} rows were candidates{scale}."
    if inputs.is_weighted:
        where = "too" if data.query is None else "only, as query rows count once each"
        yield f"Rows count by {named('sample_weight')}, in the shares of all rows {where}."


def _share_notes(columns: dict[str, Any], size: int) -> Iterator[str]:
    if "low" in columns:
        outside = np.maximum(columns["low"] - columns["share"], columns["share"] - columns["high"]) * size
        if 1e-6 < outside.max() < 1:
            yield "Rows are whole, so a share may lie outside its bounds by less than one row."
    if columns["coverage"] is not None and (columns["coverage"] < -5e-4).any():
        yield "Coverage can fall below 0 where a group, or a class within it, has too few selected rows or none."


def _is_on_pool(inputs: Inputs) -> bool:
    return inputs.pool_size is not None and inputs.pool_size < inputs.ground.sizes.sum()


def _pool_notes(inputs: Inputs) -> Iterator[str]:
    if not _is_on_pool(inputs):
        return
    weighted = "" if inputs.data.sample_weight is None else ", each weighted by the rows it stands for"
    is_tallied = inputs.data.profile is not None and inputs.data.query is None
    exact = "Row counts, shares and drift" if is_tallied else "Row counts and shares"
    yield (
        f"Value and coverage are measured on the pool of {inputs.pool_size:,} rows that the stream kept"
        f"{weighted}. On all rows they may differ. {exact} are those of the whole stream."
    )


def _totals(request: Request, result: FitResult, is_on_pool: bool) -> dict[str, str]:
    value = result.evaluation.value
    has_budget = isinstance(request.path, BudgetShares)
    totals = {}
    if has_budget:
        totals["Budget"] = f"{result.level:,.6g}"
    totals["Value"] = f"{result.reported(value):,.8g}"
    totals["Coverage"] = f"{result.coverage(value):.4f}"
    if is_on_pool:
        totals["Coverage"] += " (on the pool)"
    elif not result.value_range.is_exact:
        totals["Coverage"] += " (estimated)"
    if result.target is not None:
        verdict = "reached" if result.reached else "NOT reached"
        totals["Target"] = f"{verdict} ({both_numbers(result, result.target)})"
    if (bound := result.bound) is not None:
        if result.target is None:
            coverage = min(1.0, float(result.coverage(bound)))
            claim = (
                f"no valid selection has a value above {result.reported_bound(bound):,.8g} (coverage {coverage:.4f})"
            )
        else:
            least = f"a budget of at least {bound:,.6g}" if has_budget else f"at least {bound:,.0f} rows"
            claim = f"the target needs {least}" if bound < np.inf else "no valid selection reaches the target"
        totals["Bound"] = claim + (f"; gap {_gap(result, bound):.2%}" if result.reached else "")
    if result.traits.similarity:
        totals["Similarity"] = result.traits.similarity
    return totals | {"Plan": result.traits.plan, "Queries": f"{result.n_queries:,}"}


def both_numbers(result: FitResult, value: float) -> str:
    return f"value {result.reported(value):,.8g}, coverage {result.coverage(value):.4g}"
