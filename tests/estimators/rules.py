"""What must hold after any fit, written from the manual and sharing no code with the package."""

import math
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone

from fairselect import FairCoverSelector, QuotaSelector
from tests.reference import plain_formula


def count_ranges(intervals, size):
    """The whole counts that each group may have, given the ends of its interval as exact fractions."""
    ranges = []
    for low, high in intervals:
        inside = [count for count in range(size + 1) if low <= count <= high]
        ranges.append(inside or [math.floor(low), math.ceil(high)])
    if not sum(map(min, ranges)) <= size <= sum(map(max, ranges)):
        ranges = [[math.floor(low), math.ceil(high)] for low, high in intervals]
    return [range(min(counts), max(counts) + 1) for counts in ranges]


def single_shares(shares, sizes):
    weights = {"proportional": sizes, "equal": dict.fromkeys(sizes, 1)}[shares] if isinstance(shares, str) else shares
    total = sum(map(exactly, weights.values()))
    return {label: exactly(weights[label]) / total for label in sizes}


def fair_counts(shares, tolerance, sizes, size):
    """For each label in ``sizes``, the range of its counts among ``size`` selected rows."""
    down, up = 1 - exactly(tolerance), 1 + exactly(tolerance)
    if shares == "balanced":
        level = _water_level(sorted(sizes.values()), size)
        intervals = [(rows if rows <= level else level * down, min(rows, level * up)) for rows in sizes.values()]
    elif isinstance(shares, dict) and all(isinstance(pair, tuple) for pair in shares.values()):
        intervals = [[exactly(end) * size for end in shares[label]] for label in sizes]
    else:
        intervals = [(share * size * down, share * size * up) for share in single_shares(shares, sizes).values()]
    return dict(zip(sizes, count_ranges(intervals, size), strict=True))


def exactly(number):
    return Fraction(str(number))


def _water_level(ascending, size):
    if len(ascending) > 1 and ascending[0] * len(ascending) < size:
        return _water_level(ascending[1:], size - ascending[0])
    return Fraction(size, len(ascending))


def checked_fit(selector, X, groups=None, *, precision=1e-5, **arguments):
    """A fitted clone, whose rows, value and constraint have been checked."""
    selector = clone(selector).fit(X, groups=groups, **arguments)
    X = X.toarray() if sparse.issparse(X) else X
    labels = np.array(["all"] * len(X) if groups is None else groups)
    rows = selector.indices_
    assert rows.tolist() == sorted(set(selector.ranking_.tolist()))
    assert len(selector.ranking_) == len(selector.gains_) == len(selector.weights_) == len(rows)
    assert selector.value_ == pytest.approx(plain_formula(selector.objective, X, labels)(rows), precision, 1e-9)
    assert selector.gains_.sum() == pytest.approx(selector.value_, precision, 1e-9)
    assert np.isfinite(selector.coverage_) and selector.coverage_ <= 1 + 1e-9
    for label in set(labels[rows]):
        assert selector.weights_[labels[rows] == label].mean() == pytest.approx(1)
    assert (selector.weights_ > 0).all()
    if selector.reached_ and getattr(selector, "coverage", None):
        assert selector.coverage_ >= selector.coverage - 1e-6
    assert "nan" not in str(selector.report()).lower()
    _check_constraint(selector, labels, np.asarray(arguments.get("costs", np.ones(len(X)))))
    return selector


def _check_constraint(selector, labels, costs):
    rows = selector.indices_
    sizes, counts = Counter(labels.tolist()), Counter(labels[rows].tolist())
    assert selector.group_counts_ == {label: counts[label] for label in sizes}
    if isinstance(selector, QuotaSelector):
        quotas = selector.quotas if isinstance(selector.quotas, dict) else dict.fromkeys(sizes, selector.quotas)
        for label in sizes:
            most = min(quotas[label], sizes[label])
            assert counts[label] == most if selector.objective.monotone else counts[label] <= most
    elif isinstance(selector, FairCoverSelector):
        assert not isinstance(selector.n_samples, int) or len(rows) == selector.n_samples
        allowed = fair_counts(selector.shares, selector.tolerance, sizes, len(rows))
        assert all(counts[label] in allowed[label] for label in sizes)
    else:
        shares = single_shares(selector.shares, sizes)
        spent = {label: costs[rows][labels[rows] == label].sum() for label in sizes}
        assert not any(spent[label] for label in sizes if not shares[label])
        assert selector.budget_ == pytest.approx(max(spent[label] / shares[label] for label in sizes if shares[label]))
        assert selector.budget is None or selector.budget_ <= selector.budget * (1 + 1e-9)
