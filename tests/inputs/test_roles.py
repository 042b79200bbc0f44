"""What columns are taken for, where their type does not say."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from fairselect import TableEncoder
from fairselect._tables.spelling import parse_dates

N = 40
RANDOM = np.random.default_rng(0)
ROWS, SHUFFLED, FEW = np.arange(N), RANDOM.permutation(N), RANDOM.integers(8, size=N)
COUNTIES = np.array([1001, 1003, 6037, 6073, 17031, 36061, 48201, 53033])[FEW]
MONTHS = pd.Series(pd.date_range("1946", "2015", freq="MS")).sample(N, random_state=0, ignore_index=True)
VECTORS = RANDOM.normal(size=(N, 5)).round(3)

ROLES = {
    "numbers": {
        "cost_rank": SHUFFLED + 1,
        "Rank": ROWS + 1,
        "rank_2023": SHUFFLED,
        "judge_a": SHUFFLED + 1,
        "year": 1981 + ROWS,
        "built": 1950 + SHUFFLED,
        "Jahr": (1981 + ROWS).astype(str),
        "period": pd.date_range("2020", periods=N, freq="MS").strftime("%Y%m").astype(int),
        "week_number": ROWS + 1,
        "age": 20 + SHUFFLED,
        "wavelength": 400 + 2.5 * ROWS,
        "lines_of_code": RANDOM.integers(9999, size=N),
        "county_population": COUNTIES,
        "votes_county": RANDOM.integers(9999, size=N),
        "km_to_station": FEW,
        "paid": COUNTIES,
        "seen": 1_700_000_000 * 10**9 + RANDOM.integers(10**16, size=N),
    },
    "categories": {
        **dict.fromkeys(["county", "fips", "county_fips", "FIPS5", "COUNTYFP", "GEOID", "home_county"], COUNTIES),
        **dict.fromkeys(["countycode", "postal_code", "storeid", "id_store", "ship_to_zip"], COUNTIES.astype(str)),
        "area": [f"{county:05d}" for county in COUNTIES],
        "owner": 1234567890123456789 + FEW,
        "owner_as_text": (1234567890123456789 + FEW).astype(str),
        "referrer": [f"https://site{at}.example/" for at in FEW],
        "birthday": [f"{at + 1}-Sep" for at in FEW],
        "holiday": [f"Dec {at + 20}" for at in FEW],
        "tags": [str(list(range(at % 3 + 1))) for at in FEW],
        "medium": ["(none)"] * (N - 2) + ["email"] * 2,
        "band": pd.cut(SHUFFLED, 4).astype(str),
        "caller": [f"555 123 456{at}" for at in FEW],
    },
    "dates": {
        **{form: MONTHS.dt.strftime(form) for form in ("%b-%y", "%b %y", "%y-%b", "%b'%y", "%B/%y", "%m/%Y")},
        "recent": pd.date_range("2021", periods=N, freq="MS").strftime("%b-%y"),
        "quarter": MONTHS.dt.to_period("Q").astype(str),
    },
    "identifier": {
        "n": ROWS + 1,
        "Unnamed: 0": SHUFFLED,
        "PassengerId": SHUFFLED + 1,
        "customer": SHUFFLED + 1,
        "ref": 5000 + SHUFFLED,
        "receipt": 20240001 + ROWS,
        "tweet": 1234567890123456789 + ROWS,
        "url": [f"https://example.com/loan?id={at % 30}" for at in ROWS],
        "page": [f"https://example.org/wiki/東京都の歴史{at}" for at in ROWS],
        "search": [f"http://example.com/?q=red shoes size {at}" for at in ROWS],
        "photo": [f"C:\\My Pictures\\day at the sea {at}.jpg" for at in ROWS],
    },
    "text": {"post": [f"see https://example.com/{at} for more on this" for at in ROWS]},
    "constant": {"day": ["01/02/2024"] * N},
    "empty": {"vector": ["[]"] * N},
}


@pytest.mark.parametrize("kind", ROLES)
def test_roles(kind):
    frame = pd.DataFrame(ROLES[kind] | {"other": FEW / 3})
    roles = TableEncoder(text_model="tfidf").fit(frame)._roles()
    assert {name: roles[name].kind for name in ROLES[kind]} == dict.fromkeys(ROLES[kind], kind)


def test_months_are_read_in_their_century():
    for form in ("%b-%y", "%y-%b", "%b'%y", "%m/%Y", "%YM%m"):
        assert pd.to_datetime(parse_dates(MONTHS.dt.strftime(form).tolist()), unit="s").tolist() == MONTHS.tolist()
    assert parse_dates(["Q3 1963", "1963Q3", "Jul-63", "1/7/63"]).tolist() == [pd.Timestamp("1963-07").timestamp()] * 4


@pytest.mark.parametrize("name", ["owner", "owner_id"])
def test_long_codes_stay_apart_in_later_rows_of_another_type(name):
    codes = 1234567890123456789 + np.arange(30) % 3
    encoder = TableEncoder().fit(pa.table({name: codes}))
    np.testing.assert_array_equal(encoder.transform(pl.DataFrame({name: codes[:3].astype(str)})), np.eye(3, 4))


SPELLINGS = {
    "list": lambda vector: vector,
    "json": json.dumps,
    "tight": lambda vector: json.dumps(vector, separators=(",", ":")),
    "numpy": lambda vector: np.array2string(np.array(vector), max_line_width=20),
    "numpy-repr": lambda vector: repr(np.array(vector, np.float32)) if vector else None,
    "numpy-scalars": lambda vector: str(list(np.array(vector))),
    "tensor": lambda vector: f"tensor({vector})" if vector else "",
    "tuple": lambda vector: str(tuple(vector)),
    "nested": lambda vector: str([vector]),
    "postgres": lambda vector: "{" + ",".join(map(str, vector)) + "}",
    "bare": lambda vector: " ".join(map(str, vector)),
}


@pytest.mark.parametrize("container", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_vectors_in_any_spelling_with_an_empty_one(spell, container):
    cells = [spell(vector) for vector in [[], *VECTORS.tolist()]]
    encoder = TableEncoder()
    features = encoder.fit_transform(container({"v": cells}))
    assert encoder.notes_ == {"v": "vectors of 5 numbers, 1 missing"}
    np.testing.assert_array_equal(encoder._parsed(container({"v": cells}))["v"].values[1:], VECTORS)
    assert features[0].tolist() == [0, 0, 0, 0, 0, 1] and not features[1:, 5].any()
    for row in (0, 1):
        np.testing.assert_array_equal(encoder.transform(container({"v": cells[row : row + 1]}))[0], features[row])


def test_damaged_vectors_are_pointed_out():
    for cells in ([*VECTORS.tolist(), [0.5, 0.25]], [*map(str, VECTORS.tolist()), "[0.5, 0.2"]):
        encoder = TableEncoder().fit(pd.DataFrame({"v": cells}))
        assert encoder.notes_ == {"v": "vectors of 5 numbers, 1 missing (counting 1 of another form)"}
    with pytest.raises(ValueError, match="vectors of 5 numbers when"):
        encoder.transform(pd.DataFrame({"v": ["[1.5, 2]"]}))
    with pytest.warns(UserWarning, match="cut short"):
        TableEncoder().fit(pd.DataFrame({"v": list(map(str, RANDOM.normal(size=(9, 1536))))}))
