"""Log-determinant: the volume that the selected rows span."""

from typing import Any

from fairselect._core.data import Data
from fairselect._core.oracle import Oracle
from fairselect._core.shard import ShardedObjective, Shards
from fairselect._similarity.choice import check_kernel, make_kernel
from fairselect._similarity.distances import Cosine, Rbf
from fairselect._utils.threads import begin_stage
from fairselect.objectives._base import BuiltinObjective
from fairselect.objectives._log_det.determinants import ConditionedKernel, check_semi_definite
from fairselect.objectives._log_det.oracle import LogDetOracle
from fairselect.objectives._log_det.sharded import ShardedLogDet


class LogDet(BuiltinObjective):
    """``log det(I + K[S, S])``: rows as unlike each other as possible.

    It picks outliers. That suits "show me the variety", and does not suit training sets.

    Parameters
    ----------
    kernel : {"rbf", "cosine", "euclidean", "precomputed"} or callable, default="rbf"
        It must be symmetric and positive semi-definite, which ``"euclidean"`` often is not.
    gamma : float, default=None
        For ``"rbf"``. None takes 1 over the median squared distance.

    Examples
    --------
    >>> from fairselect import FairCoverSelector
    >>> FairCoverSelector(LogDet(), n_samples=2).fit([[0.0], [1.0], [2.0], [9.0]]).indices_
    array([0, 3])
    """

    _inputs = ("existing",)

    def __init__(self, kernel: Any = "rbf", gamma: float | None = None) -> None:
        self.kernel = kernel
        self.gamma = gamma

    def _check(self) -> None:
        check_kernel(self.kernel, self.gamma)

    def _oracle(self, data: Data) -> Oracle:
        begin_stage("Comparing rows")
        kernel = make_kernel(data, self.kernel, self.gamma)
        if not kernel.is_symmetric():
            raise ValueError("LogDet needs a symmetric kernel, and this one is not. Pass (K + K.T) / 2.")
        if not isinstance(kernel, Rbf | Cosine):
            check_semi_definite(kernel)
        return LogDetOracle(data, kernel if data.existing is None else ConditionedKernel(kernel, data.n_rows))

    def _sharded(self, shards: Shards) -> ShardedObjective:
        return ShardedLogDet(self, shards)
