"""What one unit of a term is."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairselect._constraints.partition import PartitionConstraint
from fairselect._core.ground_set import GroundSet
from fairselect._core.oracle import Oracle
from fairselect._core.values import ValueRange
from fairselect._solvers.greedy import Rule, greedy
from fairselect._solvers.problem import Problem
from fairselect._utils.threads import begin_stage

_NOISE = 100
"""A gain of up to this many times the oracle's tolerance is none."""


class Term(NamedTuple):
    name: str
    weight: float
    oracle: Oracle
    value_range: ValueRange
    unit: float
    """What it can gain alone."""

    @property
    def scale(self) -> float:
        return self.weight / self.unit


def measured_term(name: str, weight: float, oracle: Oracle) -> Term:
    begin_stage("Weighing the terms")
    data = oracle.data
    known_range = data.value_range if oracle.traits.monotone else None  # of all rows, if these are a pool
    value_range = known_range or oracle.value_range()
    if oracle.traits.depends_on_size:
        return Term(name, weight, oracle, value_range, value_range.ceiling - value_range.floor)
    if not data.has_limit and oracle.traits.monotone:
        alone = value_range.ceiling
    else:
        solution = data.solve_alone(oracle) if data.solve_alone else greedy(*_plain_request(oracle), Rule())
        alone = oracle.evaluate(solution.rows).value if oracle.traits.surrogate else solution.value
    if not oracle.traits.monotone and value_range.is_exact:
        value_range = value_range._replace(ceiling=alone)
    floor, ceiling, _ = value_range
    # One row is no better than coverage 0, and may be as good as all rows. Then a wider span must serve.
    spans = (alone - floor, ceiling - floor, abs(ceiling + oracle.traits.offset))
    unit = next((span for span in spans if span > _NOISE * oracle.tolerance(floor)), 1.0)
    return Term(name, weight, oracle, value_range, float(unit))


def _plain_request(oracle: Oracle) -> tuple[Problem, PartitionConstraint]:
    """For a target, any rows. For a part of a stream, about as many as will be kept."""
    data = oracle.data
    ground = GroundSet.of_groups(data.groups, np.empty(0, np.int64))
    if data.is_candidate is not None:
        ground = replace(ground, is_candidate=data.is_candidate)
    return Problem(oracle, ground), PartitionConstraint.of_caps(ground.supply if data.picks is None else data.picks)
