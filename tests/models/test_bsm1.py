import numpy as np
import pytest
from plant_helpers import KINETICS, ROOT, central_differences, kinetics_within_half, reference
from solving import kernel_of, rows_of, solve

import sweepx
from sweepx.engine import compile_kernel
from sweepx.model_files.lookup import built_in_model
from sweepx.modelling.settings import Solve
from sweepx.problem.problem import Problem
from sweepx.problem.stability import steady_jacobian
from sweepx.runner.spot_check import spectrum

PUBLISHED = reference("bsm1_steady_published.csv")
COLUMNS = [name for name in PUBLISHED[0] if name != "stream"]
INFLUENTS = ROOT.parent / "shared/data/bsm1"
BSM1 = built_in_model("bsm1")


@pytest.fixture(scope="module")
def steady():
    outputs = [*COLUMNS, "Q", "settler_TSS", "leading_eigenvalue", "EQ", "AE", "PE", "ME"]
    problem = Problem(BSM1, Solve(), outputs)
    kernel = kernel_of(problem)
    return lambda values: kernel.evaluate(rows_of(problem, values), problem.shared)


def test_published_steady_state(steady):
    found = steady({})
    assert BSM1.dimensions["stream"].values == [row["stream"] for row in PUBLISHED]
    for name in COLUMNS:
        np.testing.assert_allclose(found[name][0], [float(row[name]) for row in PUBLISHED], rtol=1e-4)
    for column, rtol in (("report", 1e-4), ("simulink_200d", 1e-7)):
        layers = [float(row[column]) for row in reference("bsm1_settler_tss.csv")]
        np.testing.assert_allclose(found["settler_TSS"][0], layers, rtol=rtol)
    for name, value in reference("bsm1_effluent_simulink_200d.csv")[0].items():
        assert found[name][0, -1] == pytest.approx(float(value), rel=1e-7)


def test_energy_indices(steady):
    found = steady({"KLa2": [0, 30]})
    np.testing.assert_allclose(found["AE"], 8 / 1800 * (1333 * 564 + np.array([0, 30_000])))
    np.testing.assert_allclose(found["PE"], 221.352 + 147.568 + 19.25)
    np.testing.assert_allclose(found["ME"], [240, 120])


def test_nearly_all_of_2000_sets_are_solved_with_or_without_nitrifiers(steady):
    found = steady(kinetics_within_half(2000))
    assert np.count_nonzero(found["status"]) <= 2
    assert 100 < np.count_nonzero(found["XBA"][:, 0] < 1e-6) < 500


def test_stability_survives_rounding_on_the_settlers_kink(steady):
    random = np.random.default_rng(0)
    values = {
        name: BSM1.parameters[name].default * (1 + 1e-15 * random.normal(size=200)) for name in KINETICS
    }
    found = steady(values)
    assert not found["status"].any()
    assert np.ptp(found["leading_eigenvalue"]) < 1e-8


def test_a_negative_effluent_is_refused_by_name(steady):
    assert steady({"Qw": 20_000})["status"] == sweepx.Status.BAD_PARAMETER
    with pytest.raises(sweepx.InputError, match="'effluent' from 'settler' comes out negative"):
        sweepx.check({"model": "bsm1", "parameters": {"Qw": 20_000}})


def test_derivatives_on_the_kink_agree_with_finite_differences(steady):
    names, outputs = ["muA", "Qw", "Qr", "v0", "rh"], ["SNH", "settler_TSS", "EQ"]
    found = solve(BSM1, outputs=outputs, wrt=names)
    expected = central_differences(steady, {name: BSM1.parameters[name].default for name in names}, names)
    for name in outputs:
        np.testing.assert_allclose(found[f"d:{name}"][0], expected[name], rtol=1e-5, atol=1e-9)


@pytest.mark.slow
def test_steady_states_agree_with_long_integration(steady):
    values = kinetics_within_half(32)
    end = solve(BSM1, values, outputs=COLUMNS, mode="times", times=[20_000.0], rtol=1e-6, atol=1e-8)
    found = steady(values)
    assert (found["XBA"][:, 0] < 1e-6).any()
    for name in COLUMNS:
        np.testing.assert_allclose(found[name], end[name][:, 0], rtol=1e-4, atol=1e-5)


@pytest.mark.slow
def test_arnoldi_agrees_with_all_the_eigenvalues_even_in_an_overloaded_settler(steady):
    values = kinetics_within_half(64) | {"Qw": np.geomspace(20, 600, 64), "Qr": 9000}
    problem = Problem(BSM1, Solve(), ["SNH"])
    jacobians = compile_kernel(steady_jacobian(problem), len(problem.inputs), problem.shared).evaluate(
        rows_of(problem, values), problem.shared
    )
    found = steady(values)
    solved = np.flatnonzero(found["status"] == 0)
    assert len(solved) > 50
    assert (found["settler_TSS"][solved, 2] > 3000).any()
    for run in solved:
        rightmost = spectrum({name: array[run] for name, array in jacobians.items()}).real.max()
        assert found["leading_eigenvalue"][run] == pytest.approx(rightmost, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("stability", ["auto", "dense"])
def test_xla_agrees_with_lanes(steady, stability):
    values, outputs = kinetics_within_half(16), ["SNH", "leading_eigenvalue"]
    found = solve(BSM1, values, outputs=outputs, backend="xla", stability=stability)
    for name in outputs:
        np.testing.assert_allclose(found[name], steady(values)[name], rtol=1e-6)


@pytest.mark.skipif(not INFLUENTS.is_dir(), reason="the benchmark's influent files are not part of sweepx")
@pytest.mark.parametrize(
    "file", ["dryinfluent.csv", pytest.param("inf_dry_2006.tsv", marks=pytest.mark.slow)]
)
def test_published_dry_weather_averages(file):
    published = {
        row["quantity"]: float(row["matlab"]) for row in reference("bsm1_dry_openloop_published.csv")
    }
    means = [name for name in published if name != "EQ" and not name.endswith("_p95")]
    study = {
        "model": "bsm1",
        "series": {"file": INFLUENTS / file, "repeat": 14},
        "solve": {"times": [28], "start": "steady", "average_from": 21, "rtol": 1e-2, "atol": 1e-2},
        "scenarios": {"plain": {}, "tie": {"settling_tie": 0.1}, "monotone": {"settling_monotone": 1}},
        "outputs": ["EQ", *(f"mean_{name}" for name in means)],
    }
    cube = sweepx.run(study)
    np.testing.assert_allclose(cube["EQ"], published["EQ"], rtol=0.005)
    for name in means:
        np.testing.assert_allclose(cube[f"mean_{name}"].sel(outlet="effluent"), published[name], rtol=0.005)


def test_an_influent_file_must_be_whole_and_long_enough(tmp_path):
    file = ROOT / "configs/data/bsm1_daily_synthetic.csv"
    study = {"model": "bsm1", "series": file, "solve": {"times": [14]}}
    with pytest.raises(sweepx.InputError, match="before the run does"):
        sweepx.check(study)
    (tmp_path / "short.csv").write_text(file.read_text().replace("SNH_in", "other"))
    with pytest.raises(sweepx.InputError, match="SNH"):
        sweepx.check(study | {"series": {"file": tmp_path / "short.csv", "repeat": 1}})


NOISY = """
include: {file}
reactor:
  plant:
    sensors:
      oxygen: {{measure: tank5_SO, lag: 0.45 min, noise: 0.25, min: 0, max: 10}}
      probe: {{measure: tank2_SNO, delay: 5 min, lag: 2 min, noise: 0.5, min: 0, max: 20}}
    controllers:
      blower: {{measure: oxygen}}
      recycle_pump: {{measure: probe}}
"""


@pytest.mark.skipif(not INFLUENTS.is_dir(), reason="the benchmark's influent files are not here")
@pytest.mark.parametrize("sensors", ["ideal", pytest.param("noisy", marks=pytest.mark.slow)])
def test_the_closed_loop_gives_the_published_results(sensors, tmp_path):
    model = ROOT / "configs/models/bsm1_closed_loop.yaml"
    if sensors == "noisy":
        (tmp_path / "noisy.yaml").write_text(NOISY.format(file=model.as_posix()))
        model = tmp_path / "noisy.yaml"
    within_1 = {"EQ": 6123, "mean_SNH": 2.539, "mean_TN": 16.92, "AE": 3698, "PE": 241.0}
    within_1 |= {"aeration_energy": 3698, "effluent_SNH_p95": 7.39, "effluent_TN_p95": 20.27}
    shares = {"effluent_SNH_violation_time": 17.1, "effluent_TN_violation_time": 18.3}
    times = {"from": 21, "to": 28, "count": 673}
    cube = sweepx.run(
        {
            "model": model,
            "series": {"file": INFLUENTS / "dryinfluent.csv", "repeat": 14},
            "solve": {
                "times": times,
                "start": "steady",
                "average_from": 21,
                "rtol": 1e-4,
                "max_steps": 10**6,
            },
            "outputs": [*within_1, *shares],
            "audit": False,
        }
    )
    np.testing.assert_allclose([cube[n].values.flat[0] for n in within_1], list(within_1.values()), rtol=0.01)
    np.testing.assert_allclose([cube[n] for n in shares], list(shares.values()), atol=1)
