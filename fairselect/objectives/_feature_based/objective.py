"""Feature-based selection: diminishing returns on each column's total."""

from fairselect._core.data import Data
from fairselect._core.oracle import Oracle
from fairselect._core.shard import ShardedObjective, Shards
from fairselect._utils.arrays import (
    Matrix,
)
from fairselect.objectives._base import BuiltinObjective, refuse_negative_values
from fairselect.objectives._feature_based.oracle import CONCAVE, FeatureOracle
from fairselect.objectives._feature_based.sharded import ShardedFeatures


class FeatureBased(BuiltinObjective):
    """The sum over columns of a concave function of the selected rows' total.

    It needs no similarities, so it is fast on any number of rows. X must not be negative.

    Parameters
    ----------
    concave : {"sqrt", "log"}, default="sqrt"
        ``"log"``, also spelled ``"log1p"``, is ``log(1 + total)``.

    Examples
    --------
    >>> from fairselect import FairCoverSelector
    >>> FairCoverSelector(FeatureBased(), n_samples=2).fit([[9, 0], [8, 0], [0, 4]]).value_
    5.0
    """

    _inputs = ("existing",)

    def __init__(self, concave: str = "sqrt") -> None:
        self.concave = concave

    def _check(self) -> None:
        if not (isinstance(self.concave, str) and self.concave in CONCAVE):
            raise ValueError(
                f"concave must be 'sqrt' or 'log', got {self.concave!r}. For another function, use CustomObjective."
            )

    def _check_values(self, X: Matrix) -> None:
        refuse_negative_values(X, "FeatureBased", "Scale X with MinMaxScaler, or use FacilityLocation.")

    def _oracle(self, data: Data) -> Oracle:
        self._check_values(data.X)
        if data.existing is not None:
            self._check_values(data.existing)
        return FeatureOracle(data, self.concave)

    def _sharded(self, shards: Shards) -> ShardedObjective:
        return ShardedFeatures(self, shards)
