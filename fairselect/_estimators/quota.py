"""The highest value, with a fixed number of rows from each group."""

from typing import Any

from fairselect._constraints.partition import GroundSet, PartitionConstraint
from fairselect._estimators.base import Selector
from fairselect._estimators.docstrings import with_shared_docs
from fairselect._estimators.task import Request
from fairselect._inputs.parameters import as_objective, check_quotas
from fairselect._inputs.shares import group_quotas
from fairselect._solvers.bicriteria import convert
from fairselect._solvers.selection import Problem, Solution
from fairselect.objectives import Objective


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
    _needs_monotone = False
    _rivals_blocks = True

    def __init__(
        self,
        objective: Objective | str = "facility_location",
        *,
        quotas: Any = None,
        group_by: Any = None,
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
        must_fill = as_objective(self.objective).monotone
        return Request(None, PartitionConstraint.of_caps(group_quotas(self.quotas, ground), must_fill))

    def _blocks(self, problem: Problem, request: Request, target: convert.Target | None, seed: int) -> Solution:
        assert request.constraint
        return convert.quotas_within(problem, request.constraint, seed)
