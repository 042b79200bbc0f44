"""The selection from a stream's pool, in terms of the whole stream."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from fairselect._containers.stacking import copy_rows
from fairselect._core.data import Data
from fairselect._core.ground_set import GroundSet
from fairselect._core.rows import Rows
from fairselect._estimators.selector import Selector
from fairselect._estimators.streaming.pool import Pool
from fairselect._estimators.streaming.sizing import group_rule, represents_rows
from fairselect._inputs.columns import as_objects
from fairselect._inputs.labels import combine, encode
from fairselect._inputs.reader import Inputs, grouping_in_words
from fairselect._utils.warnings import listing, warn_user


def select_from(pool: Pool) -> dict[str, Any]:
    """The fitted attributes."""
    pool = replace(pool)
    pool.settle()
    rows = pool.rows()
    inputs = _inputs(pool, rows)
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


def _inputs(pool: Pool, rows: Rows) -> Inputs:
    """As if the pool had been passed to ``fit``, but with the groups of the whole stream."""
    tally, n_kept = pool.tally, len(rows)
    rows = _with_means(pool, replace(rows, raw=None))
    codes, labels = encode(as_objects(tally.labels), "groups")
    rows = replace(rows, groups=codes[rows.groups], strata=combine(codes[rows.groups], rows.strata))
    ground, sizes = GroundSet.of(rows, labels), tally.group_sizes[np.argsort(codes)]
    # Only the constraint bars the means: coverage 1 must be a distance of 0, as it is for all rows.
    ground = replace(ground, sizes=sizes, masses=sizes, is_candidate=np.arange(len(rows)) < n_kept)
    if not represents_rows(pool.objective):
        rows = replace(rows, sample_weight=None)
    has_groups, has_classes = (label is not None for label in next(iter(tally.strata)))
    return Inputs(
        Data(**rows.attributes(), is_part=True),
        ground,
        n_columns=rows.X.shape[1],
        column_names=None,
        grouping=grouping_in_words(has_groups, pool.selector.group_by, has_classes, tally.has_discarded_y),
        has_discarded_y=tally.has_discarded_y and not has_groups,
        encoder=pool.encoder,
        is_weighted=False,
        n_candidates=None,
        pool_size=n_kept,
    )


def _with_means(pool: Pool, rows: Rows) -> Rows:
    """The pool's rows, and then the means that take over their weight.

    One more column holds a mean's spread, so a distance to it is the mean distance to the rows that it stands for.
    For the cosine, that column brings the mean of unit rows back to length 1, to the same effect.
    """
    if pool.means is None or pool.variances is None:
        return rows
    spread = np.flatnonzero(pool.variances)
    means = np.column_stack([pool.means[spread], np.sqrt(pool.variances[spread])])
    X = np.vstack([np.column_stack([rows.X, np.zeros(len(rows))]), means])
    weights = np.append(rows.weights, rows.weights[spread])
    weights[spread] = 0
    return replace(rows.take(np.append(np.arange(len(rows)), spread)), X=X, sample_weight=weights)


def _for_rows_so_far(selector: Selector, ground: GroundSet) -> tuple[Selector, list[str]]:
    """A copy of the selector that asks for no more than the stream can give yet, and what it had to give up."""
    selector, notes = clone(selector), []
    name, rule = group_rule(selector)
    if rule is not None and (absent := [label for label in rule if label not in ground.labels]):
        selector.set_params(**{name: {label: value for label, value in rule.items() if label not in absent}})
        notes.append(f"The groups {listing(absent)} in {name} have not arrived, so the selection leaves them out.")
    if (wanted := getattr(selector, "n_samples", None)) is not None:
        path = clone(selector).set_params(n_samples=None)._request(ground).path
        if (size := int(path.at_most(wanted) or wanted)) < wanted:
            selector.set_params(n_samples=size)
            notes.append(
                f"The {ground.sizes.sum():,} rows so far allow a fair selection of only {size:,} rows, not "
                f"n_samples={wanted}. Add more rows, lower n_samples, or use shares='balanced'."
            )
    return selector, notes
