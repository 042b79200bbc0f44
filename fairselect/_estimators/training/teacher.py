"""Cheap models, fitted on many rows, that say what each row's label should be without having seen it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import ensemble
from threadpoolctl import threadpool_limits

from fairselect._estimators.training.examples import Examples
from fairselect._estimators.training.gaps import gap_filler
from fairselect._estimators.training.held_out import dealt
from fairselect._estimators.training.networks import AveragedNetwork, mean_loss, predictions
from fairselect._estimators.training.space import WIDEST
from fairselect._utils.arrays import Array, Matrix, rank_within, read_rows
from fairselect._utils.threads import begin_stage, parallel_map, show_progress, slices

_FOLDS = 3
_MOST_ROWS = 30_000  # for one model, so that the time grows no faster than the rows
_ROWS_KEPT_OF_A_CLASS = 1000  # when that cap applies
_MOST_BOOSTED_CLASSES = 6  # boosting grows a tree for each class
_MOST_BOOSTED_COLUMNS = 1000
_BLENDS = np.linspace(0, 1, 6)
_PREDICTED_AT_ONCE = 20_000


@dataclass(frozen=True)
class Teacher:
    predicted: Array
    """For every row: a number, or a probability for each class."""
    has_skill: bool
    """Whether it predicts better than a constant does."""


def teach(X: Matrix, space: Array, examples: Examples, candidates: Array, seed: int) -> Teacher:
    """Fit on the candidates alone, so that the held-out rows stay a fair test of the subsets."""
    rng = np.random.default_rng(seed)
    n_classes = None if examples.is_regression else examples.n_classes
    target = examples.target
    centre, spread = (target.mean(), target.std()) if examples.is_regression else (0, 1)
    if examples.is_regression:
        target = ((target - centre) / spread).astype(np.float32)

    folds = np.arange(examples.n_rows) % _FOLDS
    by_class = candidates[np.lexsort((rng.random(len(candidates)), examples.classes.codes[candidates]))]
    folds[by_class] = dealt(examples, by_class, _FOLDS)
    training_rows = [_capped(candidates[folds[candidates] != fold], examples, rng) for fold in range(_FOLDS)]

    def run(job: tuple[str, int]) -> Array:
        kind, fold = job
        rows, others = training_rows[fold], np.flatnonzero(folds == fold)
        # Boosted trees ignore scale, and principal components would blur the columns that they split on.
        read = _reader(X, rows) if kind == "boosted trees" else space.__getitem__
        with threadpool_limits(1, "openmp"):
            model = _model(kind, n_classes, target[rows], seed + fold).fit(read(rows), target[rows])
            parts = slices(len(others), _PREDICTED_AT_ONCE)
            predicted = np.concatenate([predictions(model, read(others[part]), n_classes) for part in parts])
        return predicted if n_classes is None else _with_prior(predicted, target[rows], target[candidates])

    begin_stage("Training the teacher")
    kinds = _kinds(X.shape[1], examples.n_classes)
    jobs = [(kind, fold) for kind in kinds for fold in np.unique(folds).tolist()]
    shape = (examples.n_rows,) if n_classes is None else (examples.n_rows, n_classes)
    by_kind = {kind: np.empty(shape, np.float32) for kind in kinds}
    for done, ((kind, fold), predicted) in enumerate(zip(jobs, parallel_map(run, jobs), strict=True), 1):
        by_kind[kind][folds == fold] = predicted
        show_progress(done / len(jobs))

    first, last = by_kind[kinds[0]], by_kind[kinds[-1]]
    losses = [
        mean_loss(first[candidates] + part * (last[candidates] - first[candidates]), target[candidates])
        for part in _BLENDS
    ]
    blend = first + np.float32(_BLENDS[np.argmin(losses)]) * (last - first)
    has_skill = _has_skill(blend[candidates], target[candidates], examples.ids[candidates])
    return Teacher(centre + spread * blend.astype(float) if n_classes is None else blend, has_skill)


def _reader(X: Matrix, training_rows: Array) -> Callable[[Array], Array]:
    """Without NaN, as the trees fail on a column that has nothing else among their rows."""
    filled = gap_filler(read_rows(X, training_rows))
    return lambda rows: filled(read_rows(X, rows))


def _kinds(n_columns: int, n_classes: int) -> list[str]:
    trees_a_round = 1 if n_classes <= 2 else n_classes
    if n_classes <= _MOST_BOOSTED_CLASSES and trees_a_round * n_columns <= _MOST_BOOSTED_COLUMNS:
        return ["network", "boosted trees"]
    return ["network", "random trees"] if n_columns <= WIDEST else ["network"]


def _model(kind: str, n_classes: int | None, target: Array, seed: int) -> Any:
    if kind == "network":
        return AveragedNetwork(n_classes, seed)
    if kind == "random trees":
        return ensemble.ExtraTreesClassifier(50, min_samples_leaf=2, max_leaf_nodes=4000, random_state=seed)
    if n_classes is None:
        boosting, rarest = ensemble.HistGradientBoostingRegressor, len(target)
    else:
        boosting, rarest = ensemble.HistGradientBoostingClassifier, np.unique(target, return_counts=True)[1].min()
    can_stop_early = bool(rarest >= 2 and len(target) >= 200)  # its split needs each class on both sides
    return boosting(
        max_iter=200 if can_stop_early else 60,
        min_samples_leaf=int(np.clip(len(target) // 20, 1, 20)),
        l2_regularization=1.0,
        early_stopping=can_stop_early,
        random_state=seed,
    )


def _capped(rows: Array, examples: Examples, rng: np.random.Generator) -> Array:
    """A sample that spares the small classes."""
    if len(rows) <= _MOST_ROWS:
        return rows
    classes = examples.classes.codes[rows]
    kept = min(_ROWS_KEPT_OF_A_CLASS, _MOST_ROWS // examples.n_classes)
    counts = np.maximum(np.bincount(classes) * _MOST_ROWS / len(rows), kept)
    return rows[rank_within(classes, rng.random(len(rows))) < counts[classes]]


def _with_prior(probabilities: Array, sampled: Array, all_classes: Array) -> Array:
    """Undo the favour that `_capped` did the small classes."""
    n_classes = probabilities.shape[1]
    ratios = np.bincount(all_classes, minlength=n_classes) / np.bincount(sampled, minlength=n_classes).clip(1)
    corrected = probabilities * ratios
    return corrected / corrected.sum(axis=1, keepdims=True)


def _has_skill(predicted: Array, target: Array, ids: Array) -> bool:
    """Whether predictions and labels go together by more than three standard errors."""
    if predicted.ndim == 1:
        products = (predicted - predicted.mean()) * (target - target.mean())
    else:
        surprise = predicted - predicted.mean(axis=0)
        shares = np.bincount(target, minlength=predicted.shape[1]) / len(target)
        products = surprise[np.arange(len(target)), target] - surprise @ shares
    by_id = np.bincount(ids, products - products.mean())  # the rows of one id err together
    return bool(products.sum() > 3 * np.linalg.norm(by_id))
