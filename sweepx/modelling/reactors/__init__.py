"""Reactors, each of which makes a `Model` of any matrix: `Tank(HRT=2).model(matrix)`."""

from sweepx.modelling.reactors.assembly import Reactor
from sweepx.modelling.reactors.film import Film
from sweepx.modelling.reactors.tank import Batch, Biofilm, Tank

__all__ = ["Batch", "Biofilm", "Film", "Reactor", "Tank"]
