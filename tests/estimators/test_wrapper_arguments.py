"""The selectors' fit arguments reach them whole through FitOnSubset and Resampler."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.linear_model import Ridge
from sklearn.multiclass import OneVsRestClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.tree import DecisionTreeClassifier

from fairselect import FairCoverSelector, FitOnSubset, Resampler

X, Y = load_iris(return_X_y=True)
WEIGHTS = np.random.default_rng(0).exponential(size=150)
SELECTOR = FairCoverSelector(n_samples=12, refine=0)
# query and existing have as many rows as X, and must not be taken for its rows.
ARGUMENTS = {"candidates": np.arange(150) % 2 == 0, "query": X * 0.8, "existing": X[::-1] + 0.3}


class Recorder(Ridge):
    def fit(self, X, y, sample_weight=None):
        self.weights_ = sample_weight
        return super().fit(X, y, sample_weight)


@pytest.mark.parametrize("name", ARGUMENTS)
@pytest.mark.parametrize("routing", [False, True])
def test_an_argument_reaches_the_selector(name, routing):
    argument = {name: ARGUMENTS[name]}
    expected = clone(SELECTOR).fit(X, **argument).indices_.tolist()
    assert expected != clone(SELECTOR).fit(X).indices_.tolist()
    with sklearn.config_context(enable_metadata_routing=routing):
        selector = clone(SELECTOR).set_fit_request(**{name: True}) if routing else SELECTOR
        model = FitOnSubset(selector, Ridge(), use_weights=False).fit(X, Y, **argument)
        assert model.selector_.indices_.tolist() == expected
        assert Resampler(selector).fit(X, **argument).sample_indices_.tolist() == expected


def test_sample_weight_reaches_the_selector_only_by_routing_and_counts_once():
    plain, weighted = clone(SELECTOR).fit(X), clone(SELECTOR).fit(X, sample_weight=WEIGHTS)
    unrouted = FitOnSubset(SELECTOR, Recorder()).fit(X, Y, sample_weight=WEIGHTS)
    assert unrouted.selector_.indices_.tolist() == plain.indices_.tolist() != weighted.indices_.tolist()
    np.testing.assert_allclose(unrouted.estimator_.weights_, plain.weights_ * WEIGHTS[plain.indices_])
    assert Resampler(SELECTOR).fit(X, sample_weight=WEIGHTS).sample_indices_.tolist() == weighted.indices_.tolist()
    with sklearn.config_context(enable_metadata_routing=True):
        parts = (part.set_fit_request(sample_weight=True) for part in (clone(SELECTOR), Recorder()))
        routed = FitOnSubset(*parts).fit(X, Y, sample_weight=WEIGHTS)
    np.testing.assert_allclose(routed.estimator_.weights_, weighted.weights_)


def test_a_model_keeps_an_argument_that_its_own_fit_names():
    class Scored(Ridge):
        def fit(self, X, y, scores=None):
            self.scores_ = scores
            return super().fit(X, y)

    model = FitOnSubset(SELECTOR, Scored()).fit(X, Y, scores=WEIGHTS)
    np.testing.assert_array_equal(model.estimator_.scores_, WEIGHTS[model.selector_.indices_])


@pytest.mark.parametrize(
    ("container", "model", "name"),
    [
        (np.asarray, KNeighborsClassifier(), "2"),
        (lambda tags: pd.DataFrame(tags, columns=list("abcd")), DecisionTreeClassifier(), "'c'"),
        (sparse.csr_array, OneVsRestClassifier(KNeighborsClassifier()), "2"),
    ],
)
@pytest.mark.filterwarnings("ignore:Label not")
def test_a_tag_that_gets_no_row_is_named(container, model, name):
    tags = np.c_[Y == 0, Y == 1, Y == 2, np.zeros(150)].astype(int)  # no row at all has the last
    with pytest.warns(UserWarning, match=rf"No selected row has the tags \[{name}\]"):
        FitOnSubset(SELECTOR, model).fit(X, container(tags), groups=np.zeros(150), candidates=Y < 2)
