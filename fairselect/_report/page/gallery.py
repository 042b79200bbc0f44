"""The selected photos, each of which opens to show those it stands for.

It is made of ``details`` elements, with no script and no ids. So it works by keyboard, under the page's content
policy, and any number of times in one notebook.
"""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fairselect._containers.kinds import take_rows
from fairselect._images.boxes import Box, boxes_of
from fairselect._report.page.markup import Markup, join, tag
from fairselect._report.page.thumbnails import address_of, as_image, thumbnail
from fairselect._utils.arrays import Array

BoxReader = Callable[[int, Any], list[Box]]
"""From a photo's position and the photo to its boxes."""

# These bound the page's size, whatever the number of photos.
MOST_CHOSEN = 300
_MOST_OTHERS = 900
_CHOSEN_PIXELS = 240
_OTHER_PIXELS = 128
_MOST_CLASSES_NAMED = 30
_DECODED_AT_ONCE = 8

_STYLE = Markup("""
.fairselect-gallery .chosen, .fairselect-gallery .others { display: grid; grid-auto-flow: dense; gap: 10px;
  grid-template-columns: repeat(auto-fill, minmax(160px, 1fr)); }
.fairselect-gallery .others { grid-template-columns: repeat(auto-fill, minmax(128px, 1fr)); }
.fairselect-gallery .photo { display: block; margin: 0; padding: 6px; min-width: 0; border-radius: 6px;
  background: #8882; font-size: 12.5px; line-height: 1.35; overflow-wrap: anywhere; break-inside: avoid; }
.fairselect-gallery .others .photo { padding: 0; background: none; font-size: 11.5px; }
.fairselect-gallery .photo img { display: block; width: 100%; height: auto; aspect-ratio: 4 / 3; object-fit: contain;
  margin: 0 0 4px; }
.fairselect-gallery small { display: block; color: inherit; opacity: 0.75; font-size: inherit; }
.fairselect-gallery summary { cursor: pointer; list-style: none; }
.fairselect-gallery summary::-webkit-details-marker { display: none; }
.fairselect-gallery summary .count::before { content: "\\25B8\\A0"; }
.fairselect-gallery details[open] summary .count::before { content: "\\25BE\\A0"; }
.fairselect-gallery summary:hover, .fairselect-gallery details[open] summary { background: #3b8bea44; }
.fairselect-gallery summary:focus-visible { outline: 3px solid #3b8bea; }
.fairselect-gallery .panel { padding: 10px; border: 2px solid #3b8bea; border-radius: 6px; }
.fairselect-gallery .panel p { margin: 0 0 8px; max-width: none; color: inherit; overflow-wrap: anywhere; }
.fairselect-gallery .class { display: inline-block; margin-right: 14px; }
.fairselect-gallery .class i { display: inline-block; width: 8px; height: 8px; margin-right: 5px; border: 2px solid;
  box-sizing: content-box; }
.fairselect-gallery details[open] { grid-column: 1 / -1; }
.fairselect-gallery details[open] summary { max-width: 240px; }
@supports selector(::details-content) { /* The photo stays in place, and its panel opens below its row. */
  .fairselect-gallery details { display: contents; }
  .fairselect-gallery details[open] summary { max-width: none; }
  .fairselect-gallery details::details-content { display: none; grid-column: 1 / -1; }
  .fairselect-gallery details[open]::details-content { display: block; }
}
""")


class _Photo(NamedTuple):
    address: str
    name: str
    boxes: list[Box]


_NO_PHOTO = _Photo("", "A row without a photo", [])


def gallery(selection: dict[str, Any], images: Any, boxes_at: BoxReader | None = None) -> Markup:
    """``selection`` is a report's, and ``images`` has one item for each fitted row."""
    ranking = selection["ranking"]
    chosen = ranking[:MOST_CHOSEN]
    others = _others(selection.get("representative"), chosen)
    shown = _within_budget(others)
    sides = {position: _OTHER_PIXELS for positions in shown for position in positions}
    photos = _read(images, sides | dict.fromkeys(chosen, _CHOSEN_PIXELS), boxes_at)

    tiles = []
    for at, position in enumerate(chosen):
        count = [tag("small", f"stands for {n:,.0f}", class_="count") for n in selection["stands_for"][at : at + 1]]
        face = join([_face(photos[position]), *count])
        if not shown[at]:
            tiles.append(tag("div", face, class_="photo"))
            continue
        panel = _panel(photos[position], [photos[other] for other in shown[at]], len(others[at]))
        tiles.append(tag("details", tag("summary", face, class_="photo"), panel))

    sentences = []
    if selection["is_ranked"]:
        sentences.append("The most useful come first.")
    if len(chosen) < len(ranking):
        sentences.append(f"These are the first {len(chosen):,} of {len(ranking):,}.")
    if any(shown):
        sentences.append("Click a photo to see the others that it stands for.")
    elif selection.get("representative") is None:
        sentences.append("This selection does not record which of these photos stands for which of the others.")
    if selection["stands_for"] and not selection["is_counted"]:
        sentences.append("The counts are estimates.")
    parts = [tag("style", _STYLE), tag("p", " ".join(sentences)), _legend(list(photos.values()))]
    classes = "fairselect-gallery tex2jax_ignore mathjax_ignore"
    return tag("div", *parts, tag("div", *tiles, class_="chosen"), class_=classes)


def _others(representative: Array | None, chosen: Sequence[int]) -> list[Array]:
    """For each chosen photo, the positions of those it stands for besides itself."""
    if representative is None:
        return [np.empty(0, int)] * len(chosen)
    order = np.argsort(representative, kind="stable")
    starts, ends = (np.searchsorted(representative[order], chosen, side) for side in ("left", "right"))
    return [np.setdiff1d(order[start:end], [own]) for own, start, end in zip(chosen, starts, ends, strict=True)]


def _within_budget(others: list[Array]) -> list[list[int]]:
    """Short lists stay whole, and the long ones are thinned evenly to one length."""
    lengths, most = np.array([len(positions) for positions in others]), _MOST_OTHERS
    while np.minimum(lengths, most).sum() > _MOST_OTHERS:
        most -= 1
    return [
        positions[np.linspace(0, len(positions) - 1, min(len(positions), most)).round().astype(int)].tolist()
        for positions in others
    ]


def _read(images: Any, sides: dict[int, int], boxes_at: BoxReader | None) -> dict[int, _Photo]:
    """Items are fetched a few at a time and in this thread, since a data set need not be thread-safe."""

    def draw(position: int, image: Any, boxes: list[Box]) -> str:
        name = f"'{image}'" if isinstance(image, Path) else f"image {position}"
        return address_of(thumbnail(image, name, sides[position], boxes), bool(boxes))

    positions, paths = list(sides), {}
    drawn: dict[int, tuple[str, list[Box]]] = {}
    with ThreadPoolExecutor(_DECODED_AT_ONCE) as pool:
        for start in range(0, len(positions), _DECODED_AT_ONCE):
            jobs = []
            for position in positions[start : start + _DECODED_AT_ONCE]:
                [item] = take_rows(images, np.array([position]))
                if item is None:  # a table's row without a photo
                    continue
                image = as_image(item)
                if isinstance(image, Path):
                    paths[position] = image
                boxes = boxes_at(position, image) if boxes_at else boxes_of(images, image)
                jobs.append((position, pool.submit(draw, position, image, boxes), boxes))
            drawn |= {position: (job.result(), boxes) for position, job, boxes in jobs}
    names = _short_names(paths)
    photos = {at: _Photo(address, names.get(at, f"image {at}"), boxes) for at, (address, boxes) in drawn.items()}
    return dict.fromkeys(positions, _NO_PHOTO) | photos


def _short_names(paths: dict[int, Path]) -> dict[int, str]:
    """Each path below the folder that holds them all, so that a page does not give away where that lies."""
    whole = {position: Path(os.path.abspath(path)) for position, path in paths.items()}
    with suppress(ValueError):  # There are none, or they lie on several drives.
        folder = os.path.commonpath([path.parent for path in whole.values()])
        return {position: path.relative_to(folder).as_posix() for position, path in whole.items()}
    return {position: path.name for position, path in paths.items()}


def _face(photo: _Photo, **attributes: str) -> Markup:
    parts = [tag("span", _text(photo.name))]
    if photo.address:
        parts.insert(0, tag("img", **attributes, src=photo.address, alt=photo.name))
    if photo.boxes:  # Colour alone would not tell everyone the classes.
        counts = Counter(box.name for box in photo.boxes).most_common()
        parts.append(tag("small", _text(", ".join(f"{count:,} {name}" for name, count in counts))))
    return join(parts)


def _panel(chosen: _Photo, shown: list[_Photo], n_others: int) -> Markup:
    words = f" stands for itself and {n_others:,} more."
    if len(shown) < n_others:
        words += f" Here are {len(shown):,} of them, evenly spaced."
    tiles = [tag("div", _face(photo, loading="lazy"), class_="photo") for photo in shown]
    return tag(
        "div", tag("p", tag("b", _text(chosen.name)), words), tag("div", *tiles, class_="others"), class_="panel"
    )


def _legend(photos: list[_Photo]) -> Markup:
    classes = Counter((box.name, box.colour) for photo in photos for box in photo.boxes)
    keys = [
        tag("span", tag("i", style=f"color: {colour}"), _text(name), class_="class")
        for (name, colour), _ in classes.most_common(_MOST_CLASSES_NAMED)
    ]
    if len(classes) > len(keys):
        keys.append(join([f"and {len(classes) - len(keys):,} more"]))
    return tag("p", *keys) if keys else Markup()


def _text(text: str) -> Markup:
    """In a notebook, a dollar sign in an element of its own cannot open a formula."""
    return Markup(join([text]).replace("$", tag("span", "$")))
