"""BSM2 against other simulators: its steady state, a year of generated influent, and its time to compile."""

import tempfile
import time
from pathlib import Path

import numpy as np

from bench.own_models import Runs
from bench.peers.whole_plants import STEPS_A_DAY
from bench.plants import KINETICS, built_in, other_simulator, within
from sweepx.engine import compile_kernel
from sweepx.model_files.load import load_model
from sweepx.modelling.settings import Solve
from sweepx.problem.problem import Problem
from sweepx.text import print_all, table

PUBLISHED = {"effluent_SNH": 0.158452, "effluent_SNO": 9.19482, "digester_pH": 7.2631}
DIGESTION = ("k_dis", "k_hyd_", "k_m_", "k_dec_", "K_S_", "K_I_")
"""How the names of the digester's kinetic constants begin."""
WITH_PATTERN = """
include: bsm2
reactor:
  plant:
    units:
      influent:
        pattern:
          {daily: 0.3, daily_load: 0.5, weekend: 0.15, seasonal: 0.1, day_to_day: 0.1,
           rainy_days: 0.2, rain: 0.5}
"""
COMPONENTS = ["SI", "SS", "XI", "XS", "XBH", "XBA", "XP", "SO", "SNO", "SNH", "SND", "XND", "SALK"]
INFLUENT = [f"influent_{name}" for name in (*COMPONENTS, "TSS", "Q")]
READING = f"derived: {{unused: {{formula: {' + '.join(INFLUENT)}}}}}"
"""A stream's quantities are outputs once a formula reads them."""
COURSE = ["effluent_SNH", "effluent_SNO", "effluent_TSS", "effluent_Q", "digester_methane"]
COMPARED = ["SNH", "SNO", "TSS", "methane"]
TIGHT = {"rtol": 1e-8, "atol": 1e-11}
TIE, MONOTONE = {"settling_tie": 0.1}, {"settling_monotone": 1}
SETTINGS = [
    ({}, {}),
    *(({"rtol": rtol, "atol": 1e-6}, rule) for rtol in (1e-3, 1e-2) for rule in ({}, TIE, MONOTONE)),
]
"""Tolerances, and parameters of the settler."""


def main(quick: bool) -> None:
    days, stretch, settling = (4, 1, 2) if quick else (365, 14, 200)
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "with_pattern.yaml").write_text(WITH_PATTERN + READING)
        model = load_model(file)
    ours = Courses(model, days * STEPS_A_DAY)
    coarse = ours.in_bsm2_python(days, settling)
    steady(coarse, settling, quick)
    year(model, days, coarse)
    ours = Courses(model, stretch * 1440)
    agreement(ours, stretch, coarse, ours.in_bsm2_python(stretch, settling))
    compiling(1 if quick else 3)


def show(title, header, rows):
    print(title)
    print_all([table(header, rows)])
    print(flush=True)


def peer(name, /, **arguments):
    return other_simulator(name, "whole_plants", **arguments)


def steady(bsm2_python, settling, quick):
    """Errors are at the default constants. sweepx and aquakin are timed on the same varied ones."""
    model, compared, days = built_in("bsm2"), 4 if quick else 48, 0.1 if quick else 15
    varied = KINETICS + [name for name in model.parameters if name.startswith(DIGESTION)]
    runs = Runs(model, list(PUBLISHED), within(model, varied, 0.4), 256 if quick else 2000)
    problem = runs.problem
    runs.rows[0] = [problem.defaults[name] for name in problem.inputs]
    sets = [dict(zip(problem.inputs, row, strict=True)) for row in runs.rows[: compared + 1]]
    sets = [{"Q0": one["Q0"], "T_in": one["T_in"], "constants": {n: one[n] for n in varied}} for one in sets]
    exposan, aquakin = peer("exposan", days=days), peer("aquakin", sets=sets)
    seconds = min(runs.seconds_per_set() for _ in range(3))
    states = np.transpose([runs.results[name] for name in PUBLISHED])
    found = {
        "sweepx": {"seconds": seconds, "state": states[0]},
        "aquakin": aquakin,
        f"bsm2-python, {settling} days": bsm2_python,
        f"EXPOsan, {days} days": exposan,
    }
    published = np.array(list(PUBLISHED.values()))
    rows = [
        [label, 1e3 * one["seconds"], one["seconds"] / seconds, *abs(one["state"] / published - 1)]
        for label, one in found.items()
        if one
    ]
    title = f"Steady state, {len(varied)} constants within 40%, and errors against the published one"
    show(title, ["tool", "ms per set", "times sweepx", *PUBLISHED], rows)
    failed, sour = np.count_nonzero(runs.results["status"]), np.sum(states[:, -1] < 6)
    print(f"sweepx: of {len(states)} sets, {failed} failed and {sour} have a digester below pH 6")
    if aquakin:
        gaps = np.abs(aquakin["states"] / states[1 : compared + 1] - 1).max(axis=1)
        print(
            f"aquakin: of {compared} sets, {np.isnan(gaps).sum()} failed and {np.sum(gaps > 0.01)} are over "
            f"1% from sweepx's; the others are within {np.max(gaps[gaps <= 0.01], initial=0):.1e}"
        )
    print()


class Run:
    """A kernel for runs from the steady state, on one core. It takes any tolerances, and as many `times`."""

    def __init__(self, model, outputs, count):
        solve = Solve("times", times=np.arange(1.0, count + 1), start_steady=True, max_steps=10**6)
        self.problem = problem = Problem(model, solve, outputs)
        self.kernel = compile_kernel(problem.function, len(problem.inputs), problem.shared, workers=1)

    def __call__(self, times, seeds, tolerances, parameters):
        problem = self.problem
        sets = [problem.defaults | parameters | {"influent_seed": seed} for seed in seeds]
        shared = problem.numerics._replace(**tolerances).shared(problem.shared | {"times": np.array(times)})
        return self.kernel.evaluate([[one[name] for name in problem.inputs] for one in sets], shared)


class Courses:
    """Values over time with the first seed, at the ends or the middles of `count` equal steps."""

    def __init__(self, model, count):
        self.count, self.run = count, Run(model, INFLUENT + COURSE, count)

    def read(self, names, times, tolerances, parameters):
        found = self.run(times, [0], tolerances, parameters)
        assert not found["status"].any(), found["status"]
        return np.transpose([found[name][0] for name in names])

    def in_bsm2_python(self, days, settling):
        """It holds the influent over each step, and so gets that of the step's middle."""
        edges = np.linspace(0, days, self.count + 1)
        influent = self.read(INFLUENT, (edges[:-1] + edges[1:]) / 2, {"rtol": 1e-2, "atol": 1e-6}, MONOTONE)
        rest = np.tile([self.run.problem.defaults["T_in"], 0, 0, 0, 0, 0], (len(edges), 1))  # dummy states
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder) / "influent.npy"
            np.save(file, np.column_stack([edges, np.vstack([influent, influent[-1]]), rest]))
            return peer("bsm2", settling=settling, file=str(file))


def means_of(course):
    """Those of `COMPARED`, from the columns of `COURSE`. Concentrations are weighted by the flow."""
    course = np.asarray(course)
    return np.append(np.average(course[:, :3], axis=0, weights=course[:, 3]), course[:, 4].mean())


def year(model, days, bsm2_python):
    """Each lane has another seed. Errors are the worst of any seed; bsm2-python has only the first."""
    outputs = ["mean_SNH", "mean_SNO", "mean_TSS", "methane"]
    run = Run(model, outputs, 1)
    seeds = range(run.kernel.width)

    def measure(tolerances, parameters):
        began = time.process_time()
        found = run([float(days)], seeds, tolerances, parameters)
        seconds = (time.process_time() - began) / len(seeds)
        means = [found[name].reshape(len(seeds), -1)[:, 0] for name in outputs]  # the first outlet
        return seconds, round(found["steps"].mean()), np.count_nonzero(found["status"]), np.transpose(means)

    (*_, unknown, exact), rows = measure(TIGHT, {}), []
    slower = bsm2_python["running"] if bsm2_python else np.nan
    if bsm2_python:
        errors = abs(means_of(bsm2_python["course"]) / exact[0] - 1)
        rows.append(["bsm2-python, 15-minute steps", slower, 1, days * STEPS_A_DAY, 0, *errors])
    for tolerances, parameters in SETTINGS:
        seconds, steps, failed, means = measure(tolerances, parameters)
        label = ", ".join(f"{name} {value:g}" for name, value in (tolerances | parameters).items())
        errors = np.nanmax(abs(means / exact - 1), axis=0)
        rows.append([label or "default tolerances", seconds, slower / seconds, steps, failed, *errors])
    title = f"{days} days, {len(seeds)} seeds, and errors of the means against rtol {TIGHT['rtol']:g}"
    header = ["run", "s per set", "times as fast", "steps", "failed", *COMPARED]
    show(f"{title}, at which {unknown} failed", header, rows)


def agreement(ours, days, coarse, fine):
    """If both solve the same equations, bsm2-python's distance from sweepx falls with its step."""
    exact, rows = ours.read(COURSE, np.linspace(0, days, ours.count + 1)[1:], TIGHT, {}), []
    for minutes, found in ((15, coarse), (1, fine)):
        if found:
            same = exact[minutes - 1 :: minutes]
            course = np.array(found["course"])[: len(same)]
            spread = np.delete(np.sqrt(np.mean((course - same) ** 2, axis=0)) / same.mean(axis=0), 3)
            rows.append([minutes, "of the means", *abs(means_of(course) / means_of(same) - 1)])
            rows.append([minutes, "root mean square", *spread])
    show(f"bsm2-python against sweepx over {days} days", ["step, min", "difference", *COMPARED], rows)


def compiling(repeats):
    """Each is in a new process, with an empty cache."""
    names = ["bsm1", "bsm2"]
    found = [[peer("sweepx", name=name) for name in names] for _ in range(repeats)]
    best = np.min([[one["seconds"] if one else np.nan for one in pair] for pair in found], axis=0)
    rows = [[name, seconds, seconds / best[0]] for name, seconds in zip(names, best, strict=True)]
    show(f"Reading, tracing and compiling a steady state, best of {repeats}", ["model", "s", "ratio"], rows)
