"""The fewest rows, with each group's share between two bounds."""

from contextlib import suppress
from numbers import Integral
from typing import Any

from fairselect._constraints.fair import BalancedShares, FairShares
from fairselect._constraints.marginal.clash import check_size, check_some_size
from fairselect._constraints.marginal.shares import MarginalShares
from fairselect._core.ground_set import GroundSet
from fairselect._core.marginals import Marginals
from fairselect._core.request import Request
from fairselect._estimators.docstrings import with_shared_docs
from fairselect._estimators.selector import Selector
from fairselect._inputs.parameters import check_shares
from fairselect._inputs.shares import (
    RULES,
    check_column_shares,
    column_rules,
    is_by_column,
    require_candidates,
    share_bounds,
)
from fairselect._solvers.bicriteria.solvers import FairBlocks
from fairselect._solvers.marginal.solver import MarginalSearch
from fairselect._solvers.solver import Solver
from fairselect.objectives import Objective


@with_shared_docs
class FairCoverSelector(Selector):
    """Select rows that stand for the data, with each group's share held between two bounds.

    Given a target, it seeks the fewest rows. Given ``n_samples``, it seeks the highest value.

    Parameters
    ----------
    objective : Objective or str, default="facility_location"
        `Distribution` or a monotone objective from `fairselect.objectives`, or its name in snake case.
    n_samples : int or float, default=None
        Limit: exactly this many rows or, as a float, this fraction of them, rounded to the nearest.
    %(target)s
    shares : "proportional", "equal", "balanced" or dict, default="proportional"
        A dict maps each label to a share (shares are normalised) or to a ``(low, high)`` pair.
        "balanced" is as equal as the group sizes allow. With ``marginals``, this is one rule for all columns,
        or a dict from column to rule; the columns that it leaves out are "proportional".
    tolerance : float, default=0.1
        A single share s means the bounds ``s * (1 - tolerance)`` and ``s * (1 + tolerance)``.
    %(solver)s
    epsilon : float, default=0.1
        For "block": it reaches ``1 - epsilon`` of the target.
    %(guessing)s

    Attributes
    ----------
    %(attributes)s

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> X, y = load_iris(return_X_y=True)
    >>> FairCoverSelector(n_samples=12).fit(X, y).group_counts_
    {0: 4, 1: 4, 2: 4}
    """

    _limit_name = "n_samples"

    def __init__(
        self,
        objective: Objective | str = "facility_location",
        *,
        n_samples: int | float | None = None,
        coverage: float | None = None,
        threshold: float | None = None,
        shares: Any = "proportional",
        tolerance: float = 0.1,
        group_by: Any = None,
        marginals: bool = False,
        features: Any = "numeric",
        algorithm: str = "auto",
        refine: float = 1.0,
        certify: bool = False,
        epsilon: float = 0.1,
        alpha: float = 0.2,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool | int | str = "auto",
    ) -> None:
        self.objective = objective
        self.n_samples = n_samples
        self.coverage = coverage
        self.threshold = threshold
        self.shares = shares
        self.tolerance = tolerance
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

    def _check_parameters(self) -> Objective:
        objective = super()._check_parameters()
        if self.marginals:
            check_column_shares(self.shares)
        elif is_by_column(self.shares):
            raise ValueError(
                f"shares={self.shares!r} has a rule for each column, which needs marginals=True. "
                "Without it, shares must be a dict from label to number."
            )
        else:
            check_shares(self.shares, RULES)
        return objective

    def _check_marginals(self) -> None:
        if self.algorithm == "block":
            raise ValueError(
                "marginals=True does not work with algorithm='block': the paper's algorithm needs each row to be in "
                "one group. Use algorithm='auto', or marginals=False for shares of the combinations."
            )

    def _request(self, ground: GroundSet) -> Request:
        if ground.marginals:
            return self._marginal_request(ground, ground.marginals)
        path = self._path(ground, float(self.tolerance))
        with suppress(ValueError):  # beside (low, high) pairs, single shares may add up only within the tolerance
            path.strict = self._path(ground, 0.0)
        if self.tolerance == 1:  # positive shares then have lower bounds of 0
            path.is_owed_rows = path.high > 0
        require_candidates(ground, path.is_owed_rows)
        if self.n_samples is None:
            path.check_initial()
            return Request(path)
        path.check(size := self._size(ground))
        return Request(path, path.constraint(size))

    def _path(self, ground: GroundSet, tolerance: float) -> FairShares:
        if isinstance(self.shares, str) and self.shares == "balanced":
            return BalancedShares(ground, tolerance)
        return FairShares(ground, *share_bounds(self.shares, tolerance, ground))

    def _marginal_request(self, ground: GroundSet, marginals: Marginals) -> Request:
        path = MarginalShares(ground, marginals, column_rules(self.shares, float(self.tolerance), ground, marginals))
        path.strict = path.with_tolerance(0.0)
        if self.n_samples is None:
            check_some_size(path)
            return Request(path)
        check_size(path, size := self._size(ground))
        return Request(path, path.constraint(size))

    def _size(self, ground: GroundSet) -> int:
        n_rows, n_samples = int(ground.sizes.sum()), self.n_samples or 0
        size = int(n_samples if isinstance(n_samples, Integral) else float(n_samples) * n_rows + 0.5 + 1e-9)
        if not size:
            raise ValueError(
                f"n_samples={self.n_samples} of {n_rows} rows rounds to 0 rows. "
                "Use a larger fraction, or an int for a count."
            )
        return size

    def _default_solver(self, refine: float, seed: int) -> Solver:
        return MarginalSearch(refine, seed) if self.marginals else super()._default_solver(refine, seed)

    def _paper_solver(self, seed: int) -> Solver:
        return FairBlocks(self.epsilon, self.alpha)
