"""Gujer matrices: components, processes, and the formulas between them."""

from sweepx.modelling.gujer.matrix import Component, Derived, Matrix, Process
from sweepx.modelling.gujer.values import MatrixValues

__all__ = ["Component", "Derived", "Matrix", "MatrixValues", "Process"]
