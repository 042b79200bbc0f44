"""LabelingSelector against other active learners: python -m benchmarks.labeling [PART ...]

The peers come from scikit-activeml, at their defaults. They are slow, so if FAIRSELECT_CACHE names a folder, their
choices and Banking77's embeddings are kept there. docs/labeling.md has the results.
"""

import os
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from sklearn.base import clone
from sklearn.datasets import load_diabetes, make_friedman1
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.preprocessing import StandardScaler

from benchmarks import datasets
from benchmarks import training_cases as cases
from benchmarks.measure import header, row, run_chosen, timed
from fairselect import LabelingSelector

SEEDS = range(100, 110)  # others were used to develop the selector
N_ROWS = 3000
ROUNDS, MANY_ROUNDS = 5, 20
BATCHES = {"Banking77": 50, "Fashion-MNIST": 50, "Letter": 100, "Adult": 50}
LIBRARY_PEERS = ("Badge", "TypiClust", "MaxHerding", "Falcun")


def kept(name, compute):
    if not (folder := os.environ.get("FAIRSELECT_CACHE")):
        return compute()
    path = Path(folder, f"{name}.npy")
    if not path.exists():
        np.save(path, compute())
    return np.load(path)


def banking77(split):
    def embed():
        from fairselect.text import TextEmbedder

        return TextEmbedder().transform(frame["text"])

    frame = datasets.banking77(split)
    labels = np.unique(frame["category"], return_inverse=True)[1]
    return cases.Split(kept(f"banking77_{split}", embed), labels, np.zeros_like(labels))


@cache
def case(name):
    """The rows that a run's 3,000 are drawn from, the test rows, and the model."""
    model = LogisticRegression(max_iter=300)
    if name == "Banking77":  # its rows have length 1, which the default penalty would flatten
        return banking77("train"), banking77("test"), model.set_params(C=100)
    if name == "Letter":
        parts = cases.table("letter")
        scale = StandardScaler().fit(parts[0].X).transform
        return *(cases.Split(scale(part.X), part.y, part.groups) for part in parts), model
    return *(cases.fashion() if name == "Fashion-MNIST" else cases.adult()), model


def drawn(name, seed):
    train = case(name)[0]
    return train.take(np.random.default_rng(seed).choice(len(train.y), N_ROWS, replace=False))


def at_random(X, known, model, size, seed):
    return np.random.default_rng([seed, (known >= 0).sum()]).choice(np.flatnonzero(known < 0), size, replace=False)


def by_margin(X, known, model, size, seed):
    if known.max() < 0:
        return at_random(X, known, model, size, seed)
    highest = np.sort(clone(model).fit(X[known >= 0], known[known >= 0]).predict_proba(X), axis=1)
    return np.argsort(np.where(known < 0, highest[:, -1] - highest[:, -2], np.inf))[:size]


def by_library(peer, n_classes):
    from skactiveml import pool
    from skactiveml.classifier import SklearnClassifier

    def choose(X, known, model, size, seed):
        strategy = getattr(pool, peer)(missing_label=-1, random_state=seed)
        if peer in ("TypiClust", "MaxHerding"):
            return strategy.query(X, known, batch_size=size)
        wrapped = SklearnClassifier(model, classes=np.arange(n_classes), missing_label=-1, random_state=seed)
        return strategy.query(X, known, wrapped, batch_size=size)

    return choose


def by_selector(X, known, model, size, seed):
    return LabelingSelector(model, n_samples=size, random_state=seed, n_jobs=1, verbose=False).fit(X, known).indices_


def labelling_order(name, method, seed, n_rounds):
    """The rows that a method has labelled after these rounds, in order."""

    def run():
        rows, order = drawn(name, seed), []
        own = {"LabelingSelector": by_selector, "random": at_random, "margin": by_margin}
        choose = own.get(method) or by_library(method, case(name)[0].y.max() + 1)
        known = np.full(len(rows.y), -1)
        for _ in range(n_rounds):
            batch = choose(rows.X, known, case(name)[2], BATCHES[name], seed)
            known[batch] = rows.y[batch]
            order.extend(batch)
        return np.array(order)

    return kept(f"labeling_{name}_{method}_{seed}_{n_rounds}", run) if method in LIBRARY_PEERS else run()


def accuracies(name, method, rounds, seeds=SEEDS):
    """In percent, with a row for each seed and a column for each of these rounds."""
    _, test, model = case(name)
    scores = []
    for seed in seeds:
        rows, order = drawn(name, seed), labelling_order(name, method, seed, max(rounds))
        labelled = [rows.take(order[: done * BATCHES[name]]) for done in rounds]
        scores.append([100 * clone(model).fit(part.X, part.y).score(test.X, test.y) for part in labelled])
    return np.array(scores)


def five_rounds():
    header("Method", *BATCHES, "Mean")
    for method in ("LabelingSelector", "random", "margin", *LIBRARY_PEERS):
        means = np.array([accuracies(name, method, range(1, ROUNDS + 1)).mean(axis=1) for name in BATCHES])
        row(method, *cases.spreads(means.T), f"{means.mean():.2f}")


def adult_closely():
    """On Adult the methods differ by less than a few runs can show."""
    header("Lead over random", "Standard error")
    ours, random = (
        accuracies("Adult", method, range(1, ROUNDS + 1), range(100, 160)).mean(axis=1)
        for method in ("LabelingSelector", "random")
    )
    row(f"{np.mean(ours - random):.2f}", f"{np.std(ours - random, ddof=1) / np.sqrt(len(ours)):.2f}")


def twenty_rounds():
    shown = (5, 10, MANY_ROUNDS)
    header("Data", "Method", *(f"After {done} rounds" for done in shown))
    for name in BATCHES:
        for method in ("LabelingSelector", "margin", "random"):
            row(name, method, *cases.spreads(accuracies(name, method, shown, SEEDS[:4])))


def quantities():
    """R² in percent, as the mean over five rounds of 20. Half of the rows are for testing."""
    credit = datasets.uci_table("credit")[0][:2000]
    tasks = {
        "Diabetes": load_diabetes(return_X_y=True),
        "Friedman 1": make_friedman1(2000, noise=1, random_state=1),
        "Credit, the limit": (credit.iloc[:, 1:].to_numpy(float), credit.iloc[:, 0].to_numpy(float)),
    }
    header("Data", "Model", "LabelingSelector", "random")
    for name, (X, y) in tasks.items():
        for model in (Ridge(), ExtraTreesRegressor(30, random_state=0)):
            scores = [_regression_scores(StandardScaler().fit_transform(X), y, model, seed) for seed in range(100, 105)]
            row(name, type(model).__name__, *cases.spreads(scores))


def _regression_scores(X, y, model, seed):
    pool, test = np.array_split(np.random.default_rng(seed).permutation(len(y)), 2)
    known, scores = np.full(len(pool), np.nan), []
    for done in range(1, ROUNDS + 1):
        batch = by_selector(X[pool], known, model, 20, seed)
        known[batch] = y[pool[batch]]
        labelled = pool[~np.isnan(known)], pool[: 20 * done]
        scores.append([100 * clone(model).fit(X[rows], y[rows]).score(X[test], y[test]) for rows in labelled])
    return np.mean(scores, axis=0)


def speed():
    """Wall-clock time, so run it on a quiet machine."""
    header("Task", "LabelingSelector (s)", "MaxHerding (s)")
    rows, model = drawn("Banking77", 0), case("Banking77")[2]
    known = np.where(np.arange(N_ROWS) < 200, rows.y, -1)
    methods = by_selector, by_library("MaxHerding", 77)
    seconds = [timed(choose, rows.X, known, model, 100, 0, repeats=2)[1] for choose in methods]
    row("100 of 3,000 Banking77 questions, 200 labelled", *(f"{time:.2f}" for time in seconds))

    rng = np.random.default_rng(0)
    labels = rng.integers(10, size=10**6)
    X = rng.standard_normal((10**6, 64), np.float32) + 0.4 * rng.standard_normal((10, 64), np.float32)[labels]
    selector = LabelingSelector(n_samples=1000, verbose=False)
    seconds = timed(selector.fit, X, np.where(np.arange(10**6) < 2000, labels, -1))[1]
    row("1,000 of a million rows of 64 columns, 2,000 labelled", f"{seconds:.1f}", "")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_chosen(__doc__, five_rounds, adult_closely, twenty_rounds, quantities, speed)
