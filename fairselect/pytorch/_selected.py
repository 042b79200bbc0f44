"""A fitted selector's choice, in the forms that a DataLoader takes."""

import copy
import pickle
from collections import UserDict, namedtuple
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from multiprocessing.context import get_spawning_popen
from typing import Any

import numpy as np
import torch
from sklearn.utils.validation import check_is_fitted
from torch.utils.data import Dataset, Sampler, Subset

from fairselect.pytorch._labels import class_attribute, stored_targets
from fairselect.pytorch._reading import count_items
from fairselect.vision._items import is_record


class _HoldsSelector:
    """A spawned process gets a pickled copy. It needs only the positions, so a selector must not stand in its way."""

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        if get_spawning_popen() is not None:
            selector, state["selector"] = state["selector"], None
            with suppress(pickle.PicklingError, AttributeError, TypeError):  # such as a lambda kernel
                state["_pickled_selector"] = pickle.dumps(selector)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if pickled := vars(self).pop("_pickled_selector", None):
            with suppress(AttributeError, ImportError):  # a kernel that was defined in a notebook
                self.selector = pickle.loads(pickled)


class SelectedSubset(_HoldsSelector, Subset):
    """The ``Subset`` that :func:`select_subset` returns.

    Parameters
    ----------
    dataset : Dataset
    selector : fitted selector
        Fitted on one row for each item of ``dataset``.
    with_weights : bool, default=False
        Append each item's weight to it, so that a loader yields ``(inputs, labels, weights)``. A dict
        gains the key ``"weight"``, and a named tuple that field.

    Attributes
    ----------
    indices : list of int
        Positions in ``dataset``, ascending.
    weights : Tensor of float32
        The selector's ``weights_``, aligned with ``indices``, or ones if it has none.
    selector : fitted selector
    targets, classes, class_to_idx
        Where the dataset has them. ``targets`` are those of the selected items. The other two stay whole, so that
        ``classes[target]`` is still the target's name.
    """

    def __init__(self, dataset: Dataset, selector: Any, *, with_weights: bool = False) -> None:
        indices, self.weights = _selection(selector)
        if count_items(dataset) != selector.n_rows_in_:
            raise ValueError(
                f"The selector was fitted on {selector.n_rows_in_:,} rows, but the dataset has "
                f"{count_items(dataset):,} items. Fit it on one row for each item."
            )
        super().__init__(dataset, indices)
        self.selector = selector
        self._with_weights = with_weights

    @property
    def targets(self) -> Any:
        return stored_targets(self)

    @property
    def classes(self) -> Any:
        return class_attribute(self.dataset, "classes")

    @property
    def class_to_idx(self) -> Any:
        return class_attribute(self.dataset, "class_to_idx")

    def __getitem__(self, index: Any) -> Any:
        item = super().__getitem__(index)
        return _with_weight(item, self.weights[index]) if self._with_weights else item

    def __getitems__(self, indices: list[int]) -> list[Any]:
        # A DataLoader calls this instead of __getitem__, and Subset's own would leave the weights out.
        if not self._with_weights:
            return super().__getitems__(indices)
        return [self[index] for index in indices]


class SelectedSampler(_HoldsSelector, Sampler[int]):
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


def _selection(selector: Any) -> tuple[list[int], torch.Tensor]:
    check_is_fitted(selector, "indices_")
    weights = getattr(selector, "weights_", np.ones(len(selector.indices_)))
    return selector.indices_.tolist(), torch.tensor(weights, dtype=torch.float32)


def _with_weight(item: Any, weight: torch.Tensor) -> Any:
    if isinstance(item, Mapping):
        if "weight" in item:
            raise ValueError("The items already have the key 'weight'. Use the subset's `weights` instead.")
        weighted = copy.copy(item) if isinstance(item, dict | UserDict) else dict(item)
        weighted["weight"] = weight
        return weighted
    if isinstance(item, tuple) and hasattr(item, "_fields"):
        return _weighted_record(type(item), (*item, weight))
    if not is_record(item):
        return item, weight
    return [*item, weight] if isinstance(item, list) else (*item, weight)


def _weighted_record(kind: type, values: tuple[Any, ...]) -> Any:
    return _with_weight_field(kind)(*values)


@cache
def _with_weight_field(kind: Any) -> type:
    """A subclass of a named tuple with one more field, which a DataLoader's batches keep."""
    field = "weight"
    while field in kind._fields:  # The user's own stays.
        field = f"selection_{field}"
    longer = namedtuple(kind.__name__, (*kind._fields, field), rename=True)  # type: ignore[misc]

    def reduce(record: Any) -> Any:
        return _weighted_record, (kind, tuple(record))  # A worker sends its batches by pickle.

    return type(kind.__name__, (longer, kind), {"__slots__": (), "__reduce__": reduce})
