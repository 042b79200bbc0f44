"""The first passes: check X where it lies, and bring all else that is known of its rows to the client."""

import operator
from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple

import dask
import numpy as np

from fairselect._containers.kinds import is_dask, is_frame, is_from, is_pandas, take_rows
from fairselect._containers.stacking import stack_rows
from fairselect._core.rows import row_bytes
from fairselect._dask.blocks import compute, row_blocks
from fairselect._dask.features import Block, FeatureReader, blaming
from fairselect._dask.partitions import Partitions, in_a_tree, shared, spans_of, task, within
from fairselect._inputs import Inputs, read_inputs
from fairselect._inputs.arguments import OTHER_ROWS, PER_ROW, ROW_SETS
from fairselect._inputs.features import as_matrix, split_columns
from fairselect._inputs.other_rows import others_like_X, read_others
from fairselect._inputs.parameters import as_encoder
from fairselect._inputs.reader import string_names
from fairselect._inputs.tables import names_of_features
from fairselect._tables.columns import Column
from fairselect._tables.encoder import TableEncoder
from fairselect._tables.profile import Profile
from fairselect._tables.table import read_columns
from fairselect._utils.arrays import Array
from fairselect._utils.threads import begin_stage, n_threads
from fairselect._utils.warnings import listing

_RUNS, _RUN_ROWS = 400, 256
"""An encoder is fitted on this many runs of rows. In a run, a counter still looks like one."""
_MOST_RARE_VALUES = 64


class _Survey(NamedTuple):
    block: Block
    labels: Any
    """The columns that are no features."""
    width: int = 0
    row_bytes: float = 0.0


def read_partitions(
    X: Any, y: Any, *, group_by: Any, cost_by: Any, features: Any, **arguments: Any
) -> tuple[Inputs, Partitions]:
    """Checked inputs without features, and the partitions that hold those."""
    if X.ndim != 2:
        cure = "X.to_frame()" if is_from(X, "dask.dataframe", "Series") else "X.reshape(len(X), -1)"
        raise ValueError(f"X is {X.ndim}-dimensional, but needs one row of features for each item. Pass {cure}.")
    names = list(X.columns) if is_frame(X) else None
    kept = split_columns(X._meta if names else X, group_by, cost_by)[0]
    dropped = [name for name in names or () if name not in kept.columns]
    others = others_like_X({name: arguments.pop(name, None) for name in OTHER_ROWS}, X, kept)
    arguments |= {name: arguments[name].compute() for name in ROW_SETS if is_dask(arguments.get(name))}
    # An index can be large, and serves only to notice labels that are in another order.
    with_index = bool(names) and any(map(_has_index, (y, *map(arguments.get, (*PER_ROW, *ROW_SETS)))))
    options = {} if dask.config.get("num_workers", None) else {"num_workers": n_threads()}

    begin_stage("Reading partitions")
    encoder, sources = as_encoder(features), row_blocks(X)
    reader = FeatureReader(group_by, cost_by, is_numeric=encoder is None)
    columns = shared((reader, names, dropped, with_index))
    surveys = _checked(compute([task(_survey, part, at, columns) for at, part in enumerate(sources)], **options))
    blocks = [survey.block for survey in surveys]
    sources, n_rows = [sources[block.number] for block in blocks], sum(block.n_rows for block in blocks)

    placeholder: Any = np.zeros((n_rows, 1), bool)
    if names:
        import pandas as pd

        frame = pd.concat([survey.labels for survey in surveys], ignore_index=not with_index)
        frame[kept.columns[0]] = placeholder[:, 0]
        placeholder = frame
    inputs = read_inputs(placeholder, y, group_by=group_by, cost_by=cost_by, **arguments)

    width, feature_names, notes = surveys[0].width, None, []
    bytes_per_row = sum(survey.block.n_rows * survey.row_bytes for survey in surveys) / n_rows
    if encoder:
        is_fitted = encoder is features  # The command line's is, and so needs no pass over the partitions.
        sampled = slice(1) if is_fitted else slice(None)
        sample = _sample(sources[sampled], blocks[sampled], reader, options)
        encoder.set_params(verbose=False).fit(sample)
        first_row = encoder.transform(take_rows(sample, np.arange(1)))
        reader, width, bytes_per_row = replace(reader, encoder=encoder), first_row.shape[1], row_bytes(first_row)
        if len(sample) < n_rows and not is_fitted:
            notes.append(f"What kind each column is was judged from a sample of {len(sample):,} rows.")
    elif names:
        feature_names = names_of_features(kept, np.empty((0, width)))
    other_fields = read_others(others, width, encoder, feature_names)

    if _has_text(encoder):  # Embedding takes far longer than reading, so it is not done again in every pass.
        encoded = [task(partial(reader.read, block), source) for source, block in zip(sources, blocks, strict=True)]
        sources, reader = list(dask.persist(*encoded, **options)), replace(reader, encoder=None)
    profile = _profile(sources, blocks, reader, inputs.data.sample_weight, options) if names or encoder else None
    data = replace(inputs.data, X=None, table=None, positions=np.arange(n_rows), **other_fields)
    data = replace(data, column_names=feature_names, profile=profile)
    n_columns = len(names) if names else X.shape[1] if encoder else width
    inputs = replace(
        inputs, data=data, n_columns=n_columns, column_names=string_names(names), encoder=encoder, notes=tuple(notes)
    )
    return inputs, Partitions(sources, blocks, reader, data, inputs.ground, bytes_per_row, options)


def _has_index(values: Any) -> bool:
    if isinstance(values, list | tuple):  # as in groups=[frame.race, frame.sex]
        return bool(values) and _has_index(values[0])
    return is_pandas(values) or is_from(values, "dask.dataframe", "DataFrame", "Series")


def _has_text(encoder: TableEncoder | None) -> bool:
    return encoder is not None and any(role.kind == "text" for role in encoder._roles().values())


def _survey(source: Any, number: int, columns: tuple[FeatureReader, Any, list[Any], bool]) -> _Survey | None:
    reader, names, dropped, with_index = columns
    if not source.shape[0]:
        return None
    labels = None
    if names:
        if list(source.columns) != names:
            raise ValueError(
                f"Partition {number} of X has the columns {listing(source.columns)}, but X has {listing(names)}. "
                "Give every partition the same columns, in the same order."
            )
        labels = (source[dropped] if with_index else source[dropped].reset_index(drop=True)).copy()
    with blaming(number):
        X = as_matrix(source.drop(columns=dropped) if dropped else source) if reader.is_numeric else None
        block = Block(number, source.shape[0], reader.signature(source))
    return _Survey(block, labels) if X is None else _Survey(block, labels, X.shape[1], row_bytes(X))


def _checked(found: list[_Survey | None]) -> list[_Survey]:
    surveys = [survey for survey in found if survey]
    if not surveys:
        raise ValueError("X has no rows. It needs at least one to select from.")
    if len(widths := {survey.width for survey in surveys}) > 1:
        raise ValueError(f"X's partitions differ in their number of columns: {listing(sorted(widths))}.")
    return surveys


def _sample(sources: list[Any], blocks: Sequence[Block], reader: FeatureReader, options: dict[str, Any]) -> Any:
    """The feature columns of some rows of every part of X; of all rows, if they are few."""
    spans = spans_of(blocks)
    starts = np.linspace(0, spans[-1].stop, _RUNS, endpoint=False).astype(np.int64)
    positions = np.unique(starts[:, None] + np.arange(_RUN_ROWS))
    tasks = [
        task(partial(_sampled_rows, reader, block, within(span, positions)), source)
        for source, block, span in zip(sources, blocks, spans, strict=True)
    ]
    return stack_rows(compute(tasks, **options))


def _sampled_rows(reader: FeatureReader, block: Block, rows: Array, source: Any) -> Any:
    columns = reader.split(block, source)[0]
    if len(rows) < block.n_rows:
        rows = np.unique(np.concatenate([rows, *(_rare(column, rows) for column in read_columns(columns).values())]))
    return take_rows(columns, rows)


def _rare(column: Column, sampled: Array) -> Array:
    """Rows with values that a sample would miss, and without which a column might seem constant or complete."""
    if column.labels:
        codes = column.values
        if len(column.labels) > _MOST_RARE_VALUES:
            return sampled[:0]
    else:
        values = column.values.reshape(len(column.values), -1)[:, 0]
        codes = np.where(np.isnan(values), 2, values != values[sampled[0] if len(sampled) else 0])
    return np.array([np.argmax(codes == code) for code in np.setdiff1d(codes, codes[sampled])], np.int64)


def _profile(
    sources: list[Any], blocks: Sequence[Block], reader: FeatureReader, weights: Array | None, options: dict[str, Any]
) -> Profile | None:
    tasks = [
        task(partial(_profile_of, reader, block, None if weights is None else weights[span]), source)
        for source, block, span in zip(sources, blocks, spans_of(blocks), strict=True)
    ]
    profile = compute(in_a_tree(_added, tasks), **options)
    return profile and replace(profile, is_weighted=weights is not None and bool(np.ptp(weights)))


def _profile_of(reader: FeatureReader, block: Block, weights: Array | None, source: Any) -> Profile | None:
    table = reader.read_table(block, source)
    return None if table is None else Profile.of(table, weights).compact()


def _added(profiles: list[Any]) -> Profile | None:
    return None if None in profiles else reduce(operator.add, profiles)
