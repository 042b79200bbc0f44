"""Which photo an annotation file means. Exports keep the paths of the machine that they were made on."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property, lru_cache

from fairselect.vision._collection.layout import folder_of, n_shared, parts_of, split_in, stem_of, words_of
from fairselect.vision._folder import composed, is_image_name


class Finder:
    def __init__(self, photos: Sequence[str], splits: Sequence[str | None]) -> None:
        self._photos = photos
        usual = {split: split_in(split) for split in set(splits) if split}
        self._splits = [split and usual[split] for split in splits]
        self._known_splits = set(usual.values())

    def find(self, reference: str, source: str) -> int | None:
        """The position of the photo that the file ``source`` calls ``reference``: a path, a name or a stem."""
        folder, _, name = composed(reference).replace("\\", "/").rpartition("/")
        found = (self._by_name if is_image_name(name) else self._by_stem).get(name, [])
        split = _split_of(source)
        if not folder and split in self._known_splits:  # Splits often number their files alike.
            found = [position for position in found if self._splits[position] in (split, None)]
        if len(found) > 1:
            return max(found, key=lambda position: _closeness(folder_of(self._photos[position]), folder, source))
        return found[0] if found else None

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        return positions_by([composed(photo.rpartition("/")[2]) for photo in self._photos])

    @cached_property
    def _by_stem(self) -> dict[str, list[int]]:
        return positions_by(list(map(stem_of, self._photos)))


def positions_by(keys: Sequence[str]) -> dict[str, list[int]]:
    positions = defaultdict(list)
    for position, key in enumerate(keys):
        positions[key].append(position)
    return dict(positions)


_split_of = lru_cache(maxsize=16)(split_in)


@lru_cache(maxsize=4096)
def _closeness(folder: str, written: str, source: str) -> tuple[int, ...]:
    """By the end of the written path, then by the folders shared with the source, then by the source's name."""
    parts = parts_of(folder)
    same_end = n_shared(parts[::-1], parts_of(written)[::-1])
    same_start = n_shared(parts, parts_of(folder_of(source)))
    named = sum(part in source for part in parts)
    return same_end, same_start, named, len(set(words_of(folder)) & set(words_of(source))), -len(parts)
