"""Cover problems as integer programs, for ``scipy.optimize.milp``."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp


class Solved(NamedTuple):
    best: float
    bound: float


def fair_cover(sets, groups, n_items, low, high, seconds):
    """The fewest rows that cover this many columns, with each group's share within the bounds."""
    members = np.eye(groups.max() + 1)[groups].T
    rules = [(members - low, 0), (high - members, 0), (-np.ones((1, len(groups))), 1)]
    return _cover(sets, n_items, rules, seconds, whole=True)


def knapsack_cover(sets, groups, costs, n_items, seconds):
    """The smallest budget that covers this many columns, when groups have equal shares of it."""
    members = np.eye(groups.max() + 1)[groups].T
    return _cover(sets, n_items, [(-members * costs, 1 / len(members))], seconds, whole=False)


def max_cut(graph, seconds):
    edges = sparse.triu(graph, 1, format="coo")
    n_nodes, index = graph.shape[0], np.arange(edges.nnz)
    ends = sparse.csr_array(
        (np.ones(2 * edges.nnz), (np.tile(index, 2), np.append(edges.row, edges.col))), (edges.nnz, n_nodes)
    )
    cut = sparse.identity(edges.nnz)
    rules = [LinearConstraint(sparse.hstack([ends, -cut]), lb=0), LinearConstraint(sparse.hstack([ends, cut]), ub=2)]
    worth, whole = np.append(np.zeros(n_nodes), -edges.data), np.arange(n_nodes + edges.nnz) < n_nodes
    result = milp(worth, constraints=rules, integrality=whole, bounds=Bounds(0, 1), options={"time_limit": seconds})
    return Solved(-result.fun, -result.mip_dual_bound) if result.x is not None else Solved(0, np.inf)


def _cover(sets, n_items, rules, seconds, whole):
    """The variables are the rows, the columns and the scale. A rule reads ``A @ rows + b * scale >= 0``."""
    n_rows, n_columns = sets.shape
    constraints = [
        LinearConstraint(sparse.hstack([sets.T, -sparse.identity(n_columns), np.zeros((n_columns, 1))]), lb=0),
        LinearConstraint(np.r_[np.zeros(n_rows), np.ones(n_columns), 0], lb=n_items),
    ]
    for on_rows, on_scale in rules:
        others = np.zeros((len(on_rows), n_columns)), np.full((len(on_rows), 1), on_scale)
        constraints.append(LinearConstraint(np.hstack([on_rows, *others]), lb=0))
    result = milp(
        np.r_[np.zeros(n_rows + n_columns), 1],
        constraints=constraints,
        integrality=np.r_[np.ones(n_rows), np.zeros(n_columns), whole],
        bounds=Bounds(0, np.r_[np.ones(n_rows + n_columns), np.inf]),
        options={"time_limit": seconds},
    )
    return Solved(result.fun, result.mip_dual_bound) if result.x is not None else Solved(np.inf, 0)
