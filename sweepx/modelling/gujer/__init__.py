"""Gujer matrices: components, processes, and the formulas between them."""

from sweepx.modelling.gujer.chemistry.settings import Chemistry
from sweepx.modelling.gujer.matrix import Matrix
from sweepx.modelling.gujer.parts import Component, Derived, Process
from sweepx.modelling.gujer.values import MatrixValues

__all__ = ["Chemistry", "Component", "Derived", "Matrix", "MatrixValues", "Process"]
