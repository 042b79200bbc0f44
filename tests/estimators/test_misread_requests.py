"""Requests that would run, but not mean what the user thinks, get a warning. Ordinary ones get none."""

import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.neighbors import kneighbors_graph
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks import datasets
from fairselect import FairCoverSelector, KnapsackPartitionSelector, NonmonotoneCoverSelector, QuotaSelector
from fairselect.objectives import CustomObjective, FacilityLocation, GraphCut, Objective, SetCover, State

pytestmark = pytest.mark.filterwarnings("error:(?!No row was selected):UserWarning")
DIGITS, CLASSES = load_digits(return_X_y=True)
X = DIGITS[:600]


def quick(objective="facility_location", **parameters):
    return FairCoverSelector(objective, **{"n_samples": 20, "refine": 0} | parameters)


@pytest.mark.parametrize("wild_rows", [[5], [5, 90, 300]])
@pytest.mark.parametrize("container", ["array", "frame", "dask"])
def test_a_wild_value_is_named(wild_rows, container):
    spoilt = X.copy()
    spoilt[wild_rows, 20] = -9999
    spoilt[5, 20] = -99999
    if container == "dask":
        spoilt = pytest.importorskip("dask.array").from_array(spoilt, 200)
    elif container == "frame":
        spoilt = pd.DataFrame(spoilt).add_prefix("pixel")
    with pytest.warns(UserWarning, match=r"Row 5 has -99999 in column ('pixel)?20"):
        quick().fit(spoilt)


@pytest.mark.parametrize(
    ("objective", "make_X"),
    [
        (FacilityLocation(cdist), lambda: X),
        (FacilityLocation(lambda A, B: -cdist(A, B)), lambda: X),
        (GraphCut(cdist, redundancy=0.2), lambda: X),
        (FacilityLocation("precomputed"), lambda: cdist(X, X)),
        (FacilityLocation("precomputed"), lambda: cdist(X[np.arange(600) % 200], X[np.arange(600) % 200], "cosine")),
        (FacilityLocation("precomputed"), lambda: kneighbors_graph(X, 60, mode="distance")),
        (
            FacilityLocation("precomputed"),
            lambda: kneighbors_graph(np.vstack([DIGITS, DIGITS + 40]), 8, mode="distance"),
        ),
    ],
)
def test_distances_in_place_of_similarities_are_noticed(objective, make_X):
    with pytest.warns(UserWarning, match="distance"):
        quick(objective).fit(make_X())


@pytest.mark.parametrize("make_X", [lambda: rbf_kernel(X, gamma=5e-4) - np.eye(600), lambda: kneighbors_graph(X, 10)])
def test_similarities_with_a_zero_diagonal_are_not_taken_for_distances(make_X):
    assert quick(FacilityLocation("precomputed")).fit(make_X()).value_ > 0


@pytest.mark.parametrize("objective", ["log_det", "feature_based"])
def test_copies_picked_before_unseen_rows_are_noticed(objective):
    with pytest.warns(UserWarning, match="copies of other selected rows"):
        quick(objective, n_samples=100).fit(np.repeat(DIGITS[:150], 3, axis=0))


@pytest.mark.parametrize(
    "selector", [QuotaSelector(quotas=2), quick(shares="equal"), KnapsackPartitionSelector(budget=9, shares="equal")]
)
def test_shares_or_quotas_with_a_discarded_y_are_noticed(selector):
    with pytest.warns(UserWarning, match="pass groups=y"):
        selector.fit(X, np.linspace(0, 1, len(X)))


def test_classes_with_spaced_codes_are_groups_or_get_a_warning():
    y = 3 * np.append(np.repeat(np.arange(25), 4), [0] * 20)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        selector = QuotaSelector(quotas=2).fit(X[: len(y)], y)
    assert len(selector.indices_) == 50 or "groups=" in str(caught[0].message)


@pytest.mark.parametrize(
    "pipeline",
    [
        make_pipeline(quick(), LogisticRegression()),
        make_pipeline(StandardScaler(), quick(), PCA(3), LogisticRegression()),
        make_pipeline(make_pipeline(StandardScaler(), quick()), LogisticRegression()),
    ],
)
def test_a_selector_before_a_step_that_needs_y_names_the_cure(pipeline):
    with pytest.warns(UserWarning, match="FitOnSubset"), pytest.raises(ValueError, match="inconsistent"):
        pipeline.fit(X, CLASSES[:600])


def test_other_pipelines_stay_quiet():
    assert len(make_pipeline(StandardScaler(), quick()).fit_transform(X, CLASSES[:600])) == 20
    assert len(make_pipeline(quick(), KMeans(2)).fit(X, CLASSES[:600])[-1].labels_) == 20


def test_a_numpy_integer_counts_neighbours():
    for kind in (FacilityLocation, lambda n_neighbors: GraphCut(n_neighbors=n_neighbors, redundancy=0.5)):
        plain, from_numpy = (quick(kind(n_neighbors=count)).fit(X).indices_ for count in (10, np.int64(10)))
        assert plain.tolist() == from_numpy.tolist()


def test_a_users_code_runs_on_the_calling_thread():
    threads = set()

    def kernel(A, B):
        threads.add(threading.get_ident())
        return rbf_kernel(A, B)

    def function(X, rows):
        threads.add(threading.get_ident())
        return len(rows) * (30 - len(rows))

    quick(FacilityLocation(kernel)).fit(np.random.default_rng(0).random((3000, 2)))
    paper = {"algorithm": "block", "max_trials": 5, "epsilon": 0.01}
    NonmonotoneCoverSelector(CustomObjective(function, monotone=False), threshold=900, **paper).fit(X[:30])
    assert threads == {threading.get_ident()}


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_a_torch_kernel_keeps_the_callers_gradient_mode(n_jobs):
    torch = pytest.importorskip("torch")
    width = torch.ones(1, requires_grad=True)

    def kernel(A, B):
        return torch.exp(-width * torch.cdist(torch.tensor(A), torch.tensor(B))).numpy()

    with torch.no_grad():
        selector = quick(FacilityLocation(kernel), n_jobs=n_jobs).fit(np.random.default_rng(0).random((2100, 2)))
    assert selector.coverage_ > 0.5


@pytest.mark.parametrize("n_samples", [10, 30, 200])
def test_the_report_says_how_much_the_papers_blocks_chose(n_samples):
    selector = quick("set_cover", n_samples=n_samples, algorithm="block", tolerance=0).fit(DIGITS, CLASSES)
    notes = " ".join(selector.report().notes)
    assert "No block" not in notes
    assert "greedy" not in notes or "blocks chose" in notes
    tiny = KnapsackPartitionSelector("set_cover", budget=20, algorithm="block").fit(DIGITS, CLASSES)
    assert "No block fitted the limit, and plain greedy added" in str(tiny.report())


class CountingCut(Objective):
    monotone = False

    def start(self, X):
        return CountingState(self, GraphCut("precomputed").start(X))


class CountingState(State):
    def __init__(self, objective, inner):
        self.objective, self.inner = objective, inner

    def gains(self, candidates):
        self.objective.count += len(candidates)
        return self.inner.gains(candidates)

    def add(self, row):
        self.inner.add(row)
        self.value = self.inner.value

    def remove(self, row):
        self.inner.remove(row)
        self.value = self.inner.value


@pytest.mark.parametrize("goal", [{"threshold": 150}, {"coverage": 0.7}, {"budget": 10, "certify": True}])
@pytest.mark.parametrize("algorithm", ["auto", "block"])
def test_n_queries_counts_every_gain(goal, algorithm):
    objective = CountingCut()
    objective.count = 0
    selector = NonmonotoneCoverSelector(objective, algorithm=algorithm, refine=0.1, **goal)
    assert selector.fit(kneighbors_graph(X[:120], 5)).n_queries_ == objective.count


def test_overriding_start_in_a_built_in_objective_takes_effect():
    class FirstColumns(SetCover):
        def start(self, X):
            return super().start(X[:, :2])

    selector = quick(FirstColumns(), n_samples=1).fit([[0, 0, 1, 1, 1], [1, 1, 0, 0, 0]])
    assert (selector.indices_.tolist(), selector.value_) == ([1], 2)


def csv_numbers(*parts, **options):
    return pd.read_csv(next(datasets.data_path(*parts).glob("*.gz")), **options).select_dtypes("number")


ORDINARY = {
    "digits": lambda: DIGITS,
    "adult": lambda: datasets.adult().select_dtypes("number"),
    "adult without its weights": lambda: datasets.adult().select_dtypes("number").drop(columns="fnlwgt"),
    "credit": lambda: csv_numbers("credit").abs(),
    "letter": lambda: csv_numbers("letter", header=None),
    "magic": lambda: csv_numbers("magic", header=None).abs(),
    "corel5k": datasets.corel5k,
    "fashion": lambda: datasets.fashion_pixels("t10k")[0],
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_data_gets_no_warning(name):
    warnings.filterwarnings("ignore", "Some values got under half")  # true of these objectives, and no misreading
    rows = ORDINARY[name]()[:4000]
    for objective in ("facility_location", "log_det", "feature_based"):
        assert len(quick(objective, n_samples=60).fit(rows).indices_) == 60


@pytest.mark.parametrize("read", [datasets.email_enron, lambda: datasets.twitch("PTBR"), lambda: datasets.gset("G1")])
def test_ordinary_graphs_get_no_warning(read):
    assert quick(FacilityLocation("precomputed")).fit(read()).value_ > 0
