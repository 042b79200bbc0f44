"""Tables with a column of photos. The names of the files say nothing of what they show."""

import csv
import json
import shutil
import tempfile
from collections import Counter
from pathlib import Path

import pytest

from tests.vision import sets
from tests.vision.conftest import make_photo
from tests.vision.scenes import encoded, frame

pytestmark = pytest.mark.usefixtures("thumbnail_features")
N_ROWS = 24


def scene_of(number):
    """Three scenes, of which the last is rare."""
    return 2 if number == 13 else number % 2


def picture(number):
    return frame(make_photo(scene_of(number)), number % 12).reduce(4).point(lambda level: level - number // 12 * 9)


def write_rows(path, rows):
    with open(path, "w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)


def read_rows(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def rows(command):
    rows = [{"id": 100 + n, "photo": f"img/{n:02}.png", "site": "ab"[n >= 16]} for n in range(N_ROWS)]
    for number, row in enumerate(rows):
        sets.save(Path("set", row["photo"]), picture(number))
    write_rows("set/list.csv", rows)
    return rows


@pytest.fixture
def run(command, rows):
    def run(line, output="out.csv"):
        result = command(line, "-o", output)
        assert result.code == 0, result.errors
        result.rows, result.report = read_rows(output), result.out.decode()
        result.numbers = [int(row["id"]) - 100 for row in result.rows]
        return result

    return run


@pytest.mark.parametrize("option", ["--images photo", "--ignore site"])
def test_rows_are_chosen_by_their_photos_whether_named_or_recognised(run, option):
    result = run(f"set/list.csv -n 3 {option} --report page.html")
    assert sorted(map(scene_of, result.numbers)) == [0, 1, 2] and "photos, by ResNet-18" in result.report
    assert Path("page.html").read_text(encoding="utf-8").count("data:image/jpeg") == N_ROWS
    assert len(result.errors) == option.startswith("--ignore")


def test_other_columns_are_groups_and_the_copy_loads_as_it_is(run):
    result = run("set/list.csv --images photo -n 6 --group-by site --shares equal --copy-to subset")
    assert Counter(row["site"] for row in result.rows) == {"a": 3, "b": 3}
    assert read_rows("subset/list.csv") == result.rows and len(list(Path("subset/img").iterdir())) == 6
    for row in result.rows:
        assert Path("subset", row["photo"]).read_bytes() == Path("set", row["photo"]).read_bytes()


def test_bare_names_are_found_in_the_folder_of_their_split(run, rows):
    write_rows("set/train.csv", [row | {"photo": row["photo"][4:]} for row in rows])
    for name in ("test_images", "train_images", "train_masks"):
        shutil.copytree("set/img", f"set/{name}")
    run("set/train.csv --images photo -n 2 --copy-to subset")
    assert {path.name for path in Path("subset").iterdir()} == {"train.csv", "train_images"}


def test_like_and_existing_take_folders_and_tables(run):
    sets.save(Path("wanted/rare.jpg"), picture(13))
    assert run("set/list.csv -n 1 --like wanted").numbers == [13]
    first = run("set/list.csv --images photo -n 10 --copy-to subset", "first.csv").numbers
    for existing in ("first.csv", "subset", "subset/list.csv"):
        assert sorted(first + run(f"set/list.csv --images photo -n 14 --existing {existing}").numbers) == [*range(24)]


def test_rows_without_a_sound_photo_stop_it_unless_skipped(run, command, rows):
    Path("set/img/02.png").unlink()
    Path("set/img/05.png").write_text("not a photo")
    write_rows("set/list.csv", [row | {"photo": ""} if row["id"] == 100 else row for row in rows])
    (error,) = command("set/list.csv --images photo -n 3").errors
    assert "Data row 1 has no photo. 'img/02.png' in data row 3 is no file. Add --skip-damaged" in error
    assert run("set/list.csv --images photo -n 21 --skip-damaged").numbers == sorted({*range(24)} - {0, 2, 5})
    # Beside other columns, an empty cell is a gap like any other.
    assert "1 missing" in run("set/list.csv -n 4 --skip-damaged --report page.html").report


def test_dedupe_goes_by_the_pixels_and_keeps_the_larger_file(run, rows):
    picture(3).reduce(2).save("set/small.jpg", quality=90)
    copies = [{"id": 200, "photo": "small.jpg", "site": "a"}, {"id": 201, "photo": "img/04.png", "site": "b"}]
    write_rows("set/list.csv", [*copies, *rows[:12]])
    result = run("set/list.csv --images photo --group-by site --dedupe --dropped dropped.csv --report page.html")
    assert result.numbers == [101, *range(12)] and "several groups: set/img/04.png (row 2) = " in result.report
    (pair,) = read_rows("dropped.csv")
    assert [pair[name] for name in ("dropped", "keeper", "dropped_row", "keeper_row")] == [
        "set/small.jpg", "set/img/03.png", "1", "6",
    ]  # fmt: skip
    assert 100 not in run("set/list.csv --images photo --dedupe -n 12").numbers
    sets.save(Path("had/7.jpg"), picture(7))
    assert run("set/list.csv --dedupe --existing had --ignore site").numbers == [101, 0, 1, 2, 3, 5, 6, 8, 9, 10, 11]


@pytest.mark.parametrize("purpose", ["--evaluate", "--label site", "--label partly"])
def test_other_purposes_see_the_photos(run, rows, thumbnail_features, purpose):
    write_rows("set/list.csv", [row | {"partly": row["site"] * (row["id"] % 4 == 0)} for row in rows])
    assert len(run(f"set/list.csv --images photo -n 6 {purpose}").rows) == 6 and len(thumbnail_features) == 1


def test_hugging_faces_parquet_keeps_its_bytes_and_features(command, monkeypatch, tmp_path):
    pyarrow = pytest.importorskip("pyarrow")
    from pyarrow import parquet

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    cells = [{"bytes": encoded(picture(n)), "path": f"../{n}.png" if n % 2 else None} for n in range(N_ROWS)]
    features = {"huggingface": json.dumps({"info": {"features": {"image": {"_type": "Image"}}}})}
    whole = pyarrow.table({"image": cells, "number": range(N_ROWS)}, metadata=features)
    parquet.write_table(whole, "train.parquet", row_group_size=10)
    for option in ("--images image", "--ignore number"):
        assert command(f"train.parquet -n 3 {option} -o out.parquet --copy-to picks").code == 0
        subset = parquet.read_table("out.parquet")
        numbers = subset["number"].to_pylist()
        assert sorted(map(scene_of, numbers)) == [0, 1, 2] and subset.equals(whole.take(numbers), check_metadata=True)
    assert len(list(Path("picks").iterdir())) == 3 and Path("picks/row-14-13.png").read_bytes() == cells[13]["bytes"]
    assert command("train.parquet --images image --dedupe --existing out.parquet -o rest.parquet").code == 0
    assert not set(numbers) & set(parquet.read_table("rest.parquet")["number"].to_pylist())
    assert not list(tmp_path.glob("fairselect-*"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--images foto", "Did you mean 'photo'"),
        ("--images site", "leads to no photo"),
        ("--images photo --stream", "--stream does not work with photos"),
        ("--images photo --group-by site --shares c=50%", "no group 'c'"),
        ("--images photo --columns site --like set/img", "has only photos"),
        ("--images photo --copy-to set", "input's own folder"),
        ("--ignore photo --image-model some/model", "name it with --images"),
        ("--ignore photo --like set/img", "name it with --images"),
    ],
)
def test_mistakes_come_before_the_embedding(command, rows, thumbnail_features, line, message):
    result = command(f"set/list.csv -n 4 {line}")
    assert (result.code, len(result.errors), thumbnail_features) == (1, 1, []) and message in result.errors[0]


def test_paths_that_lead_nowhere_draw_a_note(run, thumbnail_features):
    shutil.rmtree("set/img")
    assert "not found from the table's folder" in run("set/list.csv -n 4").errors[0] and not thumbnail_features
