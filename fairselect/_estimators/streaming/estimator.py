"""The estimator that takes its rows a chunk at a time."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from fairselect._containers.kinds import column_names, count_rows, is_dask
from fairselect._containers.stacking import copy_rows
from fairselect._core.data import Data
from fairselect._estimators.base import BaseSelector
from fairselect._estimators.selector import Selector
from fairselect._estimators.streaming.chunks import Chunk, check_stackable, like_earlier, read_chunk
from fairselect._estimators.streaming.pool import Pool
from fairselect._estimators.streaming.result import select_from
from fairselect._estimators.streaming.sizing import check_labels, check_streamable
from fairselect._inputs.arguments import OTHER_ROWS
from fairselect._inputs.features import split_columns
from fairselect._inputs.other_rows import read_others
from fairselect._inputs.parameters import as_encoder, as_seed, check_optional_inputs
from fairselect._inputs.reader import string_names
from fairselect._tables.encoder import TableEncoder
from fairselect._utils.arrays import stored_values

_USUAL_VALUES = 1e14


class _Selected:
    """An attribute of the selection. Selecting after every chunk would be slow, so it waits until one is read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, stream: "StreamingSelector | None", owner: type | None = None) -> Any:
        if stream is None:
            return self
        selection = stream._select()
        if self.name not in selection:
            raise AttributeError(f"A stream through {type(stream.selector).__name__} has no {self.name}.")
        return selection[self.name]


class StreamingSelector(BaseSelector):
    """Select from rows that arrive in chunks, in one pass and with memory that does not grow with the stream.

    It keeps a pool of a few rows for each one asked for. The selection is worked out from the pool when you first read
    it, and you may go on adding chunks afterwards. Shares follow the groups' sizes in the whole stream.

    Parameters
    ----------
    selector : selector
        One of the four selectors, with a limit: an int ``n_samples``, ``quotas`` or a ``budget``.

    Attributes
    ----------
    indices_, ranking_ : ndarray
        The selected rows' positions in the stream: ascending, and most useful first.
    subset_ : the chunks' own container
        The rows at ``indices_``, with all their columns.
    weights_, group_counts_, selected_groups_, group_costs_, budget_
        As for the selector.
    value_, coverage_, gains_, coverage_path_
        As for the selector, but measured on the pool.
    n_rows_in_ : int
        The rows seen so far.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from fairselect import FairCoverSelector
    >>> X, y = load_iris(return_X_y=True)
    >>> stream = StreamingSelector(FairCoverSelector(n_samples=12))
    >>> for start in range(0, 150, 25):
    ...     stream = stream.partial_fit(X[start : start + 25], groups=y[start : start + 25])
    >>> stream.group_counts_, stream.subset_.shape
    ({0: 4, 1: 4, 2: 4}, (12, 4))
    """

    indices_ = _Selected()
    ranking_ = _Selected()
    subset_ = _Selected()
    gains_ = _Selected()
    weights_ = _Selected()
    value_ = _Selected()
    coverage_ = _Selected()
    coverage_path_ = _Selected()
    reached_ = _Selected()
    group_counts_ = _Selected()
    selected_groups_ = _Selected()
    group_costs_ = _Selected()
    budget_ = _Selected()
    n_queries_ = _Selected()
    _report_contents = _Selected()

    def __init__(self, selector: Selector) -> None:
        self.selector = selector

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        groups: Any = None,
        initial: Any = None,
        costs: Any = None,
        sample_weight: Any = None,
        candidates: Any = None,
        query: Any = None,
        existing: Any = None,
        scores: Any = None,
    ) -> "StreamingSelector":
        """Forget the stream so far, and begin a new one with these rows."""
        if not is_dask(X) and not count_rows(X):
            raise ValueError("X has no rows. A stream needs at least one row to begin.")
        return self._add(
            None, X, y, groups=groups, initial=initial, costs=costs, sample_weight=sample_weight,
            candidates=candidates, query=query, existing=existing, scores=scores,
        )  # fmt: skip

    def partial_fit(
        self,
        X: Any,
        y: Any = None,
        *,
        groups: Any = None,
        initial: Any = None,
        costs: Any = None,
        sample_weight: Any = None,
        candidates: Any = None,
        query: Any = None,
        existing: Any = None,
        scores: Any = None,
    ) -> "StreamingSelector":
        """Add a chunk of any size. If it raises, the stream is as it was before.

        Parameters
        ----------
        X : array, sparse matrix, frame, Arrow table or tensor of shape (n_rows, n_columns)
            Every chunk has the same kind of container and the same columns. It is not changed.
        y, groups, costs, sample_weight, scores : array-like of shape (n_rows,), default=None
            As in the selector's ``fit``. Give each with every chunk or with none.
        candidates : array-like, default=None
            A mask of this chunk's rows, or positions within it. Give it with every chunk or with none.
        initial : array-like, default=None
            The same, for rows that must be in the result. Any chunk may have some.
        query, existing : array-like of shape (n_other_rows, n_columns), default=None
            As in the selector's ``fit``. Give them with the first chunk only.
        """
        stream = vars(self).get("_stream")
        if stream and stream["is_outdated"]:
            raise ValueError("The parameters were set after this stream began. Call fit, or clone it, to begin anew.")
        return self._add(
            stream, X, y, groups=groups, initial=initial, costs=costs, sample_weight=sample_weight,
            candidates=candidates, query=query, existing=existing, scores=scores,
        )  # fmt: skip

    def set_params(self, **parameters: Any) -> "StreamingSelector":
        """Set parameters for the next `fit`. The pool was chosen for the old ones, so `partial_fit` cannot go on."""
        super().set_params(**parameters)
        if parameters and "_stream" in vars(self):
            self._stream: dict[str, Any] = self._stream | {"is_outdated": True}
        return self

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if stream := state.get("_stream"):
            state["_stream"] = stream | {"pool": stream["pool"].to_plain()}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if stream := vars(self).get("_stream"):
            self._stream = stream | {"pool": Pool.from_plain(stream["pool"])}

    def _select(self) -> dict[str, Any]:
        """The selection from the rows so far, which is kept until the next chunk."""
        if "_stream" not in vars(self):
            raise NotFittedError("This StreamingSelector has no selection yet. Call partial_fit with some rows.")
        if not self._results:
            self._results.update(select_from(self._stream["pool"], self._stream["arguments"]))
        return self._results

    def _check_request(self, n_rows: int, y: Any, **fit_params: Any) -> None:
        check_streamable(self.selector)
        self.selector._check_request(n_rows, y, **fit_params)

    def _add(self, stream: dict[str, Any] | None, X: Any, y: Any, **arguments: Any) -> "StreamingSelector":
        given = {name: values for name, values in arguments.items() if values is not None}
        names = sorted({*given, *(() if y is None else ("y",))} - {"initial", *OTHER_ROWS})
        pool = replace(stream["pool"]) if stream else self._new_pool(given)
        if is_dask(X):
            raise TypeError("X is a Dask collection. Pass its partitions one by one, or fit the selector itself on it.")
        split_columns(X, None, None)  # names the cure for a container that has yet to be read
        if others := [name for name in OTHER_ROWS if name in given and (stream or not count_rows(X))]:
            raise ValueError(f"{others[0]} decides which rows are kept. Give it once, with the first chunk of rows.")
        if not count_rows(X):
            return self
        if stream:
            _check_arguments(names, stream["arguments"])
            X = like_earlier(X, pool.parts[0].raw)

        chunk = read_chunk(pool.selector, X, None if pool.tally.has_discarded_y else y, given, is_first=not stream)
        width = len(column_names(chunk.table) or ()) if chunk.rows.X is None else chunk.rows.X.shape[1]
        if stream:
            _check_columns(X, chunk, pool, width, stream["width"])
        else:
            pool.group_columns = chunk.group_columns
            pool.others = {name: copy_rows(rows, np.arange(count_rows(rows))) for name, rows in chunk.others.items()}
        if labels := chunk.groups or chunk.classes:
            check_labels(pool.selector, labels.values, pool.group_columns)
        _check_values(pool, chunk)
        pool.add(chunk)

        columns = column_names(X)
        attributes = {
            "_stream": {"pool": pool, "arguments": names, "width": width, "is_outdated": False},
            "_results": {},
            "n_rows_in_": pool.tally.n_rows,
            "n_features_in_": len(columns) if columns else width,
            "feature_names_in_": string_names(columns),
        }
        self._store({name: value for name, value in attributes.items() if value is not None})
        return self

    def _new_pool(self, given: dict[str, Any]) -> Pool:
        check_optional_inputs(check_streamable(self.selector), given)
        if "costs" in given and not self.selector._has_costs:
            raise ValueError(f"{type(self.selector).__name__} has no use for costs. Use KnapsackPartitionSelector.")
        return Pool(clone(self.selector), as_seed(self.selector.random_state))


def _check_arguments(names: list[str], earlier: list[str]) -> None:
    for name in sorted(set(names) ^ set(earlier)):
        has, had = ("has", "had none") if name in names else ("has no", "had")
        raise ValueError(f"This chunk {has} {name}, but the earlier ones {had}. Give it with every chunk or with none.")


def _check_columns(X: Any, chunk: Chunk, pool: Pool, width: int, earlier_width: int) -> None:
    if width != earlier_width:
        raise ValueError(
            f"X has {width} features, but StreamingSelector is expecting {earlier_width} features as input. "
            "Every chunk must have the same columns."
        )
    if chunk.group_columns != pool.group_columns:
        raise ValueError(
            f"This chunk's group columns are {chunk.group_columns}, but the earlier ones' were {pool.group_columns}. "
            "Give every chunk the same."
        )
    check_stackable(X, pool.parts[0].raw)


def _check_values(pool: Pool, chunk: Chunk) -> None:
    """What the encoder or the objective refuses must not reach the buffer, where it would stop the stream."""
    if chunk.rows.X is None:
        if pool.encoder is None and len(chunk.rows) < pool.room:  # else it is about to be encoded
            parameters = as_encoder(pool.selector.features).get_params() | {"text_model": "tfidf"}  # type: ignore[union-attr]
            TableEncoder(**parameters).fit(chunk.table)
        return
    others = read_others(chunk.others, chunk.rows.X.shape[1], None, None)
    for X in (chunk.rows.X, *(others[name] for name in chunk.others)):
        pool.objective._check_values(X)
    largest = max(max(-float(part.min(initial=0)), float(part.max(initial=0))) for part in stored_values(chunk.rows.X))
    if largest > _USUAL_VALUES:
        probe = np.outer([0, largest], np.ones(chunk.rows.X.shape[1]))
        pool.objective._prepare(Data.ungrouped(probe, is_part=True, scores=np.zeros(2)))
