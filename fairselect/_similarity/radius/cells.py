"""Compares only rows that fall into one cell of a random partition. Close rows often do, and others seldom."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from fairselect._similarity.radius.search import RadiusSearch
from fairselect._utils.arrays import Array
from fairselect._utils.threads import parallel_map, slices

_USUAL_CELL, _LARGEST_CELL = 160, 400
_MOST_DIRECTIONS = 32
_ROWS_FOR_THE_CENTRE = 256
_LARGEST_PART, _ROWS_IN_A_TASK = 2**15, 2**12


def pairs_in_cells(search: RadiusSearch, rows: Array, sides: Array | None, seed: int) -> Iterator[Array]:
    """Some of these rows' pairs within the radius, each once. With ``sides``, only pairs whose two entries differ."""
    coordinates, metric = search.sketches.coordinates, search.metric

    def search_part(task: tuple[int, Array]) -> Array:
        number, part = task
        cells = _cells(coordinates, part, _LARGEST_CELL, np.random.default_rng([seed, number + 1]))
        pairs = search.suspects(cells)
        if sides is not None:
            pairs = pairs[:, sides[pairs[0]] != sides[pairs[1]]]
        return pairs[:, metric.between(*np.ascontiguousarray(pairs)) <= metric.reach]

    parts = _cells(coordinates, rows, _LARGEST_PART, np.random.default_rng([seed, 0]))
    return parallel_map(search_part, enumerate(parts))


def _cells(coordinates: Array, rows: Array, largest: int, random: np.random.Generator) -> list[Array]:
    cells, pending = [], [rows]
    while pending:
        rows = pending.pop()
        if len(rows) <= largest:
            cells.append(rows)
            continue
        bearings = _bearings(coordinates, rows, random)
        ordered, stops = rows[np.argsort(bearings, kind="stable")], np.cumsum(np.bincount(bearings)).tolist()
        parts = [ordered[start:stop] for start, stop in pairwise([0, *stops]) if stop - start > 1]
        if parts and len(parts[0]) == len(rows):  # They are copies, so any cut will do.
            parts = np.array_split(random.permutation(rows), min(len(rows) // _USUAL_CELL, 2 * _MOST_DIRECTIONS))
        pending += parts
    return cells


def _bearings(coordinates: Array, rows: Array, random: np.random.Generator) -> Array:
    """For each row, the one of some directions in which it lies furthest from the centre: a cross-polytope hash.

    The directions point to and from random rows, so that the cuts fall between clusters.
    """
    n_cells = len(rows) / _USUAL_CELL
    n_levels = np.ceil(np.log(n_cells) / np.log(2 * _MOST_DIRECTIONS))
    n_directions = int(np.ceil(n_cells ** (1 / n_levels) / 2))
    sample = coordinates[rows[random.integers(len(rows), size=_ROWS_FOR_THE_CENTRE)]]
    centre = sample.mean(axis=0)
    directions = sample[:n_directions] - centre
    directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), np.finfo(directions.dtype).tiny)
    directions = np.vstack([directions, -directions]).T

    def bearings(part: slice) -> Array:
        centred = coordinates.take(rows[part], axis=0)
        centred -= centre
        return (centred @ directions).argmax(axis=1).astype(np.uint8)

    return np.concatenate(list(parallel_map(bearings, slices(len(rows), _ROWS_IN_A_TASK))))
