"""Groups by a quantity, and rows that ``--existing`` holds already."""

import io

import numpy as np
import pandas as pd
import pytest

from tests.cli.people import people

SITES = people(80).assign(site=["rare"] * 8 + ["common"] * 72)


def rows_of(result):
    assert result.code == 0, result.errors
    return pd.read_csv(io.BytesIO(result.out), dtype={"id": str})


@pytest.mark.parametrize("more", ["", "--stream", "--marginals"])
@pytest.mark.parametrize("column", ["pay", "joined"])
def test_a_column_of_many_quantities_is_cut_into_bands(command, column, more):
    frame = people(2000)
    frame.to_csv("in.csv", index=False)
    result = command(f"in.csv -n 50 --group-by {column} --tolerance 0 --columns age {more}")
    quintiles = pd.qcut(frame[column], 5, labels=False)[frame.id.isin(rows_of(result).id)]
    assert quintiles.value_counts().between(8, 12).sum() == 5
    assert "5 quantile bands" in result.errors[0] and not any("warning" in line for line in result.errors)


@pytest.mark.parametrize(
    ("name", "values"), [("label", np.arange(1000) % 125), ("store_id", np.arange(1000) % 125 * 7)]
)
def test_numbered_classes_and_codes_stay_groups(command, name, values):
    people(1000).assign(**{name: values}).to_csv("in.csv", index=False)
    assert rows_of(command(f"in.csv -n 100 --group-by {name} --columns age"))[name].nunique() == 100


@pytest.mark.parametrize("more", ["", "--stream", "--marginals", "--columns age"])
@pytest.mark.parametrize(
    ("shares", "file"), [("equal", "old.csv"), ("rare=50%", "old.parquet"), ("balanced", "old.jsonl")]
)
def test_no_row_comes_back_when_a_group_runs_out(command, shares, file, more):
    SITES.to_csv("in.csv", index=False)
    request = f"in.csv -n 12 --group-by site --shares {shares} {more}"
    first = rows_of(command(request))
    assert command(f"{request} -o {file}").code == 0
    result = command(f"{request} --existing {file}")
    second = rows_of(result)
    assert second.site.value_counts().to_dict() == {"common": 10, "rare": 2} and not set(first.id) & set(second.id)
    assert any("rare" in line and "ran out" in line for line in result.errors)


def test_only_the_rows_that_are_left_are_written(command):
    SITES.assign(verdict="").to_csv("in.csv", index=False)
    SITES[3:].assign(verdict="fine").to_csv("most.csv", index=False)
    assert rows_of(command("in.csv -n 12 --existing most.csv")).id.tolist() == SITES.id[:3].tolist()
    nothing = command("in.csv -n 12 --group-by site --existing in.csv --report page.html")
    assert rows_of(nothing).empty and "No row is left." in nothing.errors
    SITES[:0].to_csv("none.csv", index=False)
    assert len(rows_of(command("in.csv -n 12 --existing none.csv"))) == 12


def test_an_existing_row_accounts_for_one_of_many_equal_rows(command):
    frame = pd.DataFrame({"deck": list("ab") * 20, "saved": list("yyn") * 13 + ["n"]})
    frame.to_csv("in.csv", index=False)
    frame[:10].to_csv("old.csv", index=False)
    assert len(rows_of(command("in.csv -n 40 --existing old.csv"))) == 30


def test_errors_of_the_library_name_flags_and_a_cure_that_works(command):
    SITES.assign(twin=SITES.site).to_csv("in.csv", index=False)
    request = "in.csv -n 10 --group-by site,twin --marginals --tolerance 0"
    (error,) = command(f"{request} --shares site:rare=30-40% --shares twin:rare=70-80%").errors
    assert "Cannot select -n 10 rows" in error and "shares=" not in error and "n_samples" not in error
    cure = error.partition("give these columns ")[2].rpartition(". With")[0] or error.rpartition("columns ")[2][:-1]
    kept = "--shares twin:rare=70-80%" if "site:" in cure else "--shares site:rare=30-40%"
    assert len(rows_of(command(f"{request} {kept} {cure}"))) == 10
