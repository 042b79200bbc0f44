"""Reading a large COCO file, and which photos ``--dedupe`` takes for copies."""

import csv
import json
import os
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.datasets import data_path
from benchmarks.measure import header, in_new_process, row, run_chosen, timed_with_memory
from fairselect._cli.main import main
from tests.vision.scenes import COPIES, RETOUCHES, encoded, frame, invoice, scratched, surface

BOXES_PER_IMAGE, N_CLASSES = 10, 80
COPIED_PHOTOS = 20
ANNOTATIONS = "annotations/instances_train.json"


def coco():
    """The photos are empty files, as reading annotations opens none."""
    header("Images", "Boxes", "File, MiB", "Reader", "Seconds", "Peak, MiB")
    for n_images in (10_000, 100_000):
        with tempfile.TemporaryDirectory() as folder:
            in_new_process(write_coco, Path(folder), n_images)
            size = Path(folder, ANNOTATIONS).stat().st_size / 2**20
            for name in ("read_annotations", "pycocotools"):
                seconds, gib = in_new_process(read_coco, name, Path(folder))
                boxes = BOXES_PER_IMAGE * n_images
                row(f"{n_images:,}", f"{boxes:,}", f"{size:.0f}", name, f"{seconds:.1f}", f"{1024 * gib:.0f}")


def write_coco(root, n_images):
    random, n_boxes = np.random.default_rng(0), BOXES_PER_IMAGE * n_images
    for name in ("train", "annotations"):
        (root / name).mkdir()
    images = [{"id": at, "file_name": f"{at:012}.jpg", "width": 640, "height": 480} for at in range(n_images)]
    for image in images:
        (root / "train" / image["file_name"]).touch()
    owners, classes = random.integers(n_images, size=n_boxes), random.zipf(1.5, n_boxes) % N_CLASSES
    boxes = random.uniform(1, 240, (n_boxes, 4)).round(2)
    annotations = [
        {"id": at, "image_id": owner, "category_id": code, "bbox": box, "area": round(box[2] * box[3]), "iscrowd": 0}
        for at, (owner, code, box) in enumerate(zip(owners.tolist(), classes.tolist(), boxes.tolist(), strict=True))
    ]
    categories = [{"id": code, "name": f"class {code}"} for code in range(N_CLASSES)]
    content = {"images": images, "annotations": annotations, "categories": categories}
    (root / ANNOTATIONS).write_text(json.dumps(content))


def read_coco(name, root):
    from contextlib import redirect_stdout

    import pandas  # noqa: F401  (Its import is no part of the reading.)
    from pycocotools.coco import COCO

    from fairselect.vision import read_annotations

    readers = {"read_annotations": lambda: read_annotations(root), "pycocotools": lambda: COCO(root / ANNOTATIONS)}
    with redirect_stdout(None):
        return timed_with_memory(readers[name])[1:]


def copies():
    """One folder holds each photo and a copy of every kind. A copy is found if it is dropped, or its original is."""
    originals = sorted(data_path("flowers").glob("*/*.jpg"))[7::17][:COPIED_PHOTOS]
    ways = COPIES | {name: _saved(retouch) for name, retouch in RETOUCHES.items()}
    with tempfile.TemporaryDirectory() as folder:
        for number, path in enumerate(originals):
            picture = Image.open(path).convert("RGB")
            picture.save(Path(folder, f"{number}-original.png"))
            for at, make in enumerate(ways.values()):
                Path(folder, f"{number}-{at}.jpg").write_bytes(make(picture))
        keepers = dropped_from(folder)
    found = Counter()
    for number in range(len(originals)):
        for at, name in enumerate(ways):
            found[name] += f"{number}-{at}" in keepers or keepers.get(f"{number}-original") == f"{number}-{at}"
    header("Copy", "Found")
    for name in ways:
        row(name, f"{found[name]} of {len(originals)}")
    row("files left", len(originals) * (len(ways) + 1) - len(keepers))
    row("for another photo", sum(one.split("-")[0] != other.split("-")[0] for one, other in keepers.items()))


def different():
    """Sets in which every picture differs from every other, and so none should be dropped."""
    view = Image.open(min(data_path("flowers").glob("*/*.jpg")))
    part = surface(0)
    made = {
        "Invoices on one form": [invoice(f"Customer {number}", f"{17 * number}.50") for number in range(20)],
        "One part, with different 2-pixel scratches": [part, *(scratched(part, seed) for seed in range(9))],
        "Frames with another subject at the edge": [frame(view, subject) for subject in range(12)],
    }
    header("Set", "Pictures", "Kept", "Kept with --radius 0.04")
    for name, pictures in made.items():
        with tempfile.TemporaryDirectory() as folder:
            for number, picture in enumerate(pictures):
                picture.save(Path(folder, f"{number}.jpg"), quality=90)
            _count_kept(name, folder, len(pictures))
    _count_kept("Blood smears", data_path("bccd"), len(list(data_path("bccd").glob("JPEGImages/*"))))


def _count_kept(name, folder, n_pictures):
    row(name, n_pictures, *(n_pictures - len(dropped_from(folder, *more)) for more in ((), ("--radius", "0.04"))))


def _saved(retouch):
    return lambda picture: encoded(retouch(picture), "JPEG", quality=90)


def dropped_from(folder, *options):
    """From each dropped file's stem to its keeper's."""
    with tempfile.TemporaryDirectory() as results:
        pairs, cache = Path(results, "pairs.csv"), os.environ.get("FAIRSELECT_PHOTO_CACHE", results)
        outputs = ["--dropped", str(pairs), "-o", str(Path(results, "kept.txt")), "--cache", cache]
        if main([str(folder), "--dedupe", "-q", *outputs, *options]):
            raise SystemExit(1)
        with pairs.open(newline="") as file:
            return {Path(pair["dropped"]).stem: Path(pair["keeper"]).stem for pair in csv.DictReader(file)}


if __name__ == "__main__":
    run_chosen(__doc__, coco, copies, different)
