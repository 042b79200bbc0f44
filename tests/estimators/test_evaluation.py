"""EvaluationSelector's draw and its estimates, against counts over many draws and plain formulas."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse, stats
from sklearn.base import clone
from sklearn.utils import estimator_checks

from fairselect import EvaluationSelector, TableEncoder
from tests.estimators.test_conformance import ASSUME_THE_ROW_COUNT_IS_KEPT

RNG = np.random.default_rng(0)
X = RNG.normal(size=(900, 4))
GROUPS = RNG.choice(["a", "b", "c"], 900, p=[0.6, 0.3, 0.1])
CONFIDENCE = RNG.beta(1.2, 0.25, 900)
IS_RIGHT = RNG.random(900) < CONFIDENCE


def drawn(seed=0, n_samples=90, X=X, **arguments):
    return EvaluationSelector(n_samples=n_samples, random_state=seed).fit(X, **arguments)


def estimates(values, n_draws=150, **arguments):
    samples = (drawn(seed, **arguments) for seed in range(n_draws))
    return [sample.estimate(values[sample.indices_]) for sample in samples]


def held(found, truth):
    return np.mean([one.low <= truth <= one.high for one in found])


def squared_error(found, truth):
    return np.mean([(one.value - truth) ** 2 for one in found])


@pytest.fixture(scope="module")
def sample():
    return drawn(groups=GROUPS, expected=CONFIDENCE)


def test_each_row_is_drawn_as_often_as_its_chance_says():
    n_draws, times, chances = 700, np.zeros(40), np.zeros(40)
    expected = np.append(CONFIDENCE[:37], [0, 1, 1])
    for seed in range(n_draws):
        sample = drawn(seed, 14, X[:40], groups=np.arange(40) % 2, expected=expected)
        times[sample.indices_] += 1
        assert np.all(np.isclose(chances[sample.indices_], sample.chances_) | (chances[sample.indices_] == 0))
        chances[sample.indices_] = sample.chances_
    assert chances.min() > 0
    assert chances.max() > 2 * chances.min()
    assert chances.sum() == pytest.approx(14)
    assert np.all(np.abs(times - n_draws * chances) <= 3.5 * np.sqrt(n_draws * chances * (1 - chances)) + 1e-6)


@pytest.mark.parametrize(
    ("shares", "counts"), [("proportional", [36, 18, 6]), ("equal", [20] * 3), ({0: 0.1, 1: 0.4, 2: 0.5}, [6, 24, 30])]
)
def test_group_counts_are_exact(shares, counts):
    groups = np.repeat([0, 1, 2], [540, 270, 90])
    for seed in range(5):
        sample = EvaluationSelector(n_samples=60, shares=shares, random_state=seed)
        sample.fit(X, groups=groups, expected=CONFIDENCE)
        assert np.bincount(groups[sample.indices_]).tolist() == counts == list(sample.group_counts_.values())
        assert np.bincount(groups[sample.indices_], sample.weights_) == pytest.approx(counts)


@pytest.mark.parametrize(
    ("expected", "least_worth"), [(CONFIDENCE, 1.5), (None, 0.75), (RNG.permutation(CONFIDENCE), 0.5)]
)
def test_estimates_are_unbiased_and_intervals_hold(expected, least_worth):
    found, truth = estimates(IS_RIGHT, groups=GROUPS, expected=expected), IS_RIGHT.mean()
    error = squared_error(found, truth)
    assert abs(np.mean([one.value for one in found]) - truth) < 3 * np.sqrt(error / len(found))
    assert IS_RIGHT.var() * (1 / 90 - 1 / 900) / error > least_worth
    assert held(found, truth) > 0.91
    for label in "abc":
        assert held([one.groups[label] for one in found], IS_RIGHT[label == GROUPS].mean()) > 0.91
    assert 0.6 < np.median([one.worth for one in found]) / (1 / (error / IS_RIGHT.var() + 1 / 900)) < 1.4


def test_a_loss_with_a_long_tail():
    loss = np.exp(X[:, 0] + 0.5 * np.random.default_rng(1).normal(size=900))
    found = estimates(loss, 100)
    assert held(found, loss.mean()) >= 0.91
    assert squared_error(found, loss.mean()) < loss.var() * (1 / 90 - 1 / 900)


def test_only_a_long_tail_is_named(sample):
    values = sample.transform(X[:, 0])
    assert "long tail" in str(sample.estimate(np.exp(3 * values)))
    assert not sample.estimate(values).notes
    assert not sample.estimate(np.arange(90) > 0).notes


def test_earlier_models_scores_guess_for_a_new_model():
    rng = np.random.default_rng(2)
    scores = 2 * rng.normal(size=(400, 1)) + rng.normal(size=21) + rng.logistic(size=(400, 21)) > 0
    new = scores[:, 0]
    found = estimates(new, 80, n_samples=60, X=scores[:, 1:])
    assert squared_error(found, new.mean()) < new.var() * (1 / 60 - 1 / 400) / 1.2
    assert "earlier models" in str(drawn(X=scores).report())
    assert drawn(X=scores, expected=scores.mean(axis=1)).chances_.tolist() == drawn(X=scores).chances_.tolist()


@pytest.mark.parametrize("end", [1, 5])
def test_a_group_may_have_the_same_rating_throughout(sample, end):
    ratings = np.where(GROUPS == "c", end, 1 + np.arange(900) % 5)
    found = sample.estimate(sample.transform(ratings)).groups["c"]
    assert found.low <= end <= found.high


def test_a_confidence_in_percent_is_named(sample):
    assert "divide it by 100" in str(drawn(expected=100 * CONFIDENCE).report())
    assert "divide it by 100" not in str(sample.report())


@pytest.mark.parametrize("n_right", [20, 38, 40])
def test_without_hints_the_interval_is_the_mid_p_binomial_one(n_right):
    found = drawn(n_samples=40, X=np.zeros((40_000, 1))).estimate(np.arange(40) < n_right)

    def tail(rate):
        return stats.binom.sf(n_right, 40, rate) + stats.binom.pmf(n_right, 40, rate) / 2 - 0.025

    assert found.value == pytest.approx(n_right / 40)
    assert found.low == pytest.approx(optimize.brentq(tail, 0.01, 0.999), abs=0.006)


def test_a_group_that_was_checked_whole_has_its_true_mean():
    sample = EvaluationSelector(n_samples=300, shares="balanced").fit(X, groups=GROUPS, expected=CONFIDENCE)
    found = sample.estimate(sample.transform(IS_RIGHT)).groups["c"]
    assert [found.value, found.low, found.high] == pytest.approx([IS_RIGHT[GROUPS == "c"].mean()] * 3)


@pytest.mark.parametrize(("scale", "shift"), [(1e-200, 0), (-3, 7), (1e200, 0)])
def test_estimates_follow_the_unit_of_the_values(sample, scale, shift):
    values = sample.transform(X[:, 0] ** 2)
    plain, moved = sample.estimate(values), sample.estimate(scale * values + shift)
    wanted = sorted(scale * number + shift for number in (plain.low, plain.value, plain.high))
    assert [moved.low, moved.value, moved.high] == pytest.approx(wanted, rel=1e-6, abs=0)


def test_more_confidence_takes_a_wider_interval(sample):
    usual, sure = (sample.estimate(sample.transform(IS_RIGHT), confidence=level) for level in (0.95, 0.99))
    assert sure.low < usual.low < usual.value < usual.high < sure.high


def test_compare_pairs_the_rows():
    other = IS_RIGHT & (np.arange(900) % 15 > 0)
    samples = [drawn(seed, groups=GROUPS) for seed in range(60)]
    found = [sample.compare(sample.transform(IS_RIGHT), sample.transform(other)) for sample in samples]
    alone = samples[0].estimate(samples[0].transform(other))
    assert held(found, IS_RIGHT.mean() - other.mean()) >= 0.9
    assert np.mean([one.high - one.low for one in found]) < 0.8 * (alone.high - alone.low)


@pytest.mark.parametrize("expected", [None, CONFIDENCE])
def test_margin_gives_each_group_about_that_half_width(expected):
    values = IS_RIGHT if expected is not None else np.arange(900) % 2
    sample = EvaluationSelector(margin=0.08).fit(X, groups=GROUPS, expected=expected)
    for group in sample.estimate(sample.transform(values)).groups.values():
        assert 0.055 < (group.high - group.low) / 2 < 0.1


def test_empty_values_widen_the_interval_and_are_named(sample):
    values = sample.transform(IS_RIGHT).astype(object)
    whole = sample.estimate(values)
    values[::2] = None
    with pytest.warns(UserWarning, match="45 of the 90"):
        half = sample.estimate(values)
    assert half.n_checked == 45
    assert half.high - half.low > whole.high - whole.low


def test_a_group_without_values_may_have_any_mean(sample):
    with pytest.warns(UserWarning, match=r"No row of \['b'\]"):
        found = sample.estimate(np.where(sample.transform(GROUPS) == "b", np.nan, sample.transform(IS_RIGHT)))
    assert (found.groups["b"].low, found.groups["b"].high) == (0, 1)
    assert found.high - found.low > np.mean(GROUPS == "b")
    assert "unknown" in str(found)


def test_a_raw_table_and_a_series_in_another_order():
    words = np.where(IS_RIGHT, "where is my new card number ", "why did the transfer fail on day ")
    frame = pd.DataFrame({"x": X[:, 0], "kind": GROUPS, "town": np.arange(900) % 7}, index=np.arange(900)[::-1])
    frame["text"] = [f"{start}{row}" for row, start in enumerate(words)]
    encoder = TableEncoder(text_model="tfidf")
    sample = EvaluationSelector(n_samples=90, group_by="kind", features=encoder).fit(frame)
    values = sample.transform(pd.Series(IS_RIGHT, frame.index))
    found = sample.estimate(values)
    assert found == sample.estimate(values.sort_values())
    assert found.value == pytest.approx(IS_RIGHT.mean(), abs=0.02)
    assert set(found.groups) == set("abc")


def test_clones_pickles_and_sparse_rows_give_the_same(sample):
    values = sample.transform(IS_RIGHT)
    again = clone(sample).fit(sparse.csr_array(X), groups=GROUPS, expected=CONFIDENCE)
    assert again.indices_.tolist() == sample.indices_.tolist()
    found = sample.estimate(values)
    assert pickle.loads(pickle.dumps(sample)).estimate(values) == found == pickle.loads(pickle.dumps(found))
    assert b"._" not in pickle.dumps(found).replace(b"._blank", b"")


def test_labels_stay_text_on_the_page():
    sample = drawn(groups=np.where(GROUPS == "a", "<b>a</b>", "z"))
    page = sample.estimate(sample.transform(IS_RIGHT)).to_html()
    assert "&lt;b&gt;a" in page
    assert "<b>" not in page


@pytest.mark.parametrize(
    ("parameters", "arguments", "message"),
    [
        ({}, {}, "either n_samples"),
        ({"n_samples": 901}, {}, "only 900"),
        ({"n_samples": 2}, {"groups": GROUPS}, "3 groups needs one"),
        ({"margin": 5}, {}, "write 0.05"),
        ({"margin": 0.1, "shares": "equal"}, {"groups": GROUPS}, "no use"),
        ({"n_samples": 9}, {"expected": X}, r"max\(axis=1\)"),
        ({"n_samples": 9}, {"expected": CONFIDENCE[:5]}, "expected"),
    ],
)
def test_bad_requests(parameters, arguments, message):
    with pytest.raises(ValueError, match=message):
        EvaluationSelector(**parameters).fit(X, **arguments)


@pytest.mark.parametrize(
    ("values", "message"),
    [(IS_RIGHT, "transform"), ([None] * 90, "No drawn row"), (["yes"] * 90, "'yes'"), ([np.inf] * 90, "infinite")],
)
def test_bad_values(sample, values, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sample.estimate(values)


@estimator_checks.parametrize_with_checks(
    [EvaluationSelector(n_samples=0.8)], expected_failed_checks=lambda _: ASSUME_THE_ROW_COUNT_IS_KEPT
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)
