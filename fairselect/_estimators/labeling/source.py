"""The rows of a round, which need not all be in memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from fairselect._containers.kinds import count_rows, take_rows
from fairselect._utils.arrays import Array
from fairselect._utils.threads import slices

_ROWS_AT_ONCE = 20_000


class Source(Protocol):
    def take(self, rows: Array) -> Any:
        """The features of the rows at these ascending positions."""

    def parts(self) -> Iterator[Any]:
        """The features of all rows, in order."""


@dataclass(frozen=True)
class InMemory:
    X: Any

    def take(self, rows: Array) -> Any:
        return take_rows(self.X, rows)

    def parts(self) -> Iterator[Any]:
        for part in slices(count_rows(self.X), _ROWS_AT_ONCE):
            yield self.take(np.arange(part.start, part.stop))
