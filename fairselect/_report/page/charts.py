"""Bars, histograms and the coverage curve, as HTML and SVG."""

from collections import Counter
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta

import numpy as np

from fairselect._report.page.markup import Markup, join, tag
from fairselect._tables.columns import Column
from fairselect._utils.arrays import Array

MOST_BARS = 8
_BINS = 14
_TAIL = 0.005  # of the rows at each end, which join the outer bins
_MOST_CURVE_POINTS = 400
_DAY = 86_400


def track(data: float, subset: float, longest: float, asked: tuple[float, float] | None = None) -> Markup:
    """Two bars, one above the other, over the range that was asked for."""

    def bar(kind: str, start: float, end: float) -> Markup:
        return tag("i", class_=kind, style=f"left:{start / longest:.2%};width:{(end - start) / longest:.2%}")

    band = [bar("asked", *asked)] if asked else []
    return tag("div", *band, bar("data", 0, data), bar("subset", 0, subset), class_="track")


def category_bars(population: Column, subset: Column) -> Markup:
    data, chosen = _shares(population), _shares(subset)
    labels = [label for label, _ in data.most_common(MOST_BARS if len(data) <= MOST_BARS else MOST_BARS - 1)]
    if population.kind == "numbers":
        labels.sort(key=lambda label: float(label or "inf"))
    lines = [(label or "(missing)", data.pop(label), chosen.pop(label, 0)) for label in labels]
    if data or chosen:
        lines.append((f"{len(data | chosen):,} others", sum(data.values()), sum(chosen.values())))
    longest = max(max(shares) for _, *shares in lines)
    cells = [
        join(
            [
                tag("span", label, title=label),
                track(in_data, in_subset, longest),
                tag("span", f"{in_data:.1%}", class_="number"),
                tag("b", f"{in_subset:.1%}", class_="number"),
            ]
        )
        for label, in_data, in_subset in lines
    ]
    return tag("div", *cells, class_="bars")


def _shares(column: Column) -> Counter[str]:
    column = column.labelled()
    shares = column.label_counts() / max(len(column.values), 1)
    return Counter({label: share for label, share in zip(column.labels, shares.tolist(), strict=True) if share})


def histogram(population: Column, subset: Column) -> Markup:
    data, chosen = (column.values[~np.isnan(column.values)] for column in (population, subset))
    edges = _bin_edges(data)
    show = _date_format(edges[-1] - edges[0]) if population.kind == "dates" else _short_number
    heights = [
        np.histogram(np.clip(values, edges[0], edges[-1]), edges)[0] / max(len(values), 1) for values in (data, chosen)
    ]
    width, height = 320, 110
    step, tallest = width / (len(edges) - 1), np.max(heights)
    shapes = []
    for offset, (kind, shares) in enumerate(zip(("data", "subset"), heights, strict=True)):
        for at, share in enumerate(shares):
            tip = tag("title", f"{show(edges[at])} to {show(edges[at + 1])}: {share:.1%} of the {kind}")
            left, top = step * (at + 0.06 + 0.44 * offset), height * (1 - share / tallest)
            place = {"x": left, "y": top, "width": 0.44 * step, "height": height - top}
            shapes.append(tag("rect", tip, class_=kind, **{key: f"{size:.1f}" for key, size in place.items()}))
    low = "\N{LESS-THAN OR EQUAL TO} " * bool(data.min() < edges[0]) + show(max(edges[0], data.min()))
    high = "\N{GREATER-THAN OR EQUAL TO} " * bool(data.max() > edges[-1]) + show(min(edges[-1], data.max()))
    shapes += [_text(low, 0, height + 15, "start"), _text(high, width, height + 15, "end")]
    summary = f"median {show(np.median(data))} in the data"
    if len(chosen):
        summary += f", {show(np.median(chosen))} in the subset"
    gaps = [np.isnan(column.values).sum() / max(len(column.values), 1) for column in (population, subset)]
    if any(gaps):
        summary += f"; missing {gaps[0]:.1%} and {gaps[1]:.1%}"
    picture = tag("svg", *shapes, viewBox=f"0 0 {width} {height + 20}", role="img", aria_label=summary)
    return join([picture, tag("small", summary)])


def _bin_edges(values: Array) -> Array:
    low, high = np.quantile(values, _TAIL, method="higher"), np.quantile(values, 1 - _TAIL, method="lower")
    if low >= high:
        low, high = values.min(), values.max()
    if (values % 1).any() or high - low > 100 * _BINS:
        return np.linspace(low, high, _BINS + 1)
    step = np.ceil((high - low + 1) / _BINS)  # Bins that hold unequal counts of whole numbers would look like a comb.
    return low + step * np.arange(np.ceil((high - low + 1) / step) + 1)


def _short_number(number: float) -> str:
    if not 1e3 <= abs(number) < 1e15:
        return f"{number:.4g}"
    return f"{number:,.0f}" if abs(number) >= 1e4 else f"{number:.0f}"  # a year has no comma


def _date_format(span: float) -> Callable[[float], str]:
    def show(seconds: float) -> str:
        try:
            moment = datetime(1970, 1, 1) + timedelta(seconds=float(seconds))
        except OverflowError:
            return "out of range"
        return f"{moment:%Y-%m-%d}" if span > 3 * _DAY else f"{moment:%Y-%m-%d %H:%M}"

    return show


def coverage_curve(path: Sequence[float]) -> Markup:
    left, right, top, bottom = 46, 650, 22, 220
    highest, first = max(1.0, *path), 1 + int(np.argmax(np.array(path) >= 0))

    def x(n_rows: float) -> float:
        return round(left + (right - left) * n_rows / len(path), 1)

    def y(coverage: float) -> float:
        return round(bottom - (bottom - top) * coverage / highest, 1)

    shapes = []
    for level in (0, 0.25, 0.5, 0.75, 1):
        shapes.append(tag("line", x1=left, x2=right, y1=y(level), y2=y(level)))
        shapes.append(_text(f"{level:g}", left - 8, y(level) + 4, "end"))
    magnitude = 10 ** np.floor(np.log10(max(len(path) / 6, 1)))
    step = int(next(magnitude * factor for factor in (1, 2, 5, 10) if 6 * magnitude * factor >= len(path)))
    shapes += [_text(f"{size:,}", x(size), bottom + 18, "middle") for size in range(0, len(path) + 1, step)]
    shapes.append(_text("selected rows, most useful first", (left + right) / 2, bottom + 38, "middle"))
    sizes = np.unique(np.geomspace(first, len(path), _MOST_CURVE_POINTS).round().astype(int))
    shapes.append(tag("polyline", points=" ".join(f"{x(size)},{y(path[size - 1])}" for size in sizes)))
    shapes.append(tag("circle", cx=right, cy=y(path[-1]), r=4, class_="subset"))
    shapes.append(_text(f"{path[-1]:.3f}", right, y(path[-1]) - 9, "middle"))
    return tag("svg", *shapes, viewBox=f"0 0 680 {bottom + 44}", role="img", aria_label="Coverage by number of rows")


def _text(words: str, x: float, y: float, anchor: str) -> Markup:
    return tag("text", words, x=x, y=y, text_anchor=anchor)
