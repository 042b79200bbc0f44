"""Facility location: every row should have a selected row much like it."""

from typing import Any

import numpy as np
from scipy import sparse

from fairselect._core.clients import Clients
from fairselect._core.data import Data
from fairselect._core.ground_set import GroundSet
from fairselect._core.oracle import Oracle
from fairselect._core.shard import ShardedObjective, Shards
from fairselect._similarity.choice import check_kernel, is_precomputed, make_kernel
from fairselect._similarity.edges import refuse_dense_if_too_large
from fairselect._similarity.kernels import Kernel
from fairselect._similarity.mistakes import warn_of_mistakes
from fairselect._similarity.neighbours import check_n_neighbors
from fairselect._solvers.sampled import Sample
from fairselect.objectives._base import BuiltinObjective, check_redundancy
from fairselect.objectives._facility_location.instance import FacilityInstance
from fairselect.objectives._facility_location.oracle import FacilityOracle
from fairselect.objectives._facility_location.redundancy import RedundancyOracle
from fairselect.objectives._facility_location.sample import facility_sample
from fairselect.objectives._facility_location.sharded import ShardedFacility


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

    _inputs = ("sample_weight", "query", "existing")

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

    def _oracle(self, data: Data) -> Oracle:
        if self.redundancy and (data.query is not None or data.existing is not None):
            raise ValueError(
                "FacilityLocation takes no query or existing together with redundancy, whose charge is "
                "defined on the rows of X. Set redundancy=0."
            )
        clients = Clients(data, data.strata if self.within_groups else None)
        if self.n_neighbors is None and not is_precomputed(self.kernel):
            refuse_dense_if_too_large(clients.strata)
        kernel = make_kernel(data, self.kernel, self.gamma)
        warn_of_mistakes(kernel, data)
        self._check_symmetry(kernel)
        kernel.fit_tops(clients)
        instance = FacilityInstance(data, kernel, clients, self.n_neighbors, self.monotone)
        if instance.has_tops_far_too_low():  # a function's highest values were not among those probed
            kernel.tops[clients.rows] -= instance.least.clip(None, 0)
            del instance  # so that two sets of edges are never held at once
            instance = FacilityInstance(data, kernel, clients, self.n_neighbors, self.monotone)
        return self._with_redundancy(FacilityOracle(instance, separable=self.within_groups and clients.part_the_groups))

    def _sample(self, data: Data, ground: GroundSet) -> Sample | None:
        is_plain = self.monotone and self.n_neighbors == "auto" and not self._runs_user_code()
        has_coordinates = not is_precomputed(self.kernel) and not sparse.issparse(data.X)
        has_other_rows = data.query is not None or data.existing is not None or data.is_candidate is not None
        # Each group then has strata of its own, and so is sure of its place in the sample.
        is_by_group = ground.marginals is None and (self.within_groups or not data.strata.any())
        if not (is_plain and has_coordinates and is_by_group) or has_other_rows:
            return None
        return facility_sample(data, ground, self.kernel, self.gamma)

    def _with_redundancy(self, oracle: FacilityOracle) -> Oracle:
        return oracle if self.monotone else RedundancyOracle(oracle, float(self.redundancy))

    def _sharded(self, shards: Shards) -> ShardedObjective:
        return ShardedFacility(self, shards)
