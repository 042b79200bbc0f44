"""A model that is fitted on the selected rows only."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from sklearn.base import MetaEstimatorMixin, clone, is_classifier, is_regressor
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import (
    UNUSED,
    MetadataRouter,
    MethodMapping,
    process_routing,
)
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

from fairselect._containers.kinds import count_rows, is_pandas
from fairselect._estimators.training.fit_params import (
    checked_params,
    names_parameter,
    params_for_rows,
    subset,
    with_one_sparse_type,
)
from fairselect._estimators.training.selector import TrainingSelector
from fairselect._estimators.wrappers.lost_classes import warn_of_lost_classes
from fairselect._estimators.wrappers.weights import fit_with_weights, with_given_weights
from fairselect._estimators.wrappers.wrapper import SelectorWrapper, is_routing
from fairselect._inputs.arguments import FIT_ARGUMENTS, aligned
from fairselect._inputs.labels import as_classes
from fairselect._inputs.parameters import check_choice
from fairselect._utils.arrays import Array

_ALWAYS_FOR_SELECTOR = ("groups", "costs", "initial")
_ROUTED = ("predict", "predict_proba", "predict_log_proba", "decision_function", "transform", "score")


def _estimator_has(method: str) -> Callable[[Any], bool]:
    return lambda self: hasattr(getattr(self, "estimator_", self.estimator), method)


class FitOnSubset(MetaEstimatorMixin, SelectorWrapper):
    """Select rows while fitting, fit a model on them, and predict on any rows.

    A scikit-learn ``Pipeline`` cannot drop rows of ``y``, so a selector before a model goes in here.

    Parameters
    ----------
    selector : a fairselect selector
        A `TrainingSelector` that has no estimator of its own tries its subsets with this one.
    estimator : a classifier, regressor or clusterer
        It sees all columns of X, those in the selector's ``group_by`` included.
    use_weights : bool, default=True
        Pass the selector's ``weights_``, times any ``sample_weight``, if the estimator takes ``sample_weight``,
        or the model inside it does, as in a pipeline or a search.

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

    __metadata_request__score: ClassVar = {"sample_weight": UNUSED}  # the estimator makes that request

    def __init__(self, selector: Any, estimator: Any, use_weights: bool = True) -> None:
        self.selector = selector
        self.estimator = estimator
        self.use_weights = use_weights

    def fit(self, X: Any, y: Any = None, **params: Any) -> "FitOnSubset":
        """Select rows, and fit the estimator on them.

        The selectors' own arguments, such as ``groups``, ``candidates`` and ``query``, go to the selector.
        ``sample_weight`` and all others go to the estimator, cut to the selected rows if they have an entry for
        each row, and to the trials of a `TrainingSelector`. With metadata routing, each gets what it requests.
        """
        self._check_selector()
        check_choice("use_weights", self.use_weights, (True, False))
        selector, estimator = clone(self.selector), clone(self.estimator)
        if y is None and get_tags(estimator).target_tags.required:
            raise ValueError(f"{type(estimator).__name__} requires y to be passed, but the target y is None.")
        if is_routing():
            routed = process_routing(self, "fit", **params)
            for_selector, params = routed.selector.fit, dict(routed.estimator.fit)
        else:
            for_selector = {
                name: params.pop(name) for name in list(params) if _is_for_selector(name, selector, estimator)
            }
        is_routed_to_both = params.get("sample_weight") is for_selector.get("sample_weight", False)
        n_rows = count_rows(X)
        y = aligned(y, "y", X, n_rows)
        params = checked_params(params, X, n_rows)

        if isinstance(selector, TrainingSelector):
            _fit_with_trials(selector, estimator, X, y, for_selector, params)
        else:
            selector.fit(X, _labels_for_selector(estimator, y), **for_selector)
        rows = selector.indices_
        if not len(rows):
            raise ValueError("The selector chose no rows, so there is nothing to fit on. Raise its budget or target.")
        if is_classifier(estimator):  # before the fit, which a missing class may stop
            warn_of_lost_classes(y, selector)
        params = params_for_rows(params, rows, n_rows)
        # A TrainingSelector tried its rows without weights, and some models change even when all weights are 1.
        weights = selector.weights_ if self.use_weights and not isinstance(selector, TrainingSelector) else None
        if weights is not None and is_routed_to_both and hasattr(selector, "representative_"):
            del params["sample_weight"]  # each of weights_ is already a sum of these
        chosen = _for_estimator(subset(X, rows), selector, estimator)
        with _explaining_text_columns(selector):
            estimator = fit_with_weights(estimator, chosen, None if y is None else subset(y, rows), params, weights)

        fitted = {"selector_": selector, "estimator_": estimator}
        if get_tags(estimator).estimator_type == "clusterer" and hasattr(estimator, "predict"):
            fitted["labels_"] = estimator.predict(_for_estimator(X, selector, estimator))
        self.__dict__.pop("labels_", None)
        self.__dict__.update(fitted)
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
    def score(self, X: Any, y: Any = None, sample_weight: Any = None, **params: Any) -> float:
        """The fitted estimator's ``score``, on all rows."""
        # A search weights its scores only if it finds sample_weight in this signature.
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        return self._call("score", X, y, **weights, **params)

    @available_if(_estimator_has("get_feature_names_out"))
    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The fitted estimator's output names."""
        check_is_fitted(self)
        return self.estimator_.get_feature_names_out(input_features)

    @available_if(_estimator_has("set_output"))
    def set_output(self, *, transform: str | None = None) -> "FitOnSubset":
        """Set the container that the estimator's ``transform`` returns, as a ``Pipeline`` does for its steps."""
        for estimator in (self.estimator, getattr(self, "estimator_", self.estimator)):
            estimator.set_output(transform=transform)
        return self

    @property
    def classes_(self) -> Any:
        return self.estimator_.classes_

    def get_metadata_routing(self) -> MetadataRouter:
        """Fit metadata goes to whichever of the selector and the estimator requests it."""
        to_selector, to_estimator = MethodMapping(), MethodMapping()
        for method in ("fit", "fit_predict", "fit_transform"):
            to_selector.add(caller=method, callee="fit")
            to_estimator.add(caller=method, callee="fit")
        for method in _ROUTED:
            to_estimator.add(caller=method, callee=method)
        router = MetadataRouter(owner=type(self).__name__).add(selector=self.selector, method_mapping=to_selector)
        return router.add(estimator=self.estimator, method_mapping=to_estimator)

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), copy.deepcopy(get_tags(self.estimator))
        for name in ("estimator_type", "target_tags", "classifier_tags", "regressor_tags", "transformer_tags"):
            setattr(tags, name, getattr(inner, name))
        tags.input_tags.sparse, tags.input_tags.pairwise = inner.input_tags.sparse, inner.input_tags.pairwise
        tags.input_tags.positive_only, tags.non_deterministic = inner.input_tags.positive_only, inner.non_deterministic
        if isinstance(self.selector, TrainingSelector):
            tags.input_tags.allow_nan = inner.input_tags.allow_nan and get_tags(self.selector).input_tags.allow_nan
        return tags

    def _call(self, method: str, X: Any, *arguments: Any, **params: Any) -> Any:
        check_is_fitted(self)
        X = _for_estimator(X, self.selector_, self.estimator_)
        if params and is_routing():
            params = process_routing(self, method, **params).estimator[method]
        return getattr(self.estimator_, method)(X, *arguments, **params)


def _is_for_selector(name: str, selector: Any, estimator: Any) -> bool:
    """A model whose own ``fit`` names ``scores``, say, keeps it."""
    if name in _ALWAYS_FOR_SELECTOR:
        return True
    if name == "sample_weight" or has_fit_parameter(estimator, name):
        return False
    return name in FIT_ARGUMENTS or has_fit_parameter(selector, name)


def _fit_with_trials(
    selector: TrainingSelector, estimator: Any, X: Any, y: Any, for_selector: Any, params: dict[str, Any]
) -> None:
    """The trials get the estimator's fit parameters or, if they use another model, those that it names."""
    if selector.estimator is not None:
        params = with_given_weights(params, selector.estimator)
        params = {name: value for name, value in params.items() if names_parameter(selector.estimator, name)}
    elif is_classifier(estimator) or is_regressor(estimator):
        selector.set_params(estimator=clone(estimator))
        params = with_given_weights(params, estimator)
    else:
        params = {}
    selector.fit(X, y, **(params | dict(for_selector)))


def _labels_for_selector(estimator: Any, y: Any) -> Any:
    """The estimator's kind settles what whole numbers in y mean."""
    if y is None or is_regressor(estimator):
        return None
    return as_classes(y) if is_classifier(estimator) else y


def _for_estimator(X: Any, selector: Any, estimator: Any) -> Any:
    """An estimator on a precomputed kernel knows only the selected rows' columns."""
    if not get_tags(estimator).input_tags.pairwise:
        return with_one_sparse_type(X)
    X = X.tocsr() if sparse.issparse(X) else X if is_pandas(X) else np.asarray(X)
    if X.shape[1:] != (selector.n_rows_in_,):
        raise ValueError(
            f"{type(estimator).__name__} takes a precomputed matrix, so X needs a column for each of the "
            f"{selector.n_rows_in_} training rows, but its shape is {X.shape}."
        )
    return X.iloc[:, selector.indices_] if is_pandas(X) else X[:, selector.indices_]


@contextmanager
def _explaining_text_columns(selector: Any) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        if selector.group_by is None or "could not convert string" not in str(error):
            raise
        raise ValueError(
            f"The estimator sees all columns of X, those in group_by={selector.group_by!r} too, and cannot read text "
            f"({error}). Put it in a Pipeline after a ColumnTransformer that drops or encodes those columns, "
            "or leave them out of X and pass them to fit as groups=."
        ) from error
