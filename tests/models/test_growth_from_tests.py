from types import SimpleNamespace

import jax
import numpy as np
import pytest
from fit_helpers import inline
from numpy.testing import assert_allclose
from scipy import stats

import sweepx
from bench._fit_data import slopes_of
from sweepx.config.node import ConfigNode
from sweepx.jobs import load_job
from sweepx.models.growth_from_tests import model
from sweepx.study.series import load_series

DAYS, MINUTES = np.array([0, 3, 7, 10, 14, 17, 21, 24]), np.array([0, 15, 30, 45, 60, 75])
SPECIES, GROUPS = ("S_NH4", "S_NO2", "S_NO3"), ("AOB", "NOB", "AMX")
# At an aerated share of 0.4 and an SRT of 25 d, by eq. 5.
TRUTH, OBSERVED = np.array([0.30, 0.05, 0.014]), np.array([0.065, -0.0225, 0.0049])


def raw_tests(random=None, scatter=0.0, first=(40, 30, 84)):
    """Concentrations as (test, sample, species)."""
    activities = np.array(first) * np.exp(np.outer(DAYS, OBSERVED))
    activities *= random.normal(1, scatter, activities.shape) if random else 1
    exact = np.array([22, 4, 3]) + MINUTES[:, None] / 1440 * slopes_of(*activities.T).T[:, None]
    return random.normal(exact, [0.08, 0.04, 0.05]) if random else exact


def table_of(values, **when):
    when = when or {"day": np.repeat(DAYS, len(MINUTES)), "time (min)": np.tile(MINUTES, len(DAYS))}
    return inline(**when, **dict(zip(SPECIES, values.reshape(-1, 3).T, strict=True)))


def study(tests, log=None, **keys):
    series = {"tests": tests, "constants": {"f_aer": 0.4}, **(log or {})}
    return {"model": "growth_from_tests", "series": series, "parameters": {"SRT_start": 25}, **keys}


def test_exact_concentrations_give_back_the_activities_and_the_rates():
    cube = sweepx.run(study(table_of(raw_tests())))
    assert_allclose([cube[f"mu_max_{group}"] for group in GROUPS], TRUTH, rtol=1e-9)
    assert_allclose(cube["r_NOB"], 30 * np.exp(OBSERVED[1] * DAYS), rtol=1e-9)


def loaded(series):
    return load_series(ConfigNode.from_python(series), model, settled={"SRT_start": 25})


def test_slopes_and_their_pooled_errors_are_those_of_linear_regression():
    values = raw_tests(np.random.default_rng(0))
    found = loaded(study(table_of(values))["series"])
    lines = [stats.linregress(MINUTES / 1440, test[:, 1]) for test in values]
    assert_allclose(found.series.columns["slope_NO2"], [line.slope for line in lines])
    assert_allclose(found.errors["slope_NO2"], np.sqrt(np.mean([line.stderr**2 for line in lines])))


STAMPS = np.datetime64("2024-03-01T09:00") + (1440 * DAYS[:, None] + MINUTES).ravel().astype("m8[m]")
DATES = [str(stamp)[:10] for stamp in STAMPS]
LAYOUTS = {
    "dates and minutes": {"date": DATES, "time (min)": np.tile(MINUTES, len(DAYS))},
    "a date once for each test": {
        "date": [date * (row % len(MINUTES) == 0) for row, date in enumerate(DATES)],
        "time (min)": np.tile(MINUTES, len(DAYS)),
    },
    "a column that is only headed minutes": {"date": DATES, "minutes": np.tile(MINUTES, len(DAYS))},
    "time stamps": {"time": [str(stamp) for stamp in STAMPS]},
    "dates and a clock": {"date": DATES, "time": [str(stamp)[11:] for stamp in STAMPS]},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_tests_take_their_place_among_the_rows_of_a_log(layout):
    log = inline(date=["2024-02-20", "2024-03-04", "2024-03-22"], f_aer=[0.5, 0.4, 0.4])
    found = loaded(log | {"where": 'date > "2024-03-01"', "tests": table_of(raw_tests(), **LAYOUTS[layout])})
    has_test = ~np.isnan(found.series.columns["slope_NH4"])
    assert_allclose(np.floor(found.series.time[has_test] + 1e-9), DAYS[1:-1] - 3)
    exact = np.diff(raw_tests()[1:-1, :2, 0]).ravel() * 96
    assert_allclose(found.series.columns["slope_NH4"][has_test], exact, rtol=1e-6)
    assert "left out the tests of 2 days" in " ".join(found.tests.notes)


TWICE = np.concatenate([raw_tests(), 5 + 3 * raw_tests()], axis=1)
MORNINGS = 1440 * DAYS[:, None] + np.r_[MINUTES, 300 + MINUTES]
SEVERAL = {
    "labels": {"experiment": np.resize(np.repeat(["a", "b"], 6), 96)},
    "a time that starts again": {},
    "a pause, and midnight": {
        "time": [str(stamp) for stamp in np.datetime64("2024-03-01T18:30") + MORNINGS.ravel().astype("m8[m]")]
    },
}


@pytest.mark.parametrize("layout", SEVERAL)
def test_the_tests_of_one_day_count_as_one(layout):
    days = (
        {} if "time" in SEVERAL[layout] else {"day": np.repeat(DAYS, 12), "time (min)": np.tile(MINUTES, 16)}
    )
    found = loaded(study(table_of(TWICE, **days, **SEVERAL[layout]))["series"])
    assert_allclose(found.series.time, DAYS, atol=1e-9)
    assert_allclose(
        found.series.columns["slope_NH4"], 2 * 96 * np.diff(raw_tests()[:, :2, 0]).ravel(), rtol=1e-6
    )


def test_a_mistyped_value_and_too_few_days_are_warned_of():
    values = raw_tests(np.random.default_rng(0))
    values[1, 2, 0] *= 10
    assert "cell C10 lies far" in " ".join(loaded(study(table_of(values))["series"]).tests.warnings)
    two = table_of(raw_tests()) | {"where": "day < 4"}
    assert "two days cannot show" in " ".join(loaded(study(two)["series"]).tests.warnings)


def test_a_negative_activity_and_a_bent_test_are_said_aloud(tmp_path):
    values = raw_tests(np.random.default_rng(1))
    values[2, :, 2] -= MINUTES / 50
    values[7, :, 0] = np.maximum(values[7, :, 0], 16)
    cube = sweepx.run(study(table_of(values), monte_carlo={"n": 64}), path := tmp_path / "rates.zarr")
    said = " ".join(cube["summary"].attrs["warnings"])
    assert "r_NOB is below 0 on day 7 (-" in said and "nitrate rises more slowly" in said
    assert "S_NH4 is not straight in the test that begins at row 44" in said
    assert "is below 0" in " ".join(cube["audit"].attrs["warnings"])
    keys = {"uncertain": {"source": path, "use": ["mu_max_AOB"]}, "monte_carlo": {"n": 8}}
    onward = load_job({"model": "hybrid_sbr", **keys}).provenance.warnings
    assert any("not straight" in warning for warning in onward)
    assert (cube["r_NOB"].median("sample") < 0).values.nonzero()[0].tolist() == [2]


@pytest.mark.parametrize(
    ("tests", "log", "message"),
    [
        (inline(day=[0, 0], time=[0, 1], S_NH4=[2, 1]), None, "the tests lack S_NO2 and S_NO3"),
        (
            table_of(TWICE[0], day=[1] * 12, time=np.tile(MINUTES, 2), reactor=np.repeat(["R1", "R2"], 6)),
            None,
            "'reactor' tells apart several tests of one day",
        ),
        (table_of(raw_tests()[0], time=MINUTES), None, "need a column `day` or `date`"),
        (table_of(raw_tests()[0], day=[1] * 6, time=MINUTES), None, "two or more days"),
        (table_of(raw_tests()[0], day=[1] * 5 + [2], time=MINUTES), None, "fewer than two times"),
        (
            table_of(raw_tests()),
            inline(date=["2024-01-01", "2024-02-01"], V_sample=[None] * 2),
            "both have dates",
        ),
    ],
)
def test_bad_tests_are_refused(tests, log, message):
    with pytest.raises(sweepx.InputError, match=message):
        sweepx.check(study(tests, log))


@pytest.mark.slow
@pytest.mark.parametrize(("scatter", "first_nob"), [(0, 30), (0.1, 30), (0.1, 4)])
def test_the_intervals_cover_the_truth_with_or_without_scatter_between_tests(scatter, first_nob, monkeypatch):
    monkeypatch.setattr("sweepx.study.series._before_a_run", lambda *_: None)  # It compiles each time.
    random, covered, repeats = np.random.default_rng(0), [], 1000
    defaults = {name: each.default for name, each in model.parameters.items()} | {"time": 1.0 * DAYS}

    @jax.jit
    @jax.vmap
    def rates(columns):
        p = SimpleNamespace(**defaults, **columns)
        return [model.outputs[f"mu_obs_{group}"].function(0, None, p) for group in GROUPS]

    for _ in range(repeats):
        found = loaded(study(table_of(raw_tests(random, scatter, (40, first_nob, 84))))["series"])
        drawn = {
            name: random.normal(values, found.errors.get(name, 0), (400, len(DAYS)))
            for name, values in found.series.columns.items()
        }
        low, high = np.quantile(rates(drawn), [0.025, 0.975], axis=1)
        covered.append((low < OBSERVED) & (high > OBSERVED))
    print(np.mean(covered, axis=0))
    assert np.mean(covered, axis=0).min() > 0.95 - 3 * np.sqrt(0.95 * 0.05 / repeats)
    assert np.mean(covered) < 0.99
