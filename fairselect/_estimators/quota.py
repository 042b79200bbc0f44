"""The highest value, with a fixed number of rows from each group."""

from typing import Any

from fairselect._constraints.partition import PartitionConstraint
from fairselect._core.ground_set import GroundSet
from fairselect._core.request import Request
from fairselect._estimators.docstrings import with_shared_docs
from fairselect._estimators.selector import Selector
from fairselect._inputs.parameters import check_quotas
from fairselect._inputs.shares import group_quotas, require_candidates
from fairselect._solvers.bicriteria.solvers import QuotaBlocks
from fairselect._solvers.solver import GreedyThenSearch, Solver
from fairselect.objectives import Objective
from fairselect.objectives._names import as_objective


@with_shared_docs
class QuotaSelector(Selector):
    """Select at most a given number of rows from each group, for the highest value.

    With a monotone objective, each group gives its whole quota, or all its rows if it has fewer.

    Parameters
    ----------
    objective : Objective or str, default="facility_location"
        Any objective from `fairselect.objectives`, or its name in snake case.
    quotas : int or dict
        One number for all groups, or a dict from label to number.
    %(solver)s

    Attributes
    ----------
    %(attributes)s

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> X, y = load_iris(return_X_y=True)
    >>> QuotaSelector(quotas={0: 1, 1: 2, 2: 5}).fit(X, y).group_counts_
    {0: 1, 1: 2, 2: 5}
    """

    _limit_name = "quotas"

    def __init__(
        self,
        objective: Objective | str = "facility_location",
        *,
        quotas: Any = None,
        group_by: Any = None,
        marginals: bool = False,
        features: Any = "numeric",
        algorithm: str = "auto",
        refine: float = 1.0,
        certify: bool = False,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool | int | str = "auto",
    ) -> None:
        self.objective = objective
        self.quotas = quotas
        self.group_by = group_by
        self.marginals = marginals
        self.features = features
        self.algorithm = algorithm
        self.refine = refine
        self.certify = certify
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_parameters(self) -> Objective:
        check_quotas(self.quotas)
        return super()._check_parameters()

    def _request(self, ground: GroundSet) -> Request:
        quotas = group_quotas(self.quotas, ground)
        require_candidates(ground, quotas > 0)
        return Request(None, PartitionConstraint.of_caps(quotas, must_fill=as_objective(self.objective).monotone))

    def _paper_solver(self, seed: int) -> Solver:
        return QuotaBlocks(seed)

    def _default_solver(self, refine: float, seed: int) -> Solver:
        return GreedyThenSearch(refine, seed, rival=QuotaBlocks(seed, is_reported=False))
