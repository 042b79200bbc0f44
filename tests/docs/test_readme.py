"""What the README says of its first command."""

import re
from pathlib import Path

import pandas as pd

from benchmarks import datasets
from fairselect.__main__ import main

README = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")


def test_the_first_command_keeps_every_race_of_adult(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    adult = datasets.adult()
    adult.to_csv("adult.csv", index=False)
    assert main(re.search(r"^fairselect (.*)", README, re.MULTILINE)[1].split()) == 0

    subset = pd.read_csv("subset.csv")
    due = adult["race"].value_counts(normalize=True) * len(subset)
    assert len(subset) == 500 and len(due) == 5
    assert (subset["race"].value_counts().sub(due, fill_value=0).abs() < 2).all()
