"""Everything that ``fit`` is given, checked against each other."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fairselect._containers.kinds import column_names, count_rows
from fairselect._core.data import Data
from fairselect._core.ground_set import GroundSet
from fairselect._inputs.arguments import OTHER_ROWS, PER_ROW, aligned, read_numbers, read_row_set, read_weights
from fairselect._inputs.features import as_matrix, split_columns
from fairselect._inputs.labels import Labels, as_columns, combine, encode, holds_classes
from fairselect._inputs.marginals import listed_names, read_marginals
from fairselect._inputs.other_rows import like_X, other_matrix
from fairselect._inputs.parameters import as_encoder
from fairselect._tables.encoder import TableEncoder
from fairselect._utils.arrays import Array, Matrix
from fairselect._utils.warnings import listing

_Y_IS_NOT_CLASSES = "none, as y does not look like class labels"


@dataclass(frozen=True)
class Inputs:
    data: Data
    ground: GroundSet
    n_columns: int
    column_names: Array | None
    """All of X's, if they are strings."""
    grouping: str
    """Where the groups came from, in words."""
    has_discarded_y: bool
    encoder: TableEncoder | None

    @property
    def X(self) -> Matrix:
        return self.data.X

    @property
    def strata(self) -> Array:
        return self.data.strata


def read_inputs(
    X: Any, y: Any = None, *, group_by: Any = None, cost_by: Any = None, features: Any = "numeric",
    marginals: bool = False, **arguments: Any,
) -> Inputs:  # fmt: skip
    """``arguments`` are those of ``fit`` (see `FIT_ARGUMENTS`), and None for one means that it was not given."""
    given = {name: value for name, value in arguments.items() if value is not None}
    table, group_columns, cost_column = split_columns(X, group_by, cost_by)
    for name, parameter, columns in (("groups", group_by, group_columns), ("costs", cost_by, cost_column)):
        if parameter is not None and name in given:
            raise ValueError(f"Both {name[:-1]}_by={parameter!r} and {name}= were given. Use only one of them.")
        if parameter is not None:
            given[name] = columns

    encoder = as_encoder(features)
    # Encoding may take long, so it waits until all else is checked.
    matrix = None if encoder else as_matrix(table)
    n_rows = count_rows(table if matrix is None else matrix)
    y = aligned(y, "y", X, n_rows)
    group_names = None
    if _lists_columns(given.get("groups"), n_rows):
        group_names = listed_names(given["groups"])
        columns = [column for part in given["groups"] for column in as_columns(aligned(part, "groups", X, n_rows))]
        given["groups"] = np.stack([column.astype(object) for column in columns], axis=1)
    given |= {name: aligned(given[name], name, X, n_rows) for name in PER_ROW if name in given}
    if marginals:
        by_column, labels, strata, grouping = read_marginals(y, given.get("groups"), group_by, group_names)
    else:
        by_column, (labels, strata, grouping) = None, _groups_and_strata(y, given.get("groups"), group_by, n_rows)
    weights = read_weights(given["sample_weight"]) if "sample_weight" in given else None
    scores = read_numbers(given["scores"], "scores", may_be_negative=True) if "scores" in given else None
    ground = replace(_ground_set(labels, weights, given, X), marginals=by_column)
    others = {name: like_X(given[name], name, X, table) for name in OTHER_ROWS if name in given}

    if encoder:
        matrix = as_matrix(encoder.fit_transform(table))
    others = {name: other_matrix(rows, name, matrix, encoder) for name, rows in others.items() if rows is not None}
    data = Data(
        matrix,
        labels.codes,
        strata,
        column_names=None if encoder else _names_of_features(table, matrix),
        sample_weight=weights,
        is_candidate=None if ground.is_candidate.all() else ground.is_candidate,
        scores=scores,
        **others,
    )
    names = column_names(X)
    return Inputs(
        data,
        ground,
        n_columns=len(names) if names else data.X.shape[1],
        column_names=string_names(names),
        grouping=grouping,
        has_discarded_y=grouping == _Y_IS_NOT_CLASSES,
        encoder=encoder,
    )


def string_names(names: list[Any] | None) -> Array | None:
    """As scikit-learn keeps them."""
    return np.array(names, object) if names and all(isinstance(name, str) for name in names) else None


def _names_of_features(table: Any, matrix: Matrix) -> list[Any] | None:
    """None if a column holds vectors, as it then has one name for many features."""
    names = column_names(table)
    return names if names and len(names) == matrix.shape[1] else None


def _ground_set(labels: Labels, weights: Array | None, given: dict[str, Any], X: Any) -> GroundSet:
    n_rows = len(labels.codes)
    initial = read_row_set(given.get("initial"), "initial", X, n_rows)
    is_candidate = np.ones(n_rows, bool)
    if "candidates" in given:
        is_candidate = np.bincount(read_row_set(given["candidates"], "candidates", X, n_rows), minlength=n_rows) > 0
    if not is_candidate.any():
        raise ValueError("candidates holds no row, so nothing can be selected. Pass None to allow all rows.")
    if len(barred := initial[~is_candidate[initial]]):
        raise ValueError(
            f"initial holds the rows {listing(barred.tolist())}, which are not among the candidates. Add them to "
            "candidates or, if they should count toward no size or share, pass them as existing."
        )
    costs = read_numbers(given["costs"], "costs") if "costs" in given else np.ones(n_rows)
    sizes, masses = np.bincount(labels.codes), np.bincount(labels.codes, weights)
    return GroundSet(labels.codes, labels.values, costs, initial, is_candidate, sizes, masses)


def _groups_and_strata(y: Any, groups: Any, group_by: Any, n_rows: int) -> tuple[Labels, Array, str]:
    classes = encode(y, "y") if y is not None and holds_classes(y) else None
    if groups is not None:
        labels = encode(groups, "groups" if group_by is None else f"group_by={group_by!r}")
        strata = combine(labels.codes, classes.codes) if classes else labels.codes
        return labels, strata, "as given" if group_by is None else f"by {group_by!r}"
    if classes:
        return classes, classes.codes, "the classes in y"
    codes = np.zeros(n_rows, np.int64)
    return (
        Labels(codes, ["all"]),
        codes,
        "none" if y is None else _Y_IS_NOT_CLASSES,
    )


def _lists_columns(groups: Any, n_rows: int) -> bool:
    """As in ``groups=[frame.race, frame.sex]``."""
    if not isinstance(groups, list | tuple) or len(groups) in (0, n_rows):
        return False
    return all((isinstance(part, list) or getattr(part, "shape", ())) and len(part) == n_rows for part in groups)
