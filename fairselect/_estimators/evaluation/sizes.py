"""How many rows to draw from each group: by ``n_samples`` and ``shares``, or for a ``margin``."""

from numbers import Integral
from typing import Any

import numpy as np

from fairselect._estimators.evaluation.drawing import in_proportion, relative_chances
from fairselect._estimators.evaluation.hints import Hints, are_probabilities
from fairselect._estimators.evaluation.intervals import Moments, interval
from fairselect._inputs.shares import Column, single_shares
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import listing
from fairselect._utils.wording import named, setting

_CONFIDENCE = 0.95
_SURPRISE = 0.02
"""In planning, a guess is taken to be wrong this often, however sure it is."""


def counts_by_shares(n_samples: Any, shares: Any, labels: list[Any], sizes: Array) -> tuple[Array, list[str]]:
    """Each group gets one row at least, and all of its rows at most. The notes say where a share had to give way."""
    total = _total(n_samples, int(sizes.sum()), len(labels))
    wanted = single_shares(shares, Column(labels, sizes))
    if not wanted.all():
        barred = [label for label, share in zip(labels, wanted, strict=True) if not share]
        raise ValueError(
            f"{named('shares')} gives 0 to {listing(barred)}, but an estimate for all rows needs a chance for every "
            "row. Give them a share, or drop their rows."
        )
    parts = np.ones(len(labels))
    is_open = np.ones(len(labels), bool)
    while is_open.any():
        left = np.array([total - (~is_open).sum()])
        parts[is_open] = in_proportion(wanted[is_open], np.zeros(is_open.sum(), int), left, sizes[is_open])
        if (parts >= 1).all():
            break
        is_open &= parts >= 1
        parts[~is_open] = 1
    counts = np.floor(parts + 1e-9).astype(np.int64)
    counts[np.argsort(counts - parts, kind="stable")[: total - counts.sum()]] += 1

    short = [label for label, is_short in zip(labels, wanted * total >= sizes + 1, strict=True) if is_short]
    if not short:
        return counts, []
    return counts, [f"{listing(short)} have fewer rows than their shares, so all are drawn, and others get the rest."]


def _total(n_samples: Any, n_rows: int, n_groups: int) -> int:
    total = int(n_samples if isinstance(n_samples, Integral) else n_samples * n_rows + 0.5 + 1e-9)
    if total > n_rows:
        raise ValueError(
            f"Cannot draw {setting('n_samples', total)} rows, as {named('X')} has only "
            f"{f'{n_rows:,}' if n_rows > 1 else 'one sample'}. Lower {named('n_samples')}."
        )
    if total < n_groups:
        raise ValueError(
            f"{setting('n_samples', n_samples)} gives {total:,} rows, but each of the {n_groups:,} groups needs one. "
            f"Raise {named('n_samples')}, or use fewer groups."
        )
    return total


class Forecast:
    """The half-width that each group's interval should have, if the hints are about right."""

    def __init__(self, hints: Hints, groups: Array, sizes: Array) -> None:
        """``sizes`` are those of the whole groups, of which these rows may be a random part."""
        self._groups, self._sizes, self._seen = groups, sizes, np.bincount(groups)
        self._relative = relative_chances(hints, groups)
        guess = np.full(len(groups), 0.5) if hints.guess is None else hints.guess
        if are_probabilities(guess):
            guess = _SURPRISE + (1 - 2 * _SURPRISE) * guess
            self._variances, self._range = guess * (1 - guess), (0.0, 1.0)
            self.assumption = "each value is 0 or 1"
            if hints.source == "expected":
                self.assumption += f", with the chance of a 1 that {named('expected')} gives"
        else:
            self._variances, self._range = np.full(len(groups), guess.var()), (guess.min(), guess.max())
            self.assumption = f"the values stray from {named('expected')} about as far as that varies itself"
            if guess.min() == guess.max():
                raise ValueError(
                    f"{named('expected')} is the same in every row, so it does not tell how many rows a "
                    f"{named('margin')} needs. Set {named('n_samples')} in its place."
                )
        self._means = self._by_group(guess)

    def half_widths(self, counts: Array) -> Array:
        chances = in_proportion(self._relative, self._groups, counts) * (self._seen / self._sizes)[self._groups]
        pulls = (1 / chances - 1) / self._sizes[self._groups]
        lowest, highest = (np.full(len(counts), end) for end in self._range)
        variances = self._by_group(pulls * self._variances)
        low, high = interval(Moments(self._means, variances, self._by_group(pulls), lowest, highest), _CONFIDENCE)
        return (high - low) / 2

    def fewest_rows(self, margin: float) -> Array:
        if 2 * margin >= self._range[1] - self._range[0]:
            raise ValueError(
                f"{setting('margin', margin)} would allow any value from {self._range[0]:g} to {self._range[1]:g}. For "
                f"5 points of accuracy, write 0.05. For values on another scale, give {named('expected')} on that "
                f"scale, or set {named('n_samples')}."
            )
        too_few, enough = np.zeros_like(self._seen), self._seen
        while (enough - too_few > 1).any():
            middle = (too_few + enough + 1) // 2
            is_enough = self.half_widths(middle) <= margin
            too_few, enough = np.where(is_enough, too_few, middle), np.where(is_enough, middle, enough)
            too_few = np.minimum(too_few, enough - 1)
        return enough

    def _by_group(self, values: Array) -> Array:
        return np.bincount(self._groups, values) / self._seen
