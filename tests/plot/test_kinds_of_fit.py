"""Plots of fits with marginals, other rows, weights and raw tables, and of the selectors that are not the four."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist
from sklearn.linear_model import LogisticRegression

from fairselect import FairCoverSelector, StreamingSelector, TableEncoder, TrainingSelector, plot
from tests.plot.test_plot import IMAGES, X, texts, tiles

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("ignore:No row was selected")

GROUPS = pd.DataFrame({"site": np.repeat(["a", "b", "c"], [50, 30, 20]), "shift": ["day", "night"] * 50})


def axes():
    return Figure().subplots()


@pytest.fixture(scope="module")
def marginal():
    return FairCoverSelector(n_samples=6, shares="equal", marginals=True, refine=0).fit(X, groups=GROUPS)


def test_shares_are_drawn_for_every_column_or_for_one(marginal):
    ax = plot.share_bars(marginal, ax=axes())
    assert texts(ax.get_yticklabels()) == ["site: a", "site: b", "site: c", "shift: day", "shift: night"]
    np.testing.assert_allclose(ax.containers[0].datavalues, [1 / 3] * 3 + [1 / 2] * 2)
    np.testing.assert_allclose(ax.containers[1].datavalues, [0.5, 0.3, 0.2, 0.5, 0.5])
    assert len(plot.share_radar(marginal, column="site", ax=axes()).get_xticks()) == 3
    with pytest.raises(ValueError, match=r"none of the selector's group columns, \['site', 'shift'\]"):
        plot.share_bars(marginal, column="age", ax=axes())
    with pytest.raises(ValueError, match="fitted with marginals=True"):
        plot.share_bars(FairCoverSelector(n_samples=3).fit(X), column="site", ax=axes())


def test_the_sheet_and_the_map_go_by_one_column(marginal):
    sheet = plot.contact_sheet(marginal, IMAGES, column="shift", ax=axes())
    assert texts(sheet.get_yticklabels()) == ["shift: day (3)", "shift: night (3)"]
    assert tiles(sheet, 2, 3) == [[row for row in marginal.ranking_ if row % 2 == odd] for odd in (0, 1)]
    for groups in (GROUPS, GROUPS.to_numpy(), GROUPS["shift"]):
        ax = plot.selection_map(marginal, X, groups=groups, column="shift", ax=axes())
        rows, selected = (dots.get_facecolors()[:, :3] for dots in ax.collections)
        np.testing.assert_array_equal(rows, np.tile(rows[:2], (50, 1)))
        np.testing.assert_array_equal(selected, rows[marginal.indices_])
    assert texts(plot.selection_map(marginal, X, ax=axes()).get_legend().get_texts()) == ["a", "b", "c"]


def test_of_many_tags_the_bars_show_the_commonest():
    tags = np.random.default_rng(0).random((100, 30)) < np.linspace(0.05, 0.6, 30)
    selector = FairCoverSelector(n_samples=20, marginals=True, tolerance=0.3, refine=0).fit(X, groups=tags)
    ax = plot.share_bars(selector, ax=axes())
    np.testing.assert_allclose(ax.containers[1].datavalues, np.sort(tags.mean(axis=0))[::-1][:20])
    assert "20 commonest of 30 tags" in ax.get_xlabel()
    assert texts(plot.contact_sheet(selector, IMAGES, ax=axes()).get_yticklabels()) == ["all (20)"]


def test_the_plots_show_weights_candidates_and_other_rows():
    given = {"sample_weight": [1, 3] * 50, "candidates": np.arange(60), "query": X[:7] + 1, "existing": X[:2] - 1}
    selector = FairCoverSelector(n_samples=4).fit(X, **given)
    ax = plot.selection_map(selector, X, **given, ax=axes())
    expected = X[:60], X[60:], given["query"], given["existing"], X[selector.indices_]
    for dots, points in zip(ax.collections, expected, strict=True):
        np.testing.assert_allclose(dots.get_offsets(), points)
    assert ax.collections[0].get_sizes()[1] == 3 * ax.collections[0].get_sizes()[0]
    assert texts(ax.get_legend().get_texts()) == ["selected", "not candidates", "query rows", "existing rows"]
    assert (
        plot.coverage_curve(selector, ax=axes()).get_ylabel() == "Coverage of the query rows, beyond the existing rows"
    )
    assert "All rows, by weight" in texts(plot.share_bars(selector, ax=axes()).get_legend().get_texts())
    with pytest.raises(ValueError, match="query has 3 columns"):
        plot.selection_map(selector, X, query=np.ones((2, 3)), ax=axes())


def test_a_raw_table_is_mapped_as_it_was_encoded():
    frame = GROUPS.assign(hours=1000 * X[:, 0])
    selector = FairCoverSelector(n_samples=6, group_by="site", features="table").fit(frame)
    rows, query, _ = plot.selection_map(selector, frame, query=frame[:5], ax=axes()).collections
    encoded = TableEncoder().fit_transform(frame.drop(columns="site"))
    np.testing.assert_allclose(pdist(rows.get_offsets()), pdist(encoded), atol=1e-4)
    np.testing.assert_allclose(query.get_offsets(), rows.get_offsets()[:5], atol=1e-5)
    for layout in (X, pd.DataFrame(X, columns=["u", "v"])):
        np.testing.assert_array_equal(plot.selection_map(selector, layout, ax=axes()).collections[0].get_offsets(), X)


def test_a_stream_and_a_training_selection_are_drawn_too():
    frame = GROUPS[["site"]].assign(u=X[:, 0], v=X[:, 1])
    stream = StreamingSelector(FairCoverSelector(n_samples=10, group_by="site"))
    stream.partial_fit(frame[:50]).partial_fit(frame[50:])
    training = TrainingSelector(LogisticRegression(), n_samples=10).fit(X, X[:, 0] > 0)
    for selector, rows in ((stream, frame), (training, X)):
        marked = plot.selection_map(selector, rows, ax=axes()).collections[-1]
        np.testing.assert_allclose(marked.get_offsets(), X[selector.indices_])
        counts = list(selector.group_counts_.values())
        np.testing.assert_allclose(plot.share_bars(selector, ax=axes()).containers[0].datavalues * np.array(10), counts)
        shown = tiles(plot.contact_sheet(selector, IMAGES, ax=axes()), len(counts), max(counts))
        assert set(np.ravel(shown)) - {-1} == set(selector.indices_)
    assert plot.coverage_curve(stream, ax=axes()).lines[0].get_ydata()[-1] == pytest.approx(stream.coverage_)
    with pytest.raises(ValueError, match="TrainingSelector does not choose rows by coverage"):
        plot.coverage_curve(training, ax=axes())
