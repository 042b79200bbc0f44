"""Each group's share of the selection, against its share of all rows."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from fairselect.plot._drawing import GREY, MOST_INCHES, PLAIN, axes_or_new, one_line
from fairselect.plot._selector import fitted_selector, has_tags, marginal_columns, was_given

_SELECTED, _BOUNDS = "#2a6fb0", "#d1622b"
_GAP = 0.6
_MOST_TAGS = 20


def share_bars(selector: Any, *, column: Any = None, ax: Axes | None = None) -> Axes:
    """Bars of each group's share of the selection and of all rows, with the bounds on its share.

    Parameters
    ----------
    selector : fitted selector
    column : hashable, default=None
        With ``marginals``, show only this group column.
    ax : Axes, default=None

    Returns
    -------
    Axes
    """
    selector = fitted_selector(selector)
    groups, names, remark = _lines(selector, column)
    ax = axes_or_new(ax, (6.4, min(1.4 + 0.4 * len(groups), MOST_INCHES)))
    at = np.arange(len(groups)) + _GAP * _columns_before(selector, groups)
    ax.barh(at - 0.19, [group.share for group in groups], 0.38, color=_SELECTED, label="Selected")
    ax.barh(at + 0.19, [group.population_share for group in groups], 0.38, color=GREY, label=_all_rows(selector))
    if (bounds := _bounds(groups)) is not None:
        low, high = bounds
        middle, reach = (low + high) / 2, (high - low) / 2
        ax.errorbar(middle, at - 0.19, xerr=reach, fmt="none", color=_BOUNDS, capsize=4, label="Bounds")
    ax.set_yticks(at, names, **PLAIN)
    ax.set_ylim(at[-1] + 0.6, -0.6)
    ax.set_xlabel(f"Share of rows with {remark}" if remark else "Share")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return ax


def share_radar(selector: Any, *, column: Any = None, ax: Axes | None = None) -> Axes:
    """The numbers of :func:`share_bars` with one spoke for each group. It needs three groups or more.

    Parameters
    ----------
    selector : fitted selector
    column : hashable, default=None
        With ``marginals``, show only this group column.
    ax : Axes, default=None
        Polar axes are drawn on. Other axes are replaced by polar ones in the same place.

    Returns
    -------
    Axes
    """
    selector = fitted_selector(selector)
    groups, names, remark = _lines(selector, column)
    if len(groups) < 3:
        raise ValueError(f"A radar needs three groups or more, and there are {len(groups)}. Use share_bars.")
    polar: Any = _polar(axes_or_new(ax, (5.6, 5.2)))
    spokes = np.linspace(0, 2 * np.pi, len(groups), endpoint=False)
    loop = np.arange(len(groups) + 1) % len(groups)
    selected, population = np.array([(group.share, group.population_share) for group in groups]).T
    polar.plot(spokes[loop], selected[loop], "o-", color=_SELECTED, markersize=4, zorder=3, label="Selected")
    polar.plot(spokes[loop], population[loop], "--", color="0.45", label=_all_rows(selector))
    if (bounds := _bounds(groups)) is not None:
        low, high = np.nan_to_num(bounds[0]), np.nan_to_num(bounds[1], nan=1.0)
        polar.fill_between(spokes[loop], low[loop], high[loop], color=_BOUNDS, alpha=0.3, lw=0, label="Bounds")
    polar.set_xlabel(remark and f"Share of rows with {remark}")
    polar.set_theta_zero_location("N")
    polar.set_theta_direction(-1)
    polar.set_xticks(spokes, names, **PLAIN)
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


def _lines(selector: Any, column: Any) -> tuple[Sequence[Any], list[str], str]:
    """The report's lines to draw, their names and, for tags, which ones they are."""
    groups = selector.report().groups
    if not marginal_columns(selector, column):
        return groups, [one_line(group.label) for group in groups], ""
    if column is None and has_tags(selector):
        present = sorted((group for group in groups if group.label[1]), key=lambda group: -group.population_share)
        common = present[:_MOST_TAGS]
        remark = "each tag" if common == present else f"each of the {len(common)} commonest of {len(present):,} tags"
        return common, [one_line(group.label[0]) for group in common], remark
    groups = [group for group in groups if column is None or group.label[0] == column]
    return groups, [": ".join(map(one_line, group.label)) for group in groups], ""


def _columns_before(selector: Any, groups: Sequence[Any]) -> np.ndarray:
    """For each line. A gap parts one column's labels from the next one's."""
    if not marginal_columns(selector) or has_tags(selector):
        return np.zeros(len(groups))
    return np.cumsum([0, *(one.label[0] != other.label[0] for one, other in pairwise(groups))])


def _all_rows(selector: Any) -> str:
    return "All rows, by weight" if was_given(selector, "sample_weight") else "All rows"


def _polar(ax: Axes) -> Axes:
    if ax.name == "polar":
        return ax
    figure: Any = ax.figure
    place, box = ax.get_subplotspec(), ax.get_position()
    ax.remove()
    return figure.add_axes(box, polar=True) if place is None else figure.add_subplot(place, polar=True)


def _bounds(groups: Sequence[Any]) -> np.ndarray | None:
    """Rows of lower and of upper bounds. A missing side is 0 or 1, and a group with neither is NaN."""
    pairs = [
        (np.nan, np.nan) if g.low is None and g.high is None else (g.low or 0, 1 if g.high is None else g.high)
        for g in groups
    ]
    bounds = np.array(pairs, dtype=float).T.clip(0, 1)
    return None if np.isnan(bounds).all() else bounds
