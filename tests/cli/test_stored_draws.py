"""Files that ``--evaluate`` wrote in a release. Never write them again: they stand for the ones that users have."""

import io
from pathlib import Path

import pandas as pd

FIXTURES = Path(__file__).parent / "fixtures"


def test_tickets_of_format_fsa_are_read(command):
    result = command("--estimate right -o -", str(FIXTURES / "checked_format_fsa.csv"))
    found = pd.read_csv(io.BytesIO(result.out), index_col="group")
    assert result.errors == []
    assert found["rows"].to_dict() == {"blue": 419, "grün": 141, "red": 940, "overall": 1500}
    assert found["checked"].tolist() == [11, 4, 25, 40]
    assert abs(found.loc["overall", "estimate"] - 0.822) < 0.005
