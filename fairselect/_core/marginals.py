"""Several group columns at once. The ground set's groups are then the distinct combinations of their labels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fairselect._utils.arrays import Array


@dataclass(frozen=True, eq=False)
class Marginals:
    """Labels are numbered through all the columns, and an array "by label" has an entry for each."""

    columns: list[Any]
    labels: list[list[Any]]
    """For each column."""
    members: Any
    """A CSR array of combinations by labels, with a 1 where the combination has the label.

    It leaves out the *implied* labels: the first of each column that has at most two. Tags thus stay sparse.
    """

    @cached_property
    def keys(self) -> list[tuple[Any, Any]]:
        return [(column, label) for column, labels in zip(self.columns, self.labels, strict=True) for label in labels]

    @cached_property
    def widths(self) -> Array:
        return np.array([len(labels) for labels in self.labels])

    @cached_property
    def starts(self) -> Array:
        """Each column's first label."""
        return np.cumsum(self.widths) - self.widths

    @cached_property
    def column_of(self) -> Array:
        return np.repeat(np.arange(len(self.columns)), self.widths)

    @cached_property
    def implied(self) -> Array:
        return self.starts[self.widths <= 2]

    def span(self, column: int) -> slice:
        return slice(self.starts[column], self.starts[column] + self.widths[column])

    def totals(self, amounts: Array) -> Array:
        """By label, from an amount for each combination."""
        totals = self.members.T @ amounts
        totals[self.implied] = amounts.sum() - np.add.reduceat(totals, self.starts)[self.widths <= 2]
        return totals

    def labels_in(self, column: int) -> Array:
        """For each combination, its label in this column, counted from the column's first."""
        return self.members[:, self.span(column)] @ np.arange(self.widths[column])

    def combination(self, code: int) -> Any:
        """Its label in each column, as a tuple if there are several."""
        places = np.zeros(len(self.columns), np.int64)
        listed = self.members.indices[self.members.indptr[code] : self.members.indptr[code + 1]]
        places[self.column_of[listed]] = listed - self.starts[self.column_of[listed]]
        labels = tuple(labels[place] for labels, place in zip(self.labels, places.tolist(), strict=True))
        return labels if len(labels) > 1 else labels[0]
