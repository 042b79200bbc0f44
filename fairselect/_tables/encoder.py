"""Chooses an encoding for each column of a table, and says what it chose."""

import os
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from fairselect._tables.columns import Column, columns_of, read_column
from fairselect._tables.encodings import (
    ENCODINGS,
    Categories,
    Encoding,
    Numbers,
    Sentences,
    Vectors,
    Words,
    as_categories,
)
from fairselect._tables.kinds import count_gaps, is_code, is_identifier, is_text, readings
from fairselect._tables.roles import WHY_LEFT_OUT, Kind, Role, role_in_format_2
from fairselect._tables.sentences import DEFAULT_MODEL, has_text_extra, load_model
from fairselect._tables.spelling import is_gap
from fairselect._utils.arrays import Array
from fairselect._utils.pickling import VersionedPickle
from fairselect._utils.warnings import listing, warn_user

_ONE_GAP = Column("strings", np.zeros(1, np.int64), [""])


class _Choice(NamedTuple):
    role: Role
    note: str
    encoding: Encoding | None = None


class TableEncoder(TransformerMixin, VersionedPickle, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Turn a raw table into features in which each column has about the same say. ``features="table"`` uses it.

    Parameters
    ----------
    text : list of column names, default=()
        Columns to read as free text, whatever they look like.
    keep : list of column names, default=()
        Columns to use even if they look like identifiers.
    text_model : "auto", "tfidf", name or folder, default="auto"
        What turns text into vectors. "auto" is all-MiniLM-L6-v2 if the ``text`` extra is installed, which is
        downloaded on first use, and otherwise TF-IDF.
    cache : str or path, default=None
        A folder that keeps a text model's vectors between runs.
    verbose : bool or "auto", default="auto"
        Show a progress bar while a text model runs.

    Attributes
    ----------
    notes_ : dict
        For each column, what was done with it.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"id": [1, 2, 3, 4], "age": [31, 45, None, 52], "town": ["Ely", "Rye", "Ely", "Ely"]})
    >>> TableEncoder().fit(frame).notes_
    {'id': 'left out: an identifier', 'age': 'numbers, 1 missing', 'town': '2 categories'}
    """

    def __init__(
        self,
        *,
        text: Collection[Any] = (),
        keep: Collection[Any] = (),
        text_model: Any = "auto",
        cache: str | os.PathLike[str] | None = None,
        verbose: bool | int | str = "auto",
    ) -> None:
        self.text = text
        self.keep = keep
        self.text_model = text_model
        self.cache = cache
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> "TableEncoder":
        """Judge what each column of a pandas, polars or Arrow frame holds, and learn its scale."""
        return self._fit(X)

    def transform(self, X: Any) -> Array:
        """A float32 matrix. Columns are found by name, and may hold gaps and categories that `fit` did not see."""
        check_is_fitted(self)
        return self._encode(_read(X, self._encodings))

    def fit_transform(self, X: Any, y: Any = None) -> Array:
        """The same as `fit`, then `transform`."""
        columns = _read(X)
        return self._fit(columns)._encode(columns)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "notes_" in state and "_stored_roles" not in state:
            roles = {name: tuple(role_in_format_2(note)) for name, note in state["notes_"].items()}
            state = state | {"_stored_roles": roles}
        super().__setstate__(state)

    def _roles(self) -> dict[Any, Role]:
        """For every fitted column, in the table's order."""
        return {name: Role(*stored) for name, stored in self._stored_roles.items()}

    def _feature_slices(self) -> dict[Any, slice]:
        """Where the features of each column that is not left out lie in the result of `transform`."""
        slices, start = {}, 0
        for name, encoding in self._in_order().items():
            slices[name] = slice(start, start + encoding.encode(_ONE_GAP).shape[1])
            start = slices[name].stop
        return slices

    def _parsed(self, X: Any) -> dict[Any, Column]:
        """Each column that is not left out, read as its role says: what `transform` makes its features of."""
        columns, encodings = _read(X, self._encodings), self._in_order()
        return {name: encodings[name].parse(columns[name]) for name in self._encodings}

    def _fit(self, X: Any, identifiers: Collection[Any] = ()) -> "TableEncoder":
        """``identifiers`` are known from earlier rows: a counter is easy to tell only while no row is dropped."""
        columns = _read(X)
        if not columns or not len(next(iter(columns.values())).values):
            raise ValueError("The table is empty. It needs at least one row, and one column to select by.")
        for parameter, names in (("text", self.text), ("keep", self.keep)):
            if isinstance(names, str) or any(name not in columns for name in names):
                raise ValueError(f"{parameter}={names!r} must be a list of names among {listing(columns, 30)}.")
        unknown = {name: column for name, column in columns.items() if name not in identifiers}
        choices = dict.fromkeys(columns, _left_out("identifier"))
        choices |= {name: self._choose(name, column, name in self.keep) for name, column in unknown.items()}
        if not any(choice.encoding for choice in choices.values()):  # Identifiers are all there is to go by.
            choices |= {name: self._choose(name, column, keep=True) for name, column in unknown.items()}
        self.notes_ = {name: choice.note for name, choice in choices.items()}
        # Plain tuples and dicts, so that pickles do not depend on private classes.
        self._stored_roles: dict[Any, Any] = {name: tuple(choice.role) for name, choice in choices.items()}
        self._encodings = {
            name: (type(encoding).__name__, vars(encoding)) for name, (_, _, encoding) in choices.items() if encoding
        }
        return self

    def _in_order(self) -> dict[Any, Encoding]:
        """By name, so that the order of the columns cannot even change a rounding error."""
        stored = sorted(self._encodings.items(), key=lambda item: str(item[0]).casefold())
        return {name: ENCODINGS[kind](**state) for name, (kind, state) in stored}

    def _encode(self, columns: dict[Any, Column]) -> Array:
        n_rows = len(next(iter(columns.values())).values)
        if not n_rows:
            raise ValueError("The table has no rows.")
        blocks = []
        for name, encoding in self._in_order().items():
            try:
                blocks.append(encoding.encode(columns[name]))
            except ValueError as error:
                raise ValueError(f"Cannot encode the column {name!r}. {error}") from error
        return np.hstack(blocks) if blocks else np.zeros((n_rows, 1), np.float32)

    def _choose(self, name: Any, column: Column, keep: bool) -> _Choice:
        if name in self.text and any(column.labelled().labels):
            return self._for_text(column.labelled())
        style, remark = "dmy" if column.kind == "dates" else ".", ""
        if found := readings(column):
            style, remark = found[0].style, _remark(column, [reading.column for reading in found])
            column = found[0].column
        if reason := _why_useless(column):
            return _left_out(reason)
        if column.kind == "vectors":
            return _Choice(Role("vectors"), f"vectors of {column.values.shape[1]:,} numbers", Vectors.fit(column))
        if column.labels and is_text(column):
            return self._for_text(column)
        if not keep and is_identifier(name, column):
            return _left_out("identifier")
        if column.labels or is_code(name, column):
            return _for_categories(column, style)
        note = f"{column.kind}{_missing(np.isnan(column.values).sum())}{remark}"
        return _Choice(Role("dates" if column.kind == "dates" else "numbers"), note, Numbers.fit(column, style))

    def _for_text(self, column: Column) -> _Choice:
        model = self.text_model
        if model == "auto":
            model = DEFAULT_MODEL if has_text_extra() else "tfidf"
        if model != "tfidf":
            try:
                load_model(model)
                name = model if isinstance(model, str | os.PathLike) else type(model).__name__
                note = f"text, by {os.path.basename(name) or name}"
                return _Choice(Role("text"), note, Sentences(model, self.cache, self.verbose))
            except (OSError, ImportError) as error:
                if self.text_model != "auto":
                    raise
                warn_user(f"Text is compared by TF-IDF, which knows spelling but not meaning. {error}")
        return _Choice(Role("text"), "text, by TF-IDF", Words.fit(column))


def _read(frame: Any, names: Collection[Any] = ()) -> dict[Any, Column]:
    cells = columns_of(frame)
    if absent := [name for name in names if name not in cells]:
        raise ValueError(f"The table lacks the columns {listing(absent)}, which the fitted one had.")
    return {name: read_column(cells[name]) for name in names or cells}


def _why_useless(column: Column) -> Kind | None:
    if column.kind in ("strings", "categories"):
        is_empty, is_constant = all(map(is_gap, column.labels)), len(column.labels) == 1
    else:
        is_empty, is_constant = bool(np.isnan(column.values).all()), bool((column.values == column.values[0]).all())
    if is_empty:
        return "empty"
    return "constant" if is_constant else None


def _left_out(reason: Kind) -> _Choice:
    return _Choice(Role(reason), f"left out: {WHY_LEFT_OUT[reason]}")


def _for_categories(column: Column, style: str) -> _Choice:
    categories = as_categories(column)
    n_gaps = count_gaps(categories)
    n_labels = len(categories.labels) - bool(n_gaps)
    note = f"{n_labels:,} {'category' if n_labels == 1 else 'categories'}{_missing(n_gaps)}"
    return _Choice(Role("categories", n_labels), note, Categories.fit(column, style))


def _missing(n_gaps: int) -> str:
    return f", {n_gaps:,} missing" if n_gaps else ""


def _remark(strings: Column, candidates: list[Column]) -> str:
    """What the user should know of how strings were read as numbers or dates."""
    values = candidates[0].values
    unread = [strings.labels[code] for code in np.unique(strings.values[np.isnan(values)])]
    if words := [label for label in unread if not is_gap(label)]:
        return f" (counting {listing(words, 3)[1:-1]})"
    is_open = not np.array_equal(values, candidates[-1].values, equal_nan=True)
    return " (read with the day first)" if is_open and candidates[0].kind == "dates" else ""
