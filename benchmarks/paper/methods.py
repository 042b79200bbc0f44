"""The three problems, each with its methods at the paper's parameters, and how one run is measured."""

import math
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.paper import monotone, nonmonotone
from benchmarks.paper.plain_queries import Count, counting
from fairselect import FairCoverSelector, KnapsackPartitionSelector, NonmonotoneCoverSelector
from fairselect._constraints.budget import BudgetShares
from fairselect._constraints.fair import FairShares
from fairselect._core.request import Target
from fairselect._inputs import read_inputs
from fairselect._solvers.bicriteria import convert
from fairselect._solvers.bicriteria.convert_rand import (
    RandomMaximiser,
    convert_rand,
    guess_with_trials,
    trial_count,
    trials_for,
)
from fairselect._solvers.problem import Problem
from fairselect._utils.threads import running

EPSILON, FAIR_EPSILON, DELTA, TOLERANCE = 0.05, 0.1, 0.1, 0.1
AUTO, AUTO_MATCHED = "auto", "auto, at BLOCK-G's value"


class Setting(NamedTuple):
    threshold: float
    alpha: float = 0.2
    seed: int = 0

    offset: float = 0.0
    """The part of the objective that the solvers' values leave out."""

    @property
    def target(self):
        return Target(self.threshold - self.offset, -self.offset, np.inf)


@dataclass(frozen=True, eq=False)
class Cover:
    selector: type
    methods: dict[str, Callable]
    """From name to a function of a problem and a setting. The paper's own comes first."""
    cost: str
    """What it minimises: "budget" or "size"."""

    @property
    def block(self):
        return next(iter(self.methods))

    @property
    def measures(self):
        return ["value", self.cost, "fairness_difference", "queries", "plain_queries", "seconds"]

    def costs(self, instance):
        return instance.costs if self.selector is KnapsackPartitionSelector else None


def budget_shares(problem):
    return BudgetShares(problem.ground, np.full(problem.n_groups, 1 / problem.n_groups))


def fair_shares(problem):
    share = np.full(problem.n_groups, 1 / problem.n_groups)
    return FairShares(problem.ground, share * (1 - TOLERANCE), share * (1 + TOLERANCE))


def _random_blocks(problem, setting):
    n_trials = trial_count(EPSILON, DELTA)
    return convert_rand(problem, budget_shares(problem), setting.target, EPSILON, setting.alpha, n_trials, setting.seed)


def _in_convert_rand(run, ratio, problem, setting):
    maximiser, n_trials = RandomMaximiser(run, 1, ratio - EPSILON), trials_for(ratio, 1, EPSILON, DELTA)
    return guess_with_trials(
        problem, budget_shares(problem), setting.target, maximiser, setting.alpha, n_trials, setting.seed
    )


def _knapsack_blocks(problem, setting):
    return convert.convert(problem, budget_shares(problem), setting.target, EPSILON, setting.alpha)


def _budget_greedy(problem, setting):
    return monotone.budget_greedy(problem, budget_shares(problem), setting.target.bar(1 - EPSILON), setting.alpha)


def _knapsack_greedy(problem, setting):
    return monotone.knapsack_greedy(problem, setting.target.bar(1 - EPSILON))


def _fair_blocks(problem, setting):
    return convert.convert_fair(problem, fair_shares(problem), setting.target, FAIR_EPSILON, setting.alpha)


def _fair_baseline(run, epsilon, problem, setting):
    return run(problem, fair_shares(problem), setting.target.bar(1 - FAIR_EPSILON), setting.alpha, epsilon)


NONMONOTONE = Cover(
    NonmonotoneCoverSelector,
    {
        "BLOCK-G": _random_blocks,
        "STREAM": partial(_in_convert_rand, nonmonotone.stream, nonmonotone.STREAM_RATIO),
        "GUIDED-RG": partial(
            _in_convert_rand,
            partial(nonmonotone.guided_random_greedy, epsilon=EPSILON),
            nonmonotone.GUIDED_RATIO - EPSILON,
        ),
        "RG": partial(_in_convert_rand, nonmonotone.random_greedy, 1 / math.e),
    },
    "budget",
)
KNAPSACK = Cover(
    KnapsackPartitionSelector,
    {"BLOCK-G": _knapsack_blocks, "GREEDY": _budget_greedy, "GREEDY-Knapsack": _knapsack_greedy},
    "budget",
)
FAIR = Cover(
    FairCoverSelector,
    {
        "BLOCK-G-Fair": _fair_blocks,
        "GREEDY-Fair": partial(_fair_baseline, monotone.greedy_fair, FAIR_EPSILON),
        # Its guarantee is 1 - 2 epsilon, so half the epsilon gives the same bar.
        "THRES-Fair": partial(_fair_baseline, monotone.threshold_fair, FAIR_EPSILON / 2),
    },
    "size",
)


def prepare(instance, costs=None):
    inputs = read_inputs(instance.X, groups=instance.groups, costs=costs)
    return Problem(instance.objective._prepare(inputs.data), inputs.ground)


def run_method(cover, name, instance, setting):
    """One run on one thread. The clock starts once the objective is prepared, as that is the same for all."""
    with running(n_jobs=1), nullcontext(Count()) if cover is NONMONOTONE else counting() as plain:
        problem, start = prepare(instance, cover.costs(instance)), time.process_time()
        rows = cover.methods[name](problem, setting._replace(offset=problem.traits.offset)).rows
        seconds = time.process_time() - start - plain.seconds
        value = problem.oracle.evaluate(rows).value + problem.traits.offset
    return _measures(cover, instance, rows) | {
        "value": value, "queries": problem.n_queries, "plain_queries": plain.queries or None, "seconds": seconds,
    }  # fmt: skip


def run_auto(cover, instance, threshold, seed, refine):
    """A whole ``fit`` on one thread."""
    selector = cover.selector(
        instance.objective, threshold=threshold, shares="equal", refine=refine, random_state=seed, n_jobs=1
    )
    costs, start = cover.costs(instance), time.process_time()
    selector.fit(instance.X, groups=instance.groups, **({} if costs is None else {"costs": costs}))
    seconds = time.process_time() - start
    return _measures(cover, instance, selector.indices_) | {
        "value": selector.value_, "queries": selector.n_queries_, "plain_queries": None, "seconds": seconds,
    }  # fmt: skip


def _measures(cover, instance, rows):
    costs, n_groups = cover.costs(instance), instance.groups.max() + 1
    counts = np.bincount(instance.groups[rows], minlength=n_groups)
    spent = counts if costs is None else np.bincount(instance.groups[rows], costs[rows])
    return {
        "size": len(rows),
        "budget": float(spent.max() * n_groups),
        "fairness_difference": float(np.ptp(counts) / len(rows)),
        "counts": counts.tolist(),
    }
