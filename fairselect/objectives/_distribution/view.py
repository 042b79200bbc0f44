"""A view maps each row to features, which need not be written out. A subset should have the data's mean of them."""

from abc import ABC, abstractmethod

from fairselect._utils.arrays import Array


class View(ABC):
    """Rows are numbered through X, then the query, then the existing rows."""

    size: int
    """The length of a result of `sums`."""
    potential_cost: float
    distance_cost: float
    """Nanoseconds for one row, and for one pair, roughly."""

    @abstractmethod
    def sums(self, rows: Array, weights: Array) -> Array:
        """The weighted sum of these rows' features, in a form that can be added and scaled."""

    @abstractmethod
    def potentials(self, rows: Array, sums: Array) -> Array:
        """The inner product of each row's features with such a sum."""

    @abstractmethod
    def lengths(self, rows: Array) -> Array:
        """The squared length of each row's features."""

    @abstractmethod
    def add_distances(self, rows: Array, others: Array, distances: Array) -> None:
        """Add the squared distances between their features to a float32 matrix."""
