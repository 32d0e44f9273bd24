"""Plants: tanks, biofilm reactors and separators, joined by streams."""

from sweepx.modelling.plant.plant import Plant

__all__ = ["Plant"]
