"""The transformer that turns a raw table into features."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from fairselect._containers.kinds import column_names, count_rows
from fairselect._tables.choice import Choice, choose, left_out
from fairselect._tables.columns import Column, columns_of, read_column
from fairselect._tables.encodings import (
    ENCODINGS,
    Categories,
    Encoding,
    Numbers,
    Vectors,
)
from fairselect._tables.old_pickles import from_format_2
from fairselect._tables.roles import Role
from fairselect._tables.text.encodings import text_encoding
from fairselect._utils.arrays import Array
from fairselect._utils.pickling import VersionedPickle
from fairselect._utils.warnings import listing

_ONE_GAP = Column("strings", np.zeros(1, np.int64), [""])


class TableEncoder(TransformerMixin, VersionedPickle):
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
    n_features_in_ : int
        The number of fitted columns.
    feature_names_in_ : ndarray of str
        Their names, if all are strings.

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
        """Judge what each column of a pandas, polars or Arrow frame or of an array holds, and learn its scale."""
        return self._fit(X)

    def transform(self, X: Any) -> Array:
        """A float32 matrix. Columns are found by name, and may hold gaps and categories that `fit` did not see."""
        check_is_fitted(self)
        return self._encode(self._find_columns(X))

    def fit_transform(self, X: Any, y: Any = None) -> Array:
        """The same as `fit`, then `transform`."""
        columns = _read(X)
        return self._fit(columns)._encode(columns)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Names such as ``age``, ``age_missing``, ``town_ely`` and ``embedding_0``, in the order of `transform`."""
        check_is_fitted(self)
        stems = dict(zip(self._stored_roles, self._input_names(input_features), strict=True))
        names: dict[str, None] = {}
        for column, encoding in self._in_order().items():
            for suffix in _suffixes(encoding):
                name = stems[column] + suffix
                while name in names:  # as when a town is called "other"
                    name += "_"
                names[name] = None
        return np.array(list(names) or ["constant"], object)

    @property
    def n_features_in_(self) -> int:
        return len(self._stored_roles)

    @property
    def feature_names_in_(self) -> Array:
        if not all(isinstance(name, str) for name in self._stored_roles):
            raise AttributeError("The fitted columns had no names.")
        return np.array(list(self._stored_roles), object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.string = tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(from_format_2(state) if "notes_" in state and "_stored_roles" not in state else state)

    def _input_names(self, given: Any) -> list[str]:
        has_names = hasattr(self, "feature_names_in_")
        if given is None:
            return [name if isinstance(name, str) else f"x{name}" for name in self._stored_roles]
        if has_names and list(given) != list(self._stored_roles):
            raise ValueError("input_features is not equal to feature_names_in_. Leave it out.")
        if len(given) != self.n_features_in_:
            raise ValueError(f"input_features should have length equal to {self.n_features_in_}, got {len(given)}.")
        return list(map(str, given))

    def _find_columns(self, X: Any) -> dict[Any, Any]:
        """By name, or by position if X or the fitted table has no names."""
        cells, fitted = columns_of(X), list(self._stored_roles)
        has_other_names = fitted == list(range(len(fitted))) and not cells.keys() & set(fitted)
        if column_names(X) is None or has_other_names:
            if len(cells) != len(fitted):
                raise ValueError(
                    f"X has {len(cells)} features, but TableEncoder is expecting {len(fitted)} features as input."
                )
            return dict(zip(fitted, cells.values(), strict=True))
        if absent := [name for name in self._encodings if name not in cells]:
            raise ValueError(f"The table lacks the columns {listing(absent)}, which the fitted one had.")
        return cells

    def _roles(self) -> dict[Any, Role]:
        """For every fitted column, in the table's order."""
        return {name: Role(*stored) for name, stored in self._stored_roles.items()}

    def _feature_slices(self) -> dict[Any, slice]:
        """Where the features of each column that is not left out lie in the result of `transform`."""
        slices, start = {}, 0
        for name, encoding in self._in_order().items():
            slices[name] = slice(start, start + len(_suffixes(encoding)))
            start = slices[name].stop
        return slices

    def _parsed(self, X: Any) -> dict[Any, Column]:
        """Each column that is not left out, read as its role says: what `transform` makes its features of."""
        cells, encodings = self._find_columns(X), self._in_order()
        columns = {}
        for name in self._encodings:
            with _naming(name):
                columns[name] = encodings[name].parse(read_column(cells[name]))
        return columns

    def _fit(self, X: Any, identifiers: Collection[Any] = ()) -> "TableEncoder":
        """``identifiers`` are known from earlier rows: a counter is easy to tell only while no row is dropped."""
        columns = _read(X)
        if not columns or not count_rows(columns):
            raise ValueError("The table is empty. It needs at least one row, and one column to select by.")
        for parameter, names in (("text", self.text), ("keep", self.keep)):
            if isinstance(names, str) or any(name not in columns for name in names):
                raise ValueError(f"{parameter}={names!r} must be a list of names among {listing(columns, 30)}.")
        unknown = {name: column for name, column in columns.items() if name not in identifiers}
        choices = dict.fromkeys(columns, left_out("identifier"))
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

    def _in_order(self) -> dict[Any, Any]:
        """By name, so that the order of the columns cannot even change a rounding error."""
        stored = sorted(self._encodings.items(), key=lambda item: str(item[0]).casefold())
        return {name: ENCODINGS[kind](**state) for name, (kind, state) in stored}

    def _encode(self, cells: dict[Any, Any]) -> Array:
        n_rows = len(next(iter(cells.values()), ()))
        if not n_rows:
            raise ValueError("The table has no rows.")
        encodings = self._in_order()
        if not encodings:
            return np.zeros((n_rows, 1), np.float32)
        # Text must be encoded to know its width. The others are written in place, so that nothing is held twice.
        texts, widths = {}, []
        for name, encoding in encodings.items():
            if _is_for_text(encoding):
                with _naming(name):
                    texts[name] = encoding.encode(read_column(cells[name]))
            widths.append(texts[name].shape[1] if name in texts else len(encoding.suffixes()))
        features = np.zeros((n_rows, sum(widths)), np.float32)
        for name, block in zip(encodings, np.hsplit(features, np.cumsum(widths)[:-1]), strict=True):
            if name in texts:
                block[:] = texts.pop(name)
            else:
                with _naming(name):
                    encodings[name].fill(read_column(cells[name]), block)
        return features

    def _choose(self, name: Any, column: Column, keep: bool) -> Choice:
        if name in self.text and any(column.labelled().labels):
            return self._for_text(column.labelled())
        return choose(name, column, keep, self._for_text)

    def _for_text(self, column: Column) -> Choice:
        encoding, note = text_encoding(column, self.text_model, self.cache, self.verbose)
        return Choice(Role("text"), note, encoding)


def _read(frame: Any) -> dict[Any, Column]:
    return {name: read_column(cells) for name, cells in columns_of(frame).items()}


@contextmanager
def _naming(name: Any) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Cannot encode the column {name!r}. {error}") from error


def _is_for_text(encoding: Encoding) -> bool:
    return not isinstance(encoding, Numbers | Categories | Vectors)


def _suffixes(encoding: Any) -> list[str]:
    if _is_for_text(encoding):
        return [f"_{at}" for at in range(encoding.encode(_ONE_GAP).shape[1])]
    return encoding.suffixes()
