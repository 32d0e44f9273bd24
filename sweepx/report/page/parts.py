"""What a section of the page is made of. All text is plain: the page escapes it."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Badge:
    """A table's cell that is a verdict."""

    text: str
    tone: Literal["good", "doubtful", "bad", "neutral"]


Cell = str | float | Badge | None


@dataclass(frozen=True)
class Table:
    """Numbers get four digits. The columns in `left` are text; the others are aligned right."""

    headers: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""
    left: Collection[int] = (0,)


@dataclass(frozen=True)
class Plot:
    """A figure, drawn only when it is asked for. `name` is its key in `sweepx.figures`, and its file's name.

    `draw` starts from `style.canvas()`. Plots that follow each other stand side by side, if they fit.
    """

    name: str
    caption: str
    draw: "Callable[[], Figure]"


@dataclass(frozen=True)
class Fold:
    """Detail that stays closed until it is clicked."""

    title: str
    parts: "Sequence[Part]"


@dataclass(frozen=True)
class Alert:
    """A reason not to trust a result. It is moved to the top of the page."""

    text: str


@dataclass(frozen=True)
class Finding:
    """The answer in a sentence or a small table. It is moved up, to just below the alerts."""

    content: str | Table


#: A string is a paragraph.
Part = str | Heading | Table | Plot | Fold | Alert | Finding
