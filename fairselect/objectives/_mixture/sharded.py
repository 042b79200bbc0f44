"""A mixture on shards: each term fixes its own settings, and all terms share one pool."""

from typing import Any

from fairselect._core.data import Data
from fairselect._core.oracle import Oracle
from fairselect._core.rows import Rows
from fairselect._core.shard import ShardedObjective, Shards, sharded
from fairselect._utils.arrays import Array


class ShardedMixture(ShardedObjective):
    def __init__(self, objective: Any, shards: Shards) -> None:
        super().__init__(objective, shards)
        weights, terms = zip(*objective._active_terms().values(), strict=True)
        self._terms = [sharded(term, _ShardsOfTerm(shards, objective._data_for(term, shards.data))) for term in terms]
        self.local = type(objective)([(weight, term.local) for weight, term in zip(weights, self._terms, strict=True)])
        self.least_pool = max(term.least_pool for term in self._terms)
        self.constant = next((term.constant for term in self._terms if term.constant), None)

    def oracle(self, pool: Rows, data: Data) -> Oracle:
        oracles = [term.oracle(pool, self.objective._data_for(term.objective, data)) for term in self._terms]
        return self.objective._mixed(data, oracles)

    def group_coverage(self, selected: Rows) -> Array | None:
        """As in one process, a term that represents rows comes first, and its oracle tells."""
        if any("sample_weight" in term.objective._honoured_inputs() for term in self._terms):
            return None
        return self._terms[0].group_coverage(selected)


class _ShardsOfTerm:
    """The same shards, without the arguments that the term has no use for."""

    def __init__(self, shards: Shards, data: Data) -> None:
        self.data, self.ground, self.spans = data, shards.ground, shards.spans
        self.n_rows, self.row_bytes = shards.n_rows, shards.row_bytes
        self.fold, self.pairs, self.take = shards.fold, shards.pairs, shards.take
