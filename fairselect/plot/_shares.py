"""Each group's share of the selection, against its share of all rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from fairselect.plot._drawing import GREY, MOST_INCHES, PLAIN, axes_or_new, one_line
from fairselect.plot._selector import fitted_selector

_SELECTED, _BOUNDS = "#2a6fb0", "#d1622b"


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
    groups = fitted_selector(selector).report().groups
    ax = axes_or_new(ax, (6.4, min(1.4 + 0.4 * len(groups), MOST_INCHES)))
    at = np.arange(len(groups))
    ax.barh(at - 0.19, [group.share for group in groups], 0.38, color=_SELECTED, label="Selected")
    ax.barh(at + 0.19, [group.population_share for group in groups], 0.38, color=GREY, label="All rows")
    if (bounds := _bounds(groups)) is not None:
        low, high = bounds
        middle, reach = (low + high) / 2, (high - low) / 2
        ax.errorbar(middle, at - 0.19, xerr=reach, fmt="none", color=_BOUNDS, capsize=4, label="Bounds")
    ax.set_yticks(at, [one_line(group.label) for group in groups], **PLAIN)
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
    groups = fitted_selector(selector).report().groups
    if len(groups) < 3:
        raise ValueError(f"A radar needs three groups or more, and there are {len(groups)}. Use share_bars.")
    polar: Any = _polar(axes_or_new(ax, (5.6, 5.2)))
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
    polar.set_xticks(spokes, [one_line(group.label) for group in groups], **PLAIN)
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
