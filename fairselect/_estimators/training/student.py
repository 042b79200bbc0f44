"""The model that subsets are tried with: the user's estimator on the user's X, or a small network in its place."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.base import clone
from sklearn.metrics import check_scoring

from fairselect._containers.kinds import take_rows
from fairselect._estimators.training.examples import Examples
from fairselect._estimators.training.networks import proxy_network
from fairselect._utils.arrays import Array

_MARGIN_TO_LOG_ODDS = 2.0  # a row on a support vector machine's margin counts as 88% sure


class TrialFailed(ValueError):
    """The estimator could not be fitted on some rows, or not scored."""


@dataclass(frozen=True)
class Student:
    estimator: Any
    """None stands for the proxy network."""
    X: Any
    y: Any
    examples: Examples
    scoring: Any
    seed: int

    @classmethod
    def proxy(cls, space: Array, examples: Examples, scoring: Any, seed: int) -> "Student":
        # A scorer may name a class, so the network learns the user's own labels.
        y = examples.target if examples.is_regression else _plain_labels(examples)[examples.target]
        return cls(None, space, y, examples, scoring, seed)

    @property
    def has_probabilities(self) -> bool:
        return self.estimator is None or hasattr(self.estimator, "predict_proba")

    def fit(self, rows: Array) -> Any:
        if self.estimator is None:
            model = proxy_network(self.examples.is_regression, len(rows), self.seed)
        else:
            model = _seeded(clone(self.estimator), self.seed)
        rows = np.sort(rows)  # as the user will have them
        try:
            model.fit(take_rows(self.X, rows), take_rows(self.y, rows))
        except ValueError as error:
            raise TrialFailed(error) from error
        return model

    def score(self, model: Any, rows: Array) -> float:
        try:
            score = check_scoring(model, self.scoring)(model, take_rows(self.X, rows), take_rows(self.y, rows))
        except (ValueError, AttributeError) as error:  # the latter for a missing predict_proba
            raise TrialFailed(error) from error
        if not np.isfinite(score):
            raise TrialFailed(f"Its score is {score}.")
        return float(score)

    def predict(self, model: Any, rows: Array) -> Array:
        """Numbers, or class codes."""
        predicted = np.ravel(self._ask(model.predict, rows))
        return predicted if self.examples.is_regression else self._codes(predicted)

    def belief(self, model: Any, rows: Array) -> Array:
        """The probability that the model gives each row's own class, or the nearest thing to one that it has."""
        own = self.examples.target[rows]
        if hasattr(model, "predict_proba"):
            known = self._ask(model.predict_proba, rows)
        elif hasattr(model, "decision_function"):
            margins = self._ask(model.decision_function, rows)
            margins = np.c_[np.zeros(len(rows)), margins] if margins.ndim == 1 else margins
            known = softmax(_MARGIN_TO_LOG_ODDS * margins, axis=1)
        else:
            known = np.empty((len(rows), 0))
        if known.shape[1] != len(getattr(model, "classes_", [None])):  # such as a margin for each pair of classes
            return (self.predict(model, rows) == own).astype(float)
        return (known * (self._codes(model.classes_) == own[:, None])).sum(axis=1)

    def _ask(self, method: Any, rows: Array) -> Array:
        try:
            return np.asarray(method(take_rows(self.X, rows)))
        except ValueError as error:  # such as more neighbours than an early round has rows
            raise TrialFailed(error) from error

    def _codes(self, labels: Any) -> Array:
        values = _plain_labels(self.examples).tolist() if self.estimator is None else self.examples.classes.values
        code_of = {label: code for code, label in enumerate(values)}
        distinct, positions = np.unique(labels, return_inverse=True)
        return np.array([code_of[label] for label in distinct.tolist()])[positions]


def _plain_labels(examples: Examples) -> Array:
    """The class labels if scikit-learn takes them, and else their codes."""
    values = examples.classes.values
    if all(isinstance(label, str) for label in values) or all(isinstance(label, int) for label in values):
        return np.array(values)
    is_whole = all(isinstance(label, float) and label.is_integer() for label in values)
    return np.array(values) if is_whole else np.arange(len(values))


def _seeded(model: Any, seed: int) -> Any:
    """Else the selector's ``random_state`` would not fix its result."""
    parameters = model.get_params()
    unset = [name for name, value in parameters.items() if name.split("__")[-1] == "random_state" and value is None]
    return model.set_params(**dict.fromkeys(unset, seed))
