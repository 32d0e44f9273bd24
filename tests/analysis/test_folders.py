"""The parts of the analysis that must be usable without each other."""

import ast
from pathlib import Path

import pytest

import sweepx.analysis

ANALYSIS = Path(sweepx.analysis.__file__).parent


def imported_by(folder):
    for path in (ANALYSIS / folder).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}." for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from (f"{alias.name}." for alias in node.names)


@pytest.mark.parametrize(
    ("folder", "other"),
    [
        ("likelihood", "fit"),
        ("monte_carlo", "sensitivity"),
        ("sensitivity", "monte_carlo"),
        (".", "sensitivity"),
    ],
)
def test_a_folder_does_not_import_the_other(folder, other):
    names = list(imported_by(folder))
    assert names
    assert not [name for name in names if name.startswith(f"sweepx.analysis.{other}.")]
