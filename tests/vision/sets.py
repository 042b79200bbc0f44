"""One small annotated set, written in each format. Photo i has a car if i % 4, and photo 5 the only bike."""

import json

import numpy as np
from PIL import Image

from tests.vision.conftest import make_photo

N_PHOTOS, WIDTH, HEIGHT = 24, 96, 72
CLASSES = ["car", "bike"]
CORNERS = {"car": (12, 18, 60, 54), "bike": (48, 9, 72, 27)}


def objects_of(number):
    return ["car"] * bool(number % 4) + ["bike"] * (number == 5)


def split_of(number):
    return "val" if number >= 18 else "train"


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")


def save(path, picture):
    path.parent.mkdir(parents=True, exist_ok=True)
    picture.save(path)


def yolo(root):
    write(root / "data.yaml", f"path: {root}\ntrain: images/train\nval: images/val\nnames:\n  0: car\n  1: bike\n")
    for number in range(N_PHOTOS):
        save(root / f"images/{split_of(number)}/{number:02}.jpg", make_photo(number))
        lines = []
        for name in objects_of(number):
            corners = np.reshape(CORNERS[name], (2, 2)) / (WIDTH, HEIGHT)
            lines.append(" ".join(map(str, [CLASSES.index(name), *corners.mean(0), *np.diff(corners, axis=0)[0]])))
        write(root / f"labels/{split_of(number)}/{number:02}.txt", "\n".join(lines))


def voc(root):
    root = root / "VOCdevkit/VOC2012"
    for number in range(N_PHOTOS):
        save(root / f"JPEGImages/{number:02}.jpg", make_photo(number))
        box = "<bndbox><xmin>{}</xmin><ymin>{}</ymin><xmax>{}</xmax><ymax>{}</ymax></bndbox>"
        objects = "".join(f"<object><name>{o}</name>{box.format(*CORNERS[o])}</object>" for o in objects_of(number))
        size = f"<size><width>{WIDTH}</width><height>{HEIGHT}</height></size>"
        text = f"<annotation><filename>{number:02}.jpg</filename>{size}{objects}</annotation>"
        write(root / f"Annotations/{number:02}.xml", text)
    for split in ("train", "val", "trainval"):
        stems = [f"{number:02}\n" for number in range(N_PHOTOS) if split_of(number) in split]
        write(root / f"ImageSets/Main/{split}.txt", "".join(stems))


def coco(root):
    for split in ("train", "val"):
        images, annotations = [], []
        for number in [number for number in range(N_PHOTOS) if split_of(number) == split]:
            save(root / f"{split}2017/{number:02}.jpg", make_photo(number))
            images.append({"id": 100 + number, "file_name": f"{number:02}.jpg", "width": WIDTH, "height": HEIGHT})
            for name in objects_of(number):
                left, top, right, bottom = CORNERS[name]
                entry = {"id": len(annotations), "image_id": 100 + number, "category_id": 7 + CLASSES.index(name)}
                annotations.append(entry | {"bbox": [left, top, right - left, bottom - top], "iscrowd": 0})
        categories = [{"id": 7 + code, "name": name} for code, name in enumerate(CLASSES)]
        content = {"info": {"year": 2017}, "images": images, "annotations": annotations, "categories": categories}
        write(root / f"annotations/instances_{split}2017.json", json.dumps(content))


def masks(root):
    for number in range(N_PHOTOS):
        save(root / f"images/{number:02}.jpg", make_photo(number))
        mask = Image.new("L", (WIDTH, HEIGHT))
        for name in objects_of(number):
            mask.paste(1 + CLASSES.index(name), CORNERS[name])
        save(root / f"masks/{number:02}_mask.png", mask)
