"""Each column's values as small whole numbers, fine enough that a subset can hardly differ within one."""

from dataclasses import dataclass

import numpy as np

from fairselect._tables.columns import Column
from fairselect._tables.profile import Tally
from fairselect._utils.arrays import Array

_NUMBER_BINS = 2048
_MOST_BINS = 2**16
_COMMON_CATEGORIES = 24
_BAND_RATIO = 3
"""Rarer categories form bands, within which their shares differ by up to this factor."""
_WILD = 20.0
"""In standard deviations. What lies further out counts as no further."""


@dataclass(frozen=True)
class Bins:
    shares: Array
    edges: Array | None = None
    """For numbers and dates, each bin's highest value. The last is NaN if any is missing."""
    labels: dict[str, int] | None = None

    @classmethod
    def of(cls, tally: Tally) -> "Bins":
        if not tally.is_ordered:
            # The commonest come first, and the last bin takes all that are beyond counting.
            codes = np.argsort(np.argsort(-tally.weights, kind="stable")).clip(max=_MOST_BINS - 1)
            return cls(np.bincount(codes, tally.shares), labels=dict(zip(tally.labels(), codes.tolist(), strict=True)))
        running = np.cumsum(tally.shares)
        stands_alone = (tally.shares >= 1 / _NUMBER_BINS) | np.isnan(tally.values)
        ends_bin = (np.diff(np.floor(running * _NUMBER_BINS)) > 0) | stands_alone[1:] | stands_alone[:-1]
        lasts = np.flatnonzero(np.append(ends_bin | (len(running) <= _NUMBER_BINS), True))
        return cls(np.diff(running[lasts], prepend=0), edges=tally.values[lasts])

    def __len__(self) -> int:
        return len(self.shares)

    @property
    def is_ordered(self) -> bool:
        return self.edges is not None

    @property
    def n_present(self) -> int:
        """The bins of a column of numbers, without that of the missing ones."""
        assert self.edges is not None
        return len(self) - int(np.isnan(self.edges[-1]))

    def codes(self, column: Column) -> Array:
        """-1 for a label that has no bin."""
        if self.labels is not None:
            return np.array([self.labels.get(label, -1) for label in column.labels])[column.values]
        assert self.edges is not None
        codes = np.searchsorted(self.edges[: max(self.n_present - 1, 0)], column.values)
        return np.where(np.isnan(column.values), len(self) - 1, codes)

    def shares_in(self, tally: Tally) -> Array:
        if self.labels is None:
            codes = self.codes(Column("numbers", tally.values))
        else:
            codes = self.codes(Column("categories", np.arange(len(tally.values)), tally.labels()))
        return np.bincount(codes + 1, tally.shares, len(self) + 1)[1:]

    def scores(self) -> Array:
        """Each bin's number in standard deviations from the mean, and 0 for the missing ones."""
        assert self.edges is not None
        values, shares, scores = self.edges[: self.n_present], self.shares[: self.n_present], np.zeros(len(self))
        if len(values) > 1 and shares.sum() > 0:
            values = values / np.abs(values).max()  # so that squares do not overflow
            values = values - np.average(values, weights=shares)
            scores[: len(values)] = values / (np.sqrt(np.average(values**2, weights=shares)) or 1.0)
        return scores.clip(-_WILD, _WILD)

    def bands(self) -> Array:
        """A coarser code for each category: its own for a common one, and for the others one for those as rare.

        A rare category is owed less than a row, so rounding would drop every one. A band is owed many.
        """
        bands, rare = np.arange(len(self)), self.shares[_COMMON_CATEGORIES:].clip(1e-12)
        if len(rare) > 1:
            steps = np.floor(np.log(rare[0] / rare).clip(0) / np.log(_BAND_RATIO))
            bands[_COMMON_CATEGORIES:] = _COMMON_CATEGORIES + np.unique(steps, return_inverse=True)[1]
        return bands
