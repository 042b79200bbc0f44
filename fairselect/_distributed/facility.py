"""Facility location: candidates carry the weight of the rows they stand for, and the truth takes a pass."""

import numpy as np
from sklearn.base import clone

from fairselect._data import Array, Data, split_by
from fairselect._distributed.partitions import Partitions, add_up
from fairselect._distributed.piece import Piece
from fairselect._distributed.similarity import Similarity, settle_similarity
from fairselect._distributed.split import Split, WholeScale
from fairselect._similarity.kernels import DistanceKernel
from fairselect.objectives import FacilityLocation
from fairselect.objectives._base import Evaluation, Oracle, Scale
from fairselect.objectives._facility_oracle import FacilityOracle, coverage_of_losses, serve_exactly
from fairselect.objectives._redundancy import RedundancyOracle

_MEDOIDS_TRIED = 64


class FacilitySplit(Split):
    least_pool = 16384

    def __init__(self, objective: FacilityLocation, partitions: Partitions) -> None:
        super().__init__(objective, partitions)
        self.similarity, sample, central = settle_similarity(objective, partitions)
        self.constant, self.n_groups = self.similarity.constant, len(partitions.population.labels)
        self.local = clone(objective).set_params(gamma=self.similarity.gamma, n_neighbors="auto", redundancy=0.0)

        kernel = self.similarity.on(sample.X, central.X)
        objective._check_symmetry(kernel)
        clients, tried = np.arange(len(sample)), len(sample) + np.arange(len(central))
        on_sample = sum(kernel.losses_to(clients, tried, lambda _, block: block.sum(axis=0, dtype=float)))
        central = central.take(np.argsort(on_sample, kind="stable")[:_MEDOIDS_TRIED])
        by_medoid, self.least = partitions.fold(
            add_up, _extreme_losses, self.similarity, central, sample, objective.within_groups, self.n_groups
        )
        self.at_floor = by_medoid[:, by_medoid.sum(axis=0).argmin()]
        self.top_value = kernel.top * partitions.n_rows
        floor, ceiling = (self.top_value - float(losses.sum()) for losses in (self.at_floor, self.least))
        self.scale = Scale(floor, ceiling, isinstance(kernel, DistanceKernel) or len(sample) == partitions.n_rows)

    def oracle(self, pool: Piece, data: Data) -> Oracle:
        cells = self.objective._cells(data)
        oracle = _PooledFacility(self, pool, data, cells)
        if not self.scale.is_exact:
            oracle.notes.append("Coverage is an estimate: for the value of all rows, each was compared with a sample.")
        if self.objective.monotone:
            return oracle
        return RedundancyOracle(oracle, cells, float(self.objective.redundancy))

    def evaluate(self, order: Piece) -> Evaluation:
        gains, stands_for, losses = self.partitions.fold(
            add_up, serve_partition, self.similarity, order, self.objective.within_groups, self.n_groups
        )
        coverage = coverage_of_losses(losses - self.least, self.at_floor - self.least)
        value = self.top_value - float(losses.sum()) if len(order) else 0.0
        return Evaluation(value, gains, stands_for, coverage)


class _PooledFacility(WholeScale, FacilityOracle):
    def __init__(self, split: FacilitySplit, pool: Piece, data: Data, cells: Array) -> None:
        objective = split.objective
        super().__init__(data, split.similarity.on(pool.X), split_by(cells), objective.n_neighbors, objective.monotone)
        self.separable, self.approximate = bool(objective.within_groups), True
        self.whole_scale, self._split, self._pool = split.scale, split, pool

    def evaluate(self, order: Array) -> Evaluation:
        return self._split.evaluate(self._pool.take(order))


def serve_partition(
    piece: Piece, similarity: Similarity, order: Piece, within_cells: bool, n_groups: int
) -> tuple[Array, Array, Array]:
    """Each selected row's gain along the order, how many rows it serves, and each group's loss."""
    kernel = similarity.on(order.X, piece.X)
    gains, stands_for, losses = np.zeros(len(order)), np.zeros(len(order)), np.full(len(piece), kernel.top)
    n_cells = max(piece.cells.max(), order.cells.max(initial=0)) + 1 if within_cells else 1
    by_cell = (split_by(part.cells * within_cells, n_cells) for part in (piece, order))
    for rows, picks in zip(*by_cell, strict=True):
        if len(rows) and len(picks):
            server, left = np.full(len(rows), -1), losses[rows]
            gains[picks] = serve_exactly(kernel, len(order) + rows, picks, np.ones(len(rows)), server, left)
            np.add.at(stands_for, server[server >= 0], 1)
            losses[rows] = left
    return gains, stands_for, np.bincount(piece.groups, losses, n_groups)


def _extreme_losses(
    piece: Piece, similarity: Similarity, medoids: Piece, sample: Piece, within_cells: bool, n_groups: int
) -> tuple[Array, Array]:
    """Each group's loss if one of the medoids served every row, and if all rows were selected."""
    kernel = similarity.on(piece.X, medoids.X)
    rows, by_medoid = np.arange(len(piece)), np.zeros((n_groups, len(medoids)))

    def add(part: slice, block: Array) -> None:
        np.add.at(by_medoid, piece.groups[part], block.astype(float))

    list(kernel.losses_to(rows, len(piece) + np.arange(len(medoids)), add))
    least = kernel.top - kernel.diagonal[rows].clip(0)
    if not isinstance(kernel, DistanceKernel):  # then another row may represent a row better than it does itself

        def lowest(part: slice, block: Array) -> Array:
            return block.min(axis=1, initial=0, where=(piece.cells[part, None] == sample.cells) | (not within_cells))

        losses = similarity.on(piece.X, sample.X).losses_to(rows, len(piece) + np.arange(len(sample)), lowest)
        least = np.minimum(least, np.concatenate(list(losses)))
    return by_medoid, np.bincount(piece.groups, least, n_groups)
