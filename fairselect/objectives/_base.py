"""The public base class of objectives, and the one that the built-in ones share."""

from numbers import Real
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from fairselect._core.data import Data
from fairselect._core.oracle import Oracle, State
from fairselect._core.request import DEFAULT_COVERAGE
from fairselect._core.shard import Shardable
from fairselect._similarity.choice import is_precomputed
from fairselect._utils.arrays import Matrix, stored_values
from fairselect._utils.pickling import VersionedPickle
from fairselect.objectives._adapters import OracleState, StateOracle

OPTIONAL_INPUTS = ("sample_weight", "query", "existing", "scores")
"""The arguments of ``fit`` that an objective may or may not have a meaning for."""


class Objective(VersionedPickle):
    """A submodular function of the selected rows. Subclass it and define `start` to add your own.

    Attributes
    ----------
    monotone : bool
        Whether adding a row never lowers the value.
    """

    monotone: bool = True

    def start(self, X: Matrix) -> State:
        """The empty selection of X, which is a read-only array or a CSR array."""
        raise NotImplementedError(f"{type(self).__name__} must define start(X), returning a State.")

    def _check(self) -> None:
        """Check the parameters, before any data is read."""

    def _check_values(self, X: Matrix) -> None:
        """Check some rows for what would be wrong with them among any others."""

    def _honoured_inputs(self) -> frozenset[str]:
        """Those of `OPTIONAL_INPUTS` that it uses. A fit refuses the others."""
        return frozenset()

    def _needed_inputs(self) -> frozenset[str]:
        return frozenset()

    def _default_coverage(self) -> float:
        """The target if neither a target nor a limit is set."""
        return DEFAULT_COVERAGE

    def _depends_on_size(self) -> bool:
        """See `Traits.depends_on_size`. Such an objective is not monotone, yet works with every selector."""
        return False

    def _sample_size(self, n_picks: float) -> int | None:
        """The size of a weighted random pool that serves it on shards and streams, if such a pool does."""
        return None

    def _runs_user_code(self) -> bool:
        """Unless n_jobs is set, such code is called from one thread: it need not be safe on others."""
        return True

    def _why_not_shardable(self) -> str | None:
        return "it is handed the whole of X, and nothing tells how its values on partitions combine"

    def _why_not_streamable(self) -> str | None:
        return self._why_not_shardable()

    def _prepare(self, data: Data) -> Oracle:
        return StateOracle(self.start, bool(self.monotone), data)


class BuiltinObjective(Objective):
    """A subclass that overrides `start` is treated like any user's objective."""

    _inputs: ClassVar[tuple[str, ...]] = ()

    def start(self, X: Matrix) -> State:
        """The empty selection of X, with all rows as one group."""
        self._check()
        X = check_array(X, accept_sparse="csr")
        return OracleState(self._oracle(Data.ungrouped(sparse.csr_array(X, dtype=float) if sparse.issparse(X) else X)))

    def _oracle(self, data: Data) -> Oracle:
        raise NotImplementedError

    def _overrides_start(self) -> bool:
        return type(self).start is not BuiltinObjective.start

    def _honoured_inputs(self) -> frozenset[str]:
        return frozenset(() if self._overrides_start() else self._inputs)

    def _runs_user_code(self) -> bool:
        return self._overrides_start() or callable(getattr(self, "kernel", None))

    def _why_not_shardable(self) -> str | None:
        if self._overrides_start() or not (isinstance(self, Shardable) or self._sample_size(1)):
            return super()._why_not_shardable()
        if is_precomputed(getattr(self, "kernel", None)):
            return "with kernel='precomputed', each row holds a column for the rows of every other partition"
        return None

    def _prepare(self, data: Data) -> Oracle:
        return super()._prepare(data) if self._overrides_start() else self._oracle(data)


def check_redundancy(redundancy: Any) -> None:
    if not (isinstance(redundancy, Real) and 0 <= float(redundancy) < np.inf):
        raise ValueError(f"redundancy must be a number of at least 0, got {redundancy!r}.")


def refuse_negative_values(X: Matrix, user: str, cure: str) -> None:
    lowest = min(values.min(initial=0) for values in stored_values(X))
    if lowest < 0:
        raise ValueError(f"Negative values in data passed to {user} (as low as {lowest:.6g}). {cure}")
