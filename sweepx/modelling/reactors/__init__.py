"""Reactors, each of which makes a `Model` of any matrix: `Tank(HRT=2).model(matrix)`."""

from sweepx.modelling.reactors.assembly import Reactor
from sweepx.modelling.reactors.film import Film
from sweepx.modelling.reactors.phases import Phase, Repeat
from sweepx.modelling.reactors.sbr import SBR
from sweepx.modelling.reactors.tank import Batch, Biofilm, Tank

__all__ = ["SBR", "Batch", "Biofilm", "Film", "Phase", "Reactor", "Repeat", "Tank"]
