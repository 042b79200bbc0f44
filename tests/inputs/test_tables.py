"""Raw tables as features."""

import pickle
import pickletools
from datetime import datetime, timezone

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.spatial.distance import pdist
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from fairselect import FairCoverSelector, TableEncoder
from fairselect._tables.spelling import parse_dates, parse_numbers

N = 300
WORDS = ["card", "lost", "transfer", "late", "refund", "wrong", "cash", "fee", "pin", "blocked"]


def people(seed=0):
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "age": random.integers(18, 80, N),
            "pay": random.lognormal(10, 0.8, N).round(2),
            "bonus": np.where(random.random(N) < 0.05, random.integers(1, 9000, N), 0),
            "town": random.choice(["Ely", "Rye", "Wem", None], N),
            "member": random.random(N) < 0.3,
            "joined": pd.Timestamp("2020-01-01") + pd.to_timedelta(random.integers(0, 900, N), "D"),
            "score": np.where(random.random(N) < 0.1, np.nan, random.normal(size=N)),
        }
    )


def encoded(frame, **parameters):
    return TableEncoder(text_model="tfidf", **parameters).fit_transform(frame)


def test_tame_data_gets_the_distances_of_standard_scaling_and_one_hot():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"a": random.random(N), "b": 1e6 * random.random(N), "c": random.choice(list("xyz"), N)})
    plain = [StandardScaler().fit_transform(frame[["a", "b"]]), OneHotEncoder().fit_transform(frame[["c"]]).toarray()]
    np.testing.assert_allclose(pdist(encoded(frame)), pdist(np.hstack(plain)), atol=1e-4)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas, pd.DataFrame.convert_dtypes])
def test_the_container_changes_nothing(convert):
    frame = people().assign(kind=pd.Categorical(list("123") * 100), vector=list(np.eye(4)[np.arange(N) % 4]))
    frame = frame[frame.age > 25]  # Arrow stores such an index as a column.
    np.testing.assert_array_equal(encoded(convert(frame)), encoded(frame))


@pytest.mark.parametrize("name", ["age", "pay", "bonus", "score"])
@pytest.mark.parametrize(("factor", "offset"), [(1000, 0), (1e-9, 0), (1.8, 32), (1e200, 0)])
def test_a_change_of_unit_changes_nothing(name, factor, offset):
    frame = people()
    np.testing.assert_array_equal(encoded(frame.assign(**{name: frame[name] * factor + offset})), encoded(frame))


def test_the_order_of_columns_and_their_spelling_as_text_change_nothing():
    frame = people()
    spelled = frame.assign(pay=frame.pay.map("${:,.2f}".format), joined=frame.joined.dt.strftime("%m/%d/%Y"))
    np.testing.assert_array_equal(encoded(spelled[spelled.columns[::-1]]), encoded(frame))


@pytest.mark.parametrize(
    ("name", "cells", "note"),
    [
        ("n", np.arange(N), "an identifier"),
        ("n", np.random.default_rng(0).permutation(2 * N)[:N] * 0.001, "an identifier"),
        ("customerID", np.random.default_rng(0).integers(10**9, size=N), "an identifier"),
        ("email", [f"u{row}@example.com" for row in range(N)], "an identifier"),
        ("padded", [f"{7 * row * row:07d}" for row in range(N)], "an identifier"),
        ("blank", None, "empty"),
        ("blank", "n/a", "empty"),
        ("year", 2024, "the same in every row"),
    ],
)
def test_useless_columns_are_left_out(name, cells, note):
    encoder = TableEncoder()
    np.testing.assert_array_equal(encoder.fit_transform(people().assign(**{name: cells})), encoded(people()))
    assert encoder.notes_[name] == f"left out: {note}"


def test_measurements_that_happen_to_be_distinct_are_kept():
    prices = np.sort(np.random.default_rng(0).choice(10**6, N, replace=False))
    frame = pd.DataFrame({"price": prices, "day": pd.date_range("2024", periods=N), "store_id": np.arange(N) % 7})
    assert TableEncoder().fit(frame).notes_ == {"price": "numbers", "day": "dates", "store_id": "7 categories"}
    assert TableEncoder(keep=["n"]).fit(frame.assign(n=range(N))).notes_["n"] == "numbers"
    assert TableEncoder().fit(pd.DataFrame({"n": range(N)})).notes_ == {"n": "numbers"}


@pytest.mark.parametrize("name", ["age", "pay", "bonus"])
@pytest.mark.parametrize("wild", [-9e9, 1e300])
def test_one_wild_value_leaves_the_other_rows_as_they_were(name, wild):
    frame = people().astype({name: float})
    clean = encoded(frame)
    frame.loc[0, name] = wild
    dirty = encoded(frame)
    assert np.abs(dirty).max() <= 5
    assert np.corrcoef(pdist(clean[1:]), pdist(dirty[1:]))[0, 1] > 0.995
    sizes = [len(FairCoverSelector(coverage=0.6, refine=0).fit(X).indices_) for X in (clean, dirty)]
    assert sizes[1] == pytest.approx(sizes[0], rel=0.1)


def test_wide_categories_stay_narrow_and_apart():
    codes = np.arange(20_000) % 5000
    features = encoded(pd.DataFrame({"shop": [f"s{code}" for code in codes]}))
    assert features.shape[1] == 64
    np.testing.assert_array_equal(features[:5000], features[5000:10_000])
    distances = pdist(features[:500], "sqeuclidean")
    assert distances.min() > 0.1 and distances.mean() == pytest.approx(2, abs=0.05)


def test_later_rows_may_hold_gaps_other_types_and_unseen_categories():
    frame = people()
    encoder = pickle.loads(pickle.dumps(TableEncoder().fit(frame)))
    np.testing.assert_array_equal(encoder.transform(frame[5:9].astype({"age": str}).assign(z=1)), encoded(frame)[5:9])
    towns = encoder.transform(frame.iloc[[0, 0, 0]].assign(town=["Ely", "ELY.", "Ayr"]))
    assert pdist(towns, "sqeuclidean").tolist() == [0, 2, 2]
    assert np.isfinite(encoder.transform(pd.DataFrame({name: [None] for name in frame}))).all()
    with pytest.raises(ValueError, match=r"lacks the columns \['pay'\]"):
        encoder.transform(frame.drop(columns="pay"))


def test_text_is_near_text_with_the_same_words_and_a_blank_is_near_none():
    random = np.random.default_rng(0)
    texts = ["my card was lost", "lost my cards", "refund the wrong fee", None]
    frame = pd.DataFrame({"body": texts + [" ".join(random.choice(WORDS, 4)) for _ in range(60)]})
    encoder = TableEncoder(text_model="tfidf")
    alike, unlike, blank = pdist(encoder.fit_transform(frame)[:4], "sqeuclidean")[:3]
    assert encoder.notes_ == {"body": "text, by TF-IDF"}
    assert alike < 1 < unlike and blank == pytest.approx(2)
    names = [argument for _, argument, _ in pickletools.genops(pickle.dumps(encoder)) if isinstance(argument, str)]
    assert not [name for name in names if name.startswith("fairselect._")]


def test_words_among_numbers_are_named():
    cells = [*map(str, np.random.default_rng(0).integers(50, size=99)), "ca. 30"]
    assert TableEncoder().fit(pd.DataFrame({"a": cells})).notes_["a"] == "numbers, 1 missing (counting 'ca. 30')"


@pytest.mark.parametrize(
    ("X", "parameters", "message"),
    [
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), {}, "several columns named"),
        (people()[:0], {}, "empty"),
        (people(), {"text": "town"}, "must be a list"),
        ({"a": [1, 2]}, {}, "pandas or polars"),
    ],
)
def test_bad_input(X, parameters, message):
    with pytest.raises((ValueError, TypeError), match=message):
        TableEncoder(**parameters).fit(X)


@pytest.mark.parametrize(
    ("decimal", "texts"),
    [
        (".", ["-1234.5", "-1,234.50", "($1,234.50)", "1234.5-", "\u22121'234.5", "-1.2345e3", "-123450%", "-$1234.5"]),
        (",", ["-1234,5", "-1.234,50 €", "-1\xa0234,5", "EUR -1234,5"]),
    ],
)
def test_spellings_of_a_number(decimal, texts):
    assert parse_numbers(texts, decimal).tolist() == [-1234.5] * len(texts)
    assert np.isnan(parse_numbers(["1_000", "1.2.3", "12 34", "2024-01", "", "e5", "1e999", "$"], decimal)).all()


def test_spellings_of_a_date():
    texts = ["2024-02-01", "1/2/2024", "01.02.24", "1 Feb 2024", "February 1st, 2024", "01-FEB-24", "2024年2月1日"]
    moments = ["2024-02-01T15:30:00Z", "1/2/2024 3:30 PM", "Thu, 01 Feb 2024 16:30:00 +0100"]
    midnight = datetime(2024, 2, 1, tzinfo=timezone.utc).timestamp()
    assert parse_dates(texts + moments).tolist() == [midnight] * 7 + [midnight + 15.5 * 3600] * 3
    assert parse_dates(["2/1/2024"], "mdy")[0] == midnight
    assert np.isnan(parse_dates(["31/02/2024", "1.2.3", "May", "Market 12 2024", "10.0.0.1", "555-12-3456"])).all()
