"""Folders as people keep them. Thumbnails stand in for the network's features, which tell even fewer photos apart."""

import csv
import shutil
from collections import Counter
from pathlib import Path

import pytest
import yaml
from PIL import Image

from fairselect.vision import read_annotations
from tests.vision import sets
from tests.vision.conftest import make_photo
from tests.vision.scenes import COPIES, RETOUCHES, frame, invoice, scratched, surface

pytestmark = pytest.mark.usefixtures("thumbnail_features")


@pytest.fixture
def run(command):
    def run(line):
        result = command(line, "-o", "list.txt")
        assert result.code == 0, result.errors
        result.chosen, result.report = Path("list.txt").read_text().splitlines(), result.out.decode()
        return result

    return run


def save_all(folder, pictures, ending="png"):
    for number, picture in enumerate(pictures):
        sets.save(Path(folder, f"{number:02}.{ending}"), picture)


def files_in(folder):
    return {file.relative_to(folder).as_posix() for file in Path(folder).rglob("*") if file.is_file()}


@pytest.mark.parametrize("ending", ["png", "jpg"])
def test_invoices_on_one_form_differ_but_their_copies_do_not(run, ending):
    pages = [invoice(f"Customer {number}", f"{17 * number}.50") for number in range(4)]
    save_all("scans", pages, ending)
    Path("scans/small.jpg").write_bytes(COPIES["0.8, bilinear"](Image.open(f"scans/02.{ending}")))
    assert len(set(run("scans -n 3").chosen) - {"scans/small.jpg"}) == 3
    result = run("scans --dedupe --dropped dropped.csv")
    with open("dropped.csv") as file:
        (row,) = csv.DictReader(file)
    assert (row["dropped"], row["keeper"]) == ("scans/small.jpg", f"scans/02.{ending}")
    assert 0 <= float(row["distance"]) < 0.01
    assert len(result.chosen) == 4 and "were kept: 3" in result.report
    assert len(run("scans --dedupe --radius 0.04").chosen) == 1


def test_a_scratch_keeps_its_group(run):
    save_all("parts/good", [surface(seed, 320) for seed in range(4)], "jpg")
    save_all("parts/scratched", [scratched(surface(seed, 320), seed) for seed in range(4)], "jpg")
    result = run("parts -n 6")
    assert Counter(Path(file).parent.name for file in result.chosen) == {"good": 3, "scratched": 3}
    assert "copies" not in result.report


def test_dedupe_sees_the_edge_of_a_frame_and_drops_a_retouched_photo(run):
    frames = [frame(make_photo(0), subject) for subject in range(4)]
    save_all("camera", [*frames, RETOUCHES["brighter"](frames[2]).reduce(2)], "jpg")
    assert sorted(run("camera --dedupe --report page.html").chosen) == [f"camera/0{n}.jpg" for n in range(4)]
    assert "camera/04.jpg" in Path("page.html").read_text(encoding="utf-8").partition("Dropped as copies")[2]


@pytest.fixture
def splits(run):
    """32 to train on and 8 to test on, a quarter of each being dogs."""
    for number in range(40):
        split, animal = "test" if number < 8 else "train", "cat" if number % 4 else "dog"
        sets.save(Path("pets", split, animal, f"{number:02}.png"), make_photo(number))


def test_splits_keep_their_shares_and_their_classes(run, splits):
    def counts(line):
        return Counter("/".join(Path(file).parts[1:3]) for file in run(line).chosen)

    assert counts("pets -n 20") == {"train/cat": 12, "train/dog": 4, "test/cat": 3, "test/dog": 1}
    equal = counts("pets -n 10 --shares equal")
    assert (equal["train/dog"] + equal["test/dog"], equal["test/cat"] + equal["test/dog"]) == (5, 2)


def test_copies_across_splits_and_classes_are_named(run, splits):
    make_photo(1).reduce(2).save("pets/train/cat/leak.jpg")
    shutil.copy("pets/train/cat/09.png", "pets/train/dog/twice.png")
    for line in ("pets -n 5", "pets --dedupe"):
        result = run(line)
        assert "several splits: test/cat/01.png = train/cat/leak.jpg" in result.report
        assert "several classes: train/cat/09.png = train/dog/twice.png" in result.report
    assert files_in("pets") - {file.removeprefix("pets/") for file in result.chosen} == {"train/cat/leak.jpg"}


def test_existing_photos_do_not_come_back(run, folder):
    first = run("photos -n 6 --shares equal --copy-to photos/picks").chosen
    shutil.copy("list.txt", "first.txt")
    second = run("photos -n 4 --shares equal --existing photos/picks")
    assert len(second.chosen) == 4 and not set(first) & set(second.chosen) and "['dogs'] ran out" in second.report
    shutil.rmtree("photos/picks")
    assert len(run("photos --dedupe --existing first.txt").chosen) == 6
    assert run("photos --dedupe --existing photos").chosen == []


def test_like_chooses_what_resembles_the_other_folder(run):
    save_all("all", map(make_photo, range(12)))
    save_all("wanted", [RETOUCHES["cropped"](make_photo(seed)) for seed in (3, 10)])
    assert sorted(run("all -n 2 --like wanted").chosen) == ["all/03.png", "all/10.png"]


def test_a_yolo_subset_is_a_yolo_set_with_the_rare_class(run, tmp_path):
    sets.yolo(tmp_path / "set")
    result = run("set -n 8 --copy-to subset")
    photos = {file.removeprefix("set/") for file in result.chosen}
    labels = {name.replace("images", "labels").replace("jpg", "txt") for name in photos}
    assert result.errors == [] and files_in("subset") == {"data.yaml", *photos, *labels}
    assert yaml.safe_load(Path("subset/data.yaml").read_text()) == {
        "train": "images/train", "val": "images/val", "names": {0: "car", 1: "bike"},
    }  # fmt: skip
    assert read_annotations("subset")[1].sum().to_dict() == {"car": 6, "bike": 1}
    assert len(files_in("subset/images/val")) == 2 and "no objects: 6" in result.report
    assert sum(int(Path(file).stem) % 4 > 0 for file in run("set -n 8 --shares car=50%").chosen) == 4


def test_torchvision_loads_a_voc_subset(run, tmp_path):
    from torchvision.datasets import VOCDetection

    sets.voc(tmp_path / "set")
    chosen = sorted(int(Path(file).stem) for file in run("set -n 8 --copy-to subset").chosen)
    for split in ("train", "val", "trainval"):
        found = [target["annotation"] for _, target in VOCDetection("subset", image_set=split)]
        assert [(one["filename"], [thing["name"] for thing in one["object"]]) for one in found] == [
            (f"{number:02}.jpg", sets.objects_of(number)) for number in chosen if sets.split_of(number) in split
        ]


def test_pycocotools_loads_a_coco_subset(run, tmp_path):
    coco = pytest.importorskip("pycocotools.coco")
    sets.coco(tmp_path / "set")
    run("set -n 8 --copy-to subset")
    for split, size in (("train", 6), ("val", 2)):
        whole, cut = (coco.COCO(f"{name}/annotations/instances_{split}2017.json") for name in ("set", "subset"))
        assert {image["file_name"] for image in cut.imgs.values()} == files_in(f"subset/{split}2017")
        assert list(cut.anns.values()) == whole.loadAnns(whole.getAnnIds(imgIds=list(cut.imgs)))
        assert (len(cut.imgs), cut.cats, cut.dataset["info"]) == (size, whole.cats, {"year": 2017})


def test_masks_side_files_and_label_tables_go_along(run, tmp_path):
    sets.masks(tmp_path / "set")
    rows = {f"{number:02}": f'images/{number:02}.jpg,"two\nlines"\n' for number in range(sets.N_PHOTOS)}
    sets.write(Path("set/metadata.csv"), "file_name,remark\n" + "".join(rows.values()))
    sets.write(Path("set/train.py"), "")
    for stem in rows:
        sets.write(Path(f"set/images/{stem}.txt"), "a caption")
    result = run("set -n 4 --copy-to subset")
    stems = sorted(Path(file).stem for file in result.chosen)
    names = ("images/{}.jpg", "images/{}.txt", "masks/{}_mask.png")
    assert files_in("subset") == {"metadata.csv", *(name.format(stem) for name in names for stem in stems)}
    assert Path("subset/metadata.csv").read_text() == "file_name,remark\n" + "".join(map(rows.get, stems))
    assert "05" in stems and "['train.py']" in result.errors[0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--shares equal", "does not suit object classes"),
        ("--shares cart=10%", "Did you mean 'car'"),
        ("--like nowhere", "no folder 'nowhere'"),
        ("--existing set/data.yaml", "holds no photos"),
        ("-o set/labels/val/20.txt", "would overwrite"),
        ("--dedupe --dropped pairs.doc", "Cannot tell a format"),
    ],
)
def test_mistakes_come_before_the_embedding(command, tmp_path, thumbnail_features, line, message):
    sets.yolo(tmp_path / "set")
    result = command(f"set -n 4 --report page.html {line}")
    assert (result.code, len(result.errors), thumbnail_features) == (1, 1, []) and message in result.errors[0]


@pytest.mark.parametrize("part", ["yolo/data.yaml", "coco/annotations/instances_val2017.json", "coco/*/*.jpg"])
def test_a_file_of_a_set_is_not_read_as_a_table(command, tmp_path, part):
    sets.yolo(tmp_path / "yolo"), sets.coco(tmp_path / "coco")
    result = command(f"{part} -n 2")
    assert result.code == 1 and "folder" in result.errors[0]


def test_labels_outside_the_input_and_a_lost_class_are_pointed_out(run, tmp_path):
    sets.yolo(tmp_path / "set")
    (note,) = run("set/images/train -n 2").errors
    assert note.endswith(f"give '{tmp_path / 'set'}'.")
    (warning,) = run("set -n 2 -q --shares bike=50% --shares split:train=100%,val=1%").errors
    assert "No photo was chosen for ['split val']" in warning


def test_copies_are_found_among_many_pages_of_one_form(run):
    pages = [invoice(f"Customer {number}", "").crop((30, 110, 190, 170)) for number in range(70)]
    save_all("scans", pages)
    shutil.copy("scans/69.png", "scans/again.png")
    pages[68].save("scans/saved.jpg", quality=90)
    assert sorted(run("scans -n 72").chosen) == [f"scans/{number:02}.png" for number in range(70)]


def test_the_options_reach_the_embedder(run, folder, thumbnail_features):
    run("photos -n 2 --image-model some/model")
    run("photos --dedupe")
    first, second = thumbnail_features
    assert (first.model, first.whole_frame, second.whole_frame) == ("some/model", False, True)
