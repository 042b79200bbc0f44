"""YOLO's label files, and the files that name its classes: Ultralytics' data.yaml and Darknet's lists."""

from collections.abc import Sequence, Set
from functools import cache, cached_property
from os.path import relpath
from pathlib import Path
from typing import Any

from fairselect._utils.extras import needs_extra
from fairselect.vision._collection.indexes import Index
from fairselect.vision._collection.layout import folder_of, n_shared, parts_of
from fairselect.vision._collection.objects import Objects, around

_NAME_LISTS = (".names", "classes.txt", "_darknet.labels", "labels.txt")
_SPLIT_KEYS = ("train", "val", "validation", "test", "minival")
# Without "path", Ultralytics looks beside the file. "download" would fetch the whole set again.
_KEYS_OF_THE_WHOLE_SET = ("path", "download")
_OVERHANG = 0.5  # A box may stick out of its photo. Far beyond that, the numbers are pixels.


class DataYaml(Index):
    """Kept as a tree of nodes, in which a class called ``no`` stays text."""

    @cached_property
    def entries(self) -> dict[str, Any]:
        """Empty if this is some other YAML file."""
        text = self.path.read_text(encoding="utf-8-sig", errors="replace")
        if "names" not in text and "nc:" not in text:
            return {}
        with needs_extra("vision"):
            import yaml
        try:
            content = yaml.load(text, yaml.BaseLoader)
        except yaml.YAMLError as error:
            raise ValueError(f"Cannot read '{self.path}': {error}. Mend it, or move it away.") from error
        return content if isinstance(content, dict) and content.keys() & {"names", "nc"} else {}

    def class_names(self) -> dict[int, str]:
        names = self.entries.get("names")
        if isinstance(names, dict) and all(key.isdecimal() for key in names):
            return {int(key): str(name) for key, name in sorted(names.items(), key=lambda pair: int(pair[0]))}
        return dict(enumerate(map(str, names))) if isinstance(names, list) else {}

    def split_places(self) -> list[Path]:
        """The folders and lists that it names."""
        values = [self.entries.get(key) or [] for key in _SPLIT_KEYS]
        written = [entry for value in values for entry in (value if isinstance(value, list) else [value])]
        return [place for place in map(self._place, written) if place]

    def cut(self, chosen: Set[int], copies: dict[int, Path]) -> bytes:
        import yaml

        tree: Any = yaml.compose(self.path.read_text(encoding="utf-8-sig", errors="replace"), yaml.SafeLoader)
        is_changed = any(key.value in _KEYS_OF_THE_WHOLE_SET for key, _ in tree.value)
        tree.value = [(key, value) for key, value in tree.value if key.value not in _KEYS_OF_THE_WHOLE_SET]
        for value in [value for key, value in tree.value if key.value in _SPLIT_KEYS]:
            for node in value.value if isinstance(value.value, list) else [value]:
                if place := self._place(node.value):
                    relative = Path(relpath(place, self.path.parent)).as_posix()
                    # Roboflow writes "../train/images" for "train/images", and Ultralytics allows for that.
                    if node.value.rstrip("/") not in (relative, f"./{relative}", f"../{relative}"):
                        node.value, is_changed = relative, True
        return yaml.serialize(tree, allow_unicode=True).encode() if is_changed else self.path.read_bytes()

    def _place(self, written: Any) -> Path | None:
        """The longest end of the written path that exists beside this file."""
        if not isinstance(written, str) or written in ("", "null", "~"):
            return None
        whole = f"{self.entries.get('path', '')}/{written}".replace("\\", "/")
        parts = [part for part in parts_of(whole) if part not in (".", "..")]
        places = (self.path.parent.joinpath(*parts[start:]) for start in range(len(parts)))
        return next((place for place in places if place.exists()), None)


def is_name_list(name: str) -> bool:
    return name.lower().endswith(_NAME_LISTS)


def read_yolo(
    root: Path, files: Sequence[tuple[int, str]], n_photos: int, yamls: Sequence[DataYaml], name_lists: Sequence[str]
) -> Objects | None:
    """``files`` pairs each photo with its text files. None if those are something else, such as captions."""
    declared = {config.name: config.class_names() for config in yamls}
    declared |= {name: dict(enumerate(_lines(root / name))) for name in name_lists}
    declared = {source: names for source, names in declared.items() if names}
    has_keypoints = any("kpt_shape" in config.entries for config in yamls)
    objects = Objects("YOLO", n_photos)
    objects.frames[:] = 1

    @cache
    def names_for(folder: str) -> dict[int, str]:
        """From the nearest file, as one folder may hold several sets."""
        nearest = max(declared, key=lambda source: n_shared(parts_of(source), parts_of(folder)), default="")
        names = declared.get(nearest, {})
        for name in names.values():
            objects.code(name)
        return names

    n_sound = 0
    for photo, file in files:
        names = names_for(folder_of(file))
        objects.is_annotated[photo] = True
        for number, line in enumerate(_lines(root / file), 1):
            if not line:
                continue
            try:
                code, corners = _parse_line(line, has_keypoints)
                if names and code not in names:
                    raise ValueError(f"there is no class {code}")
            except ValueError as error:
                objects.problems.append(f"'{file}', line {number}: {error}")
            else:
                objects.add(photo, names.get(code, str(code)), corners)
                n_sound += 1
    return objects if yamls or n_sound > len(objects.problems) or (declared and n_sound) else None


def _lines(path: Path) -> list[str]:
    return [line.strip() for line in path.read_text(encoding="utf-8-sig", errors="replace").rstrip().splitlines()]


def _parse_line(line: str, has_keypoints: bool) -> tuple[int, tuple[float, ...]]:
    """A class, and then a box, a box with a confidence or with keypoints, or a polygon."""
    try:
        code, *numbers = map(float, line.split())
    except ValueError:
        raise ValueError("it holds something other than numbers") from None
    if not code.is_integer() or code < 0 or len(numbers) < 4:
        raise ValueError("it is not a class number and four coordinates")
    is_polygon = len(numbers) >= 6 and len(numbers) % 2 == 0 and not has_keypoints and 2 not in numbers
    coordinates = numbers if is_polygon else numbers[:4]
    if not all(-_OVERHANG <= number <= 1 + _OVERHANG for number in coordinates):
        raise ValueError("its coordinates do not run from 0 to 1")
    if is_polygon:
        return int(code), around(coordinates)
    x, y, width, height = coordinates
    return int(code), (x - width / 2, y - height / 2, x + width / 2, y + height / 2)
