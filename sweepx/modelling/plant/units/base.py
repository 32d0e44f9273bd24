"""The settings of the units that a plant is made of. A unit with one outlet gives it its own name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from sweepx.modelling.gujer.terms import Value
from sweepx.modelling.reactors.biofilm.settings import Film
from sweepx.modelling.reactors.vessel import Contents

Names = str | Sequence[str]


@dataclass(frozen=True, kw_only=True)
class Influent:
    """Water from outside. A component that is not listed is 0."""

    flow: Value
    concentrations: Mapping[str, Value] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Basin(Contents):
    """A stirred tank, or with `film` a biofilm reactor. Its outlet has `1 - retention` of each solid."""

    inlets: Names
    volume: Value
    retention: Mapping[str, Value] = field(default_factory=dict)
    film: Film | None = None


@dataclass(frozen=True, kw_only=True)
class Mixer:
    inlets: Names


@dataclass(frozen=True, kw_only=True)
class Splitter:
    inlets: Names
    outlets: Sequence[str]


@dataclass(frozen=True, kw_only=True)
class Separator:
    inlets: Names
    overflow: str
    underflow: str


@dataclass(frozen=True, kw_only=True)
class Clarifier(Separator):
    """Has no volume. Its overflow has `1 - retention` times the feed's concentration of every solid."""

    retention: Value = 1.0


@dataclass(frozen=True, kw_only=True)
class Selector(Separator):
    """A screen or a cyclone: a clarifier with a `retention` for each solid, and 0 for those not listed."""

    retention: Mapping[str, Value]


@dataclass(frozen=True, kw_only=True)
class Settler(Separator):
    """Layers, numbered from the top, through which solids settle by the law of Takács.

    The defaults are BSM1's. With `solids="carried"` each solid has its own layers, which conserves it;
    with `"as_feed"` only TSS has, and what leaves has the make-up that the feed has at that moment.
    `solutes` are `"carried"` through the layers too, or leave `"as_feed"`.
    """

    area: Value
    depth: Value
    layers: int = 10
    feed_layer: int = 5
    v0: Value = "474 m/d"
    v0_max: Value = "250 m/d"
    r_h: Value = 0.000576
    r_p: Value = 0.00286
    f_ns: Value = 0.00228
    X_t: Value = 3000.0
    solids: str = "carried"
    solutes: str = "carried"


@dataclass(frozen=True, kw_only=True)
class Controller:
    """A PI controller, whose output is `gain * error` plus its integral, kept within `min` and `max`.

    The error is `set_point - measure`. At a limit the integral is drawn back within `tracking_time`.
    """

    measure: Value
    set_point: Value
    gain: Value
    integral_time: Value
    tracking_time: Value | None = None
    min: Value = 0.0
    max: Value | None = None
    initial: Value = 0.0
    unit: str = ""


Unit = Influent | Basin | Mixer | Splitter | Separator
