"""Models trained on selected rows against stratified random samples: python -m benchmarks.training [PART ...]

It runs on one core, and reports the CPU time of selecting. docs/training.md has the results.
"""

import time
import warnings
from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import numpy as np
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils import resample
from threadpoolctl import threadpool_limits

from benchmarks import datasets
from benchmarks.measure import header, row, run_chosen
from fairselect import FairCoverSelector
from fairselect.objectives import GraphCut

SEEDS = range(5)


@dataclass
class Split:
    X: np.ndarray
    y: np.ndarray
    groups: np.ndarray

    def take(self, rows):
        return Split(self.X[rows], self.y[rows], self.groups[rows])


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


def stratified(train, size, seed):
    """Every combination of group and class in proportion."""
    strata = train.groups * (train.y.max() + 1) + train.y
    rows = resample(np.arange(len(strata)), replace=False, n_samples=size, stratify=strata, random_state=seed)
    return rows, {"": None}


def selected(train, size, seed, also_unweighted=False, **parameters):
    """The rows, and each way to weight them."""
    selector = FairCoverSelector(n_samples=size, random_state=seed, n_jobs=1, verbose=False, **parameters)
    selector.fit(train.X, train.y, groups=train.groups)
    return selector.indices_, {"": selector.weights_} | ({", no weights": None} if also_unweighted else {})


def accuracies(model, train, weights, test, seed):
    """On all test rows, and in the worst group."""
    is_right = model(train.X, train.y, weights, seed)(test.X) == test.y
    return 100 * is_right.mean(), 100 * (np.bincount(test.groups, is_right) / np.bincount(test.groups)).min()


def compare(pools, test, sizes, methods, models):
    """Print means and standard deviations over the seeds. ``pools`` has the training rows for each seed."""
    names = [model.__name__.replace("_", " ") for model in models]
    header("Rows", "Subset", *(title for name in names for title in (name, "worst group")), "Selecting (s)")
    for size in sizes:
        for name, method in methods.items():
            scores, seconds = defaultdict(list), []
            for seed, pool in zip(SEEDS, pools, strict=True):
                start = time.process_time()
                rows, weightings = method(pool, size, seed)
                seconds.append(time.process_time() - start)
                for suffix, weights in weightings.items():
                    scores[suffix].append(
                        np.ravel([accuracies(m, pool.take(rows), weights, test, seed) for m in models])
                    )
            for suffix, found in scores.items():
                cells = map("{:.1f} ± {:.1f}".format, np.mean(found, axis=0), np.std(found, axis=0, ddof=1))
                row(f"{size:,}", name + suffix, *cells, f"{np.median(seconds):.1f}")


def fashion_splits():
    return [Split(X, y, y) for X, y in map(datasets.fashion_pixels, ["train", "t10k"])]


def adult_splits():
    frames = [datasets.adult(split).drop(columns="fnlwgt") for split in ["data", "test"]]  # A survey weight.
    encode = make_column_transformer(
        (StandardScaler(), make_column_selector(dtype_include="number")),
        remainder=OneHotEncoder(handle_unknown="ignore", sparse_output=False),
    ).fit(frames[0].drop(columns="income"))
    return [
        Split(
            np.float32(encode.transform(f)), f["income"].to_numpy(int), f.groupby(["race", "sex"]).ngroup().to_numpy()
        )
        for f in frames
    ]


DEFAULT_AND_RANDOM = {"random": stratified, "fairselect": partial(selected, also_unweighted=True)}


def fashion():
    train, test = fashion_splits()
    compare([train] * len(SEEDS), test, [100, 600, 3000], DEFAULT_AND_RANDOM, [logistic_regression, small_cnn])


def objectives():
    train, test = fashion_splits()
    pools = [train.take(stratified(train, 10_000, seed)[0]) for seed in SEEDS]
    choices = {
        "facility location": "facility_location",
        "graph cut": GraphCut(redundancy=0.5),
        "feature based": "feature_based",
        "log-det": "log_det",
    }
    methods = {"random": stratified} | {name: partial(selected, objective=o) for name, o in choices.items()}
    compare(pools, test, [100, 600], methods, [logistic_regression])


def adult():
    train, test = adult_splits()
    models = [logistic_regression, boosted_trees]
    methods = DEFAULT_AND_RANDOM | {"fairselect, balanced": partial(selected, shares="balanced")}
    compare([train] * len(SEEDS), test, [300, 1000, 3000], methods, models)
    scores = np.ravel([accuracies(model, train, None, test, 0) for model in models])
    row(f"{len(train.y):,}", "all rows", *(f"{score:.1f}" for score in scores), "")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    with threadpool_limits(1):
        run_chosen(__doc__, fashion, objectives, adult)
