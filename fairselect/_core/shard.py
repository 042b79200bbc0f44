"""Some rows of X with their labels: a partition, or the candidates chosen from some partitions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fairselect._core.data import Data
from fairselect._utils.arrays import Array, Matrix

TASK_MEMORY = 2**27
"""What a task may spend on similarities. It is the same on every cluster, so that results are too."""


@dataclass(frozen=True)
class Shard:
    X: Matrix
    positions: Array
    """Where the rows are in the whole of X, ascending."""
    groups: Array
    strata: Array
    costs: Array
    is_initial: Array
    multiplicity: Array
    """How many rows of X each row stands for."""
    n_queries: int = 0

    def __len__(self) -> int:
        return len(self.positions)

    def __sizeof__(self) -> int:
        """Dask spills and moves results by their size."""
        return int(row_bytes(self.X) + 48) * len(self)

    def take(self, rows: Array) -> "Shard":
        return replace(self, **{name: getattr(self, name)[rows] for name in ("X", *_PER_ROW)})

    def as_data(self, picks: Array, constant: float | None) -> Data:
        """With codes of its own, as it may lack some groups. ``picks`` has an entry for every group of X."""
        present, groups = np.unique(self.groups, return_inverse=True)
        strata = np.unique(self.strata, return_inverse=True)[1]
        picks = np.minimum(picks[present], np.bincount(groups)).astype(float)
        return Data(
            self.X, groups, strata, picks, multiplicity=self.multiplicity, memory=TASK_MEMORY, constant=constant
        )


_PER_ROW = ("positions", "groups", "strata", "costs", "is_initial", "multiplicity")


def join(shards: Sequence[Shard]) -> Shard:
    if len(shards) == 1:
        return shards[0]
    columns = {name: np.concatenate([getattr(shard, name) for shard in shards]) for name in _PER_ROW}
    n_queries = sum(shard.n_queries for shard in shards)
    return replace(shards[0], X=stack([shard.X for shard in shards]), n_queries=n_queries, **columns)


def stack(matrices: Sequence[Matrix]) -> Matrix:
    if any(map(sparse.issparse, matrices)):
        return sparse.csr_array(sparse.vstack([sparse.csr_array(X, dtype=float) for X in matrices], format="csr"))
    return np.concatenate(matrices)


def row_bytes(X: Matrix) -> float:
    return 12 * X.nnz / max(X.shape[0], 1) + 4 if sparse.issparse(X) else X.shape[1] * X.itemsize
