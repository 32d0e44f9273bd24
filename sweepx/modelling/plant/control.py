"""PI controllers, which a `kLa` or a flow reads by name."""

from collections.abc import Collection
from typing import Any

from sweepx.modelling.gujer import MatrixValues
from sweepx.modelling.gujer.terms import Value, array_module, mistake
from sweepx.modelling.plant.network import check_name
from sweepx.modelling.plant.quantities import refuse_bare_components
from sweepx.modelling.plant.units.base import Controller
from sweepx.modelling.reactors.builder import ModelBuilder


class Loop:
    """Declares the state `<name>_integral`. Its formulas may read the names in `also`."""

    def __init__(self, assembly: ModelBuilder, name: str, unit: Controller, also: Collection[str]) -> None:
        check_name(name, "controller")
        if not isinstance(unit, Controller):
            raise mistake(f"the controller '{name}' must be a Controller(...).", name)
        self.state, self.unit = f"{name}_integral", str(unit.unit)

        def read(key: str, value: Value, own: str | None, within: str | None = None, **options: Any) -> Any:
            return assembly.setting(value, f"`{key}` of '{name}'", own, within, **options)

        time, own = assembly.matrix.time_unit, self.unit or None
        self.measure = read("measure", unit.measure, None, also=also)
        self.set_point = read("set_point", unit.set_point, None, also=also)
        self.gain = read("gain", unit.gain, None, constant=True)
        self.integral_time = read("integral_time", unit.integral_time, time, "positive", constant=True)
        tracking = unit.integral_time if unit.tracking_time is None else unit.tracking_time
        self.tracking_time = read("tracking_time", tracking, time, "positive", constant=True)
        self.lowest = read("min", unit.min, own, constant=True)
        self.highest = None if unit.max is None else read("max", unit.max, own, constant=True)
        if (highest := self.highest) is not None:
            message = f"`min` of '{name}' cannot be above its `max`."
            assembly.require(
                lambda scope: self.lowest(scope) <= highest(scope), message, self.lowest, highest
            )
        for formula in (self.measure, self.set_point):
            refuse_bare_components(assembly.matrix, formula, f"'{name}'")
        initial = read("initial", unit.initial, own, constant=True)
        assembly.state(self.state, initial, self.unit, description=f"Integral part of '{name}'")

    def act(self, scope: MatrixValues) -> tuple[Any, Any]:
        """The output, and the rate of the integral."""
        proportional = self.gain(scope) * (self.set_point(scope) - self.measure(scope))
        wanted = proportional + getattr(scope.y, self.state)
        xp = array_module(wanted)
        output = xp.where(wanted < self.lowest(scope), self.lowest(scope), wanted)
        if self.highest is not None:
            output = xp.where(output > self.highest(scope), self.highest(scope), output)
        return output, proportional / self.integral_time(scope) + (output - wanted) / self.tracking_time(
            scope
        )
