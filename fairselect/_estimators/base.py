"""What every selector offers once it has chosen rows."""

from abc import ABCMeta, abstractmethod
from typing import Any, TypeVar

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from fairselect._containers.kinds import count_rows, is_dask, take_rows
from fairselect._estimators.pipeline_check import warn_if_pipeline_needs_y
from fairselect._report.report import Report, report_of
from fairselect._utils.arrays import Array
from fairselect._utils.pickling import VersionedPickle

SomeSelector = TypeVar("SomeSelector", bound="BaseSelector")


class BaseSelector(TransformerMixin, VersionedPickle, metaclass=ABCMeta, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """A subclass's ``fit`` stores ``indices_``, ``n_rows_in_``, ``n_features_in_`` and ``_report_contents``."""

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """Select rows of X, and return them in X's own container."""
        if y is not None:
            warn_if_pipeline_needs_y()
        return self.fit(X, y, **fit_params).transform(X)

    def transform(self, X: Any) -> Any:
        """``X[indices_]`` in X's own container, for anything aligned with the fitted rows."""
        check_is_fitted(self)
        if (n_rows := count_rows(X)) != self.n_rows_in_:
            raise ValueError(
                f"transform takes the selected rows from data aligned with the {self.n_rows_in_} fitted rows, but got "
                f"{n_rows}. To train a model on the subset and predict on other rows, use "
                "fairselect.FitOnSubset(selector, model). Reshape your data if its rows are not on the first axis."
            )
        if is_dask(X):
            from fairselect._dask import take_lazily

            return take_lazily(X, self.indices_)
        return take_rows(X, self.indices_)

    def get_support(self, indices: bool = False) -> Array:
        """A mask of the selected rows or, with ``indices=True``, their positions."""
        check_is_fitted(self)
        return self.indices_.copy() if indices else np.bincount(self.indices_, minlength=self.n_rows_in_) > 0

    def report(self) -> Report:
        """Each group's rows, share, bounds, cost and coverage, then the totals."""
        check_is_fitted(self)
        return report_of(self)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The names of the fitted columns, all of which `transform` keeps."""
        check_is_fitted(self)
        names = getattr(self, "feature_names_in_", [f"x{column}" for column in range(self.n_features_in_)])
        return np.array(names if input_features is None else input_features, object)

    def set_output(self: SomeSelector, *, transform: str | None = None) -> SomeSelector:
        """Accepted for pipelines. `transform` returns the kind of container it is given."""
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.no_validation = True  # transform takes labels and paths too
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    @abstractmethod
    def _check_request(self, n_rows: int, y: Any, **fit_params: Any) -> None:
        """Raise for whatever is wrong with a fit on this many rows, as far as that shows without the features."""

    def _store(self, attributes: dict[str, Any]) -> None:
        """Replace the last fit. Nothing else touches the estimator, so a failed fit leaves the last one whole."""
        for name in [name for name in vars(self) if name.endswith("_") and not name.startswith("_")]:
            delattr(self, name)
        for name, value in attributes.items():
            setattr(self, name, value)
