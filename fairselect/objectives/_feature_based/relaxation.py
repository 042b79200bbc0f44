"""Bounds for feature-based selection."""

from typing import Any

import numpy as np

from fairselect._core.oracle import Relaxation
from fairselect._core.values import ModularBound
from fairselect._utils.arrays import Array

_REACH = 20
"""How far the logarithm of a slope may move."""


class Tangents(Relaxation):
    """A concave function lies under each of its tangents.

    A multiplier is the logarithm of a tangent's slope, scaled so that all columns weigh alike.
    """

    def __init__(self, matrix: Any, base: Array, totals: Array, is_sqrt: bool) -> None:
        """It starts with the tangents at ``totals``. ``base`` is the part of them that existing rows give."""
        concave = np.sqrt if is_sqrt else np.log1p
        self.matrix, self.is_sqrt, self.cost = matrix, is_sqrt, 1.5 * matrix.nnz + 1e5
        self.is_used = np.bincount(matrix.indices, minlength=len(totals)) > 0
        self.base, self.base_worth = base, concave(base)
        totals = np.maximum(totals, 0.25 * matrix.max(axis=0).toarray().ravel()) + ~self.is_used
        self.unit = np.sqrt(concave(totals))
        self.start = np.log(0.5 / np.sqrt(totals) if is_sqrt else 1 / (1 + totals)) * self.unit
        self.low = self.start - _REACH * self.unit
        self.high = self.start + _REACH * self.unit if is_sqrt else 0.0

    def bound(self, multipliers: Array) -> ModularBound:
        slopes = np.exp(multipliers / self.unit)
        intercepts = 0.25 / slopes if self.is_sqrt else slopes - 1 - np.log(slopes)
        return ModularBound(
            float((intercepts + slopes * self.base - self.base_worth) @ self.is_used), self.matrix @ slopes
        )

    def slope(self, multipliers: Array, rows: Array, amounts: Array) -> Array:
        slopes = np.exp(multipliers / self.unit)
        touching_at = 0.25 / slopes**2 if self.is_sqrt else 1 / slopes - 1
        return (self.base + amounts @ self.matrix[rows] - touching_at) * slopes / self.unit * self.is_used
