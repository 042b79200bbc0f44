"""Each flag does its work in memory, on a stream or on Dask's threads, and on a cluster."""

import io
import socket

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ks_2samp

from fairselect._cli import cluster
from fairselect._cli.files import table_file
from tests.cli.people import people

distributed = pytest.importorskip("distributed")

FRAME = people(1500).assign(cost=lambda frame: frame.age % 3 + 1).drop(columns="note")
FRAME = FRAME.sort_values("town", ignore_index=True)


@pytest.fixture
def select(command, tmp_path, monkeypatch):
    """Saves the table as Hive's folders, and gives the rows that some options select from them."""
    monkeypatch.setattr(table_file, "_MOST_ROWS_IN_A_CHUNK", 400)
    for town, part in FRAME.groupby("town"):
        (folder := tmp_path / "shards" / f"town={town}").mkdir(parents=True)
        part.drop(columns="town").to_parquet(folder / "part-0.parquet", index=False)
    (tmp_path / "shards" / "_SUCCESS").touch()
    FRAME[FRAME.age > 60].to_csv("old.csv", index=False)

    def run(options):
        result = command(f"shards {options}")
        assert result.code == 0, result.errors
        return FRAME[FRAME.id.isin(pd.read_csv(io.BytesIO(result.out), dtype=str).id)]

    return run


@pytest.fixture(scope="module")
def scheduler():
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, **options) as local:
        yield local.scheduler_address


def holds_marginals(rows):
    assert (rows.sex == "F").sum() == 30 and len(rows) == 60
    assert (abs(rows.town.value_counts() - 60 * FRAME.town.value_counts(normalize=True)) < 1).all()


def follows_the_weights(rows):
    assert rows.age.mean() == pytest.approx(np.average(FRAME.age, weights=FRAME.age), abs=1)


def looks_like_the_old(rows):
    assert ks_2samp(rows.age, FRAME.age[FRAME.age > 60]).statistic < 0.15


def avoids_the_old(rows):
    assert len(rows) == 20 and rows.age.max() <= 60


def keeps_the_budget(rows):
    assert 25 < rows.cost.sum() <= 30


def spreads_out(rows):
    assert len(rows) == 12 and rows.age.max() - rows.age.min() > 0.9 * np.ptp(FRAME.age)


def covers(rows):
    assert 3 < len(rows) < 60 and rows.town.nunique() == 3


@pytest.mark.parametrize("way", ["", "--stream", "--scheduler"])
@pytest.mark.parametrize(
    ("options", "check"),
    [
        ("-n 60 --group-by sex,town --marginals --shares sex:equal --tolerance 0", holds_marginals),
        ("-n 60 --weight-by age --columns age,pay,town", follows_the_weights),
        ("-n 40 --like old.csv", looks_like_the_old),
        ("-n 20 --existing old.csv", avoids_the_old),
        ("--cost cost --budget 30 --group-by sex", keeps_the_budget),
        ("-n 12 --objective log_det --columns age,pay --report page.html", spreads_out),
        ("--coverage 0.6 --group-by sex", covers),
    ],
)
def test_each_request_on_each_path(select, scheduler, options, check, way):
    check(select(f"{options} {way} {scheduler if way == '--scheduler' else ''}"))


def test_a_scheduler_that_does_not_answer(command, monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_TO_CONNECT", 0.3)
    FRAME.to_csv("in.csv", index=False)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        result = command(f"in.csv -n 5 --scheduler tcp://127.0.0.1:{unanswered.getsockname()[1]}")
    assert result.code == 1 and len(result.errors) == 1 and "No Dask scheduler answers" in result.errors[0]
