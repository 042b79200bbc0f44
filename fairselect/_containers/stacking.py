"""Keeps rows of several containers of one kind: copies them out, and puts them back together."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from fairselect._containers.column import Column, concatenate
from fairselect._containers.kinds import is_arrow, is_column_dict, is_from, is_hugging_face, is_pandas, take_rows
from fairselect._utils.arrays import Array


def kind_of(rows: Any) -> str:
    """Containers of the same kind can be stacked."""
    if sparse.issparse(rows):
        return "sparse matrix"
    if isinstance(rows, np.ndarray):
        return "NumPy array"
    if isinstance(rows, list | tuple):
        return "list"
    if is_from(rows, "torch", "Tensor"):
        return "tensor"
    return f"{type(rows).__module__.partition('.')[0]} {type(rows).__name__}"


def copy_rows(rows: Any, positions: Array) -> Any:
    """Like `take_rows`, but the result neither keeps the other rows alive nor changes when they do."""
    taken = take_rows(rows, positions)
    if is_hugging_face(taken):
        table = taken.with_format("arrow")[:]
        copied = type(taken)(take_rows(table, np.arange(len(table))), info=taken.info)
        copied.set_format(taken.format["type"], taken.format["columns"], taken.format["output_all_columns"])
        return copied
    if is_from(taken, "torch", "Tensor"):
        return taken.detach()
    if is_from(taken, "polars", "DataFrame"):
        return taken.with_columns(_own_strings(taken))
    if isinstance(taken, list | tuple):
        return [row.copy() if isinstance(row, list | np.ndarray) else row for row in taken]
    if is_pandas(taken):
        return taken.copy()
    return np.asarray(taken) if isinstance(taken, np.ndarray) else taken


def stack_rows(parts: Sequence[Any]) -> Any:
    """Columns whose types differ between the parts get a type that holds both."""
    first = parts[0]
    if len(parts) == 1:
        return first
    if is_column_dict(first):
        return {name: concatenate([part[name] for part in parts]) for name in first}
    if isinstance(first, Column):
        return concatenate(parts)
    if sparse.issparse(first):
        return type(first)(sparse.vstack(parts))
    if isinstance(first, list):
        return [row for part in parts for row in part]
    if is_pandas(first):
        return _stack_pandas(parts)
    if is_arrow(first):
        return _stack_arrow(parts)
    if is_hugging_face(first):
        from datasets import concatenate_datasets

        return concatenate_datasets(list(parts))
    if is_from(first, "polars", "DataFrame", "Series"):
        import polars

        return polars.concat(parts, how="vertical_relaxed" if len(first.shape) > 1 else "vertical", rechunk=True)
    if is_from(first, "torch", "Tensor"):
        import torch

        return torch.cat(list(parts))
    return np.concatenate(parts)


def _own_strings(frame: Any) -> list[Any]:
    """Strings taken from a polars column are views into all of its text."""
    import polars

    columns = [column for column in frame.get_columns() if column.dtype in (polars.String, polars.Binary)]
    return [polars.Series(column.name, column.to_list(), column.dtype) for column in columns]


def _stack_pandas(parts: Sequence[Any]) -> Any:
    import pandas

    stacked = pandas.concat(parts)
    if stacked.ndim == 1:
        return stacked
    # pandas gives up on categories that differ between the parts.
    was_categorical = [name for name, kind in parts[0].dtypes.items() if isinstance(kind, pandas.CategoricalDtype)]
    return stacked.astype(dict.fromkeys(was_categorical, "category")) if was_categorical else stacked


def _stack_arrow(parts: Sequence[Any]) -> Any:
    import pyarrow

    first = parts[0]
    if isinstance(first, pyarrow.Array):
        return pyarrow.concat_arrays(parts)
    if isinstance(first, pyarrow.ChunkedArray):
        return pyarrow.chunked_array([chunk for part in parts for chunk in part.chunks])
    table = pyarrow.concat_tables(map(pyarrow.table, parts), promote_options="permissive").combine_chunks()
    return table if isinstance(first, pyarrow.Table) else table.to_batches()[0]
