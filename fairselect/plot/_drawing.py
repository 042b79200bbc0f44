"""Axes, text and legends, as every plot makes them."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.legend import Legend

GREY = "#b4b9c0"
MOST_INCHES = 60
# Labels and file names are the user's data: a "$" in one must not start a formula.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def axes_or_new(ax: Axes | None, inches: tuple[float, float]) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # Callers with their own axes need no window system.

    return pyplot.subplots(figsize=inches, layout="constrained")[1]


def one_line(label: Any, most: int = 40) -> str:
    """One printable line. File names can hold control characters, and bytes that are not text."""
    text = ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
    text = "".join(character if character.isprintable() else "\ufffd" for character in text)
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-most // 2 :]}"


def plain_legend(ax: Axes, handles: Sequence[Any], labels: Sequence[Any], **options: Any) -> Legend:
    # The texts are set afterwards, because matplotlib may drop a label that starts with "_".
    legend = ax.legend(handles, ["-"] * len(handles), frameon=False, **options)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=one_line(label), **PLAIN)
    return legend
