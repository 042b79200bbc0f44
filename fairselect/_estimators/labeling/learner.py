"""The model so far: how sure it is of each row, and how well it does on labelled rows that it has not seen."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline

from fairselect._containers.kinds import take_rows
from fairselect._estimators.labeling.known import Known
from fairselect._estimators.labeling.scaling import EvenScale
from fairselect._estimators.labeling.source import Source
from fairselect._estimators.training.student import _seeded
from fairselect._utils.arrays import Array
from fairselect._utils.threads import begin_stage, show_progress
from fairselect._utils.wording import advice

FOLDS = 5
_NEGLIGIBLE = 1e-3  # a probability of 0, as a forest gives, must not count as infinitely sure
_DEFAULT_PENALTY = 0.03  # for rows whose total variance is 1
_DEFAULT_TREES = 30


def default_estimator(is_quantity: bool) -> Any:
    if is_quantity:
        return ExtraTreesRegressor(_DEFAULT_TREES, max_features=0.3)
    return make_pipeline(EvenScale(), LogisticRegression(C=1 / _DEFAULT_PENALTY, max_iter=300))


def sureness_of(probabilities: Array) -> Array:
    """The log ratio of each row's two highest probabilities."""
    return _lead(np.log(probabilities + _NEGLIGIBLE))


def _lead(scores: Array) -> Array:
    highest = np.partition(scores, -2, axis=1)
    return highest[:, -1] - highest[:, -2]


class Opinion(NamedTuple):
    sureness: Array | None
    """For every row, a number of at least 0 in any unit."""
    predicted: Array | None
    """For each labelled row, by a model that has not seen it. None if a fold could not be fitted."""


def consult(estimator: Any, sources: Sequence[Source], known: Known, seed: int, n_rows: int) -> Opinion:
    """By the first of the ``sources`` that the estimator takes. With an ``n_rows`` of 0, no row is judged."""
    for source in sources:
        try:
            learner = _Learner(estimator, source.take(known.rows), known, seed)
            return Opinion(learner.sureness(source, n_rows) if n_rows else None, learner.predicted)
        except (ValueError, TypeError) as error:
            failure = error
    cure = advice(
        python="If it needs more rows, choose the next batch with estimator=None.", command="Try another --model."
    )
    raise ValueError(
        f"{name_of(estimator)} failed with the {len(known.rows):,} labelled rows: {str(failure).rstrip('.')}. {cure}"
    ) from failure


def name_of(estimator: Any) -> str:
    """That of the model inside any wrappers."""
    if isinstance(estimator, Pipeline):
        return name_of(estimator[-1])
    if getattr(estimator, "regressor", None) is not None:
        return name_of(estimator.regressor)
    return type(estimator).__name__


class _Learner:
    """X holds the labelled rows, which need two different labels."""

    def __init__(self, estimator: Any, X: Any, known: Known, seed: int) -> None:
        self._estimator, self._X, self._known, self._seed = estimator, X, known, seed
        begin_stage("Fitting the model")
        self._model = self._fitted(np.arange(len(known.rows)))
        self._committee: list[Any] = []
        self.predicted = self._cross_validate()

    def sureness(self, source: Source, n_rows: int) -> Array:
        begin_stage("Finding the doubtful rows")
        parts, n_done = [], 0
        for X in source.parts():
            parts.append(self._sureness(X))
            n_done += len(parts[-1])
            show_progress(n_done / n_rows)
        return np.concatenate(parts)

    def _sureness(self, X: Any) -> Array:
        model = self._model
        if not self._known.is_quantity and hasattr(model, "predict_proba"):
            return sureness_of(np.asarray(model.predict_proba(X)))
        if not self._known.is_quantity and hasattr(model, "decision_function"):
            margins = np.asarray(model.decision_function(X))
            if margins.ndim == 1:
                return np.abs(margins)
            if margins.shape[1] == len(model.classes_):  # else there is one for each pair of classes
                return _lead(margins)
        # Otherwise, the doubt is how much the folds' models disagree.
        opinions = np.array([np.ravel(member.predict(X)) for member in [model, *self._committee]])
        if not self._known.is_quantity:
            return (opinions == opinions[0]).mean(axis=0) ** 2
        return 1 / (opinions.std(axis=0) + _NEGLIGIBLE * self._known.target.std())

    def _cross_validate(self) -> Array | None:
        target = self._known.target
        folds = np.empty(len(target), np.int64)
        shuffled = np.random.default_rng(self._seed).permutation(len(target))
        folds[shuffled[np.argsort(target[shuffled], kind="stable")]] = np.arange(len(target)) % FOLDS
        predicted = np.empty_like(target)
        for fold in np.unique(folds):
            unseen = np.flatnonzero(folds == fold)
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # The fit on all labelled rows has given them.
                    model = self._fitted(np.flatnonzero(folds != fold))
                    predicted[unseen] = np.ravel(model.predict(take_rows(self._X, unseen)))
            except ValueError:  # such as a category that only this fold has
                self._committee = []
                return None
            self._committee.append(model)
            show_progress((fold + 1) / FOLDS)
        return predicted

    def _fitted(self, rows: Array) -> Any:
        target = self._known.target[rows]
        model = _seeded(clone(self._estimator), self._seed)
        if not self._known.is_quantity and (target == target[0]).all():
            model = DummyClassifier()
        with warnings.catch_warnings():
            # Early on, most classes have one row.
            warnings.filterwarnings("ignore", "The number of unique classes")
            model.fit(take_rows(self._X, rows), target)
        return model
