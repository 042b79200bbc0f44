"""Rows with everything that is known of each. One process, Dask's tasks and a stream all carry this record whole."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from fairselect._containers.stacking import copy_rows, stack_rows
from fairselect._utils.arrays import Array, Matrix, stack

SomeRows = TypeVar("SomeRows", bound="Rows")


@dataclass(frozen=True)
class Rows:
    """Every field has an entry for each row, or is None if it was not given."""

    X: Matrix
    """None where the features lie elsewhere, as on a cluster."""
    groups: Array
    strata: Array
    """Codes of group and class together: only a row of the same stratum represents a row."""
    positions: Any = None
    """Where the rows are in the whole data, if they are only some of it."""
    costs: Array | None = None
    sample_weight: Array | None = None
    """In a pool, the weight of all the rows that each stands for."""
    scores: Array | None = None
    is_candidate: Array | None = None
    is_initial: Array | None = None
    table: Any = None
    """The columns of a frame, before they were encoded."""
    raw: Any = None
    """The rows in the user's own container, which a stream gives back."""

    def __len__(self) -> int:
        return len(self.groups)

    def __sizeof__(self) -> int:
        """Dask spills and moves results by their size."""
        others = sum(getattr(values, "nbytes", 0) for name, values in self.attributes().items() if name != "X")
        return others + int(row_bytes(self.X) * len(self))

    @property
    def weights(self) -> Array:
        return np.ones(len(self)) if self.sample_weight is None else self.sample_weight

    @property
    def candidates(self) -> Array:
        return np.arange(len(self)) if self.is_candidate is None else np.flatnonzero(self.is_candidate)

    @property
    def initial(self) -> Array:
        return np.empty(0, np.int64) if self.is_initial is None else np.flatnonzero(self.is_initial)

    @property
    def is_barred(self) -> Array:
        return np.zeros(len(self), bool) if self.is_candidate is None else ~self.is_candidate

    def attributes(self) -> dict[str, Any]:
        """This record's fields, without those that a subclass adds."""
        return {field.name: getattr(self, field.name) for field in fields(Rows)}

    def take(self: SomeRows, rows: Any) -> SomeRows:
        taken = {
            name: copy_rows(values, rows) if name == "raw" else values[rows]
            for name, values in self.attributes().items()
            if values is not None
        }
        return replace(self, **taken)


def join(parts: Sequence[Rows]) -> Rows:
    if len(parts) == 1:
        return parts[0]
    names = [name for name, values in parts[0].attributes().items() if values is not None]
    return replace(parts[0], **{name: _joined(name, [getattr(part, name) for part in parts]) for name in names})


def _joined(name: str, parts: list[Any]) -> Any:
    if name == "X":
        return stack(parts)
    if name == "table":
        return parts[0].join(parts)
    return stack_rows(parts)


def row_bytes(X: Matrix) -> float:
    if X is None:
        return 0
    return 12 * X.nnz / max(X.shape[0], 1) + 4 if sparse.issparse(X) else X.shape[1] * X.itemsize
