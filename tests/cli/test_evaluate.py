"""--evaluate, a spreadsheet, and --estimate."""

import io

import numpy as np
import pandas as pd
import pytest

from fairselect import EvaluationSelector
from fairselect._cli.files import table_file

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {
        "x": RNG.normal(size=1500).round(4),
        "team": RNG.choice(["red", "blue", "grün"], 1500, p=[0.6, 0.3, 0.1]),
        "town": RNG.choice(["north", "south"], 1500),
        "sure": RNG.beta(2, 0.4, 1500).round(4),
    }
).reset_index(names="id")
IS_RIGHT = RNG.random(1500) < ROWS["sure"].to_numpy()
DRAW = "rows.csv --evaluate --group-by team --expected sure --ignore id -o drawn.csv"


@pytest.fixture
def draw(command):
    ROWS.to_csv("rows.csv", index=False)

    def run(more="-n 90"):
        result = command(f"{DRAW} {more}")
        assert result.code == 0, result.errors
        drawn = pd.read_csv("drawn.csv")
        return drawn.assign(right=IS_RIGHT[drawn["id"]].astype(int))

    return run


@pytest.fixture
def estimate(command):
    def run(checked=None, more="", file="checked.csv", **saving):
        if checked is not None:
            checked.to_csv(file, index=False, **saving)
        result = command(f"{file} --estimate right -o - {more}")
        assert result.code == 0, result.errors
        return pd.read_csv(io.BytesIO(result.out), index_col="group"), " ".join(result.errors)

    return run


def test_the_command_gives_what_the_library_does(draw, estimate):
    checked = draw()
    sample = EvaluationSelector(n_samples=90, features="table")
    sample.fit(ROWS[["x", "town", "sure"]], groups=ROWS["team"], expected=ROWS["sure"])
    assert checked["id"].tolist() == sample.indices_.tolist()
    assert checked["fairselect_chance"].tolist() == pytest.approx(sample.chances_, rel=1e-5)
    wanted, (table, notes) = sample.estimate(checked["right"]), estimate(checked)
    for label, line in (wanted.groups | {"overall": wanted}).items():
        figures = [line.value, line.low, line.high, line.n_checked, line.n_rows]
        assert table.loc[label].tolist() == pytest.approx(figures, abs=1e-4)
    assert notes == ""


def test_what_a_spreadsheet_does_changes_nothing(draw, estimate):
    checked = draw()
    wanted, _ = estimate(checked)
    saved = checked.sort_values("x").round(1).iloc[:, ::-1]
    for words in (["FALSE", "TRUE"], ["no", "Yes "], ["FALSCH", "WAHR"], ["0,0", "1,00"], ["0%", "100%"]):
        table, _ = estimate(saved.assign(right=np.take(words, saved["right"])), sep=";", decimal=",", encoding="cp1252")
        pd.testing.assert_frame_equal(table, wanted)
    saved.astype({"right": bool}).rename(columns={"fairselect_ticket": "code"}).to_excel("checked.xlsx", index=False)
    pd.testing.assert_frame_equal(estimate(file="checked.xlsx", more="--group-by team --expected sure")[0], wanted)


def test_losses_with_decimal_commas(draw, estimate):
    checked = draw()
    checked["right"] = (5 + checked["x"]).round(3)
    wanted, _ = estimate(checked)
    assert wanted.loc["overall", "estimate"] == pytest.approx(5 + ROWS["x"].mean(), abs=0.02)
    pd.testing.assert_frame_equal(estimate(checked, sep=";", decimal=",")[0], wanted)


def test_deleted_doubled_empty_and_damaged_rows(draw, estimate):
    checked = draw()
    wanted, notes = estimate(checked.assign(right=checked["right"].where(checked.index >= 10)))
    assert "10 of the 90" in notes
    edited = pd.concat([checked[8:], checked[8:10].assign(right=1 - checked["right"]), checked[20:25], checked[:1]])
    edited.iloc[-1, -2] = edited.iloc[-1, -2].replace("a", "b", 3)[1:]
    table, notes = estimate(edited)
    pd.testing.assert_frame_equal(table, wanted)
    for said in ("lacks 8", "repeats 7", "disagree for 2", "[90] were left out"):
        assert said in notes


def test_a_deleted_group_may_have_any_score(draw, estimate):
    table, notes = estimate(draw().query("team != 'blue'"))
    assert table.loc["overall", "rows"] == 1500
    assert table.loc["overall", "high"] - table.loc["overall", "low"] > np.mean(ROWS["team"] == "blue")
    assert "deleted groups" in notes


def test_groups_that_the_draw_did_not_know(draw, estimate):
    checked = draw()
    table, notes = estimate(checked, "--group-by town")
    for town, rows in checked.groupby("town"):
        mean = np.average(rows["right"], weights=1 / rows["fairselect_chance"])
        assert table.loc[town, "estimate"] == pytest.approx(mean, abs=0.005)
        assert table.loc[town, "low"] < IS_RIGHT[ROWS["town"] == town].mean() < table.loc[town, "high"]
    assert "not drawn by these groups" in notes


@pytest.mark.parametrize("size", ["-n 30", "--margin 0.2"])
def test_a_stream_is_drawn_from_the_whole_file(draw, estimate, monkeypatch, size):
    monkeypatch.setattr(table_file, "_MOST_ROWS_IN_A_CHUNK", 200)
    draws = [draw(f"{size} --stream --seed {seed}") for seed in range(12)]
    drawn = pd.concat(draws)
    stood_for = (1 / drawn["fairselect_chance"]).groupby(drawn["id"] // 500).sum() / len(draws)
    assert stood_for.tolist() == pytest.approx([500] * 3, rel=0.25)
    assert drawn["id"].nunique() > 0.7 * len(drawn)
    table, _ = estimate(draws[0])
    assert table["rows"].to_dict() == ROWS["team"].value_counts().to_dict() | {"overall": 1500}


def test_shards_and_combined_groups(command, estimate, tmp_path):
    (tmp_path / "parts").mkdir()
    for part in range(3):
        ROWS[part::3].to_parquet(f"parts/{part}.parquet", index=False)
    assert command("parts --evaluate -n 60 --group-by team,town --shares equal --stream -o drawn.parquet").code == 0
    drawn = pd.read_parquet("drawn.parquet")
    table, _ = estimate(drawn.assign(right=IS_RIGHT[drawn["id"]]))
    assert table.loc["red, north", ["checked", "rows"]].tolist() == [10, len(ROWS.query("team + town == 'rednorth'"))]


def test_two_columns_are_compared(draw, estimate):
    checked = draw()
    checked["old"] = checked["right"] * (checked["x"] < 1)
    checked.loc[0, "old"] = None
    table, notes = estimate(checked, "--estimate old")
    truth = np.mean(IS_RIGHT & (ROWS["x"] >= 1))
    assert 0 < table.loc["overall", "low"] < truth < table.loc["overall", "high"] < 0.3
    assert "1 of the 90" in notes
    by_town, _ = estimate(checked, "--estimate old --group-by town")
    assert (by_town["estimate"] < 0.3).all()


@pytest.mark.parametrize("columns", ["sure", "team sure", "id team sure"])
def test_a_draw_needs_no_other_column(command, columns):
    ROWS[columns.split()].to_csv("few.csv", index=False)
    result = command("few.csv --evaluate -n 30 --expected sure -o drawn.csv" + " --group-by team" * ("team" in columns))
    assert result.code == 0, result.errors
    assert b"categories" not in result.out


def test_the_bands_of_the_draw_are_kept(command, estimate):
    ROWS.to_csv("rows.csv", index=False)
    assert command("rows.csv --evaluate -n 200 --group-by x -o drawn.csv").code == 0
    checked = pd.read_csv("drawn.csv").assign(right=lambda drawn: IS_RIGHT[drawn["id"]] * 1)
    table, notes = estimate(checked, "--group-by x")
    pd.testing.assert_frame_equal(table, estimate(checked)[0])
    assert "not drawn by" not in notes


def test_the_report_plots_each_group(draw, command, tmp_path):
    draw().to_csv("checked.csv", index=False)
    assert b"95% interval" in command("checked.csv --estimate right --report page.html").out
    assert (tmp_path / "page.html").read_text("utf-8").count("border-radius:50%") == 4


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("rows.csv --estimate sure", "file that --evaluate wrote"),
        ("rows.csv --evaluate -n 9 --expected town", "needs numbers"),
        ("rows.csv --evaluate --margin 5", "write 0.05"),
        ("checked.csv --evaluate -n 9", "drawn already"),
        ("checked.csv --estimate town", "data row 1, is no result"),
        ("checked.csv --estimate right --estimate x --estimate id", "two to compare"),
        ("checked.csv --estimate empty", "is empty"),
        ("checked.csv --estimate right --expected x", "not drawn with"),
        ("checked.csv --estimate right --seed 1", "do not go together"),
        ("checked.csv --estimate right -o checked.csv", "overwrite"),
        ("mixed.csv --estimate right", "2 draws"),
    ],
)
def test_refusals(draw, command, line, message):
    checked = draw().assign(empty=None)
    checked.to_csv("checked.csv", index=False)
    if "mixed" in line:
        pd.concat([checked, draw("-n 90 --seed 1")]).to_csv("mixed.csv", index=False)
    result = command(line)
    assert result.code != 0
    assert len(result.errors) == 1
    assert message in result.errors[0]
