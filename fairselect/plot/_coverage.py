"""Coverage against the number of rows."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from fairselect.plot._drawing import axes_or_new, plain_legend
from fairselect.plot._selector import fitted_selector, was_given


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
    selector = fitted_selector(selector)
    if not hasattr(selector, "coverage_path_"):
        raise ValueError(
            f"{type(selector).__name__} does not choose rows by coverage, so it has no coverage curve. "
            "Its report() compares the subset with random ones, and the other plots work."
        )
    path = np.asarray(selector.coverage_path_)
    ax = axes_or_new(ax, (6.4, 4))
    last = [len(path) - 1] if len(path) else []
    (line,) = ax.plot(np.arange(1, len(path) + 1), path, marker="o", markevery=last, label=label)
    if (target := getattr(selector, "coverage", None)) is not None:
        ax.axhline(target, color=line.get_color(), linestyle=":", linewidth=1)
    ax.set(xlabel="Rows selected", ylabel=_axis_name(selector))
    if len(path) and path[-1] > 0 > ax.dataLim.y0:
        # Until every group has a row, coverage is far below 0, which would flatten the rest of the curve.
        ax.set_ylim(0, 1.06 * ax.dataLim.y1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.spines[["top", "right"]].set_visible(False)
    if label is not None:
        handles = _labelled_artists(ax)
        plain_legend(ax, handles, [handle.get_label() for handle in handles], loc="lower right")
    return ax


def _axis_name(selector: Any) -> str:
    name = "Coverage of the query rows" if was_given(selector, "query") else "Coverage"
    return name + (", beyond the existing rows" if was_given(selector, "existing") else "")


def _labelled_artists(ax: Axes) -> list[Any]:
    """Matplotlib's own list leaves out every label that starts with "_", not only its placeholders."""
    lines = [line for line in ax.lines if not str(line.get_label()).startswith(("_child", "_nolegend_"))]
    return lines + [handle for handle in ax.get_legend_handles_labels()[0] if handle not in lines]
