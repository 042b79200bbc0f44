"""What a fitted TableEncoder tells other code, and its older pickles."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from fairselect import TableEncoder


def shop(n_rows=150):
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "id": range(n_rows),
            "price": [f"${price:,.2f}" for price in random.lognormal(7, 1, n_rows)],
            "sold": [f"{day % 12 + 1}/{day % 28 + 1}/2024" for day in range(n_rows)],
            "town": random.choice(["Ely", "ELY", "Rye", None], n_rows),
            "store_id": np.arange(n_rows) % 70,
            "body": [" ".join(random.choice(["a", "b", "c", "d", "e", "f"], 5)) for _ in range(n_rows)],
            "vector": random.normal(size=(n_rows, 3)).tolist(),
            "age": np.where(np.arange(n_rows) % 9, random.integers(18, 80, n_rows), np.nan),
            "blank": None,
            "year": 2024,
        }
    )


ROLES = {
    "id": ("identifier", 0),
    "price": ("numbers", 0),
    "sold": ("dates", 0),
    "town": ("categories", 2),
    "store_id": ("categories", 70),
    "body": ("text", 0),
    "vector": ("vectors", 0),
    "age": ("numbers", 0),
    "blank": ("empty", 0),
    "year": ("constant", 0),
}


@pytest.fixture(scope="module")
def encoder():
    return TableEncoder(text_model="tfidf").fit(shop())


def test_roles(encoder):
    assert encoder._roles() == ROLES
    assert [name for name, role in encoder._roles().items() if role.is_left_out] == ["id", "blank", "year"]
    assert TableEncoder()._fit(shop()[["age", "town"]], identifiers=["age"])._roles()["age"].kind == "identifier"


def test_a_column_alone_gives_the_features_of_its_slice(encoder):
    frame, slices = shop(), encoder._feature_slices()
    features = encoder.transform(frame)
    assert sum(place.stop - place.start for place in slices.values()) == features.shape[1]
    for name, place in slices.items():
        np.testing.assert_array_equal(features[:, place], TableEncoder(text_model="tfidf").fit_transform(frame[[name]]))


def test_a_later_chunk_is_parsed_as_the_fitted_rows_were(encoder):
    chunk = shop()[:3].assign(price=["$1,000", "?", "7"], sold="1/2/1970", town=["Ayr", None, "ely"], vector=None)
    columns = encoder._parsed(chunk)
    np.testing.assert_array_equal(columns["price"].values, [1000, np.nan, 7])
    assert columns["sold"].values.tolist() == [86_400] * 3  # The fitted dates had the month first.
    assert np.isnan(columns["vector"].values).all() and columns["vector"].values.shape == (3, 3)
    ayr, gap, ely = columns["town"].as_floats()
    fitted = encoder._parsed(shop())["town"].as_floats()
    assert np.isnan(gap) and ayr not in fitted
    np.testing.assert_array_equal(fitted == ely, shop().town.isin(["Ely", "ELY"]))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_an_encoder_in_format_2_gives_the_features_that_it_gave_then():
    encoder, rows, features = pickle.loads((Path(__file__).parent / "fixtures/encoder_format_2.pkl").read_bytes())
    np.testing.assert_allclose(encoder.transform(pd.DataFrame(rows)), features, atol=1e-6)
    assert encoder._roles() == ROLES


@pytest.mark.parametrize("output", ["pandas", "polars"])
def test_named_features_in_a_pipeline(output):
    frame = shop()[["town", "id", "age", "vector"]].replace({"town": {"Rye": "other"}})[20:]
    pipeline = make_pipeline(TableEncoder(), Ridge()).set_output(transform=output).fit(frame, frame.id)
    assert pipeline.feature_names_in_.tolist() == list(frame) and pipeline.n_features_in_ == 4
    features = pipeline[0].transform(frame)
    towns = {"town_ely", "town_missing", "town_other", "town_other_"}
    assert set(features.columns) == {"age", "age_missing", "vector_0", "vector_1", "vector_2", *towns}
    np.testing.assert_array_equal(features["age_missing"], frame.age.isna())
    np.testing.assert_array_equal(features["town_ely"], frame.town.isin(["Ely", "ELY"]))


def test_an_array_is_matched_by_position(encoder):
    np.testing.assert_array_equal(encoder.transform(shop().to_numpy()), encoder.transform(shop()))
    assert len(encoder.get_feature_names_out()) == encoder.transform(shop()).shape[1]
