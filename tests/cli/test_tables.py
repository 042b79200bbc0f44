"""``fairselect FILE``: what the options ask for, and mistakes."""

import io
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression, Ridge

from fairselect import FairCoverSelector, KnapsackPartitionSelector, TableEncoder, TrainingSelector
from fairselect._cli import loading
from fairselect._cli.files import table_file
from fairselect._cli.files.delimited import DelimitedFile
from tests.cli.people import people

FRAME = people()


@pytest.fixture
def subset(command):
    """Saves the table as people.csv, and gives the rows that some options select from it."""
    FRAME.to_csv("people.csv", index=False)

    def select(options, *more):
        result = command(f"people.csv {options}", *more)
        assert result.code == 0, result.errors
        return pd.read_csv(io.BytesIO(result.out), dtype={"id": str})

    return select


def ids_by(selector, columns, **per_row):
    if isinstance(selector, TrainingSelector):  # its model needs numbers
        selector.fit(TableEncoder().fit_transform(FRAME[columns]), **per_row)
    else:
        selector.set_params(features="table").fit(FRAME[columns], **per_row)
    return selector.transform(FRAME).id.tolist()


@pytest.mark.parametrize("quiet", ["", "-q"])
def test_a_minority_that_nobody_named_keeps_its_share_or_is_named_once(command, quiet):
    frame = people(3000).assign(kind=np.random.default_rng(1).choice(["usual", "rare"], 3000, p=[0.88, 0.12]))
    frame.assign(**{f"x{at}": frame.age + at for at in range(12)}).to_csv("in.csv", index=False)
    result = command(f"in.csv -n 100 --group-by sex {quiet}")
    assert abs((pd.read_csv(io.BytesIO(result.out)).kind == "rare").sum() - 100 * (frame.kind == "rare").mean()) < 1
    assert not any("under half" in line for line in result.errors)
    erasing = command(f"in.csv -n 100 --group-by sex --objective facility_location {quiet}")
    (note,) = [line for line in erasing.errors if "under half" in line]
    assert "'rare'" in note and "--objective distribution" in note


@pytest.mark.parametrize(
    ("options", "selector", "columns"),
    [
        ("", FairCoverSelector(), list(FRAME)),
        ("-n 10% --columns AGE,pay", FairCoverSelector("distribution", n_samples=9), ["age", "pay"]),
        ("-n 9 --objective facility_location", FairCoverSelector(n_samples=9), list(FRAME)),
        ("-n 9 --certify", FairCoverSelector(n_samples=9), list(FRAME)),
        ("--coverage 60% --ignore note --ignore town,sex", FairCoverSelector(coverage=0.6), ["age", "pay", "joined"]),
        ("-n 6 --objective log_det --seed 3", FairCoverSelector("log_det", n_samples=6, random_state=3), list(FRAME)),
    ],
)
def test_it_selects_what_the_library_does(subset, options, selector, columns):
    assert subset(options).id.tolist() == ids_by(selector, columns)


def test_a_budget(subset):
    rows = subset("--budget 9000 --cost pay --group-by sex --shares equal")
    selector = KnapsackPartitionSelector(budget=9000, shares="equal")
    assert rows.id.tolist() == ids_by(selector, ["town", "age", "joined", "note"], groups=FRAME.sex, costs=FRAME.pay)
    assert rows.groupby("sex").pay.sum().between(3000, 4500).all()


@pytest.mark.parametrize(
    ("options", "counts"),
    [
        ("--group-by sex --shares equal", {"F": 10, "M": 10}),
        ("--group-by sex --shares f=75%", {"F": 15, "M": 5}),
        ("--group-by sex --shares F=1 --shares M=4", {"F": 4, "M": 16}),
        ("--group-by sex --shares F=90-90%", {"F": 18, "M": 2}),
        ("--group-by sex,town --shares M/Köln=0.7,F/Köln=0.3", {"F": 6, "M": 14}),
    ],
)
def test_shares(subset, options, counts):
    assert subset(f"-n 20 --tolerance 0 {options}").sex.value_counts().to_dict() == counts


def test_odd_spellings_of_a_group_are_one_group_and_gaps_another(command):
    Path("in.csv").write_text("x,g\n" + "".join(f"{x * x},{g}\n" for x, g in enumerate(["Red", "red.", "Red", "", ""])))
    result = command("in.csv -n 2 --group-by g -o out.csv")
    assert re.findall(r"^(\S+) +(\d) +\d", result.out.decode(), re.MULTILINE) == [("(missing)", "2"), ("Red", "3")]
    assert result.errors == ["fairselect: note: In 'g', 'red.' was counted as 'Red'."]


def test_text_alone_decides_unless_columns_are_named(command):
    texts = ["my card was lost", "my card is lost", "card lost", "refund the fee", "refund a fee", "fee refund"]
    pd.DataFrame({"body": texts, "n": [0, 0, 9, 0, 9, 9]}).to_json("in.jsonl", orient="records", lines=True)
    result = command("in.jsonl -n 2 --text body --text-model tfidf")
    assert [b"card" in line for line in result.out.splitlines()] == [True, False]
    assert result.errors[-2:] == ["  body text, by TF-IDF", "  n    not used"]
    assert command("in.jsonl -n 2 --text body --text-model tfidf --columns n").errors[-1].startswith("  n    numbers;")


def test_the_page_shows_the_rows_that_were_written(command, subset):
    rows = subset("-n 7 --group-by sex --report page.html")
    page = Path("page.html").read_text(encoding="utf-8")
    shown = re.findall(r'<tr><td class="number">(\d+)</td>.*?>(00\d{3})<', page)
    assert sorted(name for _, name in shown) == rows.id.tolist()
    assert all(FRAME.id[int(row) - 1] == name for row, name in shown)
    assert f"median {FRAME.age.median():g} in the data, {rows.age.median():g} in the subset" in page


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        ("--group-by twon", 1, "no column 'twon'. Did you mean 'town'?"),
        ("--group-by sex --shares Fe=0.5", 1, "no group 'Fe'. Did you mean 'F'?"),
        ("--group-by sex --shares eqal", 1, "Did you mean 'equal'?"),
        ("--group-by sex --shares F=60", 1, "more than 100%"),
        ("--group-by sex --shares equal -n 85", 1, "largest size that works"),
        ("--shares equal", 1, "needs --group-by"),
        ("--budget 5 --cost town", 1, "a number of 0 or more in 'town', but data row 1"),
        ("-o people.csv", 1, "would overwrite 'people.csv'"),
        ("-o link.csv", 1, "would overwrite 'people.csv'"),
        ("-o a.html --report a.html", 1, "also given to -o"),
        ("-o gone/out.csv", 1, "no folder 'gone'"),
        ("-o out.doc", 1, "Cannot tell a format"),
        ("--copy-to picks", 1, "--copy-to is for photos"),
        ("--sheet Staff", 1, "does not apply"),
        ("--encoding klingon", 1, "no encoding"),
        ("--groupby sex", 2, "Did you mean --group-by?"),
        ("-n 5 --coverage 0.5", 2, "do not go together"),
        ("--budget 5", 2, "--budget needs --cost"),
        ("--coverage 60", 2, "such as 0.6 or 60%"),
    ],
)
def test_a_mistake_takes_one_line_and_writes_nothing(command, subset, options, code, message):
    os.link("people.csv", "link.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = command(f"people.csv {options}")
    assert (result.code, result.out, len(result.errors)) == (code, b"", 1) and message in result.errors[0]
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_mistyped_file_gets_the_nearest_name(command, subset):
    assert "no file 'peple.csv'. Did you mean 'people.csv'?" in command("peple.csv").errors[0]


@pytest.mark.parametrize(("failure", "code"), [(OSError(28, "No space left on device"), 1), (KeyboardInterrupt(), 130)])
def test_a_failed_write_leaves_the_old_results(command, subset, monkeypatch, failure, code):
    def write_half(source, positions, output, *more):
        output.write(b"half")
        raise failure

    Path("out.csv").write_text("old")
    monkeypatch.setattr(DelimitedFile, "copy_rows", write_half)
    assert command("people.csv -n 3 -o out.csv --report page.html").code == code
    assert sorted(os.listdir()) == ["out.csv", "people.csv"] and Path("out.csv").read_text() == "old"


def test_weights_other_rows_and_rows_at_hand(subset):
    FRAME[:20].to_csv("have.csv", index=False, sep=";", decimal=",", date_format="%d.%m.%Y")
    FRAME[FRAME.age > 60].to_parquet("wanted.parquet")
    columns = ["age", "pay", "joined"]
    for options, arguments in {
        "--weight-by age": {"sample_weight": FRAME.age},
        "--existing have.csv": {"existing": FRAME[columns][:20]},
        "--like wanted.parquet": {"query": FRAME[columns][FRAME.age > 60]},
    }.items():
        objective = "facility_location" if "existing" in arguments else "distribution"
        expected = ids_by(FairCoverSelector(objective, n_samples=5), columns, **arguments)
        assert subset(f"-n 5 --columns age,pay,joined {options}").id.tolist() == expected


def test_a_large_file_is_streamed_and_its_late_group_gets_its_share(command, monkeypatch):
    monkeypatch.setattr(loading, "_MOST_ROWS_TO_HOLD", 1000)
    monkeypatch.setattr(table_file, "_MOST_ROWS_IN_A_CHUNK", 700)
    cluster = np.minimum(np.arange(6000) % 6, 4)
    frame = pd.DataFrame({"x": 10 * cluster + np.random.default_rng(0).random(6000), "g": ["a"] * 4800 + ["b"] * 1200})
    frame.assign(id=range(6000)).to_parquet("in.parquet", row_group_size=2500)
    result = command(
        "in.parquet -n 10 --objective facility_location --group-by g --shares equal -o out.parquet --report page.html"
    )
    rows = pd.read_parquet("out.parquet")
    assert (result.code, result.errors) == (0, []) and b"A stream" in result.out and b"10 of 6,000" in result.out
    assert sorted(zip(rows.g, rows.x // 10, strict=True)) == [(g, at) for g in "ab" for at in range(5)]
    assert rows.x.tolist() == frame.x[rows.id].tolist() and rows.id.is_monotonic_increasing
    counts = re.findall(r'<tr><td class="number">\d+</td><td class="number">([\d,]+)<', Path("page.html").read_text())
    counts = sorted(int(count.replace(",", "")) for count in counts)
    assert counts == pytest.approx([200] * 4 + [400] + [800] * 4 + [1600], rel=0.25)


def test_a_label_gives_the_training_selectors_rows(subset):
    selector = TrainingSelector(LogisticRegression(max_iter=1000), n_samples=18)
    assert subset("-n 20% --label sex --model linear").id.tolist() == ids_by(selector, list(FRAME)[2:], y=FRAME.sex)
    assert subset("-n 18 --label pay --model linear").id.tolist() == ids_by(
        selector.set_params(estimator=Ridge()), ["sex", "town", "age", "joined", "note"], y=FRAME.pay
    )


def test_marginals_hold_each_columns_own_shares(subset):
    rows = subset("-n 20 --group-by sex,town --marginals --tolerance 0 --shares sex:equal --shares town:Köln=10%")
    assert rows.sex.value_counts().to_dict() == {"F": 10, "M": 10} and (rows.town == "Köln").sum() == 2


def test_dedupe_keeps_one_of_each_row_whatever_its_identifier(command):
    copies = pd.concat([FRAME[:30], FRAME[:12].assign(pay=FRAME.pay + 0.01)]).assign(id=FRAME.id[:42].tolist())
    copies.to_csv("in.csv", index=False)
    assert sorted(pd.read_csv(io.BytesIO(command("in.csv --dedupe").out)).age) == sorted(FRAME.age[:30])
