"""A real cluster: worker processes on the loopback interface."""

import os

import numpy as np
import pytest
from sklearn.base import clone

from fairselect import FairCoverSelector, KnapsackPartitionSelector, NonmonotoneCoverSelector, QuotaSelector
from fairselect.objectives import FacilityLocation, LogDet, Mixture, RadiusCover, SetCover

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")
pd = pytest.importorskip("pandas")

pytestmark = pytest.mark.filterwarnings("ignore:No row was selected")

N_BLOCKS, BLOCK_ROWS = 9, 120
GROUPS = np.arange(N_BLOCKS * BLOCK_ROWS) // 400


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def logged_blocks(folder, fatal_read=None):
    """Blocks that note which process reads them. The given read of block 7 ends that process."""

    def read(number):
        log = folder / str(number)
        with log.open("a") as file:
            print(os.getpid(), file=file)
        if number == 7 and len(log.read_text().split()) == fatal_read:
            distributed.get_worker()  # raises anywhere but on a worker
            os._exit(1)
        return np.random.default_rng(number).normal(number % 3 - 2, size=(BLOCK_ROWS, 8)).clip(0)

    blocks = (dask.delayed(read)(number) for number in range(N_BLOCKS))
    return da.concatenate([da.from_delayed(block, (BLOCK_ROWS, 8), float) for block in blocks])


def readers(folder):
    return {int(pid) for log in folder.iterdir() for pid in log.read_text().split()}


def fitted_here(selector, X, y):
    with dask.config.set(scheduler="synchronous"):
        return clone(selector).fit(X, y)


@pytest.mark.parametrize(
    "selector",
    [
        FairCoverSelector(coverage=0.7, shares="equal"),
        FairCoverSelector(FacilityLocation(kernel=lambda A, B: 1 + A @ B.T), n_samples=6),
        KnapsackPartitionSelector(SetCover(), coverage=1.0, refine=0),
        NonmonotoneCoverSelector(budget=30, refine=0),
        QuotaSelector(LogDet(), quotas=5, refine=0),
    ],
    ids=lambda selector: type(selector).__name__,
)
def test_workers_read_the_data_and_the_result_is_the_same(client, selector, tmp_path):
    X = logged_blocks(tmp_path)
    selector.fit(X, GROUPS)
    assert readers(tmp_path) == set(client.run(os.getpid).values())
    here = fitted_here(selector, X, GROUPS)
    assert selector.reached_
    assert (selector.indices_.tolist(), selector.value_) == (here.indices_.tolist(), here.value_)


def test_persisted_frame(client, tmp_path):
    frame = dd.from_dask_array(logged_blocks(tmp_path), columns=list("abcdefgh"))
    frame = frame.assign(group=frame.a > 0, cost=1 + frame.b).shuffle("group", npartitions=3).persist()
    selector = KnapsackPartitionSelector(budget=40, shares="equal", group_by="group", cost_by="cost")
    spent = selector.fit_transform(frame).compute().groupby("group").cost.sum()
    assert spent.to_dict() == pytest.approx(selector.group_costs_)
    assert 15 < spent.min() <= spent.max() <= 20


NUMBERS = np.random.default_rng(0).random(len(GROUPS))
OTHER_ROWS = pd.DataFrame(np.random.default_rng(1).random((20, 8)), columns=list("abcdefgh"))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("selector", "arguments", "part_done"),
    [
        (
            FairCoverSelector(Mixture([(2, "facility_location"), (1, "scores")]), n_samples=40, marginals=True),
            {"sample_weight": NUMBERS, "candidates": NUMBERS < 0.8, "scores": NUMBERS, "existing": OTHER_ROWS},
            0.8,
        ),
        (FairCoverSelector("distribution", n_samples=40, features="table"), {"query": OTHER_ROWS}, 1.0),
        (FairCoverSelector(RadiusCover(1.0), coverage=1.0), {}, 1.0),
    ],
    ids=["mixture", "distribution", "near-duplicates"],
)
def test_worker_killed_mid_run(client, selector, arguments, part_done, tmp_path):
    def rows_and_value(folder, fatal_read=None):
        folder.mkdir()
        frame = dd.from_dask_array(logged_blocks(folder, fatal_read), columns=list("abcdefgh"))
        fitted = clone(selector).set_params(refine=0.1).fit(frame, groups=GROUPS, **arguments)
        return fitted.indices_.tolist(), fitted.value_

    with dask.config.set(scheduler="synchronous"):
        undisturbed = rows_and_value(tmp_path / "here")
    n_reads = len((tmp_path / "here" / "7").read_text().split())
    client.wait_for_workers(2)
    before = set(client.run(os.getpid).values())
    assert rows_and_value(tmp_path / "cluster", round(part_done * n_reads)) == undisturbed
    client.wait_for_workers(2)
    assert len(before - set(client.run(os.getpid).values())) == 1
