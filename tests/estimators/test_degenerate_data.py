"""Ties, duplicates, and features or kernels that are easy to get wrong."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone

from fairselect import FairCoverSelector, NonmonotoneCoverSelector, QuotaSelector
from fairselect.objectives import FacilityLocation, GraphCut, LogDet
from tests.estimators.cases import COMBINATIONS, GROUPS, LIMITED, TARGETED, X, each, no_other_warnings
from tests.estimators.rules import checked_fit

pytestmark = no_other_warnings

TIES = {
    "all-equal": np.tile([0.1, 0.7, 3.3], (30, 1)),
    "all-zero": np.zeros((30, 3)),
    "all-zero-sparse": sparse.csr_array((30, 3)),
    "all-equal-sparse": sparse.csr_array(np.tile([0.1, 0.0, 3.3], (30, 1))),
    "two-kinds": X[np.arange(30) % 2],
    "one-differs": X[(np.arange(30) == 7).astype(int)],
    "one-column": X[:, :1],
}


@each(COMBINATIONS)
def test_ties_and_duplicates(selector):
    for name, data in TIES.items():
        fitted = checked_fit(selector, data, GROUPS)
        assert fitted.reached_, name


@each(COMBINATIONS)
def test_parallel_rows(selector):
    assert checked_fit(selector, np.outer(np.arange(1, 31) / 7, [0.1, 0.7, 3.3]), GROUPS).reached_


@each({name: selector for name, selector in COMBINATIONS.items() if "facility" in name or "cosine" in name})
def test_one_of_equal_rows_stands_for_all(selector):
    fitted = checked_fit(clone(selector).set_params(certify=True), TIES["all-equal"])
    assert fitted.coverage_ == pytest.approx(1)
    assert fitted.gap_ == pytest.approx(0, abs=1e-6)
    assert len(fitted.indices_) == 1 or not getattr(selector, "coverage", None)


@each(COMBINATIONS)
def test_a_flat_objective_has_a_finite_gap(selector):
    for name in ("all-equal", "all-zero"):
        assert 0 <= checked_fit(clone(selector).set_params(certify=True), TIES[name], GROUPS).gap_ < np.inf, name


@pytest.mark.parametrize("n_neighbors", [None, 3])
@pytest.mark.parametrize("kernel", ["euclidean", "rbf", "cosine"])
def test_one_copy_of_each_row_covers_all(kernel, n_neighbors):
    copies = np.arange(200) % 5
    selector = FairCoverSelector(FacilityLocation(kernel, n_neighbors=n_neighbors), coverage=1.0)
    fitted = checked_fit(selector, X[copies])
    assert sorted(copies[fitted.indices_]) == [0, 1, 2, 3, 4]
    assert fitted.reached_


@pytest.mark.parametrize("objective", [FacilityLocation(), LogDet(), GraphCut(redundancy=0.5)], ids=repr)
@each(LIMITED | TARGETED)
def test_a_similarity_matrix_of_nearly_all_ones(selector, objective):
    selector = clone(selector).set_params(objective=clone(objective).set_params(kernel="precomputed"), refine=0.1)
    nearly = np.ones((30, 30))
    nearly[0, 1:] = nearly[1:, 0] = 0.99
    for kernel in (np.ones((30, 30)), nearly, np.ones((30, 30)) + 1e-12 * np.eye(30), np.eye(30) + 1e-3):
        assert checked_fit(selector, kernel, GROUPS).reached_


@each(COMBINATIONS)
def test_zero_rows(selector):
    assert checked_fit(selector, X * (np.arange(30) % 4 > 0)[:, None], GROUPS).reached_


@pytest.mark.parametrize("objective", [FacilityLocation("cosine"), LogDet("cosine"), GraphCut("cosine", None, None)])
@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_a_zero_row_is_similar_to_nothing_under_cosine(objective, kind):
    fitted = checked_fit(QuotaSelector(objective, quotas=5), kind(X * (np.arange(30) > 2)[:, None]), initial=[0])
    assert fitted.gains_[fitted.ranking_ == 0] == pytest.approx(0)
    assert not {1, 2} & set(fitted.indices_)


@each(COMBINATIONS)
def test_constant_columns(selector):
    fitted = checked_fit(selector, np.column_stack([X, np.zeros(30), np.full(30, 5.0)]), GROUPS)
    if getattr(selector.objective, "kernel", None) in ("euclidean", "rbf"):
        assert fitted.value_ == pytest.approx(clone(selector).fit(X, groups=GROUPS).value_)


@each(COMBINATIONS)
def test_one_column_a_million_times_the_others(selector):
    assert checked_fit(selector, X * [1e6, 1, 1, 1, 1, 1, 1, 1], GROUPS, precision=1e-4).reached_


@each(COMBINATIONS)
def test_float32_features_far_from_the_origin(selector):
    fitted = checked_fit(selector, (X + 1e6).astype(np.float32), GROUPS)
    if getattr(selector.objective, "kernel", None) in ("euclidean", "rbf"):
        assert fitted.value_ == pytest.approx(clone(selector).fit(X, groups=GROUPS).value_, rel=1e-5)


def test_small_differences_count_beside_a_huge_column():
    rows = [[1e6 * far, near] for far in (0, 1) for near in (0, 1, 2, 10, 11, 12)]
    assert FairCoverSelector(n_samples=4).fit(rows).indices_.tolist() == [1, 4, 7, 10]


@pytest.mark.parametrize("scale", [1e-12, 1e12])
@pytest.mark.parametrize("objective", [FacilityLocation(), FacilityLocation("cosine"), LogDet()], ids=repr)
def test_the_unit_of_the_features_does_not_matter(objective, scale):
    data = np.random.default_rng(0).normal(size=(30, 4))
    selector = FairCoverSelector(objective, coverage=0.7, refine=0)
    expected = clone(selector).fit(data, groups=GROUPS)
    assert selector.fit(data * scale, groups=GROUPS).coverage_ == pytest.approx(expected.coverage_, rel=1e-4)


@each(LIMITED | TARGETED)
def test_kernels_that_are_asymmetric_and_not_semi_definite(selector):
    kernel = np.random.default_rng(0).random((30, 30)) ** 4
    selector = clone(selector).set_params(objective=FacilityLocation("precomputed"), refine=0.1)
    assert checked_fit(selector, kernel, GROUPS).reached_
    if isinstance(selector, NonmonotoneCoverSelector | QuotaSelector):
        assert checked_fit(selector.set_params(objective=GraphCut("precomputed")), kernel, GROUPS).reached_
    with pytest.raises(ValueError, match="monotone only on a symmetric graph"):
        selector.set_params(objective=GraphCut("precomputed", redundancy=0.5)).fit(kernel)
    with pytest.raises(ValueError, match="symmetric"):
        selector.set_params(objective=LogDet("precomputed")).fit(kernel)
    with pytest.raises(ValueError, match="positive semi-definite"):
        selector.fit(kernel + kernel.T)


def test_a_column_of_a_precomputed_kernel_is_what_its_row_represents():
    kernel = np.eye(4)
    kernel[:, 2] = 1
    assert FairCoverSelector(FacilityLocation("precomputed"), n_samples=1).fit(kernel).indices_.tolist() == [2]


def test_negative_similarities_count_as_zero():
    fitted = FairCoverSelector(FacilityLocation("cosine"), n_samples=1).fit([[1, 0], [2, 0], [-1, 0]])
    assert fitted.value_ == pytest.approx(2)
