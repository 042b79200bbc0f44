"""The parts of one item of a dataset: ``input``, ``(input, label, ...)`` or a dict."""

from collections.abc import Mapping
from typing import Any

_INPUT_KEYS = ("image", "img", "pixel_values", "features", "x")
_LABEL_KEYS = ("label", "labels", "target", "y")
_LONGEST_RECORD = 3  # input, label and weight


def input_of(item: Any) -> Any:
    if isinstance(item, Mapping):
        for key in _INPUT_KEYS:
            if key in item:
                return item[key]
        raise ValueError(f"The dataset's items have the keys {list(item)}. Name the input one of {list(_INPUT_KEYS)}.")
    return item[0] if is_record(item) else item


def label_of(item: Any) -> Any:
    if isinstance(item, Mapping):
        return next((item[key] for key in _LABEL_KEYS if key in item), None)
    return item[1] if is_record(item) and len(item) > 1 else None


def is_record(item: Any) -> bool:
    """A short list is a record too, unless it is a row of numbers or an image as nested lists."""
    if isinstance(item, list):
        return 0 < len(item) <= _LONGEST_RECORD and not isinstance(item[0], int | float | list)
    return isinstance(item, tuple) and len(item) > 0
