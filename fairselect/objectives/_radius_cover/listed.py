"""A radius cover on pairs that were found, and confirmed, elsewhere."""

from fairselect._core.data import Data
from fairselect._core.oracle import Oracle
from fairselect._utils.arrays import Array
from fairselect.objectives._base import BuiltinObjective
from fairselect.objectives._radius_cover.balls import ListedBalls
from fairselect.objectives._radius_cover.oracle import RadiusOracle


class ListedCover(BuiltinObjective):
    """Each keeper covers its row, and each row itself. ``is_overlap`` marks the rows that need no cover."""

    _inputs = ("sample_weight",)

    def __init__(self, keepers: Array, rows: Array, distances: Array, is_overlap: Array) -> None:
        self.keepers, self.rows, self.distances, self.is_overlap = keepers, rows, distances, is_overlap

    def _oracle(self, data: Data) -> Oracle:
        return RadiusOracle(ListedBalls(data, self.keepers, self.rows, self.distances, self.is_overlap), "")
