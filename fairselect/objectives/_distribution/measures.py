"""The true value of a selection, which the search only approaches: 1 minus its largest drift, or minus its MMD."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fairselect._tables.columns import Column
from fairselect._tables.profile import Tally
from fairselect._utils.arrays import Array
from fairselect._utils.compiling import compiled
from fairselect._utils.threads import slices
from fairselect.objectives._distribution.vectors import Vectors

_PREFIX_WORK, _FEWEST_PREFIXES = 4e8, 32
_ROWS_AT_ONCE = 1024


def cells(column: Column, rows: Array | slice) -> Column:
    """Faster than ``take``, as it keeps the labels that these rows lack."""
    return Column(column.kind, column.values[rows], column.labels)


def measured_sizes(n_rows: int, n_columns: int) -> Array:
    """The prefixes whose drift is worked out: all, unless that would take long."""
    count = max(int(_PREFIX_WORK / (2 * n_rows * n_columns)), _FEWEST_PREFIXES)
    if count >= n_rows:
        return np.arange(1, n_rows + 1)
    return np.unique(np.rint(np.geomspace(1, n_rows, count)).astype(np.int64))


def largest_drifts(tallies: Mapping[Any, Tally], columns: Mapping[Any, Column], rows: Array, sizes: Array) -> Array:
    """For the prefixes of these sizes."""
    largest = np.zeros(len(sizes))
    for name, column in columns.items():
        tally = tallies[name]
        _raise_to_drifts(*tally.aligned(column.take(rows)), tally.is_ordered and not column.labels, sizes, largest)
    return largest


@compiled
def _raise_to_drifts(shares: Array, codes: Array, is_ordered: bool, sizes: Array, largest: Array) -> None:
    counts, n_counted = np.zeros(len(shares)), 0
    for place, size in enumerate(sizes):
        for code in codes[n_counted:size]:
            counts[code] += 1
        n_counted, running, widest, total = size, 0.0, 0.0, 0.0
        for code in range(len(shares)):
            excess = counts[code] - size * shares[code]
            running += excess
            widest, total = max(widest, abs(running)), total + abs(excess)
        largest[place] = max(largest[place], (widest if is_ordered else total / 2) / size)


def least_drift(shares: Array, is_ordered: bool, size: int) -> float:
    """What rounding to whole rows leaves of a column's drift, in any subset of this size."""
    if is_ordered:
        due = size * np.cumsum(shares)
        return float(np.abs(due - np.rint(due)).max()) / size
    whole, remainders = np.divmod(size * shares, 1)
    n_rounded_down = len(shares) - (size - int(whole.sum()))
    return float(np.sort(remainders)[: max(n_rounded_down, 0)].sum()) / size


def relative_discrepancies(view: Vectors, mean: Array, rows: Array, n_target_rows: float) -> Array:
    """Each prefix's MMD from the mean, over the root mean square of that of single rows."""
    held, growth, overlaps, unseen = np.zeros(view.size), np.empty(len(rows)), np.empty(len(rows)), np.empty(len(rows))
    for part in slices(len(rows), _ROWS_AT_ONCE):
        some = rows[part]
        products = view.products(some, some)
        before = view.potentials(some, held) + np.tril(products, -1).sum(axis=1, dtype=float)
        growth[part], overlaps[part] = 2 * before + products.diagonal(), view.potentials(some, mean)
        unseen[part] = view.weight - products.diagonal()
        held += view.sums(some, np.ones(len(some)))
    sizes, own = np.arange(1, len(rows) + 1), view.squared_norm(mean)
    squares = np.cumsum(growth) / sizes**2 - 2 * np.cumsum(overlaps) / sizes + own
    squares[-1] = view.squared_norm(held / len(rows) - mean)  # with less rounding
    if not view.is_exact:
        # What the landmarks miss of each row is left to chance, as in a random sample.
        squares += np.cumsum(unseen) / sizes * (1 / sizes - 1 / n_target_rows).clip(0)
    spread = view.weight - own
    return np.sqrt(squares.clip(0) / spread) if spread > 1e-6 * view.weight else np.zeros(len(rows))
