"""Data whose labels are noisy and depend on the group."""

import numpy as np


def people(n_rows, seed):
    """Features, whose last column is the group; labels; and groups."""
    rng = np.random.default_rng(seed)
    is_male = rng.random(n_rows) < 0.6
    X = np.c_[rng.normal(size=(n_rows, 3)), is_male]
    log_odds = 2 * X[:, 0] + X[:, 1] + 2 * is_male - 2.2
    return X, (rng.logistic(size=n_rows) < log_odds).astype(int), np.where(is_male, "m", "f")
