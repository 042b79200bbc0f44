"""The paper's maximisers as plain functions. The selectors' ``algorithm="block"`` is built on them.

The first three are bicriteria algorithms: they come close to the best value within a budget by
spending a stated multiple of that budget. X, ``objective``, ``groups`` and ``shares`` are as for
the selectors.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fairselect._constraints.budget import BudgetShares
from fairselect._constraints.fair import FairShares
from fairselect._constraints.partition import PartitionConstraint
from fairselect._inputs import Inputs, read_inputs
from fairselect._inputs.parameters import as_seed, check_choice, check_numbers, check_shares, require_monotone
from fairselect._inputs.shares import group_quotas, share_bounds, single_shares
from fairselect._solvers.bicriteria import blocks
from fairselect._solvers.bicriteria.convert import fair_block
from fairselect._solvers.greedy import extend
from fairselect._solvers.problem import Problem
from fairselect._solvers.selection import Selection
from fairselect._utils.arrays import Array
from fairselect._utils.threads import running
from fairselect.objectives import Objective
from fairselect.objectives._names import as_objective

__all__ = ["Result", "block_fair_bi", "block_greedy", "greedy_knapsack_bi", "nonmono_bi"]


@dataclass(frozen=True, eq=False)
class Result:
    """What a maximiser returns.

    Attributes
    ----------
    indices : ndarray of int
        The selected rows, in the order they were added.
    value : float
        The objective's value.
    n_queries : int
        Marginal gains evaluated.
    """

    indices: Array
    value: float
    n_queries: int


def nonmono_bi(
    X: Any,
    objective: Objective | str,
    *,
    budget: float,
    groups: Any = None,
    shares: Any = "proportional",
    epsilon: float = 0.05,
    random_state: Any = 0,
) -> Result:
    """nonmono-bi: random greedy in ``floor(2 / epsilon)`` rounds, for objectives that more rows can lower.

    In expectation it gets ``1/e - epsilon`` of the best value within ``budget``, if the objective is
    never negative. It uses up to ``2 / epsilon`` times that budget.

    Parameters
    ----------
    X : array, sparse matrix or frame of shape (n_rows, n_columns)
    objective : Objective or str
        Any objective.
    budget : float
        In each round, group j draws ``floor(shares[j] * budget)`` times.
    groups : array-like of shape (n_rows,), default=None
        Any hashable labels. By default all rows are one group.
    shares : "proportional", "equal" or dict, default="proportional"
    epsilon : float, default=0.05
    random_state : int, generator or None, default=0

    Examples
    --------
    >>> from fairselect.objectives import GraphCut
    >>> cut, edge = GraphCut(kernel="precomputed"), [[0, 1], [1, 0]]
    >>> len(nonmono_bi(edge, cut, budget=2).indices) <= 1  # the other end would undo the cut
    True
    """
    _check_budget(budget, shares, epsilon)
    objective, rng = as_objective(objective), np.random.default_rng(as_seed(random_state))
    inputs = read_inputs(X, groups=groups)
    constraint = BudgetShares(inputs.ground, single_shares(shares, inputs.ground)).constraint(budget)

    def maximise(selection: Selection) -> None:
        sizes = blocks.whole_sizes(selection.problem, constraint)
        blocks.random_blocks(selection, sizes, blocks.random_rounds(epsilon), rng)

    return _run(inputs, objective, maximise)


def greedy_knapsack_bi(
    X: Any,
    objective: Objective | str,
    *,
    budget: float,
    groups: Any = None,
    costs: Any = None,
    shares: Any = "proportional",
    epsilon: float = 0.05,
) -> Result:
    """greedy-knapsack-bi: greedy by gain for cost, with the groups taking turns.

    It gets ``1 - epsilon`` of the best value within ``budget``, and spends up to
    ``2 * ceil(log2(1 / epsilon))`` times that budget.

    Parameters
    ----------
    X : array, sparse matrix or frame of shape (n_rows, n_columns)
    objective : Objective or str
        A monotone objective.
    budget : float
        In each round, group j adds rows until it has spent ``shares[j] * budget``.
    groups : array-like of shape (n_rows,), default=None
        Any hashable labels. By default all rows are one group.
    costs : array-like of shape (n_rows,), default=None
        At least 0. Ones by default.
    shares : "proportional", "equal" or dict, default="proportional"
    epsilon : float, default=0.05

    Examples
    --------
    >>> tags = [[1, 1, 1], [1, 1, 0], [0, 0, 1]]
    >>> greedy_knapsack_bi(tags, "set_cover", budget=3, costs=[9, 2, 3]).indices
    array([1, 2])
    """
    _check_budget(budget, shares, epsilon)
    require_monotone(objective := as_objective(objective), "greedy_knapsack_bi")
    inputs = read_inputs(X, groups=groups, costs=costs)
    budgets, n_rounds = single_shares(shares, inputs.ground) * budget, blocks.halving_rounds(epsilon)
    return _run(inputs, objective, lambda selection: blocks.knapsack_blocks(selection, budgets, n_rounds))


def block_fair_bi(
    X: Any,
    objective: Objective | str,
    *,
    size: int,
    groups: Any = None,
    shares: Any = "proportional",
    tolerance: float = 0.1,
    epsilon: float = 0.1,
) -> Result:
    """Block-Fair-Bi: ``ceil(log2(1 / epsilon))`` greedy blocks, each of them fair.

    It gets ``1 - epsilon`` of the best value of ``size`` fair rows. A group that runs out of rows
    leaves its places in the later blocks empty.

    Parameters
    ----------
    X : array, sparse matrix or frame of shape (n_rows, n_columns)
    objective : Objective or str
        A monotone objective.
    size : int
        Rows in each block.
    groups : array-like of shape (n_rows,), default=None
        Any hashable labels. By default all rows are one group.
    shares : "proportional", "equal" or dict, default="proportional"
        A dict maps each label to a share or to a ``(low, high)`` pair.
    tolerance : float, default=0.1
        A single share s means the bounds ``s * (1 - tolerance)`` and ``s * (1 + tolerance)``.
    epsilon : float, default=0.1

    Examples
    --------
    >>> import numpy as np
    >>> block_fair_bi(np.eye(8), "set_cover", size=2, groups=[0] * 4 + [1] * 4, tolerance=0, epsilon=0.25).indices
    array([0, 4, 1, 5])
    """
    check_numbers(size=size, tolerance=tolerance, epsilon=epsilon)
    check_shares(shares)
    require_monotone(objective := as_objective(objective), "block_fair_bi")
    inputs = read_inputs(X, groups=groups)
    if size > (n_rows := len(inputs.ground.groups)):
        raise ValueError(f"size={size} is more than the {n_rows} rows of X.")
    block = fair_block(FairShares(inputs.ground, *share_bounds(shares, tolerance, inputs.ground)), size)
    return _run(
        inputs,
        objective,
        lambda selection: blocks.fair_blocks(selection, block, blocks.halving_rounds(epsilon)),
    )


def block_greedy(
    X: Any,
    objective: Objective | str,
    *,
    quotas: Any,
    groups: Any = None,
    variant: str = "auto",
    top_up: bool = True,
    random_state: Any = 0,
) -> Result:
    """Block-Greedy: at most ``quotas`` rows from each group, with the groups taking turns in phi rounds.

    Parameters
    ----------
    X : array, sparse matrix or frame of shape (n_rows, n_columns)
    objective : Objective or str
        Any objective.
    quotas : int or dict
        One number for all groups, or a dict from label to number.
    groups : array-like of shape (n_rows,), default=None
        Any hashable labels. By default all rows are one group.
    variant : {"auto", "monotone", "gcd", "nonmonotone"}, default="auto"
        For "monotone", phi is one less than the root of the smallest quota, and for "gcd" it is the
        quotas' greatest common divisor. "nonmonotone" is the former with random draws. "auto" takes
        the one with the best guarantee.
    top_up : bool, default=True
        Fill what the rounds leave of the quotas greedily.
    random_state : int, generator or None, default=0

    Examples
    --------
    >>> import numpy as np
    >>> block_greedy(np.eye(6), "set_cover", quotas=2, groups=list("aaabbb")).indices
    array([0, 3, 1, 4])
    """
    check_choice("variant", variant, ("auto", "monotone", "gcd", "nonmonotone"))
    check_choice("top_up", top_up, (True, False))
    objective = as_objective(objective)
    if variant in ("monotone", "gcd"):
        require_monotone(objective, f"variant={variant!r}")
    inputs, rng = read_inputs(X, groups=groups), np.random.default_rng(as_seed(random_state))
    constraint = PartitionConstraint.of_caps(group_quotas(quotas, inputs.ground), objective.monotone)

    def maximise(selection: Selection) -> None:
        blocks.quota_blocks(selection, variant, rng)
        if top_up:
            extend(selection)

    return _run(inputs, objective, maximise, constraint)


def _check_budget(budget: Any, shares: Any, epsilon: float) -> None:
    if budget is None:
        raise ValueError("budget must be a finite number of at least 0, got None.")
    check_numbers(budget=budget, epsilon=epsilon)
    check_shares(shares)


def _run(
    inputs: Inputs,
    objective: Objective,
    maximise: Callable[[Selection], None],
    constraint: PartitionConstraint | None = None,
) -> Result:
    with running(n_jobs=1 if objective._runs_user_code() else None):
        problem = Problem(objective._prepare(inputs.data), inputs.ground)
        selection = Selection(problem, constraint) if constraint else Selection.unlimited(problem)
        maximise(selection)
        value = problem.oracle.evaluate(selection.rows).value + problem.traits.offset
        return Result(selection.rows, value, problem.n_queries)
