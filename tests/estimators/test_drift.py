"""A report's drift against SciPy, pandas and real random samples."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ks_2samp

from fairselect import FairCoverSelector
from fairselect._report.drift import drift_contents, erasure_note
from fairselect._tables.encoder import TableEncoder
from fairselect._tables.profile import Profile
from fairselect._tables.table import read_table
from fairselect.objectives import FacilityLocation


def mixed_frame(n_rows, seed=0):
    rng = np.random.default_rng(seed)
    level = rng.normal(size=n_rows)
    return pd.DataFrame(
        {
            "level": level,
            "pay": np.where(rng.random(n_rows) < 0.1, np.nan, np.exp(level + rng.normal(size=n_rows))),
            "visits": rng.poisson(np.exp(level / 2)),
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(400, size=n_rows), "D"),
            "town": rng.choice(["Ely", "Rye", "Wells", "Ripon", None], n_rows, p=[0.7, 0.15, 0.08, 0.02, 0.05]),
            "plan": np.where(level + rng.normal(size=n_rows) > 1, "paid", "free"),
        }
    )


def plain_drift(subset, data):
    if pd.api.types.is_numeric_dtype(data) or pd.api.types.is_datetime64_any_dtype(data):
        ours, theirs = (pd.to_numeric(cells).fillna(np.inf) for cells in (subset, data))
        return ks_2samp(ours, theirs, method="asymp").statistic
    ours, theirs = (cells.fillna("").value_counts(normalize=True) for cells in (subset, data))
    return ours.sub(theirs, fill_value=0).abs().sum() / 2


def as_table(frame):
    return read_table(TableEncoder().fit(frame), frame)


@pytest.mark.parametrize("size", [2, 37, 600])
def test_drift_is_the_plain_formula(size):
    frame = mixed_frame(900)
    table, rows = as_table(frame), np.argsort(frame["level"].to_numpy())[-size:]
    found = drift_contents(Profile.of(table), table[rows])["drift"]
    assert found == pytest.approx({name: plain_drift(frame[name].iloc[rows], frame[name]) for name in frame})


def test_weights_count_like_copies():
    frame, weights = mixed_frame(300), np.arange(300) % 3
    table, copies = as_table(frame), frame.loc[frame.index.repeat(weights)]
    found = drift_contents(Profile.of(table, weights.astype(float)), table[np.arange(40)])["drift"]
    assert found == pytest.approx({name: plain_drift(frame[name][:40], copies[name]) for name in frame})


@pytest.mark.parametrize("size", [10, 900])
def test_random_drift_is_the_mean_over_random_samples(size):
    table, rng = as_table(mixed_frame(1200)), np.random.default_rng(1)
    profile, samples = Profile.of(table).compact(), [table[rng.permutation(1200)[:size]] for _ in range(200)]
    means = {name: np.mean([tally.drift(s.columns[name]) for s in samples]) for name, tally in profile.tallies.items()}
    assert drift_contents(profile, samples[0])["random_drift"] == pytest.approx(means, rel=0.1)


def test_profiles_of_sorted_chunks_add_up_to_that_of_the_whole():
    table = as_table(mixed_frame(60_000).sort_values("pay"))
    total = Profile.of(table[:1000]).compact()
    for start in range(1000, 60_000, 1000):
        total = Profile.from_state((total + Profile.of(table[start : start + 1000])).as_state())
    subset = table[np.arange(0, 60_000, 97)]
    assert len(total.tallies["level"].values) < 20_000
    exact = drift_contents(Profile.of(table), subset)["drift"]
    assert drift_contents(total, subset)["drift"] == pytest.approx(exact, abs=3e-4)


def test_the_note_names_values_that_got_under_half_of_ten_rows_or_more():
    towns = ["Ely"] * 710 + ["Rye"] * 100 + ["Wells"] * 100 + ["Ripon"] * 90
    table = as_table(pd.DataFrame({"town": towns, "pay": [np.nan] * 200 + [1.5] * 500 + [2.5] * 300}))
    rows = np.r_[200:291, 710:714, 810:815]
    note = erasure_note(drift_contents(Profile.of(table), table[rows]))
    assert "'town': 'Rye' has 4 of 10; 'pay': '2.5' has 9 of 30, missing has 0 of 20." in note


@pytest.mark.parametrize(
    ("parameters", "is_warned"),
    [
        ({}, True),
        ({"objective": "distribution"}, True),
        ({"objective": FacilityLocation()}, False),
        ({"shares": "equal"}, False),
    ],
)
def test_an_erased_value_is_in_every_report_and_draws_a_warning_unless_the_user_chose_so(parameters, is_warned):
    frame = mixed_frame(400).assign(plan=["free", "paid"] * 200, site=["north"] * 300 + ["south"] * 100)
    selector = FairCoverSelector(n_samples=60, group_by="plan", features="table", refine=0, **parameters)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        report = selector.fit(frame, candidates=np.arange(300)).report()
    assert any("'site': 'south' has 0 of 15" in str(warning.message) for warning in caught) == is_warned
    for shown in (str(report), report._repr_html_(), report.to_html(), report.to_html(frame)):
        assert "has 0 of 15" in shown
        assert f"drift 25.00% (random {report.random_drift['site']:.2%})" in shown
