"""Other people's problems and data, read as they were published."""

from pathlib import Path

import numpy as np
import pytest
from fit_helpers import draws_of, fitted, sampled
from scipy import optimize
from scipy.integrate import odeint

from bench import _published as published
from sweepx import Model, Parameter, State
from sweepx.config.node import ConfigNode
from sweepx.config.yaml import read_yaml
from sweepx.tables.load import load_table

MEASUREMENTS = published.DATA.parent / "measurements"
CENSORED = Path(__file__).parent / "censored"
needs_data = pytest.mark.skipif(
    not published.DATA.is_dir(), reason="other people's data files are not part of the project"
)


@needs_data
def test_the_lynx_and_hare_posterior_is_posteriordbs():
    groups = sampled(published.lynx_hare())
    assert list(groups["posterior"]) == list(published.LYNX_HARE)
    draws, (mean, sd, *ends) = draws_of(groups), np.transpose(list(published.LYNX_HARE.values()))
    off = np.abs(draws.mean(axis=1) - mean) / sd, np.abs(np.quantile(draws, [0.05, 0.95], axis=1) - ends) / sd
    print(f"means {off[0].max():.3f}, quantiles {off[1].max():.3f}")
    assert off[0].max() < 0.1 and off[1].max() < 0.15


@needs_data
@pytest.mark.slow
@pytest.mark.parametrize(("name", "fewest"), [("boehm", 51), ("fiedler", 80)])
def test_enough_of_a_thousand_starts_reach_the_record(name, fewest):
    study = getattr(published, name)()
    study["fit"] |= {"starts": 1000, "profiles": False}
    fit = fitted(study)
    reached = fit.neg_log_likelihood + (fit.start_cost - fit.cost) / 2 < published.RECORDS[name] + 0.05
    print(int(reached.sum()), "reached", np.bincount(fit.start_outcome), float(fit.start_iterations.mean()))
    assert fit.neg_log_likelihood == pytest.approx(published.RECORDS[name], abs=1e-3)
    assert reached.sum() >= fewest and (fit.start_outcome != 0).mean() < 0.02


@pytest.mark.slow
def test_a_reactor_log_with_censored_nitrite_covers_its_truth(monkeypatch):
    monkeypatch.chdir(CENSORED)
    groups = sampled(read_yaml(CENSORED / "fit.yaml").value, 2000)
    for group in (groups["fit"], groups["posterior_summary"]):
        for name, truth in {"KI_O2_AMX": 0.2, "K_NO2_NOB": 0.5}.items():
            own = group.sel(parameter=name)
            print(name, float(own.low), float(own.high))
            assert own.low < truth < own.high < 1.1 * truth
    assert np.count_nonzero(groups["fit"].censored) == 19


def nitrification(y, p, oxygen):
    aob = p[0] * oxygen / (oxygen + p[2]) * y[0] / (0.12 + y[0])
    nob = p[1] * oxygen / (oxygen + p[3]) * y[1] / (0.3 + y[1])
    return -aob, aob - nob, nob


@needs_data
@pytest.mark.slow
def test_the_real_respirometry_test():
    """Six oxygen levels, each after a dose of ammonium. Fixed constants are its authors'."""
    names, errors = ("R_AOB", "R_NOB", "K_AOB", "K_NOB"), {"NH3": 0.1, "NO2": 0.24, "NO3": 0.66}
    model = Model(
        states={name: State(10.0, "mg N/L") for name in errors},
        parameters={name: Parameter(1.0, min=0) for name in (*names, "DO")},
        rhs=lambda t, y, p: dict(
            zip(errors, nitrification([y[name] for name in errors], [p[n] for n in names], p.DO), strict=True)
        ),
    )
    positions = {"time": 1, "experiment": 2, "DO": 2, "NH3": 3, "NO2": 4, "NO3": 5}
    data = {"file": MEASUREMENTS / "respirometry2.txt", "columns": positions, "origin": "first"}
    estimate = {name: {"start": 400, "min": 10, "max": 2000} for name in names[:2]}
    estimate |= {name: {"min": 0, "max": 5} for name in names[2:]}
    estimate |= {f"initial.{name}": {"per_experiment": True, "min": 0, "max": 100} for name in errors}
    groups = sampled({"model": model, "fit": {"data": data, "errors": errors, "estimate": estimate}})

    table = load_table(ConfigNode.from_python({"file": data["file"], "columns": positions}))
    levels = np.transpose([table.numbers(name) for name in ("time", "DO", *errors)]).reshape(6, 6, 5)

    def residuals(v):
        courses = [
            odeint(lambda y, t, rows=rows: nitrification(y, v, rows[0, 1]), start, rows[:, 0], rtol=1e-10)
            for rows, start in zip(levels, v[4:].reshape(3, 6).T, strict=True)
        ]
        return ((courses - levels[..., 2:]) / list(errors.values())).ravel()

    best = optimize.least_squares(
        residuals, np.r_[400, 400, 1, 1, levels[:, 0, 2:].T.ravel()], bounds=(0, np.inf), x_scale="jac"
    )
    summary, draws = groups["posterior_summary"], draws_of(groups)
    assert groups["fit"].chi_square == pytest.approx(2 * best.cost, rel=1e-5) and summary.reliable
    assert ((summary.low < best.x) & (best.x < summary.high)).all()
    # Under a flat prior, a draw's chi-square exceeds the least by as much as there are unknowns, on average.
    excess = [(residuals(draw) ** 2).sum() - 2 * best.cost for draw in draws.T[::10]]
    assert np.mean(excess) == pytest.approx(len(draws), abs=4 * np.std(excess) / np.sqrt(len(excess)))
    assert "The model misses the data" in groups["fit"].warnings[0]
