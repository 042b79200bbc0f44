"""The parts of the page, in the order in which a reader asks for them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fairselect._report.page import charts
from fairselect._report.page.evidence import MOST_ROWS, Evidence
from fairselect._report.page.gallery import gallery
from fairselect._report.page.markup import STYLE, Markup, join, tag
from fairselect._tables.columns import Column, is_missing
from fairselect._tables.kinds import is_code, is_identifier, is_text, parsed, readings
from fairselect._tables.spelling import parse_numbers

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MEANING_OF_DRIFT = (
    "Drift is the largest difference between the subset and the data in the share of rows below some number, or in "
    "some set of categories. Beside it stands what a random sample of the same size has on average."
)
_LONG_CELL = 40
_LONGEST_CELL = 600


def document(heading: str, *sections: Markup) -> str:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("title", heading),
        tag("style", STYLE),
    )
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', tag('h1', heading), *sections), lang='en')}\n"


def summary(title: str, totals: dict[str, str], notes: Sequence[str]) -> Markup:
    lines = [join([tag("dt", name), tag("dd", text)]) for name, text in totals.items()]
    return join([tag("p", title), tag("dl", *lines), *(tag("p", note) for note in notes)])


def shares(table: list[list[str]], groups: Sequence[Any]) -> Markup:
    """``table`` is the printed one, with its header, for these `GroupReport` lines."""
    if len(groups) < 2:
        return Markup()
    has_bounds = groups[0].low is not None
    longest = max(max(group.share, group.population_share, group.high or 0) for group in groups)
    words = {"of all": "share of the data", "share": "share got", "bounds": "share asked"}
    head = [words.get(name, name) for name in table[0]]
    body = [
        [
            name,
            charts.track(group.population_share, group.share, longest, (group.low, group.high) if has_bounds else None),
            *numbers,
        ]
        for (name, *numbers), group in zip(table[1:], groups, strict=True)
    ]
    is_number = [False, False, *[True] * len(head[1:])]
    return join([tag("h2", "Shares"), _legend(has_bounds), _table([head[0], "", *head[1:]], body, is_number)])


def distributions(evidence: Evidence, notes: dict[Any, str], has_drift: bool) -> Markup:
    """A chart for each column that has one, and a list of what was done with the others."""
    cards, unseen = [], dict(notes)
    for name, population in evidence.population.items():
        if chart := _chart(name, population, evidence.subset[name]):
            cards.append(tag("figure", tag("figcaption", tag("b", name), tag("small", unseen.pop(name, ""))), chart))
    if not cards and not unseen:
        return Markup()
    parts = [tag("h2", "Columns")]
    if has_drift:
        parts.append(tag("p", _MEANING_OF_DRIFT))
    if cards:
        parts += [_legend(has_bounds=False), tag("div", *cards, class_="cards")]
    if unseen:
        parts.append(tag("dl", *(join([tag("dt", name), tag("dd", note)]) for name, note in unseen.items())))
    return join(parts)


def _chart(name: Any, population: Column, subset: Column) -> Markup | None:
    if found := readings(population):
        population, subset = found[0].column, parsed(subset, found[0].style)
    if population.kind == "vectors":
        return None
    if population.labels and is_text(population):
        chart = _chart("", _word_counts(population), _word_counts(subset))
        return chart and join([tag("small", "length in words"), chart])
    if is_identifier(name, population) or not (any(population.labels) or np.nan_to_num(population.values).any()):
        return None
    n_values = len(np.unique(population.values[~np.isnan(population.values)]))
    is_few = population.kind == "numbers" and n_values < charts.MOST_BARS
    if population.labels or is_few or is_code(name, population):
        return charts.category_bars(population, subset)
    return charts.histogram(population, subset) if n_values > 1 else None


def _word_counts(column: Column) -> Column:
    column = column.labelled()
    return Column("numbers", np.array([len(label.split()) for label in column.labels], float)[column.values])


def coverage(path: Sequence[float]) -> Markup:
    if not len(path) or not np.isfinite(path).all() or max(path) <= 0:
        return Markup()
    meaning = (
        "How well the first rows of the selection represent the data, where 1 is the best possible. "
        "Where the curve is flat, more rows add little."
    )
    if path[0] < 0:
        meaning += " It is drawn from where it passes 0."
    return join([tag("h2", "Coverage"), tag("p", meaning), charts.coverage_curve(path)])


def selected_rows(selection: dict[str, Any], evidence: Evidence) -> Markup:
    if not (ranking := selection.get("ranking")):
        return Markup()
    parts = []
    if evidence.images is not None:
        parts += [tag("h2", "Selected photos"), gallery(selection, evidence.images)]
        if not evidence.cells:
            return join(parts)
    n_shown = min(len(ranking), MOST_ROWS)
    counts = [f"{count:,.0f}" for count in selection["stands_for"][:n_shown]]
    sentences = ["The most useful come first."] * selection["is_ranked"]
    if n_shown < len(ranking):
        sentences.append(f"These are the first {n_shown:,} of {len(ranking):,}.")
    if counts:
        sentences.append("Each stands for itself and for the others to which it is the closest match.")
        sentences += ["Those counts are estimates."] * (not selection["is_counted"])
    parts += [tag("h2", "Selected rows"), tag("p", " ".join(sentences))]
    columns = [(evidence.row_heading, [str(row + (evidence.row_heading == "row")) for row in ranking])]
    columns += [("stands for", counts)] * bool(counts)
    columns += [(str(name), list(map(_cell_text, cells))) for name, cells in evidence.cells.items()]
    body = list(zip(*(cells[:n_shown] for _, cells in columns), strict=True))
    is_number = [not np.isnan(parse_numbers([cell for cell in cells if cell])).any() for _, cells in columns]
    parts.append(_table([name for name, _ in columns], body, is_number))
    return join(parts)


def _cell_text(cell: Any) -> str:
    text = "" if is_missing(cell) else f"{cell:.12g}" if isinstance(cell, float) else str(cell)
    return text if len(text) <= _LONGEST_CELL else text[:_LONGEST_CELL] + "\N{HORIZONTAL ELLIPSIS}"


def _legend(has_bounds: bool) -> Markup:
    keys = {"data": "all the data", "subset": "the subset"} | ({"asked": "the range asked for"} if has_bounds else {})
    return tag("p", *(join([tag("i", class_=f"key {kind}"), words]) for kind, words in keys.items()))


def _table(head: Sequence[str], body: Sequence[Sequence[str]], is_number: Sequence[bool]) -> Markup:
    def cell(name: str, text: str, at: int) -> Markup:
        if is_number[at]:
            return tag(name, text, class_="number")
        is_long = len(text) > _LONG_CELL and not isinstance(text, Markup)
        return tag(name, text, class_="long") if is_long else tag(name, text)

    def row(name: str, cells: Sequence[str]) -> Markup:
        return tag("tr", *(cell(name, text, at) for at, text in enumerate(cells)))

    table = tag("table", tag("thead", row("th", head)), tag("tbody", *(row("td", cells) for cells in body)))
    return tag("div", table, class_="scroll")
