"""What the terminal and the page both say about a continuation."""

import itertools
import json
import operator
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from sweepx.text import format_number

Rows = tuple[list[str], list[list[Any]]]

_MOST_LEVELS = 7
_MOST_ROWS = 42
_SPREAD = {"5%": "q5", "median": "median", "95%": "q95"}


class Continued:
    """`curves` and `critical` are the cube's two groups. `names` are the varied parameters."""

    def __init__(self, tree: xr.DataTree) -> None:
        self.curves = _own(tree, "continuation")
        self.critical = (
            _own(tree, "continuation_critical") if "continuation_critical" in tree.children else None
        )
        self.ranges = json.loads(self.curves.attrs["vary"])
        self.names = list(self.ranges)
        self.draws = self.curves["status"].sizes.get("sample", 0)
        self.dims = [str(dim) for dim in self.curves["status"].dims if dim != "sample"]

    def cases(self) -> Iterator[tuple[str, dict[str, int]]]:
        """A label and an index for each point of the grid and scenarios that the curves cross with."""
        for position in itertools.product(*(range(self.curves.sizes[dim]) for dim in self.dims)):
            where = dict(zip(self.dims, position, strict=True))
            labels = [(dim, self.curves[dim].values[index]) for dim, index in where.items()]
            yield ", ".join(v if isinstance(v, str) else f"{dim} {v:g}" for dim, v in labels), where

    def headline(self) -> str:
        what = "Branches along" if len(self.names) == 1 else "Boundaries in"
        text = f"{what} {' and '.join(self.names)}" + (f", for {self.draws:,} draws" if self.draws else "")
        if "branch" not in self.curves or not self.curves.sizes["point"]:
            return f"{text}."
        branch = self.curves["branch"].values
        count = int((branch.max(axis=-1) + 1).sum())
        return f"{text}: {count:,} curve{'s' * (count != 1)} with {int((branch >= 0).sum()):,} points."

    def table(self) -> Rows:
        """The critical values, at a few levels of the second parameter."""
        name = self.names[0]
        unit = self.critical["critical"].attrs["units"] if self.critical else "1"
        title = f"critical {name}" + ("" if unit == "1" else f" ({unit})")
        values = [f"{title}: 5%", "median", "95%", "draws without"] if self.draws else [title]
        rows = []
        for where, event, place in itertools.islice(self._places(), _MOST_ROWS):
            if self.draws:
                figures = place["distribution"].sel(statistic=[*_SPREAD.values(), "n_missing"]).values
                rows.append([event, *where, *map(self._shown, figures[:-1]), f"{figures[-1]:,.0f}"])
            else:
                rows.append([event, *where, f"{float(place['critical']):.7g}"])
        return ["event", *(["case"] if self.dims else []), *self.names[1:], *values], rows

    def certainties(self) -> Iterator[str]:
        """For each event of the first case, a sentence on where it is 95% certain."""
        places = [place for place in itertools.islice(self._places(), _MOST_ROWS) if self.draws]
        events = list(dict.fromkeys(event for _, event, _ in places))
        for event in events:
            name, _, side = event.rpartition(" ")
            # A second crossing may end what the first began.
            alike = operator.methodcaller("startswith", (f"{name} above", f"{name} below"))
            if side not in ("above", "below") or sum(map(alike, events)) > 1:
                continue
            sure = []
            for where, _, place in (each for each in places if each[1] == event):
                figures = place["distribution"].sel(
                    statistic=["q95" if side == "above" else "q5", "n_missing"]
                )
                if np.isfinite(figures[0]) and figures[1] == 0:
                    sure.append((where, format_number(float(figures[0]))))
            if sure:
                where, value = sure[len(sure) // 2]
                words = [*where[: bool(self.dims)], *(f"{n} {where[-1]}" for n in self.names[1:])]
                at = f"At {', '.join(words)}, " if words else ""
                yield f"{at}{name} is 95% certain for {self.names[0]} {side} {value}."

    def derivatives(self) -> Rows:
        """A column for each of a few critical values. With draws, their medians."""
        if self.critical is None or "derivative" not in self.critical:
            return [], []
        places = _spread(list(itertools.islice(self._places(), _MOST_ROWS)), 4)
        columns = [p["derivative"].median("sample") if self.draws else p["derivative"] for _, _, p in places]
        headers = [", ".join([event, *where]) for where, event, _ in places]
        names = self.critical["parameter"].values.tolist()
        rows = [[name, *(float(column[index]) for column in columns)] for index, name in enumerate(names)]
        return [f"derivative of critical {self.names[0]} by", *headers], rows

    def _places(self) -> Iterator[tuple[list[str], str, xr.Dataset]]:
        if self.critical is None:
            return
        for (label, where), event in ((c, e) for c in self.cases() for e in self.critical["event"].values):
            case, labels = self.critical.isel(where).sel(event=event), [label] if self.dims else []
            found = abs(case["critical"]) < np.inf
            found = found.any("sample") if self.draws else found
            if len(self.names) == 1:
                yield from [(labels, str(event), case)] if found else []
                continue
            for level in _spread(np.flatnonzero(found.values).tolist(), _MOST_LEVELS):
                place = case.isel({self.names[1]: level})
                yield [*labels, f"{float(place[self.names[1]]):g}"], str(event), place

    def _shown(self, value: float) -> str:
        if np.isinf(value):
            ends = self.ranges[self.names[0]]
            return f"> {ends['max']:g}" if value > 0 else f"< {ends['min']:g}"
        return format_number(value)


def _spread(items: Sequence[Any], most: int) -> list[Any]:
    return [
        items[index] for index in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)
    ]


def _own(tree: xr.DataTree, name: str) -> xr.Dataset:
    """A group with the root's coordinates for its own dimensions only: the map's have the varied names."""
    group = tree.children[name].to_dataset(inherit=False)
    bare = [str(dim) for dim in group.dims if dim not in group.coords and dim in tree.coords]
    return group.assign_coords({dim: tree[dim] for dim in bare})
