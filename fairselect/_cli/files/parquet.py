"""Parquet, a batch at a time."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from fairselect._cli.files.arrow_values import arrow_array, is_list, period_frequency, python_values, storage_of
from fairselect._cli.files.table_file import Cells, NoRowsError, Table, TableFile, changed_file, joined
from fairselect._containers.column import Column, from_labels
from fairselect._tables.columns import read_column
from fairselect._utils.arrays import Array
from fairselect._utils.extras import needs_extra

with needs_extra("tables"):
    import pyarrow
    from pyarrow import parquet, types

_READ_BUFFER = 2**20
_CODECS = ("SNAPPY", "GZIP", "BROTLI", "ZSTD", "LZ4")
_LONGEST_BYTES = 32
_MOST_BYTES_IN_A_CODE = 2
_STORED_INDEX = "__index_level_"


class ParquetFile(TableFile):
    format = form = "parquet"

    def __init__(self, path: Path) -> None:
        self.path, self.remarks = path, []
        self._last_taken: dict[bytes, Any] = {}
        with self._opened() as file:
            self._schema, metadata = file.schema_arrow, file.metadata
        if not metadata.num_rows:
            raise NoRowsError(f"'{path}' has no rows.")
        groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
        self._group_ends = list(accumulate(group.num_rows for group in groups))
        self._codec = groups[0].column(0).compression
        self._has_int96 = any(column.physical_type == "INT96" for column in metadata.schema)
        self.n_rows_at_most = metadata.num_rows
        self.n_bytes = sum(group.total_byte_size for group in groups)
        if repeated := [name for name in self._schema.names if self._schema.names.count(name) > 1]:
            raise ValueError(f"'{path}' has several columns named {repeated[0]!r}. Rename or drop them.")
        self._places = _places([field for field in self._schema if not field.name.startswith(_STORED_INDEX)])
        self.names = list(self._places)
        self._coded = _coded_strings(self._schema, groups)

    def chunks(self, names: Sequence[str], start: int = 0, stop: int | None = None) -> Iterator[Table]:
        for batch in self._batches(names, start, self.n_rows if stop is None else stop):
            yield {name: self._read(batch, name) for name in names}

    def cells(self, name: str) -> Iterator[Any]:
        for batch in self._batches([name], 0, self.n_rows):
            yield from python_values(*self._column(batch, name))

    def take(self, positions: Array, names: Sequence[str] | None = None) -> Cells:
        batches = self._rows(positions, names).to_batches()
        return {
            name: [value for batch in batches for value in python_values(*self._column(batch, name))]
            for name in names or self.names
        }

    def take_nested(self, positions: Array) -> Cells:
        rows = self._rows(positions)
        return {name: python_values(rows[name], rows.field(name)) for name in self._stored_names(self.names)}

    def columns_at(self, positions: Array, names: Sequence[str]) -> Table:
        batches = self._rows(positions, names).combine_chunks().to_batches()
        return joined([{name: _comparable(*self._column(batch, name)) for name in names} for batch in batches])

    def can_copy(self, adds_columns: bool) -> bool:
        return True

    def join_rows(self, parts: Sequence[tuple[Any, Array]], output: BinaryIO, added: Cells) -> None:
        tables = [file._rows(positions) for file, positions in parts]
        rows = _stacked(tables or [self._rows(np.arange(0))])
        for name, values in added.items():
            rows = rows.append_column(name, arrow_array(values))
        parquet.write_table(rows, output, compression=self._codec if self._codec in _CODECS else "NONE")

    def check_agreement(self, others: Sequence[Any]) -> None:
        """Types may differ in width, as int32 and float64 do, but not in kind."""
        super().check_agreement(others)
        unlike = [other for other in others if not other._schema.equals(self._schema)]
        for name in self._stored_names(self.names):
            first, common = self, self._schema.field(name)
            for other in unlike:
                if types.is_null(common.type):
                    first = other
                field = other._schema.field(name)
                if (widened := _common_field(common, field)) is None:
                    raise ValueError(
                        f"The column {name!r} holds {field.type} in '{other.path}', but "
                        f"{first._schema.field(name).type} in '{first.path}'. Save them with one type."
                    )
                common = widened

    def block_ends(self) -> list[int]:
        return self._group_ends

    def _stored_names(self, names: Sequence[str]) -> list[str]:
        return list(dict.fromkeys(self._places[name][0] for name in names))

    def _read(self, batch: Any, name: str) -> Column:
        array, field = self._column(batch, name)
        if name in self._coded:
            codes = array.indices.fill_null(len(array.dictionary)).to_numpy()
            return from_labels("strings", codes, [*array.dictionary.to_pylist(), None])
        return _comparable(array, field)

    def _column(self, batch: Any, name: str) -> tuple[Any, Any]:
        """The array and its field, from within any structs."""
        stored, *inner = self._places[name]
        array, field = batch.column(stored), batch.schema.field(stored)
        for child in inner:
            struct = storage_of(array)
            at = struct.type.get_field_index(child)
            array, field = struct.flatten()[at], struct.type.field(at)
        return array, field

    def _batches(self, names: Sequence[str], start: int, stop: int) -> Iterator[Any]:
        with self._opened(as_codes=self._coded) as file:
            # Asked for all row groups at once, the reader keeps what it has read.
            for group, (row, end) in enumerate(pairwise([0, *self._group_ends])):
                if end <= start or row >= stop:
                    continue
                for batch in file.iter_batches(self.chunk_rows, [group], self._leaves(names), use_threads=False):
                    if row + len(batch) > start:
                        yield batch[max(start - row, 0) : stop - row]
                    row += len(batch)
                    if row >= stop:
                        break

    def _leaves(self, names: Sequence[str]) -> list[str]:
        """Only the wanted fields of a struct are read, so that the paths of photos do not cost their bytes."""
        leaves = []
        for name in names:
            stored = self._places[name][0]
            leaves.append(name if types.is_struct(self._schema.field(stored).type) else stored)
        return list(dict.fromkeys(leaves))

    def _rows(self, positions: Array, names: Sequence[str] | None = None) -> Any:
        """The report and the output ask for the same rows, so the last whole rows are kept."""
        if (key := positions.tobytes()) in self._last_taken:
            return self._last_taken[key]
        leaves = names and self._leaves(names)
        rows = self._read_rows(positions, leaves, "us")
        if self._has_int96:
            rows = _with_nanoseconds(rows, self._read_rows(positions, leaves, "ns"))
        if not names:
            self._last_taken = {key: rows}
        return rows

    def _read_rows(self, positions: Array, leaves: Sequence[str] | None, int96_unit: str) -> Any:
        batches = []
        with self._opened(int96_unit) as file:
            for group, (row, end) in enumerate(pairwise([0, *self._group_ends])):
                wanted = positions[np.searchsorted(positions, row) : np.searchsorted(positions, end)]
                if not len(wanted):
                    continue
                for batch in file.iter_batches(self.chunk_rows, [group], leaves, use_threads=False):
                    here, wanted = np.split(wanted, [np.searchsorted(wanted, row + len(batch))])
                    batches += _taken(batch, here - row)
                    row += len(batch)
                    if not len(wanted):
                        break
            # A batch of only some columns has a schema of its own.
            rows = pyarrow.Table.from_batches(batches, batches[0].schema if leaves and batches else file.schema_arrow)
        if len(rows) < len(positions):
            raise changed_file(self.path)
        return rows

    @contextmanager
    def _opened(self, int96_unit: str = "us", as_codes: Sequence[str] = ()) -> Iterator[Any]:
        """Spark's INT96 timestamps reach the year 9999, which overflows Arrow's default of nanoseconds."""
        try:
            with self.path.open("rb") as raw:
                yield parquet.ParquetFile(
                    raw,
                    read_dictionary=as_codes,
                    buffer_size=_READ_BUFFER,
                    pre_buffer=False,
                    coerce_int96_timestamp_unit=int96_unit,
                )
        except MemoryError:
            raise
        except (pyarrow.ArrowException, OSError) as error:
            raise ValueError(
                f"Cannot read '{self.path}' as Parquet. It may be damaged or cut short: {error}"
            ) from error


def write_parquet(cells: Cells, output: BinaryIO) -> None:
    parquet.write_table(pyarrow.table({name: arrow_array(values) for name, values in cells.items()}), output)


def _places(fields: Sequence[Any]) -> dict[str, tuple[str, ...]]:
    """Each column's path. The fields of a struct get names such as ``user.age``, unless such a name is taken."""
    places: dict[str, tuple[str, ...]] = {}
    taken = {field.name for field in fields}
    for field in fields:
        kind = getattr(field.type, "storage_type", field.type)
        inner = {}
        if types.is_struct(kind):
            inner = {f"{field.name}.{name}": (field.name, *place) for name, place in _places(list(kind)).items()}
        if inner and taken.isdisjoint(inner):
            places |= inner
            taken |= inner.keys()
        else:
            places[field.name] = (field.name,)
    return places


def _coded_strings(schema: Any, groups: Sequence[Any]) -> list[str]:
    """The columns of a few strings. The file holds them as codes, which need not be spelled out and coded again."""
    sizes: Counter[str] = Counter()
    for group in groups:
        for column in map(group.column, range(group.num_columns)):
            sizes[column.path_in_schema] += column.total_uncompressed_size
    most_bytes = _MOST_BYTES_IN_A_CODE * sum(group.num_rows for group in groups)
    strings = [field.name for field in schema if types.is_string(field.type) or types.is_large_string(field.type)]
    return [name for name in strings if sizes[name] <= most_bytes]


def _comparable(array: Any, field: Any) -> Column:
    if getattr(field.type, "extension_name", None) == "arrow.fixed_shape_tensor":
        array = array.storage
    if _is_plain(array.type) and not period_frequency(field):
        is_like_numpy = types.is_floating(array.type) or (types.is_integer(array.type) and not array.null_count)
        return read_column(array.to_numpy(zero_copy_only=False) if is_like_numpy else array)
    if types.is_time(array.type):
        array = array.cast(pyarrow.time64("ns")).view(pyarrow.duration("ns"))
    if types.is_timestamp(array.type) or types.is_date(array.type) or types.is_duration(array.type):
        return read_column(array.to_numpy(zero_copy_only=False))  # NumPy's times are UTC, and need no zone.
    return read_column([_digested(value) for value in python_values(array, field)])


def _is_plain(kind: Any) -> bool:
    """Numbers, text, and lists or categories of them."""
    if is_list(kind) or types.is_dictionary(kind):
        return _is_plain(kind.value_type)
    tests = (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean, types.is_null)
    return any(test(kind) for test in (*tests, types.is_string, types.is_large_string, types.is_string_view))


def _digested(value: Any) -> Any:
    """To tell whether two photos or files are the same, a short stand-in will do."""
    if isinstance(value, bytes) and len(value) > _LONGEST_BYTES:
        return hashlib.sha256(value).digest()
    return value


def _taken(batch: Any, rows: Array) -> list[Any]:
    try:
        return [batch.take(rows)] if len(rows) else []
    except pyarrow.ArrowNotImplementedError:  # for string views
        return [batch.slice(row, 1) for row in rows.tolist()]


def _with_nanoseconds(coarse: Any, fine: Any) -> Any:
    """INT96 was read in microseconds and in nanoseconds. A column takes the latter if it has some, and they fit."""
    for at, field in enumerate(coarse.schema):
        if field.type != fine.field(at).type:
            with suppress(pyarrow.ArrowInvalid):
                if not coarse[at].cast(fine[at].type).equals(fine[at]):
                    coarse = coarse.set_column(at, fine.field(at), fine[at])
    return coarse


def _common_field(field: Any, other: Any) -> Any:
    """One that holds the values of both, or None."""
    if field.type == other.type:
        return field.with_nullable(field.nullable or other.nullable)
    schemas = [pyarrow.schema([one.with_type(_decoded(one.type))]) for one in (field, other)]
    try:
        return pyarrow.unify_schemas(schemas, promote_options="permissive").field(0)
    except pyarrow.ArrowException:
        return None


def _decoded(kind: Any) -> Any:
    if types.is_dictionary(kind):
        return _decoded(kind.value_type)
    return pyarrow.large_string() if types.is_string_view(kind) else kind


def _stacked(tables: Sequence[Any]) -> Any:
    """The rows of several files, with the first one's order of columns."""
    if len(tables) == 1:
        return tables[0]
    fields, columns = [], []
    for field in tables[0].schema:
        if not all(field.name in table.schema.names for table in tables):  # pandas stored its index in only some
            continue
        for table in tables:
            field = _common_field(field, table.field(field.name)) or field
        try:
            chunks = [chunk.cast(field.type) for table in tables for chunk in table[field.name].chunks]
            column = pyarrow.chunked_array(chunks, field.type)
        except pyarrow.ArrowException:  # The common type would change a value.
            values = [value for table in tables for value in python_values(table[field.name], table.field(field.name))]
            column = arrow_array(values)
            field = pyarrow.field(field.name, column.type)
        fields.append(field)
        columns.append(column)
    is_unchanged = [field.type for field in fields] == tables[0].schema.types
    return pyarrow.table(columns, pyarrow.schema(fields, tables[0].schema.metadata if is_unchanged else None))
