"""The batch itself: facility location on the doubtful rows, with the labelled ones as already chosen."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sklearn.metrics import pairwise_distances_argmin_min

from fairselect._constraints.partition import PartitionConstraint
from fairselect._core.data import Data
from fairselect._core.ground_set import GroundSet
from fairselect._estimators.labeling.known import Known
from fairselect._estimators.labeling.scaling import directions
from fairselect._solvers.problem import Problem
from fairselect._solvers.solver import GreedyThenSearch
from fairselect._utils.arrays import Array, Matrix, split_by
from fairselect.objectives._facility_location.objective import FacilityLocation

_LEAST_POOL = 5000
_POOL_ROWS_PER_PICK = 10
_LEAST_WEIGHT = 1e-12
_LEAST_DOUBTFUL_PART, _MOST_DOUBTFUL_PART = 0.05, 0.5
_LABELS_A_CLASS = 10
_DOUBTFUL_LOG_RATIO = 0.5
_LEAST_GAMMA = 2.0  # for rows whose total variance is 1
_REACH = 1.0  # a usual row's similarity to its nearest labelled one is at most exp(-_REACH)
_PROBES = 500


class Pool(NamedTuple):
    rows: Array
    """Ascending positions in X."""
    weights: Array


def new_rows(keys: Array, labelled: Array, rng: np.random.Generator) -> Array:
    """For one row of each set of copies that holds no label, the size of the set; for all other rows 0."""
    shuffled = rng.permutation(len(keys))  # so that the order of X favours no group
    distinct, first, counts = np.unique(keys[shuffled], return_index=True, return_counts=True)
    copies = np.zeros(len(keys))
    copies[shuffled[first]] = counts * ~np.isin(distinct, keys[labelled])
    return copies


def doubt_weights(sureness: Array, is_new: Array, known: Known, is_given: bool) -> Array:
    """They are measured against the other rows, so a model need not be calibrated."""
    part = _MOST_DOUBTFUL_PART
    if len(known.rows) and not known.is_quantity:
        # The more labels each class has, the more the model's doubt is worth, and the fewer rows it singles out.
        part = float(np.clip(_LABELS_A_CLASS * known.n_values / len(known.rows), _LEAST_DOUBTFUL_PART, part))
    usual = np.quantile(sureness[is_new], part) or sureness[is_new].mean() or 1.0
    if is_given:  # The user's model may have learnt from much more than these labels, so its certainty is believed.
        usual = min(usual, _DOUBTFUL_LOG_RATIO)
    return np.exp(-sureness / usual).clip(_LEAST_WEIGHT)


def draw_pool(weights: Array, ground: GroundSet, constraint: PartitionConstraint, rng: np.random.Generator) -> Pool:
    """All candidates if they are few. Else a priority sample of each group, whose weights stand for all its rows."""
    rows_per_pick = max(_POOL_ROWS_PER_PICK, _LEAST_POOL / constraint.size)
    candidates, weights = ground.candidates, weights.copy()
    kept = []
    for group, places in enumerate(split_by(ground.groups[candidates])):
        rows, size = candidates[places], int(rows_per_pick * constraint.cap[group])
        if not size:
            continue
        if len(rows) > size:
            priorities = weights[rows] / (1 - rng.random(len(rows)))
            order = np.argpartition(-priorities, size)
            rows = rows[order[:size]]
            weights[rows] = np.maximum(weights[rows], priorities[order[size]])
        kept.append(rows)
    rows = np.sort(np.concatenate(kept))
    return Pool(rows, weights[rows])


def cover(X: Matrix, is_labelled: Array, pool: Pool, ground: GroundSet, constraint: PartitionConstraint) -> Array:
    """The batch, most useful first. X holds the pool's rows and the labelled ones."""
    X = directions(X)
    groups = ground.groups[pool.rows]
    data = Data(X[~is_labelled], groups, groups, sample_weight=pool.weights / pool.weights.mean())
    if is_labelled.any():
        data = replace(data, existing=X[is_labelled])
    pool_ground = ground.for_pool(data)
    data = replace(data, picks=constraint.expected_picks(pool_ground))
    objective = FacilityLocation("rbf", _gamma(data), within_groups=False)
    problem, solver = Problem(objective._prepare(data), pool_ground), GreedyThenSearch(refine=1.0, seed=0)
    return pool.rows[solver.rank(problem, solver.maximize(problem, constraint).rows)]


def _gamma(data: Data) -> float:
    """The kernel narrows as labels accumulate. A wide one would find every row covered but the outliers."""
    if data.existing is None:
        return _LEAST_GAMMA
    probes = data.X[:: max(1, data.X.shape[0] // _PROBES)]
    usual = np.median(pairwise_distances_argmin_min(probes, data.existing)[1]) ** 2
    return max(_LEAST_GAMMA, _REACH / usual) if usual else _LEAST_GAMMA
