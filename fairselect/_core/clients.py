"""Clients are the weighted rows to represent; candidates are the rows that may be chosen.

Weights, barred rows, queries, existing rows and pools all come down to which rows are which.
"""

from typing import NamedTuple

import numpy as np

from fairselect._core.data import Data
from fairselect._utils.arrays import Array, Matrix, split_by, stack


class Stratum(NamedTuple):
    """Clients, and the only candidates that can represent them."""

    clients: Array
    candidates: Array
    span: slice
    """Where its clients are in the arrays of `Clients`."""


class Clients:
    """Rows are numbered through X, then the query, then the existing rows, as in `all_rows`."""

    def __init__(self, data: Data, strata: Array | None = None) -> None:
        """``strata`` has a code for each row of X. Without it, or with a query, there is one stratum."""
        self.are_queries = data.query is not None
        n_queries, n_existing = (0 if part is None else part.shape[0] for part in (data.query, data.existing))
        self.existing = data.n_rows + n_queries + np.arange(n_existing)
        self.stratum_of = np.zeros(data.n_rows, np.int64) if strata is None or self.are_queries else strata
        """For each row of X."""

        members = split_by(self.stratum_of)
        self.part_the_groups = all(np.ptp(data.groups[rows]) == 0 for rows in members)
        """Whether no stratum holds rows of two groups."""
        clients = [data.n_rows + np.arange(n_queries)] if self.are_queries else members
        if data.is_candidate is not None:
            members = [rows[data.is_candidate[rows]] for rows in members]
        stops = np.cumsum([len(rows) for rows in clients]).tolist()
        self.rows = np.concatenate(clients)
        """The clients, stratum by stratum. Every array with an entry for each client has this order."""
        spans = [slice(stop - len(rows), stop) for rows, stop in zip(clients, stops, strict=True)]
        views = [self.rows[span] for span in spans]
        self.strata = list(map(Stratum, views, views if members is clients else members, spans))
        is_weighted = data.sample_weight is not None and not self.are_queries
        self.weights = data.sample_weight[self.rows] if is_weighted else np.ones(len(self.rows))  # type: ignore[index]

    def in_given_order(self, values: Array) -> Array:
        """Values for the clients, in the order of X's rows or of the query's."""
        ordered = np.empty_like(values)
        ordered[self.rows - self.rows.min()] = values
        return ordered


def all_rows(data: Data) -> Matrix:
    return stack([part for part in (data.X, data.query, data.existing) if part is not None])
