"""From a collection of photos and the options to the chosen ones."""

import warnings
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fairselect._cli.options import DEFAULT_PHOTOS, Options
from fairselect._cli.photos.duplicates import find_duplicates
from fairselect._cli.photos.embedding import embed
from fairselect._cli.photos.groups import PhotoGroups
from fairselect._cli.photos.keepers import TITLE, keeper_selector, warn_of_idle_options
from fairselect._cli.photos.listing import other_photos, readable
from fairselect._cli.selectors import build_selector, count_in, count_of
from fairselect._estimators.early_check import check_request
from fairselect._report.report import Report, report_of
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import listing
from fairselect.vision._collection.collection import Collection
from fairselect.vision._collection.layout import split_in

_MOST_CROSSINGS_NAMED = 10
_KEPT_FIRST = {"test": 2, "val": 1}
"""Of copies in two splits, the one to train on goes. The scores on the others then stay comparable."""


class Selection(NamedTuple):
    selector: Any
    """None if no photo was left to choose."""
    rows: Array
    """The positions, in the collection, of the photos that it was fitted on."""
    report: Report

    @property
    def chosen(self) -> list[int]:
        """The most useful first."""
        return self.rows[self.selector.ranking_].tolist() if self.selector else []


class PhotoJob:
    """The photos, embedded and searched for duplicates. ``paths`` are the input's and then the existing ones."""

    def __init__(self, collection: Collection, options: Options) -> None:
        self.collection, self.options = collection, options
        self._only_dedupes = options.dedupe and not options.n_samples
        like, existing = other_photos("like", options), other_photos("existing", options)
        self._rows = readable(collection.paths, options)
        self._check_request(like, existing)

        self.paths: list[Path] = [*(collection.paths[row] for row in self._rows), *existing]
        # An object, or the one detail that tells two photos apart, may lie at the edge.
        features = embed([*self.paths, *like], options, whole_frame=bool(options.dedupe or collection.objects))
        self.features, query = np.split(features, [len(self.paths)])
        others = {"query": query, "existing": self.features[len(self._rows) :]}
        self._others = {argument: rows for argument, rows in others.items() if len(rows)}
        classes, priority = self._standing(len(existing))
        self.duplicates = find_duplicates(
            self.paths, self.features, options, groups=classes, priority=priority, n_existing=len(existing)
        )

    def select(self) -> Selection:
        keepers = self.duplicates.keepers[: len(self._rows)]
        notes = self.duplicates.notes(len(keepers), self.options)
        if (keepers >= len(keepers)).all():
            totals = {"Selected": f"0 of {len(keepers):,} photos"}
            selection = Selection(None, self._rows[:0], Report("Nothing new to select", (), totals, ()))
        elif self._only_dedupes:
            selection = self._select_keepers(keepers)
        else:
            selection = self._select_among(np.flatnonzero(keepers == np.arange(len(keepers))))
        return selection._replace(report=replace(selection.report, notes=(*selection.report.notes, *notes)))

    def crossings(self) -> dict[str, list[list[str]]]:
        """For "classes" and "splits": the files of each photo that lies in more than one."""
        families = defaultdict(list)
        for row, family in zip(self._rows.tolist(), self.duplicates.families.tolist(), strict=False):
            families[family].append(row)
        found: dict[str, list[list[str]]] = defaultdict(list)
        for kind, labels in (("splits", self.collection.splits), ("classes", self.collection.classes)):
            for rows in families.values():
                if labels and len({labels[row] for row in rows}) > 1:
                    found[kind].append([self._name(row, labels[row]) for row in rows])
        return found

    def crossing_notes(self, most: int | None = _MOST_CROSSINGS_NAMED) -> list[str]:
        notes = []
        for kind, families in self.crossings().items():
            notes += [f"The same photo is in several {kind}: {' = '.join(names)}" for names in families[:most]]
            if most and len(families) > most:
                notes.append(f"In all, {len(families):,} photos are in several {kind}. --report names them all.")
        return notes

    def _name(self, row: int, label: str) -> str:
        """A list may say which split a photo is in, and then its path does not."""
        name = self.collection.names[row]
        return name if label in name.split("/") else f"{name} ({label})"

    def _standing(self, n_existing: int) -> tuple[Array, Array]:
        """Each photo's group among duplicates, and its priority to be kept."""
        collection, n_rows = self.collection, len(self._rows)
        classes, sizes = np.zeros(n_rows, int), np.array([n_rows])
        if collection.classes:
            names = np.array(collection.classes)[self._rows]
            _, classes, sizes = np.unique(names, return_inverse=True, return_counts=True)
        # What counts most comes last: the split, then having labels at all, then a class that has few other photos.
        merits = [-sizes[classes]]
        if collection.objects:
            merits.append(collection.objects.is_annotated[self._rows])
        if collection.splits:
            ranks = {split: _KEPT_FIRST.get(split_in(split) or "", 0) for split in Counter(collection.splits)}
            merits.append(np.array([ranks[collection.splits[row]] for row in self._rows]))
        priority = np.unique(np.column_stack(merits[::-1]), axis=0, return_inverse=True)[1].ravel()
        # Which of two labels is right is for the user to say, so --dedupe keeps both. A summary shows a photo once.
        groups = classes if self.options.dedupe else np.zeros(n_rows, int)
        return np.pad(groups, (0, n_existing)), np.pad(priority, (0, n_existing))

    def _check_request(self, like: list[Path], existing: list[Path]) -> None:
        if self._only_dedupes:
            warn_of_idle_options(self.options)
            return
        n_photos = len(self._rows)
        n_samples = self._size() and min(count_in(self._size(), n_photos), n_photos)
        groups = PhotoGroups(self.collection, self._rows)
        shares, arguments = groups.request(self.options.shares, n_samples)
        others = {"query": like or None, "existing": existing or None}
        check_request(self._selector(groups, n_samples, shares), n_photos, **arguments, **others)

    def _size(self) -> Any:
        return self.options.n_samples or (None if self.options.coverage else DEFAULT_PHOTOS)

    def _selector(self, groups: PhotoGroups, n_samples: int | None, shares: Any) -> Any:
        # With --dedupe the duplicates are gone by now, so its own objective would find all photos equally good.
        objective = self.options.objective or "facility_location"
        selector = build_selector(self.options, n_samples, shares)
        return selector.set_params(objective=objective, marginals=groups.is_marginal)

    def _select_among(self, kept: Array) -> Selection:
        rows, n_samples = self._rows[kept], None
        if self._size():
            n_samples = count_of(count_in(self._size(), len(self._rows)), len(kept), "images")
        groups = PhotoGroups(self.collection, rows)
        shares, arguments = groups.request(self.options.shares, n_samples)
        notes: list[str] = []
        if len(rows) < len(self._rows):
            shares, notes = groups.within_supply(shares, n_samples)
        selector = self._selector(groups, n_samples, shares)
        if n_samples:
            wishes = groups.with_rare_objects(shares, n_samples, selector.tolerance)
            possible = (wish for wish in wishes if _can_meet(selector.set_params(shares=wish), len(rows), arguments))
            selector.set_params(shares=next(possible, shares))
        with warnings.catch_warnings():
            if groups.is_marginal:  # It would name the photos without some object as a group.
                warnings.filterwarnings("ignore", "No row was selected from the groups")
            selector.fit(self.features[kept], **arguments, **self._others)
        report = groups.described(report_of(selector))
        if groups.is_marginal and (absent := [line.label for line in report.groups if line.low and not line.selected]):
            warnings.warn(f"No photo was chosen for {listing(absent)}. Choose more photos to get some.", stacklevel=2)
        return Selection(selector, rows, replace(report, notes=(*report.notes, *notes)))

    def _select_keepers(self, keepers: Array) -> Selection:
        new = np.flatnonzero(keepers < len(keepers))
        groups = PhotoGroups(self.collection, self._rows[new], with_objects=False)
        labels = groups.labels()
        selector = keeper_selector(self.options, labels)
        selector.fit(keepers[new, None].astype(float), groups=labels, candidates=keepers[new] == new)
        report = groups.described(report_of(selector))
        lines = tuple(replace(group, low=None, high=None) for group in report.groups)
        totals = {name: text for name, text in report.totals.items() if name in ("Selected", "Groups", "Coverage")}
        report = replace(report, title=TITLE, groups=lines, totals=totals, notes=())
        return Selection(selector, self._rows[new], report)


def _can_meet(selector: Any, n_rows: int, arguments: dict[str, Any]) -> bool:
    try:
        check_request(selector, n_rows, **arguments)
    except ValueError:  # There are more rare classes than so few photos can hold.
        return False
    return True
