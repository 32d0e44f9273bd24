"""Reactors, each of which makes a `Model` of any matrix: `Tank(HRT=2).model(matrix)`."""

from sweepx.modelling.reactors.biofilm.settings import Film
from sweepx.modelling.reactors.builder import Reactor
from sweepx.modelling.reactors.sbr.phases import Phase, Repeat
from sweepx.modelling.reactors.sbr.reactor import SBR
from sweepx.modelling.reactors.tank import Batch, Biofilm, Tank

__all__ = ["SBR", "Batch", "Biofilm", "Film", "Phase", "Reactor", "Repeat", "Tank"]
