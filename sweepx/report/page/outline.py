"""What the page says, in order: alerts, findings, a section for each group, and the method."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from sweepx.report.groups import section_modules
from sweepx.report.page.parts import Alert, Finding, Fold, Part, Plot


@dataclass
class Outline:
    title: str = ""
    subtitle: str = ""
    alerts: list[str] = field(default_factory=list)
    findings: list[Part] = field(default_factory=list)
    sections: dict[str, list[Part]] = field(default_factory=dict)
    method: list[str] = field(default_factory=list)
    plots: dict[str, Plot] = field(default_factory=dict)

    def add(self, title: str, parts: Iterable[Part]) -> None:
        if staying := list(self._sorted_out(parts)):
            self.sections[title] = staying

    def add_groups(self, tree: xr.DataTree) -> None:
        for name, module in section_modules(tree):
            attrs = tree.children[name].attrs
            self.alerts += map(str, np.atleast_1d(attrs.get("warnings", [])))
            self.method += [str(attrs["method"])] if attrs.get("method") else []
            self.add(module.TITLE, module.parts(tree))

    def _sorted_out(self, parts: Iterable[Part]) -> Iterator[Part]:
        for part in parts:
            if isinstance(part, Alert):
                self.alerts.append(part.text)
            elif isinstance(part, Finding):
                self.findings.append(part.content)
            elif isinstance(part, Fold):
                if inside := list(self._sorted_out(part.parts)):
                    yield replace(part, parts=inside)
            elif isinstance(part, Plot):
                name = self._file_name(part.name)
                self.plots[name] = replace(part, name=name)
                yield self.plots[name]
            else:
                yield part

    def _file_name(self, wanted: str) -> str:
        """Safe as a file's name, and unlike every other even where letter case does not count."""
        stem = re.sub(r"\W+", "_", wanted).strip("_")[:60] or "figure"
        taken = {name.casefold() for name in self.plots}
        candidates = (stem if number == 1 else f"{stem}_{number}" for number in range(1, len(taken) + 2))
        return next(name for name in candidates if name.casefold() not in taken)
