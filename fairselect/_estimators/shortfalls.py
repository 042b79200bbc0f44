"""Warnings for a fit that gave less than was asked."""

from typing import Any

import numpy as np

from fairselect._constraints.fair import FairShares
from fairselect._constraints.marginal.clash import check_proportions, why_no_larger
from fairselect._constraints.marginal.shares import MarginalShares
from fairselect._core.ground_set import GroundSet
from fairselect._core.request import Request
from fairselect._estimators.summary import both_numbers
from fairselect._solvers.fit import FitResult
from fairselect._utils.warnings import TargetNotReachedWarning, listing, warn_user
from fairselect._utils.wording import advice, setting


def refuse_clashing_shares(request: Request, result: FitResult) -> None:
    """Rounding lets a few rows meet almost any shares, so with a target a clash matters only once it is missed."""
    if isinstance(request.path, MarginalShares) and not result.reached:
        check_proportions(request.path)


def warn_of_shortfalls(ground: GroundSet, request: Request, result: FitResult) -> None:
    path, counts = request.path, ground.by_label(ground.counts(result.ranking))
    size = len(result.ranking)
    if result.target is not None and not result.reached:
        wanted, found = (both_numbers(result, value) for value in (result.target, result.evaluation.value))
        warn_user(
            f"The target ({wanted}) was not reached: the best valid selection found has {found}. "
            + _likely_cause(ground, path, result),
            TargetNotReachedWarning,
        )
    if path and (left_out := np.flatnonzero(path.is_owed_rows & (counts == 0))).size:
        if isinstance(path, FairShares | MarginalShares):
            cause = f"The bounds allow that at {size} rows. Select more rows, or raise these groups' shares."
        elif result.coverage(result.evaluation.value) >= 1 and not result.traits.depends_on_size:
            cure = advice(python="FairCoverSelector", command="-n in place of --cost")
            cause = f"None of their rows adds value. For rows from every group, use {cure}."
        else:
            cause = "None of their rows was both affordable and needed. Raise the budget or the target."
        labels = listing((ground.keys[group] for group in left_out), 30)
        warn_user(f"No row was selected from the groups {labels}. {cause}")


def _likely_cause(ground: GroundSet, path: Any, result: FitResult) -> str:
    if not (result.traits.monotone or result.traits.depends_on_size):
        return "More rows lower this objective, and no higher value was found at any budget. Lower the target."
    if result.target is not None and result.target > result.value_range.ceiling:
        rows = "rows" if ground.is_candidate.all() else "candidates"
        return f"All {rows} together reach only {result.reported(result.value_range.ceiling):,.8g}. Lower the target."
    if isinstance(path, FairShares) and path.low.any():
        scarce = ground.labels[int(np.argmin(ground.supply / np.maximum(path.low, 1e-12)))]
        return (
            f"The shares allow at most {path.largest} rows, since group {scarce!r} runs out. "
            f"Lower the target, or use {setting('shares', 'balanced')}."
        )
    if isinstance(path, MarginalShares):
        return why_no_larger(path)
    if result.traits.depends_on_size:
        return "The shares or the candidates keep the subset from coming closer to the data. Lower the target."
    return "The shares keep out rows that the target needs. Lower the target, or widen the shares."
