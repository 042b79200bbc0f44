"""``report()`` as numbers, as text and as a notebook table."""

import base64
import io
import pickle
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from fairselect import FairCoverSelector, KnapsackPartitionSelector, QuotaSelector
from tests.estimators.cases import COMBINATIONS, GROUPS, X, counts_table, each, ignore_empty_groups

pytestmark = ignore_empty_groups


def html_table(report):
    return [
        ["".join(cell.itertext()) for cell in row] for row in ElementTree.fromstring(report._repr_html_()).iter("tr")
    ]


def report_on(labels):
    groups = [labels[row % len(labels)] for row in range(30)]
    return QuotaSelector(quotas=1, refine=0).fit(X, groups=groups).report()


@each(COMBINATIONS)
def test_text_and_html_agree_with_the_attributes(selector):
    fitted = clone(selector).set_params(certify=True).fit(X, GROUPS)
    report = fitted.report()
    frame = pd.DataFrame(report.groups).set_index("label")
    assert frame.selected.to_dict() == fitted.group_counts_
    assert frame.rows.tolist() == [10, 10, 10]
    assert frame.share.tolist() == pytest.approx(frame.selected / len(fitted.indices_))
    table, lines = html_table(report), str(report).splitlines()
    assert [" ".join(row).split() for row in table] == [line.split() for line in lines[2:6]]
    assert len({len(line) for line in lines[2:6]}) == 1
    for text in (str(report), report._repr_html_()):
        assert type(fitted).__name__ in text and type(fitted.objective).__name__ in text
        assert f"{len(fitted.indices_)} of 30 rows" in text
        assert f"{fitted.coverage_:.4f}" in text and f"gap {fitted.gap_:.2%}" in text


def test_the_text_of_a_small_report():
    rows, groups = [[0], [1], [2], [10], [11], [12], [13], [14]], list("aaabbbbb")
    lines = str(FairCoverSelector(n_samples=2, shares="equal").fit(rows, groups).report()).splitlines()
    assert [line.rpartition("  ")[0].rstrip() for line in lines[2:5]] == [
        "group  rows  of all  selected  share         bounds",
        "a         3   37.5%         1  50.0%  45.0% - 55.0%",
        "b         5   62.5%         1  50.0%  45.0% - 55.0%",
    ]
    # The similarity is 14 ** 2 minus the squared distance, and rows 1 and 5 leave 2 + 10.
    assert lines[6:9] == ["Selected: 2 of 8 rows (25%)", "Groups:   the classes in y", f"Value:    {8 * 196 - 12:,}"]


def test_costs_and_limits():
    selector = KnapsackPartitionSelector("set_cover", budget=10, shares={"a": 3, "b": 1})
    report = selector.fit(np.eye(4), list("aabb"), costs=[3, 4, 2, 9]).report()
    assert [(group.cost, group.cost_limit, group.low) for group in report.groups] == [(7, 7.5, None), (2, 2.5, None)]
    assert [group.cost_limit for group in QuotaSelector(quotas=2).fit(X, GROUPS).report().groups] == [2, 2, 2]


def test_a_share_outside_its_bounds_is_explained():
    assert "Rows are whole" in str(FairCoverSelector(n_samples=4).fit(X, GROUPS).report())
    assert "Rows are whole" not in str(FairCoverSelector(n_samples=6).fit(X, GROUPS).report())


def test_a_negative_coverage_is_explained():
    selector = FairCoverSelector(n_samples=3)
    assert "below 0" in str(selector.fit(X, np.arange(30) % 2, groups=GROUPS).report())
    assert "below 0" not in str(selector.fit(X).report())


def test_an_ignored_y_is_pointed_out():
    assert "y does not look like class labels" in str(FairCoverSelector().fit(X, np.linspace(0, 1, 30)).report())


def test_labels_and_column_names_stay_text():
    labels = sorted(["<b>bold</b>", "$5 to $10", "R&D", "</td>", "<=50K", "&amp;", '"quoted"'])
    frame = pd.DataFrame(X).assign(**{"<i>$x$": np.resize(labels, 30)})
    report = QuotaSelector(quotas=1, group_by="<i>$x$").fit(frame).report()
    assert [row[0] for row in html_table(report)[1:]] == labels
    assert all(label in str(report) for label in labels)
    page = ElementTree.fromstring(report._repr_html_())
    assert not {element.tag for element in page.iter()} & {"b", "i"}
    assert "<i>$x$" in "".join(page.itertext())
    assert all(text == "$" or "$" not in text for text in page.itertext())


@pytest.mark.filterwarnings("ignore:groups has labels")
@pytest.mark.parametrize(
    ("labels", "names"),
    [
        ([("F", 1), ("M", 2)], ["F, 1", "M, 2"]),
        ([1, "1"], ["1", "'1'"]),
        ([" Male", "Male"], ["' Male'", "'Male'"]),
        (["", "a"], ["''", "'a'"]),
        (["a", "two\nlines"], ["a", r"'two\nlines'"]),
        (["\x1b[31m", "caf\udce9"], [r"'\x1b[31m'", r"'caf\udce9'"]),
    ],
)
def test_labels_can_be_printed_and_told_apart(labels, names):
    report = report_on(labels)
    assert [row[0] for row in html_table(report)[1:]] == names
    assert all(map(str.startswith, str(report).splitlines()[3:5], names))
    assert [group.label for group in report.groups] == labels


def test_wide_letters_keep_the_columns_in_line():
    narrow, wide = str(report_on(["abcdef", "日本語"])).splitlines()[3:5]
    assert narrow.index("15") == wide.index("15") + 3


def test_a_long_table_is_cut_and_says_so():
    report = QuotaSelector("set_cover", quotas=1, refine=0).fit(counts_table(100), groups=range(100)).report()
    assert (len(report.groups), len(html_table(report))) == (100, 61)
    assert "40 more groups" in str(report) and "40 more groups" in report._repr_html_()


def test_a_report_needs_a_fit_and_is_a_copy():
    with pytest.raises(NotFittedError):
        FairCoverSelector().report()
    selector = FairCoverSelector().fit(X)
    selector.report().totals.clear()
    assert "Selected" in selector.report().totals


def page_of(report, *data, **more):
    return ElementTree.fromstring(report.to_html(*data, **more).removeprefix("<!DOCTYPE html>\n"))


def cells_in(table):
    return [["".join(cell.itertext()) for cell in row] for row in table.iter("tr")]


def test_how_the_fit_was_computed_stays_out_of_sight():
    report = FairCoverSelector(n_samples=3).fit(X).report()
    for name in ("Queries", "Plan", "Similarity"):
        assert name in report.totals
        assert name not in str(report) + report._repr_html_() + report.to_html()


def test_the_page_has_shares_distributions_and_what_each_row_stands_for(tmp_path):
    frame = pd.DataFrame({"x": [0, 1, 2, 10, 11, 12, 13, 14], "g": list("aaabbbbb")})
    report = FairCoverSelector(n_samples=2, shares="equal", group_by="g", features="table").fit(frame).report()
    page = page_of(report, frame, path=tmp_path / "page.html")
    shares, rows = map(cells_in, page.iter("table"))
    assert shares[1][:7] == ["a", "", "3", "37.5%", "1", "50.0%", "45.0% - 55.0%"]
    assert rows[0] == ["position", "stands for", "x", "g"]
    assert sorted(rows[1:]) == [["1", "3", "1", "a"], ["5", "5", "12", "b"]]
    histogram, bars = ("|".join(figure.itertext()) for figure in page.iter("figure"))
    assert "median 10.5 in the data, 6.5 in the subset" in histogram and "b|62.5%|50.0%|a|37.5%|50.0%" in bars
    assert (tmp_path / "page.html").read_text(encoding="utf-8") == report.to_html(frame)
    assert sorted(cells_in(list(page_of(report).iter("table"))[1])[1:]) == [["1", "3"], ["5", "5"]]
    with pytest.raises(ValueError, match="7 rows, but 8 were fitted"):
        report.to_html(frame[1:])


def test_nothing_of_the_users_becomes_markup_on_the_page():
    nasty = ['<script>alert(1)</script>"', '"><img src=x onerror=alert(1)>', "</style><a href='//x'>\x00\udce9"]
    frame = pd.DataFrame(X[:, :2], columns=nasty[:2]).assign(g=pd.Series(nasty * 10, dtype=object))
    report = FairCoverSelector(n_samples=3, group_by="g", features="table").fit(frame).report()
    page = page_of(report, frame, title=nasty[0])
    assert not {element.tag for element in page.iter()} & {"script", "img", "a", "link"}
    assert not {name for element in page.iter() for name in element.attrib} & {"src", "href", "onerror"}
    assert all(text in "".join(page.itertext()) for text in nasty[:2])


@each(COMBINATIONS)
def test_every_selector_has_a_page(selector):
    fitted = clone(selector).fit(X, GROUPS)
    rows = cells_in(list(page_of(fitted.report(), X).iter("table"))[-1])
    assert [int(row[0]) for row in rows[1:]] == fitted.ranking_.tolist()


def test_the_page_has_thumbnails_of_the_selected_images():
    shades = np.arange(0, 240, 8, dtype=np.uint8)
    selector = FairCoverSelector(n_samples=3).fit(shades[:, None])
    page = page_of(selector.report(), images=np.tile(shades[:, None, None], (1, 9, 9)))
    chosen = page.iterfind(".//summary/img")
    shown = [Image.open(io.BytesIO(base64.b64decode(image.get("src").split(",")[1]))) for image in chosen]
    assert [np.mean(image) for image in shown] == pytest.approx(shades[selector.ranking_], abs=2)


def test_a_report_pickled_before_it_had_columns_still_prints():
    report = FairCoverSelector(n_samples=3).fit(X, GROUPS).report()
    old = pickle.loads(pickle.dumps(report))
    del vars(old)["columns"], vars(old)["_selection"]
    assert str(old) == str(report) and old == report and "3 of 30 rows" in old.to_html()
