import io
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image
from scipy import sparse
from scipy.spatial.distance import pdist
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from fairselect import FairCoverSelector, FitOnSubset, KnapsackPartitionSelector, QuotaSelector, plot
from fairselect.objectives import SetCover

matplotlib.use("agg")

X = np.random.default_rng(0).normal(size=(100, 2))
GROUPS = np.repeat(["a", "b", "c"], [50, 30, 20])
# Each image is as bright as its position, so a tile tells which one it shows.
IMAGES = np.broadcast_to(np.arange(100, dtype=np.uint8)[:, None, None], (100, 6, 6))


@pytest.fixture(scope="module")
def selector():
    return FairCoverSelector(n_samples=12, shares="equal").fit(X, groups=GROUPS)


@pytest.fixture
def ax():
    yield Figure().subplots()
    pyplot.close("all")


def texts(artists):
    return [artist.get_text() for artist in artists]


def tiles(ax, rows, columns):
    sheet = np.asarray(ax.images[0].get_array())
    height, width = sheet.shape[0] // rows, sheet.shape[1] // columns
    centres = sheet[height // 2 :: height, width // 2 :: width]
    return np.where(centres[..., 3], centres[..., 0].astype(int), -1).tolist()


def test_the_sheet_shows_each_groups_images_in_rank_order(selector, ax):
    assert plot.contact_sheet(selector, IMAGES, columns=3, ax=ax) is ax
    ranked = [[at for at in selector.ranking_ if GROUPS[at] == label] for label in "abc"]
    assert tiles(ax, 6, 3) == [row for found in ranked for row in (found[:3], [found[3], -1, -1])]
    assert texts(ax.get_yticklabels()) == ["a (4)", "b (4)", "c (4)"]

    short = plot.contact_sheet(selector, IMAGES, max_per_group=2)
    assert tiles(short, 3, 2) == [found[:2] for found in ranked]
    assert texts(short.get_yticklabels())[0] == "a (2 of 4)"


def test_a_group_without_picks_keeps_its_row(ax):
    selector = QuotaSelector(quotas={"a": 1, "b": 0, "c": 1}).fit(X, groups=GROUPS)
    plot.contact_sheet(selector, IMAGES, ax=ax)
    assert tiles(ax, 3, 1) == [[selector.indices_[0]], [-1], [selector.indices_[1]]]


def test_bars_show_shares_and_bounds(selector, ax):
    assert plot.share_bars(selector, ax=ax) is ax
    selected, population, bounds = ax.containers
    np.testing.assert_allclose(selected.datavalues, [1 / 3] * 3)
    np.testing.assert_allclose(population.datavalues, [0.5, 0.3, 0.2])
    np.testing.assert_allclose(np.array(bounds.lines[2][0].get_segments())[..., 0], [[0.3, 1.1 / 3]] * 3)
    assert texts(ax.get_yticklabels()) == ["a", "b", "c"]


def test_the_radar_takes_the_place_of_plain_axes(selector):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    radar = plot.share_radar(selector, ax=right)
    assert figure.axes == [left, radar] and radar.get_subplotspec().colspan == range(1, 2)
    np.testing.assert_allclose([line.get_ydata() for line in radar.lines], [[1 / 3] * 4, [0.5, 0.3, 0.2, 0.5]])
    radii = radar.collections[0].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose([radii.min(), radii.max()], [0.3, 1.1 / 3])
    assert plot.share_radar(selector, ax=radar) is radar


def test_the_curve_is_the_coverage_of_each_prefix(ax):
    tags = np.random.default_rng(0).random((100, 40)) < 0.08
    selector = FairCoverSelector(SetCover(), coverage=0.9).fit(tags)
    plot.coverage_curve(selector, label="tags", ax=ax)
    covered = np.logical_or.accumulate(tags[selector.ranking_]).sum(axis=1) / tags.any(axis=0).sum()
    np.testing.assert_allclose(ax.lines[0].get_xydata(), np.c_[np.arange(len(covered)) + 1, covered])
    assert ax.lines[1].get_ydata()[0] == 0.9 and texts(ax.get_legend().get_texts()) == ["tags"]


def test_the_first_rows_negative_coverage_does_not_flatten_the_curves(selector, ax):
    larger = FairCoverSelector(n_samples=60).fit(X, groups=GROUPS)
    assert selector.coverage_path_[0] < -1
    for fitted in [selector, larger]:
        bottom, top = plot.coverage_curve(fitted, ax=ax).get_ylim()
        assert bottom == 0 and fitted.coverage_ < top < 1.2 * fitted.coverage_


def test_the_map_marks_the_selection_in_its_groups_colours(selector, ax):
    plot.selection_map(selector, X, groups=pd.Series(GROUPS), ax=ax)
    everything, marked = ax.collections
    np.testing.assert_array_equal(marked.get_offsets(), X[selector.indices_])
    colours = everything.get_facecolors()[:, :3]
    np.testing.assert_array_equal(marked.get_facecolors()[:, :3], colours[selector.indices_])
    assert len(np.unique(colours, axis=0)) == 3


@pytest.mark.parametrize("container", [np.asarray, sparse.coo_array, pd.DataFrame])
def test_the_map_finds_the_plane_that_the_data_lie_in(selector, ax, container):
    basis = np.linalg.qr(np.random.default_rng(1).normal(size=(9, 2)))[0]
    plot.selection_map(selector, container(X @ basis.T), ax=ax)
    np.testing.assert_allclose(pdist(ax.collections[0].get_offsets()), pdist(X), atol=1e-8)


def test_the_map_leaves_out_group_and_cost_columns(ax):
    frame = pd.DataFrame({"u": X[:, 0], "g": GROUPS, "h": X[:, 0] > 0, "v": X[:, 1], "price": 2.0})
    selector = KnapsackPartitionSelector(budget=40, group_by=["g", "h"], cost_by="price").fit(frame)
    plot.selection_map(selector, frame, groups=frame[["g", "h"]], ax=ax)
    np.testing.assert_array_equal(ax.collections[0].get_offsets(), X)
    assert "a, True" in texts(ax.get_legend().get_texts())
    assert len(plot.share_bars(selector).patches) == 12


def test_the_selector_is_found_inside_a_pipeline(ax):
    model = make_pipeline(StandardScaler(), FitOnSubset(FairCoverSelector(n_samples=10), LogisticRegression()))
    plot.share_bars(model.fit(X, GROUPS), ax=ax)
    np.testing.assert_allclose(ax.containers[0].datavalues, [0.5, 0.3, 0.2])


def test_labels_and_file_names_stay_text(tmp_path, ax):
    labels = [r"$\nonsense{$", "<b>$5 to $9</b>", "_hidden"]
    paths = [tmp_path / f"$^{number}_$<b>.png" for number in range(3)]
    for path in paths:
        Image.new("L", (4, 4)).save(path)
    selector = FairCoverSelector(n_samples=3).fit(X[:3], groups=labels)
    for label in labels:
        plot.coverage_curve(selector, label=label, ax=ax)
    drawn = [
        (ax, labels),
        (plot.share_bars(selector), labels),
        (plot.share_radar(selector), labels),
        (plot.selection_map(selector, X[:3]), labels),
        (
            plot.contact_sheet(selector, paths, file_names=True),
            [f"{label} (1)" for label in labels] + [path.name for path in paths],
        ),
    ]
    for axes, wanted in drawn:
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            axes.figure.savefig(svg := io.BytesIO(), format="svg")
        assert set(wanted) <= {node.text for node in ElementTree.fromstring(svg.getvalue()).iter()}


def test_mistakes_are_named(selector):
    with pytest.raises(NotFittedError, match="fitted selector"):
        plot.share_bars(FairCoverSelector())
    with pytest.raises(ValueError, match="100 rows, but images has 12"):
        plot.contact_sheet(selector, IMAGES[selector.indices_])
    with pytest.raises(ValueError, match="columns must be"):
        plot.contact_sheet(selector, IMAGES, columns=0)
    with pytest.raises(ValueError, match="100 rows, but X has 5"):
        plot.selection_map(selector, X[:5])
    with pytest.raises(ValueError, match="pass their features"):
        plot.selection_map(selector, ["a.png"] * 100)
    with pytest.raises(ValueError, match="not one of the selector's groups"):
        plot.selection_map(selector, X, groups=np.zeros(100))
    with pytest.raises(ValueError, match="Use share_bars"):
        plot.share_radar(FairCoverSelector(n_samples=3).fit(X))
    assert pyplot.get_fignums() == []
