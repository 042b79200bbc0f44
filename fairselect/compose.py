"""Selection as a step before a model."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone, is_regressor
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
    process_routing,
)
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

from fairselect._inputs.containers import count_rows, is_dask, take_rows

__all__ = ["FitOnSubset", "Resampler"]

_SELECTOR_ARGUMENTS = ("groups", "costs", "initial")
_DELEGATED = (
    "predict",
    "predict_proba",
    "predict_log_proba",
    "decision_function",
    "score_samples",
    "transform",
    "score",
)


def _estimator_has(method: str) -> Callable[[Any], bool]:
    return lambda self: hasattr(getattr(self, "estimator_", self.estimator), method)


def _is_routing() -> bool:
    return bool(get_config()["enable_metadata_routing"])


class FitOnSubset(MetaEstimatorMixin, BaseEstimator):
    """Select rows while fitting, fit a model on them, and predict on any rows.

    A scikit-learn ``Pipeline`` cannot drop rows of ``y``, so a selector before a model goes in here.

    Parameters
    ----------
    selector : a fairselect selector
    estimator : a classifier, regressor or clusterer
        It sees all columns of X, those in the selector's ``group_by`` included.
    use_weights : bool, default=True
        Pass the selector's ``weights_``, times any ``sample_weight``, if the estimator (or the last
        step of a pipeline) takes ``sample_weight``.

    Attributes
    ----------
    selector_, estimator_
        The fitted clones.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.svm import SVC
    >>> from fairselect import FairCoverSelector
    >>> X, y = load_iris(return_X_y=True)
    >>> model = FitOnSubset(FairCoverSelector(n_samples=30), SVC()).fit(X, y)
    >>> model.estimator_.shape_fit_, model.predict(X).shape
    ((30, 4), (150,))
    """

    def __init__(self, selector: Any, estimator: Any, use_weights: bool = True) -> None:
        self.selector = selector
        self.estimator = estimator
        self.use_weights = use_weights

    def fit(self, X: Any, y: Any = None, **params: Any) -> "FitOnSubset":
        """Select rows, and fit the estimator on them.

        ``groups``, ``costs`` and ``initial`` go to the selector, and other parameters to the estimator;
        with metadata routing, each gets what it requests. Those with one entry for each row, such as
        ``sample_weight``, are cut to the selected rows.
        """
        _check_selector(self.selector)
        if y is None and get_tags(self.estimator).target_tags.required:
            raise ValueError(f"{type(self.estimator).__name__} requires y to be passed, but the target y is None.")
        if _is_routing():
            routed = process_routing(self, "fit", **params)
            for_selector, params = routed.selector.fit, dict(routed.estimator.fit)
        else:
            for_selector = {name: params.pop(name) for name in _SELECTOR_ARGUMENTS if name in params}
        selector, estimator = clone(self.selector), clone(self.estimator)
        n_rows = count_rows(X)
        for name, value in (("y", y), ("sample_weight", params.get("sample_weight"))):
            if value is not None and not np.isscalar(value) and count_rows(value) != n_rows:
                raise ValueError(
                    f"{name} has {count_rows(value)} entries, but X has {n_rows} rows. It needs one for each row."
                )
        selector.fit(X, None if is_regressor(estimator) else y, **for_selector)

        params = {
            name: _subset(value, selector) if _has_rows(value, n_rows) else value for name, value in params.items()
        }
        if name := _weight_parameter(estimator):
            given = params.pop("sample_weight", params.get(name))
            weights = selector.weights_ if self.use_weights and np.ptp(selector.weights_) else None
            if weights is not None or given is not None:
                params[name] = given if weights is None else weights if given is None else weights * np.asarray(given)
        estimator.fit(_subset(X, selector), None if y is None else _subset(y, selector), **params)
        self.selector_, self.estimator_ = selector, estimator
        vars(self).pop("labels_", None)
        if get_tags(estimator).estimator_type == "clusterer" and hasattr(estimator, "predict"):
            self.labels_ = estimator.predict(X)
        return self

    @available_if(_estimator_has("predict"))
    def predict(self, X: Any, **params: Any) -> Any:
        """The fitted estimator's ``predict``."""
        return self._call("predict", X, **params)

    @available_if(lambda self: _estimator_has("predict")(self) and _estimator_has("fit_predict")(self))
    def fit_predict(self, X: Any, y: Any = None, **params: Any) -> Any:
        """Fit on the subset, then predict for all rows."""
        return self.fit(X, y, **params).predict(X)

    @available_if(_estimator_has("predict_proba"))
    def predict_proba(self, X: Any, **params: Any) -> Any:
        """The fitted estimator's ``predict_proba``."""
        return self._call("predict_proba", X, **params)

    @available_if(_estimator_has("predict_log_proba"))
    def predict_log_proba(self, X: Any, **params: Any) -> Any:
        """The fitted estimator's ``predict_log_proba``."""
        return self._call("predict_log_proba", X, **params)

    @available_if(_estimator_has("decision_function"))
    def decision_function(self, X: Any, **params: Any) -> Any:
        """The fitted estimator's ``decision_function``."""
        return self._call("decision_function", X, **params)

    @available_if(_estimator_has("score_samples"))
    def score_samples(self, X: Any) -> Any:
        """The fitted estimator's ``score_samples``."""
        return self._call("score_samples", X)

    @available_if(_estimator_has("transform"))
    def transform(self, X: Any, **params: Any) -> Any:
        """The fitted estimator's ``transform``, of all rows."""
        return self._call("transform", X, **params)

    @available_if(_estimator_has("transform"))
    def fit_transform(self, X: Any, y: Any = None, **params: Any) -> Any:
        """Fit on the subset, then transform all rows."""
        return self.fit(X, y, **params).transform(X)

    @available_if(_estimator_has("score"))
    def score(self, X: Any, y: Any = None, **params: Any) -> float:
        """The fitted estimator's ``score``, on all rows."""
        return self._call("score", X, y, **params)

    @property
    def classes_(self) -> Any:
        return self.estimator_.classes_

    @property
    def n_features_in_(self) -> int:
        return self.selector_.n_features_in_

    @property
    def feature_names_in_(self) -> Any:
        return self.selector_.feature_names_in_

    def get_metadata_routing(self) -> MetadataRouter:
        """Fit metadata goes to whichever of the selector and the estimator requests it."""
        to_estimator = MethodMapping().add(caller="fit", callee="fit")
        for method in _DELEGATED:
            if method != "score_samples":
                to_estimator.add(caller=method, callee=method)
        router = MetadataRouter(owner=type(self).__name__)
        router.add(selector=self.selector, method_mapping=MethodMapping().add(caller="fit", callee="fit"))
        return router.add(estimator=self.estimator, method_mapping=to_estimator)

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), copy.deepcopy(get_tags(self.estimator))
        for name in (
            "estimator_type",
            "target_tags",
            "classifier_tags",
            "regressor_tags",
            "transformer_tags",
        ):
            setattr(tags, name, getattr(inner, name))
        tags.input_tags.sparse = inner.input_tags.sparse
        return tags

    def _call(self, method: str, *arguments: Any, **params: Any) -> Any:
        check_is_fitted(self)
        if params and _is_routing():
            params = process_routing(self, method, **params).estimator[method]
        return getattr(self.estimator_, method)(*arguments, **params)


class Resampler(BaseEstimator):
    """A selector as a sampler for imbalanced-learn's ``Pipeline``, which rejects steps that can transform.

    Parameters
    ----------
    selector : a fairselect selector

    Attributes
    ----------
    selector_
        The fitted clone.
    sample_indices_ : ndarray of int
        Positions of the selected rows.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from fairselect import FairCoverSelector
    >>> X, y = Resampler(FairCoverSelector(n_samples=6)).fit_resample(*load_iris(return_X_y=True))
    >>> y
    array([0, 0, 1, 1, 2, 2])
    """

    def __init__(self, selector: Any) -> None:
        self.selector = selector

    def fit(self, X: Any, y: Any = None, *, groups: Any = None, costs: Any = None, initial: Any = None) -> "Resampler":
        """Fit a clone of the selector."""
        _check_selector(self.selector)
        priced = {} if costs is None else {"costs": costs}
        selector = clone(self.selector).fit(X, y, groups=groups, initial=initial, **priced)
        self.selector_, self.sample_indices_, self.n_features_in_ = (
            selector,
            selector.indices_,
            selector.n_features_in_,
        )
        return self

    def fit_resample(
        self, X: Any, y: Any = None, *, groups: Any = None, costs: Any = None, initial: Any = None
    ) -> tuple[Any, Any]:
        """The selected rows of X and of y."""
        selector = self.fit(X, y, groups=groups, costs=costs, initial=initial).selector_
        return selector.transform(X), None if y is None else selector.transform(y)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _check_selector(selector: Any) -> None:
    if not (hasattr(selector, "get_support") and hasattr(selector, "report")):
        raise TypeError(
            f"The first argument must be a fairselect selector, such as FairCoverSelector(), got {selector!r}."
        )


def _has_rows(value: Any, n_rows: int) -> bool:
    try:
        return count_rows(value) == n_rows
    except TypeError:
        return False


def _subset(value: Any, selector: Any) -> Any:
    rows = take_rows(value, selector.indices_)
    return rows.compute() if is_dask(rows) else rows


def _weight_parameter(estimator: Any) -> str | None:
    """The name under which the estimator's ``fit`` takes row weights, if it does."""
    if has_fit_parameter(estimator, "sample_weight"):
        return "sample_weight"
    if _is_routing():
        return "sample_weight" if get_routing_for_object(estimator).consumes("fit", ["sample_weight"]) else None
    if isinstance(estimator, Pipeline) and hasattr(estimator.steps[-1][1], "fit"):
        step, last = estimator.steps[-1]
        return (name := _weight_parameter(last)) and f"{step}__{name}"
    return None
