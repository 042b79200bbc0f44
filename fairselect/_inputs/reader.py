"""Everything that ``fit`` is given, checked against each other."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fairselect._containers.kinds import column_names, count_rows
from fairselect._core.data import Data
from fairselect._core.ground_set import GroundSet
from fairselect._core.rows import Rows
from fairselect._inputs.arguments import NUMBERS, PER_ROW, ROW_SETS, aligned, read_numbers, read_row_set
from fairselect._inputs.features import as_matrix, split_columns
from fairselect._inputs.labels import Labels, as_columns, combine, encode, holds_classes
from fairselect._inputs.marginals import listed_names, read_marginals
from fairselect._inputs.other_rows import others_like_X, read_others
from fairselect._inputs.parameters import as_encoder
from fairselect._inputs.tables import columns_apart, names_of_features, table_of
from fairselect._tables.encoder import TableEncoder
from fairselect._tables.table import Table, read_columns
from fairselect._utils.arrays import Array, Matrix
from fairselect._utils.warnings import listing
from fairselect._utils.wording import named, setting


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
    is_weighted: bool
    n_candidates: int | None
    """None if every row is one."""
    notes: tuple[str, ...] = ()
    """On how the rows were read, for the report."""
    selected_table: Table | None = None
    """The selected rows of a table that lies on a cluster, once they are known."""
    pool_size: int | None = None
    """How many rows a stream has kept, if ``data`` holds only those."""

    @property
    def X(self) -> Matrix:
        return self.data.X

    @property
    def strata(self) -> Array:
        return self.data.strata


class Given(NamedTuple):
    """What can be read from any part of the data alone: the whole of X, or one chunk of a stream."""

    rows: Rows
    """As one group, and without features if those have yet to be encoded."""
    table: Any
    """X's feature columns."""
    apart: dict[Any, Any]
    """The cells of its group and cost columns."""
    y: Any
    groups: Any
    group_names: list[Any] | None
    others: dict[str, Any]
    """``query`` and ``existing``, with the table's columns."""


def read_given(
    X: Any, y: Any = None, *, group_by: Any = None, cost_by: Any = None, features: Any = "numeric",
    allow_nan: bool = False, **arguments: Any,
) -> Given:  # fmt: skip
    """``arguments`` are those of ``fit`` (see `FIT_ARGUMENTS`), and None for one means that it was not given."""
    given = {name: value for name, value in arguments.items() if value is not None}
    table, group_columns, cost_column = split_columns(X, group_by, cost_by)
    for name, parameter, columns in (("groups", group_by, group_columns), ("costs", cost_by, cost_column)):
        if parameter is not None and name in given:
            raise ValueError(f"Both {name[:-1]}_by={parameter!r} and {name}= were given. Use only one of them.")
        if parameter is not None:
            given[name] = columns

    matrix = None if as_encoder(features) else as_matrix(table, allow_nan=allow_nan)
    n_rows = count_rows(table if matrix is None else matrix)
    y = aligned(y, "y", X, n_rows)
    group_names = None
    if _lists_columns(given.get("groups"), n_rows):
        group_names = listed_names(given["groups"])
        columns = [column for part in given["groups"] for column in as_columns(aligned(part, "groups", X, n_rows))]
        given["groups"] = np.stack([column.astype(object) for column in columns], axis=1)
    given |= {name: aligned(given[name], name, X, n_rows) for name in PER_ROW if name in given}

    attributes = {name: read_numbers(given[name], name, name == "scores") for name in NUMBERS if name in given}
    for name, mask in ROW_SETS.items():
        if name in given:
            attributes[mask] = np.bincount(read_row_set(given[name], name, X, n_rows), minlength=n_rows) > 0
    one_group = np.zeros(n_rows, np.int64)
    rows = Rows(matrix, one_group, one_group, **attributes)
    _check_initial(rows)
    others = others_like_X(given, X, table)
    return Given(
        rows, table, columns_apart(group_columns, cost_column, cost_by), y, given.get("groups"), group_names, others
    )


def read_inputs(
    X: Any, y: Any = None, *, group_by: Any = None, features: Any = "numeric", marginals: bool = False, **arguments: Any
) -> Inputs:
    """Takes what `read_given` takes."""
    given = read_given(X, y, group_by=group_by, features=features, **arguments)
    rows, y, groups = given.rows, given.y, given.groups
    if marginals:
        by_column, labels, strata, grouping = read_marginals(y, groups, group_by, given.group_names)
        has_discarded_y = False
    else:
        classes = encode(y, named("y")) if y is not None and holds_classes(y) else None
        by_column, (labels, strata) = None, _groups_and_strata(classes, groups, group_by, len(rows))
        has_discarded_y = y is not None and classes is None and groups is None
        grouping = grouping_in_words(groups is not None, group_by, classes is not None, has_discarded_y)
    rows = replace(rows, groups=labels.codes, strata=strata)
    ground = GroundSet.of(rows, labels.values, by_column)
    check_totals(len(ground.candidates), ground.masses.sum())
    if ground.is_candidate.all():
        rows = replace(rows, is_candidate=None)

    # Encoding may take long, so it waits until all else is checked.
    table, matrix = given.table, rows.X
    if encoder := as_encoder(features):
        table = read_columns(table)
        matrix = as_matrix(encoder.fit_transform(table))
    names = None if encoder else names_of_features(table, matrix)
    rows = replace(rows, X=matrix, table=table_of(table, matrix, encoder, given.apart))
    data = Data(**rows.attributes(), column_names=names, **read_others(given.others, matrix.shape[1], encoder, names))
    names = column_names(X)
    return Inputs(
        data,
        ground,
        n_columns=len(names) if names else data.X.shape[1],
        column_names=string_names(names),
        grouping=grouping,
        has_discarded_y=has_discarded_y,
        encoder=encoder,
        is_weighted=rows.sample_weight is not None,
        n_candidates=None if rows.is_candidate is None else len(ground.candidates),
    )


def check_totals(n_candidates: int, total_weight: float) -> None:
    if not total_weight:
        raise ValueError(
            f"{named('sample_weight')} is zero for every row, so there is nothing to represent. Give some row weight."
        )
    if not n_candidates:
        raise ValueError("candidates holds no row, so nothing can be selected. Pass None to allow all rows.")


def grouping_in_words(has_groups: bool, group_by: Any, has_classes: bool, has_discarded_y: bool) -> str:
    if has_groups:
        return "as given" if group_by is None else f"by {group_by!r}"
    if has_classes:
        return "the classes in y"
    return "none, as y does not look like class labels" if has_discarded_y else "none"


def string_names(names: list[Any] | None) -> Array | None:
    """As scikit-learn keeps them."""
    return np.array(names, object) if names and all(isinstance(name, str) for name in names) else None


def _check_initial(rows: Rows) -> None:
    if rows.is_candidate is not None and len(barred := rows.initial[~rows.is_candidate[rows.initial]]):
        raise ValueError(
            f"initial holds the rows {listing(barred.tolist())}, which are not among the candidates. Add them to "
            "candidates or, if they should count toward no size or share, pass them as existing."
        )


def _groups_and_strata(classes: Labels | None, groups: Any, group_by: Any, n_rows: int) -> tuple[Labels, Array]:
    if groups is not None:
        labels = encode(groups, named("groups") if group_by is None else setting("group_by", group_by))
        return labels, combine(labels.codes, classes.codes) if classes else labels.codes
    labels = classes or Labels(np.zeros(n_rows, np.int64), ["all"])
    return labels, labels.codes


def _lists_columns(groups: Any, n_rows: int) -> bool:
    """As in ``groups=[frame.race, frame.sex]``."""
    if not isinstance(groups, list | tuple) or len(groups) in (0, n_rows):
        return False
    return all((isinstance(part, list) or getattr(part, "shape", ())) and len(part) == n_rows for part in groups)
