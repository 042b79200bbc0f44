"""Models trained on selected rows against stratified random samples: python -m benchmarks.training [fashion] [adult]

It runs on one core, so that selection time is CPU time. docs/training.md has the results.
"""

import argparse
import time
import warnings
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from sklearn.base import clone
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import MinMaxScaler, OneHotEncoder, StandardScaler
from sklearn.utils import resample
from threadpoolctl import threadpool_limits

from benchmarks.datasets import adult, fashion_pixels
from fairselect import FairCoverSelector

RANDOM = "stratified random"


@dataclass
class Split:
    X: np.ndarray
    y: np.ndarray
    groups: np.ndarray


def logistic_regression(X, y, weights, seed):
    return LogisticRegression(max_iter=1000).fit(X, y, sample_weight=weights).predict


def boosted_trees(X, y, weights, seed):
    return HistGradientBoostingClassifier(random_state=seed).fit(X, y, sample_weight=weights).predict


def small_cnn(X, y, weights, seed, steps=500):
    """Two convolutions and a linear layer. Every size gets the same number of steps."""
    import torch
    from torch import nn

    torch.manual_seed(seed)
    torch.set_num_threads(1)
    model = nn.Sequential(
        nn.Unflatten(1, (1, 28, 28)),
        *(nn.Conv2d(1, 16, 5, stride=2, padding=2), nn.BatchNorm2d(16), nn.ReLU()),
        *(nn.Conv2d(16, 32, 3, stride=2, padding=1), nn.BatchNorm2d(32), nn.ReLU()),
        *(nn.Flatten(), nn.Dropout(0.3), nn.Linear(32 * 7 * 7, 10)),
    )
    optimiser = torch.optim.AdamW(model.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.005, total_steps=steps)
    X, y = torch.tensor(X), torch.tensor(y)
    weights = torch.ones(len(y)) if weights is None else torch.tensor(weights, dtype=torch.float32)
    order = torch.cat([torch.randperm(len(y)) for _ in range(steps * 50 // len(y) + 1)])
    for batch in order.split(50)[:steps]:
        losses = nn.functional.cross_entropy(model(X[batch]), y[batch], reduction="none")
        optimiser.zero_grad()
        (weights[batch] * losses).mean().backward()
        optimiser.step()
        schedule.step()

    @torch.inference_mode()
    def predict(X):
        return torch.cat([model.eval()(part).argmax(1) for part in torch.tensor(X).split(100)]).numpy()

    return predict
