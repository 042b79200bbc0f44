"""Models trained on TrainingSelector's rows against random samples: python -m benchmarks.training [PART ...]

Every figure is on test rows, without weights. docs/training.md and docs/fairness.md have the results.
"""

import warnings
from dataclasses import replace
from functools import wraps

import numpy as np
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor, RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import get_scorer
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from benchmarks import training_cases as cases
from benchmarks.measure import header, row, run_chosen, timed
from fairselect import FairCoverSelector, TargetNotReachedWarning, TrainingSelector

SEEDS = range(3)
CRITERIA = ("demographic_parity", "equal_opportunity")
MAX_GAP = 0.03
TREES = HistGradientBoostingClassifier(random_state=0)
FOREST = RandomForestClassifier(random_state=0)
NETWORK = make_pipeline(StandardScaler(), MLPClassifier((128,), learning_rate_init=0.003, random_state=0))


def fitted(model, train, rows=slice(None)):
    return clone(model).fit(train.X[rows], train.y[rows])


def fitted_selector(model, train, size, seed, **parameters):
    selector = TrainingSelector(model, n_samples=size, random_state=seed, n_jobs=1, verbose=False, **parameters)
    return selector.fit(train.X, train.y, groups=train.groups if "fairness" in parameters else None)


def selected(model, train, size, seed, **parameters):
    return fitted_selector(model, train, size, seed, **parameters).indices_


def compare(name, model, splits, size, scoring=None, measure="accuracy"):
    """``scoring`` is what the selector is told, and ``measure`` what is printed."""
    train, test = splits
    scale, digits = (-1, 3) if measure == "neg_log_loss" else (100, 1)

    def score(rows):
        return scale * get_scorer(measure)(fitted(model, train, rows), test.X, test.y)

    subsets = [selected(model, train, size, seed, scoring=scoring) for seed in SEEDS]
    scores = [
        [score(rows), score(cases.stratified(train, size, seed)), score(cases.stratified(train, 3 * size, seed))]
        for seed, rows in zip(SEEDS, subsets, strict=True)
    ]
    row(name, f"{size:,}", *cases.spreads(scores, digits), f"{score(slice(None)):.{digits}f}")


def comparison_header():
    header("Case", "Rows", "TrainingSelector", "Random", "Random, 3 times the rows", "All rows")


def tables():
    comparison_header()
    compare("Adult, boosted trees", TREES, cases.adult(), 1000)
    compare("MAGIC, boosted trees", TREES, cases.table("magic"), 1000)
    compare("Credit, forest", FOREST, cases.table("credit"), 1000)
    compare("Letter, MLP", NETWORK, cases.table("letter"), 1500)


def hard_cases():
    comparison_header()
    rng = np.random.default_rng(0)
    train, test = magic = cases.table("magic")
    flipped = replace(train, y=train.y ^ (rng.random(len(train.y)) < 0.1))
    compare("MAGIC, 10% of training labels flipped: accuracy", TREES, (flipped, test), 1000)
    rare = train.take((train.y == 0) | (rng.random(len(train.y)) < 0.04)), test
    for scoring in ("balanced_accuracy", None):
        name = f"MAGIC, one class cut to 2%, `scoring={scoring!r}`: balanced accuracy"
        compare(name, TREES, rare, 1000, scoring, "balanced_accuracy")
    for scoring in ("neg_log_loss", None):
        compare(f"MAGIC, `scoring={scoring!r}`: log-loss", TREES, magic, 1000, scoring, "neg_log_loss")
    limits = [cases.Split(part.X[:, 1:], np.float64(part.X[:, 0]), part.groups) for part in cases.table("credit")]
    regressor = HistGradientBoostingRegressor(random_state=0)
    compare("Credit limit from the other columns: R² in percent", regressor, limits, 1000, measure="r2")


def networks():
    train, test = cases.fashion()
    header("Rows", "Subset", "Small CNN", "Worst class", "LeNet", "Worst class")
    for size in (1000, 3000):
        for name, choose in {
            "TrainingSelector": lambda size, seed: selected(None, train, size, seed),
            "random": lambda size, seed: cases.stratified(train, size, seed),
            "random, twice the rows": lambda size, seed: cases.stratified(train, 2 * size, seed),
        }.items():
            scores = []
            for seed in SEEDS:
                subset = train.take(choose(size, seed))
                models = [network(subset.X, subset.y, seed) for network in (cases.small_cnn, cases.lenet)]
                scores.append([cases.accuracies(predict(test.X), test) for predict in models])
            row(f"{size:,}", name, *cases.spreads(scores))


def gap(fairness, predicted, test):
    from fairlearn import metrics

    is_parity = fairness == "demographic_parity"
    measure = metrics.demographic_parity_difference if is_parity else metrics.true_positive_rate_difference
    return measure(test.y, predicted, sensitive_features=test.groups)


def gap_row(fairness, name, predictions, test):
    scores = 100 * np.array([[np.mean(p == test.y), gap(fairness, p, test)] for p in predictions])
    row(fairness, name, *(cases.spreads(scores) if len(scores) > 1 else scores[0].round(1)))


def by_fairlearn(fairness, train, test, seed):
    from fairlearn import reductions

    kind = reductions.DemographicParity if fairness == "demographic_parity" else reductions.TruePositiveRateParity
    # Its bound is on a group's distance from the overall rate, so two groups may be further apart than that.
    model = reductions.ExponentiatedGradient(TREES, kind(difference_bound=MAX_GAP / 2))
    return model.fit(train.X, train.y, sensitive_features=train.groups).predict(test.X, random_state=seed)


def parity():
    """Also what each selector said of its own gap, beside the gap on the test rows."""
    for fairness, column in (
        ("equal_opportunity", "sex"),
        ("demographic_parity", "race"),
        ("demographic_parity", "sex"),
    ):
        train, test = cases.adult(column)
        selectors = [fitted_selector(TREES, train, 3000, seed, fairness=fairness, max_gap=MAX_GAP) for seed in SEEDS]
        ours = [fitted(TREES, train, selector.indices_).predict(test.X) for selector in selectors]
        plain = [fitted(TREES, train, cases.stratified(train, 3000, seed)).predict(test.X) for seed in SEEDS]
        header(f"Criterion, by {column}", "Training", "Accuracy", "Gap")
        gap_row(fairness, "TrainingSelector", ours, test)
        gap_row(fairness, "random", plain, test)
        header("Seed", "fairness_gap_", "Its interval", "reached_", "Gap on the test rows")
        for seed, selector, predicted in zip(SEEDS, selectors, ours, strict=True):
            interval = "{:.1%} to {:.1%}".format(*selector.fairness_gap_interval_)
            on_test = gap(fairness, predicted, test)
            row(seed, f"{selector.fairness_gap_:.1%}", interval, selector.reached_, f"{on_test:.1%}")


def fairlearn():
    train, test = cases.adult()
    header("Criterion", "Training", "Accuracy", "Gap")
    for fairness in CRITERIA:
        samples = [train.take(cases.stratified(train, 3000, seed)) for seed in SEEDS]
        predictions = [by_fairlearn(fairness, samples[seed], test, seed) for seed in SEEDS]
        gap_row(fairness, "fairlearn on the random rows", predictions, test)
        gap_row(fairness, "fairlearn on all rows", [by_fairlearn(fairness, train, test, 0)], test)


def worst_group():
    def equal_cells(train, seed):
        rng, strata = np.random.default_rng(seed), 2 * train.groups + train.y
        return np.concatenate([rng.choice(np.flatnonzero(strata == cell), 250, replace=False) for cell in range(4)])

    header("Case", "Subset", "Accuracy", "Worst sex and class")
    for case, model, (train, test) in (
        ("Adult, boosted trees", TREES, cases.adult()),
        ("Credit, forest", FOREST, cases.table("credit")),
    ):
        for name, subsets in {
            "TrainingSelector": [selected(model, train, 1000, seed, fairness="worst_group") for seed in SEEDS],
            "random, equal cells": [equal_cells(train, seed) for seed in SEEDS],
            "random": [cases.stratified(train, 1000, seed) for seed in SEEDS],
        }.items():
            scores = [cases.accuracies(fitted(model, train, rows).predict(test.X), test) for rows in subsets]
            row(case, name, *cases.spreads(scores))


def speed():
    """Wall-clock time on all cores, so run it on a quiet machine."""
    train, _ = cases.fashion()
    header("Rows", "Of", "TrainingSelector (s)", "FairCoverSelector (s)", "Ratio")
    for kind in (TrainingSelector, FairCoverSelector):
        kind(n_samples=100).fit(train.X[:3000], train.y[:3000])  # compiles
    for size, n_rows in ((1000, 60_000), (3000, 60_000), (1000, 15_000)):
        ours, plain = (
            timed(kind(n_samples=size, verbose=False).fit, train.X[:n_rows], train.y[:n_rows])[1]
            for kind in (TrainingSelector, FairCoverSelector)
        )
        row(f"{size:,}", f"{n_rows:,}", f"{ours:.1f}", f"{plain:.1f}", f"{ours / plain:.1f}")
    adult, _ = cases.adult()
    header("Adult, boosted trees", "Selecting 1,000 rows (s)", "Fitting on all rows (s)")
    selector = TrainingSelector(TREES, n_samples=1000, verbose=False)
    row("", *(f"{timed(estimator.fit, adult.X, adult.y)[1]:.1f}" for estimator in (selector, clone(TREES))))


def on_one_thread(part):
    @wraps(part)
    def limited():
        with threadpool_limits(1):
            part()

    return limited


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    warnings.simplefilter("ignore", TargetNotReachedWarning)  # `parity` prints reached_
    parts = (tables, hard_cases, networks, parity, fairlearn, worst_group)
    run_chosen(__doc__, *map(on_one_thread, parts), speed)
