"""A converted cell reads back as the value that went in, or as text that spells it.

Files are written and read here by the standard library, pyarrow and openpyxl, not by our own readers.
"""

import csv
import json
import math
import re
import subprocess
import sys
import zipfile
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from itertools import product
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from fairselect._cli.files.formats import open_table
from fairselect._cli.files.writing import save_rows, save_table

FORMATS = ["csv", "tsv", "jsonl", "json", "parquet", "xlsx"]
N_ROWS = 5
N_COLUMNS = 60
EAST = timezone(timedelta(hours=5, minutes=30))

TEXTS = {
    "codes": ["01", "02", "10", "007", "0", "-0", "00.5"],
    "signs": ["+4915112345678", "+5", "-7", "12", "5-", "(3)"],
    "digits": ["12345678901234567.89", "1234567890123456789", "0.1234567890123456789", "0.1", "3"],
    "versions": ["1.10", "1.1", "1.9", "2", "2.0", "1."],
    "powers": ["12E3", "1e5", "1e-05", "2.5E+3", "1e+999", "7"],
    "plain": ["1.5", "-2.25", "3", "0.30000000000000004", "1000000"],
    "gaps": ["NA", "nan", "inf", "null", "1_000", "٣", "5%", "$5", "4"],
    "formulas": ["=1+1", "@SUM(A1)", "-2+3", "+A1", "\t=1", "'=1", "-", "#N/A"],
    "letters": [
        "a\r\nb",
        "a\rb",
        "a\nb",
        " lead",
        "trail ",
        'q"q',
        "a,b;c\td",
        "é\u2028😀",
        "_x000D_",
        "x005F_",
        "\x01",
    ],
    "words": ["true", "False", "2020-01-02", "1/2", "[1, 2]", "{}"],
}
SCALARS = {
    "whole": [0, -1, 127, 2**53 + 1, -(2**63), 10**15],
    "floats": [0.1, 0.1 + 0.2, 1 / 3, 1e-300, 1.2345678901234567e300, 5.0],
    "truths": [True, False],
}
NESTED = {
    "infinite": [math.inf, -math.inf, 1.5],
    "unsigned": [2**64 - 1, 1],
    "lists": [[0.1, math.nan], [math.inf], [], [1.5, None]],
    "objects": [{"a": 1, "b": {"c": "é"}}, {"a": 2**62 + 1, "b": None}],
}
ONLY_JSON = {
    "odd objects": [[{}], [{"a": 1}, {"b": 2}], {}, {"k": {}}],
    "mixed": [1, True, 2.5, 2**70, 2**53 + 1, "a", [1, "b"], [True, 1.5]],
    "broken": ["\ud800", "x"],
}
TIMES = {
    "days": [date(2020, 2, 29), date(1900, 3, 1), date(9999, 12, 31)],
    "moments": [datetime(2020, 1, 2, 3, 4, 5), datetime(9999, 12, 31, 23, 59, 59), datetime(2000, 1, 1, 0, 0, 0, 5000)],
    "clocks": [time(1, 2, 3), time(23, 59, 59, 999000)],
    "spans": [timedelta(days=2, seconds=5), timedelta(seconds=1)],
}
ONLY_PARQUET = {
    "old days": [date(1, 1, 1), date(1899, 12, 31), date(1900, 2, 28), date(1950, 1, 1)],
    "fine moments": [datetime(1850, 1, 1, 12), datetime(2020, 1, 1, 0, 0, 0, 123456), datetime(2020, 1, 1)],
    "zoned": [datetime(2020, 6, 1, 12, tzinfo=EAST), datetime(1, 1, 2, tzinfo=EAST)],
    "fine clocks": [time(0, 0, 0, 1), time(12)],
    "odd spans": [timedelta(seconds=-1), timedelta(microseconds=1), timedelta(days=9_000_000)],
    "decimals": [Decimal("12345678901234567.89"), Decimal("1.10"), Decimal("0.00000001"), Decimal(0)],
    "bytes": [b"\x00\xff", b"abc" * 20],
}
KINDS = {
    "csv": TEXTS,
    "tsv": TEXTS,
    "jsonl": TEXTS | SCALARS | NESTED | ONLY_JSON,
    "json": TEXTS | SCALARS | NESTED | ONLY_JSON,
    "parquet": TEXTS | SCALARS | NESTED | TIMES | ONLY_PARQUET,
    "xlsx": TEXTS | TIMES | {"whole": [0, -1, 10**14], "floats": [0.1, 1e-300, 2.5], "truths": [True, False]},
}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def random_columns(kinds, seed):
    """Each column draws on a few values of one kind, so that some hold only the values that a format can type."""
    random = np.random.default_rng(seed)
    columns = {"row": [f"r{row}" for row in range(N_ROWS)]}
    for at in range(N_COLUMNS):
        kind = list(kinds)[at % len(kinds)]
        few = [kinds[kind][at] for at in random.choice(len(kinds[kind]), random.integers(1, 4))]
        columns[f"{kind} {at}"] = [[*few, *few, None][at] for at in random.choice(2 * len(few) + 1, N_ROWS)]
    return columns


def write(columns, name):
    rows = list(zip(*columns.values(), strict=True))
    records = [dict(zip(columns, row, strict=True)) for row in rows]
    if name.endswith("sv"):
        with open(name, "w", newline="", encoding="utf-8") as file:
            csv.writer(file, delimiter="," if name.endswith("csv") else "\t").writerows([columns, *rows])
    elif name.endswith("jsonl"):
        Path(name).write_text("\n".join(map(json.dumps, records)))
    elif name.endswith("json"):
        Path(name).write_text(json.dumps(records, indent=1))
    elif name.endswith("parquet"):
        kinds = {name: pa.uint64() for name in columns if name.startswith("unsigned")}
        parquet.write_table(pa.table({key: pa.array(cells, kinds.get(key)) for key, cells in columns.items()}), name)
    else:
        book = openpyxl.Workbook()
        for row in [list(columns), *rows]:
            book.active.append([escaped(value) if isinstance(value, str) else value for value in row])
        for row in book.active:
            for cell in row:
                if isinstance(cell.value, str):
                    cell.data_type = "s"
        book.save(name)


def escaped(text):
    return re.sub("[\x01\r]", lambda found: f"_x{ord(found[0]):04X}_", text.replace("_x000D", "_x005F_x000D"))


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def read(name):
    if name.endswith("parquet"):
        return parquet.read_table(name).to_pylist()
    if name.endswith("jsonl"):
        return list(map(strict_json, Path(name).read_text("utf-8").splitlines()))
    if name.endswith("json"):
        return strict_json(Path(name).read_text("utf-8"))
    if name.endswith("sv"):
        with open(name, newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file, delimiter="," if name.endswith("csv") else "\t"))
    names, *rows = openpyxl.load_workbook(name).active
    assert "f" not in {cell.data_type for row in rows for cell in row}
    return [{name.value: unescaped(cell.value) for name, cell in zip(names, row, strict=True)} for row in rows]


def unescaped(value):
    return re.sub("_x([0-9A-F]{4})_", lambda found: chr(int(found[1], 16)), value) if isinstance(value, str) else value


def is_kept(got, value):
    if value is None or value != value:
        return got in (None, "") or got != got
    if isinstance(got, str):
        return is_spelled(got, value)
    if isinstance(value, list):
        return len(got) == len(value) and all(map(is_kept, got, value))
    if isinstance(value, dict):
        return got.keys() == value.keys() and all(is_kept(got[key], value[key]) for key in value)
    if isinstance(value, Decimal):
        return Decimal(str(got)) == value
    if type(value) is date and type(got) is datetime:
        return got == datetime.combine(value, time())
    return got == value and isinstance(got, bool) == isinstance(value, bool)


def is_spelled(text, value):
    if isinstance(value, str):
        return text in (value, value.encode(errors="backslashreplace").decode())
    if isinstance(value, list | dict):
        return is_kept(strict_json(text), value)
    if isinstance(value, date | time):
        return type(value).fromisoformat(text) == value
    if isinstance(value, bytes):
        return bytes.fromhex(text) == value
    return text == str(value) if isinstance(value, bool | timedelta) else type(value)(text) == value


def cell_of(record, name, value):
    """CSV and xlsx have a column for each field of an object."""
    if isinstance(value, dict) and value and not record.get(name):
        return {key: cell_of(record, f"{name}.{key}", field) for key, field in value.items()}
    return record.get(name)


@pytest.mark.parametrize(("first", "second"), [pair for pair in product(FORMATS, FORMATS) if len(set(pair)) > 1])
def test_every_cell_survives_every_conversion(first, second):
    columns = random_columns(KINDS[first], seed=[FORMATS.index(first), FORMATS.index(second)])
    write(columns, f"in.{first}")
    source = open_table(Path(f"in.{first}"))
    assert len(next(source.chunks(source.names))["row"].values) == N_ROWS
    save_rows(source, np.arange(N_ROWS), Path(f"out.{second}"))
    records = read(f"out.{second}")
    for name, values in columns.items():
        cells = [cell_of(record, name, value) for record, value in zip(records, values, strict=True)]
        for got, value in zip(cells, values, strict=True):
            if second in ("csv", "tsv") and isinstance(value, str):
                is_formula = value in ("=1+1", "@SUM(A1)", "-2+3", "+A1", "\t=1")
                assert is_spelled(got, "'" + value if is_formula else value)
            elif first in ("csv", "tsv") and isinstance(got, int | float):
                assert Decimal(repr(got)) == Decimal(value) and not re.match(r"\+|-?0\d|-0$|\d+[eE]\d", value)
            else:
                assert is_kept(got, value), name
        if first in ("csv", "tsv"):
            assert len(set(cells)) == len(set(values)), name


def converted(name, wanted="jsonl", positions=None, **options):
    source = open_table(Path(name))
    assert list(source.chunks(source.names))
    save_rows(source, np.arange(source.n_rows) if positions is None else positions, Path(f"out.{wanted}"), **options)
    return pd.DataFrame(read(f"out.{wanted}"), dtype=object).to_dict("list")


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        ("1 -20 _", [1, -20, None]),
        ("2.50 3 10.25", [2.5, 3.0, 10.25]),
        ("1e-05 0.5 1.5E+20", [1e-5, 0.5, 1.5e20]),
        ("1.234,5 7,25 1", [1234.5, 7.25, 1.0]),
        ("3.9 3.10 3.11", None),
        ("1.200 2.300 950", None),
        ("10.100.100.100 192.168.100.200 1", None),
    ],
)
def test_a_column_of_text_becomes_numbers_if_it_surely_is(texts, expected):
    Path("in.csv").write_text("k;x\n" + "".join(f"a;{text.strip('_')}\n" for text in texts.split()))
    cells = converted("in.csv")["x"]
    assert repr(cells) == repr(expected or texts.split())


def test_the_rows_that_were_not_selected_show_a_code_and_settle_a_mark():
    Path("in.csv").write_text("month;price;k\n01;1.200;a\n10;2.300;a\n")
    assert converted("in.csv", positions=np.array([1]), decimals={"price": ","}) == {
        "month": ["10"], "price": [2300], "k": ["a"],
    }  # fmt: skip


def test_what_only_arrow_can_hold_needs_neither_pandas_nor_zones():
    tensors = pa.FixedShapeTensorArray.from_numpy_ndarray(np.arange(4, dtype="f4").reshape(1, 2, 2) / 10)
    periods = {unit: pd.period_range("2020-05-01", periods=1, freq=unit) for unit in "MQDY"}
    table = pa.Table.from_pandas(pd.DataFrame(periods))
    cases = {
        "nano": (pa.array([1_000_000_001], pa.timestamp("ns")), "1970-01-01 00:00:01.000000001"),
        "nested": (pa.array([[1]], pa.list_(pa.timestamp("ns"))), ["1970-01-01 00:00:00.000000001"]),
        "zone": (pa.array([0], pa.timestamp("ms", "Europe/Berlin")), "1970-01-01 00:00:00+00:00"),
        "late": (pa.array([253402300800000], pa.timestamp("ms")), "10000-01-01 00:00:00.000"),
        "late day": (pa.array([2932897], pa.date32()), "10000-01-01"),
        "clock": (pa.array([1], pa.time64("ns")), "00:00:00.000000001"),
        "span": (pa.array([1], pa.duration("ns")), "1 ns"),
        "single": (pa.array([0.1], pa.float32()), 0.1),
        "half": (pa.array(np.array([0.1], "f2")), 0.1),
        "tensor": (tensors, [[0, 0.1], [0.2, 0.3]]),
        "map": (pa.array([[("a", 0.1)]], pa.map_(pa.string(), pa.float32())), [["a", 0.1]]),
        "category": (pa.array(["a"]).dictionary_encode(), "a"),
    }
    for name, (array, _) in cases.items():
        table = table.append_column(name, array)
    parquet.write_table(table, "in.parquet")
    script = """if True:
        import sys, zoneinfo, pathlib
        class Absent:
            def find_spec(self, name, *more):
                if name in ("pandas", "tzdata", "pytz", "dateutil"):
                    raise ModuleNotFoundError(name=name)
        sys.meta_path.insert(0, Absent())
        zoneinfo.reset_tzpath([])
        import numpy
        from fairselect._cli.files import formats, writing
        source = formats.open_table(pathlib.Path("in.parquet"))
        assert next(source.chunks(source.names))["tensor"].values.shape == (1, 4)
        for name in ("out.jsonl", "out.xlsx"):
            writing.save_rows(source, numpy.arange(1), pathlib.Path(name))
    """
    root = str(Path(__file__).parents[2])
    subprocess.run([sys.executable, "-c", f"import sys; sys.path.insert(0, {root!r})\n{script}"], check=True)
    expected = {unit: str(values[0]) for unit, values in periods.items()}
    assert read("out.jsonl") == [expected | {name: value for name, (_, value) in cases.items()}]
    assert converted("in.parquet")["zone"] == ["1970-01-01 01:00:00+01:00"]
    assert converted("in.parquet", "csv")["M"] == ["2020-05"]
    assert open_table(Path("in.parquet")).columns_at(np.arange(1), ["nano"])["nano"].kind == "dates"


@pytest.mark.parametrize("store_schema", [True, False])
def test_sparks_timestamps_keep_their_year_and_their_nanoseconds(store_schema):
    far = [datetime(9999, 12, 31), datetime(1, 1, 1)]
    table = pa.table({"far": far, "listed": [far, []], "fine": pa.array([1, -1], pa.timestamp("ns"))})
    parquet.write_table(table, "in.parquet", use_deprecated_int96_timestamps=True, store_schema=store_schema)
    assert converted("in.parquet")["far"] == ["9999-12-31 00:00:00", "0001-01-01 00:00:00"]
    converted("in.parquet", "parquet")
    assert parquet.read_table("out.parquet").to_pydict() == table.to_pydict()


def test_a_workbook_is_read_as_excel_shows_it():
    book = openpyxl.Workbook()
    book.active.append(["zip", "ssn", "item", "day", "size"])
    book.active.append([127, 1234567, 7, datetime(2020, 1, 2), 5])
    patterns = ["00000;@", r"000\-00\-0000", '"A0-"000_)', "yyyy-mm-dd", "00.00"]
    for cell, pattern in zip(book.active[2], patterns, strict=True):
        cell.number_format = pattern
    book.save("in.xlsx")
    assert list(converted("in.xlsx").values()) == [["00127"], ["001-23-4567"], ["A0-007"], ["2020-01-02"], [5]]


def test_excels_shared_texts_are_unescaped_once():
    write({"a": ["cell"]}, "draft.xlsx")
    main = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    with zipfile.ZipFile("draft.xlsx") as draft, zipfile.ZipFile("in.xlsx", "w") as book:
        for name in draft.namelist():
            text = draft.read(name).decode().replace('t="inlineStr"><is><t>cell</t></is>', 't="s"><v>0</v>')
            book.writestr(name, text.replace("</Types>", f'<Override PartName="/s.xml" ContentType="{kind}"/></Types>'))
        book.writestr("s.xml", f'<sst xmlns="{main}"><si><t>a_x000D_b_x005F_x000D_</t></si></sst>')
    assert converted("in.xlsx") == {"a": ["a\rb_x000D_"]}


@pytest.mark.parametrize(
    ("first", "second"), [*zip(FORMATS, FORMATS, strict=True), ("csv", "xlsx"), ("parquet", "csv")]
)
@pytest.mark.parametrize("positions", [[0, 2], []])
def test_columns_are_added_in_every_format(first, second, positions):
    write({"k": ["a", "b", "c"], "t": ["x y", "z", "w"]}, f"in.{first}")
    added = {"chance": np.array([0.1, 0.2, 0.3], "f4")[positions]}
    cells = converted(f"in.{first}", second, np.array(positions, int), added=added)
    expected = {"k": ["a", "c"], "t": ["x y", "w"], "chance": ["0.1", "0.3"]} if positions else {}
    assert {name: list(map(str, values)) for name, values in cells.items()} == expected
    with pytest.raises(ValueError, match="'k' already"):
        converted(f"in.{first}", second, added={"k": []})


@pytest.mark.parametrize("wanted", FORMATS)
def test_a_new_table(wanted, capsys):
    save_table({"=row": np.array([3]), "text": ["=1+1"]}, Path(f"out.{wanted}"))
    is_delimited = wanted in ("csv", "tsv")
    assert read(f"out.{wanted}") == [{"'=row": "3", "text": "'=1+1"} if is_delimited else {"=row": 3, "text": "=1+1"}]
    assert ("apostrophe" in capsys.readouterr().err) == is_delimited
    assert next(open_table(Path(f"out.{wanted}")).chunks(["text"]))["text"].labels == ["=1+1"]
