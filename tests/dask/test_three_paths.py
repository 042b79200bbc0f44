"""Every request in one process, on Dask and on a stream, judged by plain formulas."""

import inspect
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.base import clone

from fairselect import FairCoverSelector, KnapsackPartitionSelector, StreamingSelector
from fairselect._estimators.streaming import pool, sizing
from fairselect.objectives import Distribution, Mixture, _distribution
from tests.reference import exact_bounds, is_fair

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")
pd = pytest.importorskip("pandas")

N_ROWS, N_PICKS, FEATURES = 1800, 24, ["a", "b", "c"]
OTHER_ROWS = ("query", "existing")


def made_up(rng):
    """Sorted by the first column, on which every argument depends: a path that ignores one does far worse."""
    X = rng.normal(size=(N_ROWS, 3)) + rng.normal(0, 3, (8, 3))[rng.integers(8, size=N_ROWS)]
    X = X[np.argsort(X[:, 0])]
    place = np.linspace(0, 1, N_ROWS)
    frame = pd.DataFrame(X, columns=FEATURES).assign(
        sex=np.where(rng.random(N_ROWS) < 0.2 + 0.3 * place, "f", "m"),
        town=rng.choice(["Ayr", "Ely", "Rye"], N_ROWS, p=[0.5, 0.3, 0.2]),
    )
    features = frame[FEATURES]
    return frame, {
        "y": X[:, 1] > np.median(X[:, 1]),
        "groups": frame["sex"].to_numpy(object),
        "initial": np.isin(np.arange(N_ROWS), [0, 1, N_ROWS - 1]),
        "costs": rng.uniform(1, 2, N_ROWS),
        "sample_weight": np.where(place > 0.7, 30.0, 1.0),
        "candidates": (place > 0.3) & (rng.random(N_ROWS) < 0.7),
        "query": features[place > 0.7][::2] + 0.1,
        "existing": features[place < 0.6][::20] + 0.1,
        "scores": rng.random(N_ROWS) + place,
    }


FRAME, ARGUMENTS = made_up(np.random.default_rng(0))
X = FRAME[FEATURES].to_numpy()


class Request(NamedTuple):
    selector: object
    arguments: tuple = ()
    columns: tuple = (*FEATURES, "sex")

    @property
    def given(self):
        return {name: ARGUMENTS[name] for name in self.arguments}

    @property
    def frame(self):
        return FRAME[list(self.columns)]


def fair(objective="facility_location", **parameters):
    return FairCoverSelector(objective, **{"n_samples": N_PICKS, "group_by": "sex", "refine": 0.2} | parameters)


MIXTURE = Mixture([(0.7, "facility_location"), (0.3, "scores")])
ALL_COLUMNS, MARGINALS = tuple(FRAME), {"group_by": ["sex", "town"], "marginals": True}
EACH_ALONE = ("initial", "sample_weight", "candidates", "query", "existing")
REQUESTS = {
    **{name: Request(fair(), (name,)) for name in EACH_ALONE},
    "y and groups": Request(fair(group_by=None), ("y", "groups"), FEATURES),
    "costs": Request(KnapsackPartitionSelector(budget=30, group_by="sex", refine=0.2), ("costs", "candidates")),
    "scores": Request(fair("scores"), ("scores", "candidates", "existing")),
    "mixture": Request(fair(MIXTURE), ("scores", "sample_weight")),
    "table": Request(fair(features="table"), (), ALL_COLUMNS),
    "marginals": Request(fair(**MARGINALS), ("sample_weight", "candidates"), ALL_COLUMNS),
    "distribution": Request(fair(Distribution(), features="table"), ("candidates",), ALL_COLUMNS),
    "distribution, query": Request(fair(Distribution()), ("query",)),
    "distribution, marginals": Request(fair(Distribution(), **MARGINALS), ("sample_weight",), ALL_COLUMNS),
}


def in_one_process(request):
    return clone(request.selector).fit(request.frame, **request.given)


def on_dask(request):
    with dask.config.set(scheduler="synchronous"):
        return clone(request.selector).fit(dd.from_pandas(request.frame, npartitions=3), **request.given)


def on_a_stream(request, chunk_rows=700):
    stream, given = StreamingSelector(request.selector), request.given
    others = {name: given.pop(name) for name in OTHER_ROWS if name in given}
    for start in range(0, N_ROWS, chunk_rows):
        rows = slice(start, start + chunk_rows)
        stream.partial_fit(request.frame[rows], **{name: values[rows] for name, values in given.items()}, **others)
        others = {}
    return stream


@pytest.fixture(autouse=True)
def small_pools(monkeypatch):
    """So that rows are dropped and sampled as they are from large data."""
    monkeypatch.setattr(pool, "_LEAST_BUFFER", 500)
    monkeypatch.setattr(sizing, "_LEAST_POOL", 400)
    monkeypatch.setattr(sizing, "_LEAST_SPARE", 100)
    monkeypatch.setattr(_distribution.objective, "_LEAST_POOL", 700)


def drifts(request, rows):
    """Of each column: the Kolmogorov-Smirnov distance, or total variation."""
    data = request.given.get("query", request.frame)
    weights = request.given.get("sample_weight", np.ones(len(data)))
    found = {}
    for name in data:
        subset = FRAME[name].iloc[rows].value_counts(normalize=True)
        excess = subset.sub(pd.Series(weights / weights.sum()).groupby(data[name].to_numpy()).sum(), fill_value=0)
        found[name] = excess.sort_index().cumsum().abs().max() if name in FEATURES else excess.abs().sum() / 2
    return found


def mean_distance(request, rows):
    """Squared, from each row that is to be represented to the nearest row that may represent it."""
    given, points = request.given, X
    if request.selector.features == "table":
        points = np.hstack([X / X.std(axis=0), pd.get_dummies(FRAME["town"]).to_numpy()])
    clients = given["query"].to_numpy() if "query" in given else points
    distances = cdist(clients, points[rows], "sqeuclidean")
    if "query" not in given and not request.selector.marginals:
        for labels in (ARGUMENTS["groups"], given.get("y", ARGUMENTS["groups"])):
            distances[labels[:, None] != labels[rows]] = np.inf
    if "existing" in given:
        distances = np.hstack([distances, cdist(clients, given["existing"], "sqeuclidean")])
    return np.average(distances.min(axis=1), weights=given.get("sample_weight"))


def error(request, rows):
    objective = request.selector.objective
    if isinstance(objective, Distribution):
        return np.mean(list(drifts(request, rows).values()))
    if objective == "scores":
        return 2 - ARGUMENTS["scores"][rows].mean()
    return mean_distance(request, rows)


@cache
def reference_rows(name):
    return in_one_process(REQUESTS[name]).indices_


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("path", [on_dask, on_a_stream])
@pytest.mark.parametrize("name", REQUESTS)
def test_each_path_keeps_the_constraints_and_comes_near_one_process(name, path):
    request = REQUESTS[name]
    fitted, given = path(request), request.given
    rows, weights = fitted.indices_, given.get("sample_weight", np.ones(N_ROWS))

    assert given.get("candidates", np.ones(N_ROWS, bool))[rows].all()
    assert set(np.flatnonzero(given.get("initial", []))) <= set(rows)
    for column in ("sex", "town") if request.selector.marginals else ("sex",):
        codes = pd.factorize(FRAME[column])[0]
        masses = np.bincount(codes, weights)
        if "costs" in given:
            assert (np.bincount(codes[rows], given["costs"][rows]) <= 30 * masses / masses.sum() + 1e-9).all()
        else:
            assert len(set(rows)) == N_PICKS
            assert is_fair(rows, codes, exact_bounds(masses.astype(int).tolist(), 0.1))

    # So few rows leave much to chance. benchmarks/cluster.py measures the loss on real data.
    assert error(request, rows) <= 1.25 * error(request, reference_rows(name))
    if name == "mixture":
        assert given["scores"][rows].sum() >= 0.95 * given["scores"][reference_rows(name)].sum()
    expected = drifts(request, rows)
    if "existing" not in given:
        assert {column: fitted.report().drift[column] for column in expected} == pytest.approx(expected, abs=1e-6)


def test_every_argument_of_fit_is_in_some_request():
    """A new argument fails here until the streams take it and the test above runs it."""
    names = set(inspect.signature(KnapsackPartitionSelector.fit).parameters)
    assert names == set(inspect.signature(StreamingSelector.fit).parameters)
    assert names == set(inspect.signature(StreamingSelector.partial_fit).parameters)
    assert names - {"self", "X"} == {name for request in REQUESTS.values() for name in request.arguments}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["existing", "marginals", "distribution, query"])
def test_a_stream_does_not_depend_on_its_chunks(name):
    assert np.array_equal(on_a_stream(REQUESTS[name], 333).ranking_, on_a_stream(REQUESTS[name]).ranking_)
