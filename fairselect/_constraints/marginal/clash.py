"""Shares that cannot be met together: which columns are at odds, and the least that would mend it.

Every cure that a message names has been tried, and has worked.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fairselect._constraints.fair import snapped
from fairselect._constraints.marginal.constraint import MarginalConstraint
from fairselect._constraints.marginal.shares import MarginalShares
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import listing
from fairselect._utils.wording import advice, named, setting

_STEPS = 1000
"""Tolerances are named to this many parts of 1."""
_MOST_UNDECIDED = 2
"""After this many programs that were too hard, a hunt takes cheaper steps."""
_MOST_SETS_TRIED = 120
_MOST_LABELS_NAMED, _MOST_LABELS_MENDED = 3, 60
_ANY_SIZE = 10_000
"""Proportions are worked out at this size, so that the solver's rounding is far below a share's last digit."""


def check_size(path: MarginalShares, size: int) -> None:
    """Raise unless a selection of this size meets every column's shares."""
    ground, n_candidates = path.ground, int(path.ground.supply.sum())
    if size > n_candidates:
        holder = (
            f"{named('X')} has" if ground.is_candidate.all() else advice(python="candidates holds", command="there are")
        )
        rows = f"{n_candidates} rows" if n_candidates > 1 else "one sample"
        raise ValueError(
            f"Cannot select {setting('n_samples', size)} rows: {holder} only {rows}.{_other_size(path, size)}"
        )
    if size < len(ground.initial):
        raise ValueError(f"initial has {len(ground.initial)} rows, more than n_samples={size}. Shorten initial.")
    constraint = path.constraint(size)
    if constraint.example is not None:
        return
    raise ValueError(
        f"Cannot select {setting('n_samples', size)} rows: {_cause(constraint)}."
        + _cures(path, lambda other: other.constraint(size), in_whole_rows=True)
        + _other_size(path, size)
    )


def check_proportions(path: MarginalShares) -> None:
    """Raise if no mix of the combinations, however many rows each had, would meet the shares."""
    constraint = _in_proportion(path)
    if not constraint.has_fractional_example():
        raise ValueError(
            f"The target is out of reach: {_cause(constraint)}." + _cures(path, _in_proportion, in_whole_rows=False)
        )


def check_some_size(path: MarginalShares) -> None:
    if path.smallest > path.largest or next(path.working_sizes(path.smallest, int(path.largest)), None) is None:
        check_proportions(path)
        check_size(path, path.smallest)


def why_no_larger(path: MarginalShares) -> str:
    """For a target that the largest selection misses."""
    largest = path.largest_working or 0
    text = f"The shares allow at most {largest} rows"
    if largest < path.ground.supply.sum() and (beyond := path.constraint(largest + 1)).example is None:
        text += f": beyond that, {_cause(beyond)}"
    return f"{text}. Lower the target, or raise {named('tolerance')}."


def _in_proportion(path: MarginalShares) -> MarginalConstraint:
    """On a ground set where each combination that has a candidate may be taken without limit."""
    ground = replace(path.ground, initial=path.ground.initial[:0])
    low, high = path.low * _ANY_SIZE, path.high * _ANY_SIZE
    return MarginalConstraint(ground, path.marginals, low, high, _ANY_SIZE, _ANY_SIZE, repeats=_ANY_SIZE)


def _cause(constraint: MarginalConstraint) -> str:
    ground, columns = constraint.ground, _clashing_columns(constraint)
    names = listing((constraint.marginals.columns[column] for column in columns), 20)
    rows = "rows" if ground.is_candidate.all() else "candidates"
    holding = " that holds initial" if len(ground.initial) else ""
    verb = "was found that meets" if constraint.is_undecided else "meets"
    subject = f"the columns {names} together" if len(columns) > 1 else f"the column {names[1:-1]}"
    cause = f"no selection of these {rows}{holding} {verb} the shares of {subject}"
    return f"{cause} before the search gave up" if constraint.is_undecided else cause


def _clashing_columns(constraint: MarginalConstraint) -> list[int]:
    """Columns that clash, and no longer do without any one of them."""
    marginals, is_close, n_undecided = constraint.marginals, constraint.has_fractional_example(), 0

    def clash(columns: list[int]) -> bool:
        nonlocal n_undecided
        is_kept = np.isin(marginals.column_of, columns)
        low, high = np.where(is_kept, constraint.low, 0), np.where(is_kept, constraint.high, constraint.size)
        fewer = replace(constraint, low=low, high=high)
        if not is_close or n_undecided >= _MOST_UNDECIDED:
            return not fewer.has_fractional_example()
        n_undecided += fewer.is_undecided
        return fewer.example is None and not fewer.is_undecided

    columns = list(range(len(marginals.columns)))
    if constraint.is_undecided:
        return columns
    # Dropping many at a time finds a few among hundreds of tags in few steps.
    stride, n_tried = len(columns), 0
    while stride > 1:
        stride = (stride + 1) // 2
        for part in [columns[start : start + stride] for start in range(0, len(columns), stride)][::-1]:
            others = [column for column in columns if column not in part]
            if others and (n_tried := n_tried + 1) <= _MOST_SETS_TRIED and clash(others):
                columns = others
    return columns


def _cures(
    path: MarginalShares, constraint_of: Callable[[MarginalShares], MarginalConstraint], in_whole_rows: bool
) -> str:
    tolerance = _smallest_tolerance(path, constraint_of, in_whole_rows)
    constraint = constraint_of(path)
    counts = None if constraint.is_undecided else _nearest_counts(constraint, in_whole_rows)
    text = _misses(constraint, counts) if counts is not None and in_whole_rows else ""
    works = "works" if in_whole_rows else "ends the clash"  # only a fit can tell whether a target is then in reach
    if tolerance is not None:
        works = "was found to work" if constraint.is_undecided else works
        return f"{text} The smallest tolerance that {works} is {setting('tolerance', tolerance)}."
    if counts is not None and (shares := _mended_shares(path, constraint, counts)):
        return f"{text} No tolerance is enough. The least change that {works} is to give these columns {shares}."
    return f"{text} No tolerance is enough. Change the shares of those columns, or leave some of them out."


def _smallest_tolerance(
    path: MarginalShares, constraint_of: Callable[[MarginalShares], MarginalConstraint], in_whole_rows: bool
) -> float | None:
    """An interval that holds no whole number allows two counts, so a wider one can allow less. Hence two stages."""

    original = constraint_of(path)
    known = {original.low.tobytes() + original.high.tobytes(): original}

    def at(step: int) -> MarginalConstraint:
        """Many tolerances give the same bounds, which need solving only once."""
        constraint = constraint_of(path.with_tolerance(step / _STEPS))
        return known.setdefault(constraint.low.tobytes() + constraint.high.tobytes(), constraint)

    def may_work_up_to(step: int) -> bool:
        constraint = at(step)
        if in_whole_rows:
            low, high = (
                np.minimum(constraint.low, np.floor(centre_low)),
                np.maximum(constraint.high, np.ceil(centre_high)),
            )
            constraint = replace(constraint, low=low, high=high)
        return constraint.has_fractional_example()

    size = np.array([original.size])
    centre_low, centre_high = (snapped(bounds[0]) for bounds in path.with_tolerance(0).intervals(size))
    step = _first_true(may_work_up_to, int(path.rules.tolerance * _STEPS + 1e-9) + 1, _STEPS + 1)
    if not in_whole_rows:
        return step / _STEPS if step <= _STEPS else None
    failed: set[MarginalConstraint] = set()
    while step <= _STEPS and sum(constraint.is_undecided for constraint in failed) < _MOST_UNDECIDED:
        if at(step).example is not None:
            return step / _STEPS
        failed.add(at(step))
        step += 1
    step = _first_true(lambda step: at(step).example is not None, step, _STEPS + 1)
    return step / _STEPS if step <= _STEPS else None


def _first_true(holds: Callable[[int], bool], start: int, stop: int) -> int:
    """By bisection. It is ``stop``, or else a number for which ``holds`` was true."""
    while start < stop:
        middle = (start + stop) // 2
        start, stop = (start, middle) if holds(middle) else (middle + 1, stop)
    return stop


def _nearest_counts(constraint: MarginalConstraint, in_whole_rows: bool) -> Array | None:
    """By label, for the selection that misses the bounds by the fewest rows."""
    program, ground = constraint.any_counts(), constraint.ground
    program = replace(program, high=np.maximum(program.low, program.high))
    elastic = program.elastic(np.append(np.ones(len(program.low) - 1), np.inf))  # the size is firm
    amounts = elastic.whole().amounts if in_whole_rows else getattr(elastic.fractional(), "amounts", None)
    if amounts is None:
        return None
    return constraint.marginals.totals(ground.counts(ground.initial) + amounts[: len(program.values)])


def _misses(constraint: MarginalConstraint, counts: Array) -> str:
    misses, marginals = np.maximum(constraint.low - counts, counts - constraint.high), constraint.marginals
    first = marginals.starts[marginals.widths == 2]
    misses[first[misses[first + 1] > 0]] = 0  # of two labels, one tells all
    worst = np.argsort(-misses, kind="stable")[: min(_MOST_LABELS_NAMED, int((misses > 0).sum()))]
    parts = []
    for label in worst:
        is_short = counts[label] < constraint.low[label]
        asked = f"at least {constraint.low[label]:.0f}" if is_short else f"at most {constraint.high[label]:.0f}"
        parts.append(f"{counts[label]} rows of {constraint.marginals.keys[label]!r}, where {asked} are asked for")
    return f" The nearest one has {'; '.join(parts)}." if parts else ""


def _mended_shares(path: MarginalShares, constraint: MarginalConstraint, counts: Array) -> str:
    """``shares`` for the columns that the counts miss, as pairs just wide enough to hold them."""
    marginals, size = constraint.marginals, constraint.size
    is_missed = (counts < constraint.low - 1e-6) | (counts > constraint.high + 1e-6)
    columns = np.unique(marginals.column_of[is_missed]).tolist()
    if not 0 < marginals.widths[columns].sum() <= _MOST_LABELS_MENDED:
        return ""
    scale = 10 ** max(3, len(str(size - 1)))
    low = np.floor(snapped(np.minimum(constraint.low, counts) / size * scale)).clip(0, scale) / scale
    high = np.ceil(snapped(np.maximum(constraint.high, counts) / size * scale)).clip(0, scale) / scale
    pairs = list(zip(low.tolist(), high.tolist(), strict=True))
    shares: dict[Any, Any] = {
        marginals.columns[column]: dict(zip(marginals.labels[column], pairs[marginals.span(column)], strict=True))
        for column in columns
    }
    return setting("shares", shares)


def _other_size(path: MarginalShares, size: int) -> str:
    below = min(size - 1, int(path.largest))
    if below >= path.smallest and (smaller := next(path.working_sizes(below, path.smallest), None)):
        return f" With the shares as they are, the largest smaller size that works is {setting('n_samples', smaller)}."
    if size < path.largest and (larger := next(path.working_sizes(size + 1, int(path.largest)), None)):
        return f" With the shares as they are, the next size that works is {setting('n_samples', larger)}."
    return ""
