"""Two small neural networks: one of the teacher's models, and the stand-in for a model that the user did not give."""

import copy
from typing import Any

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.preprocessing import StandardScaler

from fairselect._utils.arrays import Array

SMALLEST_PROBABILITY = 1e-4

_TEACHER_UNITS = 256
_TEACHER_BATCH = 256
_LEAST_BATCHES = 16  # in a pass over few rows
_STEPS_A_CHECK = 50
_MOST_CHECKS = 50
_PATIENCE = 4
_LEAST_PROGRESS = 0.002
_AVERAGING = 0.3  # the newest weights' part in the running average
_STOPPING_FRACTION = 0.1

_PROXY_UNITS = 128
_PROXY_BATCH = 100
_PROXY_EPOCHS = 30
_PROXY_STEPS = (200, 3000)


class AveragedNetwork:
    """A network whose weights are averaged along its training, and which stops when its loss on spare rows does.

    scikit-learn's own early stopping watches accuracy, which is too coarse, and fails on a class of one row.
    """

    def __init__(self, n_classes: int | None, seed: int) -> None:
        self.n_classes = n_classes
        self.seed = seed

    def fit(self, X: Array, y: Array) -> "AveragedNetwork":
        rng = np.random.default_rng(self.seed)
        spare, rows = np.split(rng.permutation(len(y)), [max(1, int(_STOPPING_FRACTION * len(y)))])
        batch = int(np.clip(len(rows) // _LEAST_BATCHES, 1, _TEACHER_BATCH))
        kind = MLPRegressor if self.n_classes is None else MLPClassifier
        network = kind(
            hidden_layer_sizes=(_TEACHER_UNITS,),
            alpha=0.01,
            batch_size=batch,
            learning_rate_init=0.005,
            random_state=self.seed,
        )
        classes = {} if self.n_classes is None else {"classes": np.arange(self.n_classes)}

        average, lowest, checks_without_progress = None, np.inf, 0
        for _ in range(_MOST_CHECKS):
            drawn = rng.choice(rows, batch * _STEPS_A_CHECK, replace=len(rows) < batch * _STEPS_A_CHECK)
            network.partial_fit(X[drawn], y[drawn], **classes)
            average = _averaged(average, network)
            loss = mean_loss(predictions(average, X[spare], self.n_classes), y[spare])
            checks_without_progress = 0 if loss < lowest * (1 - _LEAST_PROGRESS) else checks_without_progress + 1
            if loss < lowest:
                self.best, lowest = average, loss
            if checks_without_progress == _PATIENCE:
                break
        return self

    def predict(self, X: Array) -> Array:
        return self.best.predict(X)

    def predict_proba(self, X: Array) -> Array:
        return self.best.predict_proba(X)

    @property
    def classes_(self) -> Array:
        return self.best.classes_


def _averaged(average: Any, network: Any) -> Any:
    result = copy.copy(network)
    for name in ("coefs_", "intercepts_"):
        pairs = zip(getattr(average or network, name), getattr(network, name), strict=True)
        setattr(result, name, [old + _AVERAGING * (new - old) for old, new in pairs])
    return result


def predictions(model: Any, X: Array, n_classes: int | None) -> Array:
    """A regressor's numbers, or a probability for each class code, those that the model never saw included."""
    if n_classes is None:
        return model.predict(X)
    probabilities = np.zeros((len(X), n_classes), np.float32)
    probabilities[:, model.classes_] = model.predict_proba(X)[:, : len(model.classes_)]
    return probabilities


def mean_loss(predicted: Array, target: Array) -> float:
    """Squared error, or log-loss."""
    if predicted.ndim == 1:
        return float(np.mean((predicted - target) ** 2))
    return float(-np.log(predicted[np.arange(len(target)), target] + SMALLEST_PROBABILITY).mean())


def proxy_network(is_regression: bool, n_rows: int, seed: int) -> Any:
    batch = min(_PROXY_BATCH, n_rows)
    steps_an_epoch = -(-n_rows // batch)
    epochs = max(1, int(np.clip(_PROXY_EPOCHS * steps_an_epoch, *_PROXY_STEPS)) // steps_an_epoch)
    kind = MLPRegressor if is_regression else MLPClassifier
    network = kind(
        hidden_layer_sizes=(_PROXY_UNITS,),
        alpha=0.1,
        batch_size=batch,
        learning_rate_init=0.003,
        max_iter=epochs,
        random_state=seed,
    )
    return TransformedTargetRegressor(network, transformer=StandardScaler()) if is_regression else network
