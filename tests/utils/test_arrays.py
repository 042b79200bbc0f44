import numpy as np
import pytest

from fairselect._utils.arrays import weighted_sample


@pytest.mark.parametrize("heavy", [1, 1e9])
def test_a_weighted_sample_keeps_the_heavy_rows_and_stands_for_the_light_ones(heavy):
    weights = np.ones(100_000)
    weights[[7, 60_000]] = heavy
    drawn, stands_for = weighted_sample(weights, 2000)
    is_heavy = weights[drawn] > 1
    assert len(drawn) <= 4200
    assert stands_for[is_heavy].sum() == weights[weights > 1].sum()
    assert stands_for[~is_heavy].sum() == pytest.approx(100_000, rel=0.1)
