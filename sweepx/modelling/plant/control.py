"""PI controllers, which a `kLa` or a flow reads by name."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from sweepx.formulas.no_event import continuous
from sweepx.modelling.gujer import MatrixValues
from sweepx.modelling.gujer.terms import Value, array_module
from sweepx.modelling.plant.quantities import refuse_bare_components
from sweepx.modelling.reactors.builder import ModelBuilder


@dataclass(frozen=True, kw_only=True)
class ControllerSettings:
    """A controller's keys. `min`, `max` and `initial`, the integral at the start, are in `unit`."""

    measure: Value
    set_point: Value
    gain: Value
    integral_time: Value
    tracking_time: Value | None = None
    min: Value = 0.0
    max: Value | None = None
    initial: Value = 0.0
    unit: str = ""


class PIController:
    """A PI controller with anti-windup by back-calculation. Making one declares the state `<name>_integral`.

    Its output is `gain * (set_point - measure)` plus the integral, kept between `min` and `max`. At a limit,
    the excess draws the integral back with the time constant `tracking_time`. `measure` and `set_point` may
    read the names in `signals`.
    """

    def __init__(
        self, builder: ModelBuilder, name: str, settings: ControllerSettings, signals: Collection[str]
    ) -> None:
        self.state, self.unit = f"{name}_integral", str(settings.unit or "")

        def read(key: str, value: Value, unit: str | None, within: str | None = None, **options: Any) -> Any:
            return builder.setting(value, f"`{key}` of '{name}'", unit, within, **options)

        time, unit = builder.matrix.time_unit, self.unit or None
        self.measure = read("measure", settings.measure, None, also=signals)
        self.set_point = read("set_point", settings.set_point, None, also=signals)
        self.gain = read("gain", settings.gain, None, constant=True)
        self.integral_time = read("integral_time", settings.integral_time, time, "positive", constant=True)
        tracking = settings.integral_time if settings.tracking_time is None else settings.tracking_time
        self.tracking_time = read("tracking_time", tracking, time, "positive", constant=True)
        self.lowest = read("min", settings.min, unit, constant=True)
        self.highest = None if settings.max is None else read("max", settings.max, unit, constant=True)
        if (highest := self.highest) is not None:
            message = f"`min` of '{name}' cannot be above its `max`."
            builder.require(
                lambda values: self.lowest(values) <= highest(values), message, self.lowest, highest
            )
        for formula in (self.measure, self.set_point):
            refuse_bare_components(builder.matrix, formula, f"'{name}'")
        initial = read("initial", settings.initial, unit, constant=True)
        builder.state(self.state, initial, self.unit, description=f"Integral part of '{name}'")

    def output_and_rate(self, values: MatrixValues) -> tuple[Any, Any]:
        """The output, and the rate of the integral."""
        proportional = self.gain(values) * (self.set_point(values) - self.measure(values))
        unlimited = proportional + getattr(values.y, self.state)
        xp = array_module(unlimited)
        with continuous():
            output = xp.where(unlimited < self.lowest(values), self.lowest(values), unlimited)
            if self.highest is not None:
                output = xp.where(output > self.highest(values), self.highest(values), output)
        integration = proportional / self.integral_time(values)
        return output, integration + (output - unlimited) / self.tracking_time(values)
