"""An estimated mean with its intervals, as text, in a notebook and as a page."""

import math
import os
from dataclasses import dataclass, field
from typing import Any

from fairselect._report.page import sections
from fairselect._report.page.intervals import Line, interval_chart
from fairselect._report.page.markup import Markup, join, tag
from fairselect._report.report import _in_columns, _names
from fairselect._utils.whole_file import whole_file

_MOST_GROUPS, _MOST_GROUPS_ON_A_PAGE = 100, 500
_OVERALL = "overall"


@dataclass(frozen=True, repr=False)
class Estimate:
    """The result of `EvaluationSelector.estimate` or ``compare``. Print it, or end a notebook cell with it.

    Attributes
    ----------
    value, low, high : float
        The estimated mean over all rows, and its interval. ``value`` is NaN for a group with no checked row.
    worth : float
        The size of a simple random sample whose interval would be about as wide.
    n_checked, n_rows : int
        The rows that had a value, and the rows that the estimate is about.
    confidence : float
    is_rate : bool
        Whether all values were 0 or 1. They are then shown as percentages.
    groups : dict
        An `Estimate` for each group, by its label.
    notes : tuple of str
        What had to be assumed, if anything.
    """

    value: float
    low: float
    high: float
    worth: float
    n_checked: int
    n_rows: int
    confidence: float
    is_rate: bool
    groups: dict[Any, "Estimate"] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def to_html(self, *, path: str | os.PathLike[str] | None = None, title: str | None = None) -> str:
        """One self-contained page that plots each group's interval.

        Parameters
        ----------
        path : str or path, default=None
            Also save the page here.
        title : str, default=None
            The page's heading.
        """
        parts = [sections.summary(self._summary(), {}, self._footnotes(_MOST_GROUPS_ON_A_PAGE))]
        parts.append(self._chart(_MOST_GROUPS_ON_A_PAGE))
        page = sections.document(title or "An estimate by fairselect", *parts)
        if path is not None:
            with whole_file(path) as draft:
                draft.write_text(page, encoding="utf-8")
        return page

    def __repr__(self) -> str:
        if len(self.groups) < 2:
            return "\n".join([self._summary(), *self.notes])
        table = [["group", *self._headings()], *([name, *line._cells(self)] for name, line in self._lines())]
        return "\n".join([self._summary(), "", *_in_columns(table), "", *self._footnotes(_MOST_GROUPS)]).rstrip()

    def _repr_html_(self) -> str:
        notes = join(tag("p", note) for note in self._footnotes(_MOST_GROUPS))
        parts = tag("p", self._summary()), self._chart(_MOST_GROUPS), notes
        return str(tag("div", *parts, class_="tex2jax_ignore mathjax_ignore"))

    def _summary(self) -> str:
        if not self.n_checked:
            return f"None of the {self.n_rows:,} rows was checked."
        if self.n_checked == self.n_rows:
            return f"{self._shown(self.value)}, from all {self.n_rows:,} rows."
        return (
            f"{self._shown(self.value)}, with a {100 * self.confidence:g}% interval of {self._shown(self.low)} to "
            f"{self._shown(self.high)}. {self.n_checked:,} of {self.n_rows:,} rows were checked, and were worth about "
            f"{self.worth:,.0f} random ones."
        )

    def _lines(self, most: int = _MOST_GROUPS) -> list[tuple[str, "Estimate"]]:
        labels = list(self.groups)[:most] if len(self.groups) > 1 else []
        return [*zip(_names(labels), self.groups.values(), strict=False), (_OVERALL, self)]

    def _headings(self) -> list[str]:
        return ["estimate", f"{100 * self.confidence:g}% interval", "checked", "rows"]

    def _cells(self, whole: "Estimate") -> list[str]:
        shown = whole._shown
        return [
            shown(self.value),
            f"{shown(self.low)} to {shown(self.high)}",
            f"{self.n_checked:,}",
            f"{self.n_rows:,}",
        ]

    def _chart(self, most: int) -> Markup:
        lines = [Line(name, line.value, line.low, line.high, line._cells(self)) for name, line in self._lines(most)]
        return interval_chart(lines, self._headings(), self.is_rate)

    def _footnotes(self, most: int) -> list[str]:
        hidden = len(self.groups) - most
        return [*self.notes, f"{hidden:,} more groups are not shown."] if hidden > 0 else list(self.notes)

    def _shown(self, number: float) -> str:
        """With two digits of the interval's width."""
        if math.isnan(number):
            return "unknown"
        width = self.high - self.low
        if self.n_checked == self.n_rows or not width:
            width = abs(self.value) / 100 or 1
        decimals = 1 - math.floor(math.log10(width))
        if self.is_rate:
            return f"{number:.{max(decimals - 2, 1)}%}"
        return f"{number:,.{max(decimals, 0)}f}" if -12 <= decimals <= 8 else f"{number:.4g}"
