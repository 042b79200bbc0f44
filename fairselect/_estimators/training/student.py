"""The model that subsets are tried with: the user's estimator on the user's X, or a small network in its place."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.base import clone
from sklearn.metrics import check_scoring
from sklearn.utils.validation import has_fit_parameter
from threadpoolctl import threadpool_limits

from fairselect._containers.kinds import take_rows
from fairselect._estimators.training.examples import Examples
from fairselect._estimators.training.failures import TrialFailed, explained
from fairselect._estimators.training.fit_params import params_for_rows
from fairselect._estimators.training.networks import proxy_network
from fairselect._utils.arrays import Array
from fairselect._utils.threads import n_threads

_MARGIN_TO_LOG_ODDS = 2.0  # a row on a support vector machine's margin counts as 88% sure
_CHECK_SCORING = "Check that scoring fits the estimator and y."


@dataclass(frozen=True)
class Student:
    estimator: Any
    """None stands for the proxy network."""
    X: Any
    y: Any
    examples: Examples
    scoring: Any
    seed: int
    fit_params: dict[str, Any] = field(default_factory=dict)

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
        params = params_for_rows(self.fit_params, rows, self.examples.n_rows)
        if has_fit_parameter(model, "verbose"):  # else XGBoost prints each round of each trial
            params["verbose"] = False
        with explained(self.X):
            model.fit(take_rows(self.X, rows), take_rows(self.y, rows), **params)
        return model

    def score(self, model: Any, rows: Array) -> float:
        try:
            with explained(self.X, otherwise="" if self.scoring is None else _CHECK_SCORING):
                score = check_scoring(model, self.scoring)(model, take_rows(self.X, rows), take_rows(self.y, rows))
        except AttributeError as error:  # such as a missing predict_proba
            raise TrialFailed(f"{error}\n{_CHECK_SCORING}") from error
        if not np.isfinite(score):
            raise TrialFailed(f"Its score is {score}.")
        return float(score)

    def predict(self, model: Any, rows: Array) -> Array:
        """Numbers, or class codes."""
        predicted = np.ravel(self._ask(model.predict, rows))
        return predicted if self.examples.is_regression else self._codes(predicted)

    def probabilities(self, model: Any, rows: Array) -> Array:
        """For each class code: the model's probability, or the nearest thing to one that it has."""
        if hasattr(model, "predict_proba"):
            known = self._ask(model.predict_proba, rows)
        elif hasattr(model, "decision_function"):
            margins = self._ask(model.decision_function, rows)
            margins = np.c_[np.zeros(len(rows)), margins] if margins.ndim == 1 else margins
            known = softmax(_MARGIN_TO_LOG_ODDS * margins, axis=1)
        else:
            known = np.empty((len(rows), 0))
        probabilities = np.zeros((len(rows), self.examples.n_classes))
        if known.shape[1] == len(getattr(model, "classes_", [None])):
            probabilities[:, self._codes(model.classes_)] = known
        else:  # such as a margin for each pair of classes
            probabilities[np.arange(len(rows)), self.predict(model, rows)] = 1
        return probabilities

    def _ask(self, method: Any, rows: Array) -> Array:
        with explained(self.X):  # such as more neighbours than an early round has rows
            return np.asarray(method(take_rows(self.X, rows)))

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


@contextmanager
def quietly() -> Iterator[None]:
    """Trial fits on a few rows warn of much that the user's own fit will not. They keep to the fit's threads."""
    interrupted = "Training interrupted by user"  # scikit-learn's networks turn Ctrl-C into this warning
    with warnings.catch_warnings(), threadpool_limits(n_threads(), "openmp"):
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", interrupted)
        try:
            yield
        except UserWarning as warning:
            if str(warning).startswith(interrupted):
                raise KeyboardInterrupt from None
            raise
