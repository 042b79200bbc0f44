"""Speed beside apricot and submodlib, on Fashion-MNIST pixels. Every time includes building the kernel."""

import numpy as np
from sklearn.metrics import pairwise_distances_argmin_min
from sklearn.metrics.pairwise import rbf_kernel

from benchmarks import datasets
from benchmarks.measure import header, in_new_process, row, run_chosen, timed, timed_with_memory
from fairselect import FairCoverSelector
from fairselect.objectives import FacilityLocation, LogDet

N_PICKS = 500


def features(n_rows=10_000):
    """The 512 pixels that vary most."""
    X = datasets.fashion_pixels()[0][:n_rows]
    return np.ascontiguousarray(X[:, np.sort(np.argsort(X.var(axis=0))[-512:])])


def mean_squared_distance(X, rows):
    return float(np.mean(pairwise_distances_argmin_min(X, X[rows])[1].astype(float) ** 2))


def ours(objective, n_picks=N_PICKS, refine=0):
    return lambda X: FairCoverSelector(objective, n_samples=n_picks, refine=refine).fit(X).indices_


def by_apricot(metric="euclidean", **options):
    from apricot import FacilityLocationSelection

    return lambda X: FacilityLocationSelection(N_PICKS, metric=metric, **options).fit(X).ranking


def by_submodlib(make_function, n_picks=N_PICKS):
    def select(X):
        picks = make_function(X).maximize(n_picks, optimizer="LazyGreedy", show_progress=False)
        return [index for index, _ in picks]

    return select


def compare(X, score_name, score, contenders):
    """The first contender is fairselect. Each gets a small run first, and quick ones the best of three."""
    header("Method", "Seconds", "Time / fairselect's", score_name)
    our_seconds = None
    for name, select in contenders.items():
        select(X[:2500])
        rows, seconds = timed(select, X)
        if seconds < 10:
            seconds = min(seconds, timed(select, X, repeats=2)[1])
        our_seconds = our_seconds or seconds
        row(name, f"{seconds:.2f}", f"{seconds / our_seconds:.1f}", f"{score(X, rows):.4f}")


def facility_location():
    from submodlib import FacilityLocationFunction

    X = features()
    contenders = {
        "fairselect, `refine=0`": ours(FacilityLocation()),
        "fairselect, default `refine`": ours(FacilityLocation(), refine=1),
        "apricot, lazy": by_apricot(optimizer="lazy"),
        "apricot, two-stage": by_apricot(optimizer="two-stage"),
        "submodlib, lazy": by_submodlib(
            lambda X: FacilityLocationFunction(len(X), "dense", data=X, metric="euclidean")
        ),
    }
    compare(X, "Mean squared distance", mean_squared_distance, contenders)
    row("NumPy's `X @ X.T` alone", f"{timed(lambda: X @ X.T, repeats=3)[1]:.2f}", "", "")


def log_det():
    from submodlib import LogDeterminantFunction

    X = features()
    gamma = 1 / (2 * float(X.var(axis=0).sum()))

    def function(X):
        return LogDeterminantFunction(len(X), "dense", lambdaVal=1, sijs=rbf_kernel(X, gamma=gamma))

    def value(X, rows):
        return np.linalg.slogdet(np.eye(len(rows)) + rbf_kernel(X[rows].astype(float), gamma=gamma))[1]

    contenders = {
        "fairselect, `refine=0`": ours(LogDet(gamma=gamma)),
        "fairselect, default `refine`": ours(LogDet(gamma=gamma), refine=1),
        "submodlib, lazy": by_submodlib(function),
    }
    compare(X, "log det(I + K)", value, contenders)


def _main_job(name):
    if name == "Fashion-MNIST":
        X, y = datasets.fashion_pixels()
        selector = FairCoverSelector(n_samples=600)
    else:
        X, y = datasets.adult().select_dtypes("number"), None
        X = ((X - X.mean()) / X.std()).join(datasets.adult()[["race", "sex"]])
        selector = FairCoverSelector(n_samples=600, group_by=["race", "sex"])
    FairCoverSelector(n_samples=10).fit(features(3000))
    _, seconds, memory = timed_with_memory(lambda: selector.fit(X, y))
    return f"{len(X):,}", f"{seconds:.1f}", f"{memory:.2f}", f"{selector.coverage_:.3f}"


def main_job():
    header("600 rows of", "Rows", "Seconds", "GiB beyond X", "coverage_")
    for name in ("Fashion-MNIST", "Adult by race and sex"):
        row(name, *in_new_process(_main_job, name))


if __name__ == "__main__":
    run_chosen(__doc__, facility_location, log_det, main_job)
