"""Baselines for the knapsack and fair covers, re-implemented. They are as lazy as the block algorithms."""

import math

import numpy as np

from benchmarks.paper.plain_queries import tally
from fairselect._constraints.partition import PartitionConstraint
from fairselect._constraints.usage import addable, can_add
from fairselect._solvers.bicriteria import convert
from fairselect._solvers.greedy import Rule, extend, greedy
from fairselect._solvers.selection import Selection


def budget_greedy(problem, path, bar, alpha):
    """GREEDY: at each guess of the budget, take the densest row that its group can still pay for."""
    return convert.guess_budget(
        problem, path, lambda guess: greedy(problem, path.constraint(guess), Rule()), bar, alpha
    )


def knapsack_greedy(problem, bar):
    """GREEDY-Knapsack: take the densest row, whatever its group, until the bar is reached."""
    return greedy(problem, PartitionConstraint.unlimited(problem.n_groups), Rule(), bar)


def greedy_fair(problem, path, bar, alpha, epsilon):
    """GREEDY-Fair: greedy over the fairness matroid, with every bound times 1 / epsilon."""
    return _convert_fair(problem, path, bar, alpha, epsilon, lambda selection, _: extend(selection))


def threshold_fair(problem, path, bar, alpha, epsilon):
    """THRES-Fair: the same matroid, with passes that take any row whose gain reaches a falling bar."""

    def maximise(selection, guess):
        threshold_passes(selection, guess, epsilon)

    return _convert_fair(problem, path, bar, alpha, epsilon, maximise)


def threshold_passes(selection, guess, epsilon):
    bar, open_rows = selection.bounds.max(), np.arange(selection.problem.n_rows)
    lowest = epsilon * bar / guess
    while bar >= lowest > 0 and len(open_rows := addable(selection.usage, open_rows)):
        passed = 0
        for at in np.flatnonzero(selection.bounds[open_rows] >= bar).tolist():
            row = open_rows[at]
            if can_add(selection.usage, row) and selection.measure(open_rows[at : at + 1])[0] >= bar:
                tally(selection.usage, open_rows[passed : at + 1])
                selection.add(row)
                passed = at + 1
        tally(selection.usage, open_rows[passed:])
        bar *= 1 - epsilon


def _convert_fair(problem, path, bar, alpha, epsilon, maximise):
    beta = math.ceil(1 / epsilon - 1e-9)

    def attempts():
        for guess in convert.size_guesses(problem.n_rows, alpha):
            block = convert.fair_block(path, guess)
            selection = Selection(
                problem, PartitionConstraint(beta * block.low, beta * block.cap, beta * guess, must_fill=True)
            )
            maximise(selection, guess)
            for row in addable(selection.usage, np.arange(problem.n_rows)):  # any rows will do for the rest
                if can_add(selection.usage, row):
                    selection.add(row)
            yield selection.solution()

    return convert.first_to_pass(problem, attempts(), bar)
