"""How near the optimum the defaults come, beside plain greedy, the paper's algorithm and an exact solver."""

import numpy as np
from sklearn.base import clone
from sklearn.datasets import load_digits, load_iris

from benchmarks import datasets, exact
from benchmarks.measure import header, row, run_chosen, timed
from fairselect import FairCoverSelector, KnapsackPartitionSelector, NonmonotoneCoverSelector
from fairselect.objectives import GraphCut, SetCover

SEEDS = range(3)
SOLVER_SECONDS = 30


def variant(selector, **parameters):
    return clone(selector).set_params(**parameters)


def fit_timed(selector, X, **per_row):
    clone(selector).set_params(refine=0.01).fit(X, **per_row)  # loads the compiled code
    return timed(lambda: selector.fit(X, **per_row))


def against_block(selector, measure, X, **per_row):
    """What "block" spends, and what "auto" spends on the value that "block" reached."""
    block = variant(selector, algorithm="block", certify=False).fit(X, **per_row)
    auto = variant(selector, coverage=None, threshold=block.value_, certify=False).fit(X, **per_row)
    return f"{measure(block):.5g} / {measure(auto):.5g}"


def size(selector):
    return len(selector.indices_)


def budget(selector):
    return selector.budget_


def corel_instance(seed):
    rng, tags = np.random.default_rng(seed), datasets.corel5k()
    return tags, rng.integers(5, size=tags.shape[0]), rng.uniform(0.001, 10, tags.shape[0])


def fair_cover():
    header("Tags", "Seed", "Greedy", "Default", "Seconds", "bound_", "gap_", "milp best / bound", "block / auto")
    for n_tags in (300, 360):
        for seed in SEEDS:
            tags, groups, _ = corel_instance(seed)
            selector = FairCoverSelector(SetCover(), threshold=n_tags, shares="equal", certify=True)
            _, seconds = fit_timed(selector, tags, groups=groups)
            solved = exact.fair_cover(tags, groups, n_tags, 0.18, 0.22, SOLVER_SECONDS)
            row(
                n_tags, seed, size(variant(selector, refine=0).fit(tags, groups=groups)), size(selector),
                f"{seconds:.1f}", f"{selector.bound_:.0f}", f"{selector.gap_:.1%}",
                f"{solved.best:.0f} / {solved.bound:.0f}", against_block(selector, size, tags, groups=groups),
            )  # fmt: skip


def knapsack_cover():
    header("Seed", "Greedy", "Default", "Seconds", "bound_", "gap_", "milp best / bound", "block / auto")
    for seed in SEEDS:
        tags, groups, costs = corel_instance(10 + seed)
        per_row = {"groups": groups, "costs": costs}
        selector = KnapsackPartitionSelector(SetCover(), threshold=300, shares="equal", certify=True)
        _, seconds = fit_timed(selector, tags, **per_row)
        solved = exact.knapsack_cover(tags, groups, costs, 300, SOLVER_SECONDS)
        row(
            10 + seed, f"{variant(selector, refine=0).fit(tags, **per_row).budget_:.2f}", f"{selector.budget_:.2f}",
            f"{seconds:.1f}", f"{selector.bound_:.2f}", f"{selector.gap_:.1%}",
            f"{solved.best:.2f} / {solved.bound:.2f}", against_block(selector, budget, tags, **per_row),
        )  # fmt: skip


def weighted_cover():
    header("Instance", "Optimum", "Greedy", "Default", "Seconds", "bound_", "milp best (seconds)", "block / auto")
    for name, optimum in datasets.ORLIB_OPTIMA.items():
        sets, costs = datasets.orlib(name)
        selector = KnapsackPartitionSelector(SetCover(), coverage=1.0, certify=True)
        _, seconds = fit_timed(selector, sets, costs=costs)
        one_group = np.zeros(len(costs), int)
        solved, solver_seconds = timed(exact.knapsack_cover, sets, one_group, costs, sets.shape[1], SOLVER_SECONDS)
        row(
            name, optimum, f"{variant(selector, refine=0).fit(sets, costs=costs).budget_:.0f}",
            f"{selector.budget_:.0f}", f"{seconds:.1f}", f"{selector.bound_:.0f}",
            f"{solved.best:.0f} ({solver_seconds:.1f})", against_block(selector, budget, sets, costs=costs),
        )  # fmt: skip


def max_cut():
    header("Instance", "Best known", "Greedy", "Default", "Seconds", "milp best", "block / auto")
    for name, best in datasets.GSET_BEST_KNOWN.items():
        graph = datasets.gset(name)
        selector = NonmonotoneCoverSelector(GraphCut(kernel="precomputed"), budget=graph.shape[0])
        _, seconds = fit_timed(selector, graph)
        values = variant(selector, refine=0).fit(graph).value_, selector.value_
        row(
            name, best, *(f"{value / best:.2%}" for value in values), f"{seconds:.1f}",
            f"{exact.max_cut(graph, SOLVER_SECONDS).best / best:.2%}",
            against_block(variant(selector, budget=None, threshold=0.9 * best), budget, graph),
        )  # fmt: skip


def facility_location():
    header("Picks", "Greedy's gap_", "Default's gap_", "Seconds", "Seconds with certify", "block / auto")
    X = datasets.fashion_pixels()[0][:5000]
    for n_picks in (50, 250):
        selector = FairCoverSelector(n_samples=n_picks)
        seconds = [fit_timed(selector.set_params(certify=certify), X)[1] for certify in (False, True)]
        row(
            n_picks, f"{variant(selector, refine=0).fit(X).gap_:.2%}", f"{selector.gap_:.2%}",
            *(f"{part:.1f}" for part in seconds),
            against_block(variant(selector, n_samples=None, coverage=selector.coverage_), size, X),
        )  # fmt: skip


def refine_cost():
    header("Fit", "Seconds, `refine=0`", "Seconds, default", "Rows", "coverage_")
    X, digits = datasets.fashion_pixels()[0], load_digits(return_X_y=True)
    for name, selector, data in [
        ("Iris, 15 rows", FairCoverSelector(n_samples=15), load_iris(return_X_y=True)),
        ("Digits, `coverage=0.8`", FairCoverSelector(), digits),
        ("Digits, `coverage=0.8`, redundancy", NonmonotoneCoverSelector(), digits),
        ("Digits, `coverage=0.8`, graph cut", NonmonotoneCoverSelector("graph_cut"), digits),
        ("Digits, 100 rows, log-det", FairCoverSelector("log_det", n_samples=100), digits),
        ("Digits, 100 rows, feature-based", FairCoverSelector("feature_based", n_samples=100), digits),
        ("10,000 images, `coverage=0.7`, one group", FairCoverSelector(coverage=0.7), (X[:10_000], None)),
    ]:
        fits = [fit_timed(variant(selector, refine=refine), data[0], y=data[1]) for refine in (0, 1)]
        row(
            name, *(f"{seconds:.2f}" for _, seconds in fits), " to ".join(str(size(fit)) for fit, _ in fits),
            " to ".join(f"{fit.coverage_:.4f}" for fit, _ in fits),
        )  # fmt: skip


if __name__ == "__main__":
    run_chosen(__doc__, fair_cover, knapsack_cover, weighted_cover, max_cut, facility_location, refine_cost)
