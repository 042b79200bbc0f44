"""--label on a column with empty cells."""

import io

import numpy as np
import pandas as pd
import pytest

from fairselect import LabelingSelector
from fairselect._cli.files import table_file

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {
        "x": RNG.normal(size=600).round(4),
        "z": RNG.normal(size=600).round(4),
        "team": np.resize(["red", "red", "red", "blue"], 600),
    }
).reset_index(names="id")
TRUTH = pd.Series(np.where(ROWS["x"] > 0, "yes", "no"))
SOME = ROWS.assign(answer=TRUTH.where(ROWS["id"] < 40))


@pytest.fixture
def batch(command, monkeypatch):
    monkeypatch.setattr(table_file, "_MOST_ROWS_IN_A_CHUNK", 100)

    def run(rows, more="-n 10"):
        rows.to_csv("rows.csv", index=False)
        result = command(f"rows.csv --label answer --ignore id {more}")
        assert result.code == 0, result.errors
        return pd.read_csv(io.BytesIO(result.out)), " ".join(result.errors)

    return run


def test_the_command_gives_what_the_library_does(batch):
    chosen, report = batch(SOME, "-n 20 --group-by team --shares equal --tolerance 0 --seed 3 --report page.html")
    selector = LabelingSelector(n_samples=20, shares="equal", tolerance=0, features="table", random_state=3)
    selector.fit(ROWS[["x", "z"]], SOME["answer"], groups=ROWS["team"])
    assert chosen["id"].tolist() == selector.indices_.tolist()
    assert set(chosen["team"]) == {"blue"}  # 30 of the 40 labelled rows are red
    assert f"{selector.group_scores_['blue']:.3f}" in report
    assert selector.report().drift.keys() >= {"x", "z"}
    with open("page.html", encoding="utf-8") as page:
        assert all("not test scores" in text for text in (report, page.read()))


@pytest.mark.parametrize("more", ["", "--stream"])
def test_rounds_never_repeat_a_row_or_a_copy(batch, more):
    rows = ROWS.iloc[np.arange(300) % 30].assign(id=range(300), answer=None).reset_index(drop=True)
    seen = []
    for size in (12, 12, 6, 0):
        chosen, report = batch(rows, f"-n 12 {more}")
        assert len(chosen) == size
        assert ("asked for were selected" in report) == (size < 12)
        rows.loc[chosen["id"], "answer"] = TRUTH[chosen["id"] % 30].to_numpy()
        seen += chosen["x"].tolist()
    assert sorted(seen) == sorted(ROWS["x"][:30])


def test_a_filled_in_batch_may_be_appended(batch):
    first, _ = batch(SOME)
    second, report = batch(pd.concat([SOME, first.assign(answer=TRUTH[first["id"]].to_numpy())]))
    assert "50 rows, in 2 classes" in report
    assert not set(first["id"]) & set(second["id"])


def test_a_stream_learns_from_all_labels_and_judges_all_rows(batch):
    rows = ROWS.assign(answer=TRUTH.where(ROWS["id"] % 5 == 0))
    streamed, report = batch(rows, "-n 20 --group-by team --stream")
    assert "120 rows, in 2 classes" in report
    assert "chosen among" not in report
    assert (streamed["id"] // 100).nunique() >= 5
    assert streamed["x"].abs().median() < 0.5 * ROWS["x"].abs().median()


@pytest.mark.parametrize(
    ("labels", "reading"),
    [
        (np.sign(ROWS["x"][:40]), "40 rows, in 2 classes"),  # -1 is a class in a file
        (np.arange(40) * 37 % 77, "40 rows, in 40 classes"),
        (np.arange(12) * 5000 + 90_000, "12 rows, with a quantity"),
        (["a", "NA", "b", "NA"], "'NA' was counted as a class"),
    ],
)
def test_the_labels_tell_the_task(batch, labels, reading):
    assert reading in batch(ROWS.assign(answer=pd.Series(labels)))[1]


@pytest.mark.parametrize(
    ("model", "for_classes", "for_a_quantity"),
    [("trees", "RandomForest", "randomised trees"), ("linear", "logistic", "Ridge"), ("network", "MLP", "MLP")],
)
def test_each_model_serves_classes_and_a_quantity(batch, model, for_classes, for_a_quantity):
    for labels, name in ((SOME["answer"], for_classes), (1000 * ROWS["x"][:40] + 0.5, for_a_quantity)):
        report = batch(ROWS.assign(answer=labels), f"-n 5 --model {model}")[1]
        figure, named = report.split("Cross-validated:")[1].split(",", 1)
        assert float(figure.split()[-1]) > 0.7
        assert name in named
        assert "warning" not in report


def test_texts_without_labels_give_one_of_each_topic(batch):
    topics = ["my card was lost or stolen", "what is the exchange rate today", "how do I close the account"]
    texts = [f"{topic} {word}" for topic in topics for word in ("please", "thanks", "now", "again", "sir", "madam")]
    rows = pd.DataFrame({"id": range(18), "text": texts, "answer": None})
    assert (batch(rows, "-n 3 --text text --text-model tfidf")[0]["id"] // 6).tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    "more",
    [
        "--fairness worst_group --group-by team",
        "--keep-together id",
        "--time z",
        "--tolerance 0.2",
        "--shares equal",
        "--existing rows.csv",
        "--weight-by id",
    ],
)
def test_a_flag_that_does_not_apply_is_refused_by_name(command, more):
    SOME.to_csv("rows.csv", index=False)
    result = command(f"rows.csv --label answer -n 5 {more}")
    assert result.code
    assert more.split()[0] in result.errors[-1]
    assert not result.out
