"""An estimator's X and its own fit parameters, when it is fitted on some of the rows."""

from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from fairselect._containers.kinds import count_rows, is_dask, is_frame, is_from, is_pandas, take_rows
from fairselect._inputs.arguments import aligned
from fairselect._utils.arrays import Array

_NOT_ABOUT_THE_ROWS = {"eval", "val", "valid", "validation", "feature", "features"}
"""Words in the names of parameters that describe other rows, or the columns: ``eval_sample_weight``, ``X_val``."""


def checked_params(params: dict[str, Any], X: Any, n_rows: int) -> dict[str, Any]:
    """With the row weights as an array that is sure to be aligned with X."""
    checked = dict(params)
    for name, value in params.items():
        if _own_name(name) == "sample_weight" and not (value is None or np.isscalar(value)):
            checked[name] = np.asarray(aligned(value, name, X, n_rows))
            if checked[name].ndim != 1:
                raise ValueError(f"{name} has shape {checked[name].shape}, but needs one number for each row.")
    return checked


def params_for_rows(params: dict[str, Any], rows: Array, n_rows: int) -> dict[str, Any]:
    return {name: subset(value, rows) if _is_per_row(name, value, n_rows) else value for name, value in params.items()}


def subset(value: Any, rows: Array) -> Any:
    """In memory, even from a Dask collection."""
    if not is_dask(value):
        return take_rows(value, rows)
    from fairselect._dask import take_lazily

    return take_lazily(value, rows).compute()


def with_one_sparse_type(X: Any) -> Any:
    """scikit-learn's estimators fail on a frame of sparse booleans beside sparse numbers, so these become floats."""
    if not (is_frame(X) and is_pandas(X) and all(is_from(kind, "pandas", "SparseDtype") for kind in X.dtypes)):
        return X
    kinds = {kind.kind for kind in X.dtypes}
    if "b" not in kinds or not kinds & set("iuf"):
        return X
    import pandas

    return X.astype({name: pandas.SparseDtype(float, 0) for name, kind in X.dtypes.items() if kind.kind == "b"})


def names_parameter(estimator: Any, name: str) -> bool:
    """Whether the ``fit`` of the estimator, or of the step of a pipeline that the name begins with, lists it."""
    step, _, rest = name.partition("__")
    if isinstance(estimator, Pipeline) and rest:
        return step in estimator.named_steps and names_parameter(estimator.named_steps[step], rest)
    return has_fit_parameter(estimator, name)


def _own_name(name: str) -> str:
    return name.rpartition("__")[2]


def _is_per_row(name: str, value: Any, n_rows: int) -> bool:
    if _NOT_ABOUT_THE_ROWS.intersection(_own_name(name).split("_")):
        return False
    try:
        return count_rows(value) == n_rows
    except TypeError:
        return False
