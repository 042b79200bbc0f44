"""Radius cover: every row should have a selected row within a given distance."""

from numbers import Real

import numpy as np

from fairselect._core.data import Data
from fairselect._core.oracle import Oracle
from fairselect._core.shard import ShardedObjective, Shards
from fairselect.objectives._base import BuiltinObjective
from fairselect.objectives._radius_cover.oracle import RadiusOracle
from fairselect.objectives._radius_cover.searched import search_balls
from fairselect.objectives._radius_cover.sharded import ShardedRadiusCover

_METRICS = ("euclidean", "cosine")


class RadiusCover(BuiltinObjective):
    """The number of rows within ``radius`` of a selected row, whatever their group.

    With ``coverage=1.0`` it removes near-duplicates: it keeps as few rows as it can, such that every row has a kept
    row within the radius. The selector's ``representative_`` names the nearest. With ``existing``, the rows within the
    radius of an existing row are left out too, unless the request cannot be met without them.

    Beyond 100,000 rows, the search for close pairs under ``coverage=1.0`` is approximate. It may then keep a few rows
    too many, but drops none that has no kept row within the radius.

    Parameters
    ----------
    radius : float
        The largest distance at which one row stands for another. 0 removes exact copies.
    metric : {"euclidean", "cosine"}, default="euclidean"
        ``"cosine"`` is 1 minus the cosine, so a radius of 0.05 means a cosine of at least 0.95.

    Examples
    --------
    >>> from fairselect import FairCoverSelector
    >>> X = [[0.0], [0.9], [1.8], [5.0]]
    >>> FairCoverSelector(RadiusCover(1.0), coverage=1.0).fit(X).representative_
    array([1, 1, 1, 3])
    """

    _inputs = ("sample_weight", "query", "existing")

    def __init__(self, radius: float, metric: str = "euclidean") -> None:
        self.radius = radius
        self.metric = metric

    def _check(self) -> None:
        if isinstance(self.radius, bool) or not (isinstance(self.radius, Real) and 0 <= float(self.radius) < np.inf):
            raise ValueError(f"radius must be a finite distance of at least 0, got {self.radius!r}.")
        if not (isinstance(self.metric, str) and self.metric in _METRICS):
            raise ValueError(f"metric must be one of {list(_METRICS)}, got {self.metric!r}.")

    def _oracle(self, data: Data) -> Oracle:
        return RadiusOracle(search_balls(data, float(self.radius), self.metric == "cosine"), self._description())

    def _sharded(self, shards: Shards) -> ShardedObjective:
        return ShardedRadiusCover(self, shards)

    def _description(self) -> str:
        return f"within {float(self.radius):g} in {self.metric} distance"

    def _why_not_streamable(self) -> str:
        return "what a row covers depends on rows that the stream no longer holds"
