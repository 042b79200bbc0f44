import numpy as np
import pytest

from fairselect import FairCoverSelector
from fairselect._images.boxes import boxes_of
from fairselect.vision import read_annotations
from tests.vision import sets
from tests.vision.conftest import make_photo


@pytest.mark.parametrize("write", [sets.yolo, sets.voc, sets.coco])
def test_each_format_gives_the_same_classes_and_boxes(tmp_path, write):
    write(tmp_path)
    paths, classes = read_annotations(tmp_path)
    assert [int(path.stem) for path in paths] == list(range(sets.N_PHOTOS))
    assert list(classes.columns) == sets.CLASSES
    for number, path in enumerate(paths):
        assert list(classes.columns[classes.loc[number] == 1]) == sets.objects_of(number)
        for box, name in zip(boxes_of(paths, path), sets.objects_of(number), strict=True):
            in_pixels = np.array(box.corners) / np.tile(box.frame, 2) * np.tile([sets.WIDTH, sets.HEIGHT], 2)
            assert box.name == name and in_pixels == pytest.approx(sets.CORNERS[name], abs=1e-3)
    selector = FairCoverSelector(n_samples=8, marginals=True).fit(np.eye(len(paths)), groups=classes)
    assert selector.group_counts_["car", 1] == 6


def test_masks_are_no_photos_and_their_values_are_classes(tmp_path):
    sets.masks(tmp_path)
    paths, classes = read_annotations(tmp_path)
    assert {path.parent.name for path in paths} == {"images"}
    assert classes.sum().to_dict() == {"mask value 1": 18, "mask value 2": 1}


def test_a_class_called_mask_is_no_mask(tmp_path):
    for number in range(8):
        sets.save(tmp_path / ("mask" if number % 2 else "no_mask") / f"{number // 2}.jpg", make_photo(number))
    with pytest.raises(ValueError, match=r"no annotations.*list_images"):
        read_annotations(tmp_path)


def test_missing_files_and_broken_lines_are_named(tmp_path):
    sets.yolo(tmp_path)
    (tmp_path / "labels/train/01.txt").unlink()
    sets.write(tmp_path / "labels/train/02.txt", "0 0.5 0.5 0.1 0.1\n1 0.5 half\n9 0.5 0.5 0.1 0.1\n1 300 200 40 40")
    sets.write(tmp_path / "labels/train/99.txt", "0 0.5 0.5 0.1 0.1")
    with pytest.warns(UserWarning) as warned:
        _, classes = read_annotations(tmp_path)
    broken, missing, orphan = (str(warning.message) for warning in warned)
    assert all(f"'labels/train/02.txt', line {line}" in broken for line in (2, 3, 4))
    assert "images/train/01.jpg" in missing and "99.txt" in orphan
    assert classes.loc[1:2].to_numpy().tolist() == [[0, 0], [1, 0]]


@pytest.mark.parametrize(
    "text",
    [
        '{"images": [{"id": 1, "file_name": "00.jpg"}], "annotations": [{"image_id"',
        '{"images": [{"id": [1], "file_name": "00.jpg"}], "annotations": [], "categories": []}',
        '{"images": [{"id": 1, "file_name": "00.jpg"}], "annotations": [], "categories": [7]}',
    ],
)
def test_a_broken_coco_file_is_named(tmp_path, text):
    sets.coco(tmp_path)
    sets.write(tmp_path / "annotations/instances_train2017.json", text)
    with pytest.raises(ValueError, match=r"Cannot read the annotations in .*instances_train2017\.json"):
        read_annotations(tmp_path)
