"""Which photos are left out as duplicates, and for which other photo."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.preprocessing import normalize

from fairselect._cli.options import Options
from fairselect._images.lookalikes import Lookalikes
from fairselect._utils.arrays import Array
from fairselect._utils.progress import progress_bar

# Both are 1 minus the cosine of the features.
_NEAR = 0.04
_WORTH_COMPARING = 0.1
_BATCH = 256

Choose = Callable[[int, Array], int | None]
"""From a photo and the leaders near it, nearest first, to the one that it duplicates."""


@dataclass(frozen=True)
class Duplicates:
    families: Array
    """For each photo, a number that it shares with its duplicates."""
    keepers: Array
    """For each photo, the position of the one that is kept for it, which may be its own."""
    n_spared: int
    """Photos that were kept for their pixels, though their features are near another's."""

    @property
    def dropped(self) -> Array:
        return np.flatnonzero(self.keepers != np.arange(len(self.keepers)))

    def notes(self, n_photos: int, options: Options) -> list[str]:
        """``n_photos`` are the input's, which the existing ones follow."""
        n_had = int((self.keepers[:n_photos] >= n_photos).sum())
        n_copies = len(self.dropped) - n_had
        notes = []
        if self.n_spared:
            notes.append(
                f"Photos that resemble another but differ from it in some detail, and were kept: {self.n_spared:,}. "
                f"To go by resemblance alone, add --radius {_NEAR}."
            )
        if n_had:
            notes.append(f"{n_had:,} of the photos are in --existing already, and were not chosen again.")
        if n_copies and options.radius is not None:
            notes.append(f"Files left out for lying within the radius, whatever their details: {n_copies:,}.")
        elif n_copies:
            notes.append(f"Files left out as copies of another photo: {n_copies:,}.")
        return notes


def find_duplicates(
    paths: Sequence[Path], features: Array, options: Options, *, groups: Array, priority: Array, n_existing: int
) -> Duplicates:
    """The last ``n_existing`` photos are those that the user has. They stand for photos of any group.

    Any other stands only for photos with its code in ``groups``. Of several, that of the highest ``priority`` is kept.
    """
    n_photos, n_spared = len(paths), 0
    is_existing = np.arange(n_photos) >= n_photos - n_existing
    pixels = Lookalikes(paths, options.progress)
    by_quality = pixels.best_first()
    by_merit = by_quality[np.lexsort((-priority[by_quality], ~is_existing[by_quality]))]
    follow = partial(_leaders, verbose=options.progress)
    families = follow(pixels.sketches, by_quality, pixels.reach, pixels.copy_among)
    keepers = _keepers(families, by_merit, groups, is_existing)
    if not options.dedupe:
        return Duplicates(families, keepers, n_spared)

    directions = normalize(features)

    def retouched(photo: int, near: Array) -> int | None:
        nonlocal n_spared
        if is_existing[photo] and is_existing[near].all():
            return None
        leader = pixels.retouched_among(photo, near)
        if leader is None and not is_existing[photo]:
            n_spared += bool(1 - directions[photo] @ directions[near[0]] <= _NEAR)
        return leader

    if options.radius is None:
        order = by_quality[families[by_quality] == by_quality]
        families = follow(directions, order, np.sqrt(2 * _WORTH_COMPARING), retouched)[families]
        return Duplicates(families, _keepers(families, by_merit, groups, is_existing), n_spared)

    def within_radius(photo: int, near: Array) -> int | None:
        if is_existing[photo]:
            return None
        return next(iter(near[is_existing[near] | (groups[near] == groups[photo])].tolist()), None)

    order = by_merit[keepers[by_merit] == by_merit]
    return Duplicates(families, follow(directions, order, np.sqrt(2 * options.radius), within_radius)[keepers], 0)


def distances_between(features: Array, photos: Array, others: Array) -> Array:
    """1 minus the cosine."""
    if not len(photos):
        return np.zeros(0)
    gaps = normalize(features[photos].astype(float)) - normalize(features[others].astype(float))
    return np.square(gaps).sum(axis=1) / 2


def _leaders(vectors: Array, order: Array, reach: float, choose: Choose, verbose: bool | str) -> Array:
    """Each photo in turn follows an earlier leader within reach, or leads. So no chain links two unlike photos."""
    leaders, rows = np.arange(len(vectors)), vectors[order] - vectors.mean(axis=0)
    squares, is_leader = np.square(rows).sum(axis=1), np.zeros(len(order), bool)
    with progress_bar(verbose, "Comparing", len(order), "image") as bar:
        for start in range(0, len(order), _BATCH):
            stop = start + _BATCH
            distances = squares[start:stop, None] + squares[:stop] - 2 * rows[start:stop] @ rows[:stop].T
            for turn, own in enumerate(distances, start):
                near = np.flatnonzero((own[:turn] <= reach**2) & is_leader[:turn])
                leader = choose(int(order[turn]), order[near[np.argsort(own[near])]]) if len(near) else None
                if leader is None:
                    is_leader[turn] = True
                else:
                    leaders[order[turn]] = leader
                bar.update()
    return leaders


def _keepers(families: Array, by_merit: Array, groups: Array, is_existing: Array) -> Array:
    keepers = np.arange(len(families))
    firsts: dict[tuple[int, int | None], int] = {}
    for photo in by_merit.tolist():
        family = families[photo]
        if is_existing[photo]:
            firsts.setdefault((family, None), photo)
        elif (family, None) in firsts:
            keepers[photo] = firsts[family, None]
        else:
            keepers[photo] = firsts.setdefault((family, groups[photo]), photo)
    return keepers
