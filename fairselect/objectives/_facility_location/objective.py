"""Facility location: every row should have a selected row much like it."""

import warnings
from typing import Any

import numpy as np

from fairselect._core.data import Data
from fairselect._similarity.edges import refuse_dense_if_too_large
from fairselect._similarity.kernels import Kernel, Precomputed, check_kernel, make_kernel
from fairselect._similarity.neighbours import check_n_neighbors
from fairselect._utils.arrays import Array, split_by, stored_values
from fairselect.objectives._base import BuiltinObjective, Oracle, check_redundancy
from fairselect.objectives._facility_location.oracle import FacilityOracle
from fairselect.objectives._facility_location.redundancy import RedundancyOracle


class FacilityLocation(BuiltinObjective):
    """The sum over rows of the highest similarity to a selected row.

    A negative similarity counts as 0, as does having no selected row to be similar to.

    Parameters
    ----------
    kernel : {"euclidean", "rbf", "cosine", "precomputed"} or callable, default="euclidean"
        ``"euclidean"`` is a constant minus the squared distance. With ``"precomputed"``, ``X[i, j]``
        is how well row j represents row i. A callable takes two arrays of rows.
    gamma : float, default=None
        For ``"rbf"``. None takes 1 over the median squared distance.
    n_neighbors : "auto", int or None, default="auto"
        None compares all pairs, a number uses a FAISS neighbour graph, and ``"auto"`` decides by
        size and memory. The reported value is that of all pairs either way.
    within_groups : bool, default=True
        Only a row of the same group, and of the same class if ``y`` is given too, represents a row.
    redundancy : float, default=0.0
        Subtracts this multiple of ``sum(K[S, S]) / n_rows``, within each group if ``within_groups``.
        Above 0, the objective is not monotone.

    Examples
    --------
    >>> from fairselect import FairCoverSelector
    >>> X = [[0], [1], [2], [10], [11], [12]]
    >>> FairCoverSelector(FacilityLocation(), n_samples=2).fit(X).indices_
    array([1, 4])
    """

    def __init__(
        self,
        kernel: Any = "euclidean",
        gamma: float | None = None,
        n_neighbors: int | str | None = "auto",
        within_groups: bool = True,
        redundancy: float = 0.0,
    ) -> None:
        self.kernel = kernel
        self.gamma = gamma
        self.n_neighbors = n_neighbors
        self.within_groups = within_groups
        self.redundancy = redundancy

    @property
    def monotone(self) -> bool:  # type: ignore[override]
        return self.redundancy == 0

    def _check(self) -> None:
        check_kernel(self.kernel, self.gamma)
        check_n_neighbors(self.n_neighbors)
        check_redundancy(self.redundancy)
        if not isinstance(self.within_groups, bool | np.bool_):
            raise ValueError(f"within_groups must be True or False, got {self.within_groups!r}.")

    def _check_symmetry(self, kernel: Kernel) -> None:
        if self.redundancy and not kernel.is_symmetric():
            raise ValueError("redundancy needs a symmetric kernel, and this one is not. Pass (K + K.T) / 2.")

    def _strata(self, data: Data) -> Array:
        return data.strata if self.within_groups else np.zeros(data.n_rows, np.int64)

    def _prepare(self, data: Data) -> Oracle:
        codes = self._strata(data)
        if self.n_neighbors is None and not (isinstance(self.kernel, str) and self.kernel == "precomputed"):
            refuse_dense_if_too_large(np.bincount(codes))
        kernel = make_kernel(data, self.kernel, self.gamma)
        if isinstance(kernel, Precomputed):
            _check_similarities(kernel)
        self._check_symmetry(kernel)
        oracle = FacilityOracle(data, kernel, split_by(codes), self.n_neighbors, self.monotone)
        oracle.separable = bool(self.within_groups)
        return oracle if self.monotone else RedundancyOracle(oracle, codes, float(self.redundancy))


def _check_similarities(kernel: Precomputed) -> None:
    cure = "kernel='precomputed' needs similarities: for distances D, pass D.max() - D."
    n_positive = sum(np.count_nonzero(values > 0) for values in stored_values(kernel.matrix))
    if not n_positive:
        raise ValueError(f"X has no positive entry, so no row represents another. {cure}")
    if kernel.n_rows > 3 and n_positive == kernel.n_rows * (kernel.n_rows - 1) and not kernel.diagonal.any():
        warnings.warn(f"X is zero on its diagonal only, as distances are. {cure}", stacklevel=2)
