"""How far a subset's columns lie from the data's, beside a random sample's, and which values it all but erased."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from fairselect._tables.columns import Column
from fairselect._tables.profile import MOST_NUMBERS, Profile, Tally
from fairselect._tables.table import Table
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import warn_user
from fairselect._utils.wording import advice, named

_FEWEST_ROWS_DUE = 10
_MOST_NAMED = 40
_LARGEST_DRAW, _DRAWN_ROWS, _MOST_DRAWS = 512, 2**16, 256
"""Random samples are simulated at up to this size, with about this many rows in all."""
_ENDLESS = 10**9
"""Weighted rows are drawn with replacement, which is like drawing from this many."""


class ErasedValue(NamedTuple):
    column: Any
    label: str
    n_selected: int
    n_due: float


def drift_contents(
    profile: Profile | None,
    subset: Table | None,
    existing: Table | None = None,
    is_matched: bool = False,
    is_skewed: bool = False,
) -> dict[str, Any]:
    """Keywords for `report_contents`; none if the data is no table.

    ``profile`` is that of the rows to look like, and ``is_matched`` says that the objective tried to.
    ``is_skewed`` says that the selector favours some rows on purpose.
    """
    if profile is None or subset is None or not len(subset):
        return {}
    subset = subset if existing is None else Table.join([subset, existing])
    chance = _RandomSamples(len(subset), _ENDLESS if profile.is_weighted else profile.n_rows)
    drift, random_drift = {}, {}
    erased: list[ErasedValue] = []
    for name, column in subset.columns.items():
        if name in profile.tallies:
            tally = profile.tallies[name]
            drift[name], random_drift[name] = tally.drift(column), chance.mean_drift(tally)
            erased += _erased_values(name, tally, column)
    aim = "match" if is_matched else "skew" if is_skewed else "other"
    return {"drift": drift, "random_drift": random_drift, "erased": list(map(tuple, erased)), "aim": aim}


def erasure_note(contents: dict[str, Any]) -> str | None:
    erased = [ErasedValue(*stored) for stored in contents.get("erased", ())]
    if not erased:
        return None
    worst = set(sorted(erased, key=lambda value: (value.n_selected + 1) / value.n_due)[:_MOST_NAMED])
    by_column = groupby((value for value in erased if value in worst), key=lambda value: value.column)
    lists = [f"{column!r}: {', '.join(map(_in_words, values))}" for column, values in by_column]
    if len(erased) > len(worst):
        lists.append(f"and {len(erased) - len(worst):,} more")
    lead = "Some values got under half of the rows that their share of the data calls for."
    return f"{lead} {'; '.join(lists)}. {_cure(contents['aim'])}"


def warn_of_erased_values(contents: dict[str, Any]) -> None:
    if note := erasure_note(contents):
        warn_user(note, ErasedValuesWarning)


class ErasedValuesWarning(UserWarning):
    """A value that should have had ten rows or more got under half of them."""


def _in_words(value: ErasedValue) -> str:
    label = repr(value.label) if value.label else "missing"
    return f"{label} has {value.n_selected:,} of {value.n_due:,.0f}"


def _cure(aim: str) -> str:
    by_groups = f"add its column to {named('group_by')}"
    if aim == "match":
        return (
            "Shares that are not proportional, a limit on the rows that may be chosen, or a second objective can "
            f"outweigh a value. If you did not mean that, loosen them or {by_groups}."
        )
    if aim == "skew":
        return f"This kind of subset favours some rows on purpose. To keep a value's share, {by_groups}."
    tool = advice(python='FairCoverSelector("distribution")', command="--objective distribution")
    return f"To keep a value's share, use {tool} with proportional shares, or {by_groups}."


def _erased_values(name: Any, tally: Tally, column: Column) -> Iterator[ErasedValue]:
    size = len(column.values)
    least_share = (_FEWEST_ROWS_DUE - 1e-9) / size
    if tally.is_ordered and not tally.is_exact:
        least_share = max(least_share, 4 / MOST_NUMBERS)  # a lighter one may be a run of numbers
    common = np.flatnonzero(tally.shares >= least_share)
    if not len(common):
        return
    selected = Tally.of(column)
    counts = dict(zip(selected.labels(), selected.weights.tolist(), strict=True))
    for label, due in zip(tally.labels(common), (size * tally.shares[common]).tolist(), strict=True):
        if counts.get(label, 0) < due / 2 - 1e-9:
            yield ErasedValue(name, label, int(counts.get(label, 0)), due)


class _RandomSamples:
    """Of one size, without replacement."""

    def __init__(self, size: int, n_rows: int) -> None:
        self.size, self.n_rows = size, n_rows if size <= n_rows else _ENDLESS

    def mean_drift(self, tally: Tally) -> float:
        if self.size == self.n_rows:
            return 0.0
        if not tally.is_ordered or len(tally.values) <= 2:
            return self._mean_total_variation(tally.shares)
        return self._mean_largest_gap(np.append(0, np.cumsum(tally.compact().shares)))

    def _mean_total_variation(self, shares: Array) -> float:
        """By the closed form for the mean shortfall of a hypergeometric count."""
        size, n_rows = self.size, self.n_rows
        having = np.rint(shares * n_rows)
        least_above = np.floor(size * having / n_rows) + 1
        room = n_rows - having - size + least_above
        is_open = (least_above <= np.minimum(having, size)) & (room > 0)
        having, least_above, room = having[is_open], least_above[is_open], room[is_open]
        ways = _log_choose(having, least_above) + _log_choose(n_rows - having, size - least_above)
        chances = np.exp(ways - _log_choose(n_rows, size))
        return float((least_above * room / n_rows * chances).sum() / size + max(1 - shares.sum(), 0))

    def _mean_largest_gap(self, running: Array) -> float:
        drawn = self._quantiles.shape[1]
        codes = np.searchsorted(running, self._quantiles).clip(1, len(running) - 1)
        above = np.arange(1, drawn + 1) / drawn - running[codes]
        below = running[codes - 1] - np.arange(drawn) / drawn
        scale = np.sqrt((1 / self.size - 1 / self.n_rows) / (1 / drawn - 1 / self.n_rows))
        return float(np.maximum(above, below).max(axis=1).mean() * scale)

    @cached_property
    def _quantiles(self) -> Array:
        """Where in the data's order the rows of each simulated sample lie."""
        rng, drawn = np.random.default_rng(0), min(self.size, _LARGEST_DRAW)
        ranks = [rng.choice(self.n_rows, drawn, replace=False) for _ in range(min(_DRAWN_ROWS // drawn, _MOST_DRAWS))]
        return (np.sort(ranks, axis=1) + 0.5) / self.n_rows


def _log_choose(n: Any, k: Any) -> Array:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def drift_in_words(drift: Sequence[float], random_drift: Sequence[float], worst_column: str) -> str:
    return (
        f"{np.mean(drift):.2%} on average, where a random sample has {np.mean(random_drift):.2%}; "
        f"at most {max(drift):.2%}, in {worst_column}"
    )
