"""Finding the selector that a plot is about, and what it knows of its fit."""

from typing import Any, NamedTuple

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from fairselect._estimators.base import BaseSelector
from fairselect._utils.warnings import listing

_MOST_PLAIN_FLAGS = 6
"""More 0/1 columns than this, and no others, are taken for tags."""


class Grouping(NamedTuple):
    """One group for each selected row."""

    column: Any
    labels: list[Any]
    selected: list[Any]
    """Aligned with ``indices_``."""


def fitted_selector(estimator: Any) -> Any:
    if isinstance(estimator, Pipeline):
        holders = [step for _, step in estimator.steps if hasattr(step, "indices_") or hasattr(step, "selector_")]
        return fitted_selector(holders[-1] if holders else estimator[-1])
    for name in () if isinstance(estimator, BaseSelector) else ("selector_", "selector"):
        if hasattr(estimator, name):
            return fitted_selector(getattr(estimator, name))
    check_is_fitted(estimator, "indices_", msg="This %(name)s holds no selection. Pass a fitted selector.")
    return estimator


def check_aligned(name: str, n_rows: int, selector: Any) -> None:
    if n_rows != selector.n_rows_in_:
        raise ValueError(
            f"The selector was fitted on {selector.n_rows_in_:,} rows, but {name} has {n_rows:,}. "
            "Pass all the fitted rows in their order, not only the selected ones."
        )


def was_given(selector: Any, argument: str) -> bool:
    """Whether ``fit`` got this optional argument."""
    return argument in selector._report_contents.get("arguments", ())


def marginal_columns(selector: Any, column: Any = None) -> list[Any]:
    """The group columns of a fit with marginals, or else none. Raises if ``column`` is not among them."""
    columns = list(selector._report_contents.get("group_columns", ()))
    if column is not None and not columns:
        raise ValueError(f"column={column!r} is for a selector that was fitted with marginals=True. Leave it out.")
    if column is not None and column not in columns:
        raise ValueError(f"column={column!r} is none of the selector's group columns, {listing(columns, 30)}.")
    return columns


def has_tags(selector: Any) -> bool:
    is_wide = len(marginal_columns(selector)) > _MOST_PLAIN_FLAGS
    return is_wide and all(label in (0, 1) for _, label in selector.group_counts_)


def grouping(selector: Any, column: Any) -> Grouping:
    """With marginals it is by ``column``, or else by the first. No tag comes before another, so tags give none."""
    columns, keys = marginal_columns(selector, column), list(selector.group_counts_)
    if not columns:
        return Grouping(None, keys, selector.selected_groups_)
    if column is None and has_tags(selector):
        return Grouping(None, ["all"], ["all"] * len(selector.indices_))
    place = 0 if column is None else columns.index(column)
    selected = [labels[place] if len(columns) > 1 else labels for labels in selector.selected_groups_]
    return Grouping(columns[place], [label for name, label in keys if name == columns[place]], selected)
