"""A selector as a step of imbalanced-learn's ``Pipeline``."""

from contextlib import suppress
from typing import Any

from sklearn.base import clone
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from fairselect._estimators.wrappers.wrapper import SelectorWrapper, is_routing


class Resampler(SelectorWrapper):
    """A selector as a sampler for imbalanced-learn's ``Pipeline``, which rejects steps that can transform.

    That ``Pipeline`` silently drops ``step__groups=`` for a sampler, so use ``group_by`` or metadata routing.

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

    def fit(self, X: Any, y: Any = None, **params: Any) -> "Resampler":
        """Fit a clone of the selector, which gets all parameters, such as ``groups`` and ``sample_weight``."""
        self._check_selector()
        if is_routing():
            params = process_routing(self, "fit", **params).selector.fit
        selector = clone(self.selector).fit(X, y, **params)
        self.selector_, self.sample_indices_ = selector, selector.indices_
        return self

    def fit_resample(self, X: Any, y: Any = None, **params: Any) -> tuple[Any, Any]:
        """Fit, and return the selected rows of X and of y."""
        selector = self.fit(X, y, **params).selector_
        return selector.transform(X), None if y is None else selector.transform(y)

    def get_metadata_routing(self) -> MetadataRouter:
        """Metadata goes to the selector, if it requests it."""
        to_selector = MethodMapping().add(caller="fit", callee="fit")
        with suppress(ValueError):  # scikit-learn knows this method only once imbalanced-learn is imported
            to_selector.add(caller="fit_resample", callee="fit")
        return MetadataRouter(owner=type(self).__name__).add(selector=self.selector, method_mapping=to_selector)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
