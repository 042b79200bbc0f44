"""Where the selected rows lie among all rows."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.utils import check_array

from fairselect.plot._drawing import GREY, axes_or_new, plain_legend
from fairselect.plot._selector import check_aligned, fitted_selector
from fairselect.vision._source import as_array

_MOST_NAMED_GROUPS = 20


def selection_map(selector: Any, X: Any, *, groups: Any = None, ax: Axes | None = None) -> Axes:
    """All rows in two dimensions, with the selected ones marked and coloured by group.

    Parameters
    ----------
    selector : fitted selector
    X : array, sparse matrix or frame
        Aligned with the fitted rows. Two columns, such as a t-SNE layout, are drawn as they are; more are
        reduced to their first two principal components. A frame's group and cost columns are left out.
    groups : array, default=None
        Each row's group, to colour the rows that were not selected too. Otherwise they are grey.
    ax : Axes, default=None

    Returns
    -------
    Axes
    """
    selector = fitted_selector(selector)
    (x, y), axis_names = _two_dimensions(selector, X)
    labels = [group.label for group in selector.report().groups]
    palette = matplotlib.colormaps["tab10" if len(labels) <= 10 else "tab20"]
    colours = {label: palette(code % palette.N) for code, label in enumerate(labels)}
    background = GREY if groups is None else _row_colours(groups, colours, selector)

    ax = axes_or_new(ax, (7, 5))
    ax.scatter(x, y, s=7, color=background, alpha=0.3, linewidths=0, rasterized=len(x) > 5000)
    marked = [colours[label] for label in selector.selected_groups_]
    chosen = selector.indices_
    ax.scatter(x[chosen], y[chosen], s=42, color=marked or None, edgecolors="black", linewidths=0.8)
    ax.set(xlabel=axis_names[0], ylabel=axis_names[1])
    ax.spines[["top", "right"]].set_visible(False)
    if 1 < len(labels) <= _MOST_NAMED_GROUPS:
        marks = [Line2D([], [], ls="", marker="o", color=colour, mec="black") for colour in colours.values()]
        plain_legend(ax, marks, labels, title="Selected", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _two_dimensions(selector: Any, X: Any) -> tuple[np.ndarray, tuple[str, str]]:
    """The rows' x and y coordinates, and the names of those axes."""
    if hasattr(X, "columns"):
        named = [getattr(selector, parameter, None) for parameter in ("group_by", "cost_by")]
        dropped = [name for names in named for name in (names if isinstance(names, list | tuple) else [names])]
        X = X[[column for column in X.columns if column not in dropped]]
    elif not sparse.issparse(X):
        X = as_array(X)
        if X.dtype.kind in "OU":
            raise ValueError("The map needs numbers. For images, pass their features: embedder.transform(paths).")
    X = check_array(X, accept_sparse="csr", dtype=[np.float64, np.float32], input_name="X")
    check_aligned("X", X.shape[0], selector)
    if min(X.shape) <= 2:
        X = X.toarray() if sparse.issparse(X) else X
    if X.shape[1] <= 2:
        return np.pad(X, ((0, 0), (0, 2 - X.shape[1]))).T, ("", "")
    names = ("First principal component", "Second principal component")
    if (X.max(axis=0) - X.min(axis=0)).max() == 0:  # With no spread there are no components.
        return np.zeros((2, X.shape[0])), names
    return np.asarray(PCA(2, random_state=0).fit_transform(X)).T, names


def _row_colours(groups: Any, colours: dict[Any, Any], selector: Any) -> list[Any]:
    values = groups if isinstance(groups, list) else as_array(groups).tolist()
    labels = [tuple(value) if isinstance(value, list) else value for value in values]
    check_aligned("groups", len(labels), selector)
    if unknown := [label for label in labels if label not in colours]:
        raise ValueError(
            f"groups holds {unknown[0]!r}, which is not one of the selector's groups. "
            "Pass the groups that it was fitted with."
        )
    return [colours[label] for label in labels]
