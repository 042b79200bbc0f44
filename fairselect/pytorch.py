"""From a torch ``Dataset`` and a selector to a fair training subset, in one call."""

from collections.abc import Iterator, Mapping
from inspect import signature
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from fairselect._extras import needs_extra

with needs_extra("vision"):
    import torch
    from torch.utils.data import Dataset, IterableDataset, Sampler, Subset

from fairselect.vision._datasets import labels_of
from fairselect.vision._embedder import ResNet18Embedder
from fairselect.vision._items import input_of, is_record
from fairselect.vision._source import as_array

__all__ = ["SelectedSampler", "SelectedSubset", "select_sampler", "select_subset"]


class SelectedSubset(Subset):
    """The ``Subset`` that :func:`select_subset` returns.

    Parameters
    ----------
    dataset : Dataset
    selector : fitted selector
        Fitted on one row for each item of ``dataset``.
    with_weights : bool, default=False
        Append each item's weight to it, so that a loader yields ``(inputs, labels, weights)``. A dict
        gains the key ``"weight"``.

    Attributes
    ----------
    indices : list of int
        Positions in ``dataset``, ascending.
    weights : Tensor of float32
        The selector's ``weights_``, aligned with ``indices``.
    selector : fitted selector
    """

    def __init__(self, dataset: Dataset, selector: Any, *, with_weights: bool = False) -> None:
        indices, self.weights = _selection(selector)
        if _length(dataset) != selector.n_rows_in_:
            raise ValueError(
                f"The selector was fitted on {selector.n_rows_in_:,} rows, but the dataset has "
                f"{_length(dataset):,} items. Fit it on one row for each item."
            )
        super().__init__(dataset, indices)
        self.selector = selector
        self._with_weights = with_weights

    def __getitem__(self, index: Any) -> Any:
        item = super().__getitem__(index)
        return _with_weight(item, self.weights[index]) if self._with_weights else item

    def __getitems__(self, indices: list[int]) -> list[Any]:
        # A DataLoader calls this instead of __getitem__, and Subset's own would leave the weights out.
        if not self._with_weights:
            return super().__getitems__(indices)
        return [self[index] for index in indices]


class SelectedSampler(Sampler[int]):
    """The sampler that :func:`select_sampler` returns. It yields positions in the whole dataset.

    Parameters
    ----------
    selector : fitted selector
    weighted : bool, default=False
        False yields each selected item once an epoch, shuffled. True makes as many draws, with
        replacement and in proportion to the weights, so that a plain loss is the weighted one on average.
    generator : torch.Generator, default=None
        The source of the order. By default it follows ``torch.manual_seed``.

    Attributes
    ----------
    indices, weights, selector
        As in :class:`SelectedSubset`.
    """

    def __init__(self, selector: Any, *, weighted: bool = False, generator: torch.Generator | None = None) -> None:
        self.indices, self.weights = _selection(selector)
        self.selector = selector
        self._weighted = weighted
        self._generator = generator

    def __len__(self) -> int:
        return len(self.indices)

    def __iter__(self) -> Iterator[int]:
        if self._weighted and self.indices:
            order = torch.multinomial(self.weights, len(self), replacement=True, generator=self._generator)
        else:
            order = torch.randperm(len(self), generator=self._generator)
        return (self.indices[at] for at in order.tolist())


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
        The selector's ``y``. "auto" reads them from the dataset.
    with_weights : bool, default=False
        Append each item's weight to it, so that a loader yields ``(inputs, labels, weights)``.
    **fit_params
        For the selector's ``fit``: ``groups``, ``initial``, ``costs``.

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
    n_items = _length(dataset)
    if isinstance(selector, type) or not hasattr(selector, "get_support"):
        raise TypeError(f"Expected a selector such as FairCoverSelector(n_samples=100); got {selector!r:.60}.")
    if isinstance(features, str) and features not in ("auto", "flatten"):
        raise ValueError(f"features must be 'auto', 'flatten', a transformer or an array; got {features!r}.")
    if isinstance(labels, str) and labels != "auto":
        raise ValueError(f"labels must be 'auto', None or one label for each item; got {labels!r}.")
    if unknown := sorted(set(fit_params) - set(signature(selector.fit).parameters)):
        raise TypeError(f"{type(selector).__name__}.fit takes no {unknown[0]!r}. Check the argument's name.")
    aligned = {"labels": labels, "groups": fit_params.get("groups"), "costs": fit_params.get("costs")}
    for name, values in aligned.items():
        _check_rows(name, values, n_items)

    if isinstance(labels, str):
        labels = _read_labels(dataset)
    X = _features(dataset, features)
    _check_rows("features", X, n_items)
    return clone(selector).fit(X, labels, **fit_params)


def _length(dataset: Any) -> int:
    if isinstance(dataset, IterableDataset) or not all(hasattr(dataset, n) for n in ("__len__", "__getitem__")):
        raise TypeError(
            f"Selecting needs a Dataset with a length and items by position; got {type(dataset).__name__}. "
            "For a DataLoader, pass its `dataset`; collect a stream in a list first."
        )
    if len(dataset) == 0:
        raise ValueError("The dataset is empty, so there is nothing to select.")
    return len(dataset)


def _check_rows(name: str, values: Any, n_items: int) -> None:
    if isinstance(values, str | Mapping) or not hasattr(values, "__len__"):
        return
    n_rows = values.shape[0] if hasattr(values, "shape") else len(values)
    if n_rows != n_items:
        raise ValueError(f"{name} has {n_rows:,} rows, but the dataset has {n_items:,} items. Give one each.")


def _read_labels(dataset: Any) -> list[Any] | None:
    labels = []
    for label in labels_of(dataset):
        if not (label is None or isinstance(label, str)):
            array = as_array(label)
            if array.size != 1 or isinstance(label, Mapping):
                raise ValueError(
                    "The dataset's targets are not one label for each item, so they cannot serve as groups. "
                    "Pass labels=None, and groups=... if there are any."
                )
            label = array.item()
        labels.append(label)
    return None if all(label is None for label in labels) else labels


def _features(dataset: Any, features: Any) -> Any:
    if isinstance(features, str):
        if features == "flatten" or _is_vector(input_of(dataset[0])):
            return _flattened(dataset)
        features = ResNet18Embedder()
    if isinstance(features, torch.nn.Module):
        features = ResNet18Embedder(features)
    return clone(features).fit_transform(dataset) if hasattr(features, "fit_transform") else features


def _is_vector(value: Any) -> bool:
    array = as_array(value)
    return array.ndim <= 1 and array.dtype.kind in "buif"


def _flattened(dataset: Any) -> np.ndarray:
    rows = [as_array(input_of(dataset[position])).flatten() for position in range(len(dataset))]
    for position, row in enumerate(rows):
        if row.dtype.kind not in "buif" or row.size != rows[0].size:
            raise ValueError(
                f"Item {position} cannot be flattened to {rows[0].size:,} numbers like the first. "
                "Pass features=ResNet18Embedder() for images, or an array with one row for each item."
            )
    return np.stack(rows)


def _selection(selector: Any) -> tuple[list[int], torch.Tensor]:
    check_is_fitted(selector, "indices_")
    return selector.indices_.tolist(), torch.tensor(selector.weights_, dtype=torch.float32)


def _with_weight(item: Any, weight: torch.Tensor) -> Any:
    if isinstance(item, Mapping):
        if "weight" in item:
            raise ValueError("The items already have the key 'weight'. Use the subset's `weights` instead.")
        return {**item, "weight": weight}
    return (*item, weight) if is_record(item) else (item, weight)
