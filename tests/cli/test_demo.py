"""``python -m fairselect`` with no argument."""

import os
import re
import subprocess
import sys
from pathlib import Path

import fairselect


def test_the_demo_prints_the_report_and_beats_a_random_sample(tmp_path):
    environment = os.environ | {"PYTHONPATH": str(Path(fairselect.__file__).parents[1])}
    command = [sys.executable, "-m", "fairselect"]
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)
    assert result.stderr == ""
    assert not list(tmp_path.iterdir())
    assert re.findall(r"^(\d) +\d+ +[\d.]+% +5 ", result.stdout, re.MULTILINE) == list("0123456789")
    assert "50 of 1,347 rows" in result.stdout
    selected, at_random, all_rows = map(float, re.findall(r"^  ([\d.]+)%  ", result.stdout, re.MULTILINE))
    assert 70 < at_random < selected < all_rows
