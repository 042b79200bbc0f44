"""Scores and Mixture against their formulas, and against brute force."""

import pickle
import re

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.datasets import load_digits

from fairselect import FairCoverSelector, KnapsackPartitionSelector, NonmonotoneCoverSelector
from fairselect.objectives import (
    CustomObjective,
    FacilityLocation,
    FeatureBased,
    GraphCut,
    LogDet,
    Mixture,
    RadiusCover,
    Scores,
)
from tests.objectives.requests import GROUPS, LIMITED, N_ROWS, combinations_of, valid_selections
from tests.objectives.test_radius_cover import plain_value
from tests.reference import plain_formula, saturated_total

RNG = np.random.default_rng(3)
X, SCORES = RNG.random((N_ROWS, 3)), RNG.random(N_ROWS)
GAMMA = 2.0
ARGUMENTS = combinations_of(
    sample_weight=RNG.uniform(0.5, 3, N_ROWS),
    candidates=[0, 1, 2, 3, 4, 5, 7, 8],
    query=RNG.random((6, 3)),
    existing=RNG.random((2, 3)),
    initial=[3],
)
DIGITS, DIGIT_CLASSES = (part[:500] for part in load_digits(return_X_y=True))
DOUBT = RNG.random(500)


def rbf(A, B):
    return np.exp(-GAMMA * cdist(A, B, "sqeuclidean"))


def plain_facility(*, sample_weight=None, query=None, existing=None, **_):
    clients = X if query is None else query
    weights = np.ones(len(clients)) if sample_weight is None or query is not None else sample_weight
    free = np.zeros(len(clients)) if existing is None else rbf(clients, existing).max(axis=1)
    return lambda rows: weights @ (rbf(clients, X)[:, list(rows)] - free[:, None]).max(axis=1, initial=0)


def plain_log_det(*, existing=X[:0], **_):
    def volume(rows):
        return np.linalg.slogdet(np.eye(len(rows)) + rbf(rows, rows))[1]

    return lambda rows: volume(np.vstack([existing, X[list(rows)]])) - volume(existing)


def units_of(selector):
    notes = "\n".join(selector.report().notes)
    return [float(unit.replace(",", "")) for unit in re.findall(r"of the (\S+) that it can gain alone", notes)]


def check_against_brute_force(selector, value_of, valid):
    best = max(map(value_of, valid))
    assert selector.value_ == pytest.approx(value_of(selector.indices_), rel=1e-6)
    assert selector.gains_.sum() == pytest.approx(selector.value_, rel=1e-6)
    assert selector.bound_ >= best - 1e-6 * abs(best)
    if selector.algorithm == "auto":
        assert set(selector.indices_) in map(set, valid)
        assert selector.value_ == pytest.approx(best, rel=1e-6)


@pytest.mark.filterwarnings("ignore:No row was selected")
@pytest.mark.parametrize("algorithm", ["auto", "block"])
@pytest.mark.parametrize("shift", [0, -0.5, -2])
@pytest.mark.parametrize("given", ["plain", "candidates", "initial"])
@pytest.mark.parametrize("request_", LIMITED)
def test_scores_of_any_sign_against_brute_force(request_, given, shift, algorithm):
    selector, allows, extra = LIMITED[request_]
    selector, scores = clone(selector).set_params(objective="scores", algorithm=algorithm, certify=True), SCORES + shift
    selector.fit(X, groups=GROUPS, scores=scores, **ARGUMENTS[given], **extra)
    check_against_brute_force(selector, lambda rows: scores[rows].sum(), valid_selections(allows, ARGUMENTS[given]))
    assert np.array_equal(selector.gains_, scores[selector.ranking_])


@pytest.mark.parametrize("shift", [0, -0.5])
def test_scores_reach_a_target_with_the_fewest_rows(shift):
    scores = SCORES + shift
    selector = FairCoverSelector(Scores(), coverage=0.7, certify=True).fit(X, scores=scores)
    fewest = np.searchsorted(np.sort(scores.clip(0))[::-1].cumsum(), 0.7 * scores.clip(0).sum()) + 1
    assert len(selector.indices_) == selector.bound_ == fewest


def test_coverage_rises_along_negative_scores():
    selector = FairCoverSelector(Scores(), n_samples=4).fit(X, scores=-SCORES)
    assert (np.diff(selector.coverage_path_, prepend=0) > 0).all()
    assert selector.coverage_path_[-1] == pytest.approx(selector.coverage_)


@pytest.mark.parametrize("algorithm", ["auto", "block"])
@pytest.mark.parametrize("given", ARGUMENTS)
@pytest.mark.parametrize("request_", LIMITED)
def test_a_mixture_against_brute_force(request_, given, algorithm):
    selector, allows, extra = LIMITED[request_]
    arguments, weights = ARGUMENTS[given], [0.5, 0.2, 0.3]
    objectives = FacilityLocation("rbf", GAMMA, within_groups=False), Scores(), LogDet(gamma=GAMMA)
    formulas = plain_facility(**arguments), lambda rows: SCORES[rows].sum(), plain_log_det(**arguments)
    mixture = Mixture(list(zip(weights, objectives, strict=True)))
    selector = clone(selector).set_params(objective=mixture, algorithm=algorithm, certify=True, refine=3)
    selector.fit(X, groups=GROUPS, scores=SCORES, **arguments, **extra)
    scales = np.divide(weights, units_of(selector))
    valid = valid_selections(allows, arguments)
    check_against_brute_force(selector, lambda rows: scales @ [formula(rows) for formula in formulas], valid)


@pytest.mark.parametrize(
    "other",
    [GraphCut(n_neighbors=None), FeatureBased(), RadiusCover(0.5), CustomObjective(saturated_total)],
    ids=lambda other: type(other).__name__,
)
def test_every_kind_of_term_joins_the_certificate(other):
    selector, allows, _ = LIMITED["nonmonotone"]
    selector = clone(selector).set_params(objective=Mixture([(2, other), (1, "scores")]), certify=True, refine=3)
    selector.fit(X, groups=GROUPS, scores=SCORES - 0.3)
    formula = plain_value(X, 0.5) if isinstance(other, RadiusCover) else plain_formula(other, X)
    scales = np.divide([2, 1], units_of(selector))
    check_against_brute_force(
        selector, lambda rows: scales @ [formula(rows), (SCORES - 0.3)[rows].sum()], valid_selections(allows, {})
    )


@pytest.mark.parametrize("kind", [FairCoverSelector, KnapsackPartitionSelector, NonmonotoneCoverSelector])
def test_with_a_target_coverage_is_the_weighted_mean_of_the_terms(kind):
    mixture = Mixture([(3, FacilityLocation("rbf", GAMMA)), (1, Scores())])
    selector = kind(mixture, coverage=0.6, certify=True, refine=3).fit(X, scores=SCORES)
    facility = plain_facility()
    floor = max(facility([row]) for row in range(N_ROWS))

    def coverage(rows):
        return 0.75 * (facility(rows) - floor) / (N_ROWS - floor) + 0.25 * SCORES[rows].sum() / SCORES.sum()

    fewest = min(len(rows) for rows in valid_selections(len, {}) if coverage(rows) >= 0.6)
    assert selector.coverage_ == pytest.approx(coverage(selector.indices_))
    assert selector.bound_ <= fewest == len(selector.indices_)


def next_to_label(X=DIGITS, scores=DOUBT, terms=((0.5, "facility_location"), (0.5, "scores")), **parameters):
    selector = FairCoverSelector(Mixture(list(terms)), **{"n_samples": 30, "refine": 0} | parameters)
    return selector.fit(X, DIGIT_CLASSES, scores=scores)


def test_a_unit_is_what_the_term_gains_alone():
    facility = FairCoverSelector(n_samples=30, refine=0).fit(DIGITS, DIGIT_CLASSES)
    scores = FairCoverSelector("scores", n_samples=30).fit(DIGITS, DIGIT_CLASSES, scores=DOUBT)
    at_medoid = cdist(DIGITS, DIGITS, "sqeuclidean").sum(axis=0).min()
    assert units_of(next_to_label()) == pytest.approx([facility.coverage_ * at_medoid, scores.value_])


def test_the_units_of_X_and_of_the_scores_change_nothing():
    plain, rescaled = next_to_label(), next_to_label(DIGITS * 1e4 + 7, DOUBT * 1e-6)
    assert np.array_equal(plain.indices_, rescaled.indices_)
    assert plain.value_ == pytest.approx(rescaled.value_)
    assert np.array_equal(next_to_label(scores=DOUBT - 5).indices_, next_to_label(scores=DOUBT - 500).indices_)


def test_weight_moves_the_selection_from_one_term_to_the_other():
    fits = [next_to_label(terms=[(1 - weight, "facility_location"), (weight, "scores")]) for weight in (0, 0.3, 1)]
    assert (np.diff([DOUBT[fit.indices_].sum() for fit in fits]) > 0).all()
    assert np.array_equal(
        fits[0].indices_, FairCoverSelector(n_samples=30, refine=0).fit(DIGITS, DIGIT_CLASSES).indices_
    )
    assert set(fits[1].representative_) == set(fits[1].indices_)


@pytest.mark.parametrize("second", ["scores", "log_det"])
def test_local_search_improves_on_greedy(second):
    terms = [(0.7, "facility_location"), (0.3, second), (0, "scores")]
    greedy, searched = (next_to_label(terms=terms, refine=refine, certify=True) for refine in (0, 1))
    assert searched.coverage_ > 1.005 * greedy.coverage_
    assert searched.gap_ < (0.005 if second == "scores" else 0.25)


@pytest.mark.parametrize(
    "objective", [Scores(), Mixture([(1, RadiusCover(25)), (1, Mixture([(1, "scores"), (1, "log_det")]))])], ids=repr
)
def test_marginals_hold_and_have_a_coverage_for_each_label(objective):
    columns = np.column_stack([DIGIT_CLASSES % 2, DIGIT_CLASSES < 3])
    selector = FairCoverSelector(objective, n_samples=10, shares="equal", marginals=True, certify=True, refine=0.1)
    selector.fit(DIGITS, groups=columns, scores=DOUBT)
    assert columns[selector.indices_].sum(axis=0).tolist() == [5, 5]
    assert selector.value_ <= selector.bound_
    assert all(0 < group.coverage < 1 for group in selector.report().groups)


def test_one_pick_still_has_units():
    selector = FairCoverSelector(Mixture([(1, "facility_location"), (1, "scores")]), n_samples=1).fit(X, scores=SCORES)
    assert units_of(selector)[0] == pytest.approx(cdist(X, X, "sqeuclidean").sum(axis=0).min())


def test_terms_are_reached_by_set_params_and_survive_clone_and_pickle():
    terms = [(0.5, FacilityLocation()), (0.2, "scores"), (0.2, LogDet()), (0.1, LogDet("cosine"))]
    original = FairCoverSelector(Mixture(terms), n_samples=3)
    changes = {
        "objective__facility_location__kernel": "rbf",
        "objective__scores_weight": 0.9,
        "objective__log_det_1__gamma": 3.0,
    }
    changed = pickle.loads(pickle.dumps(clone(clone(original).set_params(**changes))))
    assert changes.items() <= changed.get_params().items()
    assert changed.objective.terms[1][0] == 0.9
    assert terms[0][1].kernel == "euclidean"
    assert changed.set_params(**changed.get_params()).fit(X, scores=SCORES).value_ > 0
    assert isinstance(changed.set_params(objective__scores=FeatureBased()).objective.terms[1][1], FeatureBased)
    with pytest.raises(ValueError, match="log_det_2"):
        changed.set_params(objective__log_det__gamma=1)


@pytest.mark.parametrize(
    ("objective", "arguments", "message"),
    [
        (Scores(), {}, "Scores needs scores"),
        (Scores(), {"scores": SCORES, "query": X}, "no use for query"),
        (Scores(), {"scores": SCORES * np.nan}, "scores has 10 NaN"),
        (Mixture([(1, "scores"), (1, "log_det")]), {}, "needs scores"),
        (Mixture([(1, "scores"), (1, "log_det")]), {"scores": SCORES, "query": X}, "no use for query"),
        (Mixture([(1, "log_det")]), {"scores": SCORES}, "no use for scores"),
        (Mixture([]), {}, "list of"),
        (Mixture([LogDet()]), {}, "pair"),
        (Mixture([(LogDet(), 1)]), {}, r"\(weight, objective\)"),
        (Mixture([(-1, LogDet())]), {}, "weight of log_det"),
        (Mixture([(0, LogDet())]), {}, "positive weight"),
        (Mixture([(1, LogDet)]), {}, "parentheses"),
        (Mixture([(1, LogDet(gamma=-1))]), {}, "gamma"),
        (Mixture([(1, LogDet()), (1, GraphCut())]), {}, "monotone"),
    ],
)
def test_bad_input_is_named(objective, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        FairCoverSelector(objective, n_samples=2).fit(X, **arguments)
