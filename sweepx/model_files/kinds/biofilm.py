"""`reactor: {biofilm: ...}`."""

from sweepx.config.node import Node
from sweepx.model_files.reactors import read_fields
from sweepx.modelling.reactors import Biofilm, Film


def read(node: Node) -> Biofilm:
    return read_fields(Biofilm, node, film=read_film)


def read_film(node: Node) -> Film:
    return read_fields(Film, node)
