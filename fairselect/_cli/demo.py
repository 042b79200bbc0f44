"""What ``python -m fairselect`` does with no argument."""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.utils import resample

from fairselect import FairCoverSelector, FitOnSubset

_N_RANDOM_SAMPLES = 20


def select_digits(n_samples: int = 50) -> None:
    """Select from scikit-learn's digits, and compare a model trained on them with random samples."""
    X, y = load_digits(return_X_y=True)
    X_train, X_test, y_train, y_test = train_test_split(X / 16, y, stratify=y, random_state=0)
    selector = FairCoverSelector(n_samples=n_samples, certify=True)
    model = FitOnSubset(selector, LogisticRegression(max_iter=1000)).fit(X_train, y_train)
    print(model.selector_.report())

    def accuracy(rows: np.ndarray) -> float:
        return LogisticRegression(max_iter=1000).fit(X_train[rows], y_train[rows]).score(X_test, y_test)

    rows = np.arange(len(y_train))
    samples = [
        resample(rows, replace=False, n_samples=n_samples, stratify=y_train, random_state=seed)
        for seed in range(_N_RANDOM_SAMPLES)
    ]
    print(f"\nTest accuracy of logistic regression on {len(y_test)} other digits, trained on")
    print(f"  {model.score(X_test, y_test):.1%}  the {n_samples} selected rows")
    at_random = np.mean([accuracy(sample) for sample in samples])
    print(f"  {at_random:.1%}  a stratified random sample of {n_samples} (mean of {_N_RANDOM_SAMPLES})")
    print(f"  {accuracy(rows):.1%}  all {len(rows):,} rows")
