"""FitOnSubset equals selecting and fitting by hand, wherever scikit-learn puts it."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from scipy import sparse
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.cluster import AgglomerativeClustering, KMeans
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_diabetes, load_iris
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError, UnsetMetadataPassedError
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_predict, cross_val_score, cross_validate
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import SVC

from fairselect import FairCoverSelector, FitOnSubset, KnapsackPartitionSelector, QuotaSelector
from fairselect.objectives import FacilityLocation, LogDet
from tests.estimators.cases import no_other_warnings

pytestmark = no_other_warnings
X, Y = load_iris(return_X_y=True)
SITES = np.arange(150) % 5
WEIGHTS = np.random.default_rng(0).uniform(0.5, 2, 150)
FOLDS = KFold(3, shuffle=True, random_state=0)
SELECTOR = FairCoverSelector(n_samples=30, refine=0)
MODELS = {"classifier": LogisticRegression(max_iter=999), "regressor": Ridge(), "clusterer": KMeans(3, random_state=0)}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


def by_hand(model, train=slice(None), *, weights=None, groups=None, selector=SELECTOR):
    labels = None if is_regressor(model) else Y[train]
    selector = clone(selector).fit(X[train], labels, groups=None if groups is None else groups[train])
    rows = np.arange(150)[train][selector.indices_]
    return clone(model).fit(
        X[rows], Y[rows], sample_weight=selector.weights_ * (1 if weights is None else weights[rows])
    )


def scores_by_hand(model, splits, *, score_weights=None, **arguments):
    return [
        by_hand(model, train, **arguments).score(
            X[test], Y[test], sample_weight=None if score_weights is None else score_weights[test]
        )
        for train, test in splits
    ]


def assert_same_model(fitted, expected):
    name = "coef_" if hasattr(expected, "coef_") else "cluster_centers_"
    np.testing.assert_allclose(getattr(fitted, name), getattr(expected, name), rtol=1e-6)


@each_model
def test_it_fits_on_the_weighted_subset_and_predicts_on_all(model):
    wrapper, expected = FitOnSubset(SELECTOR, model).fit(X, Y), by_hand(model)
    assert_same_model(wrapper.estimator_, expected)
    np.testing.assert_allclose(wrapper.predict(X), expected.predict(X))
    assert (is_classifier(wrapper), is_regressor(wrapper)) == (is_classifier(model), is_regressor(model))
    for method in ("predict_proba", "predict_log_proba", "decision_function", "transform", "fit_predict", "classes_"):
        assert hasattr(wrapper, method) == hasattr(expected, method)
    assert not hasattr(SELECTOR, "indices_") and not hasattr(model, "n_features_in_")
    with pytest.raises(NotFittedError):
        clone(wrapper).predict(X)


@each_model
@pytest.mark.parametrize("kind", [np.array, list, pd.Series, pl.Series])
def test_sample_weight_is_cut_to_the_selected_rows(model, kind):
    wrapper = FitOnSubset(SELECTOR, model).fit(X, Y, sample_weight=kind(WEIGHTS))
    assert_same_model(wrapper.estimator_, by_hand(model, weights=WEIGHTS))
    rows = wrapper.set_params(use_weights=False).fit(X, Y, sample_weight=kind(WEIGHTS)).selector_.indices_
    assert_same_model(wrapper.estimator_, clone(model).fit(X[rows], Y[rows], sample_weight=WEIGHTS[rows]))
    assert_same_model(wrapper.fit(X, Y).estimator_, clone(model).fit(X[rows], Y[rows]))


@each_model
def test_cross_val_score(model):
    wrapper = FitOnSubset(SELECTOR, model)
    assert cross_val_score(wrapper, X, Y, cv=FOLDS) == pytest.approx(scores_by_hand(model, FOLDS.split(X)))
    scores = cross_val_score(wrapper, X, Y, cv=FOLDS, params={"sample_weight": WEIGHTS, "groups": SITES})
    assert scores == pytest.approx(scores_by_hand(model, FOLDS.split(X), weights=WEIGHTS, groups=SITES))


@each_model
def test_grid_search(model):
    search = GridSearchCV(
        FitOnSubset(SELECTOR, model), {"selector__n_samples": [6, 0.5]}, cv=FOLDS, error_score="raise"
    )
    search.fit(X, Y, sample_weight=WEIGHTS)
    for size, score in zip([6, 0.5], search.cv_results_["mean_test_score"], strict=True):
        selector = clone(SELECTOR).set_params(n_samples=size)
        weighted = scores_by_hand(model, FOLDS.split(X), selector=selector, weights=WEIGHTS, score_weights=WEIGHTS)
        assert score == pytest.approx(np.mean(weighted))
    assert len(search.predict(X)) == 150


def test_grid_search_through_a_pipeline_down_to_the_objective():
    pipeline = make_pipeline(StandardScaler(), FitOnSubset(clone(SELECTOR).set_params(objective=LogDet()), SVC()))
    grid = {"fitonsubset__selector__objective__gamma": [0.1, 1.0], "fitonsubset__estimator__C": [1e-6, 10]}
    best = GridSearchCV(pipeline, grid, cv=3, error_score="raise").fit(X, Y).best_estimator_[-1]
    assert best.selector_.objective.gamma in (0.1, 1.0)
    assert best.estimator_.shape_fit_ == (30, 4)


@each_model
@pytest.mark.skipif(sklearn.__version__.startswith("1.7."), reason="its default scorer ignores a router's requests")
def test_routing_gives_each_part_what_it_requests(model, routing):
    selector = clone(SELECTOR).set_fit_request(groups=True)
    requesting = clone(model).set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
    wrapper, metadata = FitOnSubset(selector, requesting), {"groups": SITES, "sample_weight": WEIGHTS}
    splits = list(GroupKFold(2).split(X, groups=SITES))
    expected = scores_by_hand(model, splits, weights=WEIGHTS, groups=SITES, score_weights=WEIGHTS)
    assert cross_val_score(wrapper, X, Y, cv=GroupKFold(2), params=metadata) == pytest.approx(expected)
    search = GridSearchCV(make_pipeline(wrapper), {}, cv=GroupKFold(2), error_score="raise").fit(X, Y, **metadata)
    assert search.best_score_ == pytest.approx(np.mean(expected))
    assert_same_model(search.best_estimator_[-1].estimator_, by_hand(model, weights=WEIGHTS, groups=SITES))


def test_routing_by_alias_and_without_a_request(routing):
    selector = KnapsackPartitionSelector(budget=20, refine=0).set_fit_request(groups="site", costs="price")
    wrapper = FitOnSubset(selector, Ridge().set_fit_request(sample_weight="trust"))
    wrapper.fit(X, Y, site=SITES, price=WEIGHTS, trust=WEIGHTS)
    expected = clone(selector).fit(X, groups=SITES, costs=WEIGHTS)
    rows = expected.indices_
    assert_same_model(wrapper.estimator_, Ridge().fit(X[rows], Y[rows], expected.weights_ * WEIGHTS[rows]))
    for name in ("groups", "sample_weight"):
        with pytest.raises(UnsetMetadataPassedError, match=name):
            FitOnSubset(SELECTOR, Ridge()).fit(X, Y, **{name: SITES})


def test_routing_to_a_step_in_the_middle_of_a_pipeline(routing):
    clusters = FitOnSubset(clone(SELECTOR).set_fit_request(groups=True), MODELS["clusterer"])
    for pipeline, method in (
        (make_pipeline(clusters, Ridge()), "fit"),
        (make_pipeline(clone(clusters)), "fit_predict"),
    ):
        getattr(pipeline, method)(X, Y, groups=SITES)
        assert list(pipeline[0].selector_.group_counts_) == [0, 1, 2, 3, 4]


def test_weights_reach_the_last_step_of_an_inner_pipeline():
    inner = make_pipeline("passthrough", make_pipeline(Ridge()))
    assert_same_model(FitOnSubset(SELECTOR, inner).fit(X, Y).estimator_[-1][-1], by_hand(Ridge()))
    for name in ("sample_weight", "pipeline__ridge__sample_weight"):
        fitted = FitOnSubset(SELECTOR, inner).fit(X, Y, **{name: WEIGHTS})
        assert_same_model(fitted.estimator_[-1][-1], by_hand(Ridge(), weights=WEIGHTS))


def test_with_routing_an_inner_pipeline_must_request_the_weights(routing):
    inner = make_pipeline(Ridge().set_fit_request(sample_weight=True))
    assert_same_model(FitOnSubset(SELECTOR, inner).fit(X, Y).estimator_[-1], by_hand(Ridge()))
    with pytest.warns(UserWarning, match=r"Ridge does not get the selector's weights.*set_fit_request"):
        unweighted = FitOnSubset(SELECTOR, make_pipeline(Ridge())).fit(X, Y)
    declined = FitOnSubset(SELECTOR, make_pipeline(Ridge().set_fit_request(sample_weight=False))).fit(X, Y)
    assert_same_model(declined.estimator_[-1], unweighted.estimator_[-1])


def test_an_estimator_that_takes_no_weights():
    assert FitOnSubset(SELECTOR, KNeighborsClassifier(1)).fit(X, Y).estimator_.n_samples_fit_ == 30
    with pytest.raises(TypeError, match="sample_weight"):
        FitOnSubset(SELECTOR, KNeighborsClassifier()).fit(X, Y, sample_weight=WEIGHTS)


def test_the_estimators_kind_settles_what_y_means():
    assert list(FitOnSubset(SELECTOR, Ridge()).fit(X, Y).selector_.group_counts_) == ["all"]
    assert len(FitOnSubset(SELECTOR, Ridge()).fit(*load_diabetes(return_X_y=True)).selector_.indices_) == 30
    scattered = (np.arange(150) // 3) ** 2
    assert list(clone(SELECTOR).fit(X, scattered).group_counts_) == ["all"]
    fitted = FitOnSubset(QuotaSelector(quotas=2, refine=0), KNeighborsClassifier(1)).fit(X, scattered)
    assert fitted.classes_.tolist() == sorted(set(scattered))


def test_a_class_that_gets_no_row_is_named():
    names = load_iris().target_names[Y]
    with pytest.warns(UserWarning, match=r"No selected row has the classes \['virginica'\]"):
        FitOnSubset(QuotaSelector(quotas={0: 2, 1: 2, 2: 0}), SVC()).fit(X, names, groups=Y)


def test_clusterers_label_all_rows():
    wrapper = FitOnSubset(SELECTOR, MODELS["clusterer"])
    assert wrapper.fit_predict(X).tolist() == wrapper.labels_.tolist() == wrapper.estimator_.predict(X).tolist()
    assert len(cross_val_score(FitOnSubset(SELECTOR, GaussianMixture()), X, cv=FOLDS)) == 3
    wrapper.set_params(estimator=AgglomerativeClustering()).fit(X)
    assert not hasattr(wrapper, "labels_") and len(wrapper.estimator_.labels_) == 30


def test_a_transformer_is_fitted_on_the_subset_and_keeps_all_rows():
    frame = load_iris(as_frame=True).data[::-1]
    pipeline = make_pipeline(FitOnSubset(SELECTOR, PCA(2))).set_output(transform="pandas")
    result = pipeline.fit_transform(frame)
    assert pipeline[0].estimator_.n_samples_ == 30
    assert result.index.equals(frame.index) and list(result) == list(pipeline.get_feature_names_out())


@pytest.mark.parametrize("kind", [sparse.coo_array, sparse.csr_matrix, pd.DataFrame, pl.DataFrame, np.ndarray.tolist])
def test_other_containers(kind):
    model = SVC(gamma=1.0)
    expected = cross_val_predict(FitOnSubset(SELECTOR, model), X, Y, cv=FOLDS)
    assert (cross_val_predict(FitOnSubset(SELECTOR, model), kind(X), Y.tolist(), cv=FOLDS) == expected).mean() > 0.98


def test_dask_collections_are_cut_to_the_selected_rows():
    arrays, frames = pytest.importorskip("dask.array"), pytest.importorskip("dask.dataframe")
    frame = load_iris(as_frame=True).data
    for data, in_memory in ((arrays.from_array(X, 50), X), (frames.from_pandas(frame, 3), frame)):
        wrapper = FitOnSubset(SELECTOR, Ridge()).fit(
            data, arrays.from_array(Y), sample_weight=arrays.from_array(WEIGHTS)
        )
        rows, weights = wrapper.selector_.indices_, wrapper.selector_.weights_
        assert_same_model(wrapper.estimator_, Ridge().fit(X[rows], Y[rows], weights * WEIGHTS[rows]))
        assert wrapper.predict(in_memory).shape == (150,)


def test_a_precomputed_kernel_is_cut_on_both_sides():
    on_kernel = FitOnSubset(FairCoverSelector(FacilityLocation("precomputed"), n_samples=9), SVC(kernel="precomputed"))
    results = cross_validate(on_kernel, rbf_kernel(X, gamma=0.5), Y, cv=FOLDS, return_estimator=True)
    for fitted, score, (train, test) in zip(results["estimator"], results["test_score"], FOLDS.split(X), strict=True):
        rows = train[fitted.selector_.indices_]
        assert score == SVC(gamma=0.5).fit(X[rows], Y[rows], fitted.selector_.weights_).score(X[test], Y[test])
    with pytest.raises(ValueError, match="a column for each of the 100 training rows"):
        fitted.predict(X)


def test_group_columns_reach_the_estimator():
    frame = load_iris(as_frame=True).data.assign(site=np.array(list("vwxyz"))[SITES])
    selector = clone(SELECTOR).set_params(group_by="site")
    with pytest.raises(ValueError, match=r"group_by='site' too.*ColumnTransformer"):
        FitOnSubset(selector, SVC()).fit(frame, Y)
    encoded = make_pipeline(make_column_transformer((OneHotEncoder(), ["site"]), remainder="passthrough"), SVC())
    wrapper = FitOnSubset(selector, encoded).fit(frame, Y)
    assert wrapper.selector_.group_counts_ == dict.fromkeys("vwxyz", 6)
    assert wrapper.score(frame, Y) > 0.8
    assert wrapper.feature_names_in_.tolist() == list(frame)


@pytest.mark.parametrize(
    ("wrapper", "arguments", "error", "message"),
    [
        (FitOnSubset(Ridge(), SELECTOR), {}, TypeError, "first argument must be a fairselect selector"),
        (FitOnSubset(FairCoverSelector, Ridge()), {}, TypeError, "first argument"),
        (FitOnSubset(SELECTOR, Ridge), {}, TypeError, "instance"),
        (FitOnSubset(SELECTOR, Ridge(), "yes"), {}, ValueError, "use_weights"),
        (FitOnSubset(SELECTOR, Ridge()), {"y": None}, ValueError, "requires y"),
        (FitOnSubset(SELECTOR, Ridge()), {"y": Y[1:]}, ValueError, "y has 149 entries"),
        (FitOnSubset(SELECTOR, Ridge()), {"sample_weight": WEIGHTS[:30]}, ValueError, "sample_weight has 30 entries"),
        (FitOnSubset(SELECTOR, Ridge()), {"sample_weight": WEIGHTS[:, None]}, ValueError, "one number for each row"),
        (FitOnSubset(SELECTOR, Ridge()), {"sample_weight": pd.Series(WEIGHTS)[::-1]}, ValueError, "index of sample_w"),
        (FitOnSubset(KnapsackPartitionSelector(budget=0), Ridge()), {}, ValueError, "chose no rows"),
    ],
)
def test_misuse(wrapper, arguments, error, message):
    with pytest.raises(error, match=message):
        wrapper.fit(pd.DataFrame(X), **{"y": Y} | arguments)
    assert not hasattr(wrapper, "selector_")
