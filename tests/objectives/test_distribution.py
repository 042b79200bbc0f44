"""Distribution against the plain formulas, random samples and brute force."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.metrics import pairwise_distances_argmin_min

from fairselect import (
    FairCoverSelector,
    KnapsackPartitionSelector,
    NonmonotoneCoverSelector,
    QuotaSelector,
    TableEncoder,
    TargetNotReachedWarning,
)
from fairselect._core.data import Data
from fairselect._tables.table import read_table
from fairselect.objectives import Distribution, FacilityLocation, Mixture
from fairselect.objectives._distribution import vectors
from tests.estimators.test_drift import mixed_frame, plain_drift

FRAME = mixed_frame(900)
OTHERS = [name for name in FRAME if name != "plan"]


def selector(objective="distribution", **parameters):
    return FairCoverSelector(objective, **{"features": "table", "refine": 0.3} | parameters)


def drifts(subset, data, names=None):
    return np.array([plain_drift(subset[name], data[name]) for name in names or data])


def over_random(subset, data, names=None):
    random = [drifts(data.sample(len(subset), replace=True, random_state=seed), data, names) for seed in range(5)]
    return drifts(subset, data, names).mean() / np.mean(random)


def test_columns_and_correlations_are_far_closer_than_chance_and_every_figure_is_true():
    fitted = selector(n_samples=100, group_by="plan").fit(FRAME)
    subset = fitted.transform(FRAME)
    assert over_random(subset, FRAME) < 0.25
    assert abs(subset["level"].corr(subset["visits"]) - FRAME["level"].corr(FRAME["visits"])) < 0.03
    assert fitted.report().drift == pytest.approx(dict(zip(FRAME, drifts(subset, FRAME), strict=True)))
    for size in (1, 17, 100):
        prefix = FRAME.iloc[fitted.ranking_[:size]]
        assert fitted.coverage_path_[size - 1] == pytest.approx(1 - drifts(prefix, FRAME).max())
    assert fitted.coverage_ == pytest.approx(fitted.coverage_path_[-1])
    assert over_random(FRAME.iloc[fitted.ranking_[:30]], FRAME) < 0.6
    for group in fitted.report().groups:
        ours, theirs = (rows[rows["plan"] == group.label] for rows in (subset, FRAME))
        assert group.coverage == pytest.approx(1 - drifts(ours, theirs).max())


def test_a_swap_changes_the_mismatch_as_slopes_and_distances_say():
    frame, rng = (
        FRAME[:200].assign(vector=list(np.random.default_rng(0).normal(size=(200, 3)))),
        np.random.default_rng(1),
    )
    encoder, groups = TableEncoder().fit(frame), rng.integers(3, size=200)
    oracle = Distribution()._prepare(Data(encoder.transform(frame), groups, groups, table=read_table(encoder, frame)))
    oracle.aim(np.array([10.0, 5, 5]))
    mismatch, rows = oracle.mismatch(np.arange(20)), np.arange(200)
    distances = mismatch.distances(rows, rows)
    for leaving, entering in rng.integers([0, 20], [20, 200], (5, 2)):
        before = mismatch.slopes(rows)
        mismatch.exchange(np.array([leaving]), np.array([entering]))
        assert np.ptp(mismatch.slopes(rows) - before - distances[entering] + distances[leaving]) < 1e-2


def test_pairs_are_matched_where_single_columns_tell_nothing():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({name: rng.choice(list("xyz"), 3000) for name in "abcd"})
    subset = selector(n_samples=90).fit_transform(frame)
    for pair in map(list, combinations(frame, 2)):
        assert (subset.value_counts(pair) - 90 * frame.value_counts(pair, normalize=True)).abs().max() < 1.5


def test_rare_categories_keep_their_share_together_and_a_row_each_when_owed_one():
    rng = np.random.default_rng(0)
    towns = ["big"] * 2400 + ["small"] * 40 + [f"tiny{code % 520}" for code in range(1560)]
    frame = pd.DataFrame({"town": towns, "age": rng.normal(size=4000)})
    counts = selector(n_samples=100).fit_transform(frame)["town"].value_counts()
    assert abs(counts["big"] - 60) <= 1
    assert counts["small"] in (1, 2)


def test_a_wide_table_keeps_the_few_correlations_that_it_has():
    X = np.random.default_rng(0).normal(size=(1000, 60))
    X[:, 50:] += X[:, :10]
    frame = pd.DataFrame(X).add_prefix("x")
    rows = selector(n_samples=100, features="numeric").fit(frame).indices_

    def error(rows):
        return np.abs(np.diagonal(np.corrcoef(X[rows].T) - np.corrcoef(X.T), 50)).mean()

    assert over_random(frame.iloc[rows], frame, ["x0", "x20", "x55"]) < 0.55
    assert error(rows) < np.mean([error(np.arange(100) + 100 * at) for at in range(10)])


@pytest.mark.parametrize(
    "made",
    [
        selector(n_samples=120, shares="equal", group_by="plan"),
        selector(n_samples=120, shares="equal", group_by=["plan"], marginals=True),
        QuotaSelector("distribution", quotas=60, group_by="plan", features="table", refine=0.3),
        NonmonotoneCoverSelector("distribution", budget=120, shares="equal", group_by="plan", features="table"),
    ],
)
def test_with_equal_shares_each_group_looks_like_its_own_rows(made):
    subset = made.fit_transform(FRAME)
    for label, rows in FRAME.groupby("plan"):
        assert (subset["plan"] == label).sum() == 60
        assert over_random(subset[subset["plan"] == label], rows, OTHERS) < 0.4


def test_a_range_of_shares_is_left_no_further_than_it_must():
    fitted = selector(n_samples=100, group_by="plan", shares={"paid": (0.4, 1), "free": (0, 1)}).fit(FRAME)
    assert fitted.group_counts_ == {"free": 60, "paid": 40}


def test_marginals_hold_exactly_while_the_other_columns_are_matched():
    frame = FRAME.fillna({"town": "none"})
    fitted = selector(n_samples=150, group_by=["plan", "town"], marginals=True, tolerance=0).fit(frame)
    for (name, label), count in fitted.group_counts_.items():
        assert abs(count - 150 * (frame[name] == label).mean()) < 1
    assert over_random(fitted.transform(frame), frame) < 0.3


def test_weights_and_a_query_say_what_to_look_like():
    weights = np.where(FRAME["level"] > 0, 4, 1)
    copies = FRAME.loc[FRAME.index.repeat(weights)]
    for arguments in ({"sample_weight": weights}, {"query": copies}):
        fitted = selector(n_samples=80).fit(FRAME, **arguments)
        assert over_random(fitted.transform(FRAME), copies) < 0.3
        assert fitted.coverage_ == pytest.approx(1 - drifts(fitted.transform(FRAME), copies).max())
        assert fitted.coverage_ == pytest.approx(1 - max(fitted.report().drift.values()))


def test_the_report_says_when_shares_keep_the_subset_from_the_query_or_the_data():
    fitted = selector(n_samples=20, group_by="plan", refine=0).fit(FRAME[:200], query=FRAME[FRAME["plan"] == "paid"])
    assert "leave out group_by" in str(fitted.report())
    assert "includes what the shares change" in str(fitted.set_params(shares="equal").fit(FRAME[:200]).report())


def test_it_makes_up_for_skewed_initial_existing_and_candidate_rows():
    skewed = np.flatnonzero(FRAME["level"] > 0.5)[:20]
    fitted = selector(n_samples=100).fit(FRAME, initial=skewed)
    assert set(skewed) <= set(fitted.indices_)
    assert over_random(fitted.transform(FRAME), FRAME) < 0.3

    fitted = selector(n_samples=80).fit(FRAME, existing=FRAME.iloc[skewed])
    assert not set(skewed) & set(fitted.indices_)
    together = FRAME.iloc[np.append(skewed, fitted.indices_)]
    assert over_random(together, FRAME) < 0.3
    assert fitted.coverage_ == pytest.approx(1 - drifts(together, FRAME).max())

    is_candidate = (FRAME["level"] > 0) | (FRAME.index % 4 == 0)
    fitted = selector(n_samples=80).fit(FRAME, candidates=is_candidate.to_numpy())
    assert is_candidate[fitted.indices_].all()
    assert over_random(fitted.transform(FRAME), FRAME) < 0.35


@pytest.mark.parametrize("objective", ["distribution", "facility_location"])
def test_existing_rows_come_back_only_when_no_others_are_left_and_with_a_warning(objective):
    X, made = np.random.default_rng(0).normal(size=(30, 2)), selector(objective, features="numeric")
    assert made.set_params(n_samples=10).fit(X, existing=X[:20]).indices_.tolist() == list(range(20, 30))
    with pytest.warns(UserWarning, match="2 selected rows are exact copies"):
        made.set_params(n_samples=12).fit(X, existing=X[:20])


def test_a_budget_is_kept_and_nearly_spent_without_favouring_cheap_rows():
    costs = np.exp(FRAME["visits"].clip(0, 3) / 2).to_numpy()
    fitted = KnapsackPartitionSelector("distribution", budget=200, features="table").fit(FRAME, costs=costs)
    assert 190 < costs[fitted.indices_].sum() <= 200
    assert over_random(fitted.transform(FRAME), FRAME) < 0.3


def test_a_target_takes_far_fewer_rows_than_chance_and_no_fewer_than_its_bound():
    fitted = selector(coverage=0.97, group_by="plan", certify=True).fit(FRAME)
    assert fitted.reached_
    assert drifts(fitted.transform(FRAME), FRAME).max() <= 0.03
    assert 16 <= fitted.bound_ <= len(fitted.indices_) < 80  # a random sample needs about half of all rows


def test_with_no_size_or_target_every_column_comes_within_five_points():
    assert drifts(selector().fit_transform(FRAME[:300]), FRAME[:300]).max() <= 0.05


def test_a_target_beyond_the_candidates_draws_a_warning():
    with pytest.warns(TargetNotReachedWarning):
        fitted = selector(coverage=0.9).fit(FRAME[:150], candidates=(FRAME["level"][:150] > 0).to_numpy())
    assert fitted.coverage_ < 0.6


@pytest.mark.parametrize("seed", range(3))
def test_bounds_hold_against_brute_force(seed):
    frame = mixed_frame(10, seed)[["pay", "visits", "town"]]
    indicators = [frame["town"].fillna("").to_numpy() == town for town in frame["town"].fillna("").unique()]
    below = [(cells.fillna(np.inf) <= value).to_numpy() for cells in (frame["pay"], frame["visits"]) for value in cells]

    def best(size):
        subsets = np.array(list(combinations(range(10), size)))
        gaps = [np.array([abs(cell[subsets].mean(1) - cell.mean()) for cell in cells]) for cells in (indicators, below)]
        return 1 - np.maximum(gaps[0].sum(0) / 2, gaps[1].max(0)).min()

    encoder = TableEncoder(keep=list(frame))
    for size in (1, 3, 4, 7):
        fitted = selector(n_samples=size, certify=True, features=encoder).fit(frame)
        assert fitted.value_ - 1e-9 <= best(size) <= fitted.bound_ + 1e-9 < 1
    fitted = selector(coverage=0.85, certify=True, features=encoder).fit(frame)
    assert fitted.bound_ <= next(size for size in range(1, 11) if best(size) >= 0.85 - 1e-9) <= len(fitted.indices_)


def clusters(n_rows):
    rng = np.random.default_rng(0)
    classes = rng.choice(12, n_rows, p=np.arange(1, 13) / 78)
    return 3 * rng.normal(size=(12, 6))[classes] + rng.normal(size=(n_rows, 6)), classes


@pytest.mark.parametrize("is_exact", [True, False])
def test_vectors_keep_unseen_clusters_and_report_their_discrepancy(is_exact, monkeypatch):
    if not is_exact:
        monkeypatch.setattr(vectors, "_MOST_EXACT_WORK", 0)
        monkeypatch.setattr(vectors, "_LANDMARKS", 300)
    X, classes = clusters(900)
    fitted = selector(n_samples=60, features="numeric").fit(X)
    assert np.abs(np.bincount(classes[fitted.indices_], minlength=12) - np.bincount(classes) / 15).max() < 1.3
    kernel = Distribution()._prepare(Data.ungrouped(X)).instance.vectors.kernel
    similarities = np.mean(
        [np.exp(-(4**k) * cdist(X, X, "sqeuclidean") / kernel.scale) for k in range(kernel.n_kernels)], 0
    )
    for size in (10, 60):
        excess = np.bincount(fitted.ranking_[:size], minlength=900) / size - 1 / 900
        relative = np.sqrt(excess @ similarities @ excess / (1 - similarities.mean()))
        assert 1 - fitted.coverage_path_[size - 1] == pytest.approx(relative, rel=1e-3 if is_exact else 0.2)


def test_a_column_of_vectors_is_matched_beside_the_others():
    X, classes = clusters(900)
    frame = FRAME.assign(vector=list(X))
    rows = selector(n_samples=90).fit(frame).indices_
    assert np.abs(np.bincount(classes[rows], minlength=12) - np.bincount(classes) / 10).max() < 3
    assert over_random(frame.iloc[rows], FRAME) < 0.35


def test_a_mixture_with_facility_location_is_typical_and_spread_out():
    X, mixture = TableEncoder().fit_transform(FRAME), Mixture([(1, Distribution()), (1, FacilityLocation())])
    objectives = (Distribution(), mixture, FacilityLocation())
    alone, mixed, medoids = (selector(objective, n_samples=60).fit(FRAME).indices_ for objective in objectives)
    errors = [np.mean(pairwise_distances_argmin_min(X, X[rows])[1] ** 2) for rows in (alone, mixed, medoids)]
    assert errors[1] < (errors[0] + errors[2]) / 2
    assert over_random(FRAME.iloc[mixed], FRAME) < 0.55


@pytest.mark.parametrize(
    ("made", "X", "words"),
    [
        (selector(n_samples=5, algorithm="block"), FRAME, "algorithm='auto'"),
        (selector(n_samples=5, certify=True, features="numeric"), np.eye(9), "vectors or text"),
        (
            selector(Mixture([(1, "distribution"), (1, "log_det")]), n_samples=5, certify=True),
            FRAME[:50],
            "other terms",
        ),
        (selector(Mixture([(1, "distribution"), (1, "distribution")]), n_samples=5), FRAME, "only once"),
        (KnapsackPartitionSelector("distribution", budget=5, certify=True, features="table"), FRAME, "a budget"),
    ],
)
def test_what_cannot_be_done_is_refused(made, X, words):
    with pytest.raises(ValueError, match=words):
        made.fit(X)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(12))
def test_any_request_on_odd_data_keeps_its_constraint(seed):
    rng = np.random.default_rng(seed)
    n_rows = int(rng.choice([1, 2, 7, 40, 90]))
    frame = mixed_frame(90, seed)[:n_rows].assign(same=1, empty=np.nan, huge=1e300 * rng.random(n_rows))
    frame = frame[list(rng.choice(frame.columns, rng.integers(1, 5), replace=False))]
    X, features = (frame, "table") if seed % 3 else (rng.integers(2, size=(n_rows, 2)) * (seed % 2), "numeric")
    groups, costs = rng.integers(3, size=n_rows), rng.integers(4, size=n_rows) * 1.0
    arguments = {"groups": groups, "sample_weight": rng.integers(3, size=n_rows) + np.eye(n_rows)[0]}
    size, common = int(rng.integers(1, n_rows + 1)), {"features": features, "refine": 0}
    fitted = FairCoverSelector("distribution", n_samples=size, shares="balanced", **common).fit(X, **arguments)
    assert len(set(fitted.indices_)) == size
    assert all(group.low * size - 1 < group.selected < group.high * size + 1 for group in fitted.report().groups)
    assert 0 <= fitted.coverage_ <= 1 + 1e-9 or features == "numeric"
    assert FairCoverSelector("distribution", coverage=1.0, **common).fit(X, groups=groups).reached_
    fitted = KnapsackPartitionSelector("distribution", budget=size, **common).fit(X, costs=costs, **arguments)
    assert all(group.cost <= group.cost_limit + 1e-9 for group in fitted.report().groups)
