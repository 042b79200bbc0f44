"""Facility location with far more rows than picks. A few hundred weighted clients for each pick decide as all would."""

from dataclasses import replace
from functools import partial

import numpy as np

from fairselect._core.clients import Clients
from fairselect._core.data import Data
from fairselect._core.ground_set import GroundSet
from fairselect._core.oracle import Oracle, Relaxation, Traits
from fairselect._core.values import Evaluation, ValueRange
from fairselect._similarity.choice import make_kernel
from fairselect._similarity.distances import DistanceKernel
from fairselect._similarity.edges import auto_degree
from fairselect._similarity.mistakes import warn_of_mistakes
from fairselect._similarity.shortlist import Clusters, central_rows, shortlist_size
from fairselect._solvers.sampled import Sample
from fairselect._utils.arrays import Array, split_by, stable_order
from fairselect._utils.threads import begin_stage, show_progress
from fairselect.objectives._facility_location.instance import FacilityInstance, FacilityTruth
from fairselect.objectives._facility_location.oracle import FLOAT32_ERROR, FacilityOracle
from fairselect.objectives._facility_location.relaxation import facility_relaxation

_AMPLE_ROWS_PER_PICK, _FEWEST_ROWS_PER_PICK = 250, 70
_FEWEST_ROWS, _USUAL_MOST_ROWS = 2**12, 700_000
_FEWEST_IN_A_STRATUM = 256
_LARGEST_PART = 0.5
_SEARCH_PASSES = 5
_EDGE_MEMORY = 2**24
"""What the sample may spend beyond its usual neighbours. More would cost the time just saved."""


def facility_sample(data: Data, ground: GroundSet, kernel_name: str, gamma: float | None) -> Sample | None:
    """For a kernel of distances, where each stratum lies within one group and every row is a candidate."""
    assert data.picks is not None
    sizes = np.bincount(data.strata)
    if 4.0 * (sizes.astype(float) ** 2).sum() <= data.memory:  # all pairs fit
        return None
    group_of = np.zeros(len(sizes), np.int64)
    group_of[data.strata] = data.groups
    picks = sizes * (data.picks / ground.sizes)[group_of]
    wanted = _sample_sizes(sizes, picks)
    if wanted.sum() > _LARGEST_PART * data.n_rows or wanted.sum() * data.X[0].nbytes > data.memory / 2:
        return None

    begin_stage("Sampling")
    kernel = make_kernel(data, kernel_name, gamma)
    assert isinstance(kernel, DistanceKernel)
    warn_of_mistakes(kernel, data)
    rows, weights, is_shortlisted = _draw(kernel, data, ground.initial, picks, wanted)
    part = replace(data.take(rows), sample_weight=weights, is_part=True, constant=kernel.top)
    instance = FacilityInstance(
        replace(part, memory=min(data.memory, _EDGE_MEMORY)),
        make_kernel(part, kernel_name, getattr(kernel, "gamma", None)),
        Clients(part, part.strata),
        n_neighbors="auto",
        monotone=True,
        is_shortlisted=is_shortlisted,
    )
    plan = f"a weighted sample of {len(rows):,} rows, then {instance.plan.description}"
    return Sample(rows, _OnSample(instance, separable=True), partial(_AllRows, data, kernel, plan))


def _sample_sizes(sizes: Array, picks: Array) -> Array:
    rows_per_pick = np.clip(_USUAL_MOST_ROWS / max(picks.sum(), 1), _FEWEST_ROWS_PER_PICK, _AMPLE_ROWS_PER_PICK)
    fewest = np.maximum(_FEWEST_ROWS * sizes / sizes.sum(), _FEWEST_IN_A_STRATUM)
    return np.minimum(np.ceil(np.maximum(rows_per_pick * picks, fewest)), sizes).astype(np.int64)


def _draw(
    kernel: DistanceKernel, data: Data, initial: Array, picks: Array, wanted: Array
) -> tuple[Array, Array, Array]:
    """Ascending rows, the weight that each stands for, and which of them are on the shortlist."""
    degree = auto_degree(int(wanted.sum()), data.memory)
    parts = []
    for code, rows in enumerate(split_by(data.strata)):
        weights = np.ones(len(rows)) if data.sample_weight is None else data.sample_weight[rows]
        is_shortlisted, chances = np.zeros(len(rows), bool), np.ones(len(rows))
        drawn = np.arange(len(rows))
        if wanted[code] < len(rows):
            size = min(shortlist_size(picks[code], degree), wanted[code])
            central, clusters = central_rows(kernel, rows, weights, picks[code], size)
            is_shortlisted[central] = True
            chances = np.where(is_shortlisted | np.isin(rows, initial), 1, _chances(clusters, weights, wanted[code]))
            drawn = _systematic(chances, stable_order(clusters.labels))
        parts.append((rows[drawn], weights[drawn] / chances[drawn], is_shortlisted[drawn]))
        show_progress((code + 1) / len(wanted))
    rows, weights, is_shortlisted = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(rows)
    return rows[order], weights[order], is_shortlisted[order]


def _chances(clusters: Clusters, weights: Array, count: int) -> Array:
    """Higher far from any centre and in a light cluster, so that a remote minority is not missed.

    Rows of weight 0 keep a small chance, as shares may call for them.
    """
    weights = weights + (weights.mean() or 1) / 100
    by_distance = weights * clusters.distances.clip(0)
    by_cluster = weights / np.bincount(clusters.labels, weights)[clusters.labels]
    parts = [part / part.sum() for part in (weights, weights, by_distance, by_cluster) if part.any()]
    return np.minimum(count * sum(parts) / len(parts), 1)


def _systematic(chances: Array, order: Array) -> Array:
    """Evenly spaced along the order, so that each cluster gets its due to within a row."""
    unsure = order[chances[order] < 1]
    is_drawn = np.diff(np.floor(0.5 + np.cumsum(chances[unsure])), prepend=0) > 0
    return np.concatenate([np.flatnonzero(chances >= 1), unsure[is_drawn]])


class _OnSample(FacilityOracle):
    def search_work(self, usual: float) -> float:
        """A longer search would mostly fit the sample's noise."""
        return min(super().search_work(usual), _SEARCH_PASSES * self.pass_work)


class _AllRows(Oracle):
    """The true objective with no stored edges. It measures and certifies a selection, and is too slow to search."""

    def __init__(self, data: Data, kernel: DistanceKernel, plan: str) -> None:
        super().__init__(data)
        self.truth = FacilityTruth(data, kernel, Clients(data, data.strata))
        self.notes = self.truth.notes
        self.traits = Traits(
            plan, separable=True, surrogate=True, offset=self.truth.offset, similarity=kernel.description
        )
        self.clear()

    def clear(self) -> None:
        self._rows: list[int] = []

    @property
    def value(self) -> float:  # type: ignore[override]
        return self._value_of(self._rows)

    def gains(self, candidates: Array) -> Array:
        return np.array([self._value_of([*self._rows, row]) for row in candidates]) - self.value

    def add(self, row: int) -> None:
        self._rows.append(row)

    def remove(self, row: int) -> None:
        self._rows.remove(row)

    def _value_of(self, rows: list[int]) -> float:
        return self.evaluate(np.array(rows, np.int64)).value

    def tolerance(self, value: float) -> float:
        return FLOAT32_ERROR * abs(value)

    def value_range(self) -> ValueRange:
        return self.truth.value_range()

    def evaluate(self, order: Array) -> Evaluation:
        return self.truth.evaluate(order)

    def relaxation(self, selected: Array) -> Relaxation | None:
        return facility_relaxation(self.truth, selected)
