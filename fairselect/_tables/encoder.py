"""Chooses an encoding for each column of a table, and says what it chose."""

import os
from collections.abc import Collection
from typing import Any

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
from fairselect._tables.sentences import DEFAULT_MODEL, has_text_extra, load_model
from fairselect._tables.spelling import is_gap
from fairselect._utils.arrays import Array
from fairselect._utils.pickling import VersionedPickle
from fairselect._utils.warnings import listing, warn_user

_IDENTIFIER = "left out: an identifier"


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
        self._fit(_read(X))
        return self

    def transform(self, X: Any) -> Array:
        """A float32 matrix. Columns are found by name, and may hold gaps and categories that `fit` did not see."""
        check_is_fitted(self)
        return self._encode(_read(X, self._encodings))

    def fit_transform(self, X: Any, y: Any = None) -> Array:
        """The same as `fit`, then `transform`."""
        columns = _read(X)
        self._fit(columns)
        return self._encode(columns)

    def _fit(self, columns: dict[Any, Column]) -> None:
        if not columns or not len(next(iter(columns.values())).values):
            raise ValueError("The table is empty. It needs at least one row, and one column to select by.")
        for parameter, names in (("text", self.text), ("keep", self.keep)):
            if isinstance(names, str) or any(name not in columns for name in names):
                raise ValueError(f"{parameter}={names!r} must be a list of names among {listing(columns, 30)}.")
        choices = {name: self._choose(name, column, name in self.keep) for name, column in columns.items()}
        if not any(encoding for encoding, _ in choices.values()):  # Identifiers are all there is to go by.
            choices = {name: self._choose(name, column, keep=True) for name, column in columns.items()}
        self.notes_ = {name: note for name, (_, note) in choices.items()}
        # Plain dicts, so that pickles do not depend on private classes.
        self._encodings = {
            name: (type(encoding).__name__, vars(encoding)) for name, (encoding, _) in choices.items() if encoding
        }

    def _encode(self, columns: dict[Any, Column]) -> Array:
        n_rows = len(next(iter(columns.values())).values)
        if not n_rows:
            raise ValueError("The table has no rows.")
        blocks = []
        # In the order of their names, so that the order of the columns cannot even change a rounding error.
        for name, (kind, state) in sorted(self._encodings.items(), key=lambda item: str(item[0]).casefold()):
            try:
                blocks.append(ENCODINGS[kind](**state).encode(columns[name]))
            except ValueError as error:
                raise ValueError(f"Cannot encode the column {name!r}. {error}") from error
        return np.hstack(blocks) if blocks else np.zeros((n_rows, 1), np.float32)

    def _choose(self, name: Any, column: Column, keep: bool) -> tuple[Encoding | None, str]:
        if name in self.text and any(column.labelled().labels):
            return self._for_text(column.labelled())
        style, remark = "dmy" if column.kind == "dates" else ".", ""
        if found := readings(column):
            style, remark = found[0].style, _remark(column, [reading.column for reading in found])
            column = found[0].column
        if reason := _why_useless(column):
            return None, f"left out: {reason}"
        if column.kind == "vectors":
            return Vectors.fit(column), f"vectors of {column.values.shape[1]:,} numbers"
        if column.labels and is_text(column):
            return self._for_text(column)
        if not keep and is_identifier(name, column):
            return None, _IDENTIFIER
        if column.labels or is_code(name, column):
            return Categories.fit(column, style), _categories_note(as_categories(column))
        return Numbers.fit(column, style), f"{column.kind}{_missing(np.isnan(column.values).sum())}{remark}"

    def _for_text(self, column: Column) -> tuple[Encoding, str]:
        model = self.text_model
        if model == "auto":
            model = DEFAULT_MODEL if has_text_extra() else "tfidf"
        if model != "tfidf":
            try:
                load_model(model)
                name = model if isinstance(model, str | os.PathLike) else type(model).__name__
                return Sentences(model, self.cache, self.verbose), f"text, by {os.path.basename(name) or name}"
            except (OSError, ImportError) as error:
                if self.text_model != "auto":
                    raise
                warn_user(f"Text is compared by TF-IDF, which knows spelling but not meaning. {error}")
        return Words.fit(column), "text, by TF-IDF"


def _read(frame: Any, names: Collection[Any] = ()) -> dict[Any, Column]:
    cells = columns_of(frame)
    if absent := [name for name in names if name not in cells]:
        raise ValueError(f"The table lacks the columns {listing(absent)}, which the fitted one had.")
    return {name: read_column(cells[name]) for name in names or cells}


def _why_useless(column: Column) -> str | None:
    if column.kind in ("strings", "categories"):
        is_empty, is_constant = all(map(is_gap, column.labels)), len(column.labels) == 1
    else:
        is_empty, is_constant = bool(np.isnan(column.values).all()), bool((column.values == column.values[0]).all())
    return "empty" if is_empty else "the same in every row" if is_constant else None


def _categories_note(column: Column) -> str:
    n_gaps = count_gaps(column)
    n_labels = len(column.labels) - bool(n_gaps)
    return f"{n_labels:,} {'category' if n_labels == 1 else 'categories'}{_missing(n_gaps)}"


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
