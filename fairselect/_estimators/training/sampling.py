"""Dividing a number of rows among strata, and taking them at random or by facility location."""

import numpy as np

from fairselect._estimators.quota import QuotaSelector
from fairselect._utils.arrays import Array, rank_within
from fairselect._utils.threads import n_threads

_BISECTIONS = 120


def apportion(total: int, weights: Array, most: Array, least: Array | int = 0) -> Array:
    """Whole counts that add up to the total, as near to proportional as their bounds allow."""
    least = np.minimum(least, most)
    if least.sum() > total:
        least, most = np.zeros_like(most), least
    weights = np.maximum(weights / (weights.max() or 1.0), 1e-9)  # those without weight take what is left over
    low, high = 0.0, most.max() / weights.min()
    for _ in range(_BISECTIONS):
        level = (low + high) / 2
        low, high = (level, high) if np.clip(level * weights, least, most).sum() < total else (low, level)
    exact = np.clip(high * weights, least, most)
    counts = np.floor(exact + 1e-9).astype(np.int64)
    by_remainder = np.argsort(np.where(counts < most, counts - exact, np.inf), kind="stable")
    counts[by_remainder[: total - counts.sum()]] += 1
    return counts


def apportion_table(group_counts: Array, weights: Array, available: Array) -> Array:
    """Divide each group's count among its classes. Every class gets a row, if that is possible."""
    counts = np.array([apportion(*group, least=1) for group in zip(group_counts, weights, available, strict=True)])
    for missing in np.flatnonzero(available.any(axis=0) & ~counts.any(axis=0)):
        can_give = (counts > 0) & (counts.sum(axis=0) > 1) & (available[:, [missing]] > 0)
        if can_give.any():
            group, donor = np.unravel_index(np.argmax(counts * can_give), counts.shape)
            counts[group, donor] -= 1
            counts[group, missing] += 1
    return counts


def lottery(weights: Array, rng: np.random.Generator) -> Array:
    """Priorities whose highest are a sample without replacement, in proportion to the weights."""
    return np.log(np.maximum(weights / (weights.max() or 1.0), 1e-12)) + rng.gumbel(size=len(weights))


def highest(priorities: Array, codes: Array, counts: Array) -> Array:
    """The positions of the highest priorities, so many of each code."""
    return np.flatnonzero(rank_within(codes, priorities) < counts[codes])


def cover(points: Array, codes: Array, counts: Array, weights: Array | None = None) -> Array:
    """The positions that best represent the others of their code, so many of each."""
    sizes = np.bincount(codes, minlength=len(counts))
    is_whole = (counts >= sizes)[codes]
    contested = np.flatnonzero(~is_whole & (counts[codes] > 0))
    if not len(contested):
        return np.flatnonzero(is_whole)
    quotas = {code: int(counts[code]) for code in np.unique(codes[contested]).tolist()}
    selector = QuotaSelector(quotas=quotas, refine=0, n_jobs=n_threads(), verbose=False)
    weights = None if weights is None else weights[contested]
    selector.fit(points[contested], groups=codes[contested], sample_weight=weights)
    return np.r_[np.flatnonzero(is_whole), contested[selector.indices_]]
