from pathlib import Path

import jax
import numpy as np
import pytest

import sweepx
from sweepx import Solve
from sweepx.config.node import ConfigNode
from sweepx.models.growth_rate import model
from sweepx.problem.problem import Problem
from sweepx.study.series import load_series

CONFIGS = Path(__file__).parents[2] / "configs"
ACTIVITIES = {"time": [0, 7, 14, 21], "r_AOB": [40, 72, 135, 245], "f_aer": [0.4] * 4}
SOLIDS = {"X_reactor": 1, "X_effluent": "5 mg/L", "V_effluent": 30, "V_sample": 0.1, "V_reactor": 12}


def run(values, constants=None, job=None, **parameters):
    series = {"values": values, "constants": constants}
    return sweepx.run({"model": "growth_rate", "series": series, "parameters": parameters, **(job or {})})


def test_dynamic_srt():
    cube = run({"time": [0, 1, 2], "f_aer": [0.55, None, None]}, SOLIDS, SRT_start=10)
    assert cube.SRT.values == pytest.approx([10, 10.791667, 48 - 38 * (47 / 48) ** 2], abs=5e-7)
    assert cube.SRT_aerobic.values[1] == pytest.approx(5.935417, abs=5e-7)


def test_rows_without_an_effluent_volume_belong_to_the_next_interval():
    log = {"time": [0, 0.25, 1], "V_effluent": [None, None, 30], "V_sample": [None, 0.04, 0.06]}
    constants = {name: value for name, value in SOLIDS.items() if name not in log} | {"f_aer": 0.55}
    assert run(log, constants, SRT_start=10).SRT.values == pytest.approx([10, 10, 10.791667], abs=5e-7)


def test_growth_rates_of_the_groups_that_the_log_has():
    log = ACTIVITIES | {"r_AMX": [40, None, None, 245]}
    cube = run(log, SRT_start=30)
    found = [cube[name].item() for name in ("mu_obs_AOB", "mu_max_AOB", "b_AOB")]
    assert found == pytest.approx([0.0866535, 0.342820, 0.017141], abs=5e-7)
    assert cube.R2_AOB.item() == pytest.approx(np.corrcoef(log["time"], np.log(log["r_AOB"]))[0, 1] ** 2)
    assert cube.mu_max_AMX.item() == pytest.approx(np.log(245 / 40) / 21 / 0.35)
    assert "mu_max_NOB" not in cube
    assert run(log, SRT_start=30, decay_ratio=0).mu_max_AOB.item() == pytest.approx(0.299967, abs=5e-7)


def test_a_period_within_the_log_keeps_the_history_of_the_srt():
    cube = run(ACTIVITIES, SOLIDS, SRT_start=10, first_day=7, last_day=14)
    assert cube.mu_obs_AOB.item() == pytest.approx(np.log(135 / 72) / 7)
    assert cube.SRT_aerobic_mean.item() == pytest.approx(0.4 * cube.SRT.values[1:3].mean())
    assert cube.SRT.values[1] == pytest.approx(10 * 47 / 48 + 7)


@pytest.mark.parametrize(
    ("changes", "constants", "message"),
    [
        ({"r_AOB": [40, 0, 135, 245]}, None, "cell B3.* must be positive"),
        ({"r_AOB": [40, None, None, None]}, None, "r_AOB at two or more different times"),
        ({"f_aer": [40] * 4}, None, "must be at most 1"),
        ({"f_aer": [0.04] * 4}, None, "above decay_ratio"),
        ({}, {"V_effluent": 30}, "needs all of the columns"),
        ({}, {"V_sample": 1}, "needs all of the columns"),
        ({}, SOLIDS | {"X_effluent": 5}, "more solids than the reactor holds"),
    ],
)
def test_bad_logs_are_refused(changes, constants, message):
    with pytest.raises(sweepx.InputError, match=message):
        run(ACTIVITIES | changes, constants, SRT_start=30)


@pytest.mark.slow
def test_derivatives_pass_through_gaps_and_absent_columns():
    log = ACTIVITIES | {"r_AOB": [40, None, 135, 245]}
    cube = run(log, job={"local": {"parameters": ["SRT_start"]}, "outputs": ["mu_max_AOB"]}, SRT_start=30)
    slope = cube["local"].mu_max_AOB.sel(statistic="derivative").item()
    assert slope == pytest.approx(-1 / (0.35 * 30**2))


def test_example_finds_its_truth_and_feeds_another_study(tmp_path):
    cube = sweepx.run(CONFIGS / "growth_rate.yaml", tmp_path / "growth.zarr")
    assert (cube.status == 0).all()
    for group, truth in {"AOB": 0.30, "NOB": 0.34, "AMX": 0.014}.items():
        low, high = cube["summary"][f"mu_max_{group}"].sel(statistic=["q2.5", "q97.5"]).values
        assert low < truth < high
    assert np.corrcoef(cube.mu_max_AOB, cube.mu_max_NOB)[0, 1] > 0.8
    assert abs(np.corrcoef(cube.mu_obs_AOB, cube.mu_obs_NOB)[0, 1]) < 0.05

    study = {"model": "selector", "outputs": ["growth_ratio"], "monte_carlo": {"n": 50}}
    fed = sweepx.run(study | {"uncertain": {"source": tmp_path / "growth.zarr"}})
    pairs = [set(zip(tree.mu_max_AOB.values, tree.mu_max_NOB.values, strict=True)) for tree in (fed, cube)]
    assert pairs[0] <= pairs[1]


def test_intervals_cover_the_truth():
    repeats, draws, days = 1000, 1000, np.arange(0, 22, 3.0)
    srt = 3 / (0.008 * 78 / (0.6 * 12))  # the level at which eq. 1 stands still
    series = {
        "values": {"time": days, "r_AOB": 40 * np.exp(((0.4 - 0.05) * 0.3 - 1 / srt) * days)},
        "constants": {"f_aer": 0.4, "X_reactor": 0.6, "X_effluent": 0.008, "V_effluent": 78, "V_reactor": 12},
        "errors": {"r_AOB": "8 %", "X_reactor": "5 %", "X_effluent": "15 %"},
    }
    log = load_series(ConfigNode.from_python(series), model)
    cells = log.measurement_errors()
    problem = Problem(log.model, Solve(), ["mu_max_AOB"], extra_inputs=list(cells), series=log.series)
    fixed = [(problem.defaults | {"SRT_start": srt})[name] for name in problem.inputs[: -len(cells)]]
    estimate = jax.jit(
        jax.vmap(lambda values: problem.function([*fixed, *values], problem.shared)["mu_max_AOB"])
    )

    generator, (exact, errors, *_) = np.random.default_rng(1), np.transpose(list(cells.values()))
    covered = 0
    for _ in range(repeats):
        measured = generator.normal(exact, errors)
        perturbed = abs(generator.normal(measured, measured * errors / exact, (draws, len(cells))))
        low, high = np.quantile(estimate(perturbed), [0.025, 0.975])
        covered += low < 0.3 < high
    assert covered / repeats == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / repeats))


@pytest.mark.parametrize(("rate", "warns"), [(-0.05, False), (-0.3, True)])
def test_a_negative_maximum_growth_rate_is_said_aloud(rate, warns):
    values = {"time": [0, 5, 10], "r_NOB": 50 * np.exp(rate * np.array([0, 5, 10])), "f_aer": [1, 1, 1]}
    cube = sweepx.run({"model": "growth_rate", "series": {"values": values}, "parameters": {"SRT_start": 10}})
    assert (cube["mu_max_NOB"] < 0) == warns
    assert warns == ("audit" in cube.children and "contradicts" in cube["audit"].attrs["warnings"][0])
