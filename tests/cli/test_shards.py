"""A folder or a pattern of shards is one table."""

import gzip
import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import dataset, parquet

from fairselect._cli.files import line_table, table_file, text_file
from fairselect._cli.files.folders import is_table, would_be_shard
from fairselect._cli.files.formats import open_table
from fairselect._cli.files.table_file import NoRowsError, joined
from fairselect._cli.files.writing import save_rows
from tests.cli.people import people

FRAME = people().drop(columns="joined")
SOME = np.array([0, 1, 29, 30, 31, 64, 89])


@pytest.fixture(autouse=True)
def small_blocks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(table_file, "_MOST_ROWS_IN_A_CHUNK", 11)
    monkeypatch.setattr(line_table, "_ROWS_IN_A_BLOCK", 8)
    monkeypatch.setattr(text_file, "_BLOCK", 300)


def save(frame, name):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    if ".parquet" in name:
        frame.to_parquet(path, index=False, row_group_size=13)
    elif ".json" in name:
        frame.to_json(path, orient="records", lines=True)
    elif name.endswith(".zst"):
        path.write_bytes(pa.compress(frame.to_csv(index=False).encode(), "zstd", asbytes=True))
    else:
        frame.to_csv(path, index=False, sep="\t" if ".tsv" in name else ",")


def write(files):
    for name, content in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(content)


def load(name):
    if name.endswith(".parquet"):
        return pd.read_parquet(name)
    if name.endswith(".jsonl"):
        return pd.read_json(name, lines=True, dtype=False, precise_float=True)
    return pd.read_csv(name, sep="\t" if name.endswith(".tsv") else ",", dtype={"id": str})


def labels(column):
    column = column.labelled()
    return [column.labels[code] for code in column.values]


@pytest.mark.parametrize("suffix", ["parquet", "csv", "tsv.gz", "csv.zst", "jsonl", "jsonl.bz2"])
@pytest.mark.parametrize("path", ["data", "data/*", "**/part-*"])
def test_shards_read_as_the_table_that_they_were_cut_from(suffix, path):
    parts = {1: FRAME[:30], 2: FRAME[:0], 3: FRAME[30:31], 10: FRAME[31:].iloc[:, ::-1]}
    for number, part in parts.items():
        save(part, f"data/part-{number}.{suffix}")
    litter = ["_SUCCESS", f".part-1.{suffix}.crc", f"_temporary/part-4.{suffix}", "README.md", "dataset_info.json"]
    write({f"data/{name}": "x" for name in litter} | {f"data/part-5.{suffix}": ""})
    source = open_table(Path(path))
    assert source.names == list(FRAME)
    assert labels(joined(list(source.chunks(["id"])))["id"]) == list(FRAME.id) == list(source.cells("id"))
    assert labels(source.columns_at(SOME, ["id"])["id"]) == list(FRAME.id[SOME])
    assert source.remarks == []
    for output in ("out." + suffix.partition(".")[0], "other.parquet"):
        save_rows(source, SOME, Path(output))
        assert load(output).to_dict("list") == FRAME.iloc[SOME].to_dict("list")


@pytest.mark.parametrize("name", ["a.parquet", "a.csv", "a.csv.gz", "a.csv.zst", "a.jsonl", "folder"])
@pytest.mark.parametrize("most_rows", [5, 40])
def test_pieces_are_read_without_their_table(name, most_rows, monkeypatch):
    if name == "folder":
        for at, (start, stop) in enumerate([(0, 2), (2, 3), (3, 60), (60, 90)]):
            save(FRAME[start:stop].drop(columns="sex"), f"folder/sex={at}/a.csv")
    else:
        save(FRAME, name)
    whole = joined(list(open_table(Path(name)).chunks(["id", "sex", "note"])))
    pieces = pickle.dumps(open_table(Path(name)).pieces(most_rows))
    monkeypatch.chdir("..")
    n_rows = 0
    for piece in pickle.loads(pieces):
        assert piece.start == n_rows and 0 < piece.n_rows <= most_rows
        n_rows += piece.n_rows
        for column, cells in piece.read(list(whole)).items():
            assert labels(cells) == labels(whole[column])[piece.start : n_rows]
    assert n_rows == len(FRAME)


def test_pieces_and_rows_leave_out_what_the_first_pass_left_out():
    rows = [f'{at},"a\r\nb{at}",x\r\n' for at in range(50)]
    text = ["Title\r\n\r\nn,text,k\r\n", *rows[:20], "\r\nn,text,k\r\n", *rows[20:], "Source: us,,\r\n"]
    Path("a.csv").write_bytes("".join(text).encode())
    source = open_table(Path("a.csv"))
    assert [cell for piece in source.pieces(7) for cell in labels(piece.read(["n"])["n"])] == list(map(str, range(50)))
    assert source.take(np.array([19, 20, 49]), ["text"]) == {"text": ["a\r\nb19", "a\r\nb20", "a\r\nb49"]}


@pytest.mark.parametrize("kind", ["parquet", "csv"])
def test_hive_folders_are_columns(kind):
    table = pa.table({"n": range(8), "site": ["São/Paulo 1", "a=b%", None, "x+y"] * 2, "year": [2020] * 4 + [2021] * 4})
    dataset.write_dataset(table, "data", format=kind, partitioning=["site", "year"], partitioning_flavor="hive")
    source = open_table(Path("data"))
    assert sorted(labels(joined(list(source.chunks(["year"])))["year"])) == ["2020"] * 4 + ["2021"] * 4
    save_rows(source, np.arange(8), Path(f"out.{kind}"))
    assert load(f"out.{kind}").sort_values("n", ignore_index=True).equals(table.to_pandas())
    assert open_table(Path("data/site=x%2By/*/*")).take(np.arange(2))["site"] == ["x+y"] * 2


def test_lines_of_shards_come_out_byte_for_byte():
    write({"csv/a.csv": 'k;x\n"a";1,50\nb;2,00', "csv/b.csv": "k;x\nc;3,10\n"})
    write({"json/a.json": '{"k":  1.10}', "json/b.json": '{"k": 2, "z": null}\n{"k": 3}\n'})
    save_rows(open_table(Path("csv")), np.arange(3), Path("out.csv.gz"))
    save_rows(open_table(Path("json")), np.arange(2), Path("out.jsonl"))
    assert gzip.decompress(Path("out.csv.gz").read_bytes()) == b'k;x\n"a";1,50\nb;2,00\nc;3,10\n'
    assert Path("out.jsonl").read_text() == '{"k":  1.10}\n{"k": 2, "z": null}\n'


def test_small_shards_have_the_layout_of_the_largest():
    write({"a/1.csv": "region,2022\n", "a/2.csv": "region,2022\nx,2023\n", "a/3.csv": "region,2022\ny,7\nz,8\nw,9\n"})
    write({"b/part-00000": "1,2,3\n", "b/part-00001.c000": "9,4,7\n5,5,1\n8,2,2\n"})
    assert open_table(Path("a")).take(np.arange(2)) == {"region": ["x", "y"], "2022": ["2023", "7"]}
    assert open_table(Path("b")).take(np.arange(2))["column1"] == ["1", "9"]


def test_types_of_one_kind_are_widened_without_loss():
    Path("data").mkdir()
    big = 2**62 + 1
    first = {"n": pa.array([1], pa.int8()), "s": pa.array(["a"]).dictionary_encode(), "gap": [None], "big": [big]}
    parquet.write_table(pa.table(first), "data/a.parquet")
    parquet.write_table(pa.table({"big": [0.5], "n": [2.5], "s": ["b"], "gap": ["c"]}), "data/b.parquet")
    save_rows(open_table(Path("data")), np.arange(2), Path("out.parquet"))
    expected = {"n": [1, 2.5], "s": ["a", "b"], "gap": [None, "c"], "big": [str(big), "0.5"]}
    assert parquet.read_table("out.parquet").to_pydict() == expected


@pytest.mark.parametrize("suffix", ["parquet", "csv", "jsonl"])
@pytest.mark.parametrize(
    "odd", [FRAME.drop(columns="pay"), FRAME.rename(columns={"pay": "wage"}), FRAME.assign(pay2=1)]
)
def test_columns_that_disagree_are_named(suffix, odd):
    for name, frame in {"a": FRAME, "b": FRAME, "odd": odd}.items():
        save(frame, f"data/{name}.{suffix}")
    with pytest.raises(ValueError, match=r"(?=.*odd\.)(?=.*column '(pay|wage))"):
        open_table(Path("data"))


@pytest.mark.parametrize(
    ("frames", "error", "message"),
    [
        ({"a.parquet": FRAME, "b.parquet": FRAME.astype({"age": str})}, ValueError, "'age' holds .*b.parquet"),
        ({"k=1/a.csv": FRAME, "b.csv": FRAME}, ValueError, "b.csv' has no column 'k'"),
        ({"a.csv": FRAME, "b.parquet": FRAME}, ValueError, "b.parquet' is Parquet.*pattern"),
        ({"a.csv": FRAME[:0], "b.csv": FRAME[:0]}, NoRowsError, "no rows"),
        ({"a.log": FRAME}, FileNotFoundError, "no Parquet, CSV or JSON Lines"),
    ],
)
def test_a_folder_that_is_not_one_table(frames, error, message):
    for name, frame in frames.items():
        save(frame, f"data/{name}")
    with pytest.raises(error, match=message):
        open_table(Path("data"))


def test_files_that_are_passed_over_are_named():
    write({"data/a.csv": "k,x\na,1\n", "data/b.csv.bak": "k,x\n", "data/_delta_log/0.json": "{}"})
    assert ["b.csv.bak" in remark or "_delta_log" in remark for remark in open_table(Path("data")).remarks] == [
        True
    ] * 2


def test_only_the_row_groups_of_the_selected_rows_are_read():
    save(FRAME, "data/a.parquet")
    save(FRAME, "data/b.parquet")
    source = open_table(Path("data"))
    Path("data/a.parquet").unlink()
    content = bytearray(Path("data/b.parquet").read_bytes())
    content[4:200] = bytes(196)
    Path("data/b.parquet").write_bytes(content)
    assert source.take(np.array([90 + 20]))["id"] == [FRAME.id[20]]


@pytest.mark.parametrize("kind", [pa.string(), pa.large_string()])
def test_strings_that_parquet_holds_as_codes(kind):
    cells = ["b", None, "1", "b "] * 100 + ["c"] * 400
    parquet.write_table(pa.table({"k": pa.array(cells, kind)}), "a.parquet", row_group_size=500)
    source = open_table(Path("a.parquet"))
    column = joined(list(source.chunks(["k"])))["k"]
    assert (column.kind, labels(column)) == ("strings", [(cell or "").strip() for cell in cells])
    assert list(source.cells("k")) == cells


def test_photos_in_parquet_keep_their_bytes():
    photos = [{"bytes": bytes([at % 3]) * 100, "path": f" {at}.png"} for at in range(6)]
    features = {"huggingface": json.dumps({"info": {"features": {"image": {"_type": "Image"}}}})}
    Path("data").mkdir()
    for at in (0, 3):
        parquet.write_table(pa.table({"image": photos[at : at + 3]}, metadata=features), f"data/{at}.parquet")
    source, output = open_table(Path("data")), io.BytesIO()
    assert list(source.cells("image.bytes")) == [photo["bytes"] for photo in photos]
    assert source.take(np.array([4]), ["image.path"]) == {"image.path": [" 4.png"]}
    assert next(source.chunks(["image.bytes"]))["image.bytes"].values.tolist() == [0, 1, 2] * 2
    source.copy_rows(np.array([1, 4]), output, {"chance": [0.5, 0.25]})
    subset = parquet.read_table(output)
    assert subset.to_pydict() == {"image": [photos[1], photos[4]], "chance": [0.5, 0.25]}
    assert subset.schema.metadata[b"huggingface"].decode() == features["huggingface"]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("a.csv", True),
        ("k=1/part-0.parquet k=2/part-0.parquet plot.png", True),
        ("a.csv .thumbs/a.png", True),
        ("_DSC1.JPG labels.csv", False),
        ("cat/a.png metadata.parquet", False),
        ("a.png a.json coco.json more.json other.json train.csv test.csv", False),
        ("notes.txt", False),
    ],
)
def test_shards_or_photos(names, expected):
    write({f"data/{name}": "" for name in names.split()})
    assert is_table(Path("data")) == expected


@pytest.mark.parametrize(
    ("output", "path", "expected"),
    [
        ("data/out.csv", "data", True),
        ("data/_out.csv", "data", False),
        ("data/out.html", "data", False),
        ("out.csv", "data", False),
        ("out.csv", "*.csv", True),
        ("out.csv", "part-*.csv", False),
        ("data/out.csv", "*.csv", False),
        ("data/a/out.csv", "data/**/*.csv", True),
    ],
)
def test_an_output_that_the_next_run_would_read(output, path, expected):
    Path("data").mkdir()
    assert would_be_shard(Path(output), Path(path)) == expected


def test_the_command_gives_a_folder_the_rows_of_one_file(command):
    frame = FRAME.sort_values("sex", kind="stable")[[*FRAME.columns.drop("sex"), "sex"]]
    save(frame, "whole.parquet")
    frame.to_parquet("data", partition_cols=["sex"], index=False)
    assert command("whole.parquet -n 8 --group-by sex -o whole.csv").code == 0
    assert command("data -n 8 --group-by sex -o out.csv.zst").code == 0
    assert pa.input_stream("out.csv.zst").read() == Path("whole.csv").read_bytes()
