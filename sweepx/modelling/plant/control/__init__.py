"""Sensors and controllers. Any `kLa`, flow or retention reads their outputs by name."""

from sweepx.modelling.plant.control.base import Instrument
from sweepx.modelling.plant.control.controllers import PIController, Relay, Timer
from sweepx.modelling.plant.control.sensor import Sensor

#: The class for each value of a controller's `type`. The first is the default.
CONTROLLERS: dict[str, type[Instrument]] = {"pi": PIController, "relay": Relay, "timer": Timer}

__all__ = ["CONTROLLERS", "Instrument", "Sensor"]
