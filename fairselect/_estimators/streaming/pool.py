"""The rows that a stream keeps: new rows wait in a buffer, and a full buffer is merged into the pool."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.preprocessing import normalize

from fairselect._containers.kinds import take_rows
from fairselect._core.data import Data
from fairselect._core.ground_set import GroundSet
from fairselect._core.rows import Rows, join
from fairselect._estimators.selector import Selector
from fairselect._estimators.streaming.chunks import Chunk, feature_table
from fairselect._estimators.streaming.encoding import fitted_anew, has_new_values
from fairselect._estimators.streaming.merging import Clusters, summarised
from fairselect._estimators.streaming.sieve import Sieve, draws
from fairselect._estimators.streaming.sizing import group_limits, pool_quotas, reducing_objective
from fairselect._estimators.streaming.tally import Tally
from fairselect._inputs.features import as_matrix
from fairselect._inputs.parameters import as_encoder, as_objective
from fairselect._solvers.reduce import Reducer, reduce_shard
from fairselect._tables.encoder import TableEncoder
from fairselect._utils.arrays import Array, ratio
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
    """They hold features only if those were encoded. Numeric ones are read from ``raw``, not stored twice."""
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
        while start < len(chunk.rows):
            width = 1 if chunk.rows.X is None else chunk.rows.X.shape[1]
            step = min(_STEP_ROWS, _STEP_ENTRIES // width + 1) if self.sieve else self.room
            start += self._take_in(chunk, np.arange(start, min(start + step, len(chunk.rows))))
            if len(self.parts) > _MOST_PARTS:
                self.parts = (self.parts[0], join(self.parts[1:]))
            if not self.room:
                self._reduce()

    def settle(self) -> None:
        """Decide what the rows so far can tell: whether y holds classes, and how to encode a table."""
        rows = join(self.parts)
        if not self.is_settled:
            self.tally, strata = self.tally.settled(rows.strata)
            rows, self.is_settled = replace(rows, strata=strata), True
        if blank := as_encoder(self.selector.features):
            table = feature_table(self.selector, rows.raw)
            has_grown = self.tally.n_rows >= _GROWTH_BETWEEN_ENCODINGS * self.n_rows_at_encoding
            if self.encoder is None or has_grown or has_new_values(self.encoder, table):
                self.encoder = fitted_anew(blank, self.encoder, table)
                rows, self.means, self.variances = replace(rows, X=self.encoder.transform(table)), None, None
                self.n_rows_at_encoding = self.tally.n_rows
        self.parts = (rows,)

    def rows(self) -> Rows:
        """With features, and weights that add up to the size of each group, and of each stratum if all have a row."""
        rows, tally = join(self.parts), self.tally
        groups, weights = tally.groups[rows.strata], rows.weights
        for codes, sizes in ((rows.strata, tally.sizes), (groups, tally.group_sizes)):
            weights = weights * ratio(sizes, np.bincount(codes, weights, len(sizes)))[codes]
        X = rows.X if self.encoder else as_matrix(feature_table(self.selector, rows.raw))
        return replace(rows, X=X, groups=groups, sample_weight=weights)

    def ground(self, rows: Rows) -> GroundSet:
        """The pool's rows, with the sizes of the groups in the whole stream."""
        sizes = self.tally.group_sizes
        return replace(GroundSet.of(rows, self.tally.labels), sizes=sizes, masses=sizes)

    def _take_in(self, chunk: Chunk, rows: Array) -> int:
        """Returns how many of the chunk's rows it got through before the buffer was full."""
        encoded = self.encoder.transform(take_rows(chunk.table, rows)) if self.encoder else None
        positions, chances = self.tally.n_rows + np.arange(len(rows)), np.ones(len(rows))
        if self.sieve:
            features = chunk.rows.X[rows[0] : rows[-1] + 1] if encoded is None else encoded
            chances = self.sieve.chances(features, self.tally.counted(chunk, rows)[1])
        kept = np.flatnonzero(draws(positions, self.seed) < chances)[: self.room]
        n_done = int(kept[-1]) + 1 if len(kept) == self.room else len(rows)
        self.tally, strata = self.tally.counted(chunk, rows[:n_done])
        if len(kept):
            taken = replace(chunk.rows, X=None).take(rows[kept])
            X = None if encoded is None else encoded[kept]
            weights = 1 / chances[kept]
            self.parts += (replace(taken, X=X, positions=positions[kept], strata=strata[kept], sample_weight=weights),)
            self.room -= len(kept)
        return n_done

    def _reduce(self) -> None:
        self.settle()
        rows = self.rows()
        ground = self.ground(rows)
        quotas = pool_quotas(self.selector, self.objective, ground)
        # Under any other objective, or with costs, a row may be valuable for reasons that its distance does not show.
        kernel = self.objective.kernel if isinstance(self.objective, FacilityLocation) and rows.costs is None else None
        with running(1 if self.objective._runs_user_code() else self.selector.n_jobs):
            if isinstance(kernel, str) and not sparse.issparse(rows.X):
                kept = self._merged(rows, normalize(rows.X) if kernel == "cosine" else rows.X, quotas)
            else:
                kept = self._best(rows, ground, quotas)
            if kernel is not None:
                self.sieve = Sieve.of_pool(kept.X, kept.weights, kept.strata, self.tally.sizes, kernel == "cosine")
        self.parts = (kept if self.encoder else replace(kept, X=None),)
        self.room = max(_LEAST_BUFFER, len(kept) // 2)

    def _merged(self, rows: Rows, X: Array, quotas: Array) -> Rows:
        X = X.astype(np.result_type(X, np.float32), copy=False)
        means, variances = X.copy(), np.zeros(len(rows))
        if self.means is not None:
            means[: len(self.means)], variances[: len(self.means)] = self.means, self.variances
        clusters = summarised(X, Clusters(rows.weights, means, variances), rows.strata, rows.groups, quotas)
        kept, (weights, self.means, self.variances) = clusters
        return replace(rows.take(kept), sample_weight=weights)

    def _best(self, rows: Rows, ground: GroundSet, quotas: Array) -> Rows:
        dearest = group_limits(self.selector, ground) if self.selector._has_costs else np.full(len(quotas), np.inf)
        reducer = Reducer(reducing_objective(self.objective)._prepare, Data(**rows.attributes()), dearest)
        kept, n_queries = reduce_shard(rows, reducer, quotas)
        self.n_queries += n_queries
        return kept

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


def from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    """A plain pool of that format, as it is stored now."""
    renamed = {"weights": "sample_weight", "encoded": "X"}
    parts = [{renamed.get(name, name): values for name, values in part.items()} for part in state["parts"]]
    return state | {"parts": tuple(part | {"groups": part["strata"]} for part in parts)}
