"""Reading a dataset and selecting from it, in one call."""

from collections.abc import Mapping
from inspect import signature
from typing import Any

import torch
from sklearn.base import clone
from torch.utils.data import DataLoader, Dataset

from fairselect._containers.kinds import is_from
from fairselect._estimators.base import BaseSelector
from fairselect._estimators.early_check import check_request
from fairselect._estimators.fair import FairCoverSelector
from fairselect._estimators.labeling.selector import LabelingSelector
from fairselect._inputs.arguments import OTHER_ROWS, PER_ROW
from fairselect._utils.warnings import warn_user
from fairselect.objectives import RadiusCover
from fairselect.pytorch._labels import ObjectClasses, read_labels
from fairselect.pytorch._reading import count_items, feature_maker
from fairselect.pytorch._selected import SelectedSampler, SelectedSubset

_PER_ITEM = (*PER_ROW, "probabilities", "expected", "keep_together", "time")


def select_subset(
    dataset: Dataset,
    selector: Any,
    *,
    features: Any = "auto",
    labels: Any = "auto",
    with_weights: bool = False,
    **fit_params: Any,
) -> SelectedSubset:
    """Embed a dataset, select from it, and return the selected items as a ``Subset``.

    Parameters
    ----------
    dataset : Dataset
        With a length. Its items are ``input``, ``(input, label, ...)`` or dicts.
    selector : selector
        It is cloned; the fitted clone is the result's ``selector``.
    features : "auto", "flatten", transformer or array, default="auto"
        What the selector sees. "flatten" is each input's own values. "auto" is that for vectors, and a
        :class:`~fairselect.vision.ResNet18Embedder` for images. A transformer, such as an embedder with a
        cache, is cloned and given the dataset. An array or frame has one row for each item.
    labels : "auto", None or array, default="auto"
        The selector's ``y``. "auto" reads them from the dataset. A detection set's object classes become
        marginals, so that each keeps its share of the images.
    with_weights : bool, default=False
        Append each item's weight to it, so that a loader yields ``(inputs, labels, weights)``.
    **fit_params
        For the selector's ``fit``, such as ``groups``, ``probabilities`` or ``expected``. ``query`` and ``existing``
        are features, or datasets, which are then read as ``dataset`` is.

    Returns
    -------
    SelectedSubset
        Its items come from ``dataset`` unchanged, with whatever augmentation that applies.

    Examples
    --------
    >>> import torch
    >>> from fairselect import FairCoverSelector
    >>> from fairselect.pytorch import select_subset
    >>> dataset = torch.utils.data.TensorDataset(torch.randn(100, 5), torch.arange(100) % 2)
    >>> len(select_subset(dataset, FairCoverSelector(n_samples=10)))
    10
    """
    fitted = _fit(dataset, selector, features, labels, fit_params)
    return SelectedSubset(dataset, fitted, with_weights=with_weights)


def select_sampler(
    dataset: Dataset,
    selector: Any,
    *,
    features: Any = "auto",
    labels: Any = "auto",
    weighted: bool = False,
    generator: torch.Generator | None = None,
    **fit_params: Any,
) -> SelectedSampler:
    """Like :func:`select_subset`, but return a sampler for ``DataLoader(dataset, sampler=...)``.

    Parameters
    ----------
    dataset, selector, features, labels, **fit_params
        As in :func:`select_subset`.
    weighted, generator
        As in :class:`SelectedSampler`.

    Returns
    -------
    SelectedSampler
    """
    fitted = _fit(dataset, selector, features, labels, fit_params)
    return SelectedSampler(fitted, weighted=weighted, generator=generator)


def _fit(dataset: Any, selector: Any, features: Any, labels: Any, fit_params: dict[str, Any]) -> Any:
    n_items = count_items(dataset)
    if not isinstance(selector, BaseSelector):
        raise TypeError(f"Expected a selector such as FairCoverSelector(n_samples=100); got {selector!r:.60}.")
    if isinstance(features, str) and features not in ("auto", "flatten"):
        raise ValueError(f"features must be 'auto', 'flatten', a transformer or an array; got {features!r}.")
    if isinstance(labels, str) and labels != "auto":
        raise ValueError(f"labels must be 'auto', None or one label for each item; got {labels!r}.")
    if unknown := sorted(set(fit_params) - set(signature(selector.fit).parameters)):
        raise TypeError(f"{type(selector).__name__}.fit takes no {unknown[0]!r}. Check the argument's name.")
    _check_rows("labels", labels, n_items)
    for name in _PER_ITEM:
        for column in _columns(fit_params.get(name), n_items):
            _check_rows(name, column, n_items)
    others = {name: fit_params[name] for name in OTHER_ROWS if _is_dataset(fit_params.get(name), dataset)}
    for name, other in others.items():
        _check_other(name, other, features)

    selector = clone(selector)
    # Objects, and what tells two near-duplicates apart, may lie at the edge of the frame.
    whole_frame = isinstance(getattr(selector, "objective", None), RadiusCover)
    are_labels_read = isinstance(labels, str)
    if are_labels_read:
        labels = read_labels(dataset)
    has_one_label = are_labels_read and not isinstance(labels, ObjectClasses) and len(set(labels or ())) <= 1
    if isinstance(labels, ObjectClasses):
        whole_frame = True
        labels, fit_params = _share_among_objects(labels, selector, fit_params)
    check_request(selector, n_items, labels, **fit_params)
    if has_one_label:
        _warn_of_idle_shares(selector, labels, fit_params)

    X = feature_maker(dataset, features, whole_frame)
    if hasattr(X, "fit_transform"):
        transformer = clone(X)  # fitted once, so that all rows lie in one space
        X = transformer.fit_transform(dataset)
        others = {name: transformer.transform(other) if len(other) else None for name, other in others.items()}
    _check_rows("features", X, n_items)
    return selector.fit(X, labels, **(fit_params | others))


def _has_groups(selector: Any, fit_params: dict[str, Any]) -> bool:
    return fit_params.get("groups") is not None or getattr(selector, "group_by", None) is not None


def _warn_of_idle_shares(selector: Any, labels: list[Any] | None, fit_params: dict[str, Any]) -> None:
    shares = getattr(selector, "shares", None)
    if not isinstance(shares, str) or shares == "proportional" or _has_groups(selector, fit_params):
        return
    cause = "no labels were found in the dataset"
    if labels:  # as in a test split whose labels are withheld
        cause = f"every label in the dataset is {labels[0]!r}"
    warn_user(
        f"shares={shares!r} has no effect: {cause}, so all items form one group. "
        "Pass labels= or groups= with one for each item."
    )


def _share_among_objects(
    objects: ObjectClasses, selector: Any, fit_params: dict[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """The labels and fit arguments that keep each object class its share. It may set ``marginals`` on the selector."""
    if isinstance(selector, LabelingSelector):
        warn_user(
            "LabelingSelector takes one label for each image, so each got the rarest of its object classes, and "
            "those without objects count as unlabelled. To choose otherwise, pass labels=."
        )
        return objects.rarest(None), fit_params
    if _has_groups(selector, fit_params):
        if getattr(selector, "marginals", False) and fit_params.get("groups") is not None:
            columns = _columns(fit_params["groups"], len(objects.presence))
            return None, fit_params | {"groups": [*columns, objects.presence]}
        warn_user(
            "The shares go to the groups that were given, and not to the object classes. For both, pass groups= to a "
            "FairCoverSelector with marginals=True. labels=None silences this warning."
        )
        return None, fit_params
    if isinstance(selector, FairCoverSelector) and selector.algorithm != "block":
        selector.set_params(marginals=True)
        return None, fit_params | {"groups": objects.presence}
    warn_user(
        f"This {type(selector).__name__} takes one label for each image, so each got the rarest of its object "
        "classes. To choose otherwise, pass labels=."
    )
    return objects.rarest("no objects"), fit_params


def _is_dataset(rows: Any, dataset: Any) -> bool:
    """As opposed to ready features."""
    if isinstance(rows, Dataset | DataLoader) or is_from(rows, "datasets", "Dataset"):
        return True
    return type(rows) is type(dataset) and not hasattr(rows, "shape")


def _check_other(name: str, other: Any, features: Any) -> None:
    if not (isinstance(features, str | torch.nn.Module) or hasattr(features, "fit_transform")):
        raise TypeError(f"{name} is a dataset, but features holds ready rows. Pass {name} as rows with those columns.")
    is_empty = hasattr(other, "__len__") and len(other) == 0
    if not is_empty:
        count_items(other)  # refuses loaders and streams
    elif name == "query":
        raise ValueError("query has no items, so there is nothing to represent. Pass None to represent the dataset.")


def _columns(values: Any, n_items: int) -> list[Any]:
    """Several may come in a list, as in ``groups=[frame.race, frame.sex]``."""
    is_short_list = isinstance(values, list | tuple) and 0 < len(values) != n_items
    if is_short_list and all(getattr(column, "shape", ())[:1] == (n_items,) for column in values):
        return list(values)
    return [values]


def _check_rows(name: str, values: Any, n_items: int) -> None:
    if isinstance(values, str | Mapping) or not hasattr(values, "__len__"):
        return
    n_rows = values.shape[0] if hasattr(values, "shape") else len(values)
    if n_rows != n_items:
        raise ValueError(f"{name} has {n_rows:,} rows, but the dataset has {n_items:,} items. Give one each.")
