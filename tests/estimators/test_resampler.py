"""Resampler in imbalanced-learn's own Pipeline."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from fairselect import FairCoverSelector, Resampler
from tests.estimators import cases

make_pipeline = pytest.importorskip("imblearn.pipeline").make_pipeline
X, Y = (values[:115] for values in load_iris(return_X_y=True))
SITES = np.arange(115) % 2
SELECTOR = FairCoverSelector(n_samples=30, shares="equal", tolerance=0, refine=0)


@cases.each(cases.LIMITED)
def test_the_model_is_fitted_on_the_selected_rows_and_predicts_all(selector):
    pipeline = make_pipeline(StandardScaler(), Resampler(selector), SVC()).fit(X, Y)
    scaled = StandardScaler().fit_transform(X)
    rows = clone(selector).fit(scaled, Y).indices_
    assert pipeline[1].sample_indices_.tolist() == rows.tolist()
    np.testing.assert_allclose(
        pipeline.decision_function(X), SVC().fit(scaled[rows], Y[rows]).decision_function(scaled)
    )


def test_it_balances_classes_and_keeps_frames():
    frame, labels = pd.DataFrame(X, np.arange(115) * 2), pd.Series(Y, np.arange(115) * 2, name="kind")
    pipeline = make_pipeline(Resampler(SELECTOR))
    subset, subset_labels = pipeline.fit_resample(frame, labels)
    assert subset_labels.value_counts().tolist() == [10, 10, 10]
    pd.testing.assert_frame_equal(subset, frame.iloc[pipeline[0].sample_indices_])
    pd.testing.assert_series_equal(subset_labels, labels.loc[subset.index])
    assert Resampler(SELECTOR).fit_resample(X)[1] is None


def test_grid_search():
    pipeline = make_pipeline(Resampler(SELECTOR), SVC())
    search = GridSearchCV(pipeline, {"resampler__selector__n_samples": [6, 24]}, cv=3, error_score="raise").fit(X, Y)
    assert search.best_estimator_[-1].shape_fit_[0] == search.best_params_["resampler__selector__n_samples"]


def test_groups_reach_the_selector_by_column_and_by_routing():
    expected = clone(SELECTOR).fit(X, Y, groups=SITES).indices_.tolist()
    by_column = Resampler(clone(SELECTOR).set_params(group_by=4))
    pipeline = make_pipeline(by_column, SVC()).fit(pd.DataFrame(np.column_stack([X, SITES])), Y)
    assert pipeline[0].sample_indices_.tolist() == expected
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(Resampler(clone(SELECTOR).set_fit_request(groups="site")), SVC())
        assert pipeline.fit(X, Y, site=SITES)[0].sample_indices_.tolist() == expected


def test_only_a_selector_will_do():
    with pytest.raises(TypeError, match="must be a fairselect selector"):
        Resampler(SVC()).fit_resample(X, Y)
