"""How many rows of each group and class a stream has brought, and how much weight."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from fairselect._estimators.streaming.chunks import Chunk
from fairselect._inputs.labels import Labels, holds_classes
from fairselect._utils.arrays import Array

_MOST_COUNTED_CODES = 2**20


class Cell(NamedTuple):
    """Rows that are alike to a constraint. None stands for a label that was not given."""

    group: Any
    class_: Any
    is_barred: bool

    @property
    def label(self) -> Any:
        return next((label for label in (self.group, self.class_) if label is not None), "all")


@dataclass(frozen=True)
class Tally:
    codes: dict[tuple[Any, Any, bool], int] = field(default_factory=dict)
    """A code for each `Cell`, in order of arrival."""
    sizes: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    masses: Array = field(default_factory=lambda: np.zeros(0))
    has_discarded_y: bool = False

    @property
    def n_rows(self) -> int:
        return int(self.sizes.sum())

    @property
    def cells(self) -> list[Cell]:
        return list(map(Cell._make, self.codes))

    @property
    def labels(self) -> list[Any]:
        return list(dict.fromkeys(cell.label for cell in self.cells))

    @property
    def groups(self) -> Array:
        """For each cell, its group's place in `labels`."""
        return codes_of(cell.label for cell in self.cells)

    @property
    def is_barred(self) -> Array:
        return np.array([cell.is_barred for cell in self.cells])

    @property
    def supply(self) -> Array:
        """Candidates in each group."""
        return np.bincount(self.groups, self.sizes * ~self.is_barred)

    def counted(self, chunk: Chunk, span: slice) -> tuple["Tally", Array]:
        """The tally with these rows of the chunk, and their cells."""
        absent = Labels(np.broadcast_to(0, len(chunk.rows)), [None])
        groups, classes = chunk.groups or absent, absent if self.has_discarded_y else chunk.classes or absent
        keys = 2 * (groups.codes[span] * len(classes.values) + classes.codes[span])
        if chunk.rows.is_candidate is not None:
            keys += ~chunk.rows.is_candidate[span]
        distinct, inverse = _in_order_of_arrival(keys)
        codes, found = dict(self.codes), []
        for key in distinct.tolist():
            group, class_ = divmod(key // 2, len(classes.values))
            found.append(codes.setdefault((groups.values[group], classes.values[class_], key % 2 == 1), len(codes)))
        cells, weights = np.array(found)[inverse], chunk.rows.sample_weight
        sizes = np.bincount(cells, minlength=len(codes))
        masses = sizes.astype(float) if weights is None else np.bincount(cells, weights[span], len(codes))
        sizes[: len(self.sizes)] += self.sizes
        masses[: len(self.masses)] += self.masses
        return replace(self, codes=codes, sizes=sizes, masses=masses), cells

    def settled(self, cells: Array) -> tuple["Tally", Array]:
        """Without y, if that is a regression target. ``cells`` are those of all rows so far."""
        classes = [cell.class_ for cell in self.cells]
        y = [list(classes[code]) if isinstance(classes[code], tuple) else classes[code] for code in cells]
        if classes[0] is None or holds_classes(y):
            return self, cells
        codes: dict[tuple[Any, Any, bool], int] = {}
        merged = np.array([codes.setdefault((cell.group, None, cell.is_barred), len(codes)) for cell in self.cells])
        tally = Tally(codes, np.bincount(merged[cells]), np.bincount(merged, self.masses), has_discarded_y=True)
        return tally, merged[cells]


def codes_of(labels: Iterable[Hashable]) -> Array:
    """In order of appearance."""
    codes: dict[Hashable, int] = {}
    return np.array([codes.setdefault(label, len(codes)) for label in labels], np.int64)


def _in_order_of_arrival(keys: Array) -> tuple[Array, Array]:
    """The distinct keys, and each key's place among them."""
    if keys.max() < _MOST_COUNTED_CODES:  # This needs no sort.
        values, inverse = np.arange(keys.max() + 1), keys
    else:
        values, inverse = np.unique(keys, return_inverse=True)
    firsts = np.full(len(values), len(keys))
    np.minimum.at(firsts, inverse, np.arange(len(keys)))
    present = np.flatnonzero(firsts < len(keys))
    order, places = present[np.argsort(firsts[present])], np.empty(len(values), np.int64)
    places[order] = np.arange(len(order))
    return values[order], places[inverse]
