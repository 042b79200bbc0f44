"""The rules of docs/architecture.md that can be read off the source."""

import ast
import re
from pathlib import Path

import pytest

import fairselect

ROOT = Path(fairselect.__file__).parent
LAYERS = [
    "_utils", "_containers", "_tables", "_images", "_core", "_similarity", "_constraints", "_solvers", "objectives",
    "_inputs", "_dask", "_report", "_estimators", "algorithms", "vision", "text", "plot", "pytorch", "__init__",
    "_cli", "__main__",
]  # fmt: skip


def layer_of(file):
    return file.relative_to(ROOT).parts[0].removesuffix(".py")


def imported_layers(file):
    """Lazy imports count too."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{file} has a relative import"
            for alias in node.names:
                top, *rest = f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")
                if top == "fairselect":
                    yield rest[0] if rest and rest[0] in LAYERS else "__init__"


def test_imports_run_one_way():
    upward = [
        (str(file.relative_to(ROOT)), imported)
        for file in ROOT.rglob("*.py")
        for imported in imported_layers(file)
        if LAYERS.index(imported) > LAYERS.index(layer_of(file))
    ]
    assert upward == []


def test_the_root_holds_only_the_front_door():
    assert {file.name for file in ROOT.iterdir() if file.is_file()} == {
        "__init__.py", "__main__.py", "algorithms.py", "py.typed",
    }  # fmt: skip


@pytest.mark.parametrize("package", ["_core", "_constraints", "_solvers", "_dask"])
def test_solvers_name_no_objective(package):
    built_in = set(fairselect.objectives.__all__) - {"Objective", "State", "Scores"}
    names = re.compile("|".join([*built_in, r"(Facility|Cover|Cut|Feature)Oracle", r"objectives\._(?!base)"]))
    assert [file.name for file in (ROOT / package).rglob("*.py") if names.search(file.read_text("utf-8"))] == []
