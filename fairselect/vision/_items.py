"""The parts of one item of a dataset: ``input``, ``(input, label, ...)`` or a dict."""

from collections.abc import Mapping
from typing import Any

_INPUT_KEYS = ("image", "img", "pixel_values", "features", "x")
LABEL_KEYS = ("label", "labels", "target", "y", "objects")
_LONGEST_RECORD = 3  # input, label and weight


def input_of(item: Any) -> Any:
    if isinstance(item, Mapping):
        for key in _INPUT_KEYS:
            if key in item:
                return item[key]
        for value in item.values():
            if hasattr(value, "getbands"):  # a PIL image
                return value
        raise ValueError(
            f"The dataset's items have the keys {list(item)}. Name the input one of {list(_INPUT_KEYS)}, or give "
            "select_subset features= with a row for each item, such as a TextEmbedder's vectors for texts."
        )
    return item[0] if is_record(item) else item


def label_of(item: Any) -> Any:
    if isinstance(item, Mapping):
        return next((item[key] for key in LABEL_KEYS if key in item), None)
    return item[1] if is_record(item) and len(item) > 1 else None


def in_words(item: Any, part: Any) -> str:
    """Which part of the item this is, and what it holds: ``element 1 (int64, shape (16,))``."""
    holds = type(part).__name__
    if hasattr(part, "dtype") and hasattr(part, "shape"):
        holds = f"{str(part.dtype).removeprefix('torch.')}, shape {tuple(part.shape)}"
    if isinstance(item, Mapping):
        return f"the key {next(key for key in item if item[key] is part)!r} ({holds})"
    if is_record(item):
        return f"element {next(at for at, own in enumerate(item) if own is part)} ({holds})"
    return f"the whole item ({holds})"


def is_record(item: Any) -> bool:
    """A short list is a record too, unless it is a row of numbers or an image as nested lists."""
    if isinstance(item, list):
        if not 0 < len(item) <= _LONGEST_RECORD:
            return False
        has_array = any(getattr(part, "ndim", 0) or hasattr(part, "getbands") for part in item)
        return has_array or not isinstance(item[0], int | float | list)
    return isinstance(item, tuple) and len(item) > 0
