"""How figures look, and how they become files. pyplot is never used, so no window or back end is needed."""

import contextlib
import io
import re
import textwrap
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from sweepx.report.labels import unit_of
from sweepx.report.page.parts import Plot
from sweepx.text import printable

# Colour-blind readers can tell these apart: Okabe and Ito (2008), "Color Universal Design".
BLUE, ORANGE, GREEN, RED, PINK, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
INK, GREY, PALE = "#1f2933", "#7b8794", "#d9dee3"
COLOURS = (BLUE, ORANGE, GREEN, RED, PINK, SKY, INK, GREY)

# Inches. The page has room for three figures of WIDTH, two of HALF, or one of FULL.
WIDTH, HALF, FULL, HEIGHT = 3.7, 5.6, 11.3, 2.9

FORMATS = ("png", "svg")

_DPI = {"svg": 130, "png": 200}  # In an SVG, this applies only to rasterized artists.
_LARGEST = 1e150
_LONGEST_LABEL = 40
# matplotlib gives artists without a label one that begins like this.
_NAMED = re.compile("(?!_child|_container|_nolegend).")
_PATH = re.compile(rb'<path d="[^"]*"')
_SPARE_DIGITS = re.compile(rb"(?<=\.\d\d)\d+")
_NOT_XML = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]|\xef\xbf[\xbe\xbf]")
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a `$` in a user's name is a dollar sign
    "font.size": 8.5,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "axes.titlesize": 9.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
    "grid.color": "#e8ebee",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "legend.handlelength": 1.8,
    "legend.columnspacing": 1.2,
    "lines.linewidth": 1.6,
    "lines.markersize": 4,
    "svg.fonttype": "none",
    "svg.hashsalt": "sweepx",  # the same cube gives the same bytes
    **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"], INK),
    **dict.fromkeys(["axes.edgecolor", "xtick.color", "ytick.color"], GREY),
}


def canvas(heading: str = "", width: float = WIDTH, height: float = HEIGHT) -> tuple[Figure, Axes]:
    """A figure with one panel. Sizes are in inches."""
    figure, (axes,) = panels(1, 1, width, height)
    title(axes, heading)
    return figure, axes


def title(axes: Axes, heading: str, detail: str = "") -> None:
    """Sets a bold heading, and below it `detail` in plain type, such as the point that the figure shows."""
    width = axes.figure.bbox.width / axes.figure.dpi
    lines = textwrap.wrap(shortened(detail, 200), int(12 * width))
    axes.set_title(shortened(heading, int(9 * width)), pad=6 + 10.5 * len(lines))
    if lines:
        axes.annotate("\n".join(lines), (0, 1), (0, 4), "axes fraction", "offset points", va="bottom", size=8)


def panels(rows: int, columns: int, width: float, height: float, **shared: Any) -> tuple[Figure, list[Axes]]:
    """A figure with its panels, row by row. Sizes are in inches, and `shared` goes to `subplots`."""
    figure = Figure((width, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **shared).flat)


def label(array: xr.DataArray, name: str | None = None) -> str:
    """The label of an axis: the array's name, or `name`, with its unit, as in `HRT (d)`."""
    return with_unit(str(array.name) if name is None else name, unit_of(array))


def with_unit(name: str, unit: str) -> str:
    return shortened(name) + (f" ({shortened(unit)})" if unit not in ("", "1") else "")


def shortened(text: object, length: int = _LONGEST_LABEL) -> str:
    """Users' text as one printable line of at most `length` characters."""
    plain = printable(str(text)).encode("utf-8", "replace").decode().replace("\n", " ")
    return plain if len(plain) <= length else f"{plain[: length - 1]}…"


def legend(figure: Figure, axes: Axes, longest: int = _LONGEST_LABEL) -> None:
    """Adds a legend of the labelled artists of `axes`, if any. It goes below, where it hides nothing."""
    artists: list[Any] = [*axes.lines, *axes.collections, *axes.patches, *axes.containers]
    handles = [artist for artist in artists if _NAMED.match(artist.get_label() or "")]
    names = [shortened(artist.get_label(), longest) for artist in handles]
    if names:
        room = int(14 * figure.get_figwidth())  # in letters, of which a handle takes about six
        fits = sum(map(len, names)) + 6 * len(names) <= room
        columns = len(names) if fits else max(1, room // (max(map(len, names)) + 6))
        made = figure.legend(handles, ["" for _ in names], loc="outside lower center", ncols=columns)
        for text, name in zip(made.get_texts(), names, strict=True):
            text.set_text(name)  # matplotlib would drop a name that begins with an underscore
        lines = -(-len(names) // columns)
        figure.set_figheight(figure.get_figheight() + 0.17 * (lines - 1))


def drawable(values: np.ndarray) -> np.ndarray:
    """`values` with infinity in place of any so large that matplotlib's arithmetic would overflow."""
    return np.where(np.abs(values) > _LARGEST, np.copysign(np.inf, values), values)


def scale_of(steps: np.ndarray) -> str:
    """The scale for an axis with these values: `log` if that spaces them more evenly, else `linear`."""
    steps = np.unique(steps[np.isfinite(steps)])
    if len(steps) < 3 or steps[0] <= 0 or steps[-1] < 20 * steps[0]:
        return "linear"
    linear, log = (np.diff(values).max() / np.ptp(values) for values in (steps, np.log(steps)))
    return "log" if log < linear else "linear"


def drawn(plot: Plot) -> Figure:
    """Draws a plot in sweepx's style."""
    with _styled():
        figure = plot.draw()
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
            # matplotlib labels logarithmic axes with mathtext, which `_STYLE` switches off.
            if axis.get_scale() in ("log", "symlog") and not isinstance(
                axis.get_major_formatter(), FuncFormatter
            ):
                low, high = sorted(axis.get_view_interval())
                if axis.get_scale() == "log" and high < 200 * low:
                    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
                axis.set_minor_formatter(NullFormatter())
    return figure


def encoded(figure: Figure, kind: str) -> bytes:
    """The bytes of an `svg` or `png` file."""
    buffer = io.BytesIO()
    metadata: Any = dict.fromkeys(["Date", "Creator", "Format", "Type"] if kind == "svg" else ["Software"])
    with _styled():
        if engine := figure.get_layout_engine():  # Lay out here, or savefig draws everything twice.
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(buffer, format=kind, dpi=_DPI[kind], metadata=metadata)
    if kind != "svg":
        return buffer.getvalue()
    return _NOT_XML.sub(b"?", _PATH.sub(lambda path: _shortened_path(path[0]), buffer.getvalue()))


def _shortened_path(path: bytes) -> bytes:
    """Cuts an SVG path's coordinates to 0.01 pt. That is precise enough, and cuts the page by a third."""
    return _SPARE_DIGITS.sub(b"", path).replace(b" \n", b"")


@contextlib.contextmanager
def _styled() -> Iterator[None]:
    """Applies sweepx's style. The user's own matplotlib settings are ignored, and restored afterwards."""
    with mpl.rc_context(), warnings.catch_warnings(), np.errstate(all="ignore"):
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # the browser has more fonts
        yield
