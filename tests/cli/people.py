"""A small table with a column of each kind."""

import numpy as np
import pandas as pd


def people(n_rows=90):
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "id": [f"{row:05d}" for row in range(100, 100 + n_rows)],
            "sex": random.choice(["F", "M"], n_rows, p=[0.35, 0.65]),
            "town": random.choice(["Zürich", "Köln", "São Paulo"], n_rows),
            "age": random.integers(18, 80, n_rows),
            "pay": random.lognormal(7.5, 1, n_rows).round(2),
            "joined": pd.Timestamp("2020-01-01") + pd.to_timedelta(random.integers(0, 900, n_rows), "D"),
            "note": random.choice(["fine", "late; again, sadly", 'said "no"', "two\nlines", "=1+1"], n_rows),
        }
    )
