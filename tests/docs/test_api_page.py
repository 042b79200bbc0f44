"""docs/api.md names everything that is public, so that nothing is promised by accident."""

import importlib
import re
from pathlib import Path

import pandas as pd
import pytest
from sklearn.base import clone

from tests.estimators.cases import GROUPS, LIMITED, X, each

PAGE = (Path(__file__).parents[2] / "docs" / "api.md").read_text(encoding="utf-8")
MODULES = dict(re.findall(r"^\| \[?`(fairselect[.\w]*)`\S* \| (.*) \|$", PAGE, re.MULTILINE))


@pytest.mark.parametrize("suffix", ["", ".objectives", ".algorithms", ".vision", ".text", ".pytorch", ".plot"])
def test_each_module_exports_what_the_page_lists(suffix):
    module = importlib.import_module(f"fairselect{suffix}")
    assert set(re.findall(r"\w+", MODULES[module.__name__])) == set(module.__all__) - {"algorithms", "objectives"}


@each(LIMITED)
def test_every_parameter_method_and_attribute_is_listed(selector):
    fitted = clone(selector).set_params(certify=True).fit(pd.DataFrame(X, columns=list("abcdefgh")), GROUPS)
    from_scikit_learn = {"get_params", "set_params", "get_metadata_routing", "set_fit_request"}
    public = {name for name in dir(fitted) if not name.startswith("_")}
    assert public - from_scikit_learn <= set(re.findall(r"`(\w+)[`(]", PAGE))
