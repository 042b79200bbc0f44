"""``--label`` with every label filled in: each flag is honoured or refused, in memory and on a stream."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ks_2samp
from sklearn.linear_model import LogisticRegression

from fairselect import TableEncoder, TrainingSelector
from fairselect._cli.files import table_file
from tests.estimators.training_cases import brief_networks, people  # noqa: F401

X, Y, SEX = people(600, seed=0)
DAYS = pd.Timestamp("2023-12-01") + pd.to_timedelta(np.random.default_rng(0).integers(90, size=600), "D")
FRAME = pd.DataFrame(X[:, :3].round(3), columns=list("abc")).assign(
    sex=SEX, who=[f"p{row // 6}" for row in range(600)], day=DAYS.strftime("%d/%m/%Y"), hired=np.where(Y, "yes", "no")
)
TRAIN = "in.csv -n 12 --label hired --model linear --columns a,b,c"


@pytest.fixture
def train(command, monkeypatch):
    """Saves the table, and gives the positions of the rows that were written, and the report."""
    monkeypatch.setattr(table_file, "_MOST_ROWS_IN_A_CHUNK", 250)

    def run(line, frame=FRAME):
        frame.to_csv("in.csv", index_label="row")
        result = command(line)
        assert result.code == 0, result.errors
        return pd.read_csv(io.BytesIO(result.out)).row.tolist(), "\n".join(result.errors)

    return run


def test_ids_and_dates_reach_the_selector(train):
    rows, report = train(f"{TRAIN} --keep-together who --time day --group-by sex --shares proportional")
    selector = TrainingSelector(LogisticRegression(max_iter=1000), n_samples=12)
    features = TableEncoder().fit_transform(FRAME[list("abc")])
    assert rows == selector.fit(features, FRAME.hired, groups=SEX, keep_together=FRAME.who, time=DAYS).indices_.tolist()
    assert "other ids, later than those trained on" in report
    assert f"drift {ks_2samp(FRAME.a[rows], FRAME.a).statistic:.2%}" in report


def test_a_stream_that_fits_is_used_whole(train):
    rows, report = train(f"{TRAIN} --stream --time day --report page.html")
    assert len(rows) == 12 and max(rows) > 250 and "12 of 600 rows" in report and "chosen from" not in report
    n_held_out = int(re.search(r"on (\d+) held-out rows", report)[1])
    assert abs(n_held_out - 120) < 10 and DAYS[rows].max() < DAYS.sort_values()[-n_held_out]


def test_a_table_larger_than_memory_says_what_was_used_and_keeps_a_rare_class(train, command, monkeypatch):
    monkeypatch.setenv("FAIRSELECT_MEMORY", "200K")
    frame = FRAME.sort_values("sex", ignore_index=True)
    frame.loc[599, "hired"] = "rare"
    rows, report = train(f"{TRAIN} --group-by sex --keep-together who", frame)
    assert 599 in rows and abs((frame.sex[rows] == "f").sum() - 12 * np.mean(SEX == "f")) < 1
    assert re.search(r"chosen from 1\d\d of all 600", report) and "12 of 600 rows" in report
    assert re.search(rf"^f +{np.sum(SEX == 'f')} ", report, re.MULTILINE)
    refusal = command(TRAIN.replace("-n 12", "-n 300"))
    assert refusal.code == 1 and re.search(r"Lower -n to \d\d,", refusal.errors[-1])


def test_whole_numbers_that_measure_something_are_a_quantity_for_the_network_too(train):
    _, report = train(
        "in.csv -n 6 --label age --model network --columns a,b", FRAME.assign(age=np.arange(600) % 30 + 18)
    )
    assert "R²" in report


@pytest.mark.parametrize("streaming", ["", "--stream"])
@pytest.mark.parametrize(
    ("options", "cells", "message"),
    [
        ("--group-by sex --shares equal", {}, "--shares does not apply"),
        ("--group-by sex --tolerance 0", {}, "--tolerance does not apply"),
        ("--group-by sex --fairness worst_group --max-gap 0.1", {}, "--max-gap does not apply"),
        ("--group-by sex --fairness worst_group --positive yes", {}, "--positive applies only"),
        ("--keep-together hired", {}, "cannot also be --keep-together"),
        ("--keep-together who", {"who": ""}, "'who' is empty in data row 501"),
        ("--time day", {"day": "soon"}, "'soon' in data row 501"),
        ("--time sex", {}, "--time needs a date or a number"),
        ("--label pay", {"pay": ">500"}, "data row 501 has '>500'"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(command, monkeypatch, streaming, options, cells, message):
    monkeypatch.setattr(table_file, "_MOST_ROWS_IN_A_CHUNK", 250)
    frame = FRAME.assign(pay=FRAME.a).astype(str)
    for name, cell in cells.items():
        frame.loc[500, name] = cell
    frame.to_csv("in.csv", index=False)
    result = command(f"{TRAIN} {options} {streaming}")
    assert result.code and not result.out and len(result.errors) == 1 and message in result.errors[0]
