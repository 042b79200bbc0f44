"""Recognises containers without importing their libraries, and takes rows from any of them."""

import re
import sys
from collections.abc import Mapping, Set
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from fairselect._containers.column import Column
from fairselect._utils.arrays import Array

# What pandas and Dask call an unnamed index when they write it out.
_STORED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")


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


def is_arrow_table(value: Any) -> bool:
    return is_from(value, "pyarrow", "Table", "RecordBatch")


def is_column_dict(value: Any) -> bool:
    return isinstance(value, dict) and len(value) > 0 and all(isinstance(column, Column) for column in value.values())


def is_hugging_face(value: Any) -> bool:
    # Not plain "datasets", which many projects use as the name of a module of their own.
    return is_from(value, "datasets.arrow_dataset", "Dataset")


def all_column_names(value: Any) -> list[Any] | None:
    """Those of a frame, an Arrow table, a dict of columns or a Hugging Face dataset. None for anything else."""
    if is_column_dict(value):
        return list(value)
    if is_frame(value):
        return list(value.columns)
    if is_arrow_table(value):
        return list(value.schema.names)
    if is_hugging_face(value):
        shown = None if value.format["output_all_columns"] else value.format["columns"]
        return [name for name in value.column_names if shown is None or name in shown]
    return None


def column_names(value: Any) -> list[Any] | None:
    """Like `all_column_names`, but without the columns in which pandas stored its index: that is no data."""
    names = all_column_names(value)
    if names is None:
        return None
    schema = value.data.schema if is_hugging_face(value) else value.schema if is_arrow_table(value) else None
    index = (getattr(schema, "pandas_metadata", None) or {}).get("index_columns", [])
    return [name for name in names if name not in index and not _STORED_INDEX.fullmatch(str(name))]


def take_columns(table: Any, names: list[Any]) -> Any:
    """Those of a Hugging Face dataset come as an Arrow table."""
    if is_column_dict(table):
        return {name: table[name] for name in names}
    if is_hugging_face(table):
        if table.format["type"] == "custom":
            raise ValueError(
                "The dataset has a transform, so its items are not what its columns hold. Apply it with "
                "dataset.map, or pass dataset.with_format(None) to select by the stored values."
            )
        return table.with_format("arrow", columns=names)[:].select(names)
    if is_arrow_table(table):
        return table.select([at for name in dict.fromkeys(names) for at in table.schema.get_all_field_indices(name)])
    if hasattr(table, "iloc"):  # Asking for a name that occurs twice would give each column twice.
        wanted = set(names)
        kept = table.drop(columns=[name for name in table.columns if name not in wanted])
        return kept if list(kept.columns) == names else kept[names]
    return table[names]


def from_lazy_column(value: Any) -> Any:
    """The values of ``dataset["name"]`` from Hugging Face, read in one go; anything else as it is."""
    return value[:] if is_from(value, "datasets.arrow_dataset", "Column") else value


def from_tensor(value: Any) -> Any:
    """A tensor's values as an array; anything else as it is."""
    if not is_from(value, "torch", "Tensor"):
        return value
    if value.device.type != "cpu" or str(value.layout) != "torch.strided":
        raise TypeError("Tensors must be dense and on the CPU. Pass tensor.to_dense().cpu().")
    return (value.float() if str(value.dtype) == "torch.bfloat16" else value).detach().numpy()


def count_rows(value: Any) -> int:
    if is_column_dict(value):
        return len(next(iter(value.values())))
    if is_from(value, "dask.array", "Array") and np.isnan(value.shape[0]):
        return int(value.copy().compute_chunk_sizes().shape[0])
    if is_dask(value):
        return len(value)
    if getattr(value, "shape", ()) and not isinstance(value.shape, Mapping):  # a DatasetDict has one for each split
        return int(value.shape[0])
    if not (hasattr(value, "shape") or isinstance(value, str | bytes | Mapping | Set)):
        if hasattr(value, "__len__"):
            return len(value)
        if hasattr(value, "__array__"):
            return len(np.asarray(value))
    raise TypeError(f"Expected rows in an array, a frame or a list, got {type(value).__name__}.")


def take_rows(value: Any, rows: Array) -> Any:
    """``value[rows]``, in the same kind of container."""
    if is_column_dict(value):
        return {name: column.take(rows) for name, column in value.items()}
    if isinstance(value, Column):
        return value.take(rows)
    if is_pandas(value):
        return value.iloc[rows]
    if sparse.issparse(value):
        return value.tocsr()[rows].asformat(value.format)
    if is_from(value, "torch", "Tensor"):
        return value[rows.tolist()]
    if is_arrow(value):
        return _take_from_arrow(value, rows)
    if is_hugging_face(value):
        return value.select(rows)
    if hasattr(value, "shape"):
        return value[rows]
    if not hasattr(value, "__getitem__"):
        return np.asarray(value)[rows]
    taken = [value[row] for row in rows.tolist()]
    return tuple(taken) if isinstance(value, tuple) else taken


def _take_from_arrow(value: Any, rows: Array) -> Any:
    import pyarrow

    with suppress(pyarrow.ArrowNotImplementedError):
        return value.take(rows)
    # Arrow cannot take from some types, such as string_view, but it can slice them all.
    if is_arrow_table(value):
        return type(value).from_arrays(
            [_take_from_arrow(column, rows) for column in value.columns], schema=value.schema
        )
    pieces = [value.slice(row, 1) for row in rows.tolist()] or [value.slice(0, 0)]
    if isinstance(value, pyarrow.ChunkedArray):
        chunks = [chunk for piece in pieces for chunk in piece.chunks]
        return pyarrow.chunked_array([pyarrow.concat_arrays(chunks)] if chunks else [], value.type)
    return pyarrow.concat_arrays(pieces)
