"""The selection from a stream's pool, in terms of the whole stream."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from fairselect._containers.stacking import copy_rows
from fairselect._core.data import Data
from fairselect._core.ground_set import GroundSet
from fairselect._core.oracle import Oracle
from fairselect._estimators.selector import Selector
from fairselect._estimators.streaming.pool import Pool
from fairselect._estimators.streaming.rows import Rows
from fairselect._estimators.streaming.sizing import group_rule, represents_rows
from fairselect._inputs.columns import as_objects
from fairselect._inputs.labels import as_classes
from fairselect._utils.arrays import Array, Matrix
from fairselect._utils.warnings import listing, warn_user
from fairselect.objectives._base import Objective

_AS_ON_THE_POOL = (
    "gains_", "weights_", "value_", "coverage_", "coverage_path_", "reached_", "group_counts_", "selected_groups_",
    "group_costs_", "budget_",
)  # fmt: skip
RESULTS = ("indices_", "ranking_", "subset_", "n_queries_", "_report_contents", *_AS_ON_THE_POOL)


class _OnPool(Objective):
    """Takes the pool's weights for any objective, since the shares must follow them."""

    def __init__(self, objective: Objective) -> None:
        self.objective, self.monotone = objective, objective.monotone

    def _honoured_inputs(self) -> frozenset[str]:
        return self.objective._honoured_inputs() | {"sample_weight"}

    def _runs_user_code(self) -> bool:
        return self.objective._runs_user_code()

    def _prepare(self, data: Data) -> Oracle:
        # The means are no candidates, but coverage 1 must be a distance of 0, as it is for all rows.
        weights = data.sample_weight if represents_rows(self.objective) else None
        return self.objective._prepare(replace(data, sample_weight=weights, is_candidate=None, is_part=True))


def select_from(pool: Pool) -> dict[str, Any]:
    """The fitted attributes."""
    pool = replace(pool)
    pool.settle()
    rows = pool.rows()
    ground = pool.ground(rows)
    selector, notes = _for_rows_so_far(pool.selector, ground)
    for note in notes:
        warn_user(note)
    reading = {name: None for name in ("group_by", "cost_by") if hasattr(selector, name)} | {"features": "numeric"}
    selector.set_params(objective=_OnPool(pool.objective), **reading)
    given = {name: values for name in ("costs", "scores") if (values := getattr(rows, name)) is not None}
    X, weights, sources = _with_means(pool, rows)
    labels, classes = as_objects(ground.labels)[ground.groups[sources]], as_classes(rows.strata[sources])
    selector.fit(
        X, classes, groups=labels, sample_weight=weights, candidates=np.arange(len(sources)) < len(rows), **given
    )
    return {name: getattr(selector, name) for name in _AS_ON_THE_POOL if hasattr(selector, name)} | {
        "indices_": rows.positions[selector.indices_],
        "ranking_": rows.positions[selector.ranking_],
        "subset_": copy_rows(rows.raw, selector.indices_),
        "n_queries_": selector.n_queries_ + pool.n_queries,
        "_report_contents": _report_contents(pool, selector, ground, notes),
    }


def _with_means(pool: Pool, rows: Rows) -> tuple[Matrix, Array, Array]:
    """The pool's rows and then the means that take over their weight, with the row that each entry belongs to.

    One more column holds a mean's spread, so a distance to it is the mean distance to the rows that it stands for.
    For the cosine, that column brings the mean of unit rows back to length 1, to the same effect.
    """
    X, places = pool.features(rows), np.arange(len(rows))
    if pool.means is None or pool.variances is None:
        return X, rows.weights, places
    spread = np.flatnonzero(pool.variances)
    means = np.column_stack([pool.means[spread], np.sqrt(pool.variances[spread])])
    weights = np.append(rows.weights, rows.weights[spread])
    weights[spread] = 0
    return np.vstack([np.column_stack([X, np.zeros(len(X))]), means]), weights, np.append(places, spread)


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


def _report_contents(pool: Pool, fitted: Selector, ground: GroundSet, notes: list[str]) -> dict[str, Any]:
    contents, n_rows, size = fitted._report_contents, pool.tally.n_rows, len(fitted.indices_)
    sizes = dict(zip(ground.labels, ground.sizes.tolist(), strict=True))
    totals = contents["totals"] | {
        "Selected": f"{size:,} of {n_rows:,} rows ({100 * size / n_rows:.3g}%)",
        "Groups": _grouping(pool),
    }
    notes = notes + [note for note in contents["notes"] if "sample_weight" not in note and "candidates" not in note]
    if len(ground.groups) < n_rows:
        totals["Coverage"] = f"{fitted.coverage_:.4f} (on the pool)"
        weighted = ", each weighted by the rows it stands for" * represents_rows(pool.objective)
        notes.append(
            f"Value and coverage are measured on the pool of {len(ground.groups):,} rows that the stream kept"
            f"{weighted}. On all rows they may differ. Row counts and shares are those of the whole stream."
        )
        notes += ["What is said of each column was judged from the pool too."] * bool(pool.encoder)
    if pool.encoder:
        contents = contents | {"columns": dict(pool.encoder.notes_)}
    return contents | {
        "title": "A stream through " + contents["title"].replace(_OnPool.__name__, type(pool.objective).__name__),
        "groups": [group | {"rows": sizes[group["label"]]} for group in contents["groups"]],
        "totals": totals,
        "notes": tuple(notes),
    }


def _grouping(pool: Pool) -> str:
    group, class_ = next(iter(pool.tally.strata))
    if group is not None:
        return "as given" if pool.selector.group_by is None else f"by {pool.selector.group_by!r}"
    if class_ is not None:
        return "the classes in y"
    return "none, as y does not look like class labels" if pool.tally.has_discarded_y else "none"
