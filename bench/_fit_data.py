"""The SBR's steady states by SciPy, and from them the synthetic data of the fitting examples.

`python -m bench._fit_data` writes them to configs/data.
"""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import root

from bench._sbr_by_scipy import aerate, parameters, rates_for, refill

CONFIGS = Path(__file__).parent.parent / "configs"
TRUTH = {"mu_max_AOB": 0.35, "K_O2_AOB": 0.5, "mu_max_NOB": 0.40, "K_O2_NOB": 0.3}
OPERATION = ("DO", "f_WAS", "r_AMX_max")
STEADY_POINTS = [
    (0.2, 0.005, 10),
    (0.4, 0.006, 25),
    (0.8, 0.008, 40),
    (1.5, 0.005, 86),
    (2, 0.01, 30),
    (1, 0.012, 150),
]
FIRST_GUESS = np.array([0.3, 150.0, 50.0])  # S_NO2, X_AOB and X_NOB
MEAN_AEROBIC_SRT = 10.75  # d; in phase II of reactor_log_synthetic.csv, from an SRT of 25 d

_RARE = 1e-9  # g COD/m3 of NOB, at which their growth is measured once they are washed out


def steady_state(p, guess, rtol):
    """Returns the outputs at the end of the steady cycle, NaN on failure, and a `guess` for the next call."""

    def cycle(z):
        before = np.array([p.S_NH4_end, np.exp(z[0]), 0, 0, np.exp(z[1]), max(100 * z[2], _RARE)])
        return before, *aerate(p, refill(p, before), rtol, 1e-3 * rtol)

    def residual(z):
        before, _, after = cycle(np.clip(z, -12, 12))
        nitrite, aob, nob = np.log(np.maximum(after[[1, 4, 5]], 1e-30) / before[[1, 4, 5]])
        # Complementarity: either NOB grow as fast as they are wasted, or they are absent.
        return [nitrite, aob / p.f_WAS, min(z[2], -nob / p.f_WAS)]

    start = [np.log(guess[0]), np.log(guess[1]), guess[2] / 100]
    found = root(residual, start, options={"xtol": 100 * rtol, "eps": rtol, "factor": 1})
    if np.abs(found.fun).max() > 1e4 * rtol:
        return dict.fromkeys(["HRT", "S_NO2", "S_NO3", "X_AOB", "X_NOB", "state"], np.nan), guess
    _, duration, state = cycle(found.x)
    # No rate depends on nitrate or N2, so each settles at what one cycle makes, over the exchange ratio.
    state[2:4] /= p.exchange
    outputs = {"HRT": 24 * duration / p.exchange, "S_NO2": state[1], "S_NO3": state[2], "X_AOB": state[4]}
    return outputs | {"X_NOB": state[5], "state": state}, state[[1, 4, 5]]


def settled(p, first=FIRST_GUESS, rtol=1e-10):
    """As `steady_state`, with other guesses if the first fails."""
    for guess in (first, [0.005, 100, 0], [1, 300, 100], [0.1, 60, 10]):
        outputs, found = steady_state(p, np.array(guess), rtol)
        if np.isfinite(outputs["HRT"]):
            return outputs, found
    return outputs, first


def course(rates, start, minutes):
    times = np.asarray(minutes) / 1440
    return solve_ivp(lambda t, y: rates(*y), (0, times[-1]), start, "LSODA", times, rtol=1e-10, atol=1e-13).y


def steady_rows(random):
    yield "DO (mg/L),f_WAS,r_AMX_max (mg N/L/d),HRT (h),S_NO2 (mg N/L),S_NO3 (mg N/L),X_AOB (mg COD/L)"
    for point in STEADY_POINTS:
        exact, _ = settled(parameters(TRUTH | dict(zip(OPERATION, point, strict=True))))
        errors = {"HRT": 0.03 * exact["HRT"], "S_NO2": 0.03, "S_NO3": 0.3, "X_AOB": 0.1 * exact["X_AOB"]}
        yield ",".join(
            [*map(str, point), *(f"{random.normal(exact[n], sd):.3g}" for n, sd in errors.items())]
        )


def cycle_rows(random):
    yield "experiment,DO (mg/L),time (min),S_NH4 (mg N/L),S_NO2 (mg N/L),S_NO3 (mg N/L)"
    schedule = {
        ("low", 0.3): [0, 5, 10, 20, 30, 45, 60, 70],
        ("middle", 0.8): [0, 5, 10, 15, 25, 35, 45],
        ("high", 2.0): [0, 3, 6, 10, 15, 20, 28, 35],
    }
    for (name, oxygen), minutes in schedule.items():
        p = parameters(TRUTH | {"DO": oxygen, "r_AMX_max": 40})
        values = course(rates_for(p), refill(p, settled(p)[0]["state"]), minutes)[:3].T
        for minute, row in zip(minutes, random.normal(values, [0.15, 0.03, 0.2]), strict=True):
            yield f"{name},{oxygen},{minute}," + ",".join(f"{value:.2f}" for value in row)


def batch_rows(random):
    def rates(nh4, no2, no3):
        aob, nob = 240 * nh4 / (nh4 + 1.0), 150 * no2 / (no2 + 0.6)
        return [-aob, aob - nob, nob]

    yield "experiment,time (min),S_NH4 (mg N/L),S_NO2 (mg N/L),S_NO3 (mg N/L)"
    minutes = [0, 10, 20, 30, 45, 60, 75, 90, 105, 120, 150, 180]
    for name, start in {"ammonium": [14.6, 0.2, 2.1], "nitrite": [0.3, 9.7, 1.8]}.items():
        for minute, row in zip(
            minutes, random.normal(course(rates, start, minutes).T, [0.15, 0.1, 0.25]), strict=True
        ):
            yield f"{name},{minute}," + ",".join(f"{value:.2f}" for value in row)


def kinetics_rows(random):
    """Bottles whose probe for ammonium drifts, and whose nitrite has a detection limit of 0.3 mg N/L."""

    def rates(nh4, no2, no3):
        aob, nob = 240 * nh4 / (nh4 + 1.0), 300 * no2 / (no2 + 0.6)
        return [-aob, aob - nob, nob]

    yield "experiment,time (min),analyte,result,unit"
    minutes = np.array([0, 5, 10, 15, 20, 30, 40, 50, 60, 70, 80, 90, 105, 120, 150])
    drift = 0.15**2 * np.exp(-np.abs(minutes - minutes[:, None]) / 20)
    for name, start in {"ammonium": [12, 0.05, 2], "nitrite": [1.5, 10, 2]}.items():
        nh4, no2, no3 = course(rates, start, minutes)
        nh4 = nh4 + np.linalg.cholesky(drift) @ random.standard_normal(len(minutes))
        no2, no3 = random.normal(no2, np.hypot(0.05, 0.04 * no2)), random.normal(no3, 0.25)
        for minute, *values in zip(minutes, nh4, no2, no3, strict=True):
            for analyte, value in zip(("NH4-N", "NO2-N", "NO3-N"), values, strict=True):
                result = "<0.3" if analyte == "NO2-N" and value < 0.3 else f"{value:.2f}"
                yield f"{name},{minute},{analyte},{result},mg/L"


def slopes_of(aob, nob, amx):
    """Those of ammonium, nitrite and nitrate at these activities, from the stoichiometry of the SBR."""
    p = parameters({})
    aob, nob = aob / (1 / p.Y_AOB + p.i_N_AOB), nob * p.Y_NOB
    amx = amx / (2 / p.Y_AMX + p.i_N_AMX + 1 / 1.14)
    return np.array(
        [
            -(1 / p.Y_AOB + p.i_N_AOB) * aob - p.i_N_NOB * nob - (1 / p.Y_AMX + p.i_N_AMX) * amx,
            aob / p.Y_AOB - nob / p.Y_NOB - (1 / p.Y_AMX + 1 / 1.14) * amx,
            nob / p.Y_NOB + amx / 1.14,
        ]
    )


def activity_test_rows(random):
    """Tests on the days of phase II of the reactor log, at its aerated share and mean aerobic SRT."""
    yield "# Synthetic: mu_max 0.30 (AOB) / 0.34 (NOB) / 0.014 (anammox) per day; activities scatter by 4%"
    yield "date,time (min),S_NH4 (mg N/L),S_NO2 (mg N/L),S_NO3 (mg N/L)"
    f_aer, aerobic_srt, minutes = 0.4, MEAN_AEROBIC_SRT, np.array([0, 15, 30, 45, 60, 75, 90])
    observed = np.array([0.30, 0.34, 0.014]) * (f_aer - 0.05) - np.array([1, 1, 0]) * f_aer / aerobic_srt
    for day in (0, 3, 7, 10, 14, 17, 21, 24):
        activities = np.array([40, 18, 84]) * np.exp(observed * day) * random.normal(1, 0.04, 3)
        exact = np.array([22, 4, 3]) + np.outer(minutes / 1440, slopes_of(*activities))
        for minute, row in zip(minutes, random.normal(exact, [0.08, 0.04, 0.05]), strict=True):
            yield f"{date(2024, 3, 15) + timedelta(day)},{minute}," + ",".join(
                f"{value:.2f}" for value in row
            )


if __name__ == "__main__":
    noise = np.random.default_rng(1)
    makers = {"sbr_steady": steady_rows, "sbr_cycles": cycle_rows, "batch_test": batch_rows}
    for file, rows in (
        makers | {"bottles_long": kinetics_rows, "activity_tests": activity_test_rows}
    ).items():
        (CONFIGS / "data" / f"{file}_synthetic.csv").write_text("\n".join(rows(noise)) + "\n")
