"""RadiusCover's approximate search, and its search across Dask partitions, against all pairwise distances."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from benchmarks.duplicates import fewest_rows, near_copies
from fairselect import FairCoverSelector
from fairselect._similarity.radius import pairs
from fairselect.objectives import Mixture, RadiusCover
from fairselect.objectives._radius_cover import sharded
from tests.objectives.test_radius_cover import clustered, deduplicated, plain_value


@pytest.fixture
def approximate(monkeypatch):
    """Makes a few thousand rows count as many."""
    monkeypatch.setattr(pairs, "_MOST_EXACT_PAIRS", 10**5)
    monkeypatch.setattr(pairs, "_FEWEST_PAIRS_FOR_EACH_ROW", 50)


def planted(n_rows, distance=0.045):
    X = np.empty((n_rows, 128), np.float32)
    return X, near_copies(X, distance)


def in_partitions(X, n_partitions=3):
    return pytest.importorskip("dask.array").from_array(X, chunks=(-(-len(X) // n_partitions), -1))


def says_approximate(selector):
    return any("approximate" in note for note in selector.report().notes)


def assert_each_drop_is_right(selector, X, radius):
    keepers = selector.representative_
    assert np.isin(keepers, selector.indices_).all()
    assert (1 - np.einsum("ij,ij->i", X, X[keepers], dtype=float)).max() <= radius + 1e-6


@pytest.mark.parametrize("container", [np.asarray, in_partitions])
def test_the_approximate_search_drops_no_row_wrongly_and_keeps_few_too_many(approximate, container):
    X, originals = planted(12_000)
    selector = deduplicated(container(X), 0.05, "cosine")
    assert says_approximate(selector)
    assert_each_drop_is_right(selector, X, 0.05)
    assert 1 <= len(selector.indices_) / fewest_rows(X, originals) <= 1.0025


def test_small_data_stays_exact():
    X, originals = planted(12_000)
    selector = deduplicated(X, 0.05, "cosine")
    assert not says_approximate(selector)
    assert len(selector.indices_) == fewest_rows(X, originals)


@pytest.mark.parametrize("noise", [0, 0.005])
def test_a_crowd_that_fills_many_cells_keeps_one_row(approximate, noise):
    X, _ = planted(6000, 0.01)
    X[::3] = X[0] + np.random.default_rng(0).normal(0, noise, X[::3].shape)
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    selector = deduplicated(X, 0.05, "cosine")
    assert says_approximate(selector)
    assert_each_drop_is_right(selector, X, 0.05)
    assert len(set(selector.representative_[::3])) == 1


def test_the_approximate_search_leaves_out_only_rows_near_an_existing_one(approximate):
    X, _ = planted(5000, 0.02)
    new, old = X[:3000], X[3000:]
    is_overlap = (new @ old.T).max(axis=1) >= 0.95
    is_left_out = deduplicated(new, 0.05, "cosine", existing=old).representative_ == -1
    assert not (is_left_out & ~is_overlap).any()
    assert is_left_out.sum() >= 0.99 * is_overlap.sum() > 300


def test_a_size_or_a_certificate_rests_on_all_pairs(approximate):
    X, originals = planted(3000)
    sized = FairCoverSelector(RadiusCover(0.05, "cosine"), n_samples=50, refine=0).fit(X)
    assert not says_approximate(sized)
    assert sized.value_ == plain_value(X, 0.05, "cosine")(sized.indices_)
    assert deduplicated(X, 0.05, "cosine", certify=True).bound_ <= fewest_rows(X, originals)


def test_many_kept_rows_are_ranked_by_use_and_meet_their_shares():
    X, _ = planted(14_000, 0.01)
    groups = np.arange(len(X)) % 4 == 0
    selector = deduplicated(X, 0.05, "cosine")
    assert (np.diff(selector.gains_) <= 0).all() and selector.gains_.sum() == len(X)
    selector = deduplicated(X, 0.05, "cosine", groups=groups)
    assert_each_drop_is_right(selector, X, 0.05)
    assert groups[selector.ranking_[:400]].sum() == pytest.approx(400 * groups[selector.indices_].mean(), abs=1)


DATA = clustered(300, 4)
ARGUMENTS = {
    "plain": {},
    "existing": {"existing": DATA[::20] + 0.01},
    "query": {"query": DATA[::3] + 0.01},
    "both": {"query": DATA[::3] + 0.01, "existing": DATA[::20]},
    "candidates": {"candidates": np.arange(0, 300, 2)},
    "initial": {"initial": [5, 250]},
    "sample_weight": {"sample_weight": np.linspace(1, 3, 300)},
    "groups": {"groups": np.arange(300) % 3},
}


@pytest.mark.parametrize("given", ARGUMENTS)
def test_dask_finds_copies_in_different_partitions(given):
    arguments = ARGUMENTS[given]
    split, whole = (deduplicated(X, 0.15, **arguments) for X in (in_partitions(DATA), DATA))
    assert split.value_ == pytest.approx(plain_value(DATA, 0.15, **arguments)(split.indices_))
    assert split.value_ == pytest.approx(whole.value_)
    assert len(split.indices_) == len(whole.indices_) < 110
    is_served = split.representative_ >= 0
    distances = cdist(arguments.get("query", DATA)[is_served], DATA[split.indices_])
    assert np.array_equal(split.representative_[is_served], split.indices_[distances.argmin(axis=1)])


def test_sparse_partitions_give_what_dense_ones_give():
    split = in_partitions(DATA).map_blocks(sparse.csr_matrix)
    assert len(deduplicated(split, 0.01, "cosine").indices_) == len(deduplicated(DATA, 0.01, "cosine").indices_)


def test_on_dask_the_value_stays_true_when_the_pairs_do_not_fit(monkeypatch):
    monkeypatch.setattr(sharded, "edge_budget", lambda n_rows, memory: 4 * n_rows)
    selector = FairCoverSelector(RadiusCover(0.8), n_samples=4, refine=0.1).fit(in_partitions(DATA))
    assert any("too many pairs" in note for note in selector.report().notes)
    assert selector.value_ == plain_value(DATA, 0.8)(selector.indices_)


def test_it_is_a_term_of_a_mixture_on_dask():
    mixture = Mixture([(1, RadiusCover(0.3)), (1, "facility_location")])
    split, whole = (FairCoverSelector(mixture, n_samples=9, refine=0.1).fit(X) for X in (in_partitions(DATA), DATA))
    assert split.coverage_ == pytest.approx(whole.coverage_, abs=0.02)
