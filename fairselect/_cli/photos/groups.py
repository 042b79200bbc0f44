"""The groups of a folder's photos: class folders, splits and the classes of annotated objects."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fairselect._cli.names import find_name
from fairselect._cli.shares import parse_shares, within_supply
from fairselect._report.report import Report
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import listing
from fairselect.vision._collection.collection import Collection

_CLASS, _SPLIT, _BOTH = "class", "split", "class in split"
_OBJECT = "with "
"""Begins the name of an object class's column, which holds whether a photo has such an object."""


class PhotoGroups:
    """For the collection's photos at ``rows``. With more than one column, each has shares of its own."""

    def __init__(self, collection: Collection, rows: Array, with_objects: bool = True) -> None:
        named = {_CLASS: collection.classes, _SPLIT: collection.splits}
        self._folders = {name: np.array(labels, object)[rows] for name, labels in named.items() if labels}
        self._objects: dict[str, Array] = {}
        self._n_rows, self._source = len(rows), ""
        if collection.objects and with_objects:
            presence, names = collection.objects.presence()[rows], collection.objects.classes
            counts = presence.sum(axis=0)
            rarest_first = [code for code in np.argsort(counts, kind="stable") if counts[code]]
            self._objects = {names[code]: presence[:, code] for code in rarest_first}
            self._source = collection.objects.source
        self.is_marginal = bool(self._objects) or len(self._folders) > 1

    def labels(self) -> Array | None:
        """One for each photo, from the folders alone."""
        if len(self._folders) > 1:
            return self._folders[_SPLIT] + "/" + self._folders[_CLASS]
        return next(iter(self._folders.values()), None)

    def request(self, entries: Sequence[str] | None, n_samples: int | None) -> tuple[Any, dict[str, Any]]:
        """The selector's ``shares``, from the entries of ``--shares``, and the arguments of its ``fit``."""
        labels = self.labels()
        if not self.is_marginal:
            shares = parse_shares(entries, Counter(["all"] if labels is None else labels.tolist()))
            return "proportional" if n_samples == self._n_rows else shares, {"groups": labels}
        shares = self._marginal_shares(entries or ())
        columns = self._folders | {_OBJECT + name: has for name, has in self._objects.items()}
        if len(self._folders) > 1 and not entries and len(set(labels)) <= (n_samples or 0):  # type: ignore[arg-type]
            columns[_BOTH] = labels  # type: ignore[assignment]
        table = np.rec.fromarrays(list(columns.values()), [(name, cells.dtype) for name, cells in columns.items()])
        arguments = {"groups": table.view(np.ndarray), "y": self._folders.get(_CLASS)}
        return shares if shares and n_samples != self._n_rows else "proportional", arguments

    def with_rare_objects(self, shares: Any, n_samples: int, tolerance: float) -> Iterator[Any]:
        """The same shares, but a class too rare to be due a whole photo gets one. Then so for ever fewer classes."""
        rare = [name for name, has in self._objects.items() if has.mean() * n_samples * (1 + tolerance) < 1]
        one_or_two = {1: (1 / n_samples, min(1, 2 / n_samples)), 0: (0, 1)}
        while rare:
            yield {_OBJECT + name: one_or_two for name in rare} | (shares if isinstance(shares, dict) else {})
            rare = rare[(len(rare) + 1) // 2 :]  # The rarest come first, and give way.

    def within_supply(self, shares: Any, n_samples: int | None) -> tuple[Any, list[str]]:
        """Shares that the photos left can meet, and a note of the groups that ran out."""
        labels = self.labels()
        if self.is_marginal or labels is None:
            return shares, []
        sizes = Counter(labels.tolist())
        shares, spent = within_supply(shares, sizes, sizes, n_samples)
        if not spent:
            return shares, []
        return shares, [f"The groups {listing(spent)} ran out of photos, so the others got more than their shares."]

    def described(self, report: Report) -> Report:
        """An object class gets one line, for the photos that have it."""
        words = [{_CLASS: "the subfolders", _SPLIT: "the splits"}[name] for name in self._folders]
        if self._objects:
            words.append(f"the object classes ({self._source})")
        if not words:
            return report
        report = replace(report, totals=report.totals | {"Groups": " and ".join(words)})
        if not (self.is_marginal and isinstance(report.groups[0].label, tuple)):
            return report
        from fairselect._estimators.summary import _BY_COLUMN

        lines = []
        for group in report.groups:
            column, label = group.label
            if column == _BOTH:
                lines.append(replace(group, label=label))
            elif column in self._folders:
                lines.append(replace(group, label=f"{column} {label}"))
            elif label:
                lines.append(replace(group, label=column))
        notes = [note for note in report.notes if note != _BY_COLUMN]
        notes.append("A photo counts in each line that fits it, so the shares add up to more than 100%.")
        if self._objects and (n_bare := self._n_rows - np.any(list(self._objects.values()), axis=0).sum()):
            notes.append(f"Photos with no objects: {n_bare:,}.")
        return replace(report, groups=tuple(lines), notes=tuple(notes))

    def _marginal_shares(self, entries: Sequence[str]) -> dict[str, Any]:
        """An entry is for the class folders, unless it begins with ``split:`` or ``objects:`` or there are none."""
        usual = _CLASS if _CLASS in self._folders else "objects"
        kinds = [*self._folders, *["objects"] * bool(self._objects)]
        by_kind: dict[str, list[str]] = {}
        for entry in entries:
            kind, colon, rule = entry.partition(":")
            if colon and kind in kinds:
                by_kind.setdefault(kind, []).append(rule)
            else:
                by_kind.setdefault(usual, []).append(entry)
        shares = self._object_shares(by_kind.pop("objects", []))
        return shares | {kind: parse_shares(rules, Counter(self._folders[kind])) for kind, rules in by_kind.items()}

    def _object_shares(self, entries: list[str]) -> dict[str, Any]:
        shares = {}
        for entry in [part for given in entries if given != "proportional" for part in given.split(",")]:
            typed, equals, amount = entry.rpartition("=")
            if not equals:
                raise ValueError(
                    f"--shares {entry} does not suit object classes, as a photo can hold several. Say what part of "
                    f"the photos should have a class, as in --shares '{next(iter(self._objects))}=40%'."
                )
            name = find_name(typed, list(self._objects), "object class")
            shares[_OBJECT + name] = parse_shares([f"1={amount}"], Counter(self._objects[name].tolist()))
        return shares
