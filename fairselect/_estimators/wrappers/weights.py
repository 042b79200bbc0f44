"""How the selector's weights reach an estimator."""

from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from fairselect._estimators.wrappers.wrapper import is_routing
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import warn_user


def with_weights(params: dict[str, Any], estimator: Any, weights: Array | None) -> dict[str, Any]:
    """The estimator's fit parameters, with these weights times the user's own, if it takes any."""
    if not (name := _weight_parameter(estimator)):
        if weights is not None and is_routing():
            _warn_if_unrequested(estimator)
        return params
    others = {key: value for key, value in params.items() if key not in (name, "sample_weight")}
    given = params.get("sample_weight", params.get(name))
    if weights is not None:
        given = weights * (1.0 if given is None else np.asarray(given, float))
    return others if given is None else others | {name: given}


def _weight_parameter(estimator: Any) -> str | None:
    """The name under which the estimator's ``fit`` takes row weights, if it does."""
    if has_fit_parameter(estimator, "sample_weight"):
        return "sample_weight"
    if is_routing():
        return "sample_weight" if get_routing_for_object(estimator).consumes("fit", ["sample_weight"]) else None
    if isinstance(estimator, Pipeline) and hasattr(estimator.steps[-1][1], "fit"):
        step, last = estimator.steps[-1]
        return (name := _weight_parameter(last)) and f"{step}__{name}"
    return None


def _warn_if_unrequested(estimator: Any) -> None:
    """Else turning routing on would silently change the model."""
    while isinstance(estimator, Pipeline):
        estimator = estimator.steps[-1][1]
    for_fit = getattr(get_routing_for_object(estimator), "fit", None)  # a router has none
    if for_fit is not None and for_fit.requests.get("sample_weight", False) is None:
        warn_user(
            f"{type(estimator).__name__} does not get the selector's weights, as metadata routing is on and it has not "
            "requested them. Call set_fit_request(sample_weight=True) on it, or set use_weights=False."
        )
