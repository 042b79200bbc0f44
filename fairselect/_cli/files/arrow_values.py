"""Arrow's arrays as Python values and back, without changing a value and without pandas or a database of zones."""

import json
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from itertools import islice
from typing import Any

import numpy as np

from fairselect._cli.files.values import text_of
from fairselect._utils.extras import needs_extra

with needs_extra("tables"):
    import pyarrow
    from pyarrow import compute, types

_PERIOD = "pandas.period"
_TENSOR = "arrow.fixed_shape_tensor"
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_PLAIN = (type(None), bool, int, float, str, bytes, Decimal)


def python_values(array: Any, field: Any) -> list[Any]:
    """A value that Python has no equal for, such as a nanosecond or the year 10000, is given as text."""
    if isinstance(array, pyarrow.ChunkedArray):
        return [value for chunk in array.chunks for value in python_values(chunk, field)]
    kind = array.type
    if types.is_dictionary(kind):
        return python_values(array.dictionary_decode(), field.with_type(kind.value_type))
    if frequency := period_frequency(field):
        return _periods(storage_of(array).to_pylist(), frequency)
    if isinstance(kind, pyarrow.BaseExtensionType):
        return _extension_values(array)
    if types.is_struct(kind) or is_list(kind) or types.is_map(kind):
        is_there = array.is_valid().to_pylist()
        return [value if there else None for value, there in zip(_nested_values(array), is_there, strict=True)]
    if types.is_float16(kind) or types.is_float32(kind):
        digits = array.to_numpy(zero_copy_only=False).astype(str).tolist()
        return [
            float(text) if there else None for text, there in zip(digits, array.is_valid().to_pylist(), strict=True)
        ]
    if types.is_temporal(kind):
        counts = array.view(pyarrow.int32() if kind.bit_width == 32 else pyarrow.int64()).to_pylist()
        zone = _zone_of(kind)
        return [None if count is None else _temporal_value(count, kind, zone) for count in counts]
    return array.to_pylist()


def is_list(kind: Any) -> bool:
    tests = (types.is_list, types.is_large_list, types.is_fixed_size_list, types.is_list_view, types.is_large_list_view)
    return any(test(kind) for test in tests)


def storage_of(array: Any) -> Any:
    return array.storage if isinstance(array, pyarrow.ExtensionArray) else array


def period_frequency(field: Any) -> str | None:
    """Until pandas has registered its type, a column of periods is one of whole numbers with a remark."""
    if getattr(field.type, "extension_name", None) == _PERIOD:
        return json.loads(field.type.__arrow_ext_serialize__())["freq"]
    remarks = field.metadata or {}
    if remarks.get(b"ARROW:extension:name") == _PERIOD.encode():
        return json.loads(remarks[b"ARROW:extension:metadata"])["freq"]
    return None


def _periods(ordinals: list[int | None], frequency: str) -> list[str | None]:
    texts = {ordinal: _period(ordinal, frequency) for ordinal in set(ordinals) if ordinal is not None}
    return [None if ordinal is None else texts[ordinal] for ordinal in ordinals]


def _period(ordinal: int, frequency: str) -> str:
    """Periods count from the one that holds 1 January 1970. NumPy names the usual ones as pandas does."""
    unit = frequency.partition("-")[0]
    if unit in ("Y", "A", "M", "D"):
        return str(np.datetime64(ordinal, unit.replace("A", "Y")))  # type: ignore[call-overload]
    if unit == "Q":
        return f"{1970 + ordinal // 4}Q{ordinal % 4 + 1}"
    try:
        import pandas
    except ModuleNotFoundError as error:
        raise ValueError(f"Only pandas can read periods of {frequency!r}. Run: pip install pandas") from error
    return str(pandas.Period(ordinal=ordinal, freq=frequency))


def _extension_values(array: Any) -> list[Any]:
    kind = array.type
    if kind.extension_name in ("arrow.uuid", "arrow.bool8"):
        return [value if isinstance(value, _PLAIN) else str(value) for value in array.to_pylist()]
    values = python_values(array.storage, pyarrow.field("", kind.storage_type))
    if kind.extension_name != _TENSOR:
        return values
    return [
        value and np.array(value, object).reshape(kind.shape).transpose(kind.permutation).tolist() for value in values
    ]


def _nested_values(array: Any) -> Iterator[Any]:
    """One value for each row, whether it is null or not. A map is a list of pairs."""
    kind = array.type
    if types.is_struct(kind):
        columns = {field.name: python_values(child, field) for field, child in zip(kind, array.flatten(), strict=True)}
        return ({name: cells[row] for name, cells in columns.items()} for row in range(len(array)))
    if types.is_map(kind):
        entries = array.view(pyarrow.list_(kind.field(0)))
        return ([list(entry.values()) for entry in cell] for cell in _nested_values(entries))
    items = iter(python_values(array.flatten(), kind.value_field))
    return (list(islice(items, length or 0)) for length in compute.list_value_length(array).to_pylist())


def _zone_of(kind: Any) -> Any:
    """A zone that this machine does not know is replaced by UTC, which names the same moment."""
    if not (types.is_timestamp(kind) and kind.tz):
        return None
    with suppress(ValueError, KeyError, ImportError, pyarrow.ArrowException):
        return pyarrow.array([0], pyarrow.timestamp("s", kind.tz)).to_pylist()[0].tzinfo
    return timezone.utc


def _temporal_value(count: int, kind: Any, zone: Any) -> Any:
    if types.is_date(kind):
        days = count if types.is_date32(kind) else count // 86_400_000
        with suppress(OverflowError):
            return date(1970, 1, 1) + timedelta(days)
        return str(np.datetime64(days, "D"))
    microseconds, rest = divmod(count * _NANOSECONDS[kind.unit], 1000)
    if not rest:
        with suppress(OverflowError):
            return _after_epoch(timedelta(microseconds=microseconds), kind, zone)
    if types.is_duration(kind):
        return f"{count} {kind.unit}"
    day, _, clock = str(np.datetime64(count, kind.unit)).partition("T")
    if types.is_time(kind):
        return clock
    return f"{day} {clock}+00:00" if zone else f"{day} {clock}"


def _after_epoch(span: timedelta, kind: Any, zone: Any) -> timedelta | datetime | time:
    if types.is_duration(kind):
        return span
    moment = datetime(1970, 1, 1) + span
    if types.is_time(kind):
        return moment.time()
    return moment.replace(tzinfo=timezone.utc).astimezone(zone) if zone else moment


def arrow_array(values: list[Any]) -> Any:
    """A column holds one type. If none gives every value back, text does."""
    for kind in (None, pyarrow.uint64()):
        with suppress(pyarrow.ArrowException, OverflowError, ValueError, TypeError):
            array = pyarrow.array(values, kind)
            if _is_storable(array.type) and _is_same(python_values(array, pyarrow.field("", array.type)), values):
                return array
    texts = [value if value is None else text_of(value).encode(errors="backslashreplace") for value in values]
    return pyarrow.array(texts, pyarrow.string())


def _is_storable(kind: Any) -> bool:
    """Parquet has no object without fields."""
    if types.is_struct(kind) and not kind.num_fields:
        return False
    return all(_is_storable(kind.field(at).type) for at in range(kind.num_fields))


def _is_same(value: Any, other: Any) -> bool:
    if isinstance(value, list) and isinstance(other, list):
        return len(value) == len(other) and all(map(_is_same, value, other))
    if isinstance(value, dict) and isinstance(other, dict):
        return value.keys() == other.keys() and all(_is_same(item, other[key]) for key, item in value.items())
    if isinstance(value, bool) != isinstance(other, bool):
        return False
    return value == other or (value != value and other != other)
