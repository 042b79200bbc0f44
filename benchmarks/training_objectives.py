"""Which objective's rows train best, without a teacher: python -m benchmarks.training_objectives

docs/training.md has the results.
"""

import warnings

from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits

from benchmarks import training_cases as cases
from benchmarks.measure import header, row
from fairselect import FairCoverSelector
from fairselect.objectives import GraphCut

SEEDS = range(5)
OBJECTIVES = {
    "random": None,
    "facility location": "facility_location",
    "graph cut": GraphCut(redundancy=0.5),
    "feature based": "feature_based",
    "log-det": "log_det",
}


def accuracies(pool, test, objective, size, seed):
    rows, weights = cases.stratified(pool, size, seed), None
    if objective is not None:
        selector = FairCoverSelector(objective, n_samples=size, random_state=seed, n_jobs=1).fit(pool.X, pool.y)
        rows, weights = selector.indices_, selector.weights_
    model = LogisticRegression(max_iter=1000).fit(pool.X[rows], pool.y[rows], sample_weight=weights)
    return cases.accuracies(model.predict(test.X), test)


def main():
    train, test = cases.fashion()
    pools = [train.take(cases.stratified(train, 10_000, seed)) for seed in SEEDS]
    header("Rows", "Subset", "Logistic regression", "Worst class")
    for size in (100, 600):
        for name, objective in OBJECTIVES.items():
            row(size, name, *cases.spreads([accuracies(pools[seed], test, objective, size, seed) for seed in SEEDS]))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    with threadpool_limits(1):
        main()
