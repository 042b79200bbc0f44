"""Measuring a model's fairness, and moving the teacher so that the next subset trains a fairer one."""

from dataclasses import dataclass

import numpy as np

from fairselect._estimators.training.examples import Examples
from fairselect._estimators.training.judging import margins
from fairselect._utils.arrays import Array, split_by

CRITERIA = ("demographic_parity", "equal_opportunity", "worst_group")

_HALF_RELIABLE = 30  # held-out rows at which a measured rate is believed by half
_CENTRES = 41
_GAIN_STEP = 1.5
_BALANCING_STEPS = 60
_BALANCED_ROWS = 30_000


@dataclass(frozen=True)
class Rates:
    """A model's rate on the held-out rows of each group, or of each group and class. It is NaN without rows."""

    values: Array
    counts: Array

    @classmethod
    def of(cls, is_hit: Array, codes: Array, n_codes: int) -> "Rates":
        counts = np.bincount(codes, minlength=n_codes)
        return cls(np.where(counts > 0, np.bincount(codes, is_hit, n_codes) / counts.clip(1), np.nan), counts)

    @property
    def lowest(self) -> float:
        return float(np.nanmin(self.values))

    @property
    def gap(self) -> float:
        return float(np.nanmax(self.values)) - self.lowest

    @property
    def errors(self) -> Array:
        """The standard error of each rate."""
        smoothed = (self.values * self.counts + 1) / (self.counts + 2)  # a rate of 0 in few rows is no certainty
        return np.sqrt(smoothed * (1 - smoothed) / self.counts.clip(1))

    @property
    def gap_error(self) -> float:
        return float(np.hypot(*self.errors[[np.nanargmin(self.values), np.nanargmax(self.values)]]))

    @property
    def reliability(self) -> Array:
        return self.counts / (self.counts + _HALF_RELIABLE)


@dataclass(frozen=True)
class Parity:
    """Groups should get the positive class equally often: among all rows, or among those that truly have it."""

    examples: Examples
    positive: int
    among_positives: bool

    def counted(self, rows: Array) -> Array:
        return self.examples.target[rows] == self.positive if self.among_positives else np.ones(len(rows), bool)

    def measure(self, predicted: Array, rows: Array) -> Rates:
        counted, groups = self.counted(rows), self.examples.groups.codes[rows]
        return Rates.of(predicted[counted] == self.positive, groups[counted], self.examples.n_groups)


class ParitySteering:
    """Holds the rate that the teacher has in each group, and corrects it by what the model made of it."""

    def __init__(self, parity: Parity, scores: Array, pool: Array, width: float) -> None:
        self._positive, self._width = parity.positive, width
        leads = scores[pool, parity.positive] - scores[pool, 1 - parity.positive]
        by_group = split_by(parity.examples.groups.codes[pool], parity.examples.n_groups)
        counted = parity.counted(pool)
        self._leads = [leads[rows] for rows in by_group]
        self._counted_leads = [leads[rows[counted[rows]]] for rows in by_group]
        natural = np.array([(leads > 0).mean() if len(leads) else np.nan for leads in self._counted_leads])
        centres = np.linspace(np.nanmin(natural), np.nanmax(natural), _CENTRES)
        self._rates = min((self._within(natural, centre) for centre in centres), key=self._cost)
        self._wanted = self._rates.copy()
        self._gains, self._last_miss = np.ones(len(natural)), np.zeros(len(natural))

    def offsets(self) -> Array:
        offsets = np.zeros((len(self._rates), 2))
        offsets[:, self._positive] = -self._thresholds(self._rates)
        return offsets

    def correct(self, measured: Rates) -> None:
        miss = np.nan_to_num(self._wanted - measured.values)
        miss -= np.average(miss, weights=measured.counts)  # a shift that all groups share does no harm
        # A model that cannot see the groups follows the teacher only part of the way, and must be led further.
        has_lagged = (miss * self._last_miss > 0) & (abs(miss) > abs(self._last_miss) / 2)
        has_overshot = miss * self._last_miss < 0
        self._gains[has_lagged & (abs(miss) > measured.errors)] *= _GAIN_STEP
        self._gains[has_overshot] /= _GAIN_STEP
        self._last_miss = miss
        self._rates = np.clip(self._rates + self._gains * measured.reliability * miss, 0, 1)

    def _within(self, rates: Array, centre: float) -> Array:
        return np.clip(rates, centre - self._width / 2, centre + self._width / 2)

    def _thresholds(self, rates: Array) -> Array:
        pairs = zip(self._counted_leads, rates, strict=True)
        return np.array([np.quantile(leads, 1 - rate) if len(leads) else 0.0 for leads, rate in pairs])

    def _cost(self, rates: Array) -> float:
        """The errors that the teacher expects to add by these rates."""
        pairs = zip(self._leads, self._thresholds(rates), strict=True)
        return sum(np.tanh(abs(leads[(leads > 0) != (leads > threshold)]) / 2).sum() for leads, threshold in pairs)


def stratum_accuracies(examples: Examples, predicted: Array, rows: Array) -> Rates:
    return Rates.of(predicted == examples.target[rows], examples.strata[rows], examples.n_groups * examples.n_classes)


class WorstGroupSteering:
    """Moves the teacher until the model is as accurate on one class of a group as on another."""

    def __init__(self, examples: Examples, scores: Array, pool: Array, rng: np.random.Generator) -> None:
        sizes = examples.table(pool)
        # Small strata keep all their rows, and large ones need only enough for a rate.
        chance = _BALANCED_ROWS / np.count_nonzero(sizes) / sizes.ravel()[examples.strata[pool]]
        self._rows = pool[rng.random(len(pool)) < chance]
        self._examples, self._scores = examples, scores[self._rows]
        self._offsets = -np.log(sizes.clip(1))
        self._shortfall = np.zeros(sizes.shape)
        self._n_corrections = 0

    def offsets(self) -> Array:
        for step in range(_BALANCING_STEPS):
            expected = self._teacher_accuracies() - self._shortfall
            is_known = ~np.isnan(expected)
            level = np.nansum(expected, axis=1, keepdims=True) / is_known.sum(axis=1, keepdims=True).clip(1)
            self._offsets += 2 * (1 - step / _BALANCING_STEPS) * np.nan_to_num(level - expected)
        return self._offsets.copy()

    def correct(self, measured: Rates) -> None:
        shape = self._shortfall.shape
        surprise = np.nan_to_num(self._teacher_accuracies() - self._shortfall - measured.values.reshape(shape))
        self._n_corrections += 1
        self._shortfall += measured.reliability.reshape(shape) * surprise / np.sqrt(self._n_corrections)

    def _teacher_accuracies(self) -> Array:
        examples, rows = self._examples, self._rows
        is_right = margins(self._scores + self._offsets[examples.groups.codes[rows]], examples.target[rows]) > 0
        return Rates.of(is_right, examples.strata[rows], self._offsets.size).values.reshape(self._offsets.shape)
