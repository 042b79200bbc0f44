"""Files as people save them give the clean file's rows, and those come out as they went in."""

import bz2
import csv
import gzip
import json
import re
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from fairselect import FairCoverSelector, TableEncoder
from fairselect._cli.files import table_file
from fairselect._cli.files.formats import open_table
from tests.cli.people import people

FRAME = people()
REQUEST = "-n 8 --group-by sex -q"


@pytest.fixture(scope="module")
def chosen():
    features = TableEncoder().fit_transform(FRAME.drop(columns="sex"))
    return FairCoverSelector(n_samples=8).fit(features, groups=FRAME.sex).indices_


def as_csv(frame, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n", **options})


def as_json_lines(frame):
    return frame.to_json(orient="records", lines=True, date_format="iso", force_ascii=False)


def german(frame):
    pay = frame.pay.map(lambda pay: f"{pay:,.2f} €".translate(str.maketrans(",.", ".,")))
    return as_csv(frame.assign(pay=pay), sep=";", date_format="%d.%m.%Y", lineterminator="\r\n")


# Each saves any frame, so the subset's file must be what it makes of the selected rows.
SAVERS = {
    "plain.csv": lambda frame: as_csv(frame).encode(),
    "marked.CSV": lambda frame: as_csv(frame, lineterminator="\r\n").encode("utf-8-sig"),
    "german.csv": lambda frame: german(frame).encode("cp1252"),
    "mac.csv": lambda frame: as_csv(frame, lineterminator="\r", quoting=csv.QUOTE_ALL).encode("mac_roman"),
    "unicode.txt": lambda frame: as_csv(frame, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "unmarked.tsv": lambda frame: as_csv(frame, sep="\t").encode("utf-16-be"),
    "wide.csv": lambda frame: as_csv(frame).encode("utf-32"),
    "american.csv": lambda frame: as_csv(frame, date_format="%m/%d/%y").encode(),
    "pipes.dat": lambda frame: as_csv(frame, sep="|", date_format="%d %b %Y").encode(),
    "hint.csv": lambda frame: ("sep=;\n" + as_csv(frame, sep=";", decimal=",")).encode(),
    "title.csv": lambda frame: ("Staff, 2024\n\nExported:,1 May 2024,,,,,\n\n" + as_csv(frame)).encode(),
    "units.csv": lambda frame: as_csv(frame).replace("\n", "\n,,,years,EUR,,\n", 1).encode(),
    "index.csv": lambda frame: as_csv(frame, index=True).encode(),
    "r.csv": lambda frame: as_csv(frame, index=True, index_label=False).encode(),
    "escaped.csv": lambda frame: as_csv(frame, doublequote=False, escapechar="\\", quoting=csv.QUOTE_ALL).encode(),
    "records.jsonl": lambda frame: as_json_lines(frame).encode(),
    "powershell.ndjson": lambda frame: as_json_lines(frame).replace("\n", "\r\n").encode("utf-16"),
    "array.json": lambda frame: frame.to_json(orient="records", indent=2, date_format="iso").encode(),
}


@pytest.mark.parametrize("name", SAVERS)
def test_text_comes_out_byte_for_byte(command, chosen, name):
    Path(name).write_bytes(SAVERS[name](FRAME))
    result = command(f"{name} {REQUEST} -o sub-{name}")
    assert result.code == 0, result.errors
    assert Path(f"sub-{name}").read_bytes() == SAVERS[name](FRAME.iloc[chosen])


@pytest.mark.parametrize(("suffix", "library"), [("gz", gzip), ("bz2", bz2)])
def test_compressed_text_in_several_chunks(command, chosen, monkeypatch, suffix, library):
    monkeypatch.setattr(table_file, "_MOST_ROWS_IN_A_CHUNK", 7)
    Path(f"in.csv.{suffix}").write_bytes(library.compress(as_csv(FRAME).encode(), 5))
    assert command(f"in.csv.{suffix} {REQUEST} -o out.csv.{suffix}").code == 0
    assert library.decompress(Path(f"out.csv.{suffix}").read_bytes()).decode() == as_csv(FRAME.iloc[chosen])


def test_empty_rows_and_totals_are_no_rows(command, chosen):
    text = as_csv(FRAME[:40]) + "\n,,,,,,\n" + as_csv(FRAME[40:]) + "Total,,,4321,99999.5,,\n\nSource: payroll\n"
    Path("in.csv").write_text(text, encoding="utf-8")
    result = command(f"in.csv {REQUEST}")
    assert result.out.decode() == as_csv(FRAME.iloc[chosen])
    assert [word in " ".join(result.errors) for word in ("repeated", "'Total, 4321", "Source")] == [True] * 3


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("a.csv", "1.5,a\n2.5,b\n0.5,c", {"column1": ["1.5", "2.5", "0.5"], "column2": ["a", "b", "c"]}),
        (
            "a.csv",
            "town,2023,2024\nEly,5,1\nRye,7,2\n",
            {"town": ["Ely", "Rye"], "2023": ["5", "7"], "2024": ["1", "2"]},
        ),
        ("a.csv", "a,a,\n1,2,\n3,4,\n", {"a": ["1", "3"], "a.2": ["2", "4"], "unnamed3": ["", ""]}),
        ("a.csv", "size\n1,5\n2,25\n", {"size": ["1,5", "2,25"]}),
        ("a.csv", "kind,n\nPart,1\nTotal,2\nPart,3\nTotal,4\n", {"kind": ["Part", "Total"] * 2, "n": list("1234")}),
        (
            "a.csv",
            "who,n\nAnn,unknown\nBo,2\nCy,3\nDi,4\n",
            {"who": ["Ann", "Bo", "Cy", "Di"], "n": ["unknown", *"234"]},
        ),
        ("a.tsv", 'text\tn\n"Hi" he said\t1\n"open\t2\n', {"text": ['"Hi" he said', '"open'], "n": ["1", "2"]}),
        ("a.txt", "Hello, you\nBye now\n\nSee you\n", {"text": ["Hello, you", "Bye now", "See you"]}),
        ("a.jsonl", '{"a": {"b": 1}}\n\n{"c": [1]}', {"a.b": [1, None], "c": [None, [1]]}),
    ],
)
def test_the_cells_that_are_found(tmp_path, name, text, expected):
    (tmp_path / name).write_text(text)
    source = open_table(tmp_path / name)
    n_rows = sum(len(chunk[source.names[0]].values) for chunk in source.chunks(source.names))
    assert source.take(np.arange(n_rows)) == expected


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1251", ["Москва столица России", "Новосибирск большой город"]),
        ("shift_jis", ["東京の表示です", "大阪のポイント"]),
    ],
)
def test_other_scripts_in_old_encodings(tmp_path, encoding, words):
    (tmp_path / "a.csv").write_bytes(as_csv(pd.DataFrame({"city": words * 30, "n": range(60)})).encode(encoding))
    assert open_table(tmp_path / "a.csv").take(np.arange(2))["city"] == words


@pytest.mark.parametrize(
    ("cells", "question", "answer", "picked"),
    [
        (["01/02/2024", "02/02/2024", "01/03/2024"], "--date-order", "dmy", "02/02/2024"),
        (["01/02/2024", "02/02/2024", "01/03/2024"], "--date-order", "mdy", "01/03/2024"),
        (["1.200", "950", "800"], "--decimal", ",", "950"),
        (["1.200", "950", "800"], "--decimal", ".", "800"),
    ],
)
def test_an_ambiguity_is_asked_about(command, cells, question, answer, picked):
    Path("in.csv").write_text("x;k\n" + "".join(f"{cell};a\n" for cell in cells))
    result = command("in.csv -n 1")
    assert result.code == 1 and f"{cells[0]!r} in the column 'x'" in result.errors[0] and question in result.errors[0]
    assert command(f"in.csv -n 1 {question} {answer}").out.decode() == f"x;k\n{picked};a\n"


def test_parquet_keeps_its_schema(command, chosen):
    table = pa.Table.from_pandas(FRAME.assign(town=FRAME.town.astype("category")), preserve_index=False)
    for name, kind in {"age": pa.int8(), "note": pa.string_view(), "joined": pa.timestamp("ms", "UTC")}.items():
        table = table.set_column(table.schema.get_field_index(name), name, table[name].cast(kind))
    table = table.set_column(4, "pay", pa.array([Decimal(f"{pay:.2f}") for pay in FRAME.pay]))
    table = table.append_column("meta", pa.array([{"key": 2**62 + 1, "tags": []}] * len(FRAME)))
    parquet.write_table(table.replace_schema_metadata({"owner": "us"}), "in.parquet", row_group_size=16)
    assert command(f"in.parquet {REQUEST} -o out.parquet").code == 0
    whole, subset = parquet.read_table("in.parquet"), parquet.read_table("out.parquet")
    assert subset.schema.equals(whole.schema, check_metadata=True)
    assert subset.to_pylist() == [whole.to_pylist()[row] for row in chosen]


def test_a_workbook_keeps_its_values_and_gains_no_formula(command, chosen):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    sheet = book.create_sheet("Staff")
    for row in [["Staff list"], [], list(FRAME), *FRAME.itertuples(index=False)]:
        sheet.append([None, *row])
    for row in sheet.iter_rows(min_row=4):
        row[5].number_format, row[7].data_type = "#,##0.00", "s"
    book.save("in.xlsx")
    assert command(f"in.xlsx {REQUEST} -o out.xlsx").code == 0
    rows = list(openpyxl.load_workbook("out.xlsx")["Staff"].iter_rows(min_row=4, min_col=2))
    assert [tuple(cell.value for cell in row) for row in rows] == list(FRAME.iloc[chosen].itertuples(index=False))
    assert {(row[4].number_format, row[6].data_type) for row in rows} == {("#,##0.00", "s")}
    assert "Did you mean 'Staff'" in command("in.xlsx --sheet Staf").errors[0]


@pytest.mark.parametrize("name", ["out.xlsx", "out.parquet", "out.jsonl"])
def test_another_format_keeps_text_as_text_and_makes_numbers_numbers(command, name):
    Path("in.csv").write_text("id;=head;pay;card\n00123;=1+1;1,5;4111111111111111\n00124;#N/A;2;4111111111111112\n")
    assert command(f"in.csv -n 2 -o {name}").code == 0
    if name.endswith("xlsx"):
        cells = list(openpyxl.load_workbook(name).active)
        assert {cell.data_type for row in cells for cell in row} == {"s", "n"}
        rows = [[cell.value for cell in row] for row in cells[1:]]
    else:
        is_json = name.endswith("jsonl")
        records = (
            map(json.loads, Path(name).read_text().splitlines()) if is_json else parquet.read_table(name).to_pylist()
        )
        rows = [list(record.values()) for record in records]
    assert rows == [["00123", "=1+1", 1.5, "4111111111111111"], ["00124", "#N/A", 2, "4111111111111112"]]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", b"", "is empty"),
        ("a.csv", b"a,b\n", "no rows"),
        ("a.csv", b"a,b\n1,2\n3,4,5\n6,7\n", "Line 3 .* has 3 cells"),
        ("a.csv", b'a,b\n1,2\n"3,4,\n6,7\n', "line 3 .* quotation mark"),
        ("a.csv.gz", gzip.compress(as_csv(FRAME).encode())[:-30], "cut short"),
        ("a.jsonl", b'{"a": 1}\n{"a": \n', "Line 2 .* is not JSON"),
        ("a.parquet", b"PAR1 and no more", "as Parquet"),
        ("a.xlsx", b"PK\x03\x04 and no more", "as an xlsx workbook"),
        ("a.xls", b"\xd0\xcf\x11\xe0", "Save it as a plain .xlsx"),
        ("a.png", bytes(range(256)), "not a table"),
    ],
)
def test_a_broken_file_gets_one_line(command, name, content, message):
    Path(name).write_bytes(content)
    result = command(f"{name} -n 1")
    assert result.code == 1 and len(result.errors) == 1 and re.search(message, result.errors[0])
