"""Shares on several columns, against the whole-row rule in exact fractions and against brute force."""

import ast
import math
import re
from dataclasses import replace
from fractions import Fraction
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from benchmarks import marginals as benchmark
from fairselect import FairCoverSelector, TargetNotReachedWarning
from fairselect._constraints.marginal import programs
from fairselect._constraints.marginal.exchanges import exchanged

pytestmark = pytest.mark.filterwarnings("ignore:No row was selected")

N_ROWS = 11


def count_bounds(column, size, rule, tolerance, weights):
    """The rule as the manual states it."""
    labels, margin = np.unique(column).tolist(), Fraction(str(tolerance))
    dues = [Fraction(int(weights[column == label].sum()), int(weights.sum())) * size for label in labels]
    dues = [Fraction(size, len(labels))] * len(labels) if rule == "equal" else dues
    real = [(due * (1 - margin), min(due * (1 + margin), size)) for due in dues]
    outward = [(math.floor(low), math.ceil(high)) for low, high in real]
    inward = [(math.ceil(low), math.floor(high)) for low, high in real]
    bounds = [inner if inner[0] <= inner[1] else outer for inner, outer in zip(inward, outward, strict=True)]
    least, most = map(sum, zip(*bounds, strict=True))
    return dict(zip(labels, bounds if least <= size <= most else outward, strict=True))


def allowed(groups, size, rules, tolerance, weights=None, initial=(), candidates=None):
    weights = np.ones(len(groups)) if weights is None else weights
    subsets = np.array(list(combinations(range(len(groups)) if candidates is None else candidates, size)), int)
    subsets = subsets.reshape(-1, size)
    is_kept = np.isin(subsets, initial).sum(axis=1) == len(initial)
    for column, rule in zip(groups.T, rules, strict=True):
        for label, (low, high) in count_bounds(column, size, rule, tolerance, weights).items():
            counts = (column[subsets] == label).sum(axis=1)
            is_kept &= (low <= counts) & (counts <= high)
    return subsets[is_kept].tolist()


def random_case(seed):
    rng = np.random.default_rng(seed)
    X, groups = rng.normal(size=(N_ROWS, 2)), rng.integers([2, 3, 3], size=(N_ROWS, 3))
    rules, tolerance = rng.choice(["equal", "proportional"], 3).tolist(), float(rng.choice([0, 0.1, 0.3]))
    options = {
        "sample_weight": rng.integers(1, 4, N_ROWS),
        "initial": [1],
        "candidates": list(range(1, N_ROWS)),
        "query": rng.normal(size=(6, 2)),
        "existing": rng.normal(size=(1, 2)),
    }
    given = {name: value for name, value in options.items() if rng.random() < 0.3}
    limits = given.get("sample_weight"), given.get("initial", ()), given.get("candidates")

    def subsets(size, tolerance=tolerance):
        return allowed(groups, size, rules, tolerance, *limits)

    def fit(**parameters):
        parameters = {"shares": dict(enumerate(rules)), "tolerance": tolerance, "refine": 0.3} | parameters
        return FairCoverSelector(marginals=True, **parameters).fit(X, groups=groups, **given)

    def distance(rows):
        clients = given.get("query", X)
        weights = np.ones(len(clients)) if "query" in given else given.get("sample_weight", np.ones(N_ROWS))
        return weights @ cdist(clients, np.vstack([X[rows], given.get("existing", X[:0])]), "sqeuclidean").min(axis=1)

    return subsets, fit, distance


@pytest.mark.parametrize("seed", range(10))
def test_a_limit_gives_the_best_allowed_rows_under_a_true_bound(seed):
    subsets, fit, distance = random_case(seed)
    size = next(size for size in range(3 + seed % 4, 0, -1) if subsets(size))
    selector = fit(n_samples=size, certify=True)
    assert selector.indices_.tolist() in subsets(size)
    missed = distance(selector.indices_) - min(map(distance, subsets(size)))
    assert missed <= 1e-5
    # With no search, the result is often not the best, so that the bound has something to prove.
    rough = fit(n_samples=size, certify=True, refine=0)
    assert rough.indices_.tolist() in subsets(size)
    assert rough.bound_ >= selector.value_ - 1e-6


@pytest.mark.parametrize("seed", range(16, 21))
def test_a_target_gives_the_fewest_rows_over_a_true_bound(seed):
    subsets, fit, distance = random_case(seed)
    size = next(size for size in range(5, 0, -1) if subsets(size))
    known = fit(n_samples=size)
    threshold, longest = known.value_ - 1e-3, distance(known.indices_) + 1e-3
    fewest = next(n for n in range(1, size + 1) if any(distance(rows) <= longest for rows in subsets(n)))
    selector = fit(threshold=threshold, certify=True)
    assert selector.reached_
    assert selector.indices_.tolist() in subsets(fewest)
    assert selector.bound_ <= fewest


def test_a_size_is_refused_only_if_no_selection_exists_and_the_named_cures_are_the_least_that_work():
    n_refused = 0
    for seed in range(30):
        subsets, fit, _ = random_case(seed)
        size = 6 + seed % 4
        if subsets(size):
            assert fit(n_samples=size, refine=0).indices_.tolist() in subsets(size)
            continue
        with pytest.raises(ValueError, match="the shares of the column") as caught:
            fit(n_samples=size)
        n_refused, message = n_refused + 1, str(caught.value)
        tolerance = float(re.search(r"tolerance=([\d.]*\d)", message)[1])
        assert subsets(size, tolerance)
        assert not subsets(size, round(tolerance - 0.001, 3))
        assert int(re.findall(r"n_samples=(\d+)", message)[-1]) == max(n for n in range(1, size) if subsets(n))
    assert n_refused >= 5


@pytest.fixture
def tied():
    """``pay`` is high exactly where ``role`` is boss, so their shares must agree."""
    rng = np.random.default_rng(0)
    role = np.repeat(["boss", "staff"], 100)
    frame = pd.DataFrame({"x": rng.normal(size=200), "site": rng.integers(3, size=200), "role": role})
    return frame.assign(pay=np.where(role == "boss", "high", "low"))


def tied_selector(role, **parameters):
    parameters = {"shares": {"role": role, "pay": "equal"}, "refine": 0} | parameters
    return FairCoverSelector(group_by=["site", "role", "pay"], marginals=True, **parameters)


@pytest.mark.parametrize("goal", [{"n_samples": 50}, {"coverage": 0.999}])
def test_a_clash_names_only_the_columns_at_odds_and_a_tolerance_that_works(tied, goal):
    role = {"boss": 1, "staff": 4}
    with pytest.raises(ValueError, match=r"columns \['role', 'pay'\] together") as caught:
        tied_selector(role, **goal).fit(tied)
    tolerance = float(re.search(r"tolerance=([\d.]*\d)", str(caught.value))[1])
    assert tolerance == pytest.approx(3 / 7, abs=0.015)  # where 0.2 * (1 + t) meets 0.5 * (1 - t)
    assert tied_selector(role, tolerance=tolerance, **goal).fit(tied).reached_


@pytest.mark.parametrize("goal", [{"n_samples": 50}, {"coverage": 0.999}])
def test_where_no_tolerance_helps_the_error_gives_shares_that_work(tied, goal):
    shares = {"role": {"boss": (0.1, 0.2), "staff": (0.8, 0.9)}, "pay": {"high": (0.4, 0.6), "low": (0.4, 0.6)}}
    with pytest.raises(ValueError, match="No tolerance is enough") as caught:
        tied_selector(None, shares=shares, **goal).fit(tied)
    mended = ast.literal_eval(re.search(r"shares=(\{.*\})", str(caught.value))[1])
    assert tied_selector(None, shares=shares | mended, **goal).fit(tied).reached_


def test_a_target_beyond_the_rows_that_the_shares_allow_warns(tied):
    selector = tied_selector(None, shares={"role": {"boss": 1, "staff": 4}, "pay": {"high": 1, "low": 4}}, tolerance=0)
    with pytest.warns(TargetNotReachedWarning, match="at most 126 rows.*the column 'role'"):
        selector.set_params(coverage=1.0).fit(tied)
    assert selector.group_counts_["role", "staff"] == 100


def halves(n_columns):
    """Each column splits the rows at random, so exact shares on many of them are a hard puzzle."""
    rng = np.random.default_rng(0)
    return rng.normal(size=(600, 2)), np.column_stack([rng.permutation(600) % 2 for _ in range(n_columns)])


def test_exchanges_meet_many_exact_shares():
    _, groups = halves(16)
    sums, wanted = sparse.csc_array(np.vstack([groups.T, np.ones(600)])), np.append(np.full(16, 20.0), 40)
    amounts = exchanged(sums, wanted, wanted, np.ones(600), start=(np.arange(600) < 40).astype(np.int64))
    assert set(amounts) == {0, 1}
    assert (sums @ amounts == wanted).all()


def test_a_puzzle_too_hard_to_decide_ends_with_a_cure():
    X, groups = halves(30)
    selector = FairCoverSelector(n_samples=40, tolerance=0, marginals=True, refine=0)
    with pytest.raises(ValueError, match=r"was found that meets.*tolerance=0.05"):
        selector.fit(X, groups=groups)
    counts = groups[selector.set_params(tolerance=0.05).fit(X, groups=groups).indices_].sum(axis=0)
    assert (np.abs(counts - 20) <= 1).all()


def test_the_result_is_within_a_percent_of_an_integer_program():
    shares = "equal"
    X, groups = benchmark.made_up_rows(90, seed=1)
    groups = groups[["c0", "c1", "c2", "c4"]]
    low, high = benchmark.count_bounds(groups, 12, shares)
    best = benchmark.squared_distance(X, benchmark.optimum(X, benchmark.indicators(groups), low, high, 12))
    selector = FairCoverSelector(n_samples=12, shares=shares, tolerance=0, marginals=True, certify=True)
    ours = benchmark.squared_distance(X, selector.fit(X, groups=groups).indices_)
    assert best - 1e-4 <= ours <= 1.01 * best
    assert selector.bound_ >= selector.value_ + len(X) * (ours - best) - 1e-2
    assert selector.gap_ < 0.05


@pytest.mark.parametrize("status", [1, 4])
def test_a_linear_program_that_highs_gives_up_on_is_not_called_infeasible(status, monkeypatch):
    program = programs.Program(np.ones(2), np.ones(2), sparse.csc_array(np.ones((1, 2))), np.ones(1), np.ones(1))
    impossible = replace(program, low=np.full(1, 3.0), high=np.full(1, 3.0))
    assert not impossible.may_have_solution() and not impossible.whole().gave_up
    monkeypatch.setattr(programs, "linprog", lambda *_, **__: SimpleNamespace(success=False, status=status))
    assert program.may_have_solution() and program.whole() == (None, True)
