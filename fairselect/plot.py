"""Pictures of a selection.

Each function takes a fitted selector (or a ``Pipeline``, ``FitOnSubset`` or ``Resampler`` that holds one),
draws on ``ax`` or on a new figure, and returns the axes.
"""

import math
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.pipeline import Pipeline
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from fairselect._extras import needs_extra

with needs_extra("plot"):
    import matplotlib
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D
    from matplotlib.ticker import MaxNLocator, PercentFormatter
    from PIL import Image

from fairselect.vision._decode import to_rgb
from fairselect.vision._source import ImageSource, as_array, name_of

__all__ = ["contact_sheet", "coverage_curve", "selection_map", "share_bars", "share_radar"]

_SELECTED, _POPULATION, _BOUNDS = "#2a6fb0", "#b4b9c0", "#d1622b"
# Labels and file names are the user's data: a "$" in one must not start a formula.
_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_MOST_NAMED_GROUPS = 20
_MOST_INCHES = 60
_TILE_PIXELS = 160
_MOST_SHEET_PIXELS = 40_000_000


def contact_sheet(
    selector: Any,
    images: Any,
    *,
    columns: int = 10,
    max_per_group: int | None = 30,
    file_names: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Show the selected images, group by group, the most useful of each group first.

    Parameters
    ----------
    selector : fitted selector
    images : folder, sequence of paths or PIL images, array of images, or torch Dataset
        All the images, aligned with the fitted rows. Only those shown are read.
    columns : int, default=10
        A group with more images goes on in the next row.
    max_per_group : int or None, default=30
        The most to show of one group; its label then says how many were selected. None shows all.
    file_names : bool, default=False
        Write each file's name, or else the image's position, under it.
    ax : Axes, default=None

    Returns
    -------
    Axes
    """
    selector = _fitted(selector)
    _check_count("columns", columns)
    if max_per_group is not None:
        _check_count("max_per_group", max_per_group)
    source = ImageSource(images)
    _check_aligned("images", len(source), selector)
    rows = _sheet_rows(selector, columns, max_per_group)
    columns = max(1, *(len(positions) for _, positions in rows))

    side = max(8, min(_TILE_PIXELS, math.isqrt(_MOST_SHEET_PIXELS // (len(rows) * columns))))
    width, height = round(side * 1.06), round(side * (1.24 if file_names else 1.06))
    inches = min(1.4 if file_names else 0.8, _MOST_INCHES / max(len(rows), columns))
    ax = _axes(ax, (columns * inches + 1.6, len(rows) * inches * height / width + 0.2))
    sheet = Image.new("RGBA", (columns * width, len(rows) * height))
    for row, (_, positions) in enumerate(rows):
        for column, position in enumerate(positions):
            image = source[position]
            tile = _thumbnail(to_rgb(image, name_of(image, position), side), side)
            left, top = column * width, row * height
            sheet.paste(tile, (left + (side - tile.width) // 2, top + (side - tile.height) // 2))
            if file_names:
                name = _text(image.name if isinstance(image, Path) else position, 24)
                ax.text(left + side / 2, top + 1.03 * side, name, ha="center", va="top", size=6, **_PLAIN)
    ax.imshow(np.asarray(sheet))
    labelled = [row for row, (label, _) in enumerate(rows) if label]
    ax.set_yticks([row * height + side / 2 for row in labelled], [rows[r][0] for r in labelled], **_PLAIN)
    ax.set_xticks([])
    ax.tick_params(length=0)
    ax.set_frame_on(False)
    ax.grid(False)
    return ax


def share_bars(selector: Any, *, ax: Axes | None = None) -> Axes:
    """Bars of each group's share of the selection and of all rows, with the bounds on its share.

    Parameters
    ----------
    selector : fitted selector
    ax : Axes, default=None

    Returns
    -------
    Axes
    """
    groups = _fitted(selector).report().groups
    ax = _axes(ax, (6.4, min(1.4 + 0.4 * len(groups), _MOST_INCHES)))
    at = np.arange(len(groups))
    ax.barh(at - 0.19, [group.share for group in groups], 0.38, color=_SELECTED, label="Selected")
    ax.barh(at + 0.19, [group.population_share for group in groups], 0.38, color=_POPULATION, label="All rows")
    if (bounds := _bounds(groups)) is not None:
        low, high = bounds
        middle, reach = (low + high) / 2, (high - low) / 2
        ax.errorbar(middle, at - 0.19, xerr=reach, fmt="none", color=_BOUNDS, capsize=4, label="Bounds")
    ax.set_yticks(at, [_text(group.label) for group in groups], **_PLAIN)
    ax.set_ylim(len(groups) - 0.4, -0.6)
    ax.set_xlabel("Share")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return ax


def share_radar(selector: Any, *, ax: Axes | None = None) -> Axes:
    """The numbers of :func:`share_bars` with one spoke for each group. It needs three groups or more.

    Parameters
    ----------
    selector : fitted selector
    ax : Axes, default=None
        Polar axes are drawn on. Other axes are replaced by polar ones in the same place.

    Returns
    -------
    Axes
    """
    groups = _fitted(selector).report().groups
    if len(groups) < 3:
        raise ValueError(f"A radar needs three groups or more, and there are {len(groups)}. Use share_bars.")
    polar: Any = _polar(_axes(ax, (5.6, 5.2)))
    spokes = np.linspace(0, 2 * np.pi, len(groups), endpoint=False)
    loop = np.arange(len(groups) + 1) % len(groups)
    selected, population = np.array([(group.share, group.population_share) for group in groups]).T
    polar.plot(spokes[loop], selected[loop], "o-", color=_SELECTED, markersize=4, zorder=3, label="Selected")
    polar.plot(spokes[loop], population[loop], "--", color="0.45", label="All rows")
    if (bounds := _bounds(groups)) is not None:
        low, high = np.nan_to_num(bounds[0]), np.nan_to_num(bounds[1], nan=1.0)
        polar.fill_between(spokes[loop], low[loop], high[loop], color=_BOUNDS, alpha=0.3, lw=0, label="Bounds")
    polar.set_theta_zero_location("N")
    polar.set_theta_direction(-1)
    polar.set_xticks(spokes, [_text(group.label) for group in groups], **_PLAIN)
    for label, lean in zip(polar.get_xticklabels(), np.sin(spokes), strict=True):
        label.set_horizontalalignment("left" if lean > 0.1 else "right" if lean < -0.1 else "center")
    polar.set_ylim(bottom=0)
    polar.set_rlabel_position(180 / len(groups))
    polar.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], prune="lower"))
    polar.yaxis.set_major_formatter(PercentFormatter(1))
    polar.tick_params(axis="y", labelsize="x-small", labelcolor="0.35")
    polar.grid(color="0.88")
    polar.spines["polar"].set_color("0.8")
    polar.legend(loc="lower center", bbox_to_anchor=(0.5, 1.1), ncols=3, frameon=False)
    return polar


def coverage_curve(selector: Any, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """Coverage against size: that of the first 1, 2, 3, ... rows of ``ranking_``.

    Parameters
    ----------
    selector : fitted selector
        If it was given a ``coverage`` target, that is drawn too.
    label : str, default=None
        The curve's name in a legend, for comparing selectors on the same axes.
    ax : Axes, default=None

    Returns
    -------
    Axes
    """
    selector = _fitted(selector)
    path = np.asarray(selector.coverage_path_)
    ax = _axes(ax, (6.4, 4))
    last = [len(path) - 1] if len(path) else []
    (line,) = ax.plot(np.arange(1, len(path) + 1), path, marker="o", markevery=last, label=label)
    if (target := getattr(selector, "coverage", None)) is not None:
        ax.axhline(target, color=line.get_color(), linestyle=":", linewidth=1)
    ax.set(xlabel="Rows selected", ylabel="Coverage")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.spines[["top", "right"]].set_visible(False)
    if label is not None:
        _legend(ax, *ax.get_legend_handles_labels(), loc="lower right")
    return ax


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
    selector = _fitted(selector)
    (x, y), axis_names = _two_dimensions(selector, X)
    labels = [group.label for group in selector.report().groups]
    palette = matplotlib.colormaps["tab10" if len(labels) <= 10 else "tab20"]
    colours = {label: palette(code % palette.N) for code, label in enumerate(labels)}
    background = _POPULATION if groups is None else _row_colours(groups, colours, selector)

    ax = _axes(ax, (7, 5))
    ax.scatter(x, y, s=7, color=background, alpha=0.3, linewidths=0, rasterized=len(x) > 5000)
    marked = [colours[label] for label in selector.selected_groups_]
    chosen = selector.indices_
    ax.scatter(x[chosen], y[chosen], s=42, color=marked or None, edgecolors="black", linewidths=0.8)
    ax.set(xlabel=axis_names[0], ylabel=axis_names[1])
    ax.spines[["top", "right"]].set_visible(False)
    if 1 < len(labels) <= _MOST_NAMED_GROUPS:
        marks = [Line2D([], [], ls="", marker="o", color=colour, mec="black") for colour in colours.values()]
        _legend(ax, marks, labels, title="Selected", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _fitted(estimator: Any) -> Any:
    if isinstance(estimator, Pipeline):
        holders = [step for _, step in estimator.steps if hasattr(step, "indices_") or hasattr(step, "selector_")]
        return _fitted(holders[-1] if holders else estimator[-1])
    if hasattr(estimator, "selector_"):
        return _fitted(estimator.selector_)
    check_is_fitted(estimator, "ranking_", msg="This %(name)s holds no selection. Pass a fitted selector.")
    return estimator


def _check_count(name: str, value: Any) -> None:
    if not isinstance(value, Integral) or int(value) < 1:
        raise ValueError(f"{name} must be a positive whole number; got {value!r}.")


def _check_aligned(name: str, n_rows: int, selector: Any) -> None:
    if n_rows != selector.n_rows_in_:
        raise ValueError(
            f"The selector was fitted on {selector.n_rows_in_:,} rows, but {name} has {n_rows:,}. "
            "Pass all the fitted rows in their order, not only the selected ones."
        )


def _axes(ax: Axes | None, inches: tuple[float, float]) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # Callers with their own axes need no window system.

    return pyplot.subplots(figsize=inches, layout="constrained")[1]


def _polar(ax: Axes) -> Axes:
    if ax.name == "polar":
        return ax
    figure: Any = ax.figure
    place, box = ax.get_subplotspec(), ax.get_position()
    ax.remove()
    return figure.add_axes(box, polar=True) if place is None else figure.add_subplot(place, polar=True)


def _text(label: Any, most: int = 40) -> str:
    """One printable line. File names can hold control characters, and bytes that are not text."""
    text = ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
    text = "".join(character if character.isprintable() else "\ufffd" for character in text)
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-most // 2 :]}"


def _legend(ax: Axes, handles: Sequence[Any], labels: Sequence[Any], **options: Any) -> None:
    # The texts are set afterwards, because matplotlib may drop a label that starts with "_".
    legend = ax.legend(handles, ["-"] * len(handles), frameon=False, **options)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=_text(label), **_PLAIN)


def _bounds(groups: Sequence[Any]) -> np.ndarray | None:
    """Rows of lower and of upper bounds. A missing side is 0 or 1, and a group with neither is NaN."""
    pairs = [
        (np.nan, np.nan) if g.low is None and g.high is None else (g.low or 0, 1 if g.high is None else g.high)
        for g in groups
    ]
    bounds = np.array(pairs, dtype=float).T.clip(0, 1)
    return None if np.isnan(bounds).all() else bounds


def _sheet_rows(selector: Any, columns: int, max_per_group: int | None) -> list[tuple[str, list[int]]]:
    """Each row's label (empty where a group goes on) and the positions of its images."""
    group_of = dict(zip(selector.indices_.tolist(), selector.selected_groups_, strict=True))
    members: dict[Any, list[int]] = {group.label: [] for group in selector.report().groups}
    for position in selector.ranking_.tolist():
        members[group_of[position]].append(position)
    rows = []
    for label, positions in members.items():
        shown = positions[:max_per_group]
        count = f"{len(shown)} of {len(positions):,}" if shown != positions else len(positions)
        for start in range(0, max(len(shown), 1), columns):
            rows.append(("" if start else f"{_text(label)} ({count})", shown[start : start + columns]))
    return rows


def _thumbnail(image: Image.Image, side: int) -> Image.Image:
    scale = side / max(image.size)
    size = (max(1, round(image.width * scale)), max(1, round(image.height * scale)))
    return image.resize(size, Image.Resampling.LANCZOS)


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
    _check_aligned("X", X.shape[0], selector)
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
    _check_aligned("groups", len(labels), selector)
    if unknown := [label for label in labels if label not in colours]:
        raise ValueError(
            f"groups holds {unknown[0]!r}, which is not one of the selector's groups. "
            "Pass the groups that it was fitted with."
        )
    return [colours[label] for label in labels]
