"""The group columns of a fit with ``marginals=True``."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from fairselect._containers.cells import as_objects
from fairselect._containers.kinds import column_names
from fairselect._core.marginals import Marginals
from fairselect._inputs.labels import Labels, as_columns, encode, holds_classes
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import listing
from fairselect._utils.wording import named


def read_marginals(y: Any, groups: Any, group_by: Any, names: list[Any] | None) -> tuple[Marginals, Labels, Array, str]:
    """The columns, each row's combination and stratum, and where the groups came from, in words.

    Most combinations get no pick, so they are no strata: only classes that come beside the groups are.
    """
    classes, grouping = None, marginal_grouping(groups is not None, group_by)
    if groups is not None:
        source = named("groups")
        classes = encode(y, "y") if y is not None and holds_classes(y) else None
    else:
        check_serves_as_groups(y)
        groups, source = y, "y"
    if sparse.issparse(groups) and groups.ndim == 2 and _holds_tags(groups):
        labels, by_row = _read_tags(groups)
        names = list(range(len(labels)))
    else:
        columns = as_columns(groups)
        names = names or _names(groups, len(columns))
        labels, by_row = _read_columns(columns, names, source)
    codes, firsts = _combinations(by_row)
    strata = classes.codes if classes else np.zeros(len(codes), np.int64)
    combinations = Labels(codes, list(range(len(firsts))))
    return Marginals(names, labels, by_row[firsts]), combinations, strata, grouping


def check_serves_as_groups(y: Any) -> None:
    if y is None or not (holds_classes(y) or _holds_tags(y)):
        raise ValueError(
            "marginals=True needs group columns, but fit got no groups, group_by or class labels. "
            "Name the columns in group_by, or pass them as groups=."
        )


def marginal_grouping(has_groups: bool, group_by: Any) -> str:
    source = "as given" if group_by is None else f"by {group_by!r}"
    return f"{source if has_groups else 'the columns of y'}, with shares for each column"


def marginals_of(combinations: list[Any], names: list[Any]) -> Marginals:
    """From distinct combinations, each a tuple if there are several columns."""
    columns = zip(*combinations, strict=True) if len(names) > 1 else [combinations]
    return Marginals(names, *_read_columns(list(map(as_objects, columns)), names, named("groups")))


def names_of_columns(groups: Any) -> list[Any]:
    return column_names(groups) or _names(groups, len(as_columns(groups)))


def listed_names(parts: Any) -> list[Any]:
    """For columns that come in a list, as in ``groups=[frame.race, frame.sex]``."""
    names: list[Any] = []
    for part in parts:
        names += _names(part, len(as_columns(part)), first=len(names))
    return names


def _names(values: Any, n_columns: int, first: int = 0) -> list[Any]:
    """Columns that have no name go by their position."""
    if names := column_names(values) or getattr(getattr(values, "dtype", None), "names", None):
        return list(names)
    name = getattr(values, "name", None)
    return [name] if n_columns == 1 and name not in (None, "") else list(range(first, first + n_columns))


def _holds_tags(values: Any) -> bool:
    if sparse.issparse(values):
        return bool(np.isin(_canonical(values).data, (0, 1)).all())
    columns = as_columns(values)
    return len(columns) > 1 and all(set(column.tolist()) <= {0, 1} for column in columns)


def _canonical(matrix: Any) -> Any:
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _read_tags(matrix: Any) -> tuple[list[list[Any]], Any]:
    """The same as `_read_columns` gives, without making the matrix dense."""
    tags = _canonical(matrix).tocoo()
    n_rows, n_tags = tags.shape
    _check_names(list(range(n_tags)), "groups")
    uses = np.bincount(tags.col, minlength=n_tags)
    labels = [[0] if count == 0 else [1] if count == n_rows else [0, 1] for count in uses.tolist()]
    last_label = np.cumsum([len(values) for values in labels]) - 1
    varies = uses[tags.col] < n_rows
    return labels, _membership(tags.row[varies], last_label[tags.col[varies]], (n_rows, last_label[-1] + 1))


def _read_columns(columns: list[Array], names: list[Any], source: str) -> tuple[list[list[Any]], Any]:
    _check_names(names, source)
    labels, rows, places, n_labels = [], [], [], 0
    for name, column in zip(names, columns, strict=True):
        codes, values = encode(column, f"The column {name!r} of {source}")
        listed = np.flatnonzero(codes) if len(values) <= 2 else np.arange(len(codes))
        labels.append(values)
        rows.append(listed)
        places.append(n_labels + codes[listed])
        n_labels += len(values)
    return labels, _membership(np.concatenate(rows), np.concatenate(places), (len(columns[0]), n_labels))


def _check_names(names: list[Any], source: str) -> None:
    if not names:
        raise ValueError(f"{source} has no columns. It needs one label for each row.")
    if len(set(names)) < len(names):
        raise ValueError(f"The columns of {source} need distinct names, but are {listing(names)}. Rename them.")


def _membership(rows: Array, labels: Array, shape: tuple[int, int]) -> Any:
    return _canonical(sparse.coo_array((np.ones(len(rows), np.int64), (rows, labels)), shape))


def _combinations(by_row: Any) -> tuple[Array, Array]:
    """Each row's code, and the first row with each code."""
    labels, starts = by_row.indices.tobytes(), (by_row.indptr.astype(np.int64) * by_row.indices.itemsize).tolist()
    seen: dict[bytes, int] = {}
    codes = np.array([seen.setdefault(labels[a:b], len(seen)) for a, b in pairwise(starts)])
    return codes.astype(np.int64), np.unique(codes, return_index=True)[1]
