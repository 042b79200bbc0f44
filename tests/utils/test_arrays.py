import numpy as np
import pytest

from fairselect._utils.arrays import rank_within, stable_order, weighted_sample


@pytest.mark.parametrize("heavy", [1, 1e9])
def test_a_weighted_sample_keeps_the_heavy_rows_and_stands_for_the_light_ones(heavy):
    weights = np.ones(100_000)
    weights[[7, 60_000]] = heavy
    drawn, stands_for = weighted_sample(weights, 2000)
    is_heavy = weights[drawn] > 1
    assert len(drawn) <= 4200
    assert stands_for[is_heavy].sum() == weights[weights > 1].sum()
    assert stands_for[~is_heavy].sum() == pytest.approx(100_000, rel=0.1)


@pytest.mark.parametrize(
    "choices",
    [[0, 1, 255, 256, 65_535], [0, 65_536, 1], [-1, 0, 7], [0.0, -0.0, 0.5, np.inf, -np.inf, np.nan], [True, False]],
)
@pytest.mark.parametrize("length", [0, 1, 5000])
def test_stable_order_keeps_ties_in_place(choices, length):
    values = np.random.default_rng(0).choice(choices, length)
    assert stable_order(values).tolist() == np.argsort(values, kind="stable").tolist()


def test_rank_within_counts_the_better_and_the_earlier_of_the_same_code():
    rng = np.random.default_rng(0)
    codes, scores = rng.choice([0, 3, 70_000], 300), rng.integers(20, size=300) / 2
    is_ahead = (scores > scores[:, None]) | (scores == scores[:, None]) & np.tri(300, k=-1, dtype=bool)
    assert rank_within(codes, scores).tolist() == (is_ahead & (codes == codes[:, None])).sum(axis=1).tolist()
