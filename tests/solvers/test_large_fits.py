"""The shortcuts that large fits take, on data small enough to check against the plain formula."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits, make_blobs
from sklearn.metrics.pairwise import rbf_kernel

from fairselect import FairCoverSelector
from fairselect._solvers import growth
from fairselect.objectives import FacilityLocation, LogDet, _facility_location

N_ROWS = 20_000
X = make_blobs(N_ROWS, 6, centers=30, random_state=0)[0]
GROUPS = np.random.default_rng(0).choice(3, N_ROWS, p=[0.6, 0.3, 0.1])


@pytest.fixture
def sampled(monkeypatch):
    monkeypatch.setenv("FAIRSELECT_MEMORY", "96M")
    monkeypatch.setattr(_facility_location.sample, "_AMPLE_ROWS_PER_PICK", 200)


def fit_on_a_sample(rows=X, certify=False, **arguments):
    selector = FairCoverSelector(n_samples=30, tolerance=0, certify=certify).fit(rows, groups=GROUPS, **arguments)
    assert "weighted sample" in selector.report().totals["Plan"]
    return selector


def distances_within_groups(picks):
    return np.where(GROUPS[:, None] == GROUPS[picks], cdist(X, X[picks], "sqeuclidean"), np.inf)


@pytest.mark.parametrize("is_weighted", [False, True])
def test_a_fit_on_a_sample_reports_on_all_rows(sampled, is_weighted):
    weights = np.random.default_rng(1).integers(0, 4, N_ROWS) if is_weighted else np.ones(N_ROWS)
    selector = fit_on_a_sample(sample_weight=weights if is_weighted else None, initial=[5])
    picks = selector.indices_
    distances = distances_within_groups(picks)
    from_mean = ((X - X.mean(axis=0)) ** 2).sum(axis=1)
    medoid = ((X - np.average(X, axis=0, weights=weights)) ** 2).sum(axis=1).argmin()
    loss, medoids_loss = weights @ distances.min(axis=1), weights @ ((X - X[medoid]) ** 2).sum(axis=1)

    due = 30 * np.bincount(GROUPS, weights) / weights.sum()
    assert (np.abs(np.bincount(GROUPS[picks]) - due) < 1).all() and 5 in picks
    assert selector.value_ == pytest.approx(4 * from_mean.max() * weights.sum() - loss, rel=1e-6)
    assert selector.coverage_ == pytest.approx(1 - loss / medoids_loss, abs=1e-4)
    served = distances[np.arange(N_ROWS), np.searchsorted(picks, selector.representative_)]
    np.testing.assert_allclose(served, distances.min(axis=1), atol=1e-3)
    stands_for = np.bincount(np.searchsorted(picks, selector.representative_), weights, len(picks))
    in_first = GROUPS[picks] == 0
    np.testing.assert_allclose(selector.weights_[in_first], stands_for[in_first] / stands_for[in_first].mean())


def test_a_sample_loses_little_and_its_certificate_holds_for_a_fit_on_all_rows(sampled):
    selector = fit_on_a_sample(certify=True)
    on_all = FairCoverSelector(FacilityLocation(n_neighbors=32), n_samples=30, tolerance=0).fit(X, groups=GROUPS)
    ours, theirs = (distances_within_groups(fit.indices_).min(axis=1).sum() for fit in (selector, on_all))
    assert "sample" not in on_all.report().totals["Plan"]
    assert ours < 1.02 * theirs
    assert selector.bound_ >= max(selector.value_, on_all.value_)


def test_a_sample_does_not_miss_a_few_remote_rows(sampled):
    rows, remote = X.copy(), np.flatnonzero(GROUPS == 0)[1000:1003]
    rows[remote] += 300
    assert np.isin(fit_on_a_sample(rows).indices_, remote).sum() == 1


def test_a_log_det_cover_grown_in_one_run_is_fair_and_as_small_as_a_searched_one(monkeypatch):
    digits, classes = (part[:600] for part in load_digits(return_X_y=True))
    selector = FairCoverSelector(LogDet(gamma=0.001), coverage=0.6, refine=0)
    n_searched = len(selector.fit(digits, classes).indices_)
    monkeypatch.setattr(growth, "_MANY_ROWS", 0)
    picks = selector.fit(digits, classes).indices_

    def log_det(rows):
        return np.linalg.slogdet(np.eye(len(rows)) + rbf_kernel(rows, gamma=0.001))[1]

    assert log_det(digits[picks]) >= 0.6 * log_det(digits) - 1e-6
    assert len(picks) <= 1.01 * n_searched
    due = np.bincount(classes) / len(classes) * len(picks)
    assert (np.abs(np.bincount(classes[picks]) - due) <= 0.1 * due + 1).all()
