"""Printed values are those of Van Winckel et al. (2019); computed ones come from a separate script."""

from pathlib import Path

import numpy as np
import pytest

import sweepx

CONFIGS = Path(__file__).parents[2] / "configs"
MISPRINT = np.nan
# NO2, AerSRT min and max, AnSRT with cyclone and screen, total min and max with cyclone, and with screen.
PRINTED = [
    [0.75, 2.8, 4.8, 54.9, 26.5, 57.7, 59.7, MISPRINT, MISPRINT],
    [1, 2.4, 3.3, 33.6, 16.2, *[MISPRINT] * 4],
    [2, 1.8, 2, 18.9, 9.1, *[MISPRINT] * 4],
    [0.75, 2.8, 6.4, 27.9, 13.5, 30.7, 34.3, 16.3, 19.9],
    [1, 2.4, 4, 20.3, 9.8, 22.7, 24.3, 12.2, 13.8],
    [2, 1.8, 2.3, 13.2, 6.3, 15, 15.5, 8.1, 8.6],
]
COMPUTED = [
    [2.800, 4.851, 55.238, 26.667],
    [2.360, 3.318, 33.786, 16.311],
    [1.795, 2.033, 19.016, 9.180],
    [2.800, 6.401, 28.019, 13.527],
    [2.360, 3.977, 20.351, 9.825],
    [1.795, 2.263, 13.152, 6.349],
]


def example(name):
    cube = sweepx.run(CONFIGS / f"selector_{name}.yaml").to_dataset()
    assert (cube.status == 0).all()
    return cube


def rounds_to(values, digits):
    return pytest.approx(values, abs=0.5 * 10**-digits)


def test_table_1():
    cube = example("table1")
    assert cube.eta_AMX.values == rounds_to([0.8824, 0.9127, 0.4211, 0.7241], 4)
    assert cube.enrichment.values == pytest.approx([30, 24.4, 16 / 5.5, 6.125])


def test_table_2():
    cube, rows = example("table2"), []
    for seeding in ("", " bioaugmented"):
        cyclone, screen = (cube.sel(scenario=name + seeding) for name in ("cyclone", "screen"))
        totals = [part[f"SRT_total_{end}"] for part in (cyclone, screen) for end in ("min", "max")]
        columns = [cube.S_NO2, screen.AerSRT_min, screen.AerSRT_max, cyclone.AnSRT_min, screen.AnSRT_min]
        rows += np.transpose([*columns, *totals]).tolist()
    ours, printed = np.array(rows)[:, 1:], np.array(PRINTED)[:, 1:]
    assert ours[:, :4] == rounds_to(np.array(COMPUTED), 3)
    assert (abs(ours - printed) <= np.maximum(0.06, 0.01 * printed)).sum() == 38 == np.isfinite(printed).sum()


def test_figure_1():
    cube = example("figure1").sel(SRT=30)
    assert cube.capacity.values == rounds_to([0, 1.038, 1.161], 3)
    assert cube.removal.values == rounds_to([0, 0.934, 1.045], 3)
    assert cube.SRT_AMX.values == pytest.approx([30, 250, 1000 / 3])
    assert cube.mu_AMX.values[0] == rounds_to(0.03203, 5)
    assert cube.mu_NOB.values[0] == rounds_to(-0.0231, 4)
    assert 1 / cube.mu_AOB.values[0] == rounds_to(19.1, 1)


def test_figure_3():
    cube = example("figure3").sel(DO=1.5)
    longest = cube.AerSRT_max.sel(S_NO2=[0.75, 2], S_NH4=[0.5, 1, 2]).values
    assert longest == rounds_to(np.array([[4.01, 5.70, 9.14], [2.22, 2.66, 3.23]]), 2)
    ratios = cube.sel(S_NH4=1.5, S_NO2=[0.5, 0.75])
    assert ratios.growth_ratio.values == rounds_to([2.88, 2.07], 2)
    assert ratios.activity_ratio.values == rounds_to([1.73, 1.24], 2)
    assert np.interp(0.04, cube.mu_net_anoxic.sel(S_NH4=2)[:30], cube.S_NO2[:30]) == rounds_to(1.21, 2)

    removal = example("figure3_removal").sel(SRT=30, efficiency=[0.92, 0.94])
    shares = [np.interp(2, ratio, removal.f_deam) for ratio in removal.rate_ratio.T]
    assert shares == rounds_to([0.693, 0.678], 3)
    assert removal.mu_min_AMX.values[0] == rounds_to([0.03941, 0.04026], 5)


def test_figure_4():
    cube = example("figure4")
    assert cube.AnSRT_min.sel(eta=0).values == rounds_to([48.3, 35.1, 22.7], 1)
    assert cube.AerSRT_max.sel(eta=0.6).values == rounds_to([2.48, 1.54, 0.88], 2)
    assert (cube.AerSRT_window.sel(eta=0.6) > 0).values.tolist() == [True, True, False]
    assert (cube.AerSRT_max.sel(eta=0.95) == 0).all()


def test_stress_test():
    cube = example("stress_test")
    assert cube["load"].sel(flow=[216, 311]).values == rounds_to(np.array([[1.00, 0.80], [1.45, 1.16]]), 2)
    assert np.interp(250, cube.flow, cube.capacity.sel(V=500)) == rounds_to(2.16, 2)


def test_limits_are_answers_and_flows_balance():
    scenarios = {
        "recycle": {"R": 1},
        "starved": {"S_NO2": 0.05},
        "perfect": {"q_rejected": 0},
        "nothing": {"S_NH4": 0, "S_NO2": 0, "DO": 0, "K_O2_AOB": 0},
    }
    cube = sweepx.run({"model": "selector", "scenarios": scenarios}).to_dataset()
    assert (cube.status == 0).all()
    recycle, starved, perfect = (cube.sel(scenario=name) for name in list(scenarios)[:3])
    feed = recycle.Q_selector * (1 + 1) * 4
    assert float(recycle.solids_rejected + recycle.solids_retained) == pytest.approx(float(feed))
    assert float(recycle.solids_rejected) == pytest.approx(500 * 4 / 30)
    assert starved.AnSRT_min == starved.AerSRT_min == starved.AerSRT_max == perfect.SRT_AMX == np.inf
    assert starved.capacity == starved.AerSRT_window == 0
    assert float(perfect.removal) == pytest.approx(float(perfect.mu_AMX) * 0.45 / 0.0095)


def test_a_zero_srt_is_refused():
    with pytest.raises(sweepx.InputError, match="SRT must be above 0"):
        sweepx.run({"model": "selector", "parameters": {"SRT": 0}})
