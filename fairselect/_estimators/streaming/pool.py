"""The rows that a stream keeps: new rows wait in a buffer, and a full buffer is merged into the pool."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.preprocessing import normalize

from fairselect._containers.kinds import take_rows
from fairselect._containers.stacking import copy_rows
from fairselect._core.ground_set import GroundSet
from fairselect._core.shard import Shard
from fairselect._estimators.selector import Selector
from fairselect._estimators.streaming.encoding import encoded_anew, has_new_values
from fairselect._estimators.streaming.merging import Clusters, summarised
from fairselect._estimators.streaming.rows import Chunk, Rows, feature_table, join
from fairselect._estimators.streaming.sieve import Sieve, draws
from fairselect._estimators.streaming.sizing import group_limits, pool_quotas, reducing_objective
from fairselect._estimators.streaming.tally import Tally
from fairselect._inputs.features import as_matrix
from fairselect._inputs.parameters import as_encoder, as_objective
from fairselect._solvers.reduce import Reducer, reduce_shard
from fairselect._tables.encoder import TableEncoder
from fairselect._utils.arrays import Array, Matrix, ratio
from fairselect._utils.threads import running
from fairselect.objectives._base import Objective
from fairselect.objectives._facility_location.objective import FacilityLocation

_LEAST_BUFFER = 4096
_GROWTH_BETWEEN_ENCODINGS = 4
_MOST_PARTS = 64
"""Chunks of a few rows are joined, as a container weighs far more than a row."""
_STEP_ROWS, _STEP_ENTRIES = 2**15, 2**21


@dataclass
class Pool:
    """Its fields are replaced and never changed in place, so a shallow copy is safe to work on."""

    selector: Selector
    seed: int
    tally: Tally = field(default_factory=Tally)
    parts: tuple[Rows, ...] = ()
    room: int = _LEAST_BUFFER
    """How many more rows the buffer takes."""
    is_settled: bool = False
    """Whether the first rows have shown whether y holds classes."""
    encoder: TableEncoder | None = None
    sieve: Sieve | None = None
    means: Array | None = None
    variances: Array | None = None
    """Of the rows that each of the first rows stands for, for facility location on distances."""
    n_rows_at_encoding: int = 0
    n_queries: int = 0

    @cached_property
    def objective(self) -> Objective:
        return as_objective(self.selector._objective())

    def add(self, chunk: Chunk) -> None:
        """In steps, so that a large chunk needs no large buffer."""
        start = 0
        while start < chunk.n_rows:
            width = 1 if chunk.matrix is None else chunk.matrix.shape[1]
            step = min(_STEP_ROWS, _STEP_ENTRIES // width + 1) if self.sieve else self.room
            start += self._take_in(chunk, np.arange(start, min(start + step, chunk.n_rows)))
            if len(self.parts) > _MOST_PARTS:
                self.parts = (self.parts[0], join(list(self.parts[1:])))
            if not self.room:
                self._reduce()

    def settle(self) -> None:
        """Decide what the rows so far can tell: whether y holds classes, and how to encode a table."""
        rows = join(list(self.parts))
        if not self.is_settled:
            self.tally, strata = self.tally.settled(rows.strata)
            rows, self.is_settled = replace(rows, strata=strata), True
        if blank := as_encoder(self.selector.features):
            table = feature_table(self.selector, rows.raw)
            has_grown = self.tally.n_rows >= _GROWTH_BETWEEN_ENCODINGS * self.n_rows_at_encoding
            if self.encoder is None or has_grown or has_new_values(self.encoder, table):
                self.encoder, encoded = encoded_anew(blank, self.encoder, table)
                rows, self.means, self.variances = replace(rows, encoded=encoded), None, None
                self.n_rows_at_encoding = self.tally.n_rows
        self.parts = (rows,)

    def rows(self) -> Rows:
        """With weights that add up to the size of each group, and of each stratum if all still have a row."""
        rows, tally = join(list(self.parts)), self.tally
        weights = rows.weights
        for codes, sizes in ((rows.strata, tally.sizes), (tally.groups[rows.strata], tally.group_sizes)):
            weights = weights * ratio(sizes, np.bincount(codes, weights, len(sizes)))[codes]
        return replace(rows, weights=weights)

    def features(self, rows: Rows) -> Matrix:
        return as_matrix(feature_table(self.selector, rows.raw)) if rows.encoded is None else rows.encoded

    def ground(self, rows: Rows) -> GroundSet:
        """The pool's rows, with the sizes of the groups in the whole stream."""
        tally, n_rows = self.tally, len(rows)
        costs = np.ones(n_rows) if rows.costs is None else rows.costs
        nothing, everything, sizes = np.empty(0, np.int64), np.ones(n_rows, bool), tally.group_sizes
        return GroundSet(tally.groups[rows.strata], tally.labels, costs, nothing, everything, sizes, sizes)

    def _take_in(self, chunk: Chunk, rows: Array) -> int:
        """Returns how many of the chunk's rows it got through before the buffer was full."""
        encoded = self.encoder.transform(take_rows(chunk.table, rows)) if self.encoder else None
        positions, chances = self.tally.n_rows + np.arange(len(rows)), np.ones(len(rows))
        if self.sieve:
            features = chunk.matrix[rows[0] : rows[-1] + 1] if encoded is None else encoded  # type: ignore[index]
            chances = self.sieve.chances(features, self.tally.counted(chunk, rows)[1])
        kept = np.flatnonzero(draws(positions, self.seed) < chances)[: self.room]
        n_done = int(kept[-1]) + 1 if len(kept) == self.room else len(rows)
        self.tally, strata = self.tally.counted(chunk, rows[:n_done])
        if len(kept):
            costs, scores = (None if values is None else values[rows[kept]] for values in (chunk.costs, chunk.scores))
            raw, encoded = copy_rows(chunk.raw, rows[kept]), None if encoded is None else encoded[kept]
            self.parts += (Rows(raw, positions[kept], strata[kept], 1 / chances[kept], costs, scores, encoded),)
            self.room -= len(kept)
        return n_done

    def _reduce(self) -> None:
        self.settle()
        rows = self.rows()
        ground, X = self.ground(rows), self.features(rows)
        quotas = pool_quotas(self.selector, self.objective, ground)
        # Under any other objective, or with costs, a row may be valuable for reasons that its distance does not show.
        kernel = self.objective.kernel if isinstance(self.objective, FacilityLocation) and rows.costs is None else None
        with running(1 if self.objective._runs_user_code() else self.selector.n_jobs):
            if isinstance(kernel, str) and not sparse.issparse(X):
                kept, weights = self._merged(rows, normalize(X) if kernel == "cosine" else X, ground, quotas)
            else:
                kept, weights = self._best(rows, X, ground, quotas)
            if kernel is not None:
                self.sieve = Sieve.of_pool(X[kept], weights, rows.strata[kept], self.tally.sizes, kernel == "cosine")
        self.parts = (replace(rows.take(kept), weights=weights),)
        self.room = max(_LEAST_BUFFER, len(kept) // 2)

    def _merged(self, rows: Rows, X: Array, ground: GroundSet, quotas: Array) -> tuple[Array, Array]:
        X = X.astype(np.result_type(X, np.float32), copy=False)
        means, variances = X.copy(), np.zeros(len(rows))
        if self.means is not None:
            means[: len(self.means)], variances[: len(self.means)] = self.means, self.variances
        clusters = summarised(X, Clusters(rows.weights, means, variances), rows.strata, ground.groups, quotas)
        kept, (weights, self.means, self.variances) = clusters
        return kept, weights

    def _best(self, rows: Rows, X: Matrix, ground: GroundSet, quotas: Array) -> tuple[Array, Array]:
        dearest = group_limits(self.selector, ground) if self.selector._has_costs else np.full(len(quotas), np.inf)
        places, is_initial = np.arange(len(rows)), np.zeros(len(rows), bool)
        shard = Shard(X, places, ground.groups, rows.strata, ground.costs, is_initial, rows.weights, scores=rows.scores)
        shard = reduce_shard(shard, Reducer(reducing_objective(self.objective)._prepare, None, dearest), quotas)
        self.n_queries += shard.n_queries
        return shard.positions, shard.weights

    def to_plain(self) -> dict[str, Any]:
        """In built-in types, so that pickles do not depend on private classes."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__} | {
            "tally": vars(self.tally),
            "parts": tuple(map(vars, self.parts)),
            "sieve": self.sieve and self.sieve._asdict(),
        }

    @classmethod
    def from_plain(cls, state: dict[str, Any]) -> "Pool":
        parts, sieve = tuple(Rows(**part) for part in state["parts"]), state["sieve"] and Sieve(**state["sieve"])
        fields: dict[str, Any] = state | {"tally": Tally(**state["tally"]), "parts": parts, "sieve": sieve}
        return cls(**fields)
