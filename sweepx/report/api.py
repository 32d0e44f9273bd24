"""The page and its figures, for the command and for Python."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from sweepx.cube.stores import Location
from sweepx.errors import InputError, unknown_name
from sweepx.report.charts import style
from sweepx.report.destination import destination, written_whole
from sweepx.report.page.build import outline_of
from sweepx.report.page.html import is_page_of, render
from sweepx.report.page.parts import Plot
from sweepx.report.reading import CubeLike, Point, Source, blaming_damage, open_source
from sweepx.text import local_path


class Figures(Mapping[str, Figure]):
    """Figures by name. Each is drawn anew when it is asked for."""

    def __init__(self, plots: Mapping[str, Plot]) -> None:
        self._plots = plots

    def __getitem__(self, name: str) -> Figure:
        if name not in self._plots:
            raise KeyError(unknown_name("figure", str(name), self._plots))
        return style.drawn(self._plots[name])

    def __contains__(self, name: object) -> bool:
        return name in self._plots

    def __iter__(self) -> Iterator[str]:
        return iter(self._plots)

    def __len__(self) -> int:
        return len(self._plots)

    def __repr__(self) -> str:
        return f"Figures({', '.join(self._plots)})"


def figures(
    cube: CubeLike, *, outputs: Sequence[str] | None = None, at: Point | None = None
) -> Mapping[str, Figure]:
    """The matplotlib figures of a cube's page, by name. The arguments are those of `write_report`."""
    source = open_source(cube, outputs, at)
    with blaming_damage(source):
        return Figures(outline_of(source).plots)


def write_report(
    cube: CubeLike,
    out: Location | None = None,
    *,
    outputs: Sequence[str] | None = None,
    at: Point | None = None,
    figures: Location | None = None,
    format: str = "png",
    overwrite: bool = False,
) -> Path:
    """Writes one self-contained HTML page about a finished or partial cube, and returns its path.

    `cube` is a path, or the tree that `run` returned. `out` is by default beside the cube; an earlier page
    about a cube of that name is the only file replaced without `overwrite`. `outputs` limits the page to
    these, and `at` to one value of some dimensions: `{"DO": 0.5}`. With `figures`, a folder, each figure is
    also written there as a `png` or `svg` file.
    """
    if format not in style.FORMATS:
        raise InputError(unknown_name("format", format, style.FORMATS))
    source = open_source(cube, outputs, at)
    page = _page_path(source, out, overwrite)
    with blaming_damage(source):
        outline = outline_of(source)
        files = {}
        if figures is not None:
            for name in outline.plots:
                files[name] = destination(f"{os.fspath(figures) or '.'}/{name}.{format}", overwrite=overwrite)
        text = render(outline)
        for name, path in files.items():
            with written_whole(path) as scratch:
                scratch.write_bytes(style.encoded(style.drawn(outline.plots[name]), format))
    with written_whole(page) as scratch:
        scratch.write_bytes(text.encode("utf-8", "replace"))
    return page


def _page_path(source: Source, out: Location | None, overwrite: bool) -> Path:
    if out is None:
        if not source.location:
            raise InputError("a tree has no path to name the page after. Give `out`, such as 'report.html'.")
        cube = Path(source.name) if "://" in source.location else local_path(source.location)
        cube = cube.resolve() if cube.name in ("", "..") else cube
        out = cube.with_name(f"{cube.name.removesuffix('.zarr')}.html")
    path = destination(out, overwrite=True)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            "the name of the page must end in .html. For figures as files, use --figures.", str(out)
        )
    return destination(out, overwrite=overwrite or bool(source.name and is_page_of(path, source.name)))
