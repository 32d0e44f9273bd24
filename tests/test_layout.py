"""Imports run one way, and the manual teaches every public name and links only to what exists."""

import ast
import re
from pathlib import Path

import pytest

import sweepx

ROOT = Path(__file__).parents[1]
FOR_ALL = {"sweepx.errors", "sweepx.versions", "sweepx.status"}
MAY_IMPORT = {
    "solvers": set(),
    "modelling": {"solvers"},
    "models": {"modelling"},
    "engine": set(),
    "io": set(),
    "analysis": {"engine", "modelling", "solvers"},
    "report": {"io"},
}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield node.module


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_run_one_way(folder):
    allowed = {f"sweepx.{name}" for name in (folder, *MAY_IMPORT[folder])}
    paths = list((ROOT / "sweepx" / folder).rglob("*.py"))
    assert paths
    for path in paths:
        for module in set(imports(path)) - FOR_ALL:
            if module.split(".")[0] == "sweepx":
                assert ".".join(module.split(".")[:2]) in allowed, f"{path} imports {module}"


def test_the_manual_lists_exactly_the_public_names():
    listed = re.findall(r"`sweepx\.(\w+)", (ROOT / "docs" / "api.md").read_text())
    assert set(listed) == set(sweepx.__all__)
    assert all(getattr(sweepx, name) for name in listed)


def without_code(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", without_code(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", without_code(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]


def test_every_page_is_in_the_navigation():
    listed = set(re.findall(r"[\w-]+\.md", (ROOT / "mkdocs.yml").read_text()))
    assert listed == {page.name for page in PAGES[1:]}
