"""What a pH from the charge balance costs, and the sidestream SBR against SciPy's BDF."""

import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy.optimize import root

import sweepx
from bench import _nitrogen_by_scipy as by_scipy
from bench.own_models import SBR_OUTPUTS, SBR_RANGES, Runs
from sweepx.models import hybrid_sbr
from sweepx.text import print_all, table

SIDESTREAM = Path(__file__).parents[1] / "configs" / "models" / "sidestream_sbr.yaml"
_TANKS = {  # the influent's ammonium, carbon and alkalinity, the HRT, the SRT, and the temperature
    "sewage": (40, 96, 7.5, 0.4, 12, 20),
    "centrate": (1000, 950, 78, 2, 2, 35),
}


def main(quick: bool) -> None:
    print_all([against_a_fixed_pH(128 if quick else 2000), "", against_scipy(16 if quick else 64, quick)])


def against_a_fixed_pH(count: int):
    """Each set's pH is fixed at the value that the charge balance gave it, so both have the same answer."""
    matrix, rows = sweepx.load_matrix("nitrogen"), []
    matrix.parameters |= {"HRT": sweepx.Parameter(1), "SRT": sweepx.Parameter(9), "held": sweepx.Parameter(7)}
    kinetic = [
        name for name in matrix.parameters if name.startswith(("mu_max", "b_", "K_", "k_hyd", "eta_N"))
    ]
    ranges = {name: matrix.parameters[name].default * np.array([0.6, 1.4]) for name in kinetic}
    influent = {"S_NH4": 1, "S_IC": 1, "S_ALK": 1, "S_S": 60, "X_S": 120}
    keys = {"HRT": "HRT", "SRT": "SRT", "aeration": {"S_O2": 2}, "influent": influent}
    free, fixed = (
        Runs(sweepx.Tank(**keys, pH=pH).model(matrix), ["pH", "EF_N2O"], ranges, count)
        for pH in (None, "held")
    )
    for name, values in _TANKS.items():
        operation = ("S_NH4_in", "S_IC_in", "S_ALK_in", "HRT", "SRT", "temperature")
        for runs in (free, fixed):
            runs.rows[:, [runs.problem.inputs.index(each) for each in operation]] = values
        free.seconds_per_set()
        fixed.rows[:, fixed.problem.inputs.index("held")] = np.nan_to_num(free.results["pH"], nan=7)
        seconds = np.min([[runs.seconds_per_set() for runs in (free, fixed)] for _ in range(3)], axis=0)
        steps = free.results["steps"].mean() / fixed.results["steps"].mean()
        failed = int(np.count_nonzero(free.results["status"]))
        rows.append([name, count, failed, *(seconds * 1e3), seconds[0] / seconds[1], steps])
    return table(
        ["tank", "sets", "failed", "ms, charge balance", "ms, fixed pH", "ratio", "ratio of steps"], rows
    )


def against_scipy(count: int, quick: bool):
    """As `follow` does, SciPy cycles at a loose tolerance until it is near the orbit, and then shoots."""
    built_in = Runs(hybrid_sbr.model, SBR_OUTPUTS, SBR_RANGES, 1)
    model, outputs = sweepx.load_model(SIDESTREAM), [*by_scipy.NAMES, "EF_N2O"]
    runs = Runs(model, outputs, {"DO": (1, 3), "t_aerate": (0.17, 0.24)}, count)
    ours = runs.seconds_per_set()
    rows = [
        ["compiling, over the built-in SBR", runs.compiling / built_in.compiling],
        ["an orbit, s", ours],
        ["failed", int(np.count_nonzero(runs.results["status"]))],
    ]
    if not quick:
        p = SimpleNamespace(**dict(zip(runs.problem.inputs, runs.rows[0], strict=True)))
        orbit = np.array([runs.results[name][0] for name in by_scipy.NAMES])
        began, reactor = time.process_time(), by_scipy.Reactor(p)
        y, size = np.array([model.states[name].initial(p) for name in by_scipy.NAMES]), abs(orbit) + 2
        while np.any(abs(y[:17] - orbit) > 0.05 * size):
            y = reactor.cycle(y, 1e-4)
        found = root(
            lambda x: (reactor.cycle(x, 1e-7)[:17] - x) / size, y[:17], tol=1e-6, options={"eps": 1e-8}
        )
        factor = reactor.emission_factor(reactor.cycle(found.x, 1e-7))
        rows.append(["SciPy's time over that", (time.process_time() - began) / ours])
        rows.append(["their difference in EF_N2O, relative", abs(factor / runs.results["EF_N2O"][0] - 1)])
    return table(["sidestream SBR", "found"], rows)
