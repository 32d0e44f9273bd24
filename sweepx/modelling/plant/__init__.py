"""Flowsheets: tanks, biofilm reactors and separators, joined by streams."""

from sweepx.modelling.plant.plant import Plant
from sweepx.modelling.plant.units.base import (
    Basin,
    Clarifier,
    Controller,
    Influent,
    Mixer,
    Selector,
    Settler,
    Splitter,
)

__all__ = [
    "Basin",
    "Clarifier",
    "Controller",
    "Influent",
    "Mixer",
    "Plant",
    "Selector",
    "Settler",
    "Splitter",
]
