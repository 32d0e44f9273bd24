"""The audit measures errors that closed forms confirm, and warns where a result is wrong."""

import re

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from study_helpers import DECAY, LINE, count_rows, steps

import sweepx
from sweepx import Model, Output, Parameter, State

DECAYING = {"model": DECAY, "grid": {"k": steps(0.5, 2, 16)}, "solve": {"times": [1, 2]}}


def warnings_of(study):
    return " ".join(sweepx.run(study)["audit"].attrs["warnings"])


@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
def test_the_stated_error_is_the_true_one(rtol):
    cube = sweepx.run(DECAYING | {"solve": {"times": [1, 2], "rtol": rtol}, "audit": 16})
    exact = np.exp(-np.outer(cube["k"], cube["time"]))
    errors = np.abs(cube["S"].values - exact).max(axis=1) / exact.max()
    stated = cube["audit"]["S"].sel(statistic=["median", "worst"])
    assert_allclose(stated, [np.median(errors), errors.max()], rtol=0.05)
    assert (cube["audit"].attrs["runs"], cube["audit"].attrs["warnings"]) == (16, [])


def test_the_count_of_repeats_is_the_users_and_false_leaves_the_audit_out(monkeypatch):
    counts = count_rows(monkeypatch)
    assert "audit" not in sweepx.run(DECAYING | {"audit": False}).children
    assert sum(counts) == 16
    assert sweepx.run(DECAYING | {"audit": 5})["audit"].attrs["runs"] == 5
    assert sum(counts) == 16 + 16 + 5
    assert "audit" not in sweepx.run({"model": LINE}).children


@pytest.mark.parametrize("value", [-1, 2.5, "many", 10**6])
def test_a_bad_count_is_refused(value):
    with pytest.raises(sweepx.InputError, match="number of runs to repeat"):
        sweepx.run(DECAYING | {"audit": value})


def test_a_pulse_that_was_stepped_over_is_the_first_warning_in_the_terminal_and_the_page(tmp_path, capsys):
    model = Model(
        states={"S": State(1.0)},
        parameters={"at": Parameter(6.0)},
        rhs=lambda t, y, p: {"S": 100 * jnp.exp(-(((t - p.at) / 0.01) ** 2))},
    )
    study = {"model": model, "grid": {"at": [6.3, 7.1]}, "solve": {"times": [10]}}
    cube = sweepx.run(study, tmp_path / "cube.zarr")
    (warning,) = cube["audit"].attrs["warnings"]
    assert f"S is 1 in the study, and {1 + np.sqrt(np.pi):.5g}" in warning
    assert "(at at = " in warning
    assert "2 of 2 repeats disagree" in warning
    advised = float(re.search("`max_step: (.*?)`", warning)[1])
    capsys.readouterr()
    sweepx.show(tmp_path / "cube.zarr")
    shown = capsys.readouterr().out
    assert 0 <= shown.index("A repeat disagrees") < shown.index("Worst error")
    page = sweepx.write_report(tmp_path / "cube.zarr", tmp_path / "page.html").read_text("utf-8")
    assert 0 <= page.index("A repeat disagrees") < page.index("worst error")
    assert not warnings_of(study | {"solve": {"times": [10], "max_step": advised}})


def test_a_steady_state_that_the_run_does_not_reach_is_said_with_the_one_that_it_does():
    def rhs(t, y, p):
        growth = y.S / (1 + y.S + y.S**2 / 5)
        return {"S": 0.3 * (50 - y.S) - 2 * growth * y.X, "X": (growth - 0.3) * y.X}

    model = Model(states={"S": State(0.0), "X": State(3.0, population=True)}, rhs=rhs)
    said = warnings_of({"model": model, "outputs": ["X"]})
    assert "X is 24.777 in the study, and 0 after a run from the initial states" in said
    assert "follow: true" in said


def test_implausible_values_are_counted_over_all_runs_even_without_repeats():
    model = Model(
        states={"S": State(1.0, "g N/m3"), "pH": State(7.0, algebraic=True, min=0, max=14)},
        parameters={"use": Parameter(0.0), "rise": Parameter(0.0)},
        rhs=lambda t, y, p: {"S": -p.use, "pH": 7 + p.rise * t - y.pH},
    )
    study = {"model": model, "solve": {"times": [1]}, "audit": False}
    said = warnings_of(study | {"grid": {"use": [0.5, 1, 2, 3]}})
    assert said.startswith("In 2 runs (one at use = 2), S is well below 0")
    said = warnings_of(study | {"grid": {"rise": [1, 8]}})
    assert said == "In 1 run (at rise = 8), pH leaves its declared range (min 0, max 14)."


def test_a_run_below_atol_is_said_and_noise_around_zero_is_not():
    assert "smaller than `atol`" in warnings_of(DECAYING | {"parameters": {"initial.S": 1e-12}})
    assert not warnings_of(DECAYING | {"solve": {"times": [60, 100]}})


def test_the_users_own_names_are_left_to_the_user():
    model = Model(
        states=DECAY.states,
        parameters=DECAY.parameters,
        rhs=DECAY.rhs,
        outputs={name: Output(lambda t, y, p: 2 * y.S) for name in ("audit", "statistic")},
    )
    cube = sweepx.run({"model": model, "solve": {"times": [1]}})
    assert_allclose(cube["audit"], 2 * np.exp(-0.5), rtol=1e-5)
    assert cube["audit_"]["audit"].dims == ("statistic_",)


@pytest.mark.parametrize(
    "job",
    [
        {"uncertain": {"parameters": {"k": "+-10%"}}, "monte_carlo": {"n": 64, "keep": "summary"}},
        {
            "uncertain": {"parameters": {"k": "+-10%", "initial.S": {"uniform": {"min": 1, "max": 2}}}},
            "sobol": {"n": 64},
        },
        {"local": {"parameters": ["k"]}},
        {"continuation": {"vary": {"feed": {"min": 1, "max": 2}}}},
    ],
    ids=lambda job: list(job)[-1],
)
def test_every_job_is_audited(job):
    parameters = {} if "continuation" in job else {"parameters": {"feed": 1}}
    audit = sweepx.run({"model": DECAY, "outputs": ["S"], **parameters, **job})["audit"]
    assert audit.attrs["runs"] > 0
    assert not audit.attrs["warnings"]
    assert audit["S"].sel(statistic="worst") < 1e-6


def test_an_edited_range_of_an_output_is_not_read_from_the_cache():
    def warnings(lowest):
        outputs = {"twice": Output(lambda t, y, p: 2 * p.a, min=lowest)}
        cube = sweepx.run({"model": Model(parameters={"a": Parameter(1.0)}, outputs=outputs)})
        return " ".join(cube["audit"].attrs["warnings"]) if "audit" in cube else ""

    assert "twice is below 3" in warnings(3)
    assert warnings(1) == ""
