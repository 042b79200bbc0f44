"""TrainingSelector and the wrappers with XGBoost, LightGBM, encoders, and estimators that wrap others."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy import sparse
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import BaggingRegressor, HistGradientBoostingClassifier, VotingRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.multioutput import MultiOutputRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder, StandardScaler
from sklearn.tree import DecisionTreeClassifier

from fairselect import FairCoverSelector, FitOnSubset, QuotaSelector, Resampler, StreamingSelector, TrainingSelector
from fairselect._estimators.training.space import feature_space
from tests.estimators.training_cases import brief_networks, people  # noqa: F401

xgboost, lightgbm = pytest.importorskip("xgboost"), pytest.importorskip("lightgbm")
pytestmark = pytest.mark.filterwarnings("error")
X, Y, SEX = people(300, seed=0)
NEW_X, NEW_Y, _ = people(300, seed=1)  # as many rows as X, which must not get them cut
WEIGHTS = np.random.default_rng(0).uniform(0.5, 2, 300)
COVER = FairCoverSelector(n_samples=30, refine=0)
XGB = xgboost.XGBClassifier(n_estimators=30, learning_rate=1, early_stopping_rounds=2, n_jobs=1)
LGBM = lightgbm.LGBMClassifier(learning_rate=1, min_child_samples=3, verbose=-1, n_jobs=1)
EARLY_STOPPING = {
    "XGBoost": (XGB, {"eval_set": [(NEW_X, NEW_Y)], "sample_weight_eval_set": [WEIGHTS], "verbose": False}),
    "LightGBM": (
        LGBM,
        {
            "eval_X": NEW_X,
            "eval_y": NEW_Y,
            "eval_sample_weight": [WEIGHTS],
            "callbacks": [lightgbm.early_stopping(2, verbose=False)],
        },
    ),
    "scikit-learn": (
        HistGradientBoostingClassifier(learning_rate=1, min_samples_leaf=3, early_stopping=True, n_iter_no_change=2),
        {"X_val": NEW_X, "y_val": NEW_Y, "sample_weight_val": WEIGHTS},
    ),
}


@pytest.mark.parametrize(("model", "params"), EARLY_STOPPING.values(), ids=EARLY_STOPPING)
def test_early_stopping_reaches_the_trials_and_the_final_fit(model, params):
    for selector, own in ((TrainingSelector(n_samples=40), {"difficulty": X[:, 2]}), (COVER, {})):
        wrapper = FitOnSubset(selector, model, use_weights=False).fit(X, Y, sample_weight=WEIGHTS, **params, **own)
        rows = wrapper.selector_.indices_
        by_hand = clone(model).fit(X[rows], Y[rows], sample_weight=WEIGHTS[rows], **params)
        np.testing.assert_allclose(wrapper.predict_proba(NEW_X), by_hand.predict_proba(NEW_X))
        assert "left out" not in str(wrapper.selector_.report())


def test_fit_parameters_reach_a_selectors_own_estimator_and_its_trials_print_nothing(capsys):
    params = {"eval_set": [(NEW_X, NEW_Y)], "difficulty": X[:, 2]}
    selector = TrainingSelector(XGB, n_samples=8)
    rows = clone(selector).fit(X, Y, **params).indices_.tolist()
    assert Resampler(selector).fit(X, Y, **params).sample_indices_.tolist() == rows
    assert not capsys.readouterr().out
    assert FitOnSubset(selector, XGB).fit(X, Y, **params).selector_.indices_.tolist() == rows
    FitOnSubset(TrainingSelector(LogisticRegression(), n_samples=8), XGB).fit(X, Y, **params)
    in_pipeline = FitOnSubset(TrainingSelector(n_samples=8), make_pipeline("passthrough", XGB))
    in_pipeline.fit(X, Y, xgbclassifier__eval_set=params["eval_set"], difficulty=X[:, 2])
    assert in_pipeline.selector_.indices_.tolist() == rows


def test_routed_fit_parameters_reach_the_trials():
    with sklearn.config_context(enable_metadata_routing=True):
        model = clone(XGB).set_fit_request(eval_set=True)
        wrapper = FitOnSubset(TrainingSelector(n_samples=8), model).fit(X, Y, eval_set=[(NEW_X, NEW_Y)])
    assert wrapper.estimator_.best_iteration < 29


def test_a_failure_gets_no_advice_that_does_not_apply():
    with pytest.raises(ValueError, match="early stopping") as caught:
        TrainingSelector(XGB, n_samples=40).fit(X, Y)
    assert "TableEncoder" not in str(caught.value) and "scoring" not in str(caught.value)


def test_our_warning_of_a_lost_class_comes_before_xgboosts_error():
    labels = np.arange(300) % 3
    with pytest.raises(UserWarning, match=r"No selected row has the classes \[1\]"):
        FitOnSubset(QuotaSelector(quotas={"0": 2, "1": 0, "2": 2}), xgboost.XGBClassifier()).fit(
            X, labels, groups=labels.astype(str)
        )


@pytest.mark.parametrize(
    ("encoder", "cure"),
    [
        (OneHotEncoder(), {"handle_unknown": "ignore"}),
        (OrdinalEncoder(), {"handle_unknown": "use_encoded_value", "unknown_value": -1}),
    ],
)
def test_a_rare_category_gets_the_true_cure(encoder, cure):
    frame = pd.DataFrame({"size": X[:, 0], "town": [f"t{code}" for code in np.arange(300) % 60]})

    def fit(encoder):
        model = make_pipeline(make_column_transformer((encoder, ["town"]), remainder="passthrough"), LGBM)
        return TrainingSelector(model, n_samples=6, features="table").fit(frame, Y, difficulty=X[:, 2])

    with pytest.raises(ValueError, match=f"{type(encoder).__name__} handle_unknown='{cure['handle_unknown']}'"):
        fit(encoder)
    assert len(fit(clone(encoder).set_params(**cure)).indices_) == 6


def test_text_for_a_bare_model_gets_the_true_cure():
    frame = pd.DataFrame({"size": X[:, 0], "sex": SEX})
    for model in (LogisticRegression(), DecisionTreeClassifier()):
        with pytest.raises(ValueError, match=r"make_pipeline\(TableEncoder\(\), model\)"):
            TrainingSelector(model, n_samples=30, features="table").fit(frame, Y)


def with_gaps(n_columns):
    """Whether the first column is missing tells the label, and the second is missing throughout."""
    points = np.random.default_rng(0).normal(size=(300, n_columns))
    points[Y == 1, 0] = points[:, 1] = np.nan
    return points


@pytest.mark.parametrize(
    "container", [np.array, sparse.csr_matrix, lambda points: pd.DataFrame(points).add_prefix("x")]
)
def test_nan_reaches_a_model_that_takes_it(container):
    points = container(with_gaps(4))
    model = FitOnSubset(TrainingSelector(n_samples=12), clone(LGBM).set_params(n_estimators=3)).fit(points, Y)
    assert model.score(points, Y) > 0.9 and "no better than chance" not in str(model.selector_.report())


@pytest.mark.parametrize("points", [with_gaps(4), with_gaps(210), sparse.csr_array(with_gaps(210))])
def test_the_teachers_columns_have_no_gaps_and_x_keeps_its_own(points):
    assert np.isfinite(feature_space(points)).all()
    assert np.isnan(points.data if sparse.issparse(points) else points).any()


@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
@pytest.mark.parametrize("row", [7, 299])
def test_one_nan_stops_a_model_that_takes_none_before_the_teacher_trains(container, row, monkeypatch):
    monkeypatch.setattr("fairselect._estimators.training.selector.teach", lambda *_: pytest.fail("It trained."))
    points = X.copy()
    points[row, 2] = np.nan
    with pytest.raises(ValueError, match=r"(?s)contains NaN.*imputer"):
        TrainingSelector(LogisticRegression(), n_samples=12).fit(container(points), Y)


def test_sparse_dummies_beside_a_sparse_number_give_the_dense_frames_rows():
    frame = pd.get_dummies(pd.Series(SEX), sparse=True).assign(size=pd.arrays.SparseArray(X[:, 0], fill_value=0))
    model = FitOnSubset(TrainingSelector(n_samples=8), LogisticRegression())
    ours, dense = (clone(model).fit(table, Y, difficulty=X[:, 2]) for table in (frame, frame.sparse.to_dense()))
    assert ours.selector_.indices_.tolist() == dense.selector_.indices_.tolist()
    assert ours.score(frame, Y) == dense.score(frame.sparse.to_dense(), Y)


class Recorder(Ridge):
    def fit(self, X, y, sample_weight=None):
        self.weights_ = sample_weight
        return super().fit(X, y, sample_weight)


SCALED = make_pipeline(StandardScaler(), Recorder())
WRAPPED = {
    "search": (GridSearchCV(Recorder(), {"alpha": [1]}, cv=2), lambda fitted: fitted.best_estimator_),
    "search of a pipeline": (
        RandomizedSearchCV(SCALED, {"recorder__alpha": [1]}, n_iter=1, cv=2),
        lambda fitted: fitted.best_estimator_[-1],
    ),
    "target": (TransformedTargetRegressor(Recorder()), lambda fitted: fitted.regressor_),
    "pipeline of a target": (
        make_pipeline(TransformedTargetRegressor(SCALED)),
        lambda fitted: fitted[-1].regressor_[-1],
    ),
    "vote": (VotingRegressor([("a", Recorder())]), lambda fitted: fitted.estimators_[0]),
    "outputs": (MultiOutputRegressor(SCALED), lambda fitted: fitted.estimators_[1][-1]),
}


@pytest.mark.parametrize(("model", "innermost"), WRAPPED.values(), ids=WRAPPED)
@pytest.mark.parametrize("given", [None, WEIGHTS], ids=["ours", "both"])
def test_weights_reach_a_model_inside_a_wrapper(model, innermost, given):
    y = X[:, :2] if isinstance(model, MultiOutputRegressor) else X[:, 0]
    wrapper = FitOnSubset(COVER, model).fit(X, y, sample_weight=given)
    expected = wrapper.selector_.weights_ * (1 if given is None else given[wrapper.selector_.indices_])
    np.testing.assert_allclose(innermost(wrapper.estimator_).weights_, expected)


@pytest.mark.parametrize(
    "model",
    [
        VotingRegressor([("a", SCALED)]),
        MultiOutputRegressor(KNeighborsRegressor()),
        OneVsRestClassifier(LogisticRegression()),
    ],
)
def test_a_wrapper_that_refuses_our_weights_is_fitted_without_and_a_warning_says_so(model):
    y = X[:, :2] if isinstance(model, MultiOutputRegressor) else Y
    with pytest.warns(UserWarning, match="without the selector's weights"):
        assert len(FitOnSubset(COVER, model).fit(X, y).predict(X)) == 300
    with pytest.raises((TypeError, ValueError)):
        FitOnSubset(COVER, model).fit(X, y, sample_weight=WEIGHTS)


def test_a_wrapper_that_uses_weights_itself_gets_them():
    wrapper = FitOnSubset(COVER, BaggingRegressor(SCALED, 20, max_samples=30, random_state=0)).fit(X, Y)
    rows, weights = wrapper.selector_.indices_, wrapper.selector_.weights_
    np.testing.assert_allclose(wrapper.predict(X), clone(wrapper.estimator).fit(X[rows], Y[rows], weights).predict(X))


def test_with_routing_a_search_must_request_the_weights():
    with sklearn.config_context(enable_metadata_routing=True), pytest.warns(UserWarning, match="set_fit_request"):
        FitOnSubset(COVER, GridSearchCV(Ridge(), {"alpha": [1]}, cv=2)).fit(X, Y)


@pytest.mark.parametrize("wrap", [Resampler, lambda selector: FitOnSubset(selector, Ridge())])
def test_a_streams_bad_parameter_is_a_value_error(wrap):
    with pytest.raises(ValueError, match="n_samples"):
        wrap(StreamingSelector(FairCoverSelector(n_samples=-3))).fit(X, Y)
