"""The first pass: check X where it lies, and bring the labels of its rows to the client."""

from dataclasses import replace
from typing import Any

import dask
import numpy as np

from fairselect._containers.kinds import is_dask, is_frame, is_from, is_pandas
from fairselect._core.rows import row_bytes
from fairselect._dask.blocks import compute, row_blocks
from fairselect._dask.partitions import Block, Partitions, features, shared, signature, task
from fairselect._inputs import Inputs, read_inputs
from fairselect._inputs.features import split_columns
from fairselect._inputs.reader import string_names
from fairselect._utils.threads import begin_stage, n_threads
from fairselect._utils.warnings import listing


def read_partitions(X: Any, y: Any, *, group_by: Any, cost_by: Any, **per_row: Any) -> tuple[Inputs, Partitions]:
    """Checked inputs, whose X is only a placeholder, and the partitions that hold the real one."""
    if X.ndim != 2:
        cure = "X.to_frame()" if is_from(X, "dask.dataframe", "Series") else "X.reshape(len(X), -1)"
        raise ValueError(f"X is {X.ndim}-dimensional, but needs one row of features for each item. Pass {cure}.")
    names = list(X.columns) if is_frame(X) else None
    kept = split_columns(X._meta if names else X, group_by, cost_by)[0]
    dropped = [name for name in names or () if name not in kept.columns]
    if is_dask(per_row["initial"]):
        per_row["initial"] = per_row["initial"].compute()
    # An index can be large, and serves only to notice labels that are in another order.
    with_index = bool(names) and any(map(_has_index, (y, *per_row.values())))
    options = {} if dask.config.get("num_workers", None) else {"num_workers": n_threads()}

    begin_stage("Reading partitions")
    delayed, columns = row_blocks(X), shared((names, dropped, with_index))
    surveys = compute([task(_survey, block, number, columns) for number, block in enumerate(delayed)], **options)
    surveys = [survey for survey in surveys if survey]
    if not surveys:
        raise ValueError("X has no rows. It needs at least one to select from.")
    blocks, widths, labels = zip(*surveys, strict=True)
    if len(set(widths)) > 1:
        raise ValueError(f"X's partitions differ in their number of columns: {listing(sorted(set(widths)))}.")

    placeholder: Any = np.zeros((sum(block.n_rows for block in blocks), 1), bool)
    if names:
        import pandas as pd

        frame = pd.concat(labels, ignore_index=not with_index)
        frame[kept.columns[0]] = placeholder[:, 0]
        placeholder = frame
    inputs = read_inputs(placeholder, y, group_by=group_by, cost_by=cost_by, **per_row)
    inputs = replace(inputs, n_columns=widths[0] + len(dropped), column_names=string_names(names))
    feature_names = list(kept.columns) if names and len(kept.columns) == widths[0] else None  # a vector is many
    pairs = [(delayed[block.number], block) for block in blocks]
    data = replace(inputs.data, X=None, table=None, positions=np.arange(len(inputs.data)), column_names=feature_names)
    return replace(inputs, data=data), Partitions(pairs, dropped, data, inputs.ground, options)


def _has_index(values: Any) -> bool:
    if isinstance(values, list | tuple):  # as in groups=[frame.race, frame.sex]
        return bool(values) and _has_index(values[0])
    return is_pandas(values) or is_from(values, "dask.dataframe", "DataFrame", "Series")


def _survey(data: Any, number: int, columns: tuple[Any, list[Any], bool]) -> tuple[Block, int, Any] | None:
    names, dropped, with_index = columns
    if not data.shape[0]:
        return None
    if names and list(data.columns) != names:
        raise ValueError(
            f"Partition {number} of X has the columns {listing(data.columns)}, but X has {listing(names)}. "
            "Give every partition the same columns, in the same order."
        )
    try:
        X = features(data, dropped)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"In partition {number}: {error}") from None
    labels = None
    if names:
        labels = (data[dropped] if with_index else data[dropped].reset_index(drop=True)).copy()
    return Block(number, X.shape[0], row_bytes(X), signature(X)), X.shape[1], labels
