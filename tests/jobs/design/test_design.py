"""Designs that are known in closed form, and the spread that refits of synthetic data really have."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from optimise_helpers import BLANK, normal
from scipy import integrate, optimize
from study_helpers import DECAY, ROOT, assert_same_cube, count_rows, steps

import sweepx
from sweepx import Model, Output, Parameter

MONOD = {
    "model": BLANK,
    "derived": {"rate": "mu * S / (K + S)"},
    "grid": {"S": steps(0.25, 20, 80)},
    "uncertain": {"parameters": {"mu": normal(1, 0.01), "K": normal(2.5, 0.025)}},
}
LINE = {
    "model": BLANK,
    "derived": {"y": "a + b * x"},
    "grid": {"x": steps(-1, 1, 21)},
    "uncertain": {"parameters": {"a": normal(0, 1), "b": normal(0, 2)}},
}


def designed(study, **keys):
    return sweepx.run(study | {"design": keys})["design"].to_dataset().load()


def test_the_d_optimal_points_of_a_monod_curve():
    """Half of the samples at the highest concentration, and half at K S / (2 K + S)."""
    found = designed(MONOD, errors={"rate": 1e-4}, choose=8)
    assert sorted(found["S"].values) == [2] * 4 + [20] * 4


def test_a_linear_model_gets_its_exact_posterior():
    found = designed(LINE, errors={"y": 0.5}, choose=4)
    assert sorted(found["x"].values) == [-1, -1, 1, 1]
    exact = (np.array([1, 1 / 4]) + 4 / 0.5**2) ** -0.5
    assert_allclose(found["after_sd"], exact, rtol=1e-3)
    assert_allclose(found["after_high"], 1.96 * exact, rtol=2e-3)
    assert_allclose(found["before_low"], [-1.96, -3.92], rtol=2e-3)
    evenly = (1 / 4 + (2 + 2 * 0.3**2) / 0.5**2) ** -0.5 / 2
    assert found["left_evenly"].sel(target="b") == pytest.approx(evenly, rel=1e-3)
    assert not found.attrs["warnings"]


def test_a_design_for_some_constants_or_for_a_prediction():
    line = LINE | {"grid": {"x": steps(0, 1, 11)}}
    assert designed(line, errors={"y": 0.01}, choose=4, learn="a")["x"].values.tolist() == [0] * 4
    # To extrapolate to x = 2, the ends get samples as 1 to 2, and the variance is (1 + 2)^2 / 9 of one's.
    found = designed(line, errors={"y": 0.01}, choose=9, predict={"outputs": ["y"], "parameters": {"x": 2}})
    assert sorted(found["x"].values) == [0] * 3 + [1] * 6
    assert found["after_sd"].sel(target="y") == pytest.approx(0.01, rel=1e-3)
    assert found["is_aim"].values.tolist() == [1, 0, 0]


@pytest.mark.parametrize("seed", range(4))
def test_the_choice_is_the_best_of_all_for_correlated_constants_and_two_outputs(seed):
    rng = np.random.default_rng(seed)
    slopes, rows = rng.normal(size=(6, 2, 3)), rng.normal(size=(64, 3)) @ rng.normal(size=(3, 3))

    def output(t, y, p, which):
        return jnp.asarray(slopes)[p.i.astype(int), which] @ jnp.stack([p.a, p.b, p.c])

    model = Model(
        parameters={name: Parameter(0.0) for name in "abci"},
        outputs={name: Output(lambda t, y, p, at=at: output(t, y, p, at)) for at, name in enumerate("uv")},
    )
    source = {"values": dict(zip("abc", rows.T.tolist(), strict=True))}
    study = {"model": model, "grid": {"i": list(range(6))}, "uncertain": {"source": source}}
    found = designed(study, errors={"u": 1, "v": 1}, choose=3, learn=["a", "c"], repeats=False)

    def covariance(design):
        stacked = slopes[list(design)].reshape(-1, 3)
        return np.linalg.inv(np.linalg.inv(np.cov(rows.T, ddof=0)) + stacked.T @ stacked)

    best = min(
        itertools.combinations(range(6), 3), key=lambda each: np.linalg.det(covariance(each)[::2, ::2])
    )
    assert tuple(sorted(found["i"].values)) == best
    assert_allclose(found["after_sd"], np.sqrt(np.diag(covariance(best))), rtol=1e-6)


def test_it_says_where_no_candidate_helps():
    study = LINE | {"uncertain": {"parameters": {"a": normal(0, 1), "b": normal(0, 2), "one": "+-10%"}}}
    found = designed(study, errors={"y": 0.5}, choose=4)
    assert found.attrs["warnings"][0].startswith("No candidate helps with one:")
    own = found.sel(target="one")
    assert_allclose([own["after_low"], own["after_high"]], [0.905, 1.095], rtol=1e-3)
    assert designed(study, errors={"y": 0.5}, choose=4, learn="one").sizes["measurement"] == 0


def test_a_relative_error_does_not_make_a_vanishing_value_seem_exact():
    """The information about k grows with t for as long as S = exp(-k t) is above 1% of its start."""
    study = {"model": DECAY, "solve": {"times": steps(0, 40, 81)}, "uncertain": {"parameters": {"k": "+-1%"}}}
    assert designed(study, errors={"S": "5 %"}, choose=1)["time"].item() == 9


def test_a_warning_where_the_linearisation_cannot_hold():
    product = LINE | {"derived": {"y": "a * b * x"}}
    assert "are rough" in designed(product, errors={"y": 0.001}, choose=2).attrs["warnings"][0]
    stepped = LINE | {"derived": {"y": "a + b * x", "z": "floor(a) + a / 100"}}
    found = designed(stepped, errors={"y": 0.5}, choose=2, predict={"outputs": "z", "parameters": {"x": 0}})
    assert "as if it jumped" in found.attrs["warnings"][0]


def test_a_candidate_whose_runs_fail_says_nothing():
    found = designed(
        LINE | {"derived": {"y": "a + b * x + 0 * sqrt(0.55 - x)"}}, errors={"y": 0.01}, choose=2
    )
    assert sorted(found["x"].values) == [-1, 0.5]
    assert "640 of 2,688 runs at the candidates failed" in found.attrs["warnings"][0]


def test_refits_have_the_predicted_spread_and_beat_evenly_spaced_samples():
    """The data are synthetic. SciPy makes them and fits them, with the prior as further residuals."""
    medians = {"r_AOB": 240, "r_NOB": 150, "K_NH4": 1.0, "K_NO2": 0.6}
    times, sd, spread = np.linspace(0.002, 0.12, 60), np.array([0.1, 0.05]), np.log([1.03, 1.03, 1.5, 1.5])
    drawn = {
        n: {"lognormal": {"median": m, "gsd": np.exp(s)}}
        for (n, m), s in zip(medians.items(), spread, strict=True)
    }
    study = {
        "model": ROOT / "configs" / "models" / "activity_test.yaml",
        "parameters": {"initial.S_NH4": 10},
        "solve": {"times": times.tolist()},
        "uncertain": {"parameters": drawn},
    }
    found = designed(study, errors=dict(zip(("S_NH4", "S_NO2"), sd.tolist(), strict=True)), choose=12)
    centre = np.log(list(medians.values()))

    def simulated(logs, at):
        most, half = np.split(np.exp(logs), 2)

        def rates(y, t):
            first, second = most * y / (half + np.abs(y))
            return -first, first - second

        return integrate.odeint(rates, [10, 0], [0, *at], rtol=1e-9, atol=1e-10)[1:]

    def refit_errors(at):
        rng, errors = np.random.default_rng(0), []
        for _ in range(200):
            truth = centre + spread * rng.normal(size=4)
            data = simulated(truth, at) + sd * rng.normal(size=(len(at), 2))

            def residuals(logs, data=data):
                return np.r_[((simulated(logs, at) - data) / sd).ravel(), (logs - centre) / spread]

            errors.append(optimize.least_squares(residuals, centre, diff_step=1e-5).x - truth)
        return np.array(errors)

    chosen, evenly = (
        refit_errors(np.sort(found["time"].values)),
        refit_errors(times[np.linspace(0, 59, 12).round().astype(int)]),
    )
    print(
        chosen.std(axis=0) / spread,
        found["left"].values,
        evenly.std(axis=0) / spread,
        found["left_evenly"].values,
    )
    # 200 refits know an sd to 5%.
    assert_allclose(chosen.std(axis=0) / spread, found["left"], rtol=0.15)
    assert_allclose(evenly.std(axis=0) / spread, found["left_evenly"], rtol=0.15)
    assert np.linalg.det(np.cov(chosen.T)) < np.linalg.det(np.cov(evenly.T)) / 2


def test_choosing_more_keeps_the_runs(monkeypatch, tmp_path):
    def study(count):
        return LINE | {"design": {"errors": {"y": 0.5}, "choose": count}}

    sweepx.run(study(2), out := tmp_path / "cube.zarr")
    expected, counts = sweepx.run(study(4)), count_rows(monkeypatch)
    assert_same_cube(sweepx.run(study(4), out), expected)
    assert sum(counts) == 128 * 2  # for the check of the linearisation, at both ends


@pytest.mark.parametrize(
    ("keys", "said"), [({}, "these 3 measurements"), ({"learn": "idle"}, "None of the 18")]
)
def test_the_summary_the_page_and_the_exports(tmp_path, capsys, keys, said):
    study = {
        "model": DECAY,
        "solve": {"times": steps(1, 8, 8)},
        "derived": {"rate": "k * feed", "unused": "idle"},
        "scenarios": {"<i>fed</i>": {"feed": 1}, "starved": {"feed": 0}},
        "uncertain": {"parameters": {"k": "+-20%", "idle": normal(0, 1)}},
        "design": {"errors": {"S": 0.1, "rate": 0.02}, "choose": 3, **keys},
    }
    sweepx.run(study, cube := tmp_path / "cube.zarr")
    sweepx.show(cube)
    page = sweepx.write_report(cube).read_text("utf-8")
    assert said in capsys.readouterr().out and said in page and "<i>fed" not in page
    assert {"design_S", "design_rate"} <= set(sweepx.figures(cube))
    for suffix in ("xlsx", "nc", "csv"):
        assert sweepx.export(cube, tmp_path / f"cube.{suffix}")


STUDY = """model: hybrid_sbr
grid: {DO: [0.5, 1]}
design:
  errors: {HRT: 0.1}
  choose: 3
uncertain:
  parameters: {mu_max_AOB: +-25%}
"""


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("+-25%}", "+-25%}\nparameters: {mu_max_AOB: 0.3}", 7, "is both fixed under `parameters` and varied"),
        ("HRT:", "HTR:", 4, "unknown output 'HTR'"),
        ("{HRT: 0.1}", "0.1", 4, "names each output"),
        ("0.1}", "0}", 4, "must be above 0"),
        ("0.1}", "sigma}", 4, "known beforehand"),
        ("HRT:", "washout_X_NOB:", 4, "is a condition"),
        ("choose: 3", "choose: 0", 5, "greater than or equal to 1"),
        ("choose: 3", "choose: 3\n  repeats: false", 5, "only 2 candidates"),
        ("choose: 3", "choose: 3\n  learn: HRT", 6, "An output goes under `predict`"),
        ("choose: 3", "choose: 3\n  predict: mu_max_AOB", 6, "Name it under `learn`"),
        ("choose: 3", "choose: 3\n  predict: washout_X_NOB", 6, "`invasion_`"),
        (
            "choose: 3",
            "choose: 3\n  predict: {model: selector, outputs: [SRT]}",
            6,
            "unknown output|takes none",
        ),
        ("[0.5, 1]", "{from: 0.5, to: 1, count: 400000}", 3, "the limit is 50,000,000"),
        ("+-25%", "{choice: [0.2, 0.3]}", 3, "not only choices"),
        (STUDY[STUDY.index("uncertain") :], "", 3, "needs uncertain inputs"),
    ],
)
def test_one_message_with_the_file_and_the_line(tmp_path, old, new, line, message):
    (path := tmp_path / "study.yaml").write_text(STUDY.replace(old, new), "utf-8")
    with pytest.raises(sweepx.InputError, match=message) as caught:
        sweepx.check(path)
    assert caught.value.place.endswith(f"study.yaml:{line}")


def test_an_input_that_only_the_prediction_has_stays_uncertain():
    reactor = Model(
        parameters={"a": Parameter(0.0), "load": Parameter(10.0)},
        outputs={"z": Output(lambda t, y, p: p.a + p.load)},
    )
    study = LINE | {"uncertain": {"parameters": {**LINE["uncertain"]["parameters"], "load": "+-30%"}}}
    found = designed(study, errors={"y": 1e-3}, choose=2, predict={"model": reactor, "outputs": "z"})
    # The variance of z is 1 from `a`, and 3 from the load.
    assert_allclose(found["left"].sel(target=["z", "load"]), [np.sqrt(3 / 4), 1], rtol=2e-3)


def test_a_warning_for_a_prediction_across_a_washout():
    study = LINE | {"derived": {"y": "a + b * x", "z": "max(a, 0)"}}
    found = designed(study, errors={"y": 0.1}, choose=2, predict={"outputs": "z", "parameters": {"x": 0}})
    assert "prediction of z is far from linear" in found.attrs["warnings"][0]
