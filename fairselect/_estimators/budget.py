"""The smallest budget, of which each group may spend its share."""

from typing import Any

from fairselect._constraints.budget import BudgetShares
from fairselect._core.ground_set import GroundSet
from fairselect._core.request import Request
from fairselect._estimators.docstrings import with_shared_docs
from fairselect._estimators.selector import Selector
from fairselect._inputs.parameters import check_shares
from fairselect._inputs.shares import require_candidates, single_shares
from fairselect._solvers.bicriteria.convert_rand import trial_count
from fairselect._solvers.bicriteria.solvers import KnapsackBlocks, RandomBlocks
from fairselect._solvers.solver import Solver
from fairselect.objectives import FacilityLocation, Objective


class _BudgetSelector(Selector):
    _limit_name = "budget"

    def _check_parameters(self) -> Objective:
        check_shares(self.shares)
        return super()._check_parameters()

    def _request(self, ground: GroundSet) -> Request:
        path = BudgetShares(ground, single_shares(self.shares, ground))
        require_candidates(ground, path.is_owed_rows)
        if self.budget is None:
            return Request(path)
        path.check(float(self.budget))
        return Request(path, path.constraint(float(self.budget)))


@with_shared_docs
class KnapsackPartitionSelector(_BudgetSelector):
    """Select rows that have costs, where each group may spend its share of a budget.

    Given a target, it seeks the smallest budget. Given ``budget``, it seeks the highest value.

    Parameters
    ----------
    objective : Objective or str, default="facility_location"
        A monotone objective from `fairselect.objectives`, or its name in snake case.
    budget : float, default=None
        Limit: group j spends at most ``shares[j] * budget``.
    %(target)s
    shares : "proportional", "equal" or dict, default="proportional"
        "proportional" follows the groups' row counts. A dict's shares are normalised.
    cost_by : column name, default=None
        The column of a frame X that holds the costs. It is not used as a feature.
    %(solver)s
    epsilon : float, default=0.05
        For "block": it reaches ``1 - epsilon`` of the target.
    %(guessing)s

    Attributes
    ----------
    budget_ : float
        The smallest budget that pays for the selection: the largest ``cost / share`` of any group.
    group_costs_ : dict
        The selected rows' cost by group label.
    %(attributes)s

    Examples
    --------
    >>> tags = [[1, 1, 1], [1, 1, 0], [0, 0, 1]]
    >>> selector = KnapsackPartitionSelector("set_cover", coverage=1.0).fit(tags, costs=[9, 2, 3])
    >>> selector.indices_, selector.budget_
    (array([1, 2]), 5.0)
    """

    _has_costs = True

    def __init__(
        self,
        objective: Objective | str = "facility_location",
        *,
        budget: float | None = None,
        coverage: float | None = None,
        threshold: float | None = None,
        shares: Any = "proportional",
        cost_by: Any = None,
        group_by: Any = None,
        marginals: bool = False,
        features: Any = "numeric",
        algorithm: str = "auto",
        refine: float = 1.0,
        certify: bool = False,
        epsilon: float = 0.05,
        alpha: float = 0.2,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool | int | str = "auto",
    ) -> None:
        self.objective = objective
        self.budget = budget
        self.coverage = coverage
        self.threshold = threshold
        self.shares = shares
        self.cost_by = cost_by
        self.group_by = group_by
        self.marginals = marginals
        self.features = features
        self.algorithm = algorithm
        self.refine = refine
        self.certify = certify
        self.epsilon = epsilon
        self.alpha = alpha
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        groups: Any = None,
        initial: Any = None,
        costs: Any = None,
        sample_weight: Any = None,
        candidates: Any = None,
        query: Any = None,
        existing: Any = None,
        scores: Any = None,
    ) -> "KnapsackPartitionSelector":
        """Select rows of X, as `FairCoverSelector.fit` does. ``costs`` holds each row's cost, 1 by default."""
        return self._fit(
            X, y, groups=groups, initial=initial, costs=costs, sample_weight=sample_weight, candidates=candidates,
            query=query, existing=existing, scores=scores,
        )  # fmt: skip

    def _paper_solver(self, seed: int) -> Solver:
        return KnapsackBlocks(self.epsilon, self.alpha)


@with_shared_docs
class NonmonotoneCoverSelector(_BudgetSelector):
    """Select rows when more of them can lower the value, with each group's count within its share of a budget.

    Given a target, it seeks the smallest budget. Given ``budget``, it seeks the highest value.

    Parameters
    ----------
    objective : Objective or str, default=None
        Any objective. None is ``FacilityLocation(kernel="rbf", redundancy=1.0)``.
    budget : float, default=None
        Limit: group j gives at most ``shares[j] * budget`` rows.
    %(target)s
    shares : "proportional", "equal" or dict, default="proportional"
        A dict's shares are normalised.
    %(solver)s
    epsilon : float, default=0.05
        For "block": it reaches ``1/e - 2 * epsilon`` of the target.
    %(guessing)s
    delta : float, default=0.1
        For "block": the chance that it misses its guarantee.
    max_trials : int, default=None
        For "block": at most this many trials for each guess. With fewer trials than ``delta`` requires,
        the guarantee no longer holds.

    Attributes
    ----------
    budget_ : float
        The smallest budget that allows the selection: the largest ``count / share`` of any group.
    %(attributes)s

    Examples
    --------
    >>> from fairselect.objectives import GraphCut
    >>> path = [[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 1], [0, 0, 1, 0]]
    >>> NonmonotoneCoverSelector(GraphCut(kernel="precomputed"), budget=4).fit(path).value_
    3.0
    """

    def __init__(
        self,
        objective: Objective | str | None = None,
        *,
        budget: float | None = None,
        coverage: float | None = None,
        threshold: float | None = None,
        shares: Any = "proportional",
        group_by: Any = None,
        marginals: bool = False,
        features: Any = "numeric",
        algorithm: str = "auto",
        refine: float = 1.0,
        certify: bool = False,
        epsilon: float = 0.05,
        alpha: float = 0.2,
        delta: float = 0.1,
        max_trials: int | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool | int | str = "auto",
    ) -> None:
        self.objective = objective
        self.budget = budget
        self.coverage = coverage
        self.threshold = threshold
        self.shares = shares
        self.group_by = group_by
        self.marginals = marginals
        self.features = features
        self.algorithm = algorithm
        self.refine = refine
        self.certify = certify
        self.epsilon = epsilon
        self.alpha = alpha
        self.delta = delta
        self.max_trials = max_trials
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _objective(self) -> Any:
        return FacilityLocation(kernel="rbf", redundancy=1.0) if self.objective is None else self.objective

    def _paper_solver(self, seed: int) -> Solver:
        n_trials = trial_count(self.epsilon, self.delta)
        return RandomBlocks(self.epsilon, self.alpha, min(n_trials, self.max_trials or n_trials), seed)
