"""Shares on several columns at once, beside an exact solver, a recipe in two steps, and datacarve.

python -m benchmarks.marginals [exact] [census] [large] [tags] [certified]
"""

import time
import warnings

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.spatial.distance import cdist
from sklearn.metrics import pairwise_distances_argmin_min
from sklearn.preprocessing import StandardScaler

from benchmarks import datasets
from benchmarks.measure import header, row, run_chosen, timed
from fairselect import FairCoverSelector, QuotaSelector
from fairselect._constraints.marginal.programs import Program
from fairselect.objectives import FacilityLocation

NUMBERS = ["age", "education_num", "capital_gain", "capital_loss", "hours_per_week"]
CATEGORIES = ["workclass", "marital_status", "occupation", "relationship"]


def census_rows():
    """Adult's standardised numbers and one-hot categories, and four group columns."""
    frame = datasets.adult()
    X = np.hstack([StandardScaler().fit_transform(frame[NUMBERS]), pd.get_dummies(frame[CATEGORIES]).to_numpy(float)])
    return X, frame[["sex", "race", "income"]].assign(age_band=pd.qcut(frame["age"], 5, labels=False))


def made_up_rows(n_rows, seed=0):
    """Clustered rows, and eight skewed columns of two to six labels that depend on where a row lies."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(200, 16))[rng.integers(200, size=n_rows)] + 0.6 * rng.normal(size=(n_rows, 16))
    columns = {}
    for column, n_labels in enumerate([2, 2, 3, 3, 4, 5, 5, 6]):
        odds = X @ rng.normal(size=(16, n_labels)) / 6 - 0.4 * np.arange(n_labels)
        columns[f"c{column}"] = (odds + rng.gumbel(size=odds.shape)).argmax(axis=1)
    return X.astype(np.float32), pd.DataFrame(columns)


def squared_distance(X, rows):
    """The mean over all rows, to the nearest selected one."""
    return float((pairwise_distances_argmin_min(X, X[rows])[1].astype(float) ** 2).mean())


def indicators(groups):
    return pd.get_dummies(groups.astype(str)).to_numpy(float).T


def count_bounds(groups, size, shares):
    """With no tolerance, each label's count is its due, rounded either way."""
    members = indicators(groups)
    n_labels = np.repeat(groups.nunique(), groups.nunique()).to_numpy()
    due = size / n_labels if shares == "equal" else size * members.mean(axis=1)
    return np.floor(due + 1e-9), np.ceil(due - 1e-9)


def two_steps(X, groups, size, shares):
    """Fix each combination's count, as near its proportion as the shares allow, and then pick within those counts."""
    _, firsts, codes, sizes = np.unique(
        indicators(groups).T, axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    codes, due = codes.ravel(), size * sizes / len(X)
    # A count is made of parts, over which its squared distance from the due falls, turns, and rises ever faster.
    edges = np.minimum([0 * due, *(np.floor(due) + step for step in (0, 1, 2, 4, 8, 16, 32)), sizes], sizes)
    most, slopes = np.diff(edges, axis=0).ravel(), (edges[1:] + edges[:-1] - 2 * due).ravel()
    n_parts = len(edges) - 1
    members = sparse.csr_array(np.vstack([indicators(groups)[:, firsts], np.ones(len(due))]))
    low, high = (np.append(bounds, size) for bounds in count_bounds(groups, size, shares))
    # The library's own wrapper of HiGHS: a plain call of milp takes longer than the second step.
    parts = Program(-slopes, most, sparse.csc_array(sparse.hstack([members] * n_parts)), low, high).whole().amounts
    quotas = dict(enumerate(parts.reshape(n_parts, -1).sum(axis=0).tolist()))
    return QuotaSelector(FacilityLocation(within_groups=False), quotas=quotas).fit(X, groups=codes).indices_


def ours(X, groups, size, shares):
    return FairCoverSelector(n_samples=size, shares=shares, tolerance=0, marginals=True).fit(X, groups=groups).indices_


def carved(X, groups, size, shares):
    """datacarve sees only the group columns."""
    from datacarve import undersample_dataset

    codes = np.column_stack([pd.factorize(groups[name])[0] for name in groups])
    target = "uniform" if shares == "equal" else [np.bincount(column).tolist() for column in codes.T]
    options = {"categorical_dims": range(codes.shape[1]), "verbose": False, "scatterplot_matrix": False}
    return np.flatnonzero(undersample_dataset(codes, size, target_distribution=target, lamda=0, **options))


def optimum(X, members, low, high, size):
    """The p-median program, with bounds on each label's count."""
    n, distances = len(X), cdist(X, X, "sqeuclidean")
    identity, ones = sparse.identity(n), np.ones((1, n))
    constraints = [
        LinearConstraint(sparse.hstack([sparse.csr_array((n, n)), sparse.kron(identity, ones)]), 1, 1),
        LinearConstraint(sparse.hstack([-sparse.kron(ones.T, identity), sparse.identity(n * n)]), -np.inf, 0),
        LinearConstraint(
            sparse.hstack([np.vstack([members, ones]), sparse.csr_array((len(members) + 1, n * n))]),
            np.append(low, size),
            np.append(high, size),
        ),
    ]
    is_pick = np.arange(n + n * n) < n
    costs = np.append(np.zeros(n), distances.ravel())
    result = milp(costs, constraints=constraints, integrality=is_pick, bounds=Bounds(0, 1), options={"mip_rel_gap": 0})
    return np.flatnonzero(result.x[:n] > 0.5)


def exact():
    X, groups = census_rows()
    header("160 Adult rows, 16 picks", "shares", "optimum", "marginals=True", "two steps")
    for seed in range(5):
        rows = np.random.default_rng(seed).choice(len(X), 160, replace=False)
        some, columns = X[rows], groups.iloc[rows].assign(race=groups["race"].iloc[rows] == "White")
        for shares in ("proportional", "equal"):
            best = squared_distance(some, optimum(some, indicators(columns), *count_bounds(columns, 16, shares), 16))
            found = (squared_distance(some, method(some, columns, 16, shares)) for method in (ours, two_steps))
            row(f"sample {seed}", shares, f"{best:.4f}", *(f"{distance / best - 1:+.2%}" for distance in found))


def _compare(title, X, groups, size, shares, methods):
    header(f"{title}, {size:,} picks, {shares} shares", "squared distance", "rows off the shares", "seconds", "CPU")
    low, high = count_bounds(groups, size, shares)
    ours(X[:300], groups.iloc[:300], 30, "proportional")  # so that compiled code is loaded
    for method in methods:
        start, cpu_start = time.perf_counter(), time.process_time()
        rows = method(X, groups, size, shares)
        seconds, cpu = time.perf_counter() - start, time.process_time() - cpu_start
        counts = indicators(groups)[:, rows].sum(axis=1)
        off = np.abs(counts - counts.clip(low, high)).sum()
        row(method.__name__, f"{squared_distance(X, rows):.4f}", f"{off:.0f}", f"{seconds:.1f}", f"{cpu:.1f}")


def census():
    _compare("Adult", *census_rows(), 1000, "equal", (ours, two_steps, carved))


def large():
    _compare("200,000 made-up rows, eight columns", *made_up_rows(200_000), 1000, "equal", (ours, two_steps))


def tags():
    images = datasets.corel5k()
    header("Corel5k, 374 tags", "tags outside their bounds", "in a random sample", "seconds")
    for size in (100, 450, 1500):
        start = time.perf_counter()
        rows = FairCoverSelector(n_samples=size, marginals=True).fit(images, groups=images).indices_
        seconds, due = time.perf_counter() - start, size * images.mean(axis=0)
        sample = np.random.default_rng(0).choice(images.shape[0], size, replace=False)
        counts = np.array([images[chosen].sum(axis=0) for chosen in (rows, sample)])
        outside = ((counts < np.floor(0.9 * due)) | (counts > np.ceil(1.1 * due))).sum(axis=1)
        row(f"{size:,} picks", *outside, f"{seconds:.1f}")


def certified():
    X, groups = census_rows()
    header("50 picks of Adult rows", "seconds", "with certify", "gap_")
    for n_rows in (300, 3000):
        fits = [FairCoverSelector(n_samples=50, marginals=True, certify=certify) for certify in (False, True)]
        seconds = [timed(lambda fit=fit, n=n_rows: fit.fit(X[:n], groups=groups[:n]), repeats=2)[1] for fit in fits]
        row(f"{n_rows:,}", *(f"{time:.1f}" for time in seconds), f"{fits[1].gap_:.1%}")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "No row was selected")
    run_chosen(__doc__, exact, census, large, tags, certified)
