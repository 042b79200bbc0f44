"""Finding the selector that a plot is about."""

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted


def fitted_selector(estimator: Any) -> Any:
    if isinstance(estimator, Pipeline):
        holders = [step for _, step in estimator.steps if hasattr(step, "indices_") or hasattr(step, "selector_")]
        return fitted_selector(holders[-1] if holders else estimator[-1])
    for name in ("selector_", "selector"):
        if hasattr(estimator, name):
            return fitted_selector(getattr(estimator, name))
    check_is_fitted(estimator, "ranking_", msg="This %(name)s holds no selection. Pass a fitted selector.")
    return estimator


def check_aligned(name: str, n_rows: int, selector: Any) -> None:
    if n_rows != selector.n_rows_in_:
        raise ValueError(
            f"The selector was fitted on {selector.n_rows_in_:,} rows, but {name} has {n_rows:,}. "
            "Pass all the fitted rows in their order, not only the selected ones."
        )
