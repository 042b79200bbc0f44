"""What a stream can be asked for, and how many rows of each group its pool must hold for that."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import clone

from fairselect._core.ground_set import GroundSet
from fairselect._estimators.selector import Selector
from fairselect._inputs.parameters import is_share
from fairselect._utils.arrays import Array, split_by
from fairselect._utils.warnings import listing
from fairselect.objectives._base import Objective
from fairselect.objectives._facility_location.objective import FacilityLocation

_POOL_PER_PICK = 12
_POOL_PER_OWED_PICK = 8
"""For a group that must give more rows than its size would suggest."""
_LEAST_POOL = 2048
_POOL_PER_PICK_WITHOUT_CLIENTS = 3
"""Such a pool holds only runners-up, and need not describe the stream."""
_LEAST_PER_GROUP = 8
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
    if selector.certify:
        raise ValueError(
            "certify=True does not work on a stream: a bound on the rows that were kept would not hold for all rows. "
            "Set certify=False, or fit the selector itself on all rows."
        )
    if getattr(selector, "marginals", False):
        raise ValueError(
            "marginals=True does not work on a stream: the pool cannot tell which combinations the shares will need. "
            "Set marginals=False, or fit the selector itself on all rows."
        )
    if reason := objective._why_not_streamable():
        raise ValueError(
            f"{type(objective).__name__} does not work on a stream: {reason}. Use the default objective on features, "
            "or fit the selector itself on all rows."
        )
    return objective


def check_labels(selector: Selector, labels: list[Any]) -> None:
    name, rule = group_rule(selector)
    if rule is not None and (unknown := [label for label in labels if label not in rule]):
        raise ValueError(
            f"This chunk has the groups {listing(unknown)}, which {name} lacks. It lists {listing(rule, 30)}. "
            "Give 0 to leave a group out."
        )


def group_rule(selector: Selector) -> tuple[str, dict[Any, Any] | None]:
    """The parameter that divides the rows among the groups, and its entries if it has one for each group."""
    name = "quotas" if selector._limit_name == "quotas" else "shares"
    rule = getattr(selector, name)
    return name, dict(rule.items()) if hasattr(rule, "items") else None


def represents_rows(objective: Objective) -> bool:
    return "sample_weight" in objective._honoured_inputs()


def reducing_objective(objective: Objective) -> Objective:
    """The objective by which rows earn a place in the pool."""
    if isinstance(objective, FacilityLocation):
        return clone(objective).set_params(n_neighbors="auto", redundancy=0.0)
    return objective


def group_limits(selector: Selector, ground: GroundSet) -> Array:
    """The most rows that each group may have to give, or with a budget the most that it may spend."""
    name, rule = group_rule(selector)
    limit, sizes = getattr(selector, selector._limit_name), ground.sizes
    if name == "quotas":
        return np.array([limit if rule is None else rule[label] for label in ground.labels], float)
    margin = 1 + getattr(selector, "tolerance", 0)
    if rule is not None:
        # While some groups have not arrived, the others share all the rows.
        asked = np.array([margin * rule[label] if is_share(rule[label]) else rule[label][1] for label in ground.labels])
        has_pairs = not all(map(is_share, rule.values()))
        return limit * (asked if has_pairs else margin * asked / (asked.sum() or 1)).clip(0, 1)
    if isinstance(selector.shares, str) and selector.shares == "proportional":
        return limit * margin * sizes / sizes.sum()
    return np.full(len(sizes), margin * (limit / len(sizes) if selector._has_costs else _even_height(sizes, limit)))


def pool_quotas(selector: Selector, objective: Objective, ground: GroundSet) -> Array:
    """``ground`` lists the rows in the pool, and has the sizes of the groups in the whole stream."""
    limits, sizes = group_limits(selector, ground), ground.sizes
    picks = np.minimum(_affordable(ground, limits) if selector._has_costs else limits, sizes)
    if represents_rows(objective):
        by_size = max(_LEAST_POOL, _POOL_PER_PICK * picks.sum()) * sizes / sizes.sum()
        wanted = np.maximum(by_size, _POOL_PER_OWED_PICK * picks)
    else:
        wanted = _POOL_PER_PICK_WITHOUT_CLIENTS * picks
    return np.ceil(np.maximum(wanted, _LEAST_PER_GROUP)).astype(np.int64)


def _even_height(sizes: Array, total: float) -> float:
    """What each group gives when all give alike, except those that are too small."""
    ascending = np.sort(sizes)
    given_by_smaller = np.cumsum(ascending) - ascending
    return float(np.max((total - given_by_smaller) / np.arange(len(sizes), 0, -1)))


def _affordable(ground: GroundSet, budgets: Array) -> Array:
    """How many of its typical rows each group can buy. The cheapest rows of a long stream would grow with it."""
    typical = [
        np.quantile(ground.costs[rows], 0.25) if len(rows) else 0 for rows in split_by(ground.groups, len(budgets))
    ]
    return np.divide(budgets, typical, out=ground.supply.astype(float), where=np.array(typical) > 0)
