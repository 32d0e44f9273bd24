"""The one reader of users' tables: a file becomes a grid of text, and a grid becomes headed columns."""

from sweepx.io.tables.files import read_grid
from sweepx.io.tables.grid import Grid

__all__ = ["Grid", "read_grid"]
