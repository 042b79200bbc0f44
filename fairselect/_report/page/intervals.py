"""Each group's interval on a common axis. Styles are inline, as a notebook shows it without the page's."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from fairselect._report.page.markup import Markup, tag

_INK = "var(--subset, #2f7de1)"
_FAINT = "rgba(128, 138, 152, 0.3)"
_MOST_STEPS = 6


class Line(NamedTuple):
    name: str
    value: float
    low: float
    high: float
    cells: Sequence[str]


def interval_chart(lines: Sequence[Line], headings: Sequence[str], is_rate: bool) -> Markup:
    """The last line is that of all rows, and its value is drawn through the others."""
    ticks = _ticks(min(line.low for line in lines), max(line.high for line in lines))

    def mark(start: float, end: float, style: str, *words: str) -> Markup:
        left, width = ((size / (ticks[-1] - ticks[0])) for size in (start - ticks[0], end - start))
        return tag("div", *words, style=f"position:absolute;left:{left:.2%};width:{width:.2%};{style}")

    def row(name: str, kind: str, marks: list[Markup], cells: Sequence[str], style: str = "") -> Markup:
        track = tag("div", *marks, style="position:relative;height:30px;min-width:280px")
        numbers = [tag(kind, cell, style="text-align:right;white-space:nowrap;padding-left:14px") for cell in cells]
        plot = tag(kind, track, style="width:100%;padding:0 30px")
        return tag("tr", tag(kind, name, style="text-align:left;white-space:nowrap"), plot, *numbers, style=style)

    label_style = "top:6px;width:80px;margin-left:-40px;text-align:center;font-weight:400"
    axis = [mark(tick, tick, label_style, f"{100 * tick:g}%" if is_rate else f"{tick:g}") for tick in ticks]
    grid = [mark(tick, tick, f"height:100%;border-left:1px solid {_FAINT}") for tick in ticks]
    grid.append(mark(lines[-1].value, lines[-1].value, f"height:100%;border-left:1px dashed {_INK}"))
    body = []
    for line in lines:
        marks = [
            *grid,
            mark(line.low, line.high, f"top:12px;height:6px;border-radius:3px;opacity:0.5;background:{_INK}"),
        ]
        if not math.isnan(line.value):
            dot = f"top:9px;width:12px;height:12px;margin-left:-6px;border-radius:50%;background:{_INK}"
            marks.append(mark(line.value, line.value, dot))
        body.append(row(line.name, "td", marks, line.cells, "font-weight:600" if line is lines[-1] else ""))
    table = tag(
        "table", tag("thead", row("group", "th", axis, headings)), tag("tbody", *body), style="table-layout:auto"
    )
    return tag("div", table, style="overflow-x:auto")


def _ticks(low: float, high: float) -> list[float]:
    """Round numbers, of which the first and the last enclose the range."""
    span = high - low or abs(high) or 1.0
    magnitude = 10.0 ** math.floor(math.log10(span / _MOST_STEPS))
    step = next(magnitude * factor for factor in (1, 2, 5, 10, 20) if magnitude * factor * _MOST_STEPS >= span)
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    return [step * count for count in range(first, max(last, first + 1) + 1)]
