"""`n: auto`, and `shapley` from the study to the page."""

import re

import numpy as np
import pytest
import xarray as xr
from study_helpers import count_rows

import sweepx
from sweepx import InputError, Model, Output, Parameter

MODEL = Model(
    parameters={name: Parameter(1.0) for name in "abc"},
    outputs={"Y": Output(lambda t, y, p: p.a + p.b + p.c)},
)
NORMALS = {name: {"normal": {"mean": 0, "sd": sd}} for name, sd in zip("abc", (1, 1, 2), strict=True)}
STUDY = {"model": MODEL, "derived": {"high": "Y > 1"}, "uncertain": {"parameters": NORMALS}}
CORRELATED = STUDY | {"uncertain": {"parameters": NORMALS, "correlations": [["b", "c", 0.8914561]]}}


@pytest.mark.parametrize(
    ("job", "group"), [("sobol", "sobol"), ("shapley", "shapley"), ("monte_carlo", "summary")]
)
def test_the_cube_is_that_of_the_same_n_given_outright(job, group, tmp_path, monkeypatch):
    evaluated = count_rows(monkeypatch)
    study = STUDY | {job: {"n": "auto", "tolerance": 0.025}}
    grown = sweepx.run(study, tmp_path / "cube").load()
    n = grown[group].attrs["n"]
    assert n > 1024 and not grown[group].attrs["warnings"]
    assert sweepx.run(study, tmp_path / "cube")[group].attrs["n"] == n
    assert sum(evaluated) == grown.sizes["sample"]
    xr.testing.assert_identical(
        grown, sweepx.run(STUDY | {job: {"n": n, "tolerance": 0.025}}, tmp_path / "outright").load()
    )
    half = sweepx.run(STUDY | {job: {"n": n // 4, "tolerance": 0.025}})
    assert "Not converged" in half[group].attrs["warnings"][0]


@pytest.mark.parametrize("keep", ["all", "summary"])
def test_the_cap_stops_it_and_a_larger_one_goes_on(keep, tmp_path, capsys):
    def run(**keys):
        study = STUDY | {"monte_carlo": {"n": "auto", "keep": keep, **keys}}
        return sweepx.run(study, tmp_path / "cube", progress=True)["summary"].attrs["n"]

    assert run(max_n=3000) == 3000 and "Stopped at the cap, n = 3,000" in capsys.readouterr().err
    assert run(max_n=2000) == 3000
    warning = sweepx.open_cube(tmp_path / "cube")["summary"].attrs["warnings"][0]
    assert warning.startswith("Not converged with n = 3,000: ") and "tolerance of 0.01" in warning
    assert run() == 65_536  # The mean of Y is 0, so it is held to 1% of the sd, which takes 38,416 draws.


def test_it_goes_on_while_a_rare_event_has_not_happened():
    rare = {"derived": {"rare": "a > 3.9"}, "outputs": ["rare"], "sobol": {"n": "auto", "max_n": 2**15}}
    group = sweepx.run(STUDY | rare)["sobol"]
    assert group.attrs["n"] == 2**15 and group.rare.attrs["verdict"] == "not converged"


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        ({"sobol": {"n": "auto", "sampling": "lhs"}}, {}, "cannot grow"),
        ({"sobol": {"n": 64, "max_n": 128}}, {}, "cap of `n: auto`"),
        ({"sobol": {"n": "auto", "max_n": 1}}, {}, "from 2 to"),
        ({"sobol": {"n": "automatic"}}, {}, "or auto"),
        ({"morris": {"n": "auto"}}, {}, "whole number"),
        ({"sobol": {"n": "auto"}}, {"part": "1/2"}, "cannot run in parts"),
        (CORRELATED | {"sobol": {"n": 64}}, {}, "Use `shapley`"),
    ],
)
def test_what_cannot_be_done(keys, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        sweepx.run(STUDY | keys, tmp_path / "cube", **options)


def test_shapley_effects_of_correlated_inputs(tmp_path, capsys):
    tree = sweepx.run(CORRELATED | {"shapley": {"n": "auto", "tolerance": 0.01}, "outputs": ["Y"]})
    effects = tree["shapley"].Y
    np.testing.assert_allclose(effects.sel(statistic="effect"), [0.10417, 0.41823, 0.47760], atol=0.01)
    assert effects.attrs["verdict"] == "converged"
    sweepx.show(tree)
    assert "Shapley effects from" in capsys.readouterr().out
    page = sweepx.write_report(tree, tmp_path / "page.html").read_text("utf-8")
    assert re.findall(r"\b([abc]) \((0\.\d)\d\)", page) == [("c", "0.4"), ("b", "0.4"), ("a", "0.1")]
