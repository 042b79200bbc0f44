"""How the selector's weights reach an estimator."""

from inspect import Parameter, signature
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from fairselect._estimators.wrappers.wrapper import is_routing
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import warn_user


def fit_with_weights(estimator: Any, X: Any, y: Any, params: dict[str, Any], weights: Array | None) -> Any:
    """A fitted clone, which got these weights times the user's own if it takes any.

    The signature of an estimator that wraps others does not tell whether they take weights. So a refusal of weights
    that the user never gave is no error, as long as the fit works without them.
    """
    names = _weight_parameters(estimator)
    refusal = None
    if weights is not None:
        for name in names:
            try:
                return _fitted(estimator, X, y, _with_weights(params, names, name, weights))
            except (TypeError, ValueError) as error:
                refusal = error
    fitted = _fitted(estimator, X, y, with_given_weights(params, estimator))
    if refusal is not None:
        warn_user(
            f"{type(estimator).__name__} was fitted without the selector's weights, as it refused them: "
            f"{str(refusal).strip().splitlines()[0]} Set use_weights=False if that is as it should be."
        )
    elif weights is not None and is_routing():
        _warn_if_unrequested(estimator)
    return fitted


def with_given_weights(params: dict[str, Any], estimator: Any) -> dict[str, Any]:
    """With the user's ``sample_weight`` under the name that reaches the model."""
    names = _weight_parameters(estimator)
    if not names or "sample_weight" in names:
        return params
    return _with_weights(params, names, names[0], None)


def _fitted(estimator: Any, X: Any, y: Any, params: dict[str, Any]) -> Any:
    fitted = clone(estimator)
    fitted.fit(X, y, **params)
    return fitted


def _with_weights(params: dict[str, Any], names: list[str], name: str, weights: Array | None) -> dict[str, Any]:
    spellings = ["sample_weight", *names]
    given = next((params[spelling] for spelling in spellings if params.get(spelling) is not None), None)
    others = {key: value for key, value in params.items() if key not in spellings}
    if weights is not None:
        given = weights * (1.0 if given is None else np.asarray(given, float))
    return others if given is None else others | {name: given}


def _weight_parameters(estimator: Any) -> list[str]:
    """The names under which the estimator's ``fit`` may take row weights."""
    names = ["sample_weight"] if has_fit_parameter(estimator, "sample_weight") else []
    if is_routing():
        is_requested = get_routing_for_object(estimator).consumes("fit", ["sample_weight"])
        return ["sample_weight"] if is_requested else names
    if isinstance(getattr(estimator, "estimators", None), list) and _takes_any_keyword(estimator):
        return ["sample_weight"]  # a vote or a stack, which hands them to each of its models
    inner = _inner(estimator)
    if inner is None:
        return names
    if isinstance(estimator, Pipeline):
        return [f"{estimator.steps[-1][0]}__{name}" for name in _weight_parameters(inner)]
    if _takes_any_keyword(estimator):
        return list(dict.fromkeys([*_weight_parameters(inner), *names]))
    return names


def _takes_any_keyword(estimator: Any) -> bool:
    return any(parameter.kind is Parameter.VAR_KEYWORD for parameter in signature(estimator.fit).parameters.values())


def _inner(estimator: Any) -> Any:
    """The model that a pipeline, a search or a like wrapper fits, if there is one."""
    if isinstance(estimator, Pipeline):
        inner = estimator.steps[-1][1]
    elif hasattr(estimator, "regressor") and estimator.regressor is None:
        from sklearn.linear_model import LinearRegression  # TransformedTargetRegressor's default

        inner = LinearRegression()
    else:
        parameters = estimator.get_params(deep=False)
        inner = parameters.get("estimator", parameters.get("regressor"))
    return inner if hasattr(inner, "fit") else None


def _warn_if_unrequested(estimator: Any) -> None:
    """Else turning routing on would silently change the model."""
    while (inner := _inner(estimator)) is not None:
        estimator = inner
    for_fit = getattr(get_routing_for_object(estimator), "fit", None)  # a router has none
    if for_fit is not None and for_fit.requests.get("sample_weight", False) is None:
        warn_user(
            f"{type(estimator).__name__} does not get the selector's weights, as metadata routing is on and it has not "
            "requested them. Call set_fit_request(sample_weight=True) on it, or set use_weights=False."
        )
