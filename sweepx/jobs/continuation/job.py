"""`continuation`: branches of steady states along one parameter, or their boundaries in two."""

import json
import math
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from sweepx.analysis.continuation import datasets as groups
from sweepx.analysis.continuation.arrays import ContinuationOptions, continue_all
from sweepx.analysis.continuation.case import Window
from sweepx.analysis.continuation.critical import Input
from sweepx.analysis.continuation.equations import Equations
from sweepx.config.node import ConfigNode
from sweepx.errors import unknown_name
from sweepx.jobs import Job
from sweepx.jobs.continuation.keys import (
    Options,
    read_draws,
    read_ranges,
    read_targets,
    refuse_unsteady,
    without_marks,
)
from sweepx.modelling.input_names import InputName
from sweepx.runner.context import RunContext
from sweepx.runner.job import Arrays, HostStage, Stage, SweepStage, status_attrs
from sweepx.status import Status
from sweepx.study.grid import Grid
from sweepx.study.study import Study

if TYPE_CHECKING:
    from rich.console import RenderableType

MOST_UNKNOWNS = 2_000
MOST_CASES = 1_000_000
MOST_CASES_KEPT = 20_000

BATCH = 128
"""Cases in one unit of work; a sixteenth of it for a large model."""

_STAGE = "curves"


class Continuation(Job):
    takes = ("monte_carlo", "uncertain")
    free = ("monte_carlo.n",)

    def __init__(self, study: Study, node: ConfigNode) -> None:
        super().__init__(study, node)
        self.options = options = node.parse(Options)
        refuse_unsteady(study, node)
        ranges = read_ranges(study, node["vary"])
        self.names = [each.name for each in ranges]
        self.targets = read_targets(study, node)
        search = 9 if len(ranges) == 1 else 3 if "monte_carlo" in study.root else 5
        window = Window(ranges, options.search or search, options.max_points)
        drawn_on, self.marks = without_marks(study.points, self.names)
        points = drawn_on.without(self.names)
        varied = {name: node["vary"][name] for name in self.names}

        self.draws = read_draws(study)
        uncertain = self.draws.uncertain if self.draws else None
        for name in set(varied).intersection(uncertain.nodes if uncertain else ()):
            raise varied[name].error(f"'{name}' is both uncertain and in `vary`. Remove one of them.")
        self.setup = uncertain.setup(varied, points=points) if uncertain else study.setup(varied, points)
        corners = np.meshgrid(*([each.low, each.high] for each in ranges))
        self.setup.check(dict(zip(varied, map(np.ravel, corners), strict=True)), lambda n, _: varied[n].place)
        self.sizes = {"sample": self.draws.options.n} if self.draws else {}
        self.sizes |= dict(zip(points.dims, points.shape, strict=True))
        self.cases = math.prod(self.sizes.values())
        keep = not self.draws or self.draws.options.keep == "all"
        self._refuse_too_much(keep)

        self.differentiated = self._read_derivatives()
        on_grid = {axis.dim: axis.labels for axis in drawn_on.axes}
        levels = on_grid.get(ranges[1].name, ranges[1].levels()) if len(ranges) == 2 else np.zeros(1)
        inputs = [self._input(name) for name in self.differentiated]
        self.wanted = ContinuationOptions(window, levels, inputs, censor=bool(self.draws), keep_curves=keep)
        self.stages = [*(self._map(drawn_on) if drawn_on.dims != points.dims else []), self._curves()]

    def settings(self) -> dict[str, Any]:
        window = self.wanted.window
        targets: dict[str, list[float]] = {}
        for output, value in self.targets:
            targets.setdefault(output, []).append(value)
        own = {
            "vary": {r.name: {"min": r.low, "max": r.high, "log": r.log} for r in window.ranges},
            **({"target": targets} if targets else {}),
            "derivatives": self.differentiated or False,
            "search": window.search,
            "max_points": window.max_points,
        }
        return {"continuation": own, **(self.draws.settings() if self.draws else {})}

    def check_continues(self, stored: dict[str, Any]) -> None:
        if self.draws:
            self.draws.check_continues(stored)

    def describe(self) -> "list[RenderableType]":
        spans = " and ".join(f"{r.name} from {r.low:g} to {r.high:g}" for r in self.wanted.window.ranges)
        what = "Branches of steady states along" if len(self.names) == 1 else "Boundaries over"
        return [f"{what} {spans}.", *(self.draws.describe() if self.draws else [])]

    def analyse(self, work: RunContext) -> dict[str, xr.Dataset]:
        found = groups.joined(work.units(_STAGE))
        self._refuse_without_steady_state(found)
        setup, coords = self.setup, self.setup.coords()
        if self.draws:
            drawn = self._drawn(0, self.sizes["sample"])
            coords |= {n: xr.Variable("sample", drawn[n], setup.attrs(n)) for n in self.draws.uncertain.named}
        attrs = {name: setup.attrs(name) for name in self.names} | {"status": status_attrs()}
        populations = list(dict.fromkeys(found["populations"].tolist()))
        layout = groups.ContinuationLayout(
            setup.problem,
            self.wanted,
            self.targets,
            self.sizes,
            coords,
            attrs,
            self.differentiated,
            populations,
        )
        curves, critical = groups.curves_group(layout, found), groups.critical_group(layout, found)
        spans = self.settings()["continuation"]["vary"]
        curves.attrs["vary"] = json.dumps({name: spans[name] | attrs[name] for name in spans})
        curves.attrs["marks"] = json.dumps(self.marks)

        curves.attrs["populations"] = json.dumps(self.study.model.populations)
        curves.attrs["method"] = self._method()
        return {"continuation": curves} | ({"continuation_critical": critical} if critical else {})

    def _drawn(self, start: int, stop: int) -> Arrays:
        return dict(self.draws.samples.draw(start, stop)) if self.draws else {}

    def _map(self, points: Grid) -> list[Stage]:
        """The plain sweep that the curves are drawn on, with uncertain inputs at their medians."""
        uncertain = self.draws.uncertain if self.draws else None
        setup = self.study.setup(
            {name: uncertain.nodes[name] for name in uncertain.named} if uncertain else {}, points
        )
        for name in uncertain.named if uncertain else ():
            setup.base[setup.problem.inputs.index(name)] = uncertain.joint.quantiles(name, [0.5])[0]  # type: ignore[union-attr]
        return [SweepStage(setup)]

    def _curves(self) -> HostStage:
        batch = BATCH if self.setup.problem.size <= 24 else BATCH // 16

        def cases(index: int) -> range:
            return range(index * batch, min((index + 1) * batch, self.cases))

        def compute(index: int, work: RunContext) -> Arrays:
            samples, points = np.divmod(cases(index), self.setup.points.size)
            drawn = self._drawn(int(samples[0]), int(samples[-1]) + 1)
            rows = self.setup.rows(
                points, {name: values[samples - samples[0]] for name, values in drawn.items()}
            )
            equations = Equations(self.setup.problem, self.names, self.targets, work.compile)
            first = self.setup.rows(np.zeros(1, int), self._drawn(0, 1))[0]
            equations.find_populations(first, np.array([r.spread(3)[1] for r in self.wanted.window.ranges]))
            found = continue_all(equations, self.wanted, rows)
            if (
                len(rows) == self.cases
            ):  # Before anything is stored, so that a mended study can take its place.
                self._refuse_without_steady_state(found)
            return found

        unit = "diagrams" if len(self.names) == 1 else "planes"
        count = -(-self.cases // batch)
        return HostStage(
            _STAGE,
            count,
            compute,
            unit=unit,
            size=lambda i: len(cases(i)),
            signature=lambda i: (self.names, self.targets, cases(i)),
        )

    def _read_derivatives(self) -> list[str]:
        known = [name for name in self.setup.problem.inputs if name not in self.names]
        known = [name for name in known if InputName.parse(name).is_plain]
        if isinstance(self.options.derivatives, bool):
            return known if self.options.derivatives else []
        node = self.node["derivatives"]
        listed = [node] if isinstance(node.value, str) else node.elements()
        for element in listed:
            if element.text() in (*self.names, *self.study.formulas):
                raise element.error(
                    f"'{element.text()}' is varied or follows a formula, so it cannot be nudged."
                )
            if element.text() not in known:
                raise element.error(unknown_name("parameter", element.text(), known))
        return list(dict.fromkeys(element.text() for element in listed))

    def _input(self, name: str) -> Input:
        described = self.study.inputs[name]
        low = -math.inf if described.min is None else described.min
        return Input(
            self.setup.problem.inputs.index(name), low, math.inf if described.max is None else described.max
        )

    def _refuse_too_much(self, keep: bool) -> None:
        problem = self.setup.problem
        for name in set(groups.OWN_NAMES).intersection(
            [*problem.variables, *problem.coords, *self.setup.varied, *self.sizes]
        ):
            raise self.node.error(
                f"the name '{name}' is taken by the results of `continuation`. "
                "Rename it, or leave it out of `outputs`."
            )
        if (size := problem.size) > MOST_UNKNOWNS:
            raise self.node.error(
                f"the model has {size:,} states; `continuation` takes {MOST_UNKNOWNS:,} at most."
            )
        if self.cases > (MOST_CASES_KEPT if keep else MOST_CASES):
            raise self.node.error(
                f"the draws, grid and scenarios make {self.cases:,} cases to continue. The limit is "
                f"{MOST_CASES_KEPT:,}, or {MOST_CASES:,} with `keep: summary` under `monte_carlo`."
            )

    def _refuse_without_steady_state(self, found: Arrays) -> None:
        if not found["has_start"].any():
            tried = self.wanted.window.search ** len(self.names)
            raise self.node["vary"].error(
                f"the model has no isolated steady state at any of {tried} points across `vary`, so there is "
                f"nothing to continue. {Status(found['status'][0]).advice}"
            )

    def _method(self) -> str:
        model = self.study.model
        subject = "Periodic orbits" if model.impulses else "Equilibria" if model.states else "Outputs"
        text = f"{subject} were followed along {self.names[0]} by pseudo-arclength continuation."
        if len(self.names) == 2:
            text = (
                f"{subject} were followed along {2 * self.wanted.window.search} lines across the plane of "
                f"{' and '.join(self.names)}, and each special point found there was followed in both "
                "parameters by pseudo-arclength continuation."
            )
        if self.draws:
            options = self.draws.options
            text += f" This was repeated for {options.n:,} draws (seed {options.seed}). "
            text += self.draws.uncertain.in_words()
        return text
