"""The examples, and the gradient of a fit's cost on every built-in model. Each compiles a large kernel."""

import numpy as np
import pytest
from fit_helpers import fitted, study_of, warned

import sweepx
from bench import _fit_data as data
from bench._sbr_by_scipy import parameters, rates_for, refill
from sweepx.config.yaml import read_yaml
from sweepx.models import model_names
from sweepx.report.groups import fit as fit_tables

pytestmark = pytest.mark.slow

TIGHT = {"solve": {"rtol": 1e-9, "atol": 1e-11}}
LOG = {
    "series": {
        "file": data.CONFIGS / "data" / "reactor_log_synthetic.csv",
        "where": 'phase == "II"',
        "constants": {"V_reactor": "12 L"},
    }
}
# The data, the parameters, and other keys of the study.
CASES = {
    "activities": ({"r_AOB": [50], "r_AMX": [40]}, ["slope_NH4", "Y_AMX"], {}),
    "selector": ({"SRT": [10, 30], "capacity": [1, 2]}, ["mu_max_AMX", "q_retained"], {}),
    "growth_rate": (
        {"SRT_aerobic_mean": [5], "mu_max_AOB": [0.1]},
        {"SRT_start": 25, "decay_ratio": 0.05},
        LOG,
    ),
    "growth_from_tests": (
        {"mu_max_NOB": [0.2], "mu_max_AOB": [0.1]},
        {"SRT_start": 25, "Y_AMX": 0.17},
        {
            "series": {
                "tests": data.CONFIGS / "data" / "activity_tests_synthetic.csv",
                "constants": {"f_aer": 0.4},
            }
        },
    ),
    "hybrid_sbr": (
        {"time": [0.005, 0.02], "S_NO2": [0.2, 0.3], "X_NOB": [90, 90], "HRT": [1, None]},
        ["mu_max_AOB", "K_O2_NOB", "S_NH4_end"],
        TIGHT,
    ),
    "mabr": (
        {"depth": [0.2, 0.9], "film_S_O2": [1, 3], "J_NO3": [0.4, None]},
        ["mu_max_Nitrospira", "thickness"],
        {"solve": {"rtol": 1e-7, "atol": 1e-8}},
    ),
    "bsm1": ({"effluent_SNH": [1], "effluent_SNO": [9]}, ["Qw", "KLa5"], TIGHT),
    "bas": ({"COD_removal": [70], "sludge_production": [1]}, ["muH", "KP"], TIGHT),
}


@pytest.mark.parametrize("model", model_names())
def test_the_gradient_agrees_with_finite_differences(model):
    columns, estimate, keys = CASES[model]
    cost = sweepx.objective(study_of(model, columns, estimate, keys, errors={"relative": 0.1}))
    steps = 1e-4 * np.diag(cost.start)
    costs, gradients = cost.value_and_grad(
        np.concatenate([[cost.start], cost.start + steps, cost.start - steps])
    )
    up, down = np.split(costs[1:], 2)
    assert np.isfinite(costs).all() and gradients[0].all()
    np.testing.assert_allclose(gradients[0], (up - down) / (2 * np.diag(steps)), rtol=1e-4)


def example(name, **changes):
    study = read_yaml(data.CONFIGS / f"{name}.yaml").value
    study["fit"] |= {"data": data.CONFIGS / study["fit"]["data"]} | changes
    return study


def test_the_sbr_gives_back_the_truth_from_scipys_steady_states():
    exact = [
        data.settled(parameters(data.TRUTH | dict(zip(data.OPERATION, point, strict=True))))[0]
        for point in data.STEADY_POINTS
    ]
    columns = dict(zip(data.OPERATION, np.transpose(data.STEADY_POINTS), strict=True))
    columns |= {name: [outputs[name] for outputs in exact] for name in ("HRT", "S_NO2", "S_NO3", "X_AOB")}
    fit = fitted(example("sbr_fit_steady", data={"values": columns}, starts=8, bootstrap=0, profiles=False))
    np.testing.assert_allclose(fit.estimate, list(data.TRUTH.values()), rtol=1e-4)


def test_the_sbr_gives_back_the_truth_from_scipys_cycles():
    minutes, tables = np.array([0, 5, 10, 15, 20, 30]), []
    for oxygen in (0.3, 2.0):
        p = parameters(data.TRUTH | {"DO": oxygen, "r_AMX_max": 40})
        course = data.course(rates_for(p), refill(p, data.settled(p)[0]["state"]), minutes)
        tables.append([oxygen + 0 * minutes, oxygen + 0 * minutes, minutes, *course[:3]])
    columns = dict(
        zip(["experiment", "DO", "time (min)", "S_NH4", "S_NO2", "S_NO3"], np.hstack(tables), strict=True)
    )
    fit = fitted(example("sbr_fit_cycle", data={"values": columns}, hold_out=[], starts=16, profiles=False))
    np.testing.assert_allclose(fit.estimate, [0.35, 0.5, 2.4, 0.4, 0.3, 0.5], rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("sbr_fit_steady", [0.35, 0.5, 0.4, 0.3]),
        ("sbr_fit_cycle", [0.35, 0.5, 2.4, 0.4, 0.3, 0.5]),
        ("batch_test_fit", [240, 150, 1, 0.6, 14.6, 0.3, 0.2, 9.7, 2.1, 1.8]),
    ],
)
def test_the_synthetic_examples_find_their_truth_within_three_standard_errors(name, truth):
    fit = fitted(data.CONFIGS / f"{name}.yaml")
    assert fit.converged and (abs(fit.estimate - truth) < 3 * fit.std_error).all()
    assert (fit.start_optimum == 1).sum() > 1 and "identifiable" not in warned(fit)


def test_table_v_cannot_determine_the_six_parameters_of_the_membrane_biofilm():
    fit = fitted(data.CONFIGS / "mabr_fit.yaml")
    assert fit.converged and warned(fit).startswith("All 6 parameters are not identifiable")
    assert all(np.isnan(row[3]) for row in fit_tables.estimates(fit).rows)
    assert (fit.on_bound != 0).sum() >= 5 and (fit.poorly_determined == 0).sum() == 2
    # This, and the singular values at the paper's estimates, are from a separate solver.
    assert np.sqrt((fit.residual**2).mean()) == pytest.approx(0.201, abs=1e-3)
    printed = fitted(example("mabr_fit", starts=1, max_iterations=0))
    np.testing.assert_allclose(
        0.05 * printed.singular_value, [2.7, 0.64, 0.12, 0.052, 0.033, 0.010], rtol=0.06
    )
