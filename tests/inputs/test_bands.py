"""Quantile bands, checked against what their labels say."""

import re

import numpy as np
import pandas as pd
import pytest

from fairselect._tables.bands import Bands
from fairselect._tables.columns import read_column

RANDOM = np.random.default_rng(0)
SMOOTH = {
    "prices": RANDOM.lognormal(4, 1, 2000).round(2),
    "centred": RANDOM.normal(size=2000),
    "tiny": 1e-9 * RANDOM.random(2000),
    "offset": 1e9 + RANDOM.random(2000),
    "days": np.datetime64("2019-03-01") + RANDOM.integers(0, 1500, 2000),
    "seconds": np.datetime64("2024-05-01T09:00:00") + RANDOM.integers(0, 4000, 2000),
}


def is_within(value, label, read):
    low, high = re.fullmatch(r"(?:(\S+) (?:to |or more|or later))?(?:(?:under|before) (\S+))?", label).groups()
    return (low is None or read(low) <= value) and (high is None or value < read(high))


@pytest.mark.parametrize("values", SMOOTH.values(), ids=SMOOTH)
def test_bands_of_a_sample_are_even_and_true_for_all_rows(values):
    bands = Bands.fit(read_column(values[:1000]))
    banded = bands.of(read_column(values))
    read = np.datetime64 if values.dtype.kind == "M" else float
    assert all(is_within(value, banded.labels[code], read) for value, code in zip(values, banded.values, strict=True))
    assert sorted(banded.labels) == sorted(bands.labels)
    assert np.abs(np.bincount(banded.values[:1000]) - 200).max() <= 20


def test_edges_are_round_and_gaps_stay_gaps():
    bands = Bands.fit(read_column(np.arange(1000) + 0.37), 4)
    assert bands.labels == ["under 250", "250 to under 500", "500 to under 750", "750 or more"]
    assert bands.of(read_column(np.array([np.nan, -5, 250]))).labels == ["", "under 250", "250 to under 500"]
    days = read_column(pd.Series(pd.date_range("2020-01-01", "2023-12-31")))
    assert Bands.fit(days, 2).labels == ["before 2022-01-01", "2022-01-01 or later"]


def test_a_common_value_leaves_no_band_empty():
    column = read_column(np.append(np.zeros(900), np.arange(1, 101)))
    bands = Bands.fit(column)
    assert bands.of(column).label_counts().tolist() == [900, 100] and len(bands.labels) == 2
