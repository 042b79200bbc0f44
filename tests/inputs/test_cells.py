"""Cells that a float would change, and containers that need no library or only one."""

import os
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from fairselect import FairCoverSelector
from fairselect._containers.kinds import count_rows, take_rows
from fairselect._containers.stacking import stack_rows
from fairselect._inputs.features import as_matrix
from fairselect._inputs.labels import encode
from fairselect._tables.columns import concatenate, read_column

LONG = [1234567890123456789, 1234567890123456790, 1234567890123456791]
LONG_COLUMNS = {
    "list": list,
    "pandas": lambda cells: pd.Series(cells, dtype="Int64"),
    "pandas-objects": lambda cells: pd.Series(cells, dtype=object),
    "polars": pl.Series,
    "polars-128": lambda cells: pl.Series(cells, dtype=pl.Int128),
    "arrow": pa.array,
    "arrow-unsigned": lambda cells: pa.array(cells, pa.uint64()),
    "arrow-decimal": lambda cells: pa.array([cell and Decimal(cell) for cell in cells], pa.decimal128(38)),
}


def spelled(column):
    column = column.labelled()
    return [column.labels[code] for code in column.values]


@pytest.mark.parametrize("make", LONG_COLUMNS.values(), ids=LONG_COLUMNS)
def test_long_whole_numbers_keep_their_digits(make):
    assert encode(make(LONG), "groups").values == LONG
    chunks = [read_column(make(cells)) for cells in ([7, 8], LONG, [None, LONG[0]], [None])]
    assert spelled(concatenate(chunks).take(np.arange(1, 8))) == ["8", *map(str, LONG), "", str(LONG[0]), ""]


def test_a_dict_of_columns_is_a_table():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"a": random.random(40), "town": random.choice(list("xyz"), 40), "g": list("pq") * 20})
    table = {name: read_column(cells) for name, cells in frame.items()}
    table = stack_rows([take_rows(table, np.arange(25)), take_rows(table, np.arange(25, 40))])
    selector = FairCoverSelector(n_samples=6, group_by="g", features="table", refine=0)
    subset = selector.fit_transform(table)
    assert count_rows(subset) == 6 and selector.group_counts_ == {"p": 3, "q": 3}
    assert subset["a"].values.tolist() == selector.fit_transform(frame)["a"].tolist()


@pytest.mark.parametrize("other", [pd.SparseDtype(float, 0), pd.SparseDtype("int8", 0), pd.SparseDtype(float), float])
def test_sparse_dummies_beside_other_numbers(other):
    dummies = pd.get_dummies(pd.Series(list("abcabc")), sparse=True)
    frame = dummies.assign(x=pd.Series([0, 2, 0, 0, 5, 0]).astype(other))
    matrix = as_matrix(frame)
    np.testing.assert_array_equal(matrix.toarray() if hasattr(matrix, "toarray") else matrix, frame.to_numpy(float))


def test_gaps_may_be_allowed_but_not_infinity():
    assert np.isnan(as_matrix(pl.DataFrame({"a": [1, None]}), allow_nan=True)[1, 0])
    with pytest.raises(ValueError, match="infinity, first in row 1"):
        as_matrix([[np.nan], [np.inf]], allow_nan=True)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="one import of fairselect serves all three")
def test_each_library_works_without_the_others():
    script = """
import os
from importlib.machinery import PathFinder
find, hidden = PathFinder.find_spec, {"pandas", "polars", "pyarrow"}
PathFinder.find_spec = lambda name, *rest: None if name in hidden else find(name, *rest)
from fairselect import TableEncoder
from fairselect._inputs.labels import encode
for name, maker in (("pandas", "DataFrame"), ("polars", "DataFrame"), ("pyarrow", "table")):
    if not os.fork():
        hidden.remove(name)
        table = getattr(__import__(name), maker)({"n": [1, None, 5], "s": list("aba"), "v": [[1, 2], [], [0, 0]]})
        roles = TableEncoder().fit(table)._roles().values()
        print(*(role.kind for role in roles), *encode(table["s"], "groups").values, flush=True)
        os._exit(0)
    os.wait()
"""
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert output.splitlines() == ["numbers categories vectors a b"] * 3
