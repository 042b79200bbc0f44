"""A column of very many different numbers or dates as a few groups of about equal size."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fairselect._containers.column import Column, from_labels, iso_date
from fairselect._utils.arrays import Array

_ROWS_TO_SHIFT = 0.05  # of a band: how far an edge may move from its quantile to become a round number
_MOST_DIGITS = 17
_CALENDAR_UNITS = ("Y", "M", "D", "h", "m", "s", "ms")


@dataclass(frozen=True)
class Bands:
    """Each edge belongs to the band above it. The first and the last band are open, so any later value has one."""

    edges: list[float]
    labels: list[str]
    """In rising order, as in "under 20", "20 to under 35" and "35 or more"."""

    @classmethod
    def fit(cls, column: Column, n_bands: int = 5) -> "Bands":
        """``column`` holds at least two different numbers or dates. Ties may leave fewer bands, but none is empty."""
        values = np.sort(column.values[~np.isnan(column.values)])
        is_dates = column.kind == "dates"
        starts = np.flatnonzero(np.diff(values)) + 1  # A band cannot begin among equal values.
        edges = set()
        for band in range(1, n_bands):
            start = starts[np.argmin(np.abs(starts - len(values) * band / n_bands))]
            edges.add(_round_edge(values, start, _ROWS_TO_SHIFT * len(values) / n_bands, is_dates))
        # Of two edges with no value between them, one is enough.
        kept = list({np.searchsorted(values, edge): edge for edge in sorted(edges)}.values())
        return cls(kept, _date_labels(kept) if is_dates else _number_labels(kept))

    def of(self, column: Column) -> Column:
        """Each row's band, with the label "" for a gap. ``column`` holds numbers or dates."""
        codes = np.searchsorted(self.edges, column.values, side="right")
        codes[np.isnan(column.values)] = len(self.labels)
        return from_labels("categories", codes, [*self.labels, ""])


def _round_edge(values: Array, start: int, slack: float, is_dates: bool) -> float:
    """The roundest value that has about ``start`` of the sorted values below it."""
    exact = float(values[start])
    for edge in _round_dates(exact) if is_dates else _round_numbers(exact):
        n_below = np.searchsorted(values, edge)
        if abs(n_below - start) <= slack and 0 < n_below < len(values):
            return edge
    return exact


def _round_numbers(value: float) -> list[float]:
    return [0.0, *(float(f"{value:.{digits}g}") for digits in range(1, _MOST_DIGITS))]


def _round_dates(seconds: float) -> list[float]:
    moment = np.datetime64(round(seconds * 1000), "ms")
    starts = [moment.astype(f"datetime64[{unit}]") + step for unit in _CALENDAR_UNITS for step in (0, 1)]
    return [float(start.astype("datetime64[ms]").astype(np.int64) / 1000) for start in starts]


def _number_labels(edges: list[float]) -> list[str]:
    names = [repr(edge).removesuffix(".0") for edge in edges]  # no commas, which separate labels in --shares
    between = [f"{low} to under {high}" for low, high in pairwise(names)]
    return [f"under {names[0]}", *between, f"{names[-1]} or more"]


def _date_labels(edges: list[float]) -> list[str]:
    names = list(map(iso_date, edges))
    between = [f"{low} to before {high}" for low, high in pairwise(names)]
    return [f"before {names[0]}", *between, f"{names[-1]} or later"]
