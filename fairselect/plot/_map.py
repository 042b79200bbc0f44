"""Where the selected rows lie among all rows."""

from os import PathLike
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy import sparse
from sklearn.decomposition import PCA

from fairselect._containers.kinds import all_column_names, column_names, count_rows
from fairselect._core.clients import all_rows
from fairselect._core.data import Data
from fairselect._inputs.labels import as_columns
from fairselect._inputs.reader import read_inputs
from fairselect._utils.arrays import Array
from fairselect.plot._drawing import GREY, PLAIN, axes_or_new, one_line, plain_legend
from fairselect.plot._selector import Grouping, check_aligned, fitted_selector, grouping, marginal_columns

_MOST_NAMED_GROUPS = 20
_DOT, _SMALLEST_DOT, _LARGEST_DOT = 7, 0.5, 120
_MANY_DOTS = 5000
_BARRED: dict[str, Any] = {"marker": "x", "color": "#e3c9a0"}
_OTHER_ROWS: dict[str, dict[str, Any]] = {
    "query": {"marker": "+", "color": "#c2185b"},
    "existing": {"marker": "s", "color": "0.2"},
}


def selection_map(
    selector: Any,
    X: Any,
    *,
    groups: Any = None,
    column: Any = None,
    sample_weight: Any = None,
    candidates: Any = None,
    query: Any = None,
    existing: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """All rows in two dimensions, with the selected ones marked and coloured by group.

    Parameters
    ----------
    selector : fitted selector
    X : array, sparse matrix or frame
        Aligned with the fitted rows. Two columns, such as a t-SNE layout, are drawn as they are; more are
        reduced to their first two principal components. A frame's group and cost columns are left out, and with
        ``features="table"`` the fitted frame is encoded as in the fit.
    groups : array, default=None
        Each row's group, to colour the rows that were not selected too. Otherwise they are grey.
    column : hashable, default=None
        With ``marginals``, the group column to colour by. The default is the first.
    sample_weight, candidates, query, existing : default=None
        As given to ``fit``, which keeps none of them. Weights set the areas of the dots, rows that were not
        candidates become crosses, and the other two are drawn among X's rows.
    ax : Axes, default=None

    Returns
    -------
    Axes
    """
    selector = fitted_selector(selector)
    shown = grouping(selector, column)
    data = _read(selector, X, sample_weight=sample_weight, candidates=candidates, query=query, existing=existing)
    points, axis_names = _two_dimensions(data)
    palette = matplotlib.colormaps["tab10" if len(shown.labels) <= 10 else "tab20"]
    colours = {label: palette(code % palette.N) for code, label in enumerate(shown.labels)}
    background = None if groups is None else np.array([colours[label] for label in _labels(groups, shown, selector)])

    ax = axes_or_new(ax, (7, 5))
    marks = _draw_rows(ax, data, points[: data.n_rows], background) | _draw_other_rows(ax, data, points[data.n_rows :])
    x, y = points.T
    marked = [colours[label] for label in shown.selected]
    ax.scatter(
        x[selector.indices_], y[selector.indices_], s=42, color=marked or None, edgecolors="black", linewidths=0.8
    )
    ax.set(xlabel=axis_names[0], ylabel=axis_names[1])
    ax.spines[["top", "right"]].set_visible(False)
    _add_legend(ax, shown, colours, marks)
    return ax


def _read(selector: Any, X: Any, **arguments: Any) -> Data:
    """As the fit read it, unless X is another view of the rows, such as a layout."""
    reader, names = getattr(selector, "selector", selector), all_column_names(X) or []  # a stream holds a selector
    if isinstance(X, str | PathLike) or _lists_paths(X):
        raise ValueError("The map needs numbers. For images, pass their features: embedder.transform(paths).")
    check_aligned("X", count_rows(X), selector)
    for parameter in ("group_by", "cost_by"):
        named = getattr(reader, parameter, None)
        listed = list(named) if np.iterable(named) and not isinstance(named, str) else [named]
        arguments[parameter] = [name for name in names if name in listed or name == tuple(listed)] or None
    is_layout = not names or (len(names) == 2 and names != list(getattr(selector, "feature_names_in_", ())))
    return read_inputs(X, features="numeric" if is_layout else reader.features, **arguments).data


def _lists_paths(X: Any) -> bool:
    return isinstance(X, list | tuple | np.ndarray) and len(X) > 0 and isinstance(X[0], str | PathLike)


def _two_dimensions(data: Data) -> tuple[Array, tuple[str, str]]:
    """Coordinates for the rows of X, the query and the existing rows, and the names of the axes."""
    rows = all_rows(data)
    if min(rows.shape) <= 2:
        rows = rows.toarray() if sparse.issparse(rows) else rows
    rows = rows if rows.dtype in (np.float32, np.float64) else rows.astype(np.float64)
    if rows.shape[1] <= 2:
        return np.pad(rows, ((0, 0), (0, 2 - rows.shape[1]))), ("", "")
    names = ("First principal component", "Second principal component")
    if (rows.max(axis=0) - rows.min(axis=0)).max() == 0:  # With no spread there are no components.
        return np.zeros((rows.shape[0], 2)), names
    return np.asarray(PCA(2, random_state=0).fit_transform(rows)), names


def _draw_rows(ax: Axes, data: Data, points: Array, colours: Array | None) -> dict[str, Any]:
    """Returns what the legend must explain."""
    weights = np.ones(data.n_rows) if data.sample_weight is None else data.sample_weight
    areas, rows = np.clip(_DOT * weights / weights.mean(), _SMALLEST_DOT, _LARGEST_DOT), data.candidates
    colour, is_dense = GREY if colours is None else colours[rows], data.n_rows > _MANY_DOTS
    x, y = points.T
    alpha = 0.3 if data.is_candidate is None and data.sample_weight is None else 0.6
    ax.scatter(x[rows], y[rows], s=areas[rows], color=colour, alpha=alpha, linewidths=0, rasterized=is_dense)
    if data.is_candidate is None:
        return {}
    barred = ~data.is_candidate
    ax.scatter(x[barred], y[barred], s=areas[barred], linewidths=0.5, zorder=0, rasterized=is_dense, **_BARRED)
    return {"not candidates": _BARRED}


def _draw_other_rows(ax: Axes, data: Data, points: Array) -> dict[str, Any]:
    marks = {}
    for name, style in _OTHER_ROWS.items():
        if (rows := getattr(data, name)) is not None:
            own, points = points[: rows.shape[0]], points[rows.shape[0] :]
            ax.scatter(own[:, 0], own[:, 1], s=18, alpha=0.7, linewidths=0.8, rasterized=len(own) > _MANY_DOTS, **style)
            marks[f"{name} rows"] = style
    return marks


def _add_legend(ax: Axes, shown: Grouping, colours: dict[Any, Any], marks: dict[str, Any]) -> None:
    names_groups = 1 < len(colours) <= _MOST_NAMED_GROUPS
    if not names_groups and not marks:
        return
    named = colours if names_groups else {"selected": next(iter(colours.values())) if len(colours) == 1 else "white"}
    handles = [Line2D([], [], ls="", marker="o", color=colour, mec="black") for colour in named.values()]
    handles += [Line2D([], [], ls="", **style) for style in marks.values()]
    legend = plain_legend(ax, handles, [*named, *marks], loc="upper left", bbox_to_anchor=(1, 1))
    if names_groups:
        legend.set_title("Selected" if shown.column is None else f"Selected, by {one_line(shown.column)}")
        legend.get_title().set(**PLAIN)


def _labels(groups: Any, shown: Grouping, selector: Any) -> list[Any]:
    """Each row's group. With marginals, ``groups`` may hold all the columns or only the one that is shown."""
    check_aligned("groups", count_rows(groups), selector)
    names = marginal_columns(selector)
    if names and shown.column is None:
        return shown.labels * selector.n_rows_in_
    columns = [values.tolist() for values in as_columns(groups)]
    if names and len(columns) > 1:
        own_names = column_names(groups) or names
        if shown.column not in own_names or len(own_names) != len(columns):
            raise ValueError(f"groups must hold the column {shown.column!r}. Pass the groups that it was fitted with.")
        columns = [columns[own_names.index(shown.column)]]
    labels, known = list(zip(*columns, strict=True)) if len(columns) > 1 else columns[0], set(shown.labels)
    if unknown := [label for label in labels if label not in known]:
        raise ValueError(
            f"groups holds {unknown[0]!r}, which is not one of the selector's groups. "
            "Pass the groups that it was fitted with."
        )
    return labels
