"""Large arrays are centred by compiled loops, and wide rows are scored without a copy. Both must match the formula."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from fairselect._similarity import points
from fairselect._similarity.kmeans import assign, spread_seeds

ROWS = np.random.default_rng(0).normal(size=(300, 40)) + 1000
ROWS[:, 3] = 0.1


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("memory", [0, 2**30], ids=["read again", "kept"])
def test_the_compiled_loops_centre_the_rows(monkeypatch, dtype, memory):
    monkeypatch.setattr(points, "_ENTRIES_WORTH_COMPILING", 0)
    X = ROWS.astype(dtype)
    centred = X - X.mean(axis=0, dtype=float)
    found = points.Points(X, unit_length=False, memory=memory).take(slice(None))
    np.testing.assert_allclose(found.coordinates, centred, atol=1e-9)
    np.testing.assert_allclose(found.norms, (centred**2).sum(axis=1))
    assert not found.coordinates[:, 3].any()


@pytest.mark.parametrize("n_centres", [5, 60], ids=["fewer than columns", "more"])
def test_each_row_gets_its_nearest_centre(n_centres):
    X = ROWS - 1000
    labels, distances = assign(X[n_centres:], X[:n_centres])
    expected = cdist(X[n_centres:], X[:n_centres], "sqeuclidean")
    np.testing.assert_array_equal(labels, expected.argmin(axis=1))
    np.testing.assert_allclose(distances, expected.min(axis=1))


@pytest.mark.parametrize("offset", [0, 1000])
def test_seeds_reach_every_remote_clump(offset):
    rng = np.random.default_rng(0)
    clumps = np.repeat(np.arange(8), [3000, 3000, 3, 3, 3, 3, 3, 3])
    X = offset + 100 * np.eye(8)[clumps] + 0.01 * rng.normal(size=(len(clumps), 8))
    assert set((spread_seeds(X, 16) - offset).argmax(axis=1)) == set(range(8))
