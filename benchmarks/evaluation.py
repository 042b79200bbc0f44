"""How near EvaluationSelector's estimates come to the truth, and how often its intervals hold it.

python -m benchmarks.evaluation [classifiers] [new_models] [hard_cases] [poor_guesses] [margins] [large]

"Worth" is the other method's mean squared error over ours. Set DRAWS for more or fewer draws.
"""

import os
import time
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import gmean
from sklearn.decomposition import PCA, TruncatedSVD
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.preprocessing import scale

from benchmarks import datasets
from benchmarks.measure import header, row, run_chosen, timed
from fairselect import EvaluationSelector

DRAWS = int(os.environ.get("DRAWS", "200"))
N_ROWS, N_TRAIN = 3000, 7000
TABLES = ["adult", "magic", "letter", "credit", "fashion", "banking77"]
BENCHMARKS = ["commonsense", "ifeval", "math", "mmlu", "sst2"]
# The other methods cost little, so they get enough draws to add no noise of their own.
OTHER_DRAWS = 4000


class Case(NamedTuple):
    X: np.ndarray
    values: np.ndarray
    groups: np.ndarray | None = None
    expected: np.ndarray | None = None


def labelled(name):
    """Features, labels and groups of 10,000 rows in a random order. The groups are None if the data has none."""
    groups = None
    if name == "adult":
        frame = datasets.adult()
        X, y, groups = pd.get_dummies(frame.drop(columns="income")), frame["income"], frame["sex"]
    elif name == "fashion":
        X, y = datasets.fashion_pixels("t10k")
        X = PCA(50, random_state=0).fit_transform(X)
    elif name == "banking77":
        frame = datasets.banking77("train")
        X = TruncatedSVD(100, random_state=0).fit_transform(TfidfVectorizer().fit_transform(frame["text"]))
        y = frame["category"]
    else:
        X, y = datasets.uci_table(name)
        if name == "credit":
            groups = X["SEX"]
    rows = np.random.default_rng(0).permutation(len(y))[: N_ROWS + N_TRAIN]
    return scale(np.asarray(X, float)[rows]), np.asarray(y)[rows], None if groups is None else np.asarray(groups)[rows]


@cache
def classified(name, kind):
    """Whether a model was right on each held-out row, and its confidence."""
    X, y, groups = labelled(name)
    model = LogisticRegression(max_iter=300) if kind == "linear" else HistGradientBoostingClassifier(random_state=0)
    probabilities = model.fit(X[N_ROWS:], y[N_ROWS:]).predict_proba(X[:N_ROWS])
    is_right = model.classes_[probabilities.argmax(axis=1)] == y[:N_ROWS]
    groups = None if groups is None else groups[:N_ROWS]
    return Case(X[:N_ROWS], is_right.astype(float), groups, probabilities.max(axis=1))


def classifier_cases(names=TABLES):
    for name in names:
        for kind in ["linear"] if name == "banking77" else ["linear", "trees"]:
            yield f"{name}, {kind}", classified(name, kind)


def model_cases(name, is_better, n_models=10):
    """New models at random, or the best ones while only the worse half is known."""
    scores = np.loadtxt(datasets.data_path("model_scores", f"{name}.csv.gz"), delimiter=",")
    if is_better:
        order = np.argsort(-scores.mean(axis=0), kind="stable")
        earlier = order[len(order) // 2 :]
    else:
        order = np.random.default_rng(0).permutation(scores.shape[1])
        earlier = order[n_models:]
    return scores[:, earlier], scores[:, order[:n_models]].T


def draws(case, n_samples, n_draws=DRAWS, **parameters):
    for seed in range(n_draws):
        selector = EvaluationSelector(n_samples=n_samples, random_state=seed, n_jobs=1, **parameters)
        yield selector.fit(case.X, groups=case.groups, expected=case.expected)


def estimates(samples, values):
    return [sample.estimate(values[sample.indices_]) for sample in samples]


def squared_error(found, values):
    return np.mean([(one.value - values.mean()) ** 2 for one in found])


def held(found, values):
    return np.mean([one.low <= values.mean() <= one.high for one in found])


def random_error(case, n_samples):
    """Exact, for a random sample with proportional counts from the groups."""
    groups = np.zeros(len(case.values)) if case.groups is None else case.groups
    variance = pd.Series(case.values).groupby(groups).transform("var").mean()
    return variance * (1 / n_samples - 1 / len(case.values))


def ppi_error(case, n_samples):
    """Prediction-powered inference on a random sample, with the guess's weight tuned as in PPI++."""
    rng = np.random.default_rng(0)
    rows = np.array([rng.choice(len(case.values), n_samples, replace=False) for _ in range(OTHER_DRAWS)])
    values, guesses = case.values[rows], case.expected[rows]
    covariances = (values * guesses).mean(axis=1) - values.mean(axis=1) * guesses.mean(axis=1)
    weights = (covariances / case.expected.var()).clip(0, 1)
    found = values.mean(axis=1) + weights * (case.expected.mean() - guesses.mean(axis=1))
    return np.mean((found - case.values.mean()) ** 2)


def aipw_errors(X, new_models, n_samples):
    """A random sample, corrected by a ridge fit on the earlier models' scores, at the penalty that proves best."""
    rng, errors = np.random.default_rng(0), []
    for _ in range(OTHER_DRAWS // 4):
        rows = rng.choice(len(X), n_samples, replace=False)
        left, lengths, right = np.linalg.svd(X[rows] - X[rows].mean(axis=0), full_matrices=False)
        shift = right @ (X.mean(axis=0) - X[rows].mean(axis=0))
        penalties = np.array([[1], [10], [30], [100]])
        weights = 1 / n_samples + (shift * lengths / (lengths**2 + penalties)) @ left.T
        errors.append((weights @ new_models[:, rows].T - new_models.mean(axis=1)) ** 2)
    errors = np.mean(errors, axis=0)
    return errors[errors.mean(axis=1).argmin()]


def classifiers():
    header("200 of 3,000 rows", "accuracy", "worth over stratified random", "over PPI++", "interval holds")
    lines = []
    for name, case in classifier_cases():
        found = estimates(draws(case, 200), case.values)
        error = squared_error(found, case.values)
        lines.append([random_error(case, 200) / error, ppi_error(case, 200) / error, held(found, case.values)])
        row(name, f"{case.values.mean():.1%}", *_shown(lines[-1]))
    row("all", "", *_overall(lines))


def new_models():
    for is_better in (False, True):
        title = "Better than all earlier models" if is_better else "A model like the earlier ones"
        header(title, "worth over random", "over AIPW", "interval holds")
        lines = []
        for name in BENCHMARKS:
            X, models = model_cases(name, is_better)
            samples = list(draws(Case(X, models[0]), 100, DRAWS // 2))
            found = [(estimates(samples, values), values) for values in models]
            error = np.mean([squared_error(*pair) for pair in found])
            random = np.mean([random_error(Case(X, values), 100) for values in models])
            holds = np.mean([held(*pair) for pair in found])
            lines.append([random / error, aipw_errors(X, models, 100).mean() / error, holds])
            row(name, *_shown(lines[-1]))
        row("all", *_overall(lines))


def hard_cases():
    header("Case", "worth over stratified random", "interval holds", "in the groups", "in the worst group")
    rng = np.random.default_rng(0)
    adult, other_model = classified("adult", "trees"), classified("adult", "linear")
    chance_of_truth = np.where(adult.values == 1, adult.expected, 1 - adult.expected)
    tenths = np.argsort(np.argsort(adult.X[:, 0], kind="stable")) * 10 // N_ROWS
    in_tenths = {"accuracy": adult.values, "log loss": -np.log(chance_of_truth), "rating": np.ceil(5 * chance_of_truth)}
    _show_cases("Ten groups of 20", adult._replace(groups=tenths), in_tenths)
    _show_cases("Ten groups of 20, no guess", adult._replace(groups=tenths, expected=None), in_tenths)

    letter = classified("letter", "trees")
    nearly_perfect = {
        "where it is in doubt": _wrong_in(rng.choice(np.flatnonzero(letter.values == 0), 30, replace=False)),
        "anywhere": _wrong_in(rng.choice(N_ROWS, 30, replace=False)),
    }
    _show_cases("99% accuracy", letter, nearly_perfect)
    _show_cases("99% accuracy, no guess", letter._replace(expected=None), nearly_perfect)

    credit, _, _ = labelled("credit")
    X, bill = np.delete(credit, 11, axis=1), credit[:, 11]
    errors = Ridge().fit(X[N_ROWS:], bill[N_ROWS:]).predict(X[:N_ROWS]) - bill[:N_ROWS]
    _show_cases("Regression", Case(X[:N_ROWS], errors), {"absolute error": abs(errors), "squared error": errors**2})

    difference = adult._replace(values=adult.values - other_model.values)
    found = [one.compare(one.transform(adult.values), one.transform(other_model.values)) for one in draws(adult, 200)]
    _show_case("Two models compared", difference, found)


def _wrong_in(rows):
    return 1.0 - np.isin(np.arange(N_ROWS), rows)


def _show_cases(title, case, values_by_name):
    samples = list(draws(case, 200))
    for name, values in values_by_name.items():
        _show_case(f"{title}: {name}", case._replace(values=values), estimates(samples, values))


def _show_case(name, case, found):
    in_groups = [held(found, case.values)]
    if case.groups is not None:
        in_groups = [
            held([one.groups[label] for one in found], case.values[case.groups == label]) for label in found[0].groups
        ]
    worth = random_error(case, 200) / squared_error(found, case.values)
    row(name, *_shown([worth, held(found, case.values)]), f"{np.mean(in_groups):.1%}", f"{min(in_groups):.1%}")


def poor_guesses():
    _show_poor_guesses("expected", lambda X: X)
    _show_poor_guesses("expected, with an X that tells nothing", lambda X: np.zeros((len(X), 1)))


def _show_poor_guesses(title, as_features):
    header(title, "worth over stratified random", "interval holds", "on the worst set")
    rng = np.random.default_rng(0)
    spoilers = {
        "none": lambda guess: None,
        "random numbers": lambda guess: rng.random(len(guess)),
        "shuffled": rng.permutation,
        "surest where the model is least sure": lambda guess: np.sort(guess)[np.argsort(np.argsort(-guess))],
    }
    for name, spoil in spoilers.items():
        lines = []
        for table in ("magic", "letter", "fashion"):
            case = classified(table, "linear")
            case = case._replace(X=as_features(case.X), expected=spoil(case.expected))
            found = estimates(draws(case, 200), case.values)
            lines.append([random_error(case, 200) / squared_error(found, case.values), held(found, case.values)])
        row(name, *_overall(lines), f"{min(line[-1] for line in lines):.1%}")


def margins():
    header("A margin of 3 points", "rows", "a random sample needs", "median half-width")
    for name, case in classifier_cases(["adult", "magic", "letter", "fashion"]):
        found = estimates(draws(case._replace(groups=None), None, DRAWS // 8, margin=0.03), case.values)
        needed = 1 / ((0.03 / 1.96) ** 2 / case.values.var() + 1 / N_ROWS)
        half_width = np.median([(one.high - one.low) / 2 for one in found])
        row(name, found[0].n_checked, f"{needed:.0f}", f"{half_width:.1%}")


def large():
    header("1,000 rows of", "seconds", "CPU seconds")
    rng = np.random.default_rng(0)
    selector = EvaluationSelector(n_samples=1000, verbose=False).fit(rng.normal(size=(2000, 32)))
    for n_rows in (100_000, 1_000_000):
        X, expected = rng.standard_normal((n_rows, 32), np.float32), rng.beta(4, 0.5, n_rows)
        groups = rng.integers(5, size=n_rows)
        start = time.process_time()
        _, seconds = timed(lambda: selector.fit(X, groups=groups, expected=expected))  # noqa: B023
        row(f"{n_rows:,}", f"{seconds:.1f}", f"{time.process_time() - start:.1f}")


def _shown(line):
    return [*(f"{worth:.2f}" for worth in line[:-1]), f"{line[-1]:.1%}"]


def _overall(lines):
    return _shown([*gmean(lines)[:-1], np.mean(lines, axis=0)[-1]])


if __name__ == "__main__":
    run_chosen(__doc__, classifiers, new_models, hard_cases, poor_guesses, margins, large)
