"""Measuring a model's fairness, and moving the teacher so that the next subset trains a fairer one."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from fairselect._estimators.training.examples import Examples
from fairselect._utils.arrays import Array, split_by

CRITERIA = ("demographic_parity", "equal_opportunity", "worst_group")

_HALF_RELIABLE = 30  # held-out rows at which a measured rate is believed by half
_TAIL = 0.025  # the chance that the truth lies beyond one end of an interval
_CENTRES = 41
_GAIN_STEP = 1.5
_BALANCING_STEPS = 60
_BALANCED_ROWS = 30_000


@dataclass(frozen=True)
class Rates:
    """A model's rate on the held-out rows of each group, or of each group and class. It is NaN without rows."""

    values: Array
    counts: Array
    evidence: Array
    """How many independent rows each count is worth, if the rows of one id are taken to err together."""

    @classmethod
    def of(cls, is_hit: Array, codes: Array, n_codes: int, ids: Array) -> "Rates":
        counts = np.bincount(codes, minlength=n_codes)
        values = np.where(counts > 0, np.bincount(codes, is_hit, n_codes) / counts.clip(1), np.nan)
        cells, cell_sizes = np.unique(ids * n_codes + codes, return_counts=True)
        return cls(values, counts, counts**2 / np.bincount(cells % n_codes, cell_sizes**2, n_codes).clip(1))

    @property
    def lowest(self) -> float:
        return float(np.nanmin(self.values))

    @property
    def gap(self) -> float:
        return float(np.nanmax(self.values)) - self.lowest

    @property
    def errors(self) -> Array:
        """The standard error of each rate."""
        smoothed = (self.values * self.evidence + 1) / (self.evidence + 2)  # a rate of 0 in few rows is no certainty
        return np.sqrt(smoothed * (1 - smoothed) / self.evidence.clip(1))

    @property
    def gap_error(self) -> float:
        return float(np.hypot(*self.errors[[np.nanargmin(self.values), np.nanargmax(self.values)]]))

    @property
    def reliability(self) -> Array:
        return self.evidence / (self.evidence + _HALF_RELIABLE)

    @property
    def gap_interval(self) -> tuple[float, float]:
        """Newcombe's 95% interval for the difference of two rates, taken over all pairs.

        Any pair can raise the lower end by chance, so the pairs share its tail. The upper end need only hold for the
        pair that is truly furthest apart.
        """
        values = self.values[self.counts > 0]
        differences = values[:, None] - values
        low, high = self._wilson(_TAIL / max(1, len(values) * (len(values) - 1)))
        lowest = differences - np.hypot((values - low)[:, None], high - values)
        low, high = self._wilson(_TAIL)
        highest = differences + np.hypot((high - values)[:, None], values - low)
        np.fill_diagonal(highest, 0)
        return max(float(lowest.max()), 0.0), min(float(highest.max()), 1.0)

    @property
    def lowest_interval(self) -> tuple[float, float]:
        """At 95%. Any rate can lower the upper end by chance, so the rates share its tail."""
        return float(self._wilson(_TAIL)[0].min()), float(self._wilson(_TAIL / (self.counts > 0).sum())[1].min())

    def _wilson(self, tail: float) -> tuple[Array, Array]:
        """Wilson's interval for each rate that has rows."""
        rates, n = self.values[self.counts > 0], self.evidence[self.counts > 0]
        z = -ndtri(tail)
        centre = (rates * n + z**2 / 2) / (n + z**2)
        half_width = z * np.sqrt(rates * (1 - rates) * n + z**2 / 4) / (n + z**2)
        return (centre - half_width).clip(0, 1), (centre + half_width).clip(0, 1)


@dataclass(frozen=True)
class Parity:
    """Groups should get the positive class equally often: among all rows, or among those that truly have it."""

    examples: Examples
    positive: int
    among_positives: bool

    def counted(self, rows: Array) -> Array:
        return self.examples.target[rows] == self.positive if self.among_positives else np.ones(len(rows), bool)

    def measure(self, predicted: Array, rows: Array) -> Rates:
        examples, counted = self.examples, self.counted(rows)
        is_positive, rows = predicted[counted] == self.positive, rows[counted]
        return Rates.of(is_positive, examples.groups.codes[rows], examples.n_groups, examples.ids[rows])


class ParitySteering:
    """Holds the rate that the teacher has in each group, and corrects it by what the model made of it."""

    def __init__(self, parity: Parity, scores: Array, candidates: Array, width: float) -> None:
        self._positive, self._width = parity.positive, width
        leads = scores[candidates, parity.positive] - scores[candidates, 1 - parity.positive]
        by_group = split_by(parity.examples.groups.codes[candidates], parity.examples.n_groups)
        counted = parity.counted(candidates)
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
    n_strata = examples.n_groups * examples.n_classes
    return Rates.of(predicted == examples.target[rows], examples.strata[rows], n_strata, examples.ids[rows])


class WorstGroupSteering:
    """Moves the teacher until the model is as accurate on one class of a group as on another."""

    def __init__(self, examples: Examples, scores: Array, candidates: Array, rng: np.random.Generator) -> None:
        sizes = examples.table(candidates)
        # Small strata keep all their rows, and large ones need only enough for a rate.
        chance = _BALANCED_ROWS / np.count_nonzero(sizes) / sizes.ravel()[examples.strata[candidates]]
        self._rows = candidates[rng.random(len(candidates)) < chance]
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
        predicted = (self._scores + self._offsets[examples.groups.codes[rows]]).argmax(axis=1)
        return stratum_accuracies(examples, predicted, rows).values.reshape(self._offsets.shape)
