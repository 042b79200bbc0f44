"""Data whose labels are noisy and depend on the group, and networks that are quick to train on it."""

import numpy as np
import pytest

from fairselect._estimators.training import networks


@pytest.fixture(autouse=True, scope="module")
def brief_networks():
    """For a module that imports it. On a few easy columns, the networks' further steps only take time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(networks, "_MOST_CHECKS", 2)
        patch.setattr(networks, "_TEACHER_UNITS", 32)
        patch.setattr(networks, "_PROXY_STEPS", (40, 3000))
        yield


def people(n_rows, seed):
    """Features, whose last column is the group; labels; and groups."""
    rng = np.random.default_rng(seed)
    is_male = rng.random(n_rows) < 0.6
    X = np.c_[rng.normal(size=(n_rows, 3)), is_male]
    log_odds = 2 * X[:, 0] + X[:, 1] + 2 * is_male - 2.2
    return X, (rng.logistic(size=n_rows) < log_odds).astype(int), np.where(is_male, "m", "f")
