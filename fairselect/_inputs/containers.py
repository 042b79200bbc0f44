"""Recognises containers without importing their libraries, and takes rows from any of them."""

import sys
from collections.abc import Mapping, Set
from typing import Any

import numpy as np
from scipy import sparse

from fairselect._utils.arrays import Array


def is_from(value: Any, module: str, *class_names: str) -> bool:
    library = sys.modules.get(module)
    return library is not None and isinstance(value, tuple(getattr(library, name, ()) for name in class_names))


def is_pandas(value: Any) -> bool:
    return is_from(value, "pandas", "DataFrame", "Series")


def is_dask(value: Any) -> bool:
    return is_from(value, "dask.array", "Array") or is_from(value, "dask.dataframe", "DataFrame", "Series")


def is_arrow(value: Any) -> bool:
    return is_from(value, "pyarrow", "Table", "RecordBatch", "Array", "ChunkedArray")


def is_pandas_na(value: Any) -> bool:
    return type(value).__name__ == "NAType"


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
    if is_from(value, "dask.array", "Array") and np.isnan(value.shape[0]):
        return int(value.copy().compute_chunk_sizes().shape[0])
    if is_dask(value):
        return len(value)
    if getattr(value, "shape", ()):
        return int(value.shape[0])
    if not (hasattr(value, "shape") or isinstance(value, str | bytes | Mapping | Set)):
        if hasattr(value, "__len__"):
            return len(value)
        if hasattr(value, "__array__"):
            return len(np.asarray(value))
    raise TypeError(f"Expected rows in an array, a frame or a list, got {type(value).__name__}.")


def take_rows(value: Any, rows: Array) -> Any:
    """``value[rows]``, in the same kind of container."""
    if is_pandas(value):
        return value.iloc[rows]
    if sparse.issparse(value):
        return value.tocsr()[rows].asformat(value.format)
    if is_from(value, "torch", "Tensor"):
        return value[rows.tolist()]
    if is_arrow(value):
        return value.take(rows)
    if hasattr(value, "shape"):
        return value[rows]
    if not hasattr(value, "__getitem__"):
        return np.asarray(value)[rows]
    taken = [value[row] for row in rows.tolist()]
    return tuple(taken) if isinstance(value, tuple) else taken
