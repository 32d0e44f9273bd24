"""Resuming a search, and what the terminal, the page and the exports make of its cube."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from optimise_helpers import CHEMOSTAT, normal, problem, span
from study_helpers import assert_same_cube, count_rows, steps

import sweepx
from sweepx.engine import Kernel
from sweepx.jobs.optimise import stages

LINE, DRAWN = {"x": span(0, 9)}, {"a": normal(0, 1)}
CHANCE = {"subject_to": "probability(x + y > load + a) >= 0.9", "n": 1024}
PLANE, LOAD = LINE | {"y": [0, 1, 2]}, {"parameters": {"load": 3}}
SEASONS = {"scenarios": {"<b>winter</b>": {"load": 3}, "=summer": {"load": 1}}}
STUDIES = {
    "plain": problem({"D": span(0.01, 3)}, maximise="D * X", study={"model": CHEMOSTAT}),
    "chance": problem(PLANE, DRAWN, LOAD, minimise="x + y^2 / 2", **CHANCE),
    "seasons": problem(PLANE, DRAWN, SEASONS, minimise="x + 2 * y", across_scenarios="worst", **CHANCE),
    "grid": problem(PLANE, DRAWN, {"grid": {"load": [1, 2, 3, 4, 30]}}, minimise="x + 2 * y", **CHANCE),
    "fronts": problem(PLANE, DRAWN, {"grid": {"load": [3, 30]}}, minimise=["x", "y"], points=4, **CHANCE),
    "three goals": problem(LINE | {"y": steps(0, 1, 5)}, minimise=["x", "y", "1 / (1 + x + y)"], points=6),
    "failing": problem(LINE, minimise="r", subject_to="x < 3", study={"derived": {"r": "sqrt(-1 - x)"}}),
}
SAID = {
    "plain": ["To maximise D * X", "The best has D * X = 64.17"],
    "chance": [
        "yes: a bound of 0.85 gains",
        "With each uncertain input at its median, the best would be x = 2",
    ],
    "seasons": ["in the worst scenario", "0.9 (=summer)"],
    "grid": ["At load = 30: No candidate meets all the limits", "missed"],
    "fronts": ["At load = 3: 3 points at which", "At load = 30: The nearest miss"],
    "three goals": ["points at which no goal can gain"],
    "failing": ["the model failed at every candidate", "No result."],
}
FIGURES = {
    "plain": {"optimum_slices"},
    "grid": {"optimum_x", "optimum_y", "optimum_x_2_y"},
    "fronts": {"front_load_3", "front_values_load_3"},
    "three goals": {"front", "front_values"},
    "failing": set(),
}


@pytest.mark.parametrize("name", STUDIES)
def test_the_summary_the_page_and_the_exports(name, tmp_path, capsys):
    sweepx.run(STUDIES[name], cube := tmp_path / "cube.zarr")
    sweepx.show(cube)
    printed, page = capsys.readouterr().out, sweepx.write_report(cube).read_text("utf-8")
    for words in SAID[name]:
        assert words in printed and words in page
    assert "<b>winter" not in page
    assert set(sweepx.figures(cube)) == FIGURES.get(name, {"optimum_slices"})
    for suffix in ("xlsx", "nc"):
        assert sweepx.export(cube, tmp_path / f"cube.{suffix}")
    assert "objective" in sweepx.export(cube, tmp_path / "cube.csv")[0].read_text("utf-8")


def test_the_report_at_one_point_of_a_grid_has_its_details():
    tree = sweepx.run(STUDIES["grid"])
    assert [name for name in sweepx.figures(tree, at={"load": 2}) if "slices" in name]


def test_an_interrupted_search_goes_on_from_its_journal(monkeypatch, tmp_path):
    study, out = STUDIES["chance"] | {"audit": False}, tmp_path / "cube.zarr"
    monkeypatch.setattr(stages, "_SECONDS_BETWEEN_SAVES", 0)
    counts = count_rows(monkeypatch)
    expected = sweepx.run(study)
    whole, evaluate = sum(counts), Kernel.evaluate
    assert whole == expected["optimum"]["runs"].item()
    counts.clear()

    def interrupted(self, rows, shared):
        if len(counts) == 8:
            raise KeyboardInterrupt
        return evaluate(self, rows, shared)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Kernel, "evaluate", interrupted)
        sweepx.run(study, out)
    assert_same_cube(sweepx.run(study, out), expected)
    assert sum(counts) == whole


def test_more_points_of_a_front_keep_its_ends(monkeypatch, tmp_path):
    def study(points):
        return problem(LINE, minimise=["x", "1 / (1 + x)"], points=points)

    sweepx.run(study(3), out := tmp_path / "cube.zarr")
    expected = sweepx.run(study(5))
    monkeypatch.setattr(stages, "screen", None)
    assert_same_cube(sweepx.run(study(5), out), expected)


def test_a_point_of_a_front_in_the_wrong_basin_is_mended_from_its_neighbours(monkeypatch):
    find = stages.find

    def astray(trials, aim, *more):
        found = find(trials, aim, *more)
        is_inner = np.isfinite(aim.reference).all()
        return found._replace(position=np.array([found.position[0], 1])) if is_inner else found

    monkeypatch.setattr(stages, "find", astray)
    goals = ["x", "1 - x + min(10 * (y - 0.2)^2, 0.05 + (y - 1)^2)"]
    found = sweepx.run(problem({"x": span(0, 1), "y": span(0, 1)}, minimise=goals, points=7))["optimum"]
    assert_allclose(found["x"], np.linspace(0, 1, 7), atol=1e-4)
    assert_allclose(found["y"], 0.2, atol=1e-3)
