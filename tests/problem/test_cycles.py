"""The values of a cycle, read by date in a run over time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from solving import solve

import sweepx
from sweepx import Impulse, InputError, Model, Output, Parameter, State, Status
from sweepx.formulas.formula import parse
from sweepx.jobs import load_job
from sweepx.modelling.settings import Series, Solve
from sweepx.problem.problem import Problem
from sweepx.problem.reuse.links import ProblemLinks

SBR = """
parameters:
  k: {value: 100, unit: g N/m3/d}
  K: {value: 0.5, unit: g N/m3}
  low: {value: 2, unit: g N/m3}
components:
  S: {unit: g N/m3, initial: 2}
  G: {unit: g N/m3}
processes:
  ox: {rate: "k * monod(S, K)", stoichiometry: {S: -1, G: 0.02}}
derived:
  aerated: {formula: S, phase: aerate}
  emitted: {formula: -supplied_G, unit: g N/m3/d}
  mean_S: {formula: S, take: mean}
  most_G: {formula: G, take: maximum}
reactor:
  sbr:
    influent: {S: 40}
    aeration: {G: {kLa: 100, saturation: 0}}
    totals: true
    phases:
      - fill: {}
      - aerate: {ENDING}
      - decant: {to: 0.5, duration: 2 h}
"""
TIMER, SENSOR = "duration: 4 h", "until: S <= low"
OPERATION = Series(np.array([0, 1.1, 2.3]), {"S_in": np.array([40.0, 55.0, 30.0])})
DATED = ["aerated", "emitted", "cycle_mean_S", "cycle_total_decanted_S", "cycle_time", "cycle_end"]


def sbr(folder, ending=TIMER):
    (folder / "m.yaml").write_text(SBR.replace("ENDING", ending))
    return str(folder / "m.yaml")


def by_scipy(dates, ending, k=100.0, K=0.5, low=2.0):
    """`DATED` at each date, for the SBR under `OPERATION`."""

    def rates(t, y):
        rate = k * y[0] / (K + y[0])
        return [-rate, 0.02 * rate - 100 * y[1], 100 * y[1], y[0]]

    def sensor(t, y):
        return y[0] - low

    sensor.terminal = True
    t, S, G, cycles = 0.0, 2.0, 0.0, []
    while t < max(dates) or not cycles:
        S, G = (S + OPERATION.columns["S_in"][np.searchsorted(OPERATION.time, t, "right") - 1]) / 2, G / 2
        span, events = (9, sensor) if ending == SENSOR else (1 / 6, None)
        run = solve_ivp(rates, (0, span), [S, G, 0, 0], "LSODA", events=events, rtol=1e-12, atol=1e-13)
        (S, G, emitted, exposure), length = run.y[:, -1], run.t[-1] + 1 / 12
        t += length
        cycles.append([S, emitted / length, (exposure + S / 12) / length, S / 2, length, t])
    cycles = np.array(cycles)
    return dict(zip(DATED, cycles[np.searchsorted(cycles[:, -1], dates)].T, strict=True))


def dosed(**keys):
    """`S` decays at the rate `k`, and gets a dose of 1 every `T`."""
    return Model(
        states={"S": State(1.0)},
        parameters={"k": Parameter(1.0), "T": Parameter(1 / 3)},
        rhs=lambda t, y, p: {"S": -p.k * y.S},
        impulses=[Impulse(every=lambda p: p.T, apply=lambda t, y, p: {"S": y.S + 1})],
        outputs={
            "mean_S": Output(lambda t, y, p: y.S, take="mean"),
            "per_time": Output(lambda t, y, p: y.S / y.cycle_time),
        }
        | keys,
    )


def after_cycles(count, k=1.0, T=1 / 3):
    left = np.exp(-k * T)
    return left * (1 - left**count) / (1 - left)


def test_a_date_belongs_to_the_cycle_that_is_under_way_or_ends_then():
    random = np.random.default_rng(0)
    k, T = np.r_[1, random.uniform(0.1, 3, 7)], np.r_[1 / 3, random.uniform(0.05, 4, 7)]
    times = np.array([0, 0.1, 1 / 3, 0.34, 0.5, 0.6667, 1, 7.2, 100])
    outputs = ["cycle_S", "per_time", "cycle_mean_S", "cycle_end"]
    found = solve(dosed(), {"k": k, "T": T}, mode="times", times=times, outputs=outputs)
    count = np.maximum(np.ceil(times / T[:, None]), 1)
    count[0] = [1, 1, 1, 2, 2, 2, 3, 22, 300]
    k, T = k[:, None], T[:, None]
    assert_allclose(found["cycle_end"], count * T)
    assert_allclose(found["cycle_S"], after_cycles(count, k, T), rtol=1e-5)
    assert_allclose(found["per_time"], found["cycle_S"] / T)
    assert_allclose(found["cycle_mean_S"], found["cycle_S"] * np.expm1(k * T) / (k * T), rtol=1e-5)


def test_values_by_date_are_computed_only_on_request_and_take_no_name_that_is_in_use():
    times = Solve(mode="times", times=[1, 2])
    everything = Problem(dosed(), times)
    assert {name: variable.dims for name, variable in everything.variables.items()} == {
        "S": ("time",),
        "mean_S": (),
    }
    assert ProblemLinks(everything)._computed == ["S", "mean_S"]
    assert set(ProblemLinks(Problem(dosed(), times, ["per_time"]))._computed) <= set(everything.dated)
    assert "cycle_S" in everything.dated
    assert "cycle_S" not in Problem(dosed(cycle_S=Output(lambda t, y, p: y.S)), times).dated
    assert "cycle_S" not in Problem(dosed(), times, derived={"cycle_S": parse("2 * S")}).dated
    assert "cycle_S" not in Problem(dosed(), times, extra_inputs=["cycle_S"]).dated
    with pytest.raises(InputError, match="`until` reads 'per_time', which belongs to a whole cycle"):
        Problem(dosed(), Solve(mode="times", times=[1], until=parse("per_time > 1")))


@pytest.mark.slow
def test_moments_keep_their_values_beside_dates_and_until_stops_both():
    keys = {"mode": "times", "times": [0.2, 0.5, 5.0], "until": parse("time >= 0.6")}
    alone = solve(dosed(), outputs=["S", "mean_S"], **keys)
    both = solve(dosed(), outputs=["S", "mean_S", "cycle_S"], **keys)
    assert_allclose(np.c_[both["S"], both["mean_S"]], np.c_[alone["S"], alone["mean_S"]], rtol=1e-13)
    assert_allclose(both["cycle_S"][0], [*after_cycles(np.array([1, 2])), np.nan], rtol=1e-5)
    assert not both["status"].any()


@pytest.mark.slow
def test_cycles_that_never_end_or_never_get_to_the_date_fail_with_a_status():
    model = Model(
        states={"S": State(1.0)},
        parameters={"low": Parameter(0.5)},
        rhs=lambda t, y, p: {"S": -y.S},
        impulses=[Impulse(when=lambda t, y, p: y.S - p.low, apply=lambda t, y, p: {"S": 1.0})],
    )
    keys = {"mode": "times", "times": [1.0], "outputs": ["cycle_time"], "max_steps": 500}
    found = solve(model, {"low": [0.5, -1, 0.9999]}, **keys)
    assert found["status"].tolist() == [0, Status.GUARD_NEVER_REACHED, Status.TOO_MANY_STEPS]
    assert_allclose(found["cycle_time"][0], np.log(2), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("ending", [TIMER, SENSOR])
def test_an_sbr_by_date_agrees_with_scipy_with_mode_cycles_and_with_finite_differences(tmp_path, ending):
    model, dates = sweepx.load_model(sbr(tmp_path, ending)), [0, 0.05, 0.9, 1.3, 1.31, 2.05, 2.6, 3.95]
    keys, varied = {"problem": {"series": OPERATION}, "rtol": 1e-9}, {"k": 100.0, "K": 0.5, "low": 2.0}
    found = solve(model, mode="times", times=dates, outputs=[*DATED, "cycle_most_G"], wrt=[*varied], **keys)
    cycles = solve(model, mode="cycles", cycles=20, **keys)
    number = np.searchsorted(cycles["time"][0], dates)
    for name in ("aerated", "emitted", "cycle_mean_S", "cycle_total_decanted_S", "cycle_most_G"):
        assert_allclose(found[name][0], cycles[name.removeprefix("cycle_")][0, number], rtol=1e-7)
    for name, value in by_scipy(dates, ending).items():
        assert_allclose(found[name][0], value, rtol=1e-7, err_msg=name)
    for index, (parameter, value) in enumerate(varied.items()):
        up, down = (by_scipy(dates, ending, **{parameter: value * share}) for share in (1.0001, 0.9999))
        for name in DATED:
            slope = (up[name] - down[name]) / 2e-4
            assert_allclose(
                value * found[f"d:{name}"][0, :, index], slope, rtol=1e-4, atol=1e-6, err_msg=name
            )


@pytest.mark.slow
def test_a_steady_start_gives_the_steady_cycle_until_the_operation_changes(tmp_path):
    study = {"model": sbr(tmp_path, SENSOR), "audit": False}
    steady = sweepx.run(study | {"outputs": ["emitted", "cycle_time"]}, out=tmp_path / "steady.zarr")
    study |= {
        "series": {"values": {"time": [0, 3], "k": [100, 50]}, "hold": True},
        "solve": {"times": [0, 2, 9], "start": "steady"},
        "derived": {"per_k": "emitted / k"},
        "outputs": ["emitted", "cycle_time", "per_k"],
    }
    run = sweepx.run(study, out=tmp_path / "run.zarr")
    assert_allclose(run["emitted"][:2], steady["emitted"].item(), rtol=1e-4)
    assert_allclose(run["per_k"] * np.array([100, 100, 50]), run["emitted"])
    aerating = steady["cycle_time"].item() - 1 / 12
    assert_allclose(run["cycle_time"] - 1 / 12, np.array([1, 1, 2]) * aerating, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("ending", "measured"), [(TIMER, "aerated"), (SENSOR, "cycle_time")])
def test_a_fit_to_a_log_with_calendar_dates_recovers_the_rate(tmp_path, ending, measured):
    def calendar(days):
        return [str(np.datetime64("2024-02-27T06:00") + np.timedelta64(round(1440 * d), "m")) for d in days]

    days = np.array([0.625, 0.875, 1.875, 2.125, 3.375, 3.875])
    truth = by_scipy(days, ending, k=130.0)
    columns = {name: truth[name].tolist() for name in (measured, "cycle_mean_S")}  # synthetic
    study = {
        "model": sbr(tmp_path, ending),
        "series": {"values": {"date": calendar(OPERATION.time), "S_in": [40, 55, 30]}, "hold": True},
        "solve": "times",
        "fit": {"data": {"values": {"date": calendar(days)} | columns}, "estimate": ["k"], "starts": 4},
    }
    assert_allclose(sweepx.run(study, out=tmp_path / "fit.zarr")["fit"]["estimate"], 130, rtol=1e-4)


def test_a_fit_says_how_to_compare_a_mean_cycle_by_cycle_and_leaves_other_columns_alone(capsys):
    def check(**columns):
        fit = {"data": {"values": {"time": [1, 2]} | columns}, "estimate": ["k"]}
        sweepx.check({"model": dosed(), "solve": "times", "fit": fit})

    with pytest.raises(InputError, match="call the column 'cycle_mean_S'"):
        check(mean_S=[1, 2])
    check(cycle_mean_S=[1, 2], cycle_mean_S_sd=[1, 1], cycle_mean_N=[3, 6], cycle_end=[1, 2])
    assert "2 values of cycle_mean_S." in capsys.readouterr().out
    data = {"values": {"time": [1, 2], "mean_S": [1, 2]}}
    with pytest.raises(InputError, match="use `solve: times`"):
        sweepx.check({"model": dosed(), "fit": {"data": data, "estimate": ["k"]}})


def test_a_fit_to_a_running_total_points_to_that_of_the_whole_cycle(tmp_path):
    def warnings(column):
        fit = {"data": {"values": {"time": [0, 2], column: [1, 2]}}, "estimate": ["k"]}
        return " ".join(
            load_job({"model": sbr(tmp_path), "solve": "times", "fit": fit}).measurements.provenance.warnings
        )

    assert "call the column 'cycle_total_decanted_S'" in warnings("total_decanted_S")
    assert not warnings("cycle_total_decanted_S") + warnings("emitted") + warnings("S")
