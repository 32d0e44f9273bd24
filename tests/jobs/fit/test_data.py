"""Every shape of data, made without noise from closed forms, so that the truth must come back."""

import jax.numpy as jnp
import numpy as np
import pytest
from fit_helpers import STRAIGHT, fitted, inline, study_of, warned
from study_helpers import DECAY, write_files

import sweepx
from sweepx import Dimension, Impulse, Model, Output, Parameter, State
from sweepx.jobs import load_job

QUICK = {"starts": 1, "profiles": False}

# A dose every day; and one whenever S falls to 0.5, which restores it to 1.
DAILY = Model(
    states={"S": State(0.0, "g/m3")},
    parameters={"k": Parameter(0.5, "1/d", min=0), "dose": Parameter(1.0, "g/m3")},
    rhs=lambda t, y, p: {"S": -p.k * y.S},
    impulses=[Impulse(every=1.0, apply=lambda t, y, p: {"S": y.S + p.dose})],
)
TOPPED_UP = Model(
    states={"S": State(1.0, "g/m3")},
    parameters={"k": Parameter(0.5, "1/d", min=0)},
    rhs=lambda t, y, p: {"S": -p.k * y.S},
    impulses=[Impulse(when=lambda t, y, p: y.S - 0.5, apply=lambda t, y, p: {"S": y.S + 0.5})],
)
CENTRES = np.arange(0.05, 1, 0.1)
LAYERED = Model(
    parameters={"top": Parameter(1.0), "fall": Parameter(1.0), "load": Parameter(1.0)},
    dimensions={"depth": Dimension(CENTRES), "stream": Dimension(["in", "out"])},
    outputs={
        "C": Output(lambda t, y, p: p.load * (p.top - p.fall * CENTRES), dims="depth"),
        "flux": Output(lambda t, y, p: p.load * p.fall),
        "Q": Output(lambda t, y, p: jnp.stack([p.top, 2 * p.fall]), dims="stream"),
    },
)


def assert_truth(fit, **truth):
    assert fit.converged.item() and fit.parameter.values.tolist() == list(truth)
    np.testing.assert_allclose(fit.estimate, list(truth.values()), rtol=1e-4)


def test_experiments_with_their_own_conditions_irregular_times_replicates_and_gaps():
    name = np.array(list("AAAABBBBB"))
    time, feed = np.array([3, 0.2, 1, 1, 0, 0.7, 2, 2.5, 9]), np.where(name == "A", 0.0, 2.0)
    exact = feed / 0.8 + (np.where(name == "A", 5, 1) - feed / 0.8) * np.exp(-0.8 * time)
    columns = {"experiment": name, "time": time, "feed": [0, None, None, None, *feed[4:]]}
    columns["S"] = [*exact[:6], None, *exact[7:]]
    fit = fitted(study_of(DECAY, columns, {"k": 3, "initial.S": {"start": 2, "per_experiment": True}}))
    assert_truth(fit, **{"k": 0.8, "initial.S@A": 5, "initial.S@B": 1})
    assert fit.sizes["observation"] == 8 and "left out 1 of 9 rows" in fit.attrs["notes"][0]
    assert not warned(fit) and (fit.start_optimum == 1).all()
    np.testing.assert_allclose(fit.curve_prediction[0], 5 * np.exp(-0.8 * fit.curve_time[0]), rtol=1e-4)


def test_different_reactors_share_kinetics_and_a_steady_cycle_counts_time_from_its_start():
    time = np.array([0, 0.1, 0.3, 0.6])
    experiments = {
        "batch": {"data": inline(time=time, S=3 * np.exp(-0.8 * time)), "estimate": ["initial.S"]},
        "tank": {"data": inline(feed=[1, 2, 2], S=[1.25, 2.5, 2.5])},
        "cycle": {
            "model": TOPPED_UP,
            "data": inline(time=time, S=np.exp(-0.8 * time), cycle_time=[np.log(2) / 0.8] * 4),
        },
        "other sludge": {"data": inline(time=time, S=np.exp(-0.1 * time)), "parameters": {"k": 0.1}},
    }
    fit = fitted(
        {"model": DECAY, "fit": {"experiments": experiments, "estimate": ["k"], "errors": 0.01, **QUICK}}
    )
    assert_truth(fit, **{"k": 0.8, "initial.S@batch": 3})
    assert abs(fit.residual).max() < 1e-5 and (fit.measured == "cycle_time").sum() == 1


def test_a_measurement_exactly_on_an_impulse_reads_the_value_before_it():
    time = np.array([1, 1.5, 2, 2 + 1e-9])

    def exact(k, dose):
        return dose * np.array([0, np.exp(-k / 2), np.exp(-k), 1 + np.exp(-k)])

    study = study_of(
        DAILY, {"time": time, "S": exact(0.8, 2)}, ["k", "dose"], {"solve": "times"}, errors=1, **QUICK
    )
    assert_truth(fitted(study), k=0.8, dose=2)

    def cost(values):
        return ((exact(*values) - exact(0.8, 2)) ** 2).sum()

    at, steps = np.array([0.3, 1.0]), 1e-6 * np.eye(2)
    found = sweepx.objective(study).value_and_grad(at)
    np.testing.assert_allclose(
        found[1], [(cost(at + step) - cost(at - step)) / 2e-6 for step in steps], rtol=1e-5
    )


@pytest.mark.slow
def test_cycles_by_number_a_series_and_times_beyond_the_cycle():
    cycle = np.array([2, 3, 5])
    exact = [2 * sum(np.exp(-0.8 * np.arange(1, number))) for number in cycle]
    study = study_of(DAILY, {"cycle": cycle, "S": exact}, ["k", "dose"], {"solve": {"cycles": 5}}, **QUICK)
    assert_truth(fitted(study), k=0.8, dose=2)

    time, series = np.array([0.5, 1.5, 3]), inline(time=[0, 1, 3], feed=[0, 2, 2])
    exact = np.exp(-0.8 * time) + 2.5 * (1 - np.exp(-0.8 * np.maximum(time - 1, 0)))
    assert_truth(
        fitted(study_of(DECAY, {"time": time, "S": exact}, ["k"], {"series": series}, **QUICK)), k=0.8
    )

    late = study_of(
        TOPPED_UP,
        {"time": [0.2, 0.5, 1], "S": np.exp(-0.8 * np.array([0.2, 0.5, 1])) * [1, 1, 2]},
        {"k": 0.75},
    )
    assert "after the model's cycle has ended" in warned(fitted(late))


def test_depth_profiles_are_interpolated_to_the_faces_and_a_copied_value_counts_once():
    depth, load = np.array([0, 0.33, 1, 0.5, 0.07]), np.array([1, 1, 1, 2, 2])
    columns = {"depth": depth, "load": load, "C": load * (4 - 3 * depth), "flux": 3 * load}
    fit = fitted(study_of(LAYERED, columns, ["top", "fall"], errors=0.1, **QUICK))
    assert_truth(fit, top=4, fall=3)
    assert fit["count"].values.tolist() == [5, 2] and abs(fit.residual).max() < 1e-9
    labelled = study_of(LAYERED, {"stream": ["out", "in"], "Q": [6, 4]}, ["top", "fall"], errors=0.1, **QUICK)
    assert_truth(fitted(labelled), top=4, fall=3)


def test_formulas_and_derived_outputs_can_be_fitted():
    keys = {"parameters": {"b": "ratio * a"}, "derived": {"twice": "2 * y"}}
    study = study_of(STRAIGHT, {"x": [0, 1, 2], "twice": [4, 16, 28]}, {"a": 1, "ratio": 1}, keys, **QUICK)
    assert_truth(fitted(study), a=2, ratio=3)


def test_units_dates_and_a_spreadsheets_habits_change_nothing(tmp_path):
    write_files(
        tmp_path,
        {
            "clean.csv": "experiment,time,S,S_sd\nA,0,1.5,0.1\nA,0.25,1.25,0.1\nB,0,1.5,0.2\nB,0.5,1,0.2\n",
            "lab.csv": "\ufeffBottle tests\r\n\r\nExperiment;Date;s (µg/L);s_sd;remark\r\n"
            "A;2024-03-01 08:00;1500,0;100;\r\na;2024-03-01 14:00;1250,0;100;cloudy\r\n"
            "B;2024-03-04 09:30;1500,0;200;\r\nB;2024-03-04 21:30;1000,0;200;\r\n;;;;\r\n",
        },
    )
    clean, lab = (
        load_job({"model": DECAY, "fit": {"data": tmp_path / file, "estimate": ["k"]}}).problem.data
        for file in ("clean.csv", "lab.csv")
    )
    for field in ("value", "sd", "time"):
        np.testing.assert_allclose(getattr(lab, field), getattr(clean, field), rtol=1e-12)


def test_a_row_without_its_condition_is_left_out_aloud():
    job = load_job(study_of(STRAIGHT, {"x": [0, 1, None, 3], "y": [1, 2, 3, 4]}, ["a", "b"]))
    assert job.problem.data.value.tolist() == [1, 2, 4]
    assert "left out 1 of 4 rows with a gap in x" in job.spec.notes[0]
