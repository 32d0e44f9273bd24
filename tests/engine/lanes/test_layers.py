"""The stages of the compiler import one way, so that a second target can share all but the last."""

import ast
from pathlib import Path

import pytest

from sweepx.engine import lanes

FOLDER = Path(lanes.__file__).parent
MAY_IMPORT = {"program": (), "lowering": ("program",), "passes": ("program",)}


@pytest.mark.parametrize("stage", MAY_IMPORT)
def test_the_stages_before_code_generation_know_no_target(stage):
    allowed = tuple(f"{lanes.__name__}.{name}" for name in (stage, *MAY_IMPORT[stage], "UnsupportedError"))
    imported = set()
    for path in (FOLDER / stage).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                imported |= {f"{node.module}.{alias.name}" for alias in node.names}
            elif isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
    assert imported
    ours = {name for name in imported if name.startswith(("sweepx", "llvmlite"))}
    assert not {name for name in ours if not name.startswith(allowed)}
