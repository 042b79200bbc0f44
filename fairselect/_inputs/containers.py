"""Recognises containers without importing their libraries, and takes rows from any of them."""

import sys
from typing import Any

import numpy as np
from scipy import sparse

from fairselect._data import Array


def is_from(value: Any, module: str, *class_names: str) -> bool:
    library = sys.modules.get(module)
    return library is not None and isinstance(value, tuple(getattr(library, name) for name in class_names))


def is_pandas(value: Any) -> bool:
    return is_from(value, "pandas", "DataFrame", "Series")


def is_dask(value: Any) -> bool:
    return is_from(value, "dask.array", "Array") or is_from(value, "dask.dataframe", "DataFrame", "Series")


def is_frame(value: Any) -> bool:
    return any(is_from(value, module, "DataFrame") for module in ("pandas", "polars", "dask.dataframe"))


def from_tensor(value: Any) -> Any:
    """A tensor's values as an array; anything else as it is."""
    if not is_from(value, "torch", "Tensor"):
        return value
    if value.device.type != "cpu" or str(value.layout) != "torch.strided":
        raise TypeError("Tensors must be dense and on the CPU. Pass tensor.to_dense().cpu().")
    return (value.float() if str(value.dtype) == "torch.bfloat16" else value).detach().numpy()


def count_rows(value: Any) -> int:
    if is_dask(value):
        return (
            int(value.compute_chunk_sizes().shape[0])
            if hasattr(value, "chunks") and np.isnan(value.shape[0])
            else len(value)
        )
    if isinstance(value, str | bytes | dict | set) or getattr(value, "ndim", 1) == 0 or not _is_sized(value):
        raise TypeError(f"Expected rows in an array, a frame or a list, got {type(value).__name__}.")
    return value.shape[0] if hasattr(value, "shape") else len(value if hasattr(value, "__len__") else np.asarray(value))


def _is_sized(value: Any) -> bool:
    return any(hasattr(value, name) for name in ("shape", "__len__", "__array__"))


def take_rows(value: Any, rows: Array) -> Any:
    """``value[rows]``, in the same kind of container."""
    if is_pandas(value):
        return value.iloc[rows]
    if sparse.issparse(value):
        return value.tocsr()[rows].asformat(value.format)
    if is_from(value, "torch", "Tensor"):
        return value[rows.tolist()]
    if hasattr(value, "shape"):
        return value[rows]
    if not hasattr(value, "__getitem__"):
        return np.asarray(value)[rows]
    taken = [value[row] for row in rows.tolist()]
    return tuple(taken) if isinstance(value, tuple) else taken
