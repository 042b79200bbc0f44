"""``marginals=True`` as a user meets it: containers, objectives, attributes and refusals."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import milp
from scipy.spatial.distance import cdist

from benchmarks import datasets
from benchmarks.marginals import count_bounds, indicators, made_up_rows
from fairselect import (
    FairCoverSelector,
    KnapsackPartitionSelector,
    NonmonotoneCoverSelector,
    QuotaSelector,
)
from fairselect.objectives import (
    CustomObjective,
    FacilityLocation,
    FeatureBased,
    GraphCut,
    LogDet,
    Mixture,
    RadiusCover,
    Scores,
    SetCover,
)

pytestmark = pytest.mark.filterwarnings("ignore:No row was selected")

X, COLUMNS = made_up_rows(600)
GROUPS = COLUMNS[["c0", "c2", "c4"]]


def selector(*objective, **parameters):
    return FairCoverSelector(*objective, **{"n_samples": 24, "marginals": True, "refine": 0.05} | parameters)


def counted(groups, rows):
    return {
        (name, label): int((groups[name].iloc[rows] == label).sum()) for name in groups for label in set(groups[name])
    }


@pytest.mark.parametrize(
    ("objective", "features"),
    [
        (FacilityLocation(), X),
        (FacilityLocation(n_neighbors=16), X),
        (LogDet(), X),
        (RadiusCover(4.0), X),
        (GraphCut(redundancy=0.2), X),
        (FeatureBased(), np.abs(X)),
        (SetCover(), X > 1.5),
        (CustomObjective(lambda X, rows: np.sqrt(X[rows].sum(axis=0)).sum()), np.abs(X)),
    ],
)
def test_every_objective_holds_the_shares_and_repeats(objective, features):
    first, second = (selector(objective, shares="equal", tolerance=0).fit(features, groups=GROUPS) for _ in range(2))
    assert first.group_counts_ == counted(GROUPS, first.indices_)
    assert all(count == 24 / GROUPS[name].nunique() for (name, _), count in first.group_counts_.items())
    assert first.ranking_.tolist() == second.ranking_.tolist()
    rough = selector(objective, shares="equal", tolerance=0, refine=0).fit(features, groups=GROUPS)
    assert first.value_ >= rough.value_


def test_columns_go_by_their_names_or_else_their_positions():
    frame = pd.DataFrame(X).rename(columns=str).join(GROUPS)
    expected = selector(group_by=list(GROUPS)).fit(frame)
    assert expected.selected_groups_ == list(GROUPS.iloc[expected.indices_].itertuples(index=False, name=None))
    for groups in (GROUPS, [GROUPS[name] for name in GROUPS]):
        assert selector().fit(X, groups=groups).group_counts_ == expected.group_counts_
    by_position = selector().fit(X, groups=GROUPS.to_numpy())
    assert by_position.group_counts_ == counted(GROUPS.set_axis(range(3), axis=1), expected.indices_)
    assert set(selector().fit(X, GROUPS["c0"]).group_counts_) == {("c0", 0), ("c0", 1)}


def test_each_column_follows_its_own_rule():
    shares = {"c0": {0: 3, 1: 2}, "c4": "balanced"}
    counts = selector(n_samples=400, shares=shares, tolerance=0, refine=0).fit(X, groups=GROUPS).group_counts_
    assert (counts["c0", 0], counts["c0", 1]) == (240, 160)
    for label, n_rows in GROUPS["c2"].value_counts().items():
        assert abs(counts["c2", label] - n_rows * 400 / 600) < 1
    alone = FairCoverSelector(n_samples=400, shares="balanced", tolerance=0, refine=0).fit(X, groups=GROUPS["c4"])
    assert all(abs(counts["c4", label] - count) <= 1 for label, count in alone.group_counts_.items())


def test_tags_are_read_alike_dense_or_sparse_and_as_y():
    tags = np.column_stack([X[:, :10] > 1, np.zeros(600, bool), np.ones(600, bool)]).astype(int)
    expected = selector().fit(X, groups=tags)
    assert expected.group_counts_ == counted(pd.DataFrame(tags), expected.indices_)
    for arguments in ({"groups": sparse.coo_matrix(tags)}, {"y": sparse.csr_array(tags)}, {"y": tags}):
        fitted = selector().fit(X, **arguments)
        assert fitted.indices_.tolist() == expected.indices_.tolist()
        assert fitted.selected_groups_ == list(map(tuple, tags[fitted.indices_].tolist()))


def test_every_tag_of_corel5k_keeps_its_share():
    tags = datasets.corel5k()
    fitted = selector("set_cover", n_samples=200).fit(tags, groups=tags)
    counts, due = tags[fitted.indices_].sum(axis=0), 200 * tags.mean(axis=0)
    assert [fitted.group_counts_.get((tag, 1), 0) for tag in range(374)] == counts.tolist()
    assert ((np.floor(0.9 * due) <= counts) & (counts <= np.ceil(1.1 * due))).all()


def test_any_selected_row_represents_a_row_unless_y_has_classes():
    fitted = selector().fit(X, groups=GROUPS)
    assert (fitted.representative_ == fitted.indices_[cdist(X, X[fitted.indices_]).argmin(axis=1)]).all()
    y = COLUMNS["c1"].to_numpy()
    assert (y[selector().fit(X, y, groups=GROUPS).representative_] == y).all()


def test_weights_leave_every_column_its_shares():
    fitted = selector(n_samples=60, shares="equal").fit(X, groups=GROUPS)
    picked = GROUPS.iloc[fitted.indices_]
    for (name, label), count in fitted.group_counts_.items():
        assert fitted.weights_[picked[name] == label].sum() == pytest.approx(count, rel=1e-5)
    assert np.corrcoef(fitted.weights_, np.bincount(fitted.representative_)[fitted.indices_])[0, 1] > 0.7


def test_every_prefix_of_the_ranking_is_close_to_the_shares():
    fitted = selector(n_samples=96, shares="equal", tolerance=0).fit(X, groups=COLUMNS)
    for size in (12, 24, 48):
        for (name, _), count in counted(COLUMNS, fitted.ranking_[:size]).items():
            assert abs(count - size / COLUMNS[name].nunique()) <= 2
    assert fitted.gains_[1:25].mean() > 2 * fitted.gains_[-24:].mean()


def test_a_labels_coverage_is_that_of_its_rows():
    fitted, distances = selector().fit(X, groups=GROUPS), cdist(X, X, "sqeuclidean")
    left, at_first = distances[:, fitted.indices_].min(axis=1), distances[distances.sum(axis=1).argmin()]
    for line in fitted.report().groups:
        rows = GROUPS[line.label[0]] == line.label[1]
        assert line.coverage == pytest.approx(1 - left[rows].sum() / at_first[rows].sum(), abs=1e-4)


def test_scores_reach_the_optimum_of_an_integer_program():
    scores, (low, high) = np.random.default_rng(0).normal(size=600), count_bounds(GROUPS, 24, "equal")
    best = -milp(-scores, constraints=(indicators(GROUPS), low, high), integrality=1, bounds=(0, 1)).fun
    fitted = selector(Scores(), shares="equal", tolerance=0, refine=0.3, certify=True)
    fitted.fit(X, groups=GROUPS, scores=scores)
    assert fitted.value_ == pytest.approx(best, rel=0.01)
    assert best - 1e-9 <= fitted.bound_ <= 1.01 * best


def test_a_mixture_holds_the_shares():
    mixture = Mixture([(0.7, FacilityLocation()), (0.3, Scores())])
    fitted = selector(mixture, shares="equal", tolerance=0).fit(X, groups=GROUPS, scores=np.abs(X[:, 0]))
    assert all(line.selected == 24 / GROUPS[line.label[0]].nunique() for line in fitted.report().groups)


def test_the_report_has_a_line_for_each_label_and_survives_pickling():
    fitted = pickle.loads(pickle.dumps(selector(shares={"c0": "equal"}).fit(X, groups=GROUPS)))
    lines = {line.label: line for line in fitted.report().groups}
    assert {label: line.selected for label, line in lines.items()} == fitted.group_counts_
    assert {label: line.rows for label, line in lines.items()} == counted(GROUPS, np.arange(600))
    assert (lines["c0", 0].low, lines["c0", 0].high) == pytest.approx((0.45, 0.55))
    assert b"fairselect._" not in pickle.dumps(fitted)


@pytest.mark.parametrize(
    ("refuser", "message"),
    [
        (KnapsackPartitionSelector(marginals=True), "KnapsackPartitionSelector does not take marginals=True"),
        (NonmonotoneCoverSelector(marginals=True), "NonmonotoneCoverSelector does not take marginals=True"),
        (QuotaSelector(quotas=2, marginals=True), "QuotaSelector does not take marginals=True"),
        (selector(algorithm="block"), "marginals=True does not work with algorithm='block'"),
        (selector(marginals="yes"), "marginals must be one of"),
        (selector(marginals=False, shares={"c0": "equal"}), "needs marginals=True"),
        (selector(shares={"c9": "equal"}), r"no group column: \['c9'\]"),
        (selector(shares={"c0": "even"}), "column 'c0': shares must be one of"),
        (selector(shares={"c0": "equal", "c2": 0.5}), "column 'c2': shares must be one of"),
        (selector(shares={"c2": {0: 1, 1: 1}}), r"column 'c2': shares lacks the groups \[2\]"),
        (selector(n_samples=601), "X has only 600 rows"),
    ],
)
def test_refusals_name_their_cause(refuser, message):
    with pytest.raises(ValueError, match=message):
        refuser.fit(X, groups=GROUPS)


def test_inputs_that_cannot_work_are_refused():
    with pytest.raises(ValueError, match="marginals=True needs group columns"):
        selector().fit(X)
    with pytest.raises(ValueError, match="column 'c2' of groups has 1 missing"):
        selector().fit(X, groups=GROUPS.assign(c2=GROUPS["c2"].where(GROUPS.index != 3)))
    with pytest.raises(ValueError, match=r"candidates meets the shares of the column 'c0'"):
        selector().fit(X, groups=GROUPS, candidates=GROUPS["c0"] == 0)
    with pytest.raises(ValueError, match=r"that holds initial meets the shares of the column 'c0'"):
        selector().fit(X, groups=GROUPS, initial=np.flatnonzero(GROUPS["c0"] == 1)[:20])
