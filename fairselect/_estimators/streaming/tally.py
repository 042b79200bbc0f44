"""How many rows of each group and class a stream has brought."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fairselect._estimators.streaming.chunks import Chunk
from fairselect._inputs.labels import Labels, holds_classes
from fairselect._utils.arrays import Array


@dataclass(frozen=True)
class Tally:
    strata: dict[tuple[Any, Any], int] = field(default_factory=dict)
    """A code for each pair of group and class, in order of arrival. None stands for one that was not given."""
    sizes: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    has_discarded_y: bool = False

    @property
    def n_rows(self) -> int:
        return int(self.sizes.sum())

    @property
    def labels(self) -> list[Any]:
        return list(dict.fromkeys(map(_label, self.strata)))

    @property
    def groups(self) -> Array:
        """For each stratum, its group's place in `labels`."""
        codes = {label: code for code, label in enumerate(self.labels)}
        return np.array([codes[_label(stratum)] for stratum in self.strata], np.int64)

    @property
    def group_sizes(self) -> Array:
        return np.bincount(self.groups, self.sizes).astype(np.int64)

    def counted(self, chunk: Chunk, rows: Array) -> tuple["Tally", Array]:
        """The tally with these rows of the chunk, and their strata."""
        absent = Labels(np.broadcast_to(0, len(chunk.rows)), [None])
        groups, classes = chunk.groups or absent, absent if self.has_discarded_y else chunk.classes or absent
        pairs = groups.codes[rows] * len(classes.values) + classes.codes[rows]
        distinct, firsts, inverse = np.unique(pairs, return_index=True, return_inverse=True)
        strata, codes = dict(self.strata), np.empty(len(distinct), np.int64)
        for index in np.argsort(firsts):
            group, class_ = divmod(distinct[index], len(classes.values))
            codes[index] = strata.setdefault((groups.values[group], classes.values[class_]), len(strata))
        sizes = np.bincount(codes[inverse], minlength=len(strata))
        sizes[: len(self.sizes)] += self.sizes
        return replace(self, strata=strata, sizes=sizes), codes[inverse]

    def settled(self, codes: Array) -> tuple["Tally", Array]:
        """Without y, if that is a regression target. ``codes`` are the strata of all rows so far."""
        classes = [class_ for _, class_ in self.strata]
        y = [list(classes[code]) if isinstance(classes[code], tuple) else classes[code] for code in codes]
        if classes[0] is None or holds_classes(y):
            return self, codes
        strata: dict[tuple[Any, Any], int] = {}
        codes = np.array([strata.setdefault((group, None), len(strata)) for group, _ in self.strata])[codes]
        return Tally(strata, np.bincount(codes), has_discarded_y=True), codes


def _label(stratum: tuple[Any, Any]) -> Any:
    return next((label for label in stratum if label is not None), "all")
