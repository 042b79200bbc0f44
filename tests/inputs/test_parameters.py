"""Bad or contradictory parameters are refused by name, before X is read."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from fairselect import FairCoverSelector, KnapsackPartitionSelector, NonmonotoneCoverSelector, QuotaSelector
from fairselect.objectives import CustomObjective, FacilityLocation, FeatureBased, GraphCut, LogDet, SetCover
from tests.estimators.cases import GROUPS, LIMITED, OBJECTIVES, TARGETED, X, each

NOT_NUMBERS = ["0.5", [1], np.nan, np.inf, -1.5]
BAD_VALUES = {
    "coverage": [*NOT_NUMBERS, 0, 80, True],
    "threshold": [*NOT_NUMBERS, 0],
    "n_samples": [*NOT_NUMBERS, 0, -1, 0.0, 5.0, True],
    "budget": [*NOT_NUMBERS, True],
    "quotas": [*NOT_NUMBERS, None, 0, 2.5, True, {}, {"a": -1}, {"a": 0}],
    "shares": ["Equal", None, 0.5, [0.5, 0.5], {}, {"a": -1}, {"a": 0}, {"a": np.nan}, {"a": "1"}, {"a": (0.6, 0.4)}],
    "tolerance": [*NOT_NUMBERS, None, 10],
    "algorithm": ["lazy", None, ["auto"]],
    "refine": [*NOT_NUMBERS, None],
    "certify": ["yes", None, 2],
    "marginals": ["yes", None, 2],
    "epsilon": [*NOT_NUMBERS, None, 0, 1],
    "alpha": [*NOT_NUMBERS, None, 0],
    "delta": [*NOT_NUMBERS, None, 0, 1],
    "max_trials": [*NOT_NUMBERS, 0, 2.5],
    "random_state": [*NOT_NUMBERS, -1],
    "n_jobs": [*NOT_NUMBERS, 0],
    "verbose": ["loud", None],
    "features": ["text", None, 1],
    "objective": ["FacilityLocation", "custom_objective"],
}
BAD_OBJECTIVES = [
    *((kind(kernel=kernel), "kernel") for kind in (FacilityLocation, LogDet, GraphCut) for kernel in ("linear", None)),
    *((kind("rbf", gamma), "gamma") for kind in (FacilityLocation, LogDet, GraphCut) for gamma in (0, "scale", np.nan)),
    *((kind(n_neighbors=count), "n_neighbors") for kind in (FacilityLocation, GraphCut) for count in (0, 2.5, "all")),
    *((kind(redundancy=value), "redundancy") for kind in (FacilityLocation, GraphCut) for value in (-1, None, "1")),
    (FacilityLocation(within_groups="no"), "within_groups"),
    (FeatureBased("cube"), "concave"),
]


class Unreadable:
    def __array__(self, *arguments, **options):
        raise AssertionError("X was read")


@each(LIMITED)
def test_each_bad_value_is_named(selector):
    for name in selector.get_params(deep=False).keys() - {"group_by", "cost_by"}:
        for value in BAD_VALUES[name]:
            with pytest.raises(ValueError, match=rf"^{name}\b"):
                clone(selector).set_params(**{name: value}).fit(Unreadable())


@each(LIMITED)
def test_bad_parameters_of_the_objective(selector):
    for objective, name in BAD_OBJECTIVES:
        with pytest.raises(ValueError, match=f"^{name} must be"):
            clone(selector).set_params(objective=objective).fit(Unreadable())
    for weights in ([-1] * 8, [np.nan] * 8, "heavy", np.ones((8, 1))):
        with pytest.raises(ValueError, match="weight"):
            clone(selector).set_params(objective=SetCover(weights)).fit(X)


@each(LIMITED)
@pytest.mark.parametrize(
    ("objective", "cure"),
    [(LogDet, "with parentheses"), (len, "CustomObjective"), (100, "by keyword"), (CustomObjective(3), "function")],
)
def test_what_cannot_be_an_objective(selector, objective, cure):
    with pytest.raises(TypeError, match=cure):
        clone(selector).set_params(objective=objective).fit(Unreadable())


@pytest.mark.parametrize(
    ("kind", "limit"),
    [(FairCoverSelector, "n_samples"), (KnapsackPartitionSelector, "budget"), (NonmonotoneCoverSelector, "budget")],
)
def test_one_target_or_one_limit(kind, limit):
    for first, second in (("coverage", "threshold"), ("coverage", limit), ("threshold", limit)):
        with pytest.raises(ValueError, match=f"{first} and {second} are both set"):
            kind(**{first: 1, second: 1}).fit(Unreadable())
    assert kind().fit(X).indices_.tolist() == kind(coverage=0.8).fit(X).indices_.tolist()


@pytest.mark.parametrize("kind", [FairCoverSelector, KnapsackPartitionSelector])
@pytest.mark.parametrize("objective", [OBJECTIVES["redundancy"], "graph_cut", CustomObjective(max, monotone=False)])
def test_an_objective_that_is_not_monotone_is_sent_elsewhere(kind, objective):
    with pytest.raises(ValueError, match=r"needs a monotone objective.*NonmonotoneCoverSelector"):
        kind(objective).fit(Unreadable())


@each(LIMITED | TARGETED)
def test_keys_must_be_exactly_the_groups(selector):
    name, known = "quotas" if isinstance(selector, QuotaSelector) else "shares", r"The groups are \['a', 'b', 'c'\]"
    for mapping, message in (
        ({"a": 1, "B": 1, "c": 1}, rf"match no group: \['B'\]. {known}"),
        ({"a": 1, "c": 1}, rf"lacks the groups \['b'\]. {known}. Give 0"),
        (pd.Series(1, list("abcc")), "lists a label twice"),
    ):
        with pytest.raises(ValueError, match=message):
            clone(selector).set_params(**{name: mapping}).fit(X, GROUPS)
    with pytest.raises(ValueError, match="as fit got no groups"):
        clone(selector).set_params(**{name: {"a": 1}}).fit(X)


@pytest.mark.parametrize(
    ("pair", "message"), [((0.4, 0.5), "lower bounds in shares sum to 1.2"), ((0.1, 0.3), "upper bounds.*sum to 0.9")]
)
def test_bounds_that_no_selection_meets(pair, message):
    with pytest.raises(ValueError, match=message):
        FairCoverSelector(shares=dict.fromkeys("abc", pair)).fit(X, GROUPS)


@pytest.mark.parametrize("kind", [KnapsackPartitionSelector, NonmonotoneCoverSelector])
def test_only_the_fair_selector_takes_bounds_and_balanced(kind):
    with pytest.raises(ValueError, match="only FairCoverSelector takes"):
        kind(shares=dict.fromkeys("abc", (0.2, 0.5))).fit(X, GROUPS)
    with pytest.raises(ValueError, match=r"one of \['proportional', 'equal'\]"):
        kind(shares="balanced").fit(X, GROUPS)


@each(LIMITED)
def test_numpy_scalars_and_series_serve_as_parameters(selector):
    name = "quotas" if isinstance(selector, QuotaSelector) else "shares"
    plain = {name: {"a": 1, "b": 2, "c": 3}, "refine": 0.5, "random_state": 1, "n_jobs": 1, "certify": True}
    other = {key: pd.Series(value) if key == name else np.array(value)[()] for key, value in plain.items()}
    expected, fitted = (clone(selector).set_params(**given).fit(X, GROUPS) for given in (plain, other))
    assert (fitted.ranking_.tolist(), fitted.bound_) == (expected.ranking_.tolist(), expected.bound_)


@each(LIMITED)
def test_every_kind_of_random_state(selector):
    for random_state in (None, np.random.RandomState(0), np.random.default_rng(0)):
        assert clone(selector).set_params(random_state=random_state).fit(X, GROUPS).value_ > 0


def test_nested_parameters_reach_the_objective():
    selector = FairCoverSelector(LogDet(), n_samples=4)
    assert clone(selector).set_params(objective__gamma=1e3).fit(X).value_ == pytest.approx(4 * np.log(2))
    assert selector.objective.gamma is None
