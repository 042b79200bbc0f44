"""What the four selectors share: one ``fit`` from checked input to fitted attributes."""

from abc import abstractmethod
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np
from sklearn.utils import Tags

from fairselect._containers.kinds import is_dask
from fairselect._core.data import Data
from fairselect._core.ground_set import GroundSet
from fairselect._core.oracle import Oracle
from fairselect._core.request import Request
from fairselect._core.shard import sharded
from fairselect._core.values import Solution
from fairselect._estimators.base import BaseSelector
from fairselect._estimators.shortfalls import refuse_clashing_shares, warn_of_shortfalls
from fairselect._estimators.summary import fit_report, fitted_attributes
from fairselect._inputs.arguments import OTHER_ROWS
from fairselect._inputs.parameters import (
    as_encoder,
    as_generator,
    as_seed,
    check_choice,
    check_numbers,
    check_optional_inputs,
    require_monotone,
)
from fairselect._inputs.reader import Inputs, read_inputs
from fairselect._report.drift import warn_of_erased_values
from fairselect._solvers.fit import FitResult, SolverOptions, run_fit
from fairselect._solvers.problem import Problem
from fairselect._solvers.sampled import fit_in_memory
from fairselect._solvers.solver import GreedyThenSearch, Solver
from fairselect._utils.threads import running
from fairselect._utils.warnings import warn_user
from fairselect.objectives._base import Objective
from fairselect.objectives._feature_based.objective import FeatureBased
from fairselect.objectives._names import as_objective

SomeSelector = TypeVar("SomeSelector", bound="Selector")


class Selector(BaseSelector):
    _limit_name: ClassVar[str]
    _has_costs: ClassVar[bool] = False
    # A pipeline that routes weights to its model need not say that they are not for the selector.
    __metadata_request__fit: ClassVar = {"sample_weight": False}

    def fit(
        self: SomeSelector,
        X: Any,
        y: Any = None,
        *,
        groups: Any = None,
        initial: Any = None,
        sample_weight: Any = None,
        candidates: Any = None,
        query: Any = None,
        existing: Any = None,
        scores: Any = None,
    ) -> SomeSelector:
        """Select rows of X.

        Parameters
        ----------
        X : array, sparse matrix, frame, tensor, memory map or Dask collection of shape (n_rows, n_columns)
            It is neither changed nor kept.
        y : array-like of shape (n_rows,), default=None
            Class labels serve as the groups if there are no others. A regression target is ignored.
        groups : array-like of shape (n_rows,) or (n_rows, n_attributes), default=None
            Any hashable labels. Several columns mean their combinations, unless ``marginals`` is set.
        initial : array-like, default=None
            Positions, or a mask, of rows that must be in the result.
        sample_weight : array-like of shape (n_rows,), default=None
            How much each row counts as one to be represented, and toward proportional shares.
        candidates : array-like, default=None
            Positions, or a mask, of the only rows that may be chosen. All rows are still represented.
        query : array-like of shape (n_queries, n_columns), default=None
            Other rows to represent in place of X's. Any selected row may represent them.
        existing : array-like of shape (n_existing, n_columns), default=None
            Other rows that you already have. They represent rows for free, and count toward no size or share.
            ``value_`` is the gain over them.
        scores : array-like of shape (n_rows,), default=None
            For the `Scores` objective.
        """
        return self._fit(
            X, y, groups=groups, initial=initial, sample_weight=sample_weight, candidates=candidates, query=query,
            existing=existing, scores=scores,
        )  # fmt: skip

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = isinstance(self.objective, FeatureBased) or self.objective == "feature_based"
        return tags

    @abstractmethod
    def _request(self, ground: GroundSet) -> Request:
        """The constraint, or the path of constraints, on these rows. Raises if none can be met."""

    @abstractmethod
    def _paper_solver(self, seed: int) -> Solver:
        """``algorithm="block"``."""

    def _fit(self: SomeSelector, X: Any, y: Any, **arguments: Any) -> SomeSelector:
        objective = self._check_parameters()
        check_optional_inputs(objective, arguments)
        with self._running(objective, is_dask(X)):
            if is_dask(X):
                inputs, request, result = self._select_on_dask(objective, X, y, arguments | self._reading())
            else:
                inputs = read_inputs(X, y, **arguments, **self._reading())
                request, result = self._select(objective, inputs)
        self._store(self._attributes(objective, inputs, request, result))
        self._warn(inputs, request, result, self._report_contents)
        return self

    def _running(self, objective: Objective, is_on_dask: bool = False) -> AbstractContextManager[None]:
        stays_on_this_thread = self.n_jobs is None and objective._runs_user_code() and not is_on_dask
        return running(1 if stays_on_this_thread else self.n_jobs, self.verbose)

    def _select(self, objective: Objective, inputs: Inputs) -> tuple[Request, FitResult]:
        request = self._checked_request(inputs)
        data = self._asked(inputs.data, inputs.ground, request)
        if data.is_part:  # A stream's pool is a sample already.
            return request, run_fit(Problem(objective._prepare(data), inputs.ground), request, self._options())
        return request, fit_in_memory(objective, data, inputs.ground, request, self._options())

    def _select_on_dask(
        self, objective: Objective, X: Any, y: Any, reading: dict[str, Any]
    ) -> tuple[Inputs, Request, FitResult]:
        from fairselect._dask import check_shardable, read_partitions, select

        check_shardable(objective, self._options())
        inputs, partitions = read_partitions(X, y, **reading)
        request = self._checked_request(inputs)
        result, selected = select(sharded(objective, partitions), partitions, request, self)
        return replace(inputs, selected_table=selected.table), request, result

    def _asked(self, data: Data, ground: GroundSet, request: Request) -> Data:
        """The data with what is asked of it."""
        data = replace(data, coverage=request.coverage, threshold=request.threshold)
        if request.constraint is None:
            return data
        solve_alone = partial(self._solve_alone, ground, request.constraint)
        return replace(data, picks=request.constraint.expected_picks(ground), solve_alone=solve_alone)

    def _attributes(self, objective: Objective, inputs: Inputs, request: Request, result: FitResult) -> dict[str, Any]:
        refuse_clashing_shares(request, result)
        title = f"{type(self).__name__} with {type(objective).__name__}"
        if self.algorithm == "block":
            title += ", by the paper's algorithm"
        if inputs.pool_size is not None:
            title = f"A stream through {title}"
        contents = fit_report(title, inputs, request, result, getattr(self, "budget", None), self._has_costs)
        return fitted_attributes(inputs, request, result, self._has_costs) | {"_report_contents": contents}

    def _warn(self, inputs: Inputs, request: Request, result: FitResult, contents: dict[str, Any]) -> None:
        if not (self.algorithm == "block" and result.target is not None):  # the paper's result stands as it is
            warn_of_shortfalls(inputs.ground, request, result)
        # Whoever builds an objective, or sets the shares, has chosen to leave the data's proportions.
        if self._has_proportional_shares() and not isinstance(self.objective, Objective):
            warn_of_erased_values(contents)

    def _has_proportional_shares(self) -> bool:
        shares = getattr(self, "shares", None)
        return isinstance(shares, str) and shares == "proportional"

    def _options(self) -> SolverOptions:
        return SolverOptions(self._solver(as_seed(self.random_state)), bool(self.certify))

    def _solver(self, seed: int) -> Solver:
        return self._paper_solver(seed) if self.algorithm == "block" else self._default_solver(float(self.refine), seed)

    def _default_solver(self, refine: float, seed: int) -> Solver:
        return GreedyThenSearch(refine, seed)

    def _solve_alone(self, ground: GroundSet, constraint: Any, oracle: Oracle) -> Solution:
        return self._default_solver(refine=0.0, seed=0).maximize(Problem(oracle, ground), constraint)

    def _objective(self) -> Any:
        return self.objective

    def _reading(self) -> dict[str, Any]:
        """The parameters that say how to read X."""
        reading = {"group_by": self.group_by, "cost_by": getattr(self, "cost_by", None), "features": self.features}
        return reading | ({"marginals": True} if self.marginals else {})

    def _full_request(self, ground: GroundSet) -> Request:
        request = self._request(ground)
        if request.constraint is not None:
            return request
        if self.threshold is not None:
            return replace(request, threshold=float(self.threshold))
        return replace(request, coverage=float(self.coverage or as_objective(self._objective())._default_coverage()))

    def _checked_request(self, inputs: Inputs) -> Request:
        request = self._full_request(inputs.ground)
        if inputs.has_discarded_y and not self._has_proportional_shares():
            warn_user(
                f"{'shares' if hasattr(self, 'shares') else 'quotas'} is set, but y does not look like class labels, "
                "so all rows are one group. If its values are the groups, pass groups=y; if not, leave y out."
            )
        return request

    def _check_parameters(self) -> Objective:
        parameters = self.get_params(deep=False)
        check_numbers(**parameters)
        check_choice("algorithm", self.algorithm, ("auto", "block"))
        check_choice("certify", self.certify, (True, False))
        check_choice("marginals", self.marginals, (True, False))
        if self.marginals:
            self._check_marginals()
        as_encoder(self.features)
        as_generator(self.random_state)
        if not isinstance(self.verbose, int):
            check_choice("verbose", self.verbose, ("auto", True, False))
        goals = [name for name in ("coverage", "threshold", self._limit_name) if parameters.get(name) is not None]
        if len(goals) > 1:
            raise ValueError(
                f"{' and '.join(goals)} are both set, but a selector takes one target or one limit. Keep one."
            )
        objective = as_objective(self._objective())
        if self._paper_solver(seed=0).needs_monotone and not objective._depends_on_size():
            require_monotone(objective, type(self).__name__)
        return objective

    def _check_marginals(self) -> None:
        raise ValueError(
            f"{type(self).__name__} does not take marginals=True. Use FairCoverSelector for shares on each column, "
            "or marginals=False to treat the columns' combinations as the groups."
        )

    def _check_request(self, n_rows: int, y: Any, **fit_params: Any) -> None:
        check_optional_inputs(self._check_parameters(), fit_params)
        if self.group_by is not None or getattr(self, "cost_by", None) is not None:
            return  # The groups or costs will come with the features.
        aligned_params = {name: value for name, value in fit_params.items() if name not in OTHER_ROWS}
        reading: dict[str, Any] = self._reading() | {"features": "numeric"}
        self._request(read_inputs(np.zeros((n_rows, 1)), y, **aligned_params, **reading).ground)
