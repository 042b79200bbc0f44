"""The photos that were left out, each beside its keeper: for ``--dropped`` and for the page."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fairselect._cli.photos.duplicates import Duplicates, distances_between
from fairselect._report.page.markup import Markup, join, tag
from fairselect._report.page.pairs import Pair, dropped_pairs, least_alike
from fairselect._report.page.thumbnails import address_of, thumbnail
from fairselect._utils.arrays import Array

_SIDE = 260


class DroppedPhotos:
    def __init__(self, duplicates: Duplicates, paths: Sequence[Path], features: Array, names: Sequence[str]) -> None:
        self._paths, self._names = paths, names
        self._dropped = duplicates.dropped
        self._keepers = duplicates.keepers[self._dropped]
        self._distances = distances_between(features, self._dropped, self._keepers)

    def table(self) -> dict[str, Any]:
        return {
            "dropped": [self._names[photo] for photo in self._dropped],
            "keeper": [self._names[photo] for photo in self._keepers],
            "distance": self._distances.round(6),
        }

    def section(self) -> Markup:
        pairs = [
            Pair(self._shown(self._dropped[at]), self._shown(self._keepers[at]), self._distances[at])
            for at in least_alike(self._distances)
        ]
        return dropped_pairs(pairs, len(self._dropped))

    def _shown(self, photo: int) -> Markup:
        name = self._names[photo]
        address = address_of(thumbnail(self._paths[photo], name, _SIDE), has_lines=False)
        return join([tag("img", src=address, alt=name), tag("div", tag("small", name))])
