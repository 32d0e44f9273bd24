"""A posterior as users meet it: stored, resumed, grown, shown, carried onward and compared."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from fit_helpers import BOTTLE, MONOD, STRAIGHT, bottle, curve, inline, study_of
from numpy.testing import assert_allclose
from study_helpers import assert_same_cube

import sweepx
from sweepx.analysis.posterior.sampler import Sampler
from sweepx.cli import main

X = np.linspace(0.5, 8, 12)
LINE = {"x": X, "y": np.round(2 + 0.5 * X + 0.1 * np.random.default_rng(3).standard_normal(len(X)), 3)}
BOX = {"min": 0, "max": 10}


def line(draws=4000, columns=LINE, **keys):
    keys = {"errors": 0.1, "profiles": False, "posterior": {"draws": draws, "seed": 1}} | keys
    return study_of(STRAIGHT, columns, {"a": BOX, "b": BOX}, **keys)


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    sweepx.run(line(), path := tmp_path_factory.mktemp("posterior") / "line.zarr")
    return path


def watch_rounds(monkeypatch, stop_at=None):
    """Returns a list that gets the replicate and the number of each round from now on."""
    rounds, advance = [], Sampler.advance

    def watched(self, state):
        rounds.append((self.seed[1], int(state.rounds)))
        if rounds[-1] == stop_at and rounds.count(stop_at) == 1:
            raise KeyboardInterrupt
        return advance(self, state)

    monkeypatch.setattr(Sampler, "advance", watched)
    return rounds


def test_an_interrupted_replicate_goes_on_from_its_last_round(cube, tmp_path, monkeypatch):
    rounds = watch_rounds(monkeypatch, stop_at=(2, 3))
    with pytest.raises(KeyboardInterrupt):
        sweepx.run(line(), tmp_path / "cut.zarr")
    before = len(rounds)
    sweepx.run(line(), tmp_path / "cut.zarr")
    assert rounds[before] == (2, 3)
    assert_same_cube(tmp_path / "cut.zarr", cube)


def test_a_posterior_is_added_to_a_fit_and_grows_by_new_replicates(cube, tmp_path, monkeypatch):
    sweepx.run(line(posterior=False), path := tmp_path / "grown.zarr")
    assert_same_cube(sweepx.run(line(), path), cube)
    rounds = watch_rounds(monkeypatch)
    grown = sweepx.run(line(6000), path)["posterior"]
    assert {replicate for replicate, _ in rounds} == {4, 5}
    assert_allclose(grown["a"][:4], sweepx.open_cube(cube)["posterior"]["a"])
    assert list(sweepx.run(line(posterior=False), path).children) == ["fit"]


def test_it_is_the_source_of_a_prediction(cube):
    keys = {"uncertain": {"source": cube}, "monte_carlo": {"n": 2000}, "grid": {"x": [0, 4.25]}}
    onward, draws = sweepx.run({"model": STRAIGHT, **keys}), sweepx.open_cube(cube)["posterior"]
    pairs = set(zip(draws["a"].values.ravel(), draws["b"].values.ravel(), strict=True))
    assert set(zip(onward["a"].values, onward["b"].values, strict=True)) <= pairs
    exact = 0.1 * np.sqrt(1 / len(X) + (np.array([0, 4.25]) - X.mean()) ** 2 / (len(X) * X.var()))
    assert_allclose(onward["summary"].y.sel(statistic="sd"), exact, rtol=0.06)


def test_a_csv_file_holds_the_posterior_and_not_the_prior(cube, tmp_path):
    sweepx.export(cube, tmp_path / "draws.csv")
    draws = sweepx.open_cube(cube)["posterior"]["b"].values.ravel()
    assert_allclose(pd.read_csv(tmp_path / "draws.csv")["b"], draws)


def test_the_summary_leads_with_the_posterior_and_its_failures(cube, capsys):
    sweepx.show(cube)
    printed = " ".join(capsys.readouterr().out.split())
    assert printed.index("Posterior of 2 unknowns") < printed.index("Fit of 2 parameters")
    assert "The model failed at 0% of the prior." in printed
    line = np.polyval(np.polyfit(X, LINE["y"], 1), X)
    assert f"{(np.abs(LINE['y'] - line) < 0.21).sum()} of 12 fitted values" in printed


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_reads_it_and_agrees(cube):
    arviz = pytest.importorskip("arviz")
    tree = sweepx.open_cube(cube)
    found, ours = arviz.summary(tree["posterior"].to_dataset(), round_to="none"), tree["posterior_summary"]
    for name in ("mean", "sd", "r_hat", "ess_bulk"):
        assert_allclose(found[name][["a", "b"]], ours[name], rtol=1e-3)


def test_each_point_of_a_grid_has_a_posterior_and_an_evidence(tmp_path, capsys):
    study = study_of(
        STRAIGHT, LINE, {"b": BOX}, {"grid": {"a": [1.9, 2, 2.2]}}, errors=0.1, posterior={"draws": 2000}
    )
    tree = sweepx.run(study, path := tmp_path / "crossed.zarr")
    slopes = np.array([X @ (LINE["y"] - a) / (X @ X) for a in (1.9, 2, 2.2)])
    assert tree["posterior"]["b"].dims == ("chain", "draw", "a")
    assert_allclose(tree["posterior"]["b"].mean(("chain", "draw")), slopes, atol=0.1 * 0.1 / np.sqrt(X @ X))
    exact = -tree["fit"]["neg_log_likelihood"] + np.log(np.sqrt(2 * np.pi) * 0.1 / np.sqrt(X @ X) / 10)
    assert_allclose(tree["posterior"].attrs["log_evidence"], exact, atol=0.05)
    sweepx.show(path)
    assert "highest evidence, at a = 2." in capsys.readouterr().out
    assert sweepx.compare(path).index[0].endswith("(a 2)")
    source = {"source": {"file": path, "at": {"a": 2.2}}, "use": ["b"]}
    onward = sweepx.run({"model": STRAIGHT, "uncertain": source, "monte_carlo": {"n": 256}})
    assert_allclose(onward["b"].mean(), slopes[2], rtol=5e-3)


@pytest.mark.slow
def test_the_page_has_a_panel_for_each_experiment_with_censored_values_marked(tmp_path):
    time, labels = np.linspace(0.5, 8, 8), ["1/2 <b>", "1:2 <b>", "kept out"]
    values = np.round(np.tile(bottle(time, 1.0, 1.0), 3) + 0.05 * np.sin(np.arange(24.0)), 2)
    cells = [value if value >= 0.3 else "<0.3" for value in values.tolist()]
    data = inline(experiment=np.repeat(labels, 8), time=np.tile(time, 3), S=cells) | {
        "censored": "likelihood"
    }
    own = {
        "data": data | {"where": 'experiment != "kept out"'},
        "estimate": {"initial.S": BOX | {"per_experiment": True}},
    }
    experiments = {"a": own, "b": {"data": data | {"where": 'experiment == "kept out"'}}}
    fit = {
        "experiments": experiments,
        "estimate": {"rate": BOX},
        "hold_out": "b",
        "posterior": {"draws": 400},
    }
    tree = sweepx.run({"model": BOTTLE, "fit": fit}, path := tmp_path / "bottles.zarr")
    assert {"initial.S@a 1_2 _b_", "initial.S@a 1_2 _b__"} < set(tree["posterior"])
    panels = sweepx.figures(path)["posterior_bands_S"].axes
    assert [panel.get_title("left") for panel in panels] == ["S, a 1/2 <b>", "S, a 1:2 <b>", "S, b kept out"]
    assert [[(each.get_marker(), len(each.get_xdata())) for each in panel.lines] for panel in panels] == [
        [("o", 7), ("v", 1)]
    ] * 3
    bands = tree["posterior_bands"]
    truth = bottle(bands["curve_time"].values, 1.0, 1.0)
    assert ((bands["curve_new_low"] < truth) & (truth < bands["curve_new_high"])).all()
    sweepx.write_report(path, tmp_path / "page.html")
    assert "2 <b>" not in (tmp_path / "page.html").read_text(encoding="utf-8")
    for name in ("all.xlsx", "all.nc"):
        assert sweepx.export(path, tmp_path / name)


FAILING = curve(lambda p: jnp.sqrt(1 - p.a) * p.x, a=0.5)
SERIES = {"time": [1, 2, 3, 4, 5], "S": [4, 3, 2, 1, "<0.5"]}


def timed(**keys):
    data = inline(**SERIES) | {"censored": "likelihood"}
    return {"model": BOTTLE, "fit": {"data": data, "errors": 0.2, "estimate": ["rate"], **keys}}


def with_b(entry, **keys):
    return study_of(STRAIGHT, LINE, {"a": BOX, "b": entry}, **{"errors": 0.1, "posterior": {}, **keys})


BAD = {
    "needs a `prior` for b, or both": with_b({"min": 0}),
    "practically no mass between 0 and 1": with_b(
        {"min": 0, "max": 1, "prior": {"normal": {"mean": 9, "sd": 1}}}
    ),
    "no mass between its bounds": with_b({"max": 1, "prior": {"uniform": {"min": 2, "max": 3}}}),
    r"fails over 9\d.*% of the prior, mostly where a is high.*not_finite": study_of(
        FAILING, LINE, {"a": {"min": 0, "max": 20}}, posterior={}
    ),
    "impossible over 100% of the prior.*formula '-s' gives no number above 0": study_of(
        STRAIGHT, LINE, {"a": BOX, "s": BOX}, errors="-s", posterior={}
    ),
    "unknown name 'sigma'.*list it under `estimate`": with_b(BOX, errors="sigma"),
    "write the whole error as a formula": with_b(BOX, errors={"absolute": "sigma"}),
    "cannot go with a formula": with_b(BOX, errors="0.1 * prediction", scale_errors=True),
    "several times of one experiment; y has none": with_b(BOX, autocorrelation=True),
    "cannot resample the prior of b": with_b({"prior": {"cauchy": {"scale": 1}}}, bootstrap=40),
    "cannot resample values that are both": timed(autocorrelation=True, bootstrap=40),
    "need `loss: squares`": timed(autocorrelation=True, loss="robust"),
    "correlation time of S must be above 0": timed(autocorrelation={"S": 0}),
    "has 3 draws, and a prior needs 20": with_b({"prior": {"source": inline(b=[1, 2, 3])}}),
    "no draw of source lies between": with_b({"max": 1, "prior": {"source": inline(b=2 + np.arange(30))}}),
    "sweepx adds 'error.y' itself": study_of(STRAIGHT, LINE, ["a", "error.y"]),
    "belongs one level down": line() | {"posterior": {}},
    "unknown key 'chains'": with_b(BOX, posterior={"chains": 4}),
    "has no limit, which": timed(data=inline(time=[1, 2], S=[1, "n.d."]) | {"censored": "likelihood"}),
    "serves only a fit's measured values": timed(
        data=inline(time=[1, 2], S=[1, 1], K=["<1", "<1"]) | {"censored": "likelihood"}
    ),
    "is above the 'max' of b": with_b(BOX, starts=inline(b=[1, 11])),
    "unknown estimated parameter 'bb'": with_b(BOX, starts=inline(bb=[1, 2])),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_gets_its_cause_and_leaves_no_result(message, tmp_path):
    with pytest.raises(sweepx.InputError, match=f"(?s){message}"):
        sweepx.run(BAD[message], tmp_path / "out.zarr")
    assert "fit" in sweepx.run(line(posterior=False, starts=1), tmp_path / "out.zarr").children


def test_compare_ranks_models_by_their_evidence(cube, tmp_path, capsys):
    # The same values in another order.
    columns = {name: values[::-1] for name, values in LINE.items()}
    other = study_of(MONOD, columns, {"top": BOX, "K": BOX}, errors=0.1, posterior={"draws": 400})
    sweepx.run(other, monod := tmp_path / "monod.zarr")
    found = sweepx.compare(monod, cube)
    assert found.index.tolist() == [str(cube), str(monod)] and found["probability"].iloc[0] > 0.999
    assert found["log_evidence"].iloc[0] == sweepx.open_cube(cube)["posterior"].attrs["log_evidence"]
    assert main(["compare", str(monod), str(cube)]) == 0
    assert "The evidence very strongly favours" in capsys.readouterr().out
    plain = sweepx.compare(cube, sweepx.run(line(posterior=False, errors="estimate")))
    assert plain["AIC"].is_monotonic_increasing and set(plain["parameters"]) == {2, 3}
    assert plain["log_evidence"].isna().sum() == 1 and plain["probability"].isna().all()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"x": X[1:], "y": LINE["y"][1:]}, "one has fitted 12 values, and the other 11"),
        (LINE | {"y": np.r_[2.5, LINE["y"][1:]]}, r"one has y = 2\.454 .* where the other has y = 2\.5 "),
    ],
)
def test_compare_refuses_fits_of_different_data(cube, columns, message):
    with pytest.raises(sweepx.InputError, match=f"fits of different data.*{message}"):
        sweepx.compare(cube, sweepx.run(line(columns=columns, posterior=False)))


def test_compare_refuses_what_is_no_pair_of_fits(cube):
    for cubes, message in (
        ([cube], "two fits or more"),
        ([cube, sweepx.run({"model": STRAIGHT})], "is no fit"),
    ):
        with pytest.raises(sweepx.InputError, match=message):
            sweepx.compare(*cubes)
