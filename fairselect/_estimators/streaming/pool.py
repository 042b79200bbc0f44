"""The rows that a stream keeps: new rows wait in a buffer, and a full buffer is merged into the pool."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from fairselect._containers.kinds import column_names, take_rows
from fairselect._containers.stacking import copy_rows
from fairselect._core.data import Data
from fairselect._core.ground_set import GroundSet
from fairselect._core.rows import Rows, join
from fairselect._estimators.selector import Selector
from fairselect._estimators.streaming.census import Census
from fairselect._estimators.streaming.chunks import Chunk, split
from fairselect._estimators.streaming.encoding import fitted_anew, has_new_values, used_columns
from fairselect._estimators.streaming.sieve import Sieve
from fairselect._estimators.streaming.tally import Tally
from fairselect._estimators.streaming.thinning import Thinning, is_sampled, strata_of
from fairselect._inputs.features import as_matrix
from fairselect._inputs.marginals import marginals_of
from fairselect._inputs.other_rows import read_others
from fairselect._inputs.parameters import as_encoder, as_objective
from fairselect._inputs.tables import names_of_features, table_of
from fairselect._solvers.sampling import draws
from fairselect._tables.encoder import TableEncoder
from fairselect._tables.table import Table
from fairselect._utils.arrays import Array, ratio
from fairselect._utils.threads import running
from fairselect.objectives._base import Objective

_LEAST_BUFFER = 4096
_GROWTH_BETWEEN_ENCODINGS = 4
_MOST_PARTS = 64
"""Chunks of a few rows are joined, as a container weighs far more than a row."""
_STEP_ROWS, _STEP_ENTRIES = 2**16, 2**21


@dataclass
class Pool:
    """Its fields are replaced and never changed in place, so a shallow copy is safe to work on."""

    selector: Selector
    seed: int
    others: dict[str, Any] = field(default_factory=dict)
    """``query`` and ``existing``, in the user's containers."""
    group_columns: list[Any] | None = None
    """With marginals."""
    tally: Tally = field(default_factory=Tally)
    census: Census | None = None
    parts: tuple[Rows, ...] = ()
    """Their strata are the tally's cells. They hold features only where encoding them again would take long."""
    room: int = field(default_factory=lambda: _LEAST_BUFFER)
    """How many more rows the buffer takes."""
    n_kept: int = 0
    """The rows before the buffer."""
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
        start, width = 0, 1 if chunk.rows.X is None else chunk.rows.X.shape[1]
        while start < len(chunk.rows):
            step = min(_STEP_ROWS, _STEP_ENTRIES // width + 1) if self.sieve else self.room
            start += self._take_in(chunk, slice(start, min(start + step, len(chunk.rows))))
            if len(self.parts) > _MOST_PARTS:
                self.parts = (self.parts[0], join(self.parts[1:]))
            if not self.room:
                self._reduce()

    def settle(self) -> None:
        """Decide what the rows so far can tell: whether y holds classes, and how to encode a table."""
        rows = join(self.parts)
        is_first = not self.is_settled
        if is_first:
            self.tally, cells = self.tally.settled(rows.strata)
            rows, self.is_settled = replace(rows, strata=cells), True
        self.parts = (rows,)
        if blank := as_encoder(self.selector.features):
            self._settle_encoder(blank, rows)
        # A pickle of format 2 has no census, so its pool must speak for the rows so far.
        if self.census is None and (table := self.table(rows)) is not None:
            self.census = Census.of(table, rows.weights if is_first else self._weights(rows))

    def data(self, with_features: bool = True) -> Data:
        """All rows that are kept, once they are settled."""
        (rows,), columns = self.parts, split(self.selector, self.parts[0].raw)[0]
        rows = replace(rows, groups=self.tally.groups[rows.strata], sample_weight=self._weights(rows))
        if self.encoder and not with_features:
            return Data(**rows.attributes(), column_names=column_names(columns))
        if rows.X is None:
            rows = replace(rows, X=self.encoder.transform(columns) if self.encoder else as_matrix(columns))
        names = None if self.encoder else names_of_features(columns, rows.X)
        others = read_others(self.others, rows.X.shape[1], self.encoder, names)
        return Data(**rows.attributes(), column_names=names, **others)

    def table(self, rows: Rows) -> Table | None:
        columns, apart = split(self.selector, rows.raw)
        if self.encoder is None and column_names(columns) is None:
            return None
        return table_of(columns, None if self.encoder else as_matrix(columns), self.encoder, apart)

    def ground(self, rows: Rows) -> GroundSet:
        """The pool's rows, with the sizes of the groups in the whole stream."""
        tally = self.tally
        sizes, masses = np.bincount(tally.groups, tally.sizes).astype(np.int64), np.bincount(tally.groups, tally.masses)
        if self.group_columns is None:
            ground = GroundSet.of(rows, tally.labels)
        else:
            ground = GroundSet.of(rows, list(range(len(sizes))), marginals_of(tally.labels, self.group_columns))
        return replace(ground, sizes=sizes, masses=masses)

    @property
    def _keeps_features(self) -> bool:
        return self.encoder is not None and ("query" in self.others or not is_sampled(self.objective))

    def _weights(self, rows: Rows) -> Array:
        """They add up to the weight of each group, and of each stratum if all still have a row."""
        tally, weights = self.tally, rows.weights
        is_random = is_sampled(self.objective)
        if "existing" in self.others and not is_random:  # Rows that those serve well have been given up.
            return weights
        masses = tally.sizes if "query" in self.others else tally.masses
        if self.group_columns is None or is_random:
            levels = [np.arange(len(masses)), tally.groups]
        else:
            levels = [strata_of(tally, has_marginals=True)]
        for level in levels:
            codes, totals = level[rows.strata], np.bincount(level, masses)
            weights = weights * ratio(totals, np.bincount(codes, weights, len(totals)))[codes]
        return weights

    def _settle_encoder(self, blank: TableEncoder, rows: Rows) -> None:
        if blank is self.encoder:  # It was fitted beforehand, as the command line's is.
            return
        columns = split(self.selector, rows.raw)[0]
        has_grown = self.tally.n_rows >= _GROWTH_BETWEEN_ENCODINGS * self.n_rows_at_encoding
        if self.encoder and not has_grown and not has_new_values(self.encoder, columns):
            return
        before = self.census and self.table(rows)
        self.encoder = fitted_anew(blank, self.encoder, columns)
        if self.census and before and (now := self.table(rows)):
            self.census = self.census.read_anew(before, now, self._weights(rows))
        self.parts = (replace(rows, X=self.encoder.transform(columns) if self._keeps_features else None),)
        self.means, self.variances, self.n_rows_at_encoding = None, None, self.tally.n_rows

    def _take_in(self, chunk: Chunk, span: slice) -> int:
        """Returns how many of the chunk's rows it got through before the buffer was full."""
        places = np.arange(span.start, span.stop)
        rows = replace(chunk.rows, raw=None).take(span)
        columns = chunk.table
        if self.encoder:
            columns = used_columns(self.encoder, _cut(columns, places, chunk))
            if self._keeps_features:
                rows = replace(rows, X=self.encoder.transform(columns))
        # Beside a query, weights serve only the shares.
        weights = np.ones(len(rows)) if "query" in self.others else rows.weights
        positions, chances = self.tally.n_rows + np.arange(len(rows)), np.ones(len(rows))
        tally, cells = self.tally.counted(chunk, span)
        if self.sieve:
            chances = self.sieve.chances(replace(rows, strata=cells))
        kept = np.flatnonzero(draws(positions, self.seed) < chances)[: self.room]
        n_done = int(kept[-1]) + 1 if len(kept) == self.room else len(rows)

        if n_done < len(rows):
            tally = self.tally.counted(chunk, slice(span.start, span.start + n_done))[0]
        self.tally = tally
        if self.census:
            apart = {name: _cut(values, places, chunk) for name, values in chunk.apart.items()}
            if table := table_of(columns, rows.X, self.encoder, apart):
                self.census = self.census.added(table if n_done == len(rows) else table[:n_done], weights[:n_done])
        if len(kept):
            rows = replace(rows, X=rows.X if self.encoder else None, positions=positions, strata=cells)
            rows = replace(rows, sample_weight=weights / chances).take(kept)
            self.parts += (replace(rows, raw=copy_rows(chunk.rows.raw, places[kept])),)
            self.room -= len(kept)
        return n_done

    def _reduce(self) -> None:
        self.settle()
        data = replace(self.data(with_features=self._keeps_features), raw=None)
        thinning = Thinning(self.selector, self.objective, data, self.ground(data), self.tally, self.seed)
        with running(1 if self.objective._runs_user_code() else self.selector.n_jobs):
            kept = thinning.thinned(self.means, self.variances)
            self.sieve = thinning.sieve(kept, self.n_kept)
        if kept.clusters:
            self.means, self.variances = kept.clusters.means, kept.clusters.variances
        self.parts = (replace(self.parts[0].take(kept.places), sample_weight=kept.weights),)
        self.n_queries += kept.n_queries
        self.n_kept = len(kept.places)
        self.room = max(_LEAST_BUFFER, self.n_kept // 2)

    def to_plain(self) -> dict[str, Any]:
        """In built-in types, so that pickles do not depend on private classes."""
        return {field.name: getattr(self, field.name) for field in fields(self)} | {
            "tally": vars(self.tally),
            "census": self.census and self.census.to_plain(),
            "parts": tuple(part.attributes() for part in self.parts),
            "sieve": self.sieve and self.sieve.to_plain(),
        }

    @classmethod
    def from_plain(cls, state: dict[str, Any]) -> "Pool":
        state = state if "census" in state else _from_format_2(state)
        parts: dict[str, Any] = {
            "tally": Tally(**state["tally"]),
            "census": state["census"] and Census.from_plain(state["census"]),
            "parts": tuple(Rows(**part) for part in state["parts"]),
            "sieve": state["sieve"] and Sieve.from_plain(state["sieve"]),
        }
        return cls(**state | parts)


def _cut(values: Any, places: Array, chunk: Chunk) -> Any:
    return values if len(places) == len(chunk.rows) else take_rows(values, places)


def _from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    renamed, parts = {"weights": "sample_weight", "encoded": "X"}, []
    for part in state["parts"]:
        added = {"groups": part["strata"], "is_initial": np.zeros(len(part["strata"]), bool)}
        parts.append({renamed.get(name, name): values for name, values in part.items()} | added)
    tally, sieve = dict(state["tally"]), state["sieve"]
    tally["codes"] = {(*labels, False): code for labels, code in tally.pop("strata").items()}
    tally["masses"] = tally["sizes"].astype(float)
    if sieve:
        anchors = tuple(sieve[name] for name in ("anchors", "origin", "typical_distance", "unit_length"))
        sieve = {"rates": sieve["rates"], "anchors": anchors}
    return state | {"parts": parts, "tally": tally, "sieve": sieve, "census": None}
