"""What the four selectors share."""

from abc import ABCMeta, abstractmethod
from typing import Any, ClassVar, TypeVar

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from fairselect._constraints.partition import GroundSet
from fairselect._core.data import Data
from fairselect._estimators.report import GroupReport, Report
from fairselect._estimators.summary import fitted_attributes, report_contents, warn_of_shortfalls
from fairselect._estimators.task import FitResult, Request, SolverOptions, solve
from fairselect._inputs import Inputs, read_inputs
from fairselect._inputs.containers import count_rows, is_dask, take_rows
from fairselect._inputs.parameters import as_objective, as_seed, check_choice, check_numbers, require_monotone
from fairselect._solvers.bicriteria.convert import Target
from fairselect._solvers.selection import Problem, Solution
from fairselect._utils.arrays import Array
from fairselect._utils.pickling import VersionedPickle
from fairselect._utils.threads import running
from fairselect.objectives import FeatureBased, Objective

SomeSelector = TypeVar("SomeSelector", bound="Selector")

DEFAULT_COVERAGE = 0.8


class Selector(TransformerMixin, VersionedPickle, metaclass=ABCMeta, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    _limit_name: ClassVar[str]
    _needs_monotone: ClassVar[bool] = True
    _has_costs: ClassVar[bool] = False
    _rivals_blocks: ClassVar[bool] = False

    def fit(self: SomeSelector, X: Any, y: Any = None, *, groups: Any = None, initial: Any = None) -> SomeSelector:
        """Select rows of X.

        Parameters
        ----------
        X : array, sparse matrix, frame, tensor, memory map or Dask collection of shape (n_rows, n_columns)
            It is neither changed nor kept.
        y : array-like of shape (n_rows,), default=None
            Class labels serve as the groups if there are no others. A regression target is ignored.
        groups : array-like of shape (n_rows,) or (n_rows, n_attributes), default=None
            Any hashable labels. Several columns mean their combinations.
        initial : array-like, default=None
            Positions, or a mask, of rows that must be in the result.
        """
        return self._fit(X, y, groups=groups, initial=initial)

    def transform(self, X: Any) -> Any:
        """``X[indices_]`` in X's own container, for anything aligned with the fitted rows."""
        check_is_fitted(self)
        if (n_rows := count_rows(X)) != self.n_rows_in_:
            raise ValueError(
                f"transform takes the selected rows from data aligned with the {self.n_rows_in_} fitted rows, but got "
                f"{n_rows}. To train a model on the subset and predict on other rows, use "
                "fairselect.FitOnSubset(selector, model). Reshape your data if its rows are not on the first axis."
            )
        if is_dask(X):
            from fairselect._dask import take_lazily

            return take_lazily(X, self.indices_)
        return take_rows(X, self.indices_)

    def get_support(self, indices: bool = False) -> Array:
        """A mask of the selected rows or, with ``indices=True``, their positions."""
        check_is_fitted(self)
        return self.indices_.copy() if indices else np.bincount(self.indices_, minlength=self.n_rows_in_) > 0

    def report(self) -> Report:
        """Each group's rows, share, bounds, cost and coverage, then the totals."""
        check_is_fitted(self)
        contents = self._report_contents
        groups = tuple(GroupReport(**group) for group in contents["groups"])
        return Report(contents["title"], groups, dict(contents["totals"]), contents["notes"])

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The names of the fitted columns, all of which `transform` keeps."""
        check_is_fitted(self)
        names = getattr(self, "feature_names_in_", [f"x{column}" for column in range(self.n_features_in_)])
        return np.array(names if input_features is None else input_features, object)

    def set_output(self: SomeSelector, *, transform: str | None = None) -> SomeSelector:
        """Accepted for pipelines. `transform` returns the kind of container it is given."""
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.positive_only = isinstance(self.objective, FeatureBased) or self.objective == "feature_based"
        tags.no_validation = True  # transform takes labels and paths too
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    @abstractmethod
    def _request(self, ground: GroundSet) -> Request: ...

    @abstractmethod
    def _blocks(self, problem: Problem, request: Request, target: Target | None, seed: int) -> Solution: ...

    def _check_parameters(self) -> Objective:
        parameters = self.get_params(deep=False)
        check_numbers(**parameters)
        check_choice("algorithm", self.algorithm, ("auto", "block"))
        check_choice("certify", self.certify, (True, False))
        if not isinstance(self.verbose, int):
            check_choice("verbose", self.verbose, ("auto", True, False))
        goals = [name for name in ("coverage", "threshold", self._limit_name) if parameters.get(name) is not None]
        if len(goals) > 1:
            raise ValueError(
                f"{' and '.join(goals)} are both set, but a selector takes one target or one limit. Keep one."
            )
        objective = as_objective(self._objective())
        if self._needs_monotone:
            require_monotone(objective, type(self).__name__)
        return objective

    def _objective(self) -> Any:
        return self.objective

    def _options(self) -> SolverOptions:
        coverage, threshold = getattr(self, "coverage", None), getattr(self, "threshold", None)
        if coverage is None and threshold is None and getattr(self, self._limit_name) is None:
            coverage = DEFAULT_COVERAGE
        return SolverOptions(
            None if coverage is None else float(coverage),
            None if threshold is None else float(threshold),
            float(self.refine),
            bool(self.certify),
            as_seed(self.random_state),
            self._blocks,
            self.algorithm == "block",
            self._rivals_blocks,
        )

    def _fit(self: SomeSelector, X: Any, y: Any, **per_row: Any) -> SomeSelector:
        objective, options = self._check_parameters(), self._options()
        with running(self.n_jobs, self.verbose):
            select = self._select_on_dask if is_dask(X) else self._select
            labels = per_row | {"group_by": self.group_by, "cost_by": getattr(self, "cost_by", None)}
            inputs, request, result = select(options, objective, X, y, labels)
        title = f"{type(self).__name__} with {type(objective).__name__}" + (
            ", by the paper's algorithm" * options.use_blocks
        )
        fitted = fitted_attributes(inputs, request, result, self._has_costs)
        fitted["_report_contents"] = report_contents(
            title, inputs, request, result, getattr(self, "budget", None), self._has_costs
        )
        # Nothing above touched self, so a failed fit leaves the last one whole.
        for name in [name for name in vars(self) if name.endswith("_") and not name.startswith("_")]:
            delattr(self, name)
        for name, value in fitted.items():
            setattr(self, name, value)
        warn_of_shortfalls(options, inputs.ground, request, result, objective.monotone)
        return self

    def _select(
        self, options: SolverOptions, objective: Objective, X: Any, y: Any, labels: dict[str, Any]
    ) -> tuple[Inputs, Request, FitResult]:
        inputs = read_inputs(X, y, **labels)
        ground, request = inputs.ground, self._request(inputs.ground)
        data = Data(
            inputs.X,
            ground.groups,
            inputs.strata,
            request.expected_picks(ground),
            options.coverage,
            options.threshold,
        )
        return inputs, request, solve(options, objective._prepare(data), ground, request)

    def _select_on_dask(
        self, options: SolverOptions, objective: Objective, X: Any, y: Any, labels: dict[str, Any]
    ) -> tuple[Inputs, Request, FitResult]:
        from fairselect._dask import read_partitions, select, split_for

        split = split_for(objective, options)
        inputs, partitions = read_partitions(X, y, **labels)
        request = self._request(inputs.ground)
        return inputs, request, select(split(objective, partitions), options, request, self._request)
