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

from fairselect import FairCoverSelector
from fairselect._cli.files import table_file
from fairselect._cli.files.formats import open_table
from tests.cli.people import people

FRAME = people()
REQUEST = "-n 8 --group-by sex -q"


@pytest.fixture(scope="module")
def chosen():
    selector = FairCoverSelector("distribution", n_samples=8, features="table")
    return selector.fit(FRAME.drop(columns="sex"), groups=FRAME.sex).indices_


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
        (
            "a.csv",
            "who,number_of_visits_in_the_last_year\nAnn\0,1\0\n Bo,2\n",
            {"who": ["Ann", " Bo"], "number_of_visits_in_the_last_year": ["1", "2"]},
        ),
        ("a.csv", 'who, town\nAnn, "Ely, UK"\nBo, Rye\n', {"who": ["Ann", "Bo"], "town": ["Ely, UK", "Rye"]}),
        ("a.jsonl", '{"a.b": 1, "a": {"b": 2}}', {"a.b": [1], "a": [{"b": 2}]}),
        ("a.txt", "Hello, you\nBye now\n\nSee you\n", {"text": ["Hello, you", "Bye now", "See you"]}),
        ("a.jsonl", '{"a": {"b": 1}}\n\n{"c": [1]}', {"a.b": [1, None], "c": [None, [1]]}),
    ],
)
def test_the_cells_that_are_found(tmp_path, name, text, expected):
    (tmp_path / name).write_text(text)
    source = open_table(tmp_path / name)
    n_rows = sum(len(chunk[source.names[0]].values) for chunk in source.chunks(source.names))
    assert source.take(np.arange(n_rows)) == expected


def found_in(tmp_path, lines, suffix=".csv"):
    """The names, the first column, and the notes."""
    path = tmp_path / f"a{suffix}"
    if suffix == ".csv":
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    else:
        book = openpyxl.Workbook()
        for cells in csv.reader(lines):
            book.active.append([int(cell) if cell.isdecimal() else cell or None for cell in cells])
        book.save(path)
    source = open_table(path)
    return source.names, list(map(str, source.cells(source.names[0]))), source.remarks


def rows_like(pattern, n_rows=12):
    towns, answers = ["Ely", "Rye", "Bath"], ["Agree", "Strongly agree"]
    return [pattern.format(n=n, big=1000 + 217 * n, town=towns[n % 3], say=answers[n % 2]) for n in range(n_rows)]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize(
    ("first", "pattern", "is_header"),
    [
        ("region,2022", "r{n},{n}", True),
        ("region,2022", "r{n},{big}", True),
        ("2022,region", "{n}.5,{town}", True),
        ("region,2023,2022,2019", "r{n},{n},{big},7", True),
        ("region,2022", "{town},20{n:02}", True),
        ("town,10,50,20", "{town},0.{n}1,0.5,1.{n}5", True),
        ("Ely,2022", "{town},{n}", False),
        ("Ann,2022", "r{n},20{n:02}", False),
        ("York,5", "{town},{n}", False),
        ("China,1400,9600", "r{n},{n},{n}", False),
        ("1,2,Ely", "{big},{n},{town}", False),
    ],
)
def test_a_header_of_numbers(tmp_path, suffix, first, pattern, is_header):
    names, cells, _ = found_in(tmp_path, [first, *rows_like(pattern)], suffix)
    assert (names == first.split(",")) == is_header and len(cells) == 13 - is_header


@pytest.mark.parametrize("n_rows", [12, 300])
@pytest.mark.parametrize(
    ("second", "pattern", "n_skipped"),
    [
        (["Your id,How old are you?,Where do you live?"], "r{n},{n},{town}", 1),
        (["Respondent,Age,Town"], "r{n},{n},{town}", 1),
        (["Your id,Do you like it?,Where do you live?"], "r{n},{say},{town}", 1),
        (["Id,Age,Say why", '"{""Import"":1}","{""Import"":2}","{""Import"":3}"'], "{n},{n},as {n} says", 2),
        (["Ann,unknown,Ely"], "r{n},{n},{town}", 0),
        (["Ann,Unknown,not known"], "r{n},{n},{big}", 0),
        (["Ann,not stated,said so"], "r{n},{n},as {n}", 0),
        (["Ann,Neither agree nor disagree,Ely"], "r{n},{say},{town}", 0),
        (["Ann,The longest of all texts,And its longest answer"], "r{n},Text {n},Answer {n}", 0),
        (["Ann,Is it so?,Why not?"], "r{n},Is {n} so?,Why {n}?", 0),
    ],
)
def test_more_rows_of_a_header(tmp_path, n_rows, second, pattern, n_skipped):
    names, cells, remarks = found_in(tmp_path, ["Q1,Q2,Q3", *second, *rows_like(pattern, n_rows)])
    assert (names, len(cells), len(remarks)) == (["Q1", "Q2", "Q3"], n_rows + len(second) - n_skipped, n_skipped)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize(
    ("pattern", "last", "n_skipped"),
    [
        ("{town},{n},x", ["Source: shop,,", "Prices in euros,,"], 2),
        ("r{n},{n},x", ["Prices in euros,,", "Source: shop,,"], 2),
        ("r{n},{n},x", ["Prices in EUR,,"], 1),
        ("Item {n},{n}", ["In euros and cents,", "* provisional,"], 2),
        ("{n},{town},x", ["Confidential,,", *(f"Remark {n},," for n in range(9))], 10),
        ("r{n},{n},x", ["Total,66,", "Draft,,"], 2),
        ("r{n},{n},x", ["Source: shop, Leeds, 2024"], 1),
        ("r{n},{n},x", ["Zoe,,", "© 2024 Shop,,"], 1),
        ("{town},{n},x", ["Bosnia and Herzegovina,,", "New York,,"], 0),
        ("Help {n},{town}", ["Please help me today,", "Thanks,", "lost card,"], 0),
        ("{n},{town},x", ["12,,", "13,,"], 0),
        ("How do I open box {n}?,{town}", ["Note: my card is broken,", "Where is my new card now please?,"], 0),
    ],
)
def test_notes_below_a_table(tmp_path, suffix, pattern, last, n_skipped):
    header = ",".join("abc"[: pattern.count(",") + 1])
    _, cells, remarks = found_in(tmp_path, [header, *rows_like(pattern), *last], suffix)
    assert (len(cells), len(remarks)) == (12 + len(last) - n_skipped, n_skipped)


@pytest.mark.parametrize("line", [0, 40])
@pytest.mark.parametrize(("encoding", "word"), [("cp1252", "Größe"), ("cp1252", "ação"), ("cp1251", "Название города")])
def test_an_old_encoding_that_shows_in_one_line(tmp_path, encoding, word, line):
    lines = ["name,n", *rows_like("{town},{n}", 40)]
    lines[line] = word + lines[line][lines[line].index(",") :]
    (tmp_path / "a.csv").write_bytes("\n".join(lines).encode(encoding))
    source = open_table(tmp_path / "a.csv")
    assert [source.names[0], *source.cells(source.names[0])][line] == word


@pytest.mark.parametrize("clock", ["", " 0{n}:30"])
def test_an_ambiguous_date_that_changes_no_distance_is_not_asked_about(command, clock):
    Path("in.csv").write_text("\n".join(["day,n", *rows_like("01/02/2024" + clock + ",{big}", 9), ",5"]))
    result = command("in.csv -n 2 -q")
    assert (result.code, result.errors) == (0, [])


@pytest.mark.parametrize("name", ["in.parquet", "in.jsonl"])
def test_large_whole_numbers_stay_apart(command, monkeypatch, name):
    monkeypatch.setattr(table_file, "_MOST_ROWS_IN_A_CHUNK", 7)
    groups = [1234567890123456789, 1234567890123456790, 1234567890123456791]
    records = [{"g": group, "x": at**0.5} for at, group in enumerate([5] * 7 + [None] * 7 + groups * 7)]
    parquet.write_table(pa.Table.from_pylist(records), "in.parquet")
    Path("in.jsonl").write_text("\n".join(map(json.dumps, records)))
    result = command(f"{name} -n 5 --group-by g -o out.json")
    assert {record["g"] for record in json.loads(Path("out.json").read_text())} == {5, None, *groups}
    assert all(str(group) in result.out.decode() for group in groups)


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
