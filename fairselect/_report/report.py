"""What a selector did, as text, as a notebook table and as a page."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from html import escape
from typing import Any
from unicodedata import combining, east_asian_width

import numpy as np

from fairselect._report.drift import drift_in_words, erasure_note
from fairselect._report.page import sections
from fairselect._report.page.evidence import Evidence, gather
from fairselect._report.page.markup import Markup
from fairselect._utils.whole_file import whole_file

_MOST_GROUPS = 60
_MOST_GROUPS_ON_A_PAGE = 500
_MOST_COLUMNS = 40
_TECHNICAL_TOTALS = ("Queries", "Plan", "Similarity")


@dataclass(frozen=True)
class GroupReport:
    """One group's line of a `Report`. Shares are fractions; what does not apply is None.

    Attributes
    ----------
    label : hashable
    rows, selected : int
    share, population_share : float
        The group's part of the selected rows, and of all rows.
    low, high : float or None
        The bounds on ``share``.
    cost, cost_limit : float or None
        What the group spent, and its part of the budget or its quota. Without costs, the limit counts rows.
    coverage : float or None
        How well the selection represents the group, by the objective's own measure.
    labelled : int or None
        For `LabelingSelector`, the rows labelled so far.
    score : float or None
        The model's cross-validated accuracy or R² on those. NaN if they are too few.
    """

    label: Any
    rows: int
    selected: int
    share: float
    population_share: float
    low: float | None = None
    high: float | None = None
    cost: float | None = None
    cost_limit: float | None = None
    coverage: float | None = None
    labelled: int | None = None
    score: float | None = None


_COLUMNS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "rows": ("rows", lambda g: f"{g.rows:,}"),
    "of all": ("rows", lambda g: f"{g.population_share:.1%}"),
    "selected": ("selected", lambda g: f"{g.selected:,}"),
    "share": ("share", lambda g: f"{g.share:.1%}"),
    "bounds": ("low", lambda g: f"{g.low:.1%} - {g.high:.1%}"),
    "cost": ("cost", lambda g: f"{g.cost:,.6g}"),
    "limit": ("cost_limit", lambda g: f"{g.cost_limit:,.6g}"),
    "coverage": ("coverage", lambda g: f"{g.coverage:.3f}"),
    "labelled": ("labelled", lambda g: f"{g.labelled:,}"),
    "cross-validated": ("score", lambda g: "-" if np.isnan(g.score) else f"{g.score:.3f}"),
}


@dataclass(frozen=True, repr=False)
class Report:
    """The result of a selector's ``report()``. Print it, or end a notebook cell with it.

    Attributes
    ----------
    title : str
    groups : tuple of GroupReport
        ``pandas.DataFrame(report.groups)`` makes a frame of them.
    totals : dict of str to str
        The lines below the table. They are for reading: programs should use the selector's attributes.
        "Plan", "Queries" and "Similarity" say how the fit was computed, and are not printed.
    notes : tuple of str
        What was estimated or approximated, if anything.
    columns : dict or None
        With ``features="table"``, what was done with each column.
    drift, random_drift : dict or None
        For a table, how far each column of the subset lies from the data's, and how far that of a random sample of
        the same size would on average. It is the Kolmogorov-Smirnov distance for numbers and dates, and total
        variation for categories. Missing is a value of its own, which comes after all numbers.
    """

    title: str
    groups: tuple[GroupReport, ...]
    totals: dict[str, str]
    notes: tuple[str, ...]
    # Older pickles lack these, and find the defaults on the class.
    columns: dict[Any, str] | None = None
    _selection: dict[str, Any] | None = field(default=None, compare=False)
    drift: dict[Any, float] | None = None
    random_drift: dict[Any, float] | None = None

    def to_html(
        self,
        data: Any = None,
        *,
        images: Any = None,
        path: str | os.PathLike[str] | None = None,
        title: str | None = None,
    ) -> str:
        """One self-contained page with the shares asked and got, the coverage curve and the selected rows.

        Parameters
        ----------
        data : frame, Arrow table, array or sequence of texts, default=None
            The fitted rows, or others aligned with them. The page then shows the selected rows' cells, and each
            column's distribution in the subset beside the data. A selector does not keep them itself.
        images : sequence of paths, PIL images or arrays, default=None
            One for each fitted row. The page then shows the selected ones, and on a click those each stands for.
        path : str or path, default=None
            Also save the page here.
        title : str, default=None
            The page's heading.
        """
        selection = self._selection or {}
        if not selection and (data is not None or images is not None):
            raise ValueError("This report does not know which rows were selected. Call the selector's report() again.")
        page = page_of(self, gather(data, images, selection.get("ranking", ()), selection.get("n_rows")), title)
        if path is not None:
            with whole_file(path) as draft:
                draft.write_text(page, encoding="utf-8")
        return page

    def __repr__(self) -> str:
        lines = _in_columns(self._table())
        totals = _aligned({f"{name}:": text for name, text in self._plain_totals().items()})
        parts = [self.title, "", *lines, "", *totals, *self._footnotes()]
        if self.columns or self.drift:
            parts += ["", "Columns:", *(f"  {line}" for line in _aligned(self._column_notes()))]
        return "\n".join(parts)

    def _repr_html_(self) -> str:
        def row(cells: list[str], tag: str) -> str:
            sides = ["left"] + ["right"] * len(cells)
            return (
                "<tr>"
                + "".join(
                    f'<{tag} style="text-align:{side}">{_as_text(cell)}</{tag}>'
                    for side, cell in zip(sides, cells, strict=False)
                )
                + "</tr>"
            )

        head, *body = self._table()
        lines = [f"<strong>{_as_text(name)}:</strong> {_as_text(text)}" for name, text in self._plain_totals().items()]
        columns = [f"<code>{_as_text(name)}</code> {_as_text(note)}" for name, note in self._column_notes().items()]
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{_as_text(self.title)}</strong></p>'
            f"<table><thead>{row(head, 'th')}</thead><tbody>{''.join(row(line, 'td') for line in body)}</tbody></table>"
            f"<p>{'<br/>'.join(lines + [_as_text(note) for note in self._footnotes()] + columns)}</p></div>"
        )

    def _plain_totals(self) -> dict[str, str]:
        totals = {name: text for name, text in self.totals.items() if name not in _TECHNICAL_TOTALS}
        if self.drift and self.random_drift:
            worst = _names([max(self.drift, key=self.drift.__getitem__)])[0]
            totals["Drift"] = drift_in_words(list(self.drift.values()), list(self.random_drift.values()), worst)
        return totals

    def _described_columns(self) -> dict[Any, str]:
        """What was done with each column, and its drift."""
        notes = dict(self.columns or {})
        for name, drift in (self.drift or {}).items():
            figures = f"drift {drift:.2%} (random {(self.random_drift or {})[name]:.2%})"
            notes[name] = f"{notes[name]}; {figures}" if name in notes else figures
        return notes

    def _column_notes(self) -> dict[str, str]:
        columns = self._described_columns()
        notes = dict(zip(_names(list(columns)[:_MOST_COLUMNS]), columns.values(), strict=False))
        if len(columns) > _MOST_COLUMNS:
            notes["and"] = f"{len(columns) - _MOST_COLUMNS:,} more"
        return notes

    def _table(self, most: int = _MOST_GROUPS) -> list[list[str]]:
        groups = self.groups[:most]
        shown = {
            name: show
            for name, (attribute, show) in _COLUMNS.items()
            if all(getattr(group, attribute) is not None for group in groups)
        }
        named = zip(_names([group.label for group in groups]), groups, strict=True)
        return [["group", *shown], *([name, *(show(group) for show in shown.values())] for name, group in named)]

    def _footnotes(self, most: int = _MOST_GROUPS) -> list[str]:
        hidden = len(self.groups) - most
        return [*self.notes, *([f"{hidden:,} more groups are in report().groups."] if hidden > 0 else [])]


def report_of(selector: Any) -> Report:
    """The report of a fitted selector, which need not have every fitted attribute."""
    contents = selector._report_contents
    ranking = np.asarray(getattr(selector, "ranking_", selector.indices_))
    selection = {
        "n_rows": getattr(selector, "n_rows_in_", None),
        "ranking": ranking.tolist(),
        "is_ranked": hasattr(selector, "ranking_"),
        "stands_for": _stands_for(selector, ranking),
        "is_counted": hasattr(selector, "representative_"),
        "coverage_path": np.asarray(getattr(selector, "coverage_path_", ())).tolist(),
    }
    if "query" not in contents.get("arguments", ()):  # Otherwise it describes the query's rows.
        selection["representative"] = getattr(selector, "representative_", None)
    groups = tuple(GroupReport(**group) for group in contents["groups"])
    columns = dict(contents.get("columns") or {}) or None
    notes = tuple(contents["notes"])
    if erasure := erasure_note(contents):
        notes += (erasure,)
    drifts = {name: dict(contents[name]) for name in ("drift", "random_drift") if contents.get(name)}
    return Report(contents["title"], groups, dict(contents["totals"]), notes, columns, selection, **drifts)


def _stands_for(selector: Any, ranking: np.ndarray) -> list[float]:
    representative = getattr(selector, "representative_", None)
    if not len(ranking):
        return []
    if representative is not None:
        return np.bincount(representative[representative >= 0], minlength=ranking.max() + 1)[ranking].tolist()
    weights = getattr(selector, "weights_", None)
    groups = {group["label"]: group for group in selector._report_contents["groups"]}
    if weights is None or (weights == 1).all() or not set(selector.selected_groups_) <= set(groups):
        return []
    # A stream has only its weights, which average 1 within each group.
    rows_per_pick = [groups[label]["rows"] / groups[label]["selected"] for label in selector.selected_groups_]
    return (weights * rows_per_pick)[np.searchsorted(selector.indices_, ranking)].tolist()


def page_of(report: Report, evidence: Evidence, heading: str | None, *extra_sections: Markup) -> str:
    selection = report._selection or {}
    notes = [*report._footnotes(_MOST_GROUPS_ON_A_PAGE), *evidence.remarks]
    return sections.document(
        heading or "A subset chosen by fairselect",
        sections.summary(report.title, report._plain_totals(), notes),
        *extra_sections,
        sections.shares(report._table(_MOST_GROUPS_ON_A_PAGE), report.groups[:_MOST_GROUPS_ON_A_PAGE]),
        sections.distributions(evidence, report._described_columns(), has_drift=bool(report.drift)),
        sections.coverage(selection.get("coverage_path", ())),
        sections.selected_rows(selection, evidence),
    )


def _in_columns(table: list[list[str]]) -> list[str]:
    widths = [max(map(_width, column)) for column in zip(*table, strict=True)]
    return [
        "  ".join([name + " " * (widths[0] - _width(name)), *map(str.rjust, numbers, widths[1:])])
        for name, *numbers in table
    ]


def _aligned(lines: dict[str, str]) -> list[str]:
    width = max(map(_width, lines), default=0)
    return [f"{name}{' ' * (width - _width(name))} {text}" for name, text in lines.items()]


def _names(labels: list[Any]) -> list[str]:
    """Labels as they are, or quoted if one would be blank, unprintable, or look like another."""
    names = [", ".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in labels]
    looks = {" ".join(name.split()) for name in names} - {""}
    if len(looks) < len(names):
        names = list(map(repr, labels))
    return [name if name.isprintable() else repr(name) for name in names]


def _width(text: str) -> int:
    """In a terminal's columns."""
    return sum(2 if east_asian_width(letter) in "WF" else not combining(letter) for letter in text)


def _as_text(text: str) -> str:
    """A dollar sign in an element of its own cannot open a formula."""
    return escape(text).replace("$", "<span>$</span>")
