"""What a selector did, as text and as a notebook table."""

from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from typing import Any
from unicodedata import combining, east_asian_width

_MOST_GROUPS = 60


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


_COLUMNS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "rows": ("rows", lambda g: f"{g.rows:,}"),
    "of all": ("rows", lambda g: f"{g.population_share:.1%}"),
    "selected": ("selected", lambda g: f"{g.selected:,}"),
    "share": ("share", lambda g: f"{g.share:.1%}"),
    "bounds": ("low", lambda g: f"{g.low:.1%} - {g.high:.1%}"),
    "cost": ("cost", lambda g: f"{g.cost:,.6g}"),
    "limit": ("cost_limit", lambda g: f"{g.cost_limit:,.6g}"),
    "coverage": ("coverage", lambda g: f"{g.coverage:.3f}"),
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
    notes : tuple of str
        What was estimated or approximated, if anything.
    """

    title: str
    groups: tuple[GroupReport, ...]
    totals: dict[str, str]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        table = self._table()
        widths = [max(map(_width, column)) for column in zip(*table, strict=True)]
        lines = [
            "  ".join([name + " " * (widths[0] - _width(name)), *map(str.rjust, numbers, widths[1:])])
            for name, *numbers in table
        ]
        width = max(map(len, self.totals)) + 1
        totals = [f"{name + ':':<{width}} {text}" for name, text in self.totals.items()]
        return "\n".join([self.title, "", *lines, "", *totals, *self._footnotes()])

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
        lines = [f"<strong>{_as_text(name)}:</strong> {_as_text(text)}" for name, text in self.totals.items()]
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{_as_text(self.title)}</strong></p>'
            f"<table><thead>{row(head, 'th')}</thead><tbody>{''.join(row(line, 'td') for line in body)}</tbody></table>"
            f"<p>{'<br/>'.join(lines + [_as_text(note) for note in self._footnotes()])}</p></div>"
        )

    def _table(self) -> list[list[str]]:
        shown = {name: show for name, (field, show) in _COLUMNS.items() if getattr(self.groups[0], field) is not None}
        groups = self.groups[:_MOST_GROUPS]
        named = zip(_names([group.label for group in groups]), groups, strict=True)
        return [["group", *shown], *([name, *(show(group) for show in shown.values())] for name, group in named)]

    def _footnotes(self) -> list[str]:
        hidden = len(self.groups) - _MOST_GROUPS
        return [*self.notes, *([f"{hidden:,} more groups are in report().groups."] if hidden > 0 else [])]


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
