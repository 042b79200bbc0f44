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
from fairselect._constraints.limit import Limit
from fairselect._data import Array, Data
from fairselect._inputs import Inputs, read_inputs
from fairselect._inputs.parameters import (
    as_objective,
    as_seed,
    check_choice,
    check_numbers,
    check_shares,
    require_monotone,
)
from fairselect._inputs.shares import group_quotas, share_bounds, single_shares
from fairselect._runtime import running
from fairselect._solvers import blocks
from fairselect._solvers.convert import fair_block
from fairselect._solvers.selection import Problem, Selection
from fairselect.objectives import Objective

__all__ = ["Result", "block_fair_bi", "block_greedy", "greedy_knapsack_bi", "nonmono_bi"]


@dataclass(frozen=True)
class Result:
    """What a maximiser returns.

    Attributes
    ----------
    indices : ndarray of int
        The selected rows, in the order they were added.
    value : float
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
    """In expectation, ``1/e - epsilon`` of the best value within ``budget``, in ``2 / epsilon`` times that budget."""
    check_numbers(budget=budget, epsilon=epsilon)
    check_shares(shares)
    inputs, rng = read_inputs(X, groups=groups), np.random.default_rng(as_seed(random_state))
    sizes = BudgetShares(inputs.population, single_shares(shares, inputs.population)).limit(budget).cap.astype(np.int64)
    n_rounds = blocks.random_rounds(epsilon)
    return _run(
        inputs,
        as_objective(objective),
        lambda selection: blocks.random_blocks(selection, sizes, n_rounds, rng),
    )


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
    """``1 - epsilon`` of the best value within ``budget``, in ``2 * ceil(log2(1 / epsilon))`` times that budget."""
    check_numbers(budget=budget, epsilon=epsilon)
    check_shares(shares)
    require_monotone(objective := as_objective(objective), "greedy_knapsack_bi")
    inputs = read_inputs(X, groups=groups, costs=costs)
    budgets, n_rounds = single_shares(shares, inputs.population) * budget, blocks.halving_rounds(epsilon)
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
    """``1 - epsilon`` of the best value of ``size`` fair rows, in ``ceil(log2(1 / epsilon))`` fair blocks of that size."""
    check_numbers(size=size, tolerance=tolerance, epsilon=epsilon)
    check_shares(shares)
    require_monotone(objective := as_objective(objective), "block_fair_bi")
    inputs = read_inputs(X, groups=groups)
    block = fair_block(FairShares(inputs.population, *share_bounds(shares, tolerance, inputs.population)), size)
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
    """Block-Greedy: at most ``quotas`` rows from each group, which take turns in phi rounds.

    ``variant`` is ``"monotone"`` (phi is one less than the root of the smallest quota), ``"gcd"`` (phi is
    the quotas' greatest common divisor), ``"nonmonotone"`` (random draws), or ``"auto"`` for the one
    with the best guarantee. ``top_up`` fills what the rounds leave of the quotas greedily.
    """
    check_choice("variant", variant, ("auto", "monotone", "gcd", "nonmonotone"))
    objective = as_objective(objective)
    if variant in ("monotone", "gcd"):
        require_monotone(objective, f"variant={variant!r}")
    inputs, rng = read_inputs(X, groups=groups), np.random.default_rng(as_seed(random_state))
    limit = Limit.of_caps(group_quotas(quotas, inputs.population), objective.monotone)
    return _run(inputs, objective, lambda selection: blocks.quota_blocks(selection, variant, rng, top_up), limit)


def _run(
    inputs: Inputs, objective: Objective, maximise: Callable[[Selection], None], limit: Limit | None = None
) -> Result:
    population = inputs.population
    with running(n_jobs=None):
        problem = Problem(objective._prepare(Data(inputs.X, population.groups, inputs.cells)), population)
        selection = Selection(problem, limit or blocks.unlimited(problem))
        maximise(selection)
        return Result(selection.rows, problem.oracle.evaluate(selection.rows).value, problem.n_queries)
