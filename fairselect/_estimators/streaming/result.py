"""The selection from a stream's pool, in terms of the whole stream."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from fairselect._constraints.marginal.shares import MarginalShares
from fairselect._containers.cells import as_objects
from fairselect._containers.stacking import copy_rows
from fairselect._core.data import Data
from fairselect._core.ground_set import GroundSet
from fairselect._estimators.selector import Selector
from fairselect._estimators.streaming.pool import Pool
from fairselect._estimators.streaming.sizing import rule_name, rules_of
from fairselect._estimators.streaming.thinning import strata_of
from fairselect._inputs.labels import combine, encode
from fairselect._inputs.marginals import marginal_grouping
from fairselect._inputs.reader import Inputs, check_totals, grouping_in_words
from fairselect._solvers.reduce import has_clients
from fairselect._utils.warnings import listing, warn_user
from fairselect._utils.wording import named, setting


def select_from(pool: Pool, arguments: list[str]) -> dict[str, Any]:
    """The fitted attributes. ``arguments`` names those that came with the chunks."""
    pool = replace(pool)
    pool.settle()
    (rows,) = pool.parts
    inputs = _inputs(pool, arguments)
    selector, notes = _for_rows_so_far(pool.selector, inputs.ground)
    for note in notes:
        warn_user(note)
    with selector._running(pool.objective):
        request, result = selector._select(pool.objective, inputs)
    result = replace(result, notes=notes + result.notes, n_queries=result.n_queries + pool.n_queries)
    attributes = selector._attributes(pool.objective, inputs, request, result)
    selector._warn(inputs, request, result, attributes["_report_contents"])
    return attributes | {
        "indices_": rows.positions[attributes["indices_"]],
        "ranking_": rows.positions[attributes["ranking_"]],
        "subset_": copy_rows(rows.raw, attributes["indices_"]),
    }


def _inputs(pool: Pool, arguments: list[str]) -> Inputs:
    """As if the pool had been passed to ``fit``, but with the groups of the whole stream."""
    tally, data, group_by = pool.tally, pool.data(), pool.selector.group_by
    check_totals(int(tally.supply.sum()), tally.masses.sum())
    n_kept, is_weighted = len(data), "sample_weight" in arguments
    data = replace(data, table=pool.table(data), raw=None, is_part=n_kept < tally.n_rows)
    if data.is_part and pool.census:
        data = replace(data, profile=replace(pool.census.profile(), n_rows=tally.n_rows, is_weighted=is_weighted))
    if not has_clients(pool.objective):
        data = replace(data, sample_weight=None)
    data = _with_means(pool, data)
    data = replace(data, strata=strata_of(tally, pool.group_columns is not None, bars_apart=False)[data.strata])
    ground = pool.ground(data)
    # Only the constraint bars the means: coverage 1 must be a distance of 0, as it is for all rows.
    ground = replace(ground, is_candidate=ground.is_candidate & (np.arange(len(data)) < n_kept))

    first = tally.cells[0]
    if ground.marginals:
        grouping = marginal_grouping("groups" in arguments or group_by is not None, group_by)
    else:
        grouping = grouping_in_words(first.group is not None, group_by, first.class_ is not None, tally.has_discarded_y)
        data, ground = _in_sorted_order(data, ground)
    notes = []
    if pool.encoder and pool.encoder is not pool.selector.features and n_kept < tally.n_rows:
        notes.append("What kind each column is was judged from the pool.")
    return Inputs(
        data,
        ground,
        n_columns=data.X.shape[1],
        column_names=None,
        grouping=grouping,
        has_discarded_y=tally.has_discarded_y and first.group is None,
        encoder=pool.encoder,
        is_weighted=is_weighted,
        n_candidates=int(tally.supply.sum()) if tally.is_barred.any() else None,
        notes=tuple(notes),
        pool_size=n_kept,
    )


def _in_sorted_order(data: Data, ground: GroundSet) -> tuple[Data, GroundSet]:
    """The groups, which were numbered as they arrived."""
    codes, labels = encode(as_objects(ground.labels), named("groups"))
    groups, order = codes[data.groups], np.argsort(codes)
    ground = replace(ground, groups=groups, labels=labels, sizes=ground.sizes[order], masses=ground.masses[order])
    return replace(data, groups=groups, strata=combine(groups, data.strata)), ground


def _with_means(pool: Pool, data: Data) -> Data:
    """The pool's rows, and then the means that take over their weight.

    One more column holds a mean's spread, so a distance to it is the mean distance to the rows that it stands for.
    For the cosine, that column brings the mean of unit rows back to length 1, to the same effect.
    """
    if pool.means is None or pool.variances is None or not len(spread := np.flatnonzero(pool.variances)):
        return data
    means = np.column_stack([pool.means[spread], np.sqrt(pool.variances[spread])])
    X = np.vstack([np.column_stack([data.X, np.zeros(len(data))]), means])
    weights = np.append(data.weights, data.weights[spread])
    weights[spread] = 0
    is_initial = np.isin(np.arange(len(X)), data.initial)  # a mean is no row, and is never selected
    with_means = data.take(np.append(np.arange(len(data)), spread))
    return replace(with_means, X=X, sample_weight=weights, is_initial=is_initial, is_part=True)


def _for_rows_so_far(selector: Selector, ground: GroundSet) -> tuple[Selector, list[str]]:
    """A copy of the selector that asks for no more than the stream can give yet, and what it had to give up."""
    selector, absent = _without_absent_groups(clone(selector), ground)
    notes = []
    if absent:
        rule = named(rule_name(selector))
        notes.append(f"The groups {listing(absent)} in {rule} have not arrived, so the selection leaves them out.")
    if (wanted := getattr(selector, "n_samples", None)) is not None:
        path = clone(selector).set_params(n_samples=None)._request(ground).path
        if (size := int(path.at_most(wanted) or wanted)) < wanted:
            if isinstance(path, MarginalShares):
                size = path.largest_working or size
            selector.set_params(n_samples=size)
            notes.append(
                f"The {ground.sizes.sum():,} rows so far allow a fair selection of only {size:,} rows, not "
                f"{setting('n_samples', wanted)}. Add more rows, lower {named('n_samples')}, or use "
                f"{setting('shares', 'balanced')}."
            )
    return selector, notes


def _without_absent_groups(selector: Selector, ground: GroundSet) -> tuple[Selector, list[Any]]:
    marginals, name = ground.marginals, rule_name(selector)
    rules, absent = rules_of(selector, marginals.columns if marginals else None), []
    for column, labels in enumerate(marginals.labels if marginals else [ground.labels]):
        if hasattr(rules[column], "items"):
            absent += [label for label, _ in rules[column].items() if label not in labels]
            rules[column] = {label: value for label, value in rules[column].items() if label in labels}
    if absent:
        selector.set_params(**{name: dict(zip(marginals.columns, rules, strict=True)) if marginals else rules[0]})
    return selector, absent
