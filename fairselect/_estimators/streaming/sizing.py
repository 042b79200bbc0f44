"""What a stream can be asked for, and how many rows of each group its pool must hold for that."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from fairselect._core.ground_set import GroundSet
from fairselect._estimators.selector import Selector
from fairselect._inputs.parameters import is_share
from fairselect._inputs.shares import is_by_column
from fairselect._utils.arrays import Array, ratio, split_by
from fairselect._utils.warnings import listing
from fairselect._utils.wording import advice, named, setting
from fairselect.objectives._base import Objective

_POOL_PER_PICK = 12
_POOL_PER_OWED_PICK = 8
"""For a group that must give more rows than its size would suggest."""
_LEAST_POOL = 2048
_POOL_PER_PICK_WITHOUT_CLIENTS = 3
"""Such a pool holds only runners-up, and need not describe the stream."""
_LEAST_PER_GROUP, _LEAST_PER_COMBINATION = 8, 2
_RESERVE_PER_PICK = 4
_SPARE_PER_PICK, _LEAST_SPARE = 4, 2048
"""Rows that are shared out evenly, for groups whose part cannot be told before the stream ends."""
_FIT = "fit the selector itself on all rows, which may be a memory map or a Dask collection"


def check_streamable(selector: Any) -> Objective:
    if not isinstance(selector, Selector):
        raise TypeError(
            "selector must be a FairCoverSelector, QuotaSelector, KnapsackPartitionSelector or "
            f"NonmonotoneCoverSelector, as in StreamingSelector(FairCoverSelector(n_samples=300)). Got {selector!r}."
        )
    objective, limit_name = selector._check_parameters(), selector._limit_name
    limit = getattr(selector, limit_name)
    if limit is None:
        raise ValueError(
            f"A stream needs {limit_name}: a coverage or threshold target does not say how many rows to keep in "
            f"memory. Set {limit_name}, or {_FIT}."
        )
    if limit_name == "n_samples" and not isinstance(limit, Integral):
        raise ValueError(
            f"n_samples={limit} is a fraction, which would grow with the stream. Give the number of rows as an int."
        )
    in_memory = advice(python="fit the selector itself on all rows", command="use a file that fits in memory")
    if selector.certify:
        raise ValueError(
            f"{setting('certify', True)} does not work on a stream: a bound on the rows that were kept would not hold "
            f"for all rows. Leave it out, or {in_memory}."
        )
    if reason := objective._why_not_streamable():
        raise ValueError(
            f"{type(objective).__name__} does not work on a stream: {reason}. Use the default objective on features, "
            f"or {in_memory}."
        )
    return objective


def rule_name(selector: Selector) -> str:
    """The parameter that divides the rows among the groups."""
    return "quotas" if selector._limit_name == "quotas" else "shares"


def rules_of(selector: Selector, columns: list[Any] | None) -> list[Any]:
    """That parameter's value: for each group column with marginals, and else once."""
    rule = getattr(selector, rule_name(selector))
    if columns is None or not is_by_column(rule):
        return [rule] * len(columns or [None])
    return [dict(rule.items()).get(column, "proportional") for column in columns]


def check_labels(selector: Selector, labels: list[Any], columns: list[Any] | None) -> None:
    by_column = zip(*labels, strict=True) if columns and len(columns) > 1 else [labels]
    for rule, present in zip(rules_of(selector, columns), by_column, strict=True):
        if not hasattr(rule, "items"):
            continue
        listed = dict(rule.items())
        if unknown := [label for label in dict.fromkeys(present) if label not in listed]:
            raise ValueError(
                f"This chunk has the groups {listing(unknown)}, which {named(rule_name(selector))} lacks. "
                f"It lists {listing(listed, 30)}. Give 0 to leave a group out."
            )


@dataclass(frozen=True)
class Needs:
    """Each of its arrays has an entry for each group."""

    selector: Selector
    ground: GroundSet
    """It lists the rows in the pool, and has the sizes of the groups in the whole stream."""
    supply: Array
    """Candidates in the whole stream."""
    is_uneven: bool
    """Whether rows differ in weight or are barred. A group's share may then rise while it gets no candidates."""

    @cached_property
    def picks(self) -> Array:
        """The most rows that it may have to give."""
        limits = _affordable(self.ground, self._limits) if self.selector._has_costs else self._limits
        return np.minimum(limits, self.supply)

    @property
    def dearest(self) -> Array:
        return self._limits if self.selector._has_costs else np.full(len(self.supply), np.inf)

    @property
    def pool_size(self) -> int:
        return int(max(_LEAST_POOL, _POOL_PER_PICK * self._n_picks))

    def quotas(self, has_clients: bool) -> Array:
        """Its rows in the pool."""
        if has_clients:
            by_size = max(_LEAST_POOL, _POOL_PER_PICK * self._n_picks) * self.ground.masses / self._total_mass
            wanted = np.maximum(by_size, _POOL_PER_OWED_PICK * self.picks)
        else:
            wanted = _POOL_PER_PICK_WITHOUT_CLIENTS * self.picks
        fewest = _LEAST_PER_COMBINATION if self.ground.marginals else _LEAST_PER_GROUP
        return np.ceil(np.maximum(wanted, fewest)).astype(np.int64)

    @cached_property
    def reserve(self) -> Array:
        """Candidates that it keeps whatever they gain, so that the shares can be met."""
        if not (self.ground.marginals or self.is_uneven):
            return np.zeros(len(self.supply), np.int64)
        spare = _even_height(self.supply, max(_LEAST_SPARE, _SPARE_PER_PICK * self._n_picks))
        wanted = np.maximum(_RESERVE_PER_PICK * self.picks, min(spare, self._n_picks + 1))
        return np.ceil(np.maximum(wanted, _LEAST_PER_COMBINATION)).astype(np.int64)

    @property
    def _n_picks(self) -> float:
        """Combinations may each be asked for many rows, but not all at once."""
        return min(self.picks.sum(), self.selector.n_samples) if self.ground.marginals else self.picks.sum()

    @property
    def _total_mass(self) -> float:
        return self.ground.masses.sum() or 1.0

    @cached_property
    def _limits(self) -> Array:
        """In rows or, with a budget, in costs."""
        ground, marginals = self.ground, self.ground.marginals
        if marginals is None:
            return self._limits_under(rules_of(self.selector, None)[0], ground.labels, self.supply, ground.masses)
        limits = self._limits_under("proportional", ground.labels, self.supply, ground.masses)
        for column, rule in enumerate(rules_of(self.selector, marginals.columns)):
            codes = marginals.labels_in(column)
            supply, masses = np.bincount(codes, self.supply), np.bincount(codes, ground.masses)
            by_label = self._limits_under(rule, marginals.labels[column], supply, masses)
            limits = np.maximum(limits, self.supply * ratio(by_label, supply)[codes])
        return limits

    def _limits_under(self, rule: Any, labels: list[Any], supply: Array, masses: Array) -> Array:
        selector = self.selector
        listed = dict(rule.items()) if hasattr(rule, "items") else None
        if rule_name(selector) == "quotas":
            return np.array([rule if listed is None else listed[label] for label in labels], float)
        limit, margin = getattr(selector, selector._limit_name), 1 + getattr(selector, "tolerance", 0)
        if listed is not None:
            # While some groups have not arrived, the others share all the rows.
            asked = np.array([margin * share if is_share(share) else share[1] for share in map(listed.get, labels)])  # type: ignore[index,operator]
            has_pairs = not all(map(is_share, listed.values()))
            return limit * (asked if has_pairs else margin * asked / (asked.sum() or 1)).clip(0, 1)
        if rule == "proportional":
            return limit * margin * masses / self._total_mass
        height = limit / len(labels) if selector._has_costs else _even_height(supply, limit)
        return np.full(len(labels), margin * height)


def _even_height(sizes: Array, total: float) -> float:
    """What each group gives when all give alike, except those that are too small."""
    ascending = np.sort(sizes)
    given_by_smaller = np.cumsum(ascending) - ascending
    return float(np.max((total - given_by_smaller) / np.arange(len(sizes), 0, -1)))


def _affordable(ground: GroundSet, budgets: Array) -> Array:
    """How many of its typical rows each group can buy. The cheapest rows of a long stream would grow with it."""
    costs, groups = ground.costs[ground.candidates], ground.groups[ground.candidates]
    typical = [np.quantile(costs[rows], 0.25) if len(rows) else 0 for rows in split_by(groups, len(budgets))]
    return np.divide(budgets, typical, out=ground.supply.astype(float), where=np.array(typical) > 0)
