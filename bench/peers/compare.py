"""Runs several tools on one problem, and compares their cost at the same measured error."""

import itertools
import math
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bench.peers.environments import ROOT, NotRunError, run_module
from sweepx.text import print_all, table

PLOTS = ROOT / "results" / "peers"


class Work(NamedTuple):
    name: str
    title: str
    values: dict[str, np.ndarray]
    error: Callable[[np.ndarray], float]
    """Gives the worst error of the results of the first `checked` sets."""
    checked: int
    seconds: float = 0.2
    """A tool is given more and more sets, until they take half this long."""


@dataclass(frozen=True)
class Contender:
    name: str
    module: str
    rtols: Sequence[float]
    options: dict = field(default_factory=dict)
    most_sets: int | None = None
    """Runs only this many sets, without a warm-up, for a tool that takes seconds for each."""


class Point(NamedTuple):
    rtol: float
    error: float
    microseconds: float
    sets: int
    failed: int


class Curve(NamedTuple):
    contender: Contender
    points: list[Point]
    first_result: float
    megabytes: float


def at_error(points: Sequence[Point], error: float) -> Point:
    """The cheapest point of a work-precision curve that is within `error`, or else the most accurate run.

    The curve is interpolated between runs on log-log axes. A run counts even if some of its sets failed.
    """
    ordered = sorted((point for point in points if math.isfinite(point.error)), key=lambda point: point.error)
    candidates = [point for point in ordered if point.error <= error]
    for fine, rough in itertools.pairwise(ordered):
        if 0 < fine.error < error < rough.error:
            share = math.log(error / fine.error) / math.log(rough.error / fine.error)
            cost = fine.microseconds * (rough.microseconds / fine.microseconds) ** share
            candidates.append(fine._replace(error=error, microseconds=cost))
    return min(candidates, key=lambda point: point.microseconds, default=(ordered or points)[0])


class Comparison(NamedTuple):
    costs: dict[str, float]
    """Each tool's µs per set, at the error of sweepx's first run."""
    curves: dict[str, Curve]

    def costs_at(self, error: float) -> dict[str, float]:
        """The µs per set of the tools that reach `error`."""
        points = {name: at_error(curve.points, error) for name, curve in self.curves.items()}
        return {name: point.microseconds for name, point in points.items() if point.error <= error}


def compare(work: Work, contenders: Sequence[Contender], quick: bool) -> Comparison:
    """Prints a table and draws a plot. The first contender is sweepx, whose first run sets the error."""
    curves, absent = [], []
    with tempfile.TemporaryDirectory() as scratch:
        sets = Path(scratch) / "sets.npz"
        np.savez(sets, **work.values)
        for contender in contenders:
            try:
                curves.append(_measured(work, contender, sets, quick))
            except NotRunError as error:
                if not curves:
                    raise
                absent.append(f"{contender.name}: not run, as {error}")
    ours = curves[0].points[0]
    rows, costs = [], {}
    for curve in curves:
        point = ours if curve is curves[0] else at_error(curve.points, ours.error)
        cost = costs[curve.contender.name] = point.microseconds
        speed = [cost, 1e6 / cost, cost / ours.microseconds, f"{point.error:.1e}"]
        failed = f"{point.failed:,} of {point.sets:,}"
        rows.append([curve.contender.name, *speed, curve.first_result, round(curve.megabytes), failed])
    headers = ["µs per set", "sets per s", "times sweepx", "error", "first result, s", "peak MB", "failed"]
    print_all([table([work.title, *headers], rows), *absent, ""])
    _plot(work, curves, ours.error)
    return Comparison(costs, {curve.contender.name: curve for curve in curves})


def _measured(work: Work, contender: Contender, sets: Path, quick: bool) -> Curve:
    job = {
        "work": work.name,
        "sets": str(sets),
        "module": contender.module,
        "options": contender.options,
        "rtols": contender.rtols[: 1 if quick else None],
        "checked": contender.most_sets or work.checked,
        "warm_up": contender.most_sets is None,
        "seconds": 0.02 if quick else work.seconds,
    }
    answer = run_module("worker", contender.module, job)
    points = [Point(error=work.error(np.array(run.pop("results"))), **run) for run in answer["runs"]]
    return Curve(contender, points, answer["first_result"], answer["megabytes"])


def _plot(work: Work, curves: Sequence[Curve], error: float) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    lines = ["contender,rtol,error,microseconds,sets,failed"]
    for curve, marker in zip(curves, itertools.cycle("os^vDP<>Xh")):
        points, name = sorted(curve.points), curve.contender.name
        weight = 2.5 if curve.contender.module == "sweepx" else 1.2
        axes.loglog(
            [p.error for p in points], [p.microseconds for p in points], marker=marker, lw=weight, label=name
        )
        lines += [",".join([f'"{name}"', *map(str, point)]) for point in points]
    axes.axvline(error, color="0.5", linestyle=":", label="error of the table")
    axes.set(title=work.title, xlabel="worst measured error", ylabel="CPU time per parameter set, µs")
    axes.grid(alpha=0.25)
    figure.legend(loc="outside right upper", frameon=False)
    PLOTS.mkdir(parents=True, exist_ok=True)
    (PLOTS / f"{work.name}.csv").write_text("\n".join(lines) + "\n")
    for kind in ("png", "svg"):
        figure.savefig(PLOTS / f"{work.name}.{kind}", dpi=150)
