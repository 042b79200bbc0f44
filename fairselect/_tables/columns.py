"""The columns of a pandas, polars or Arrow frame, in one form that does not depend on the library."""

import hashlib
import json
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from numbers import Real
from typing import Any, Literal

import numpy as np

from fairselect._containers.kinds import is_from
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import listing

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_STORED_INDEX = re.compile(r"__index_level_\d+__")


@dataclass(frozen=True)
class Column:
    """Numbers and dates are floats, dates in seconds, with NaN for a gap. Vectors are rows of floats.

    For strings and categories, ``values`` are positions in ``labels``, and a gap is the label "". Strings may turn
    out to spell numbers or dates; categories were declared as such.
    """

    kind: Literal["numbers", "dates", "strings", "categories", "vectors"]
    values: Array
    labels: Sequence[str] = ()

    def labelled(self) -> "Column":
        """The same cells as strings."""
        if self.kind in ("strings", "categories"):
            return self
        distinct, codes = np.unique(self.values, return_inverse=True, axis=0 if self.kind == "vectors" else None)
        is_dates = self.kind == "dates"
        return _from_labels("strings", codes.ravel(), list(map(iso_date, distinct)) if is_dates else distinct.tolist())

    def take(self, rows: Array) -> "Column":
        if self.labels:
            return _from_labels(self.kind, self.values[rows], self.labels)
        return Column(self.kind, self.values[rows])

    def relabelled(self, labels: Sequence[str]) -> "Column":
        """With another name for each label. Those that get the same name become one."""
        return _from_labels(self.kind, self.values, labels)

    def label_counts(self) -> Array:
        return np.bincount(self.values, minlength=len(self.labels))

    def as_floats(self) -> Array:
        """NaN for a gap. A label becomes a 52-bit hash, which is the same in every chunk and every process."""
        if not self.labels:
            return self.values
        return np.array([_label_hash(label) if label else np.nan for label in self.labels], np.float64)[self.values]


def _label_hash(label: str) -> int:
    return int(hashlib.blake2b(label.encode(errors="surrogatepass")).hexdigest()[:13], 16)


def concatenate(parts: Sequence[Column]) -> Column:
    """One column from its chunks. A chunk that holds only gaps takes the kind of the others."""
    filled = [part for part in parts if list(part.labels) != [""]] or parts
    kind, shape = filled[0].kind, filled[0].values.shape[1:]
    if not filled[0].labels and all((part.kind, part.values.shape[1:]) == (kind, shape) for part in filled):
        blocks = [np.full((len(part.values), *shape), np.nan) if part.labels else part.values for part in parts]
        return Column(kind, np.concatenate(blocks))
    labels: list[str] = []
    codes = []
    for part in map(Column.labelled, parts):
        codes.append(part.values + len(labels))
        labels += part.labels
    return _from_labels("categories" if kind == "categories" else "strings", np.concatenate(codes), labels)


def columns_of(frame: Any) -> dict[Any, Any]:
    """Each column by its name, still in the library's own container."""
    if is_from(frame, "pandas", "DataFrame"):
        pairs = list(frame.items())
    elif is_from(frame, "polars", "DataFrame"):
        pairs = [(series.name, series) for series in frame.get_columns()]
    elif is_from(frame, "pyarrow", "Table", "RecordBatch"):
        index = (frame.schema.pandas_metadata or {}).get("index_columns", [])
        pairs = [pair for pair in zip(frame.schema.names, frame.columns, strict=True) if pair[0] not in index]
    elif isinstance(frame, np.ndarray) and frame.ndim == 2:
        pairs = list(enumerate(frame.T))
    elif isinstance(frame, dict) and all(isinstance(cells, Column) for cells in frame.values()):
        pairs = list(frame.items())
    else:
        raise TypeError(
            f"A table must be a pandas or polars DataFrame or an Arrow table, got a {type(frame).__name__}. "
            "Pass pandas.DataFrame(X)."
        )
    names = [name for name, _ in pairs]
    if len(set(names)) < len(names):
        repeated = dict.fromkeys(name for name in names if names.count(name) > 1)
        raise ValueError(f"The table has several columns named {listing(repeated)}. Rename or drop them.")
    return {name: cells for name, cells in pairs if not _STORED_INDEX.fullmatch(str(name))}


def cells_of(cells: Any) -> list[Any]:
    """A column in any container as Python values."""
    return cells.to_pylist() if hasattr(cells, "to_pylist") else list(cells)


def read_column(cells: Any) -> Column:
    if isinstance(cells, Column):
        return cells
    if is_from(cells, "pandas", "Series"):
        return _from_pandas(cells)
    if is_from(cells, "polars", "Series"):
        return _from_polars(cells)
    if is_from(cells, "pyarrow", "Array", "ChunkedArray"):
        return _from_arrow(cells)
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "iufMm":
        return _from_numpy(cells)
    return _from_objects(list(cells))


def _from_pandas(series: Any) -> Column:
    if series.dtype == "category":
        return _from_labels("categories", series.cat.codes.to_numpy(), [*series.cat.categories, None])
    if series.dtype.kind in "iuf":
        return _from_numpy(series.to_numpy(np.float64, na_value=np.nan))
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "Mm":
        return _from_numpy(series.to_numpy())
    if str(series.dtype).startswith("period"):
        return _from_pandas(series.dt.to_timestamp())
    return _from_objects(series.tolist())


def _from_polars(series: Any) -> Column:
    import polars

    if series.dtype.is_numeric():
        return _from_numpy(series.cast(polars.Float64).to_numpy())
    if series.dtype in (polars.Date, polars.Datetime, polars.Duration):
        return _from_numpy(series.to_numpy())
    if series.dtype in (polars.Categorical, polars.Enum):
        return _from_labels("categories", *_factorise(series.to_list()))
    return _from_objects(series.to_list())


def _from_arrow(array: Any) -> Column:
    import pyarrow
    from pyarrow import types

    kind = array.type
    if types.is_integer(kind) or types.is_floating(kind):
        return _from_numpy(array.cast(pyarrow.float64(), safe=False).to_numpy(zero_copy_only=False))
    if types.is_timestamp(kind) or types.is_date(kind) or types.is_duration(kind):
        return _from_numpy(array.to_numpy(zero_copy_only=False))
    is_declared = types.is_dictionary(kind)
    if not (is_declared or types.is_string(kind) or types.is_large_string(kind) or types.is_boolean(kind)):
        return _from_objects(array.to_pylist())
    coded = array.dictionary_encode()
    coded = coded.combine_chunks() if isinstance(coded, pyarrow.ChunkedArray) else coded
    codes = coded.indices.cast(pyarrow.int64()).fill_null(-1).to_numpy()
    return _from_labels("categories" if is_declared else "strings", codes, [*coded.dictionary.to_pylist(), None])


def _from_numpy(values: Array) -> Column:
    if values.dtype.kind == "M":
        return Column("dates", (values - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
    if values.dtype.kind == "m":
        return Column("numbers", values / np.timedelta64(1, "s"))
    values = values.astype(np.float64, copy=False)
    return Column("numbers", np.where(np.isfinite(values), values, np.nan))


def _from_objects(cells: list[Any]) -> Column:
    if set(map(type, cells)) <= {str, bool, type(None)}:
        return _from_labels("strings", *_factorise(cells))
    cells = [None if is_missing(cell) else cell for cell in cells]
    types = set(map(type, cells)) - {type(None)}
    if all(issubclass(kind, Real | Decimal) and kind is not bool for kind in types):
        return _from_numpy(np.array([np.nan if cell is None else _as_float(cell) for cell in cells]))
    if all(issubclass(kind, date | time | timedelta) for kind in types):
        seconds = np.array([np.nan if cell is None else _seconds(cell) for cell in cells])
        return Column("dates" if all(issubclass(kind, date) for kind in types) else "numbers", seconds)
    if all(issubclass(kind, list | tuple | np.ndarray) for kind in types) and (vectors := _stack(cells)) is not None:
        return Column("vectors", vectors)
    return _from_labels("strings", np.arange(len(cells)), cells)


def _as_float(number: Any) -> float:
    try:
        return float(number)
    except OverflowError:
        return np.nan


def _stack(cells: list[Any]) -> Array | None:
    """None unless the cells are lists of numbers, all of one length."""
    filled = [at for at, cell in enumerate(cells) if cell is not None]
    try:
        stacked = np.array([cells[at] for at in filled])
    except ValueError:
        return None
    if stacked.dtype.kind not in "biuf" or not stacked.size:
        return None
    vectors = np.full((len(cells), stacked[0].size), np.nan)
    vectors[filled] = stacked.reshape(len(filled), -1)
    return np.where(np.isfinite(vectors), vectors, np.nan)


def _factorise(cells: list[Any]) -> tuple[Array, list[Any]]:
    distinct = list(dict.fromkeys(cells))
    positions = dict(zip(distinct, range(len(distinct)), strict=True))
    return np.fromiter(map(positions.__getitem__, cells), np.int64, len(cells)), distinct


def _from_labels(kind: Any, codes: Array, values: Sequence[Any]) -> Column:
    """Labels are numbered in order of appearance, and values with the same label become one."""
    first_row = np.full(len(values), len(codes))
    np.minimum.at(first_row, codes, np.arange(len(codes)))
    used = np.argsort(first_row, kind="stable")[: np.count_nonzero(first_row < len(codes))]
    renumbered = np.zeros(len(values), np.int64)
    renumbered[used], labels = _factorise([label_of(values[at]) for at in used.tolist()])
    return Column(kind, renumbered[codes], labels)


def label_of(cell: Any) -> str:
    """A cell as text, without the differences that a reader cannot see: spacing, and how an accent is stored."""
    if isinstance(cell, str):
        return " ".join((cell if cell.isascii() else unicodedata.normalize("NFC", cell)).split())
    if is_missing(cell):
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, list | tuple | np.ndarray):
        return ", ".join(map(label_of, cell))
    if isinstance(cell, dict):
        return json.dumps(cell, ensure_ascii=False, default=str)
    return cell.hex() if isinstance(cell, bytes) else str(cell)


def is_missing(cell: Any) -> bool:
    if isinstance(cell, float | np.floating):
        return bool(cell != cell)
    return cell is None or type(cell).__name__ in ("NAType", "NaTType")


def _seconds(moment: date | time | timedelta) -> float:
    if isinstance(moment, timedelta):
        return moment.total_seconds()
    if isinstance(moment, time):
        moment = datetime.combine(_EPOCH, moment)
    elif not isinstance(moment, datetime):
        moment = datetime.combine(moment, time())
    return (moment.replace(tzinfo=moment.tzinfo or timezone.utc) - _EPOCH).total_seconds()


def iso_date(seconds: float) -> str:
    if np.isnan(seconds):
        return ""
    return str(np.datetime64(round(seconds * 1000), "ms")).removesuffix(".000").removesuffix("T00:00:00")
